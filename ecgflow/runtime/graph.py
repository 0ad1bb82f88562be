"""The nodes of a spec as a streamz graph: one vertex per node, one connection per edge.

The graph has no event loop and no thread. A message put in has gone all the way through when
`Graph.emit` returns.
"""

from collections.abc import Callable
from typing import Any

from streamz import Stream

from ecgflow.config.spec import Spec
from ecgflow.config.wiring import NodeSpec
from ecgflow.core.context import Context, RunContext
from ecgflow.core.endpoints import Sink, Writer
from ecgflow.core.errors import EcgflowError, InputError, RunError
from ecgflow.core.leads import as_seen_by
from ecgflow.core.messages import Block, End, Gap, Message, Signal, Table
from ecgflow.core.transform import StreamState, Transform
from ecgflow.runtime.source_progress import SourceProgress
from ecgflow.runtime.validator import StreamValidator


def blame(node: str, stream: str | None, error: Exception) -> EcgflowError:
    """`error`, worded so that it names the node and the stream."""
    place = f"node '{node}'" + ("" if stream is None else f", stream '{stream}'")
    if isinstance(error, EcgflowError):
        blamed = type(error)(f"{place}: {error}")
    elif isinstance(error, OSError) and error.strerror:
        file = f"{error.filename}: " if error.filename else ""
        blamed = RunError(f"{place}: {file}{error.strerror}")
    else:
        blamed = RunError(f"{place}: {type(error).__name__}: {error}")
    blamed.__cause__ = error
    return blamed


class Vertex(Stream):  # type: ignore[misc]
    """One node at work. The subclasses differ in where messages come from and go to."""

    def __init__(self, spec: NodeSpec, upstreams: dict[str, "Vertex"], run: RunContext) -> None:
        super().__init__(upstreams=list(dict.fromkeys(upstreams.values())), stream_name=spec.name)
        self.spec = spec
        self.context = Context(spec.name, run, tuple(upstreams))
        self.listeners: list[Callable[[Message], None]] = []
        self.count = 0
        """Samples or rows sent on; for a sink, taken in."""
        self.gaps = 0
        self._gap_stops: dict[str, int] = {}
        self._ports = {
            id(up): [p for p in upstreams if upstreams[p] is up] for up in upstreams.values()
        }

    def update(self, x: Message, who: Any = None, metadata: Any = None) -> None:
        for port in self._ports[id(who)]:
            try:
                seen = as_seen_by(self.spec.node, x) if isinstance(x, Signal) else x
                out = self.receive(port, seen)
            except Exception as error:
                raise blame(self.spec.name, x.stream, error) from error
            for message in out:
                self.send(message)

    def receive(self, port: str, message: Message) -> list[Message]:
        """What to send on for one message."""
        raise NotImplementedError

    def send(self, message: Message) -> None:
        """Pass a message to the listeners and to every node downstream."""
        self.tally(message)
        for listener in self.listeners:
            listener(message)
        self._emit(message)

    def tally(self, message: Message) -> None:
        """Count a message. The pieces of one gap count once."""
        if isinstance(message, Block):
            self.count += len(message)
        elif isinstance(message, Gap):
            self.gaps += self._gap_stops.get(message.stream) != message.start
            self._gap_stops[message.stream] = message.stop
        elif isinstance(message, End):
            self._gap_stops.pop(message.stream, None)


class SourceVertex(Vertex):
    """Where a source's messages enter."""

    def __init__(self, spec: NodeSpec, upstreams: dict[str, Vertex], run: RunContext) -> None:
        super().__init__(spec, upstreams, run)
        self.validator = StreamValidator()
        self.broken: dict[str, Gap] = {}
        """For each stream that made a node fail, the mark to send before its next message."""
        self.progress: SourceProgress | None = None
        """Where the source has got to, if the run keeps checkpoints."""


class TransformVertex(Vertex):
    """A transform, with its state for each open stream."""

    def __init__(self, spec: NodeSpec, upstreams: dict[str, Vertex], run: RunContext) -> None:
        super().__init__(spec, upstreams, run)
        assert isinstance(spec.node, Transform)
        self.node = spec.node
        self.streams: dict[str, StreamState] = {}

    def receive(self, port: str, message: Message) -> list[Message]:
        stream = self.streams.get(message.stream)
        if stream is None:
            stream = self.streams[message.stream] = self.node.open(
                message.stream, self.context.ports
            )
        out = self.node.receive(stream, port, message)
        if out and isinstance(out[-1], End):
            del self.streams[message.stream]
        return _without_empty_tables(out) if len(out) > 1 else out


def _without_empty_tables(messages: list[Message]) -> list[Message]:
    """The same, with each empty table folded into a table before it. Every message costs a pass
    through all the nodes downstream."""
    kept = messages[:1]
    for message in messages[1:]:
        if isinstance(message, Table) and not len(message) and isinstance(last := kept[-1], Table):
            kept[-1] = Table(last.stream, last.columns, message.final, last.fs)
        else:
            kept.append(message)
    return kept


class SinkVertex(Vertex):
    """A sink, once `writer` is open."""

    writer: Writer

    def receive(self, port: str, message: Message) -> list[Message]:
        self.tally(message)
        self.writer.write(port, message)
        return []


class Graph:
    """Holds every vertex, since streamz refers to those downstream only weakly."""

    def __init__(self, spec: Spec, run: RunContext) -> None:
        self.vertices: dict[str, Vertex] = {}
        for name, node in spec.nodes.items():
            kind: type[Vertex] = SourceVertex
            if node.inputs:
                kind = SinkVertex if isinstance(node.node, Sink) else TransformVertex
            upstreams = {port: self.vertices[upstream] for port, upstream in node.inputs.items()}
            self.vertices[name] = kind(node, upstreams, run)
        vertices = self.vertices.values()
        for vertex in vertices:  # the wiring is final, and a weak set is slow to walk
            vertex.downstreams = tuple(vertex.downstreams)
        self.sources = [v for v in vertices if isinstance(v, SourceVertex)]
        self.transforms = [v for v in vertices if isinstance(v, TransformVertex)]
        self.sinks = [v for v in vertices if isinstance(v, SinkVertex)]

    def emit(self, source: SourceVertex, message: Message, arrived: float = 0.0) -> None:
        """Run one message from a source through the graph.

        If a node fails, the error is raised and that stream starts afresh after a gap mark, so a
        caller may go on with the other streams, or with this one.
        """
        try:
            admitted = source.validator.admit(message)
        except InputError as error:
            raise blame(source.spec.name, message.stream, error) from error
        if source.progress is not None:
            source.progress.note(message, arrived)
        if source.broken and (gap := source.broken.pop(message.stream, None)):
            admitted.insert(0, gap)
        try:
            for item in admitted:
                source.send(item)
        except EcgflowError:
            for vertex in self.transforms:
                kept = vertex.streams.pop(message.stream, None)
                if kept is not None and kept.episodes and not isinstance(message, End):
                    vertex.streams[kept.name] = vertex.node._afresh(kept, vertex.context.ports)
            if not isinstance(message, End):
                at = source.validator.position(message.stream)
                source.broken[message.stream] = Gap(message.stream, at, at, message.fs, "error")
            raise

    def check_drained(self) -> None:
        """After every stream has ended, refuse to pass over rows that a node still holds."""
        for vertex in self.transforms:
            for stream in vertex.streams:
                error = InputError(
                    "the stream reached only some of its inputs; give their sources the same stream"
                )
                raise blame(vertex.spec.name, stream, error)
