"""Opens a graph's sources and sinks, drives it, and closes it."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from ecgflow.core.context import Board, log
from ecgflow.core.endpoints import Sink
from ecgflow.core.errors import EcgflowError, InputError
from ecgflow.core.messages import Message
from ecgflow.engine.feed import Feed
from ecgflow.engine.graph import Graph, SinkVertex, SourceVertex, blame
from ecgflow.engine.spec import Spec
from ecgflow.nodes.sources.push import Push

FLUSH_INTERVAL = 0.2
"""Seconds between flushes of the sinks."""
STOP_PATIENCE = 10.0
"""Seconds that a source gets to shut its device down."""

_POLL = 0.05


class Runner:
    """One run of a spec. Only one message is in the graph at a time."""

    def __init__(self, spec: Spec) -> None:
        self.board = Board(spec.resolved())
        self.graph = Graph(spec, self.board)
        self.lock = threading.RLock()
        """Held while the graph is at work."""
        self.feeds: list[Feed] = []
        self.calls: deque[Callable[[], object]] = deque()
        """Users' callbacks. They run once the graph is idle, so that they cannot upset it."""
        self.lags: deque[float] = deque(maxlen=4096)
        """Seconds from the arrival of each recent message to the end of its work."""
        self.opened = self.closed = False
        self._changed = threading.Condition()
        self._open_sinks: list[SinkVertex] = []
        self._flushed = time.monotonic()
        self._turn = 0

    def open(self) -> None:
        """Open the sources, then the sinks, so that a missing input leaves no output behind."""
        with self.lock:
            if self.closed:
                raise EcgflowError("the pipeline has finished; load it again for another run")
            if self.opened:
                return
            self.opened = True
            with self._closing_on_failure():
                for source in self.graph.sources:
                    if not isinstance(source.spec.node, Push):
                        with _blaming(source.spec.name, opening=True):
                            self.feeds.append(Feed(source, self._changed))
                self.board.outputs.live = any(feed.live for feed in self.feeds)
                for sink in self.graph.sinks:
                    assert isinstance(sink.spec.node, Sink)
                    with _blaming(sink.spec.name, opening=True):
                        sink.writer = sink.spec.node.open(sink.context)
                    self._open_sinks.append(sink)

    def emit(self, source: SourceVertex, message: Message, arrived: float) -> None:
        """Run one message through the graph, and then the callbacks that it brought about."""
        with self.lock:
            self.graph.emit(source, message)
            self.lags.append(time.monotonic() - arrived)
            while self.calls:
                self.calls.popleft()()

    def flush(self) -> None:
        """Have every sink hand on what it holds."""
        with self.lock:
            self._flushed = time.monotonic()
            for sink in self._open_sinks:
                with _blaming(sink.spec.name):
                    sink.writer.flush()

    def drive(self, tick: Callable[[], object] | None = None) -> None:
        """Run until the sources are done, or until stopped if one is `push`; then close."""
        self.open()
        stopping = self.board.stopping
        pushed = len(self.feeds) < len(self.graph.sources)
        active = list(self.feeds)
        deadline = float("inf")
        with self._closing_on_failure():
            for feed in active:
                feed.thread.start()
            while active or (pushed and not stopping.is_set()):
                if stopping.is_set():
                    # A recording is left where it is; what a sensor has sent is still taken in.
                    deadline = min(deadline, time.monotonic() + STOP_PATIENCE)
                    late = time.monotonic() > deadline
                    active = [f for f in active if not f.lockstep and (f.queue or not late)]
                self._step(active)
                if time.monotonic() - self._flushed >= FLUSH_INTERVAL:
                    self.flush()
                    if tick is not None:
                        tick()
        self.close()

    def _step(self, active: list[Feed]) -> None:
        """Emit the next message, retire a finished feed, or wait a moment."""
        with self._changed:
            feed = self._next_feed(active)
            if feed is None:
                self._changed.wait(_POLL)
                return
            taken = feed.take() if feed.queue else None
        if taken is not None:
            self.emit(feed.vertex, *taken)
            return
        active.remove(feed)
        if feed.error is not None:
            raise blame(feed.vertex.spec.name, None, feed.error)
        self._end_streams(feed.vertex)

    def _next_feed(self, active: list[Feed]) -> Feed | None:
        """Feeds take turns. Of the recordings, only the one furthest behind may go."""
        behind = min((f for f in active if f.lockstep), key=lambda f: f.seconds, default=None)
        ready = [f for f in active if (f.queue or f.finished) and (f is behind or not f.lockstep)]
        self._turn += 1
        return ready[self._turn % len(ready)] if ready else None

    def _end_streams(self, source: SourceVertex) -> None:
        for end in source.intake.ends():
            self.emit(source, end, time.monotonic())

    @contextlib.contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close(failed=True)
            raise

    def close(self, failed: bool = False) -> None:
        """End every stream and close every sink, whatever goes wrong on the way.

        After a failure, which the caller is raising, further errors are only logged.
        """
        with self.lock:
            if self.closed:
                return
            self.closed = True
            self.board.stopping.set()
            errors: list[Exception] = []

            def attempt(action: Callable[..., object], *arguments: object) -> None:
                try:
                    action(*arguments)
                except Exception as error:
                    errors.append(error)

            for feed in self.feeds:
                feed.abandon()
            for source in self.graph.sources:
                for end in source.intake.ends():
                    attempt(self.emit, source, end, time.monotonic())
            attempt(self.graph.check_drained)
            while self._open_sinks:
                attempt(self._close_sink, self._open_sinks.pop(0))
            for feed in self.feeds:
                if feed.thread.is_alive():
                    feed.thread.join(1.0 if feed.lockstep else STOP_PATIENCE)
            attempt(self._settle_outputs, failed or bool(errors))
            for error in errors[0 if failed else 1 :]:
                log.debug("while closing: %s", error)
            if errors and not failed:
                raise errors[0]

    def _close_sink(self, sink: SinkVertex) -> None:
        with _blaming(sink.spec.name):
            sink.writer.close()

    def _settle_outputs(self, failed: bool) -> None:
        if not failed:
            self.board.outputs.commit()
            return
        for folder in self.board.outputs.roll_back():
            log.warning("the earlier results are unchanged; this run's are in %s", folder)


@contextlib.contextmanager
def _blaming(node: str, opening: bool = False) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        blamed = blame(node, None, error)
        if opening and isinstance(error, OSError):  # a path or port that the user chose
            blamed = InputError(str(blamed))
        raise blamed from error
