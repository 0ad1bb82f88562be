"""Connects the nodes of a pipeline, and checks that each port gets what it takes."""

import graphlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from ecgflow.config.document import Document, Key
from ecgflow.config.settings import make_node
from ecgflow.core.endpoints import Source
from ecgflow.core.errors import PipelineError, suggest
from ecgflow.core.messages import Signal, Table
from ecgflow.core.node import Kind, Node, Port
from ecgflow.core.transform import Transform
from ecgflow.nodes.sources.push import Push
from ecgflow.nodes.transforms.merge import Merge

LINK = "link"
"""The type name of both ends of a link."""

_KIND_NAMES = {Signal: "a signal", Table: "a table"}


@dataclass(frozen=True)
class NodeSpec:
    """One node in its place in the graph."""

    name: str
    type: str
    node: Node
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The node that feeds each connected port."""
    columns: tuple[str, ...] | None = None
    """The columns of a table output, where they are known before running."""
    latency: float = 0.0
    """Seconds from a source to this node's output, along the slowest path."""
    warmup: float = 0.0
    """Seconds from the start of a run before `latency` holds."""


def sources_of(nodes: Mapping[str, NodeSpec], name: str) -> set[str]:
    """The sources upstream of a node; for a source, itself."""
    seen, waiting = {name}, [name]
    while waiting:
        new = set(nodes[waiting.pop()].inputs.values()) - seen
        seen |= new
        waiting += new
    return {found for found in seen if not nodes[found].inputs}


def is_recording(node: Node) -> bool:
    """Whether a source can wait, and gives the same again when it is read again."""
    return isinstance(node, Source) and not node.live and not isinstance(node, Push)


def latency_through(node: Node, port: str, seconds: float) -> float:
    """The latency after a node, given that at one of its ports."""
    return seconds + (node.port_latency(port) if isinstance(node, Transform) else 0.0)


