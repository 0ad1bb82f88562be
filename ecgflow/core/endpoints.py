"""The bases of the nodes that do input and output."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from ecgflow.core.context import Context
from ecgflow.core.messages import Message, Signal, Table, reached
from ecgflow.core.node import Kind, Node


class Source(Node):
    """A node that brings streams in."""

    output: ClassVar[Kind | None] = Signal
    live: ClassVar[bool] = False
    """Whether the source cannot wait for a slow graph. What overflows then becomes a gap."""
    lockstep: ClassVar[bool] = True
    """Whether the graph may wait for this source, to keep it level in time with other recordings.

    That makes a run with several files repeatable. It never applies to a live source.
    """

    def read(self, context: Context) -> Iterator[Message]:
        """Check what can be checked at once, and return a generator of messages.

        This is called before any sink is opened. The generator is then run, and closed, in a thread
        of its own, and should return soon after ``context.stopping`` is set. Samples are float64,
        samples x leads, and must not be changed once sent. The engine turns NaN and any jump in the
        sample index into gaps, and ends each stream that the source does not end itself.
        """
        raise NotImplementedError(f"{type(self).__name__} has no read method")


class Writer:
    """A sink at work, for all streams. Its methods are never called at the same time."""

    def write(self, port: str, message: Message) -> None:
        """Take one message, marks and empty tables included."""
        raise NotImplementedError(f"{type(self).__name__} has no write method")

    def flush(self) -> None:
        """Hand on what is buffered. This is called several times a second."""

    def save(self) -> Any:
        """Make all that was written durable, and return what `Context.resume` needs to go on."""
        return None

    def close(self) -> None:
        """Finish. This is always called, after a failure too, when streams may not have ended."""


class Sink(Node):
    """A node that sends results out."""

    def open(self, context: Context) -> Writer:
        """Open the files or sockets."""
        raise NotImplementedError(f"{type(self).__name__} has no open method")


def paced(messages: Iterable[Message], speed: float | None, context: Context) -> Iterator[Message]:
    """Hold each block back until it is due, at `speed` times real time. None is flat out."""
    began, origin = time.monotonic(), None
    for message in messages:
        if speed is not None and isinstance(message, Signal | Table):
            if context.resume and reached(message) / message.fs <= context.resume:
                began, origin = time.monotonic(), reached(message)  # the run before had this
            elif origin is None:
                origin = message.start if isinstance(message, Signal) else 0
            due = began + (reached(message) - origin) / message.fs / speed
            if context.stopping.wait(max(due - time.monotonic(), 0)):
                return
        yield message
