"""Opens a graph's sources and sinks, drives it, and closes it."""

import contextlib
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from ecgflow.config.spec import Spec
from ecgflow.core.context import RunContext, log
from ecgflow.core.endpoints import Sink
from ecgflow.core.errors import EcgflowError, InputError
from ecgflow.core.messages import End, Message
from ecgflow.nodes.sources.push import Push
from ecgflow.runtime.checkpoint import Checkpoints
from ecgflow.runtime.graph import Graph, SinkVertex, SourceVertex, blame
from ecgflow.runtime.links import AnyQueue, Links
from ecgflow.runtime.state_folder import StateFolder

FLUSH_INTERVAL = 0.2
"""Seconds between flushes of the sinks."""
STOP_PATIENCE = 10.0
"""Seconds that a source gets to shut its device down."""

_POLL = 0.05


class Runner:
    """One run of a spec. Only one message is in the graph at a time.

    It runs the nodes of `part`, by default all. With `folder` it keeps checkpoints there.
    """

    def __init__(self, spec: Spec, part: Spec | None = None, folder: StateFolder | None = None):
        self.context = RunContext(spec.resolved())
        self.context.outputs.protect(spec.origin)
        self.graph = Graph(part or spec, self.context)
        self.links = Links(self.graph, self.context)
        self.checkpoints = folder and Checkpoints(folder, self.graph, self.context, spec.now)
        self.lock = threading.RLock()
        """Held while the graph is at work."""
        self.queues: list[AnyQueue] = []
        self.calls: deque[Callable[[], object]] = deque()
        """Users' callbacks. They run once the graph is idle, so that they cannot upset it."""
        self.lags: deque[float] = deque(maxlen=4096)
        """Seconds from the arrival of each recent message to the end of its work."""
        self.opened = self.closed = False
        self._changed = threading.Condition()
        self._open_sinks: list[SinkVertex] = []
        self._flushed = time.monotonic()
        self._turn = 0
        self._driven = False
        self._read_through: list[AnyQueue] = []

    def open(self) -> None:
        """Open the sources, then the sinks, so that a missing input leaves no output behind."""
        with self.lock:
            if self.closed:
                raise EcgflowError("the pipeline has finished; load it again for another run")
            if self.opened:
                return
            self.opened = True
            with self._closing_on_failure():
                if self.checkpoints:
                    self.checkpoints.restore()
                    if self.checkpoints.finished:
                        return
                for source in self.graph.sources:
                    if not isinstance(source.spec.node, Push):
                        with _blaming(source.spec.name, opening=True):
                            self.queues.append(self.links.open_source(source, self._changed))
                self.context.outputs.live = bool(self.checkpoints) or any(
                    q.live for q in self.queues
                )
                for sink in self.graph.sinks:
                    assert isinstance(sink.spec.node, Sink)
                    with _blaming(sink.spec.name, opening=True):
                        if self.checkpoints:
                            sink.writer = self.checkpoints.open_sink(sink)
                        else:
                            sink.writer = sink.spec.node.open(sink.context)
                    self._open_sinks.append(sink)
                    self.links.adopt(sink.spec.name, sink.writer)
                if self.checkpoints:
                    self.checkpoints.take(self.links)
                self.links.start()

    def emit(self, source: SourceVertex, message: Message, arrived: float) -> None:
        """Run one message through the graph, and then the callbacks that it brought about."""
        with self.lock:
            self.graph.emit(source, message, arrived)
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
            if self.closed:
                return
            self.links.check()
            if not self.checkpoints:
                self.links.commit()
            elif self.checkpoints.due(self.links.wants_checkpoint, self._driven):
                self.checkpoints.take(self.links)

    def drive(self, tick: Callable[[], object] | None = None) -> None:
        """Run until the sources are done, or until stopped if one is `push`; then close."""
        self.open()
        if self.checkpoints and self.checkpoints.finished:
            return self.close()
        self._driven = True
        stopping = self.context.stopping
        pushed = len(self.queues) < len(self.graph.sources)
        active = list(self.queues)
        deadline = float("inf")
        with self._closing_on_failure():
            for queue in active:
                queue.start()
            while active or (pushed and not stopping.is_set()):
                if stopping.is_set():
                    # A recording is left where it is; what a sensor has sent is still taken in.
                    deadline = min(deadline, time.monotonic() + STOP_PATIENCE)
                    late = time.monotonic() > deadline
                    active = [q for q in active if not q.patient and (q.waiting or not late)]
                self._step(active)
                if time.monotonic() - self._flushed >= FLUSH_INTERVAL:
                    self.flush()
                    if tick is not None:
                        tick()
        self.close()

    def _step(self, active: list[AnyQueue]) -> None:
        """Emit the next message, retire a finished queue, or wait a moment."""
        with self._changed:
            queue = self._next_queue(active)
            if queue is None:
                self._changed.wait(_POLL)
                return
        with self.lock:  # no checkpoint comes between taking a message and its work
            if queue.waiting:
                self._take(queue)
                return
            active.remove(queue)
            if queue.error is not None:
                raise blame(queue.vertex.spec.name, None, queue.error)
            if not self.context.stopping.is_set():
                self._read_through.append(queue)
            if not self._pausing():
                self._end_streams(queue.vertex)
                self.links.retire(queue.vertex)
                if queue.vertex.progress is not None:
                    queue.vertex.progress.done = True

    def _take(self, queue: AnyQueue) -> None:
        with self._changed:
            messages, arrived = queue.take()
        for message in messages:
            if isinstance(message, End) and not queue.patient and self._pausing():
                continue
            try:
                self.emit(queue.vertex, message, arrived)
            except EcgflowError as error:
                if not self.links.survives(queue.vertex, error):
                    raise

    def _pausing(self) -> bool:
        """Whether the run is stopping with its streams left open, for the next to go on with."""
        return bool(self.checkpoints) and self.context.stopping.is_set()

    def _next_queue(self, active: list[AnyQueue]) -> AnyQueue | None:
        """Queues take turns. Of the recordings, only the one furthest behind may go."""
        if len(active) == 1:
            ready = self.links.allowed(active) if active[0].waiting or active[0].finished else []
            return ready[0] if ready else None
        behind = min((q for q in active if q.lockstep), key=lambda q: q.seconds, default=None)
        ready = [q for q in active if (q.waiting or q.finished) and (q is behind or not q.lockstep)]
        ready = self.links.allowed(ready)
        self._turn += 1
        return ready[self._turn % len(ready)] if ready else None

    def _end_streams(self, source: SourceVertex) -> None:
        for end in source.validator.ends():
            self.emit(source, end, time.monotonic())

    def _deliver(self) -> None:
        """The natural end: wait until the other parts have all that is theirs."""
        for source in self.graph.sources:
            if isinstance(source.spec.node, Push):
                self._end_streams(source)
        self.links.deliver(self.flush)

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
            cause = sys.exception() if failed else None
            errors: list[Exception] = []

            def attempt(action: Callable[..., object], *arguments: object) -> None:
                try:
                    action(*arguments)
                except Exception as error:
                    errors.append(error)

            unread = not failed and bool(self.queues) and not self._driven
            if unread:
                log.warning("'%s' was never read: call run()", self.queues[0].vertex.spec.name)
            cut_short = not failed and self._note_early_stop()
            if self.opened and not failed and not self.context.stopping.is_set():
                attempt(self._deliver)
            self.closed = True
            self.context.stopping.set()
            if self.checkpoints:  # what follows completes the files; the next run undoes it
                if self.opened and not (failed or errors or self.checkpoints.finished):
                    attempt(self.checkpoints.take, self.links)
                self.links.close()
            for queue in self.queues:
                queue.abandon()
            for source in self.graph.sources:
                for end in source.validator.ends():
                    attempt(self.emit, source, end, time.monotonic())
            attempt(self.graph.check_drained)
            if not self.checkpoints:
                attempt(self.links.deliver_briefly, cause or next(iter(errors), None))
                self.links.close()
            while self._open_sinks:
                attempt(self._close_sink, self._open_sinks.pop(0))
            for queue in self.queues:
                queue.join(STOP_PATIENCE)
            attempt(self._settle_outputs, failed or unread or bool(errors), cut_short)
            if self.checkpoints:
                attempt(self.checkpoints.close, not failed and not errors)
            for error in errors[0 if failed else 1 :]:
                log.debug("while closing: %s", error)
            if errors and not failed:
                raise errors[0]

    def _close_sink(self, sink: SinkVertex) -> None:
        with _blaming(sink.spec.name):
            sink.writer.close()

    def _note_early_stop(self) -> bool:
        """Whether a recording was left before its end, for good. The summary then says so."""
        if self.checkpoints or not self._driven:
            return False
        left = [q for q in self.queues if q.vertex.context.duration and q not in self._read_through]
        for queue in left:
            context = queue.vertex.context
            context.note(f"stopped after {queue.seconds:.0f} s of {context.duration:.0f} s")
        return bool(left)

    def _settle_outputs(self, failed: bool, cut_short: bool) -> None:
        if failed:
            for folder in self.context.outputs.roll_back():
                log.warning("the earlier results are unchanged; this run's are in %s", folder)
        elif cut_short:
            self.context.outputs.keep_both()
        else:
            self.context.outputs.commit()


@contextlib.contextmanager
def _blaming(node: str, opening: bool = False) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        blamed = blame(node, None, error)
        if opening and isinstance(error, OSError):  # a path or port that the user chose
            blamed = InputError(str(blamed))
        raise blamed from error