class Wiring:
    """Connects the entries under ``nodes``."""

    def __init__(self, document: Document, entries: Mapping[str, Any]) -> None:
        self.document = document
        self.entries = entries
        self.made = {name: make_node(document, name, entry) for name, entry in entries.items()}
        self.placed: dict[str, NodeSpec] = {}

    def connect(self) -> dict[str, NodeSpec]:
        inputs = {name: self._inputs(name) for name in self.entries}
        needs = {name: [*chain(*ports.values())] for name, ports in inputs.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            text = f"a cycle, {' -> '.join(cycle)}; feed one of these from outside it"
            raise self._error(cycle[0], (), text) from None
        for name in order:
            upstreams = {}
            for port, names in inputs[name].items():
                if len(names) == 1 or self.made[name][1].ports()[port].merged:
                    upstreams[port] = self._upstream(name, port, names)
                else:
                    for number, upstream in enumerate(names, 1):
                        upstreams[f"{port}.{number}"] = self._upstream(name, port, [upstream])
            self._place(name, *self.made[name], upstreams)
        return self.placed

    def _error(self, name: str, key: Key, text: str) -> PipelineError:
        return self.document.error(("nodes", name, "input", *key), f"node '{name}': {text}")

    def _inputs(self, name: str) -> dict[str, list[str]]:
        """The nodes that feed each connected port, in the order of the ports."""
        type_name, node = self.made[name]
        ports, written = node.ports(), self.entries[name].get("input")
        if written is not None and not ports:
            raise self._error(name, (), f"{type_name} is a source and takes no input")
        if isinstance(written, Mapping):
            for port in written:
                if port not in ports:
                    raise self._error(name, (port,), f"no port '{port}'. {suggest(port, ports)}")
            given = {port: self._names(name, (port,), names) for port, names in written.items()}
        elif written is not None:
            names = self._names(name, (), written)
            fitting = (p for p in ports if ports[p].kind in (None, self._kind(names[0])))
            given = {next(fitting, next(iter(ports))): names}
        else:
            given = {}
        missing = [port for port in ports if port not in given and not ports[port].optional]
        if missing or (ports and not given):
            wanted = [port for port in ports if not ports[port].optional]
            form = "{" + ", ".join(f"{p}: NODE" for p in wanted) + "}" if wanted[1:] else "NODE"
            lack = f"its port '{missing[0]}' has no input" if given else "it has no input"
            raise self._error(name, (), f"{lack}; write input: {form}")
        if node.needs_one_of and not given.keys() & node.needs_one_of:
            either = " or ".join(f"'{port}'" for port in node.needs_one_of)
            raise self._error(name, (), f"its port {either} needs an input")
        for port, names in given.items():
            self._check_kinds(name, port, ports[port], names)
        return {port: given[port] for port in ports if port in given}

    def _names(self, name: str, key: Key, written: Any) -> list[str]:
        names = [str(item) for item in (written if isinstance(written, list) else [written])]
        if not names or len(set(names)) < len(names):
            raise self._error(name, key, "a list of inputs must name each node once")
        for upstream in names:
            if upstream not in self.made:
                others = [other for other in self.made if other != name and self._kind(other)]
                hint = suggest(upstream, others)
                raise self._error(name, key, f"there is no node '{upstream}'. {hint}")
            if self._kind(upstream) is None:
                raise self._error(name, key, f"'{upstream}' is a sink and gives no output")
        return names

    def _kind(self, name: str) -> Kind | None:
        return self.made[name][1].output_kind()

    def _check_kinds(self, name: str, port: str, wants: Port, names: list[str]) -> None:
        for upstream in names:
            kind = self._kind(upstream)
            assert kind is not None
            if wants.kind is not None and kind is not wants.kind:
                fitting = [n for n in self.made if n != name and self._kind(n) is wants.kind]
                takes = f"its port '{port}' takes {_KIND_NAMES[wants.kind]}"
                gives = f"'{upstream}' gives {_KIND_NAMES[kind]}. {suggest(upstream, fitting)}"
                raise self._error(name, (port,), f"{takes}, but {gives}")
            if len(names) > 1 and kind is not Table:
                text = f"only tables can be merged; '{upstream}' is a signal"
                raise self._error(name, (port,), text)

    def _upstream(self, name: str, port: str, names: list[str]) -> str:
        """The one node that feeds a port: the one named, or a merge of several."""
        upstream = " + ".join(names)
        known = [(n, columns) for n in names if (columns := self.placed[n].columns) is not None]
        for other, columns in known:
            if set(columns) != set(known[0][1]):
                text = f"'{known[0][0]}' and '{other}' have different columns and cannot be merged"
                raise self._error(name, (port,), text)
            for column in self.made[name][1].ports()[port].columns:
                if column not in columns:
                    text = f"'{other}' has no column '{column}'. {suggest(column, columns)}"
                    raise self._error(name, (port,), text)
        if upstream not in self.placed:
            merge = Merge(count=len(names))
            self._place(upstream, "merge", merge, dict(zip(merge.ports(), names, strict=True)))
        return upstream

    def _place(self, name: str, type_name: str, node: Node, inputs: dict[str, str]) -> None:
        above = {port: self.placed[upstream] for port, upstream in inputs.items()}
        tables = [up.columns for up in above.values() if up.node.output_kind() is Table]
        is_table = node.output_kind() is Table
        columns = node.column_names(tables[0] if tables else None) if is_table else None
        latency = max([0.0, *(latency_through(node, p, up.latency) for p, up in above.items())])
        warmups = [latency_through(node, p, up.warmup) for p, up in above.items() if up.warmup]
        if isinstance(node, Transform) and node.warmup():
            warmups.append(node.warmup() + max(up.latency for up in above.values()))
        self.placed[name] = NodeSpec(
            name, type_name, node, inputs, columns, latency, max(warmups, default=0.0)
        )
