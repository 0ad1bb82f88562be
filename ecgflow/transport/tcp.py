"""Lines over plain TCP, sent from threads so that the caller never waits for a peer."""

import contextlib
import select
import socket
import threading
from collections import Counter, deque

MAX_CLIENTS = 64
MAX_BACKLOG = 8 * 2**20
"""Bytes held for one peer."""

_PATIENCE = 2.0
"""Seconds without progress after which closing gives up on a peer."""
_RETRY = 0.2


class _Outbox:
    """The lines that one peer has yet to get. Lines that do not fit are counted, and it is told."""

    def __init__(self, counters: Counter[str]) -> None:
        self.chunks: deque[bytes] = deque()
        self.size = 0
        self.dropped = 0
        self.closing = False
        self.changed = threading.Condition()
        self.counters = counters

    def put(self, lines: bytes) -> None:
        with self.changed:
            if self.size and self.size + len(lines) > MAX_BACKLOG:
                self.dropped += lines.count(b"\n")
                self.counters["dropped_rows"] += lines.count(b"\n")
            else:
                self._tell_of_drops()
                self._append(lines)

    def close(self) -> None:
        with self.changed:
            self._tell_of_drops()
            self.closing = True
            self.changed.notify()

    def _tell_of_drops(self) -> None:
        if self.dropped:
            self._append(b'{"dropped": %d}\n' % self.dropped)
            self.dropped = 0

    def _append(self, chunk: bytes) -> None:
        self.chunks.append(chunk)
        self.size += len(chunk)
        self.changed.notify()

    def deliver(self, peer: socket.socket) -> None:
        """Send until all is sent after `close`. Raises OSError if the peer goes, or stalls then."""
        peer.settimeout(_PATIENCE)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self.chunks or self.closing)
                if not self.chunks:
                    return
                chunk, sent = self.chunks[0], 0
            try:
                while sent < len(chunk):
                    try:
                        sent += peer.send(memoryview(chunk)[sent:])
                    except TimeoutError:
                        if self.closing:
                            raise
            finally:
                whole = chunk.rfind(b"\n", 0, sent) + 1  # a cut line is sent again, in full
                with self.changed:
                    self.size -= whole
                    self.chunks[0] = chunk[whole:]
                    if not self.chunks[0]:
                        self.chunks.popleft()

    def count_unsent(self) -> None:
        if unsent := sum(chunk.count(b"\n") for chunk in self.chunks):
            self.counters["dropped_rows"] += unsent


class Listener:
    """Sends each line to every client that is connected at the time."""

    def __init__(self, address: str, port: int, counters: Counter[str]) -> None:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self._server = socket.create_server((address, port), family=family)
        self._server.setblocking(False)
        self.port: int = self._server.getsockname()[1]
        self._counters = counters
        self._clients: dict[threading.Thread, _Outbox] = {}

    def admit(self) -> None:
        """Take on the clients that have connected, and forget those that have gone."""
        self._clients = {thread: box for thread, box in self._clients.items() if thread.is_alive()}
        with contextlib.suppress(OSError):
            while True:
                peer, _ = self._server.accept()
                if len(self._clients) >= MAX_CLIENTS:
                    self._counters["refused_clients"] += 1
                    peer.close()
                    continue
                outbox = _Outbox(self._counters)
                thread = threading.Thread(target=self._serve, args=(peer, outbox), daemon=True)
                self._clients[thread] = outbox
                thread.start()

    def send(self, lines: bytes) -> None:
        """Queue whole lines."""
        self.admit()
        if not self._clients:
            self._counters["dropped_rows"] += lines.count(b"\n")
        for outbox in self._clients.values():
            outbox.put(lines)

    def close(self) -> None:
        """Finish sending to the clients that are reading, and hang up."""
        self._server.close()
        for outbox in self._clients.values():
            outbox.close()
        for thread in self._clients:
            thread.join()

    @staticmethod
    def _serve(peer: socket.socket, outbox: _Outbox) -> None:
        with peer, contextlib.suppress(OSError):
            outbox.deliver(peer)
            _hang_up(peer)


class Connector:
    """Sends each line to one server, holding lines back and retrying while it is away."""

    def __init__(self, address: str, port: int, counters: Counter[str]) -> None:
        self._target = (address, port)
        self._outbox = _Outbox(counters)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_sending, daemon=True)
        self._thread.start()

    def send(self, lines: bytes) -> None:
        """Queue whole lines."""
        self._outbox.put(lines)

    def close(self) -> None:
        """Make a last attempt to send what is held, and hang up."""
        self._outbox.close()
        self._closing.set()
        self._thread.join()
        self._outbox.count_unsent()

    def _keep_sending(self) -> None:
        while True:
            last_attempt = self._closing.is_set()
            with (
                contextlib.suppress(OSError),
                socket.create_connection(self._target, _PATIENCE) as peer,
            ):
                self._outbox.deliver(peer)
                _hang_up(peer)
                return
            if last_attempt:
                return
            self._closing.wait(_RETRY)


def _hang_up(peer: socket.socket) -> None:
    """Closing with input unread would reset the connection, and could lose the last lines."""
    peer.shutdown(socket.SHUT_WR)
    if select.select([peer], [], [], 0)[0]:
        peer.recv(2**20)
