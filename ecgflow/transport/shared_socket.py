"""One socket and its thread, carrying the frames of one or more links."""

import contextlib
import socket as plain
import threading
import time
from collections.abc import Iterable
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from ecgflow.core.context import Context, log
from ecgflow.transport import frames, sockets
from ecgflow.transport.frames import MAX_FRAME, Data, Frame, Hello, Refusal
from ecgflow.transport.protocol import SILENCE
from ecgflow.transport.sockets import Endpoint, Gate
from ecgflow.transport.wire import WireError

QUEUE = 256
"""Frames that libzmq holds for one connection, each way."""

_BURST = 256
_TICK_MS = 50
_REST = 0.008
_RESTS = 2
_MAX_WARNINGS = 20
_LAST_WORDS_MS = 300
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Problems:
    """Counts what a node refuses, and warns of each cause once."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._said: set[str] = set()

    def count(self, counter: str, cause: str) -> None:
        """Add one to a counter of the node's."""
        self.context.counters[counter] += 1
        self.warn(cause)

    def warn(self, cause: str) -> None:
        """Log `cause`, unless it, or too much else, has been said."""
        if cause not in self._said and len(self._said) < _MAX_WARNINGS:
            self._said.add(cause)
            shown = "".join(c if c.isprintable() else "?" for c in cause)
            log.warning("%s: %s", self.context.name, shown)


class LinkEnd:
    """What a socket carries frames for. Its methods are called in the socket's thread."""

    endpoint: Endpoint
    problems: Problems
    error: Exception | None = None
    """What stopped the socket's thread."""

    def receive(self, frame: Frame, route: bytes, now: float) -> Frame | None:
        """Take a frame, and return any direct reply."""
        raise NotImplementedError

    def poll(self, now: float) -> Iterable[tuple[Any, Frame]]:
        """The frames to send now, each with its route."""
        raise NotImplementedError

    def busy(self) -> bool:
        """Whether it has work in hand from the frames so far."""
        return False

    def connected(self) -> None:
        """The line has dialled and got through: speak up at the next poll."""
        raise NotImplementedError


