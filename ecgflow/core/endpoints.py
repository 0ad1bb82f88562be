"""The bases of the nodes that do input and output."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from ecgflow.core.context import Context
from ecgflow.core.messages import Message, Signal, Table, reached
from ecgflow.core.node import Kind, Node


class Source(Node):
    """A node that brings streams in.

    Examples
    --------
    >>> class Silence(ecgflow.Source):
    ...     seconds: int = 2  # a setting
    ...
    ...     def read(self, context):
    ...         for second in range(self.seconds):
    ...             yield ecgflow.Signal("bench", 100 * second, np.zeros((100, 1)), 100.0)
    >>> pipeline = ecgflow.load({"nodes": {"ecg": {"type": Silence}}})
    >>> pipeline.subscribe("ecg", lambda block: print(block.start, block.stop))
    >>> pipeline.run()
    0 100
    100 200
    """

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

        Parameters
        ----------
        context
            The node's handle on the run.

        Returns
        -------
        iterator
            Blocks, and any `Gap`, `Anchor` and `End` marks, of any number of streams.
        """
        raise NotImplementedError(f"{type(self).__name__} has no read method")


class Writer:
    """A sink at work, for all streams. Its methods are never called at the same time.

    `Sink.open` returns one. Only `write` is required.

    Examples
    --------
    >>> class Counter(ecgflow.Writer):
    ...     samples = 0
    ...
    ...     def write(self, port, message):
    ...         if isinstance(message, ecgflow.Signal):
    ...             self.samples += len(message)
    ...
    ...     def close(self):
    ...         print(self.samples, "samples")
    >>> writer = Counter()
    >>> writer.write("signal", ecgflow.Signal("bed-4", 0, np.zeros((25, 1)), 250.0))
    >>> writer.close()
    25 samples
    """

    def write(self, port: str, message: Message) -> None:
        """Take one message.

        Parameters
        ----------
        port
            The port that it came to.
        message
            A block, which may be an empty table, or a `Gap`, `Anchor` or `End`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no write method")

    def flush(self) -> None:
        """Hand on what is buffered. This is called several times a second."""

    def save(self) -> Any:
        """Make all that was written durable. This is called at each checkpoint.

        Returns
        -------
        object
            Numbers, strings, bytes, lists and dicts, which the next run gets as `Context.resume`.
        """
        return None

    def close(self) -> None:
        """Finish. This is always called, after a failure too, when streams may not have ended."""


class Sink(Node):
    """A node that sends results out.

    Examples
    --------
    >>> class EndPrinter(ecgflow.Writer):
    ...     def write(self, port, message):
    ...         if isinstance(message, ecgflow.End):
    ...             print(message.stream, "ended at sample", message.stop)
    >>> class PrintEnds(ecgflow.Sink):
    ...     inputs = {"signal": ecgflow.Port(ecgflow.Signal)}
    ...
    ...     def open(self, context):
    ...         return EndPrinter()
    >>> nodes = {
    ...     "ecg": {"type": "simulate", "duration": "5s"},
    ...     "ends": {"type": PrintEnds, "input": "ecg"},
    ... }
    >>> ecgflow.load({"nodes": nodes}).run()
    simulated ended at sample 1800
    """

    def open(self, context: Context) -> Writer:
        """Open the files or sockets.

        Parameters
        ----------
        context
            The node's handle on the run.

        Returns
        -------
        Writer
            What takes the messages of all streams.
        """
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
