"""Saves a run between two messages, and sets a new run up to go on from there.

A checkpoint has positions, which always carry over, and node state, which does so only if the
node is still the same. Otherwise that node starts afresh, and a gap event says so.
"""

import contextlib
import time
from dataclasses import astuple, replace
from typing import Any

from ecgflow.config.wiring import LINK, is_recording, sources_of
from ecgflow.core.context import RunContext, log
from ecgflow.core.endpoints import Sink, Writer
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Gap
from ecgflow.core.state import UNSAVED, StateError, restore, snapshot
from ecgflow.core.transform import StreamState
from ecgflow.core.version import VERSION
from ecgflow.nodes.sources.zmq import Remote
from ecgflow.runtime.graph import Graph, SinkVertex, SourceVertex, TransformVertex, Vertex, blame
from ecgflow.runtime.identity import continues, identity, with_longer_lists
from ecgflow.runtime.links import Links
from ecgflow.runtime.migration import from_version_1
from ecgflow.runtime.source_progress import SourceProgress
from ecgflow.runtime.state_folder import StateFolder
from ecgflow.transport.exchange import Exchange

INTERVAL = 1.0
"""Seconds between checkpoints, as long as they take under `SHARE` of the time."""
SHARE = 0.05
URGENT_SHARE = 0.25
"""The same, while a link waits for one."""


