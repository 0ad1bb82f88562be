"""The Python face of a pipeline."""

import asyncio
import contextlib
import inspect
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from numpy.typing import ArrayLike
from streamz import Stream

from ecgflow.config import document
from ecgflow.config.spec import Spec, build
from ecgflow.core.errors import InputError, PipelineError, suggest
from ecgflow.core.messages import End, Message, Signal, Table
from ecgflow.deploy.placement import runner_for
from ecgflow.nodes.sources.push import Push
from ecgflow.runtime import metrics
from ecgflow.runtime.graph import SourceVertex, Vertex, blame
from ecgflow.runtime.runner import Runner

_STOP_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP")]


def load(pipeline: str | Path | Mapping[str, Any], /, **params: Any) -> "Pipeline":
    """Check a pipeline and make it ready to run. Nothing is opened yet.

    Parameters
    ----------
    pipeline
        A YAML file, the name of a shipped pipeline, or the same structure as a dict.
    **params
        Values for the pipeline's ``params``.

    Returns
    -------
    Pipeline
        One run of it.

    Raises
    ------
    PipelineError
        With the file and line of the first mistake.

    Examples
    --------
    >>> nodes = {
    ...     "ecg": {"type": "simulate", "duration": "${length}"},
    ...     "beats": {"type": "detect_beats", "input": "ecg"},
    ...     "table": {"type": "write_csv", "input": "beats", "path": "beats.csv"},
    ... }
    >>> ecgflow.load({"params": {"length": "1min"}, "nodes": nodes}, length="10s").run()
    """
    return Pipeline(build(document.read(pipeline), params))


