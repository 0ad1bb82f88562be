"""A source's thread, and the bounded queue between it and the graph."""

import threading
import time
from collections import deque
from collections.abc import Iterator

from ecgflow.core.endpoints import Source
from ecgflow.core.messages import Anchor, End, Gap, Message, Signal, Table, reached
from ecgflow.runtime.graph import SourceVertex

RECORDING_QUEUE = 4
"""Messages read ahead from a recording, whose blocks are long."""
LIVE_QUEUE = 8192
"""Messages held for any other source: minutes of one sensor, enough to cover a first compile."""


class SourceQueue:
    """Reads one source ahead of the graph. When full, a live source loses blocks; others wait."""

    def __init__(self, vertex: SourceVertex, changed: threading.Condition) -> None:
        source = vertex.spec.node
        assert isinstance(source, Source)
        self.vertex = vertex
        self.live = source.live
        self.lockstep = source.lockstep and not source.live
        self.patient = self.lockstep
        """Whether what it has not yet given may be left where it is when the run is stopped."""
        self.waiting: deque[tuple[Message, float]] = deque()
        """Messages, each with the monotonic time at which it arrived."""
        self.seconds = 0.0
        """How far into its stream the last message taken was."""
        self.finished = False
        self.error: Exception | None = None
        self._limit = RECORDING_QUEUE if self.lockstep else LIVE_QUEUE
        self._changed = changed
        self._abandoned = False
        self._lost: dict[str, Gap] = {}
        self._positions: dict[str, int] = {}
        self._reader: Iterator[Message] = iter(source.read(vertex.context))
        if vertex.progress is not None:
            resumed = vertex.progress.continuing if self.live else vertex.progress.skipping
            self._reader, self.seconds = resumed(self._reader), vertex.progress.seconds
        self.thread = threading.Thread(
            target=self._pump, name=f"ecgflow-{vertex.spec.name}", daemon=True
        )

    def start(self) -> None:
        """Begin to read."""
        self.thread.start()

    def join(self, patience: float) -> None:
        """Wait for the thread to end: briefly for a recording, or else that many seconds."""
        if self.thread.is_alive():
            self.thread.join(1.0 if self.lockstep else patience)

    def take(self) -> tuple[list[Message], float]:
        """The next message and its arrival time. Call with the condition held."""
        message, arrived = self.waiting.popleft()
        if len(self.waiting) == self._limit - 1:
            self._changed.notify_all()
        if not isinstance(message, Anchor):
            self.seconds = reached(message) / message.fs
        return [message], arrived

    def abandon(self) -> None:
        """Let the thread end without the rest being taken."""
        with self._changed:
            self._abandoned = True
            self._changed.notify_all()

    def _pump(self) -> None:
        stopping = self.vertex.context.stopping
        try:
            try:
                for message in self._reader:
                    self._put(message)
                    if self._abandoned or (self.lockstep and stopping.is_set()):
                        break
            finally:
                getattr(self._reader, "close", lambda: None)()
        except Exception as error:
            self.error = error
        finally:
            with self._changed:
                self.waiting.extend((gap, time.monotonic()) for gap in self._lost.values())
                self.finished = True
                self._changed.notify_all()

    def _put(self, message: Message) -> None:
        arrived = time.monotonic()
        with self._changed:
            if not self.live:
                self._changed.wait_for(lambda: len(self.waiting) < self._limit or self._abandoned)
            elif len(self.waiting) >= self._limit and not isinstance(message, End):
                self._lose(message)
                return
            if self._lost and (gap := self._lost.pop(message.stream, None)):
                self.waiting.append((gap, arrived))
            if self.live and isinstance(message, Table):
                self._positions[message.stream] = message.final
            self.waiting.append((message, arrived))
            self._changed.notify_all()

    def _lose(self, message: Signal | Table | Gap | Anchor) -> None:
        if isinstance(message, Anchor):
            return
        stream = message.stream
        if stream in self._lost:
            start = self._lost[stream].start
        elif isinstance(message, Table):
            start = max(self._positions.get(stream, 0), 0)
        else:
            start = message.start
        self._lost[stream] = Gap(stream, start, reached(message), message.fs, "overflow")
        self.vertex.context.counters["overflowed"] += 1
