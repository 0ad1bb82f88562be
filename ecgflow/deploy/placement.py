"""Cuts out one host's part of a pipeline. Each edge that crosses hosts becomes a link."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

from ecgflow.config.hosts import Host, upstream_nodes
from ecgflow.config.spec import Spec
from ecgflow.config.wiring import LINK, NodeSpec, is_recording, sources_of
from ecgflow.core.context import Context, log
from ecgflow.core.endpoints import Sink, Writer
from ecgflow.core.errors import PipelineError, suggest
from ecgflow.core.messages import Signal, Table
from ecgflow.core.node import Kind, Node, Port
from ecgflow.nodes.sources.zmq import Remote
from ecgflow.runtime.first_lead import as_begun
from ecgflow.runtime.runner import Runner
from ecgflow.runtime.state_folder import StateFolder
from ecgflow.transport import settings
from ecgflow.transport.inbox import Inbox
from ecgflow.transport.outbox import Outbox
from ecgflow.transport.sockets import Endpoint


class _End(Node):
    channel: str
    here: Host
    there: Host
    listens: bool

    def endpoint(self) -> Endpoint:
        address = self.here.listen or self.here.address if self.listens else self.there.address
        assert address is not None
        return settings.endpoint(address, self.listens, self.here.key, self.there.public_key)


class _Departure(Sink, _End):
    inputs = {"messages": Port()}
    sees_invalid_leads = True

    def open(self, context: Context) -> Writer:
        limit = int(self.here.spool_mb * 2**20)
        return Outbox(context, self.endpoint(), self.channel, limit, notes=self.here.count == 1)


class _Arrival(Remote, _End):
    sender: str
    gives: Literal["signal", "table"]
    recorded: bool
    """Whether all that comes this way could be had again."""

    def output_kind(self) -> Kind:
        return Signal if self.gives == "signal" else Table

    def inbox(self, context: Context) -> Inbox:
        senders = None if self.there.count == "any" else self.there.count
        live = not self.recorded or senders is None
        kind = self.output_kind()
        return Inbox(
            context, self.endpoint(), self.channel, kind, senders, host=self.sender, live=live
        )


def runner_for(spec: Spec, host: str | None, state: str | Path | None) -> Runner:
    """A runner of one host's part, or of everything, which keeps its checkpoints under `state`."""
    folder = None if state is None else StateFolder(state, host)
    if folder and spec.at and (saved := folder.read()):
        spec = spec.at(saved["now"])
        if begun := as_begun(part(spec, host).nodes, saved):
            log.info("this run began on one lead, and goes on with it")
            nodes = {name: begun.get(name, node) for name, node in spec.nodes.items()}
            spec = replace(spec, nodes=nodes)
    return Runner(spec, part(spec, host), folder)


def part(spec: Spec, host: str | None) -> Spec:
    """What `host` runs; for None, everything."""
    if host is None:
        return spec
    if host not in spec.hosts:
        hint = suggest(host, spec.hosts) if spec.hosts else "The pipeline declares no hosts."
        raise PipelineError(f"there is no host '{host}'. {hint}")
    own = [name for name, place in spec.places.items() if place == host]
    if not own:
        raise PipelineError(f"no node is on the host '{host}'")
    needed = {
        upstream
        for n in own
        for upstream in (*spec.nodes[n].inputs.values(), *upstream_nodes(spec.nodes, n))
    }
    nodes = {}
    for name, node in spec.nodes.items():
        if name in own or (name in needed and node.type == "merge"):
            nodes[name] = node
        elif name in needed:
            nodes[name] = replace(node, type=LINK, node=_arrival(spec, name, host), inputs={})
    for name, place in spec.places.items():
        for upstream in upstream_nodes(spec.nodes, name):
            if upstream in own and place != host:
                channel, here, there = (
                    _channel(upstream, place),
                    spec.hosts[host],
                    spec.hosts[place],
                )
                end = _Departure(channel=channel, here=here, there=there, listens=not there.address)
                latency = spec.nodes[upstream].latency
                nodes[channel] = NodeSpec(
                    channel, LINK, end, {"messages": upstream}, latency=latency
                )
    return replace(spec, nodes=nodes)


def _channel(node: str, receiver: str) -> str:
    return f"{node} -> {receiver}"


def _arrival(spec: Spec, name: str, host: str) -> _Arrival:
    return _Arrival(
        channel=_channel(name, host),
        here=spec.hosts[host],
        there=spec.hosts[spec.places[name]],
        listens=spec.hosts[host].address is not None,
        sender=spec.places[name],
        gives="signal" if spec.nodes[name].node.output_kind() is Signal else "table",
        recorded=all(is_recording(spec.nodes[s].node) for s in sources_of(spec.nodes, name)),
    )
