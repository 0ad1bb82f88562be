"""ZeroMQ sockets with this project's limits and, where there are keys, CURVE and an allow-list."""

import errno
from collections.abc import Callable
from dataclasses import dataclass

import zmq
from zmq.utils import z85

from ecgflow.core.errors import InputError
from ecgflow.transport.frames import MAX_FRAME

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

HANG_UP_SIZE = 4 * MAX_FRAME
"""A frame announced as larger is not even read: libzmq drops the connection."""


@dataclass(frozen=True)
class Endpoint:
    """One side's view of an address."""

    address: str
    listens: bool
    secret: bytes | None = None
    peers: frozenset[bytes] = frozenset()
    """The public keys that may connect; for the side that dials, the listener's."""


class Gate:
    """Answers libzmq's question, for each new connection, whether its key is allowed (ZAP).

    It must exist before the socket listens: with nobody to ask, libzmq admits any key.
    """

    def __init__(self, context: Context, refused: Callable[[str], None]) -> None:
        self.allowed: set[bytes] = set()
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")
        self._refused = refused

    def answer(self) -> None:
        """Deal with every request that waits."""
        while self.socket.poll(0):
            version, request, _, address, _, mechanism, *proof = self.socket.recv_multipart()
            key = z85.encode(proof[0]) if mechanism == b"CURVE" else b""
            if key in self.allowed:
                self.socket.send_multipart([version, request, b"200", b"OK", key, b""])
            else:
                self.socket.send_multipart([version, request, b"400", b"Unknown key", b"", b""])
                self._refused(f"the key of {address.decode()} is not on the allow-list")


def make(context: Context, kind: int, endpoint: Endpoint, queue: int) -> Socket:
    """A socket for `endpoint`, not yet listening or dialling. It holds `queue` frames a peer."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = HANG_UP_SIZE
    socket.sndhwm = socket.rcvhwm = queue
    socket.ipv6 = "[" in endpoint.address
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 30
    if endpoint.secret is None:
        return socket
    try:
        socket.curve_secretkey = endpoint.secret
        if endpoint.listens:
            socket.curve_server, socket.zap_domain = True, b"ecgflow"
        elif len(endpoint.peers) == 1:
            socket.curve_publickey = zmq.curve_public(endpoint.secret)
            socket.curve_serverkey = next(iter(endpoint.peers))
        else:
            raise InputError(
                f"to connect to {endpoint.address}, name exactly one public key for it"
            )
    except zmq.ZMQError:
        raise InputError("a key is damaged, or this libzmq was built without CURVE") from None
    return socket


def start(socket: Socket, endpoint: Endpoint) -> None:
    """Listen or dial."""
    try:
        (socket.bind if endpoint.listens else socket.connect)(endpoint.address)
    except zmq.ZMQError as error:
        doing = "listen on" if endpoint.listens else "connect to"
        hint = ". To listen, use an IP address of this machine" * (error.errno == errno.ENODEV)
        cause = zmq.strerror(error.errno or 0)
        raise InputError(f"cannot {doing} {endpoint.address}: {cause}{hint}") from None