class SharedSocket:
    """A ROUTER that listens, or a DEALER that dials. A frame that cannot go at once is dropped."""

    def __init__(self, channel: str, first: LinkEnd) -> None:
        self.endpoint = first.endpoint
        self.ends = {channel: first}
        self._complaints = first.problems
        self._context: sockets.Context = zmq.Context()
        self._poller = zmq.Poller()
        self._gate = None
        self._patience = SILENCE
        try:
            if self.endpoint.listens and self.endpoint.secret:
                self._gate = Gate(self._context, self._refuse_connection)
                self._gate.allowed |= self.endpoint.peers
                self._poller.register(self._gate.socket, zmq.POLLIN)
            self._open()
        except BaseException:
            self._context.destroy(0)
            raise
        self._bell, self._ear = plain.socketpair()
        self._poller.register(self._ear.fileno(), zmq.POLLIN)
        self._rung = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="ecgflow-link", daemon=True)

    def attach(self, channel: str, end: LinkEnd) -> None:
        """Carry one more link. Call this before `start`."""
        self.ends[channel] = end
        if self._gate is not None:
            self._gate.allowed |= end.endpoint.peers

    def start(self) -> None:
        """Begin to send and receive."""
        self._thread.start()

    def wake(self) -> None:
        """Have the ends polled now."""
        if not self._rung.is_set():
            self._rung.set()
            with contextlib.suppress(OSError):
                self._bell.send(b"!")

    def close(self) -> None:
        """Send what is due, and close the socket."""
        self._closing = True
        if self._thread.is_alive():
            self._bell.send(b"!")
            self._thread.join()
        self._socket.close(_LAST_WORDS_MS if time.monotonic() - self._heard < SILENCE else 0)
        self._context.destroy(0)
        self._bell.close()
        self._ear.close()

    def _open(self) -> None:
        kind = zmq.ROUTER if self.endpoint.listens else zmq.DEALER
        self._socket = sockets.make(self._context, kind, self.endpoint, QUEUE)
        events = _HANDSHAKE_FAILED | zmq.EVENT_DISCONNECTED
        if not self.endpoint.listens:
            events |= zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._socket.immediate = True  # nothing piles up while there is no connection
        self._watch = self._socket.get_monitor_socket(events)
        sockets.start(self._socket, self.endpoint)
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._watch, zmq.POLLIN)
        self._heard = time.monotonic()

    def _redial(self) -> None:
        """A dead connection can look open for minutes, and libzmq gives up after a refusal."""
        self._socket.disable_monitor()
        for socket in (self._watch, self._socket):
            self._poller.unregister(socket)
            socket.close(0)
        self._open()
        self._patience = min(2 * self._patience, 4 * SILENCE)  # the network may just be slow

    def _run(self) -> None:
        try:
            while not self._closing:
                working = any(end.busy() for end in self.ends.values())
                sent = self._send_due()
                if working:
                    self._stand_back()
                elif sent:
                    time.sleep(_REST / 8)  # likewise, the next records go as a batch
                ready = dict(self._poller.poll(_TICK_MS))
                if self._ear.fileno() in ready:
                    self._ear.recv(64)
                    self._rung.clear()
                if self._gate is not None and self._gate.socket in ready:
                    self._gate.answer()
                if self._watch in ready:
                    self._note_event(recv_monitor_message(self._watch))
                if self._socket in ready:
                    self._receive_some()
                elif not self.endpoint.listens and time.monotonic() - self._heard > self._patience:
                    self._redial()
            self._send_due()
        except Exception as error:
            for end in self.ends.values():
                end.error = error

    def _stand_back(self) -> None:
        """Let the graph work while frames gather: taking turns for each costs more than it does."""
        for _ in range(_RESTS):
            if self._rung.wait(_REST) or not any(end.busy() for end in self.ends.values()):
                return

    def _send_due(self) -> bool:
        """Returns whether there was data among it."""
        now, data = time.monotonic(), False
        for channel, end in self.ends.items():
            for route, frame in end.poll(now):
                self._send(route, channel, frame)
                data |= isinstance(frame, Data)
        return data

    def _send(self, route: bytes, channel: str, frame: Frame) -> None:
        with contextlib.suppress(zmq.Again):
            if self.endpoint.listens:
                self._socket.send(route, zmq.SNDMORE | zmq.DONTWAIT)
            self._socket.send(frames.encode(channel, frame), zmq.DONTWAIT)

    def _receive_some(self) -> None:
        with contextlib.suppress(zmq.Again):
            for _ in range(_BURST):
                route = self._socket.recv(zmq.DONTWAIT) if self.endpoint.listens else b""
                part = last = self._socket.recv(zmq.DONTWAIT, copy=False)
                while last.more:
                    last = self._socket.recv(zmq.DONTWAIT, copy=False)
                self._heard, self._patience = time.monotonic(), SILENCE
                try:
                    if last is not part or len(part) > MAX_FRAME:
                        raise WireError(f"it is not one part of at most {MAX_FRAME:,} bytes")
                    self._deliver(route, part)
                except WireError as error:
                    self._complaints.count("refused_messages", f"refused a frame: {error}")
                    self._send(route, "", Refusal("", f"a frame was refused: {error}"))

    def _deliver(self, route: bytes, part: zmq.Frame) -> None:
        channel, frame = frames.decode(part.bytes)
        if isinstance(frame, Refusal) and not frame.session:
            self._complaints.warn(f"the other side says: {frame.reason}")
            return
        end = self.ends.get(channel)
        if end is None or (self._gate and str(part["User-Id"]).encode() not in end.endpoint.peers):
            cause = f"there is no channel '{channel[:80]}' for this peer"
            self._complaints.count("refused_messages", f"refused a frame: {cause}")
            if isinstance(frame, Hello):
                self._send(route, channel, Refusal(frame.session, cause))
        elif (reply := end.receive(frame, route, self._heard)) is not None:
            self._send(route, channel, reply)

    def _note_event(self, event: Any) -> None:
        if event["event"] == zmq.EVENT_DISCONNECTED:
            self._complaints.context.counters["disconnections"] += 1
        elif event["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            for end in self.ends.values():
                end.connected()
        elif not self.endpoint.listens:
            cause = (
                f"{self.endpoint.address} hung up in the handshake; if that goes on, check the keys"
            )
            self._complaints.count("refused_connections", cause)
        elif event["event"] != zmq.EVENT_HANDSHAKE_FAILED_AUTH:  # the gate counts those
            self._refuse_connection("its handshake failed; do both sides' keys match?")

    def _refuse_connection(self, cause: str) -> None:
        self._complaints.count("refused_connections", f"refused a connection: {cause}")
