"""The lossy mode: plain PUB/SUB, for viewers and for programs in other languages."""

import threading
import time
from collections.abc import Iterator

import zmq

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Writer
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Anchor, End, Gap, Message, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.transport import sockets, wire
from ecgflow.transport.inbox import MAX_STREAMS
from ecgflow.transport.progress import StreamProgress, first_sample
from ecgflow.transport.protocol import SILENCE
from ecgflow.transport.shared_socket import Problems
from ecgflow.transport.sockets import Endpoint, Gate
from ecgflow.transport.wire import WireError

QUEUE = 1000
"""Messages held for one subscriber; it misses what does not fit."""

_POLL_MS = 100
_LAST_WORDS_MS = 1000


class Publisher(Writer):
    """Listens, and sends each message to whoever is subscribed at the time."""

    def __init__(self, context: Context, endpoint: Endpoint) -> None:
        self._context: sockets.Context = zmq.Context()
        self._counts: dict[str, int] = {}
        self._closing = threading.Event()
        self._porter: threading.Thread | None = None
        try:
            if endpoint.secret is not None:
                problems = Problems(context)
                gate = Gate(self._context, lambda why: problems.count("refused_connections", why))
                gate.allowed |= endpoint.peers
                self._porter = threading.Thread(target=self._keep, args=(gate,), daemon=True)
            self._socket = sockets.make(self._context, zmq.PUB, endpoint, QUEUE)
            sockets.start(self._socket, endpoint)
        except InputError:
            self._context.destroy(0)
            raise
        if self._porter is not None:
            self._porter.start()

    def _keep(self, gate: Gate) -> None:
        while not self._closing.is_set():
            if gate.socket.poll(_POLL_MS):
                gate.answer()

    def write(self, port: str, message: Message) -> None:
        stream = message.stream
        for piece in wire.pieces(message):
            count = self._counts.get(stream, 0)
            body = wire.encode(piece, version=wire.VERSION, count=count)
            self._socket.send_multipart([stream.encode(errors="replace"), body], zmq.DONTWAIT)
            self._counts[stream] = count + 1
        if isinstance(message, End):
            del self._counts[stream]

    def flush(self) -> None:
        self._socket.get(zmq.EVENTS)  # lets libzmq take in new subscribers while all is quiet

    def close(self) -> None:
        self._closing.set()
        if self._porter is not None:
            self._porter.join()
        self._socket.close(_LAST_WORDS_MS)
        self._context.destroy(0)


class Subscriber:
    """Dials a publisher. What it misses becomes a gap."""

    def __init__(self, context: Context, endpoint: Endpoint, kind: Kind) -> None:
        self._context = context
        self._endpoint = endpoint
        self._wrong_kind = Table if kind is Signal else Signal
        self._problems = Problems(context)
        self._streams: dict[str, tuple[int, StreamProgress]] = {}
        """The count due next, and how far the stream has come."""

    def messages(self) -> Iterator[Message]:
        """All that arrives, until the run is stopped."""
        zmq_context: sockets.Context = zmq.Context()
        try:
            socket = sockets.make(zmq_context, zmq.SUB, self._endpoint, QUEUE)
            socket.subscribe(b"")
            sockets.start(socket, self._endpoint)
            heard = -SILENCE
            while not self._context.stopping.is_set():
                if socket.poll(_POLL_MS):
                    heard = time.monotonic()
                    try:
                        yield from self._admit(socket.recv_multipart())
                    except WireError as error:
                        self._problems.count("refused_messages", f"refused a message: {error}")
                quiet = time.monotonic() - heard > SILENCE
                self._context.status(self._context.name, "waiting" if quiet else "connected")
        finally:
            zmq_context.destroy(0)

    def _admit(self, parts: list[bytes]) -> list[Message]:
        message, fields = wire.decode(parts[-1])
        if len(parts) != 2 or fields.get("version") != wire.VERSION:
            raise WireError(f"it is not a topic and a message of wire version {wire.VERSION}")
        if isinstance(message, wire.Word | self._wrong_kind):
            raise WireError("it is not of the kind that this node gives")
        name, count = message.stream, wire.whole(fields.get("count"))
        if name not in self._streams and len(self._streams) >= MAX_STREAMS:
            raise WireError(f"it is beyond the limit of {MAX_STREAMS:,} streams")
        out: list[Message] = []
        due, progress = self._streams.pop(name, (0, StreamProgress(message.fs)))
        if count < due:  # the publisher began afresh
            out.append(End(name, progress.position, progress.fs))
            due, progress = 0, StreamProgress(message.fs)
        if isinstance(message, Anchor):
            due += count == due  # after a loss, the next block tells how long the gap is
        else:
            if count > due:
                self._context.counters["missed_messages"] += count - due
                stop = max(first_sample(message), progress.position)
                out.append(Gap(name, progress.position, stop, progress.fs, "missing"))
            due = count + 1
        progress.advance(message)
        if not isinstance(message, End):
            self._streams[name] = (due, progress)
        return [*out, message]
