"""Describes node types and graphs, from the same declarations that validate them."""

import inspect
import json
from typing import Any

from ecgflow.config.hosts import Host
from ecgflow.config.spec import Spec, Top
from ecgflow.core.messages import Signal, Table
from ecgflow.core.node import Node, Port
from ecgflow.core.transform import Transform
from ecgflow.nodes import registry

_KINDS = {Signal: "signal", Table: "table", None: "signal or table"}
_PARAM = {"type": "string", "pattern": r"\$\{"}
_NAMES = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}


def purpose(kind: type[Node]) -> str:
    """The first line of a node's docstring."""
    return (inspect.getdoc(kind) or "").partition("\n")[0]


def _port(name: str, port: Port) -> str:
    notes = [_KINDS[port.kind], *(["optional"] if port.optional else [])]
    if port.columns:
        notes.append("needs " + " ".join(f"`{column}`" for column in port.columns))
    return f"`{name}` ({', '.join(notes)})"


def _with_defaults(kind: type[Node]) -> Node | None:
    try:
        return kind()
    except ValueError:
        return None


def facts(kind: type[Node]) -> dict[str, str]:
    """A node's ports, columns and latency, by heading. Some hold only at its default settings."""
    node = _with_defaults(kind)
    found = {}
    if ports := node.ports() if node else kind.inputs:
        found["Input"] = "; ".join(_port(name, port) for name, port in ports.items())
    if output := node.output_kind() if node else kind.output:
        found["Output"] = _KINDS[output]
        columns = " ".join(f"`{name}`" for name in (node.added_columns() if node else kind.adds))
        if output is Table and columns:
            lead = "the input's rows, plus" if getattr(kind, "extends", False) else "table with"
            found["Output"] = f"{lead} {columns}"
    if isinstance(node, Transform):
        found["Latency"] = f"{node.latency():.3g} s"
        if node.warmup():
            found["Latency"] += f", after a {node.warmup():.3g} s start"
    return found


def settings(kind: type[Node]) -> list[tuple[str, str, str]]:
    """Each setting's name, default and meaning."""
    rows = []
    for name, schema in kind.model_json_schema()["properties"].items():
        meaning = " ".join(schema.get("description", "").split())
        if any(str(choice) not in meaning for choice in schema.get("enum", [])):
            meaning += f" One of: {', '.join(map(str, schema['enum']))}."
        default = json.dumps(schema.get("default")).strip('"') or '""'
        if schema.get("format") == "duration-seconds" and "default" in schema:
            default = f"{schema['default']:g}s"
        rows.append(
            (name, "required" if kind.model_fields[name].is_required() else default, meaning)
        )
    return rows


def markdown() -> str:
    """The reference page for the built-in nodes."""
    lines = [
        "# Node reference",
        "",
        "Made by `ecgflow nodes --markdown`. Latencies and columns are those of the default",
        "settings. A duration is in seconds, or carries `ms`, `s`, `min` or `h`.",
        "",
    ]
    for heading, names in registry.BUILT_IN.items():
        lines.append(f"- {heading}: " + ", ".join(f"[`{name}`](#{name})" for name in names))
    for heading, names in registry.BUILT_IN.items():
        lines += ["", f"## {heading}"]
        for name in names:
            kind = registry.find(name)
            lines += ["", f"### {name}", "", inspect.getdoc(kind) or "", ""]
            lines += [f"- {topic}: {fact}" for topic, fact in facts(kind).items()]
            if rows := settings(kind):
                lines += ["", "| Setting | Default | Meaning |", "|---|---|---|"]
            for setting, default, meaning in rows:
                shown = default if default == "required" else f"`{default}`"
                lines.append(f"| `{setting}` | {shown} | {meaning.replace('|', '&#124;')} |")
    return "\n".join(lines)


def json_schema() -> dict[str, Any]:
    """A JSON Schema of pipeline files, for editors."""
    schema = Top.model_json_schema()
    definitions = schema.setdefault("$defs", {})
    names = [name for group in registry.groups().values() for name in group]
    for name in names:
        kind = registry.find(name)
        node = kind.model_json_schema()
        definitions.update(node.pop("$defs", {}))
        node["properties"] = {
            "type": {"const": name},
            "input": {"anyOf": [_NAMES, {"type": "object", "additionalProperties": _NAMES}]},
            "host": {"type": "string"},
            **{key: _or_param(value) for key, value in node["properties"].items()},
        }
        definitions[name] = node
    entry = {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"anyOf": [{"enum": names}, {"pattern": ":"}, _PARAM]}},
        "allOf": [
            {"if": {"properties": {"type": {"const": name}}}, "then": {"$ref": f"#/$defs/{name}"}}
            for name in names
        ],
    }
    schema["properties"]["nodes"]["additionalProperties"] = entry
    host = Host.model_json_schema()
    host["properties"] = {key: _or_param(value) for key, value in host["properties"].items()}
    schema["properties"]["hosts"]["additionalProperties"] = {"anyOf": [host, {"type": "null"}]}
    schema["properties"]["max_latency"] = _or_param(schema["properties"]["max_latency"])
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "ecgflow pipeline",
    }


def _or_param(setting: dict[str, Any]) -> dict[str, Any]:
    """`setting`, letting a ``${param}`` stand in for it at any depth."""
    notes = {key: value for key, value in setting.items() if key in ("description", "default")}
    rule = {key: value for key, value in setting.items() if key not in notes}
    if isinstance(rule.get("items"), dict):
        rule["items"] = _or_param(rule["items"])
    choices = list(map(_or_param, rule["anyOf"])) if "anyOf" in rule else [rule]
    return {**notes, "anyOf": [*choices, _PARAM]}


def mermaid(spec: Spec) -> str:
    """The graph as a Mermaid flowchart."""
    shown = {name: node for name, node in spec.nodes.items() if node.type != "merge"}
    ids = {name: f"n{index}" for index, name in enumerate(shown)}
    lines = ["flowchart LR"]
    for name, node in shown.items():
        label = f'"{_escape(name)}<br/>{_escape(node.type)}"'
        box = f"[{label}]" if isinstance(node.node, Transform) else f"([{label}])"
        lines.append(f"    {ids[name]}{box}")
    for name, node in shown.items():
        for port, upstream in node.inputs.items():
            arrow = f"-->|{_escape(port)}|" if len(node.inputs) > 1 else "-->"
            origins = [upstream] if upstream in shown else spec.nodes[upstream].inputs.values()
            lines += [f"    {ids[origin]} {arrow} {ids[name]}" for origin in origins]
    return "\n".join(lines)


def _escape(text: str) -> str:
    return "".join(c if c.isalnum() or c in "_-.: " else f"#{ord(c)};" for c in text)
