"""A pipeline checked from end to end, before any file or device is opened."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pydantic import BaseModel, ConfigDict

from ecgflow.config.document import Document
from ecgflow.config.hosts import Host, assign, declared
from ecgflow.config.params import Params
from ecgflow.config.settings import validate
from ecgflow.config.wiring import NodeSpec, Wiring, latency_through
from ecgflow.core.units import Seconds

FORMAT_VERSION = 1


class Top(BaseModel):
    """The top level of a pipeline file."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    version: int = FORMAT_VERSION
    """The version of the pipeline format."""
    params: dict[str, Any] | None = None
    """Default values for ${name}. null means required; "" leaves the setting at its own default."""
    max_latency: Seconds | None = None
    """The most latency that any path may add up to."""
    hosts: dict[str, Any] | None = None
    """The machines, by name, for running one part with --host."""
    nodes: dict[str, Any]
    """The nodes, by name."""


@dataclass(frozen=True)
class Spec:
    """A valid pipeline. Each node comes after those that feed it."""

    nodes: Mapping[str, NodeSpec]
    max_latency: float | None = None
    hosts: Mapping[str, Host] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    """Each node's host, if there are hosts."""
    origin: str = ""
    """The file that it was read from."""
    now: str = ""
    """What ``${now}`` stands for."""
    at: "Callable[[str], Spec] | None" = None
    """Builds the same pipeline with another ``${now}``."""

    @property
    def latency(self) -> float:
        """Seconds along the slowest path."""
        return max(node.latency for node in self.nodes.values())

    def resolved(self) -> dict[str, Any]:
        """The pipeline as plain data, with params and defaults filled in and secrets masked."""
        merged = {n.name: [*n.inputs.values()] for n in self.nodes.values() if n.type == "merge"}
        nodes = {}
        for spec in self.nodes.values():
            if spec.name not in merged:
                inputs: dict[str, Any] = {}
                for port, name in spec.inputs.items():
                    if "." in port:  # one of a list that is not merged
                        inputs.setdefault(port.partition(".")[0], []).append(name)
                    else:
                        inputs[port] = merged.get(name, name)
                nodes[spec.name] = {
                    "type": spec.type,
                    **({"input": inputs} if inputs else {}),
                    **spec.node.model_dump(mode="json"),
                }
        return {"version": FORMAT_VERSION, "max_latency": self.max_latency, "nodes": nodes}


def build(document: Document, given: Mapping[str, Any], now: str | None = None) -> Spec:
    """Check a document, with the params given. Raises `PipelineError` at the first mistake."""
    if not isinstance(document.data, Mapping):
        raise document.error((), "a pipeline is a mapping with a 'nodes' key")
    version = document.data.get("version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise document.error(
            ("version",),
            f"this is a version {version} pipeline; this ecgflow reads version {FORMAT_VERSION}",
        )
    params = Params(document, given, now)
    data = params.fill({k: v for k, v in document.data.items() if k != "params"}, ())
    top = validate(Top, data, document, (), "the pipeline")
    if not top.nodes:
        raise document.error(("nodes",), "the pipeline has no nodes")
    wiring = Wiring(document, top.nodes)
    nodes, hosts = wiring.connect(), declared(document, top.hosts or {})
    places = assign(document, top.nodes, nodes, hosts)
    again = partial(build, document, given)
    origin = document.origin if document.folder else ""
    spec = Spec(nodes, top.max_latency, hosts, places, origin, params.now, again)
    if top.max_latency is not None and spec.latency > top.max_latency + 1e-9:
        raise document.error(
            ("max_latency",),
            f"the latency is {spec.latency:.3f} s, over max_latency of {top.max_latency:g} s, "
            f"along {slowest_path(spec)}. Raise max_latency, or shorten that path.",
        )
    return spec


def slowest_path(spec: Spec) -> str:
    """The path with the most latency, with what each node adds."""
    node = max(spec.nodes.values(), key=lambda node: node.latency)
    steps = []
    while node.inputs:
        above = {port: spec.nodes[name] for port, name in node.inputs.items()}
        before = above[max(above, key=lambda p: latency_through(node.node, p, above[p].latency))]
        steps.append(f"{node.name} (+{node.latency - before.latency:.3f} s)")
        node = before
    return " -> ".join([node.name, *reversed(steps)])
