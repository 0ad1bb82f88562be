"""The receiving end of a lossless link: records in, each sender's messages out once."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from ecgflow.core.context import Context
from ecgflow.core.errors import RunError
from ecgflow.core.messages import Anchor, End, Gap, Message, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.transport import wire
from ecgflow.transport.exchange import Exchange
from ecgflow.transport.frames import Call, Frame
from ecgflow.transport.progress import StreamProgress, first_sample
from ecgflow.transport.protocol import HEARTBEAT, SILENCE, Break, Peer, Receiver
from ecgflow.transport.shared_socket import LinkEnd, Problems
from ecgflow.transport.sockets import Endpoint
from ecgflow.transport.wire import WireError

MAX_STREAMS = 10_000
"""Open streams, from all senders."""
MAX_SENDER_STREAMS = 2_000
LINGER = 30.0
"""Seconds to wait for a finished sender to confirm that it has had the last acknowledgement."""


@dataclass
class _Stream:
    name: str
    """Its name on this side."""
    progress: StreamProgress
    replayed: bool = False
    holed: bool = False
    """Whether messages are missing before the next one."""


@dataclass
class _Streams:
    """The open streams of one sender."""

    open: dict[str, _Stream] = field(default_factory=dict)
    late: bool = False
    """Whether this side missed the start of the session, and so perhaps of a stream."""
    opening: str | None = None


class Inbox(LinkEnd):
    """Queues what arrives. `take`, `save` and `commit` belong to the thread that runs the graph."""

    def __init__(
        self,
        context: Context,
        endpoint: Endpoint,
        channel: str,
        kind: Kind,
        senders: int | None,
        *,
        host: str | None = None,
        live: bool = True,
    ) -> None:
        """The senders run `host`, if they are parts of this pipeline. `live`: they read sensors."""
        exchange = Exchange.of(context.run)
        self.endpoint = endpoint
        self.context = context
        self.problems = Problems(context)
        self.live = live
        self.arrived: Callable[[], None] = lambda: None
        """Called when there is something new to take."""
        self._part = host is not None
        self.receiver = Receiver(wire.KINDS[kind], single=self._part and senders == 1)
        self._wrong_kind = Table if kind is Signal else Signal
        self._senders = senders
        self._origin = exchange.origin
        self._names = exchange.names[endpoint.address if host is None else host]
        self._streams: dict[Peer, _Streams] = {}
        self._count = self._finished = 0
        self._called = self._reported = -math.inf
        self._lock = threading.Lock()
        if context.resume is not None:
            self._restore(context.resume)
        self._shared_socket = exchange.attach(channel, self)

    @property
    def complete(self) -> bool:
        """Whether all the senders that were expected have finished."""
        return self._senders is not None and self._finished >= self._senders

    @property
    def wants_checkpoint(self) -> bool:
        """Whether a sender waits for one before it can leave."""
        return any(peer.finished and peer.durable < peer.taken for peer in self._streams)

    @property
    def done(self) -> bool:
        """Whether no sender is owed an acknowledgement."""
        now = time.monotonic()
        return all(p.left or not p.finished or now - p.heard > LINGER for p in self._streams)

    def take(self) -> tuple[list[Message], float]:
        """The messages that the next record comes to, and when it arrived."""
        with self._lock:
            peer, _, item, arrived = self.receiver.take()
        if self.receiver.owed:
            self._shared_socket.wake()
        streams = self._streams.get(peer) or self._streams.setdefault(peer, _Streams())
        if isinstance(item, Break):
            return self._broken(peer, streams, item), arrived
        try:
            record, fields = wire.decode(item)
            if isinstance(record, wire.Word):
                return self._told(peer, streams, record), arrived
            return self._admit(peer, streams, record, fields.get("row", 0)), arrived
        except WireError as error:
            self.problems.count("refused_messages", f"refused a message: {error}")
            if self._wrong_kind is Signal:  # a hole in a signal shows by itself
                self._broken(peer, streams, None)
            return [], arrived

    def _told(self, peer: Peer, streams: _Streams, record: wire.Word) -> list[Message]:
        if isinstance(record, wire.Note):
            if self._part:
                self.context.note(record.text)
            return []
        self._finished += isinstance(record, wire.Bye) - peer.finished
        peer.finished = isinstance(record, wire.Bye)
        if isinstance(record, wire.Open):
            streams.opening = record.stream
            return []
        if record.error is not None:
            self.problems.count("failed_senders", f"a sender failed: {record.error}")
            if self.receiver.single:
                self.error = RunError(f"the sending part failed: {record.error}")
        return self._end_all(peer, streams)

    def _admit(self, peer: Peer, streams: _Streams, message: Message, row: int) -> list[Message]:
        if isinstance(message, self._wrong_kind):
            raise WireError(f"it is not a {self.receiver.takes}")
        sent_as = message.stream
        stream = streams.open.get(sent_as) or self._open(peer, streams, message)
        progress = stream.progress
        if message.fs != progress.fs:
            raise WireError(f"its rate is not its stream's {progress.fs:g} Hz")
        if stream.name != sent_as:
            message = replace(message, stream=stream.name)
        if stream.replayed:
            new = progress.trim(message, row)
            if new is None:
                self.context.counters["repeats_dropped"] += 1
                return []
            if isinstance(new, Table) and isinstance(message, Table):
                row += len(message) - len(new)
            message = new
        elif isinstance(message, Signal) and message.start < progress.position:
            raise WireError("it goes back over samples that its stream has had")
        out: list[Message] = []
        if stream.holed and not isinstance(message, Anchor):
            stream.holed = False
            if (start := first_sample(message)) > progress.position:
                out.append(Gap(stream.name, progress.position, start, message.fs, "missing"))
        progress.advance(message, row)
        if isinstance(message, End):
            self._close(peer, streams, sent_as)
        out.append(message)
        return out

    def _open(self, peer: Peer, streams: _Streams, message: Message) -> _Stream:
        if self._count >= MAX_STREAMS or len(streams.open) >= MAX_SENDER_STREAMS:
            limits = f"{MAX_SENDER_STREAMS:,} streams a sender and {MAX_STREAMS:,} in all"
            raise WireError(f"it is beyond the limits of {limits}")
        name = self._names.claim(self._owner(peer), message.stream)
        if name != message.stream:
            self.problems.warn(f"two senders have a stream '{message.stream}'; one is '{name}'")
        holed = streams.late and streams.opening != message.stream
        stream = streams.open[message.stream] = _Stream(
            name, StreamProgress(message.fs), holed=holed
        )
        self._count += 1
        self.context.run.statuses[name] = "connected"
        return stream

    def _owner(self, peer: Peer) -> str:
        """Streams of one name and one owner are the same stream, whichever link they come by."""
        return "" if self.receiver.single else peer.origin

    def _close(self, peer: Peer, streams: _Streams, sent_as: str) -> End:
        stream = streams.open.pop(sent_as)
        self._names.release(self._owner(peer), sent_as, stream.name)
        self._count -= 1
        self.context.run.statuses.pop(stream.name, None)
        return End(stream.name, stream.progress.position, stream.progress.fs)

    def _end_all(self, peer: Peer, streams: _Streams) -> list[Message]:
        return [self._close(peer, streams, sent_as) for sent_as in list(streams.open)]

    def _broken(self, peer: Peer, streams: _Streams, how: Break | None) -> list[Message]:
        if how is Break.GONE:
            del self._streams[peer]
            if streams.open:
                self.problems.warn("a sender is gone or began afresh; its streams are ended")
            return self._end_all(peer, streams)
        if how is Break.LOSS:
            streams.late = True
            self.problems.warn("a sender's first messages went to an earlier run; a gap says so")
        for stream in streams.open.values():
            stream.replayed |= how is Break.REPLAY
            stream.holed |= how is not Break.REPLAY
        return []

    def save(self) -> Any:
        """How far each sender's records have been taken, as plain data."""
        peers = [
            {
                "peer": [peer.session, peer.origin, peer.taken, peer.finished, peer.left],
                "late": [streams.late, streams.opening],
                "streams": {
                    sent_as: [s.name, s.progress.save(), s.replayed, s.holed]
                    for sent_as, s in streams.open.items()
                },
            }
            for peer, streams in self._streams.items()
        ]
        return {"peers": peers, "finished": self._finished}

    def _restore(self, saved: Any) -> None:
        self._finished = saved["finished"]
        for entry in saved["peers"]:
            session, origin, taken, finished, left = entry["peer"]
            if self.live and left:  # it may come back with more
                self._finished, finished = self._finished - finished, False
            peer = Peer(session, origin, time.monotonic(), taken, taken, taken, finished, left)
            self.receiver.peers[session] = peer
            streams = self._streams[peer] = _Streams({}, *entry["late"])
            for sent_as, (name, progress, replayed, holed) in entry["streams"].items():
                self._names.claim(self._owner(peer), sent_as, name)
                streams.open[sent_as] = _Stream(
                    name, StreamProgress.load(progress), replayed, holed
                )
                self._count += 1

    def commit(self, urgent: bool = False) -> None:
        """All that was taken is in a checkpoint, or as safe as a run without any can make it."""
        with self._lock:
            self.receiver.confirm(urgent, behind=self.context.run.durable)
        if self.receiver.owed:
            self._shared_socket.wake()

    def report(self) -> None:
        """Tell the run the state of each stream's link."""
        now = time.monotonic()
        if now - self._reported < HEARTBEAT:
            return
        self._reported, anyone = now, False
        for peer, streams in self._streams.items():
            up = peer.route is not None and now - peer.heard < SILENCE
            anyone |= up and not peer.finished
            for stream in streams.open.values():
                self.context.status(stream.name, "connected" if up else "reconnecting")
        state = "finished" if self.complete else "connected" if anyone else "waiting"
        self.context.status(self.context.name, state)

    def receive(self, frame: Frame, route: bytes, now: float) -> Frame | None:
        with self._lock:
            refusal = self.receiver.receive(frame, route, now)
        if refusal is not None:
            self.problems.count("refused_messages", f"refused a sender: {refusal.reason}")
        return refusal

    def busy(self) -> bool:
        return bool(self.receiver.queue)

    def connected(self) -> None:
        self._called = -math.inf

    def poll(self, now: float) -> Iterable[tuple[Any, Frame]]:
        with self._lock:
            frames = self.receiver.poll(now)
        if self.receiver.queue:
            self.arrived()
        if not self.endpoint.listens and now - self._called >= HEARTBEAT / 2:
            self._called = now
            frames.append((b"", Call(self._origin)))
        return frames
