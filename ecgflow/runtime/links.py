"""The engine's side of lossless links: back-pressure, acknowledgements and the orderly end."""

import errno
import threading
import time
from collections.abc import Callable

from ecgflow.config.wiring import is_recording, sources_of
from ecgflow.core.context import RunContext
from ecgflow.core.errors import EcgflowError, RunError
from ecgflow.core.messages import Anchor, Message, Table, reached
from ecgflow.nodes.sources.zmq import Remote
from ecgflow.runtime.graph import Graph, SourceVertex, blame
from ecgflow.runtime.source_queue import SourceQueue
from ecgflow.transport.exchange import Exchange
from ecgflow.transport.inbox import Inbox
from ecgflow.transport.outbox import Outbox
from ecgflow.transport.shared_socket import Problems

PATIENCE = 5.0
"""Seconds without progress after which a stopped run with no state folder gives up on a link."""

_POLL = 0.02
_ONE_STREAM_S_FAULT = (errno.EMFILE, errno.ENAMETOOLONG, errno.EINVAL)


class LinkQueue:
    """A link's `SourceQueue`. Records are decoded as they are taken, so a checkpoint is exact."""

    lockstep = False
    patient = True
    error = None

    def __init__(self, vertex: SourceVertex, inbox: Inbox, changed: threading.Condition) -> None:
        self.vertex = vertex
        self.inbox = inbox
        self.live = inbox.live
        self.waiting = inbox.receiver.queue
        self.seconds = 0.0
        self._changed = changed
        inbox.arrived = self._notify

    @property
    def finished(self) -> bool:
        """Whether every sender that was expected is done."""
        return self.inbox.complete

    def take(self) -> tuple[list[Message], float]:
        """What the next record comes to, and its arrival time."""
        messages, arrived = self.inbox.take()
        if messages and not isinstance(last := messages[-1], Anchor):
            self.seconds = reached(last) / last.fs
        return messages, arrived

    def _notify(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def start(self) -> None:
        """Nothing to do: the socket's thread belongs to `Links`."""

    abandon = start

    def join(self, patience: float) -> None:
        """Nothing to wait for."""


AnyQueue = SourceQueue | LinkQueue


class Links:
    """All the lossless links of one run."""

    def __init__(self, graph: Graph, run: RunContext) -> None:
        self._graph = graph
        self._run = run
        self._exchange = Exchange.of(run)
        self._inboxes: list[Inbox] = []
        self._outboxes: dict[Outbox, set[str]] = {}
        """Each with the sources that are still upstream of it."""
        self._remote: dict[SourceVertex, Problems] = {}
        self._failure: EcgflowError | None = None
        self._started = False

    def open_source(self, source: SourceVertex, changed: threading.Condition) -> AnyQueue:
        """Open a source."""
        node = source.spec.node
        if isinstance(node, Remote):
            self._remote[source] = Problems(source.context)
            source.validator.trusts_gaps = node.output_kind() is Table
            if (inbox := node.inbox(source.context)) is not None:
                self._inboxes.append(inbox)
                return LinkQueue(source, inbox, changed)
        return SourceQueue(source, changed)

    def adopt(self, name: str, writer: object) -> None:
        """Take charge of a sink's writer, if it is a link's."""
        if not isinstance(writer, Outbox):
            return
        nodes = {name: vertex.spec for name, vertex in self._graph.vertices.items()}
        sources = self._outboxes[writer] = sources_of(nodes, name)
        waiting = {inbox.context.name for inbox in self._inboxes}
        writer.live = any(not is_recording(nodes[s].node) for s in sources - waiting)
        kind = nodes[nodes[name].inputs["messages"]].node.output_kind()
        writer.sender.gives = "table" if kind is Table else "signal"

    def start(self) -> None:
        """Begin to send and receive."""
        self._exchange.start()
        self._started = True

    def allowed(self, ready: list[AnyQueue]) -> list[AnyQueue]:
        """The queues that may go now. Of the links, that is the one that has waited longest."""
        if self._outboxes:
            ready = [queue for queue in ready if not self._holds_back(queue)]
        if len(ready) > 1 and len(self._inboxes) > 1:
            links = [queue for queue in ready if isinstance(queue, LinkQueue) and queue.waiting]
            later = sorted(links, key=lambda queue: queue.waiting[0][-1])[1:]
            return [queue for queue in ready if queue not in later]
        return ready

    def _holds_back(self, queue: AnyQueue) -> bool:
        for outbox, sources in self._outboxes.items():
            if queue.vertex.spec.name in sources and (
                outbox.full if isinstance(queue, LinkQueue) else not queue.live and outbox.far_ahead
            ):
                return True
        return False

    def survives(self, source: SourceVertex, error: EcgflowError) -> bool:
        """Count and log a failure on a stream from another process, unless it concerns them all."""
        cause = error.__cause__
        if source not in self._remote or (
            isinstance(cause, OSError) and cause.errno not in _ONE_STREAM_S_FAULT
        ):
            return False
        self._remote[source].count("stream_errors", f"{error}; that stream goes on after a gap")
        if any(inbox.context is source.context and not inbox.live for inbox in self._inboxes):
            self._failure = self._failure or error  # a recording's results are now wrong
        return True

    def retire(self, source: SourceVertex) -> None:
        """A source is done: finish each link that no other is upstream of."""
        for outbox, sources in self._outboxes.items():
            sources.discard(source.spec.name)
            if not sources:
                outbox.finish()

    @property
    def wants_checkpoint(self) -> bool:
        """Whether some link waits for one."""
        return any(end.wants_checkpoint for end in self._ends())

    def positions(self) -> dict[str, object]:
        """What each receiving end needs in a checkpoint."""
        return {inbox.context.name: inbox.save() for inbox in self._inboxes}

    def commit(self) -> None:
        """What has been through the graph is now as safe as it will be."""
        for end in self._ends():
            end.commit()

    def check(self) -> None:
        """Report the links' states, and raise what has gone wrong in their threads."""
        for inbox in self._inboxes:
            inbox.report()
        for end in self._ends():
            if end.error is not None:
                error, end.error = end.error, None
                raise blame(end.context.name, None, error)

    def backlogs(self) -> dict[str, int]:
        """The bytes that each sending end holds and has not had confirmed."""
        return {outbox.context.name: outbox.backlog() for outbox in self._outboxes}

    def deliver(self, tend: Callable[[], None]) -> None:
        """After the last message: wait until every link is done, or the run is stopped."""
        for outbox in self._outboxes:
            outbox.finish()
        while not all(end.done for end in self._ends()):
            tend()
            if self._run.stopping.wait(_POLL):
                return
        if self._failure is not None:
            raise self._failure

    def deliver_briefly(self, failure: BaseException | None) -> None:
        """With no state folder to keep it in, send what is left for as long as that goes well."""
        if not self._started:
            return
        for inbox in self._inboxes:
            inbox.commit(urgent=True)
        for outbox in self._outboxes:
            outbox.finish(None if failure is None else str(failure) or type(failure).__name__)
        left, deadline = self.backlogs(), time.monotonic() + PATIENCE
        while not all(outbox.done for outbox in self._outboxes) and time.monotonic() < deadline:
            for outbox in self._outboxes:
                outbox.commit()
            time.sleep(_POLL)
            if (now := self.backlogs()) != left:
                left, deadline = now, time.monotonic() + PATIENCE
        for name, size in left.items():
            if size:
                raise RunError(
                    f"node '{name}': the receiver has not confirmed the last {size:,} bytes. "
                    "With --state they would have been kept for the next run."
                )

    def close(self) -> None:
        """Close the sockets. Nothing written from now on is sent."""
        self._exchange.close()

    def _ends(self) -> list[Inbox | Outbox]:
        return [*self._inboxes, *self._outboxes]
