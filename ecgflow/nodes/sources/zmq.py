"""The source that receives from other processes."""

from collections.abc import Iterator
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Source
from ecgflow.core.messages import Message, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.transport.broadcast import Subscriber
from ecgflow.transport.inbox import Inbox
from ecgflow.transport.settings import SocketSettings


class Remote(Source):
    """A source whose streams were made by another process. One that fails stops no other."""

    live: ClassVar[bool] = True

    def inbox(self, context: Context) -> Inbox | None:
        """The receiving end, if the link is lossless. The engine then never calls `read`."""
        raise NotImplementedError

    def column_names(self, incoming: tuple[str, ...] | None) -> None:
        return None


class ReadZmq(Remote, SocketSettings):
    """Receive from any number of `write_zmq` nodes, each stream under its own name.

    If two senders use one name at the same time, the later stream becomes `NAME-2`. A bad message
    is refused and counted, and a stream that makes a node fail starts afresh while the rest go on.
    """

    gives: Literal["signal", "table"] = "signal"
    """What the senders send."""
    senders: int | None = Field(default=None, ge=1)
    """Finish once this many senders have. By default it runs until stopped."""

    @model_validator(mode="after")
    def _check_senders(self) -> Self:
        if self.lossy and self.senders is not None:
            raise ValueError("a lossy reader cannot know when a sender is done; leave senders out")
        return self

    def output_kind(self) -> Kind:
        return Signal if self.gives == "signal" else Table

    def inbox(self, context: Context) -> Inbox | None:
        if self.lossy:
            return None
        endpoint = self.endpoint(listens=True)
        return Inbox(context, endpoint, self.channel, self.output_kind(), self.senders)

    def read(self, context: Context) -> Iterator[Message]:
        return Subscriber(context, self.endpoint(listens=False), self.output_kind()).messages()
