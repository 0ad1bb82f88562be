"""The sending end of a lossless link: messages in, spooled, and sent as the receiver allows."""

import threading
import time
import uuid
from collections.abc import Iterable
from dataclasses import astuple
from typing import Any

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Writer
from ecgflow.core.messages import Anchor, End, Gap, Message, Table, reached
from ecgflow.core.outputs import file_name
from ecgflow.transport import wire
from ecgflow.transport.exchange import Exchange
from ecgflow.transport.frames import Call, Frame
from ecgflow.transport.progress import first_sample
from ecgflow.transport.protocol import SILENCE, Sender
from ecgflow.transport.shared_socket import LinkEnd, Problems
from ecgflow.transport.sockets import Endpoint
from ecgflow.transport.spool import Spool

READ_AHEAD = 4 * 2**20
"""Bytes that a recording may be ahead of its link."""

_FAREWELL = 2.0
"""Seconds spent on telling the receiver that its last word has arrived."""


class Outbox(Writer, LinkEnd):
    """A writer that never waits. The engine holds back the sources that can wait while it is full.

    With checkpoints, a message goes out at once and may be repeated after a restart, which the
    receiver undoes by position. The start and the end of a stream cannot be undone, so they wait
    for the next checkpoint.
    """

    def __init__(
        self, context: Context, endpoint: Endpoint, channel: str, limit: int, notes: bool = False
    ) -> None:
        exchange = Exchange.of(context.run)
        saved = context.resume or {}
        self.endpoint = endpoint
        self.context = context
        self.problems = Problems(context)
        self.live = False
        """Whether a source that cannot wait feeds it. What does not fit then becomes a gap."""
        self._keeps = exchange.folder is not None
        folder = exchange.folder and exchange.folder / file_name(context.name)
        self.spool = Spool(limit, folder, saved.get("spool"))
        session, origin = saved.get("session"), saved.get("origin", exchange.origin)
        self.sender = Sender(self.spool, session or uuid.uuid4().hex, origin)
        self.sender.durable = max(self.sender.durable, saved.get("durable", 0))
        self._streams: dict[str, list[int]] = saved.get("streams", {})
        """For each open stream, how far it is spooled and how many rows it has had."""
        self._lost = {gap[0]: Gap(*gap) for gap in saved.get("lost", ())}
        self._anchors = {anchor[0]: Anchor(*anchor) for anchor in saved.get("anchors", ())}
        self._notes = 0 if notes else None
        self._said_bye: bool = saved.get("bye", False)
        self._finishing = self._delivery_saved = False
        self._leave_by = float("inf")
        self._route: bytes | None = None if endpoint.listens else b""
        self._caller = ""
        self._lock = threading.Lock()
        self._shared_socket = exchange.attach(channel, self)

    @property
    def full(self) -> bool:
        """Whether the spool is at its bound."""
        return self.spool.size >= self.spool.limit

    @property
    def far_ahead(self) -> bool:
        """Whether a recording should wait for the link."""
        if self.spool.size < min(READ_AHEAD, self.spool.limit):
            return False
        return self.full or self.backlog(self.sender.sent) >= READ_AHEAD

    def backlog(self, position: int | None = None) -> int:
        """Bytes after `position`; by default, those that the receiver has not confirmed."""
        with self._lock:
            return self.spool.backlog(self.sender.durable if position is None else position)

    @property
    def wants_checkpoint(self) -> bool:
        """Whether the link can go no further until there has been one."""
        ready_to_leave = self._finishing and self.sender.delivered and not self.sender.leaving
        return self.sender.hold is not None or ready_to_leave

    @property
    def done(self) -> bool:
        """Whether the link has been finished, and all is delivered."""
        return self.sender.left or time.monotonic() > self._leave_by

    def write(self, port: str, message: Message) -> None:
        with self._lock:
            self._pass_notes()
            stream = message.stream
            if stream not in self._streams:
                self._append(wire.Open(stream), held=True)
                self._streams[stream] = [first_sample(message), 0]
            if self.live and self.full and not isinstance(message, End):
                self._lose(message)
                return
            self._spool_pending_gap(stream)
            for piece in wire.pieces(message):
                self._spool(piece)
        self._shared_socket.wake()

    def _spool(self, message: Message) -> None:
        progress = self._streams[message.stream]
        self._append(message, progress[1], held=isinstance(message, End))
        if isinstance(message, End):
            del self._streams[message.stream]
        elif not isinstance(message, Anchor):
            progress[0] = max(progress[0], reached(message))
            progress[1] += len(message) if isinstance(message, Table) else 0

    def _append(self, record: wire.Record, row: int = 0, held: bool = False) -> None:
        body = wire.encode(record, row)
        if held and self._keeps and self.sender.hold is None:
            self.sender.hold = self.spool.tail
        self.spool.append(body)
        self._said_bye = isinstance(record, wire.Bye)

    def _pass_notes(self) -> None:
        notes = self.context.run.notes
        while self._notes is not None and self._notes < len(notes):
            self._append(wire.Note(notes[self._notes]))
            self._notes += 1

    def _lose(self, message: Message) -> None:
        stream = message.stream
        if isinstance(message, Anchor):
            self._anchors[stream] = message
            return
        start = self._streams[stream][0]
        stop = max(reached(message), self._lost[stream].stop if stream in self._lost else start)
        if isinstance(message, Table) and len(message):
            stop = max(stop, int(message["sample"][-1]))
        self._lost[stream] = Gap(stream, start, stop, message.fs, "spool full")
        self.problems.count("overflowed", "the spool is full; what does not fit becomes a gap")

    def _spool_pending_gap(self, stream: str) -> None:
        """Spool the gap for what was lost, and the last anchor in it."""
        for marks in (self._lost, self._anchors):
            if stream in marks:
                self._spool(marks.pop(stream))

    def finish(self, error: str | None = None) -> None:
        """Say that nothing more will come."""
        with self._lock:
            if not self._finishing and not self._said_bye:
                self._pass_notes()
                self._append(wire.Bye(error), held=True)
            self._finishing = True
        self._shared_socket.wake()

    def save(self) -> Any:
        with self._lock:
            self._delivery_saved = self._finishing and self.sender.delivered
            return {
                "session": self.sender.session,
                "origin": self.sender.origin,
                "durable": self.sender.durable,
                "spool": self.spool.save(),
                "streams": self._streams,
                "lost": [astuple(gap) for gap in self._lost.values()],
                "anchors": [astuple(anchor) for anchor in self._anchors.values()],
                "bye": self._said_bye,
            }

    def commit(self) -> None:
        """What `save` last returned is on disk, or the run keeps no checkpoints."""
        with self._lock:
            held, self.sender.hold = self.sender.hold, None
            delivered = self._delivery_saved if self._keeps else self.sender.delivered
            leaves = self._finishing and delivered and not self.sender.leaving
            if leaves:
                self.sender.leaving, self._leave_by = True, time.monotonic() + _FAREWELL
                self.sender.greet()
        if leaves or held is not None:
            self._shared_socket.wake()

    def close(self) -> None:
        self.spool.close()

    def receive(self, frame: Frame, route: bytes, now: float) -> Frame | None:
        with self._lock:
            if isinstance(frame, Call):
                known = frame.session == self._caller
                if route != self._route and (known or now - self.sender.heard > SILENCE / 3):
                    self._route, self._caller = route, frame.session
                    self.sender.greet()
            elif route == self._route:
                self.sender.receive(frame, now)
        return None

    def connected(self) -> None:
        self.sender.greet()

    def poll(self, now: float) -> Iterable[tuple[Any, Frame]]:
        sender = self.sender
        with self._lock:
            frames = [] if self._route is None else sender.poll(now)
        if sender.refusal is not None:
            self.problems.warn(f"the receiver refuses: {sender.refusal}")
            state = "refused"
        elif sender.leaving:
            state = "finished"
        elif now - sender.heard < SILENCE:
            state = "connected"
        else:
            state = "reconnecting" if sender.heard > -float("inf") else "waiting"
        self.context.status(self.context.name, state)
        return [(self._route, frame) for frame in frames]
