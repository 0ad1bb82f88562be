"""Saves a run between two messages, and sets a new run up to go on from there.

A checkpoint has positions, which always carry over, and node state, which does so only if the
node is still the same. Otherwise that node starts afresh, and a gap event says so.
"""

import hashlib
import json
import time
from dataclasses import astuple
from typing import Any

from ecgflow.core.context import Board, log
from ecgflow.core.endpoints import Sink, Writer
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Gap
from ecgflow.core.state import StateError, restore, snapshot
from ecgflow.core.version import VERSION
from ecgflow.engine.bookmark import Bookmark
from ecgflow.engine.graph import Graph, SinkVertex, SourceVertex, TransformVertex, Vertex, blame
from ecgflow.engine.links import Links
from ecgflow.engine.placement import LINK, is_recording, sources_of
from ecgflow.engine.state_folder import StateFolder
from ecgflow.nodes.sources.zmq import Remote
from ecgflow.transport.exchange import Exchange

INTERVAL = 1.0
"""Seconds between checkpoints, as long as they take under `SHARE` of the time."""
SHARE = 0.05
URGENT_SHARE = 0.25
"""The same, while a link waits for one."""

_PACING = {"speed", "block"}
_UNFIT = (StateError, TypeError, ValueError, KeyError)


class Checkpoints:
    """The checkpoints of one run."""

    def __init__(self, folder: StateFolder, graph: Graph, board: Board, now: str) -> None:
        self.folder = folder
        self.cost = 0.0
        """Seconds that the last one took."""
        self._graph = graph
        self._board = board
        self._now = now
        self._last = 0.0
        self._prints = {name: _fingerprint(vertex) for name, vertex in graph.vertices.items()}

    def restore(self) -> None:
        """Before anything is opened: take the folder, and put back what was saved in it."""
        self.folder.lock()
        self._board.durable = True
        Exchange.of(self._board).folder = self.folder.spools
        saved = self.folder.read()
        entries: dict[str, Any] = {} if saved is None else saved["nodes"]
        for source in self._graph.sources:
            self._restore_source(source, entries.get(source.spec.name))
        if saved is None:
            return
        self._board.notes += saved["notes"]
        for name, vertex in self._graph.vertices.items():
            vertex.count, vertex.gaps = entries.get(name, {}).get("tally", (0, 0))
        done = all(source.bookmark and source.bookmark.done for source in self._graph.sources)
        if done:
            log.info("%s says that all was read; delete it to run again", self.folder.path)
        else:
            log.info("going on from the checkpoint in %s", self.folder.path)
        self._mark_fresh(
            [v for v in self._graph.transforms if not self._restore_tracks(v, entries)]
        )
        for sink in self._graph.sinks:
            entry = entries.get(sink.spec.name)
            if entry is not None and entry["print"] == self._prints[sink.spec.name]:
                sink.context.resume = entry["saved"]
            elif done:
                raise InputError(
                    f"'{sink.spec.name}' is new or changed, but the run in {self.folder.path} has "
                    "finished and would give it no rows; delete that folder to run again"
                )
            else:
                sink.context.note(f"'{sink.spec.name}' is new or changed, and has no earlier rows")

    def _restore_source(self, source: SourceVertex, entry: Any) -> None:
        node, name = source.spec.node, source.spec.name
        if entry is not None and entry["print"] != self._prints[name]:
            raise InputError(
                f"{self.folder.path} is the state of a run in which '{name}' read something else; "
                "give this run its own folder, or delete that one"
            )
        if not isinstance(node, Remote):
            source.bookmark = Bookmark(entry and entry["saved"])
        if entry is None:
            return
        source.intake.load(entry["intake"])
        source.broken = {gap[0]: Gap(*gap) for gap in entry["broken"]}
        if source.bookmark is None:
            source.context.resume = entry["saved"]
        elif is_recording(node):
            source.context.resume = source.bookmark.seconds

    def _restore_tracks(self, vertex: TransformVertex, entries: dict[str, Any]) -> bool:
        entry = entries.get(vertex.spec.name, {})
        same = (self._prints[vertex.spec.name], vertex.node.state_version)
        try:
            if (entry["print"], entry["state_version"]) == same:
                vertex.tracks = {name: restore(track) for name, track in entry["tracks"].items()}
                return True
        except _UNFIT as error:
            log.debug("%s: %s", vertex.spec.name, error)
        for stream, clock in entry.get("clocks", {}).items():
            track = vertex.tracks[stream] = vertex.node.open(stream, vertex.context.ports)
            track.clock.load(clock)
        return False

    def _mark_fresh(self, fresh: list[TransformVertex]) -> None:
        """Put a gap of no length in each stream that reaches a node which has lost its state."""
        nodes = {name: vertex.spec for name, vertex in self._graph.vertices.items()}
        for source in self._graph.sources:
            reached = [v for v in fresh if source.spec.name in sources_of(nodes, v.spec.name)]
            if reached and source.intake.streams:
                reason = f"state reset: {', '.join(v.spec.name for v in reached)}"
                source.context.note(f"{reason} (new, changed or upgraded since the checkpoint)")
                for end in source.intake.ends():
                    source.broken[end.stream] = Gap(end.stream, end.stop, end.stop, end.fs, reason)

    def open_sink(self, sink: SinkVertex) -> Writer:
        """Open a sink, afresh if what it saved no longer fits; its files are then kept aside."""
        assert isinstance(sink.spec.node, Sink)
        try:
            return sink.spec.node.open(sink.context)
        except StateError as error:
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
            nodes[name] = {
                "print": self._prints[name],
                "tally": (vertex.count, vertex.gaps),
                **entry,
            }
        notes = self._board.notes
        self.folder.write({"release": VERSION, "now": self._now, "notes": notes, "nodes": nodes})
        links.commit()
        self._last = time.monotonic()
        self.cost = self._last - began


def _entry(vertex: Vertex, position: Any) -> dict[str, Any]:
    if isinstance(vertex, SinkVertex):
        return {"saved": vertex.writer.save()}
    if isinstance(vertex, SourceVertex):
        if vertex.bookmark is not None:
            position = vertex.bookmark.save(is_recording(vertex.spec.node))
        broken = [astuple(gap) for gap in vertex.broken.values()]
        return {"saved": position, "intake": vertex.intake.save(), "broken": broken}
    assert isinstance(vertex, TransformVertex)
    clocks = {name: t.clock.save() for name, t in vertex.tracks.items() if t.clock.anchors}
    entry: dict[str, Any] = {"state_version": vertex.node.state_version, "clocks": clocks}
    try:
        entry["tracks"] = {name: snapshot(track) for name, track in vertex.tracks.items()}
    except StateError as error:
        vertex.context.note(f"'{vertex.spec.name}' would start afresh after a restart: {error}")
    return entry


def _fingerprint(vertex: Vertex) -> str:
    """Changes when what the node saved no longer applies.

    Settings at their defaults are left out, so that a release may add one. A link or a sensor may
    be given another address, and a recording another pace.
    """
    spec, node = vertex.spec, vertex.spec.node
    free = spec.type in (LINK, "write_zmq") or not (spec.inputs or is_recording(node))
    left_out = _PACING if is_recording(node) else set()
    settings = None if free else node.model_dump(exclude=left_out, exclude_defaults=True)
    lossy = getattr(node, "lossy", False)
    facts = json.dumps([spec.type, settings, lossy, dict(spec.inputs)], default=str, sort_keys=True)
    return hashlib.sha256(facts.encode()).hexdigest()[:16]