class Pipeline:
    """One run of a graph, made by `load`. Its methods may be called from any thread.

    Call `run`, or use it in a ``with`` block and `push` samples into it.

    Examples
    --------
    >>> nodes = {
    ...     "ecg": {"type": "push", "fs": 250},
    ...     "beats": {"type": "detect_beats", "input": "ecg"},
    ... }
    >>> t = np.arange(8 * 250) / 250
    >>> tables = []
    >>> with ecgflow.load({"nodes": nodes}) as pipeline:
    ...     pipeline.subscribe("beats", tables.append)
    ...     pipeline.push("ecg", np.exp(-(((t % 0.8 - 0.4) / 0.012) ** 2)))
    >>> sum(len(table) for table in tables)
    10
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._runner = Runner(spec)
        self._host: str | None = None
        self._state: str | Path | None = None

    @property
    def latency(self) -> float:
        """The declared latency of the slowest path, in seconds."""
        return self._spec.latency

    def configure(self, *, host: str | None = None, state: str | Path | None = None) -> Self:
        """Set where and how it runs, before it starts. `run` takes the same, for short.

        Parameters
        ----------
        host
            Run only this host's part. Edges to the other hosts become links.
        state
            Keep checkpoints in this folder, and go on from the one that is there. `stop` then
            pauses the streams rather than ending them.

        Returns
        -------
        Pipeline
            This pipeline.

        Examples
        --------
        >>> pipeline = ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": 250}}})
        >>> with pipeline.configure(state="state"):
        ...     pipeline.push("ecg", np.zeros(250))
        """
        if host is None and state is None:
            return self
        before = self._runner
        with before.lock:
            if before.opened:
                raise PipelineError("the pipeline has started; give host and state before that")
            self._host = self._host if host is None else host
            self._state = self._state if state is None else state
            runner = runner_for(self._spec, self._host, self._state)
            runner.calls, runner.context.stopping = before.calls, before.context.stopping
            for name, vertex in before.graph.vertices.items():
                if name in runner.graph.vertices:
                    runner.graph.vertices[name].listeners = vertex.listeners
                elif vertex.listeners:
                    raise PipelineError(f"'{name}' has a subscriber, but is not on '{self._host}'")
            self._runner = runner
        return self

    def run(self, *, host: str | None = None, state: str | Path | None = None) -> None:
        """Run until the sources are done or `stop` is called, then flush and close every sink.

        With a ``push`` source it runs until `stop`. Ctrl-C and SIGTERM stop it cleanly, and then
        take their usual effect.

        Parameters
        ----------
        host, state
            As for `configure`.

        Examples
        --------
        >>> ecgflow.load({"nodes": {"ecg": {"type": "simulate", "duration": "5s"}}}).run()
        """
        self.configure(host=host, state=state)
        with stop_on_signals(self.stop) as caught:
            self._runner.drive()
        if caught:
            signal.raise_signal(caught[0])

    async def run_async(self, *, host: str | None = None, state: str | Path | None = None) -> None:
        """`run` in a thread, where the callbacks also run. Cancelling it stops the run cleanly.

        Parameters
        ----------
        host, state
            As for `configure`.

        Examples
        --------
        >>> import asyncio
        >>> pipeline = ecgflow.load({"nodes": {"ecg": {"type": "simulate", "duration": "5s"}}})
        >>> asyncio.run(pipeline.run_async())
        """
        self.configure(host=host, state=state)
        running = asyncio.ensure_future(asyncio.to_thread(self._runner.drive))
        try:
            await asyncio.shield(running)
        except asyncio.CancelledError:
            self.stop()
            await running
            raise

    def stop(self) -> None:
        """Ask `run` to finish, which it does once the streams are ended and the sinks closed.

        Examples
        --------
        >>> pipeline = ecgflow.load({"nodes": {"ecg": {"type": "simulate", "duration": None}}})
        >>> pipeline.subscribe("ecg", lambda block: pipeline.stop())
        >>> pipeline.run()
        """
        self._runner.context.stopping.set()

    def push(
        self, node: str, samples: ArrayLike, stream: str | None = None, *, start: int | None = None
    ) -> None:
        """Send samples into a ``push`` node. The callbacks have run when this returns.

        Parameters
        ----------
        node
            The name of the ``push`` node.
        samples
            1-D, or samples x leads. They are copied. NaN marks a missing sample.
        stream
            The patient or device; by default the node's name. Each stream has its own state.
        start
            The index of the first sample, if some were lost. By default it follows the last block.

        Raises
        ------
        InputError, RunError
            The pipeline stays usable, for this stream and the others.

        Examples
        --------
        >>> with ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": 250}}}) as pipeline:
        ...     pipeline.subscribe("ecg", lambda block: print(block.start, block.stop))
        ...     pipeline.push("ecg", np.zeros(25), "bed-4")
        ...     pipeline.push("ecg", np.zeros(25), "bed-4", start=50)  # a packet was lost
        0 25
        50 75
        """
        arrived = time.monotonic()
        vertex, source = self._push_node(node)
        name = node if stream is None else str(stream)
        with self._runner.lock:
            self._runner.open()
            missed = vertex.progress.missed(name) if vertex.progress else 0
            first = vertex.validator.position(name) + missed if start is None else start
            try:
                block = source.block(samples, name, first)
            except InputError as error:
                raise blame(node, name, error) from None
            self._runner.emit(vertex, block, arrived)
            self._runner.flush()

    def end(self, node: str, stream: str | None = None) -> None:
        """End one pushed stream: its last beats come out, and its state is freed.

        Parameters
        ----------
        node, stream
            As for `push`.

        Examples
        --------
        >>> with ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": 250}}}) as pipeline:
        ...     pipeline.push("ecg", np.zeros(25), "bed-4")
        ...     pipeline.end("ecg", "bed-4")
        ...     pipeline.stats()["nodes"]["ecg"]["streams"]
        0
        """
        vertex, source = self._push_node(node)
        name = node if stream is None else str(stream)
        with self._runner.lock:
            if name in vertex.validator.streams:
                end = End(name, vertex.validator.position(name), source.fs)
                self._runner.emit(vertex, end, time.monotonic())
                self._runner.flush()

    def subscribe(self, node: str, callback: Callable[[Any], object]) -> None:
        """Have a function called with each `Table` that has rows, or each `Signal`, of a node.

        Parameters
        ----------
        node
            The name of a source or a transform.
        callback
            Takes the block. It runs in the thread that drives the graph, and cannot be async.

        Examples
        --------
        >>> pipeline = ecgflow.load({"nodes": {"ecg": {"type": "simulate", "duration": "5s"}}})
        >>> pipeline.subscribe("ecg", lambda block: print(block.samples.shape))
        >>> pipeline.run()
        (1800, 1)
        """
        vertex = self._vertex(node)
        if vertex.spec.node.output_kind() is None:
            raise PipelineError(f"'{node}' is a sink and gives no output")
        if inspect.iscoroutinefunction(callback):
            raise TypeError("a callback cannot be async; use loop.call_soon_threadsafe inside one")
        calls = self._runner.calls

        def listen(message: Message) -> None:
            if isinstance(message, Signal) and message.invalid:
                return
            if isinstance(message, Signal | Table) and len(message):
                calls.append(partial(callback, message))

        vertex.listeners.append(listen)

    def stream(self, node: str) -> Stream:
        """What `subscribe` would get, as a streamz stream.

        Parameters
        ----------
        node
            The name of a source or a transform.

        Returns
        -------
        streamz.Stream
            A stream apart from the graph's own, so timed operators on it do not affect the graph.

        Examples
        --------
        >>> pipeline = ecgflow.load({"nodes": {"ecg": {"type": "simulate", "duration": "5s"}}})
        >>> lengths = pipeline.stream("ecg").map(len).sink_to_list()
        >>> pipeline.run()
        >>> lengths
        [1800]
        """
        tap = Stream(stream_name=node)
        self.subscribe(node, tap.emit)
        return tap

    def stats(self) -> dict[str, Any]:
        """What the run has done so far.

        Returns
        -------
        dict
            ``nodes`` gives each node's ``count`` of samples or rows, its ``gaps`` and any counters
            of its own; a source also has its open ``streams`` and the depth of its ``queue``.
            ``lag_s`` gives ``p50``, ``p99`` and ``max`` of the time that recent blocks took from
            arrival to output, which comes on top of the declared ``latency_s``. ``links`` has the
            state of each link and live sensor.

        Examples
        --------
        >>> pipeline = ecgflow.load({"nodes": {"ecg": {"type": "simulate", "duration": "5s"}}})
        >>> pipeline.run()
        >>> pipeline.stats()["nodes"]["ecg"]["count"]
        1800
        """
        return metrics.stats(self._runner)

    def close(self) -> None:
        """End the streams, flush and close every sink. Leaving a ``with`` block does this.

        Examples
        --------
        >>> pipeline = ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": 250}}})
        >>> pipeline.push("ecg", np.zeros(25))
        >>> pipeline.close()
        """
        self._runner.close()

    def __enter__(self) -> Self:
        self._runner.open()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is not None:
            self.stop()
        self._runner.close(failed=isinstance(error, Exception))

    def _vertex(self, name: str) -> Vertex:
        vertices = self._runner.graph.vertices
        if name not in vertices:
            raise PipelineError(f"there is no node '{name}'. {suggest(name, vertices)}")
        return vertices[name]

    def _push_node(self, name: str) -> tuple[SourceVertex, Push]:
        vertex = self._vertex(name)
        if not isinstance(vertex, SourceVertex) or not isinstance(vertex.spec.node, Push):
            raise PipelineError(f"'{name}' is a {vertex.spec.type} node, not a push node")
        return vertex, vertex.spec.node


@contextlib.contextmanager
def stop_on_signals(stop: Callable[[], None]) -> Iterator[list[int]]:
    """Call `stop` at the first Ctrl-C, SIGTERM or SIGHUP; a second has its usual effect.

    Yields the signals caught. A handler that the host program has set is left alone.
    """
    caught: list[int] = []
    usual: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        for number in _STOP_SIGNALS:
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                usual[number] = signal.getsignal(number)

    def handle(number: int, frame: object) -> None:
        caught.append(number)
        signal.signal(number, usual[number])
        stop()

    for known in usual:
        signal.signal(known, handle)
    try:
        yield caught
    finally:
        for known, handler in usual.items():
            signal.signal(known, handler)