class Checkpoints:
    """The checkpoints of one run."""

    def __init__(self, folder: StateFolder, graph: Graph, run: RunContext, now: str) -> None:
        self.folder = folder
        self.cost = 0.0
        """Seconds that the last one took."""
        self._graph = graph
        self._run = run
        self._now = now
        self._last = 0.0
        self._identities = {name: identity(v.spec) for name, v in graph.vertices.items()}
        self._same: set[str] = set()
        """The nodes to which what was saved still applies."""
        self._latest: dict[str, Any] | None = None
        self.finished = False
        """Whether the run before completed its files, so that nothing is left to do."""

    def restore(self) -> None:
        """Before anything is opened: take the folder, and put back what was saved in it."""
        self.folder.lock()
        self._run.durable = True
        Exchange.of(self._run).folder = self.folder.spools
        saved = self.folder.read()
        if saved is not None and saved["version"] == 1:
            saved = from_version_1(saved, self._graph)
        specs = {name: vertex.spec for name, vertex in self._graph.vertices.items()}
        earlier: dict[str, Any] = {} if saved is None else saved["nodes"]
        entries = with_longer_lists(earlier, specs)
        self._same = {
            name
            for name in entries.keys() & specs
            if continues(entries[name]["identity"], name, specs, earlier)
        }
        for source in self._graph.sources:
            self._restore_source(source, entries.get(source.spec.name))
        if saved is None:
            return
        self._run.notes += saved["notes"]
        for name, vertex in self._graph.vertices.items():
            vertex.count, vertex.gaps = entries.get(name, {}).get("tally", (0, 0))
        if self.folder.fell_back:
            log.warning("the latest checkpoint is damaged; the one before it is used")
        if done := self._all_read():
            log.info("%s says that all was read; delete it to run again", self.folder.path)
        else:
            log.info("going on from the checkpoint in %s", self.folder.path)
        self._mark_fresh(
            [v for v in self._graph.transforms if not self._restore_streams(v, entries)]
        )
        for sink in self._graph.sinks:
            if sink.spec.name in self._same:
                sink.context.resume = entries[sink.spec.name]["saved"]
            elif done:
                raise InputError(
                    f"'{sink.spec.name}' is new or changed, but the run in {self.folder.path} has "
                    "finished and would give it no rows; delete that folder to run again"
                )
            else:
                sink.context.note(f"'{sink.spec.name}' is new or changed, and has no earlier rows")
        linked = any(sink.spec.type in (LINK, "write_zmq") for sink in self._graph.sinks)
        self.finished = saved["finished"] and not linked

    def _all_read(self) -> bool:
        return all(source.progress and source.progress.done for source in self._graph.sources)

    def _restore_source(self, source: SourceVertex, entry: Any) -> None:
        node, name = source.spec.node, source.spec.name
        if entry is not None and name not in self._same:
            raise InputError(
                f"{self.folder.path} is the state of a run in which '{name}' read something else; "
                "give this run its own folder, or delete that one"
            )
        if not isinstance(node, Remote):
            source.progress = SourceProgress(entry and entry["saved"])
        if entry is None:
            return
        source.validator.load(entry["open"])
        source.broken = {gap[0]: Gap(*gap) for gap in entry["broken"]}
        if source.progress is None:
            source.context.resume = entry["saved"]
        elif is_recording(node):
            source.context.resume = source.progress.seconds

    def _restore_streams(self, vertex: TransformVertex, entries: dict[str, Any]) -> bool:
        """Return whether the node has all its state back."""
        node, name = vertex.node, vertex.spec.name
        if (entry := entries.get(name)) is None:
            return False
        same = name in self._same and entry["state_version"] == node.state_version
        ports = vertex.context.ports
        intact = same_model = bool(same and entry["weights"] == node.weights_hash())
        for key, (saved, state) in entry["streams"].items():
            stream: StreamState = restore(saved)
            if not same:
                stream, state = node._afresh(stream, ports), None
            vertex.streams[key] = stream
            stream.stale |= not same_model
            try:
                stream.state = restore(state, type(node).__module__)
                node._restored(stream, ports)
            except Exception as error:  # the rows and samples that wait at its ports are kept
                log.debug("%s: %s", name, error)
                stream.state, stream.started, stream.running, intact = None, False, False, False
                node._restored(stream, ports)
        return intact

    def _mark_fresh(self, fresh: list[TransformVertex]) -> None:
        """Put a gap of no length in each stream that reaches a node which has lost its state."""
        nodes = {name: vertex.spec for name, vertex in self._graph.vertices.items()}
        for source in self._graph.sources:
            reached = [v for v in fresh if source.spec.name in sources_of(nodes, v.spec.name)]
            reached = [v for v in reached if v.spec.type != "merge"] or reached
            if reached and source.validator.streams:
                reason = f"state reset: {', '.join(v.spec.name for v in reached)}"
                source.context.note(f"{reason} (new, changed or upgraded since the checkpoint)")
                for end in source.validator.ends():
                    source.broken[end.stream] = Gap(end.stream, end.stop, end.stop, end.fs, reason)

    def open_sink(self, sink: SinkVertex) -> Writer:
        """Open a sink, afresh if what it saved no longer fits; its files are then kept aside."""
        assert isinstance(sink.spec.node, Sink)
        try:
            return sink.spec.node.open(sink.context)
        except StateError as error:
            if self._all_read():
                raise InputError(f"the run has finished, and its files stay: {error}") from None
            sink.context.note(f"'{sink.spec.name}' starts afresh: {error}")
            sink.context.resume = None
            return sink.spec.node.open(sink.context)

    def due(self, urgent: bool, driven: bool) -> bool:
        """Whether it is time for the next one. Unless `driven`, it may not be asked again soon."""
        if urgent and not driven:
            return True
        pause = self.cost / URGENT_SHARE if urgent else max(self.cost / SHARE, INTERVAL)
        return time.monotonic() - self._last >= pause

    def take(self, links: Links) -> None:
        """Save the run. The graph must be idle."""
        began = time.monotonic()
        positions = links.positions()
        nodes = {}
        for name, vertex in self._graph.vertices.items():
            try:
                entry = _entry(vertex, positions.get(name))
            except Exception as error:
                raise blame(name, None, error) from error
            tally = (vertex.count, vertex.gaps)
            nodes[name] = {"identity": self._identities[name], "tally": tally, **entry}
        # What a link does next cannot be undone, so the checkpoint before must not lack it.
        copies = 1 + (self._latest is None or links.wants_checkpoint)
        self._latest = {"release": VERSION, "now": self._now, "notes": self._run.notes}
        self._latest |= {"nodes": nodes, "finished": False}
        for _ in range(copies):
            self.folder.write(self._latest)
        for _ in range(copies):
            links.commit()
        self._last = time.monotonic()
        self.cost = self._last - began

    def close(self, complete: bool) -> None:
        """Give up the folder. `complete`: the sinks have closed well since the last checkpoint."""
        with contextlib.closing(self.folder):
            if complete and self._latest and self._all_read():
                self.folder.write(self._latest | {"finished": True})


def _entry(vertex: Vertex, position: Any) -> dict[str, Any]:
    if isinstance(vertex, SinkVertex):
        return {"saved": vertex.writer.save()}
    if isinstance(vertex, SourceVertex):
        if vertex.progress is not None:
            position = vertex.progress.save(is_recording(vertex.spec.node))
        broken = [astuple(gap) for gap in vertex.broken.values()]
        return {"saved": position, "open": vertex.validator.save(), "broken": broken}
    assert isinstance(vertex, TransformVertex)
    node, streams = vertex.node, {}
    for name, stream in vertex.streams.items():
        try:
            state = snapshot(stream.state)
        except StateError as error:
            vertex.context.note(f"'{vertex.spec.name}' would start afresh after a restart: {error}")
            state = UNSAVED
        streams[name] = [snapshot(replace(stream, state=None)), state]
    return {"state_version": node.state_version, "weights": node.weights_hash(), "streams": streams}
