"""The sink that sends to another process."""

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Sink, Writer
from ecgflow.core.node import Port
from ecgflow.transport.broadcast import Publisher
from ecgflow.transport.outbox import Outbox
from ecgflow.transport.settings import SPOOL_MB, SocketSettings, SpoolSize


class WriteZmq(Sink, SocketSettings):
    """Send a signal or a table, with its gaps and anchors, to a `read_zmq` node.

    Nothing is lost or repeated when the connection breaks, and the two may start in any order.
    While the receiver is away a recording waits, and a live source is spooled to disk.
    """

    inputs = {"messages": Port()}
    sees_invalid_leads = True

    spool_mb: SpoolSize = SPOOL_MB
    """The most MiB to keep for the receiver. Past that, a live source's samples become a gap."""

    def open(self, context: Context) -> Writer:
        if self.lossy:
            return Publisher(context, self.endpoint(listens=True))
        limit = int(self.spool_mb * 2**20)
        return Outbox(context, self.endpoint(listens=False), self.channel, limit)
