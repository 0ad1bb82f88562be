"""What the links of one run share: their sockets, and the names of the streams that come in."""

import uuid
from collections import Counter, defaultdict
from pathlib import Path

from ecgflow.core.context import RunContext
from ecgflow.core.errors import PipelineError
from ecgflow.transport.shared_socket import LinkEnd, SharedSocket


class Names:
    """Keeps apart the streams of different senders that go by the same name."""

    def __init__(self) -> None:
        self._given: dict[tuple[str, str], str] = {}
        self._users: Counter[str] = Counter()

    def claim(self, origin: str, stream: str, name: str | None = None) -> str:
        """The name here of a sender's stream: its own if that is free, or else ``NAME-2``."""
        name, copy = name or self._given.get((origin, stream)), 1
        while name is None:
            offer = stream if copy == 1 else f"{stream}-{copy}"
            name, copy = None if offer in self._users else offer, copy + 1
        self._given[origin, stream] = name
        self._users[name] += 1
        return name

    def release(self, origin: str, stream: str, name: str) -> None:
        """One of the links that carried the stream is done with it."""
        self._users[name] -= 1
        if not self._users[name]:
            del self._users[name]
            self._given.pop((origin, stream), None)


class Exchange:
    """The sockets of one run. Links to the same address share one."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        """Where the spools go, if the run keeps checkpoints."""
        self.origin = uuid.uuid4().hex
        self.names: defaultdict[str, Names] = defaultdict(Names)
        """For each host that sends here, or each address that a `read_zmq` listens on."""
        self._sockets: dict[tuple[str, bool], SharedSocket] = {}

    @classmethod
    def of(cls, run: RunContext) -> "Exchange":
        """The run's exchange."""
        exchange: Exchange = run.shared.setdefault("exchange", cls())
        return exchange

    def attach(self, channel: str, end: LinkEnd) -> SharedSocket:
        """The socket that will carry `end`."""
        address = end.endpoint.address
        shared = self._sockets.get((address, end.endpoint.listens))
        if shared is None:
            shared = self._sockets[address, end.endpoint.listens] = SharedSocket(channel, end)
        elif channel in shared.ends or shared.endpoint.secret != end.endpoint.secret:
            raise PipelineError(
                f"another node uses {address}; to share it, give each its own channel and "
                "both the same key"
            )
        else:
            shared.attach(channel, end)
        return shared

    def start(self) -> None:
        """Set every socket going."""
        for shared in self._sockets.values():
            shared.start()

    def close(self) -> None:
        """Close every socket."""
        while self._sockets:
            self._sockets.popitem()[1].close()
