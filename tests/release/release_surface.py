"""Lists the public surface of the ecgflow that is imported, as plain data.

A later listing must hold every key of the release's. Its lists must begin with the release's
items, and any other value must be the same.
"""

import dataclasses
import inspect
import json
import socket
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pydantic
from release_runs import shipped

import ecgflow
from ecgflow.cli import commands
from ecgflow.nodes import registry

PIPELINES = ("holter", "strap", "serial", "heart_rate", "ward")
PIPELINES += ("curvature", "parabola", "polygonal", "spline", "windows")
ROUTES = ("/", "/events")
REQUIRED = "(required)"


def differences(released: Any, today: Any, where: str = "") -> Iterator[str]:
    """What `today` has lost, moved or changed."""
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            if key in today:
                yield from differences(value, today[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
        for key in today.keys() - released.keys():
            if today[key] == REQUIRED:
                yield f"{where}/{key} is new and has no default"
    elif isinstance(released, list) and isinstance(today, list):
        if today[: len(released)] != released:
            yield f"{where} was {released}, and is {today}"
    elif released != today and released != REQUIRED:
        yield f"{where} was {released!r}, and is {today!r}"


def _arguments(function: Any) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "defaults": {p.name: REQUIRED if p.default is p.empty else repr(p.default) for p in named},
    }


def _class(kind: type) -> dict[str, Any]:
    inherited = set(dir(pydantic.BaseModel)) | set(dir(Exception))
    names = {name for base in kind.__mro__ for name in getattr(base, "__annotations__", {})}
    members: dict[str, Any] = {}
    for name in sorted((names | set(dir(kind))) - inherited):
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            members[name] = _arguments(member) if inspect.isroutine(member) else {}
    bases = [name for name in ecgflow.__all__ if getattr(ecgflow, name) in kind.__mro__[1:]]
    found = {"members": members, "bases": dict.fromkeys(bases, True)}
    if dataclasses.is_dataclass(kind):
        found["fields"] = [field.name for field in dataclasses.fields(kind)]
    return found


def names() -> dict[str, Any]:
    """Each name in ``ecgflow.__all__``, with its arguments, methods and fields."""
    found = {}
    for name in ecgflow.__all__:
        value = getattr(ecgflow, name)
        if inspect.isfunction(value):
            found[name] = _arguments(value)
        else:
            found[name] = _class(value) if inspect.isclass(value) else {}
    return found


def nodes() -> dict[str, Any]:
    """Each node type's settings with their defaults, its ports and the columns that it adds."""
    found = {}
    for name in (name for group in registry.BUILT_IN.values() for name in group):
        kind = registry.find(name)
        node = kind.model_construct()
        found[name] = {
            "settings": {
                key: REQUIRED if field.is_required() else repr(field.default)
                for key, field in kind.model_fields.items()
            },
            "port_order": list(kind.inputs),
            "ports": {k: "optional" if p.optional else REQUIRED for k, p in kind.inputs.items()},
        }
        if not any(field.is_required() for field in kind.model_fields.values()):
            found[name]["columns"] = list(node.added_columns())
    return found


def flags() -> dict[str, Any]:
    """Each command's arguments and flags."""
    found = {}
    for name, command in commands.commands.items():
        options = [p for p in command.params if p.param_type_name == "option"]
        found[name] = {
            "arguments": [p.name for p in command.params if p not in options],
            "flags": {f: REQUIRED if p.required else "optional" for p in options for f in p.opts},
        }
    return found


def pipeline(name: str, record: Path, out: Path) -> dict[str, Any]:
    """A shipped pipeline's params and nodes, and what it writes from `record`."""
    document = shipped(name)
    found: dict[str, Any] = {
        "params": {k: REQUIRED if v is None else v for k, v in document["params"].items()},
        "nodes": {key: node["type"] for key, node in document["nodes"].items()},
        "hosts": dict.fromkeys(document.get("hosts", {}), True),
    }
    params = {"record": record, "out": out, "folder": out, "monitor": 0, "port": "unused"}
    if name == "heart_rate":
        document["nodes"]["beats"] = {"type": "simulate", "gives": "beats", "duration": 40}
    elif "record" not in document["params"]:
        host = {"host": "bedside"} if "hosts" in document else {}
        document["nodes"]["ecg"] = {"type": "read_file", "path": str(record), **host}
    ecgflow.load(document, **{k: str(params[k]) for k in params if k in document["params"]}).run()
    files = sorted(path for path in out.rglob("*") if path.is_file())
    found["files"] = {path.relative_to(out).as_posix(): _content(path) for path in files}
    return found


def _content(path: Path) -> Any:
    if path.suffix == ".csv":
        return path.read_text("utf-8").partition("\n")[0].split(",")
    if path.suffix == ".json":
        return {key: {} for key in json.loads(path.read_bytes())}
    return {}


def routes() -> dict[str, Any]:
    """The content type of each of the monitor's routes."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    graph = {
        "ecg": {"type": "push", "fs": 250},
        "page": {"type": "monitor", "input": "ecg", "port": port},
    }
    found = {}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with ecgflow.load({"nodes": graph}):
        for route in ROUTES:
            with opener.open(f"http://127.0.0.1:{port}{route}", timeout=60) as reply:
                found[route] = reply.headers.get_content_type()
    return found


def short_record(folder: Path) -> Path:
    """Write the WFDB record that the shipped pipelines are run on."""
    graph = {
        "ecg": {"type": "simulate", "duration": 40, "fs": 250},
        "file": {"type": "write_wfdb", "input": "ecg", "path": str(folder / "short")},
    }
    ecgflow.load({"nodes": graph}).run()
    return folder / "short"
