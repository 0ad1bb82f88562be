"""The sink for programs that read JSON Lines from a socket."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Sink, Writer
from ecgflow.core.messages import Message
from ecgflow.core.node import Port
from ecgflow.formats.writing.rows import Rows, json_lines
from ecgflow.transport import tcp
from ecgflow.transport.addresses import is_loopback


class WriteTcp(Sink):
    """Send a table or a signal over TCP, as the lines that `write_jsonl` writes.

    The graph never waits for a peer. One that falls 8 MiB behind misses rows, and then gets a line
    `{"dropped": N}`. There is no acknowledgement, so rows in flight when a connection breaks are
    lost; use `write_zmq` where that matters.
    """

    inputs = {"rows": Port()}
    sees_invalid_leads = True

    port: int = Field(ge=0, le=65535)
    """The TCP port. When listening, 0 picks a free one."""
    address: str = "127.0.0.1"
    """The host name or IP address to listen on, or to connect to."""
    mode: Literal["listen", "connect"] = "listen"
    """`listen` serves up to 64 clients from the moment each joins. `connect` calls one server, and
    holds rows back while it is away."""
    allow_unencrypted: bool = False
    """Required for any address but loopback, since anyone on the way can read the rows."""

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if not is_loopback(self.address) and not self.allow_unencrypted:
            raise ValueError(
                f"{self.address} is not a loopback address, and write_tcp has no encryption; "
                "use write_zmq with keys, or say allow_unencrypted: true"
            )
        if self.mode == "connect" and not self.port:
            raise ValueError("to connect, give the server's port")
        return self

    def open(self, context: Context) -> Writer:
        return _TcpWriter(self, context)


class _TcpWriter(Writer):
    def __init__(self, node: WriteTcp, context: Context) -> None:
        self.rows = Rows()
        self.context = context
        kind = tcp.Listener if node.mode == "listen" else tcp.Connector
        self.link = kind(node.address, node.port, context.counters)
        if isinstance(self.link, tcp.Listener):
            context.note(f"{context.name}: listening on {node.address} port {self.link.port}")

    def write(self, port: str, message: Message) -> None:
        for columns in self.rows.of(message):
            if len(columns["sample"]):
                self.link.send(json_lines(message.stream, columns))

    def close(self) -> None:
        self.link.close()
        if dropped := self.context.counters["dropped_rows"]:
            self.context.note(f"{self.context.name}: {dropped:,} rows did not reach a peer")
