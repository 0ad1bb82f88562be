"""The base of every node that computes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ecgflow.core.clock import Clock, convert
from ecgflow.core.columns import POSITION, events
from ecgflow.core.errors import RunError
from ecgflow.core.messages import Anchor, Array, Block, Columns, End, Gap, Message, Signal, Table
from ecgflow.core.node import Kind, Node, Port
from ecgflow.core.state import check_arrays, tagged

Result = Array | Columns | None
"""What a transform returns: samples if its output is a signal, columns if a table, or nothing."""


@tagged("stream", renamed={"stream": "name"})
@dataclass
class StreamState:
    """All that one transform knows of one stream. This is what a checkpoint saves."""

    name: str
    state: Any = None
    """The node's own state."""
    started: bool = False
    stale: bool = False
    """Whether `state` was made with other weights. It is flushed, and never resumed."""
    fs: float = 0.0
    leads: tuple[str, ...] = ()
    """Those of the block that `state` was made for."""
    running: bool = False
    """Whether a run is open: there was a block, and no gap since."""
    gap: Gap | None = None
    """The last piece of the gap that is open."""
    clock: Clock = field(default_factory=Clock)
    run_start: int = 0
    shift: float = 0.0
    """The delay of the input signal, in samples."""
    position: int = 0
    """How far the output is complete."""
    blank: Any = None
    """An output block with nothing in it."""
    extra: Any = None
    """What a more special base class keeps, such as blocks that wait for another port."""
    episodes: Any = None
    """What an `EpisodeTransform` has said so far."""


class Transform(Node):
    """A node that turns the blocks of a stream into other blocks.

    Write `process`. Keep what must last between blocks in the state that `start` returns: a
    dataclass, dict or list of arrays, numbers, strings and more of the same. The result must not
    depend on how the stream was cut into blocks. Gaps, time, the delay of upstream filters and
    checkpoints are handled here.

    Examples
    --------
    >>> class Slope(ecgflow.Transform):
    ...     gain: float = 1.0  # a setting
    ...
    ...     def start(self, block):
    ...         return {"last": block.samples[0]}
    ...
    ...     def process(self, state, block):
    ...         slope = np.diff(block.samples, axis=0, prepend=[state["last"]])
    ...         state["last"] = block.samples[-1]
    ...         return self.gain * slope
    >>> nodes = {
    ...     "ecg": {"type": "push", "fs": 250},
    ...     "slope": {"type": Slope, "input": "ecg", "gain": 2},
    ... }
    >>> with ecgflow.load({"nodes": nodes}) as pipeline:
    ...     pipeline.subscribe("slope", lambda block: print(block.lead(0)))
    ...     pipeline.push("ecg", [0, 1])
    ...     pipeline.push("ecg", [4, 9])
    [0. 2.]
    [ 6. 10.]
    """

    inputs: ClassVar[Mapping[str, Port]] = {"signal": Port(Signal)}
    output: ClassVar[Kind | None] = Signal
    extends: ClassVar[bool] = False
    """Whether the columns returned are added to the input's rows, rather than being new rows."""
    state_version: ClassVar[int] = 1
    """Raise this when the state changes shape or meaning, so that old checkpoints skip it."""

    def latency(self) -> float:
        """How far the node looks ahead. A row that comes later than this is an error.

        Returns
        -------
        float
            The most seconds of further input needed before a sample's output is final.
        """
        return 0.0

    def warmup(self) -> float:
        """How long the node needs to settle, at the start and after a gap.

        Returns
        -------
        float
            The seconds during which output may be held back, whatever the `latency`.
        """
        return 0.0

    def start(self, block: Any) -> Any:
        """Make the state for a new stream.

        Parameters
        ----------
        block
            The stream's first block, which `process` gets next.

        Returns
        -------
        object
            The state, which the other methods change in place. By default, None.
        """
        return None

    def process(self, state: Any, block: Any) -> Result:
        """Take one block.

        Parameters
        ----------
        state
            What `start` or `resume` returned.
        block
            A `Signal`, which is never empty and has no NaN, or a `Table`, which may be empty.

        Returns
        -------
        numpy.ndarray, dict or None
            New arrays: the next output samples, or columns. New rows need a ``sample`` column, in
            order, which may be fractional; ``time`` is made from it unless it is given.
        """
        raise NotImplementedError(f"{type(self).__name__} has no process method")

    def flush(self, state: Any, stop: int) -> Result:
        """Give up what was held back, at a gap or the end of the stream.

        Parameters
        ----------
        state
            The stream's state.
        stop
            The index after the last sample that came.

        Returns
        -------
        numpy.ndarray, dict or None
            As for `process`.
        """
        return None

    def finish(self, state: Any, stop: int) -> Columns | None:
        """Give last rows about the whole stream. This follows the last `flush`.

        Parameters
        ----------
        state
            The stream's state.
        stop
            The index at which the stream ends.

        Returns
        -------
        dict or None
            Columns, as for `process`.
        """
        return None

    def resume(self, state: Any, block: Any) -> Any:
        """Make the state to go on with after a gap.

        Parameters
        ----------
        state
            The state from before the gap, after `flush`.
        block
            The first block after the gap, which `process` gets next.

        Returns
        -------
        object
            The state. By default it is a new one, from `start`.
        """
        return self.start(block)

    def reports_gaps(self) -> bool:
        """Whether the output, a table of events, also gets a start and an end row for each gap.

        Returns
        -------
        bool
            By default, False.
        """
        return False

    def weights_hash(self) -> str:
        """Names the weights of a node that runs a model. State made with others is not resumed.

        Returns
        -------
        str
            A hash of the weights; empty for a node that has none.
        """
        return ""

    def output_rate(self, fs: float) -> float:
        """The output's sampling rate. Override this in a node that resamples.

        Parameters
        ----------
        fs
            The input's rate in hertz.

        Returns
        -------
        float
            Hertz; by default, `fs`.
        """
        return fs

    def describe(self, block: Signal) -> Signal:
        """Describe the output. Override this in a node that changes the leads, unit or delay.

        Parameters
        ----------
        block
            The first block of the stream, or after a gap.

        Returns
        -------
        Signal
            `block` with the leads, unit and delay of the output. Its samples are not used.
        """
        return block

    # What follows is the engine's side of the contract.

    def port_latency(self, port: str) -> float:
        """`latency`, from one port.

        Parameters
        ----------
        port
            The port's name.

        Returns
        -------
        float
            Seconds.
        """
        return self.latency()

    def column_names(self, incoming: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if not self.extends:
            return super().column_names(incoming)
        return None if incoming is None else (*dict.fromkeys((*incoming, *self.added_columns())),)

    def open(self, stream: str, ports: Sequence[str]) -> StreamState:
        """Begin a stream. The engine calls this.

        Parameters
        ----------
        stream
            The stream's name.
        ports
            The ports that are connected.

        Returns
        -------
        StreamState
            What to keep of the stream, and give to `receive`.
        """
        return StreamState(stream)

    def _lag(self) -> float:
        """Seconds by which the output's ``final`` follows the blocks that the node processes."""
        return self.latency()

    def _afresh(self, stream: StreamState, ports: Sequence[str]) -> StreamState:
        """A stream with nothing left but its clock, and the episodes that must still be ended."""
        return replace(self.open(stream.name, ports), clock=stream.clock, episodes=stream.episodes)

    def _restored(self, stream: StreamState, ports: Sequence[str]) -> None:
        """Check what came from a checkpoint, and bring it up to date. Raises `StateError`."""
        if isinstance(stream.blank, Table):  # a later release may add columns
            stream.blank = self._blank_table(stream, stream.blank.fs, stream.blank)
        if stream.started and type(self).__module__.startswith("ecgflow."):
            block: Block = self._blank_table(stream, stream.fs, None)
            if stream.leads:
                samples = np.zeros((1, len(stream.leads)))
                block = Signal(stream.name, stream.run_start, samples, stream.fs, stream.leads)
            check_arrays(stream.state, self.start(block))

    def receive(self, track: StreamState, port: str, message: Message) -> list[Message]:
        """Take one message of a stream. The engine calls this.

        Parameters
        ----------
        track
            What `open` returned.
        port
            The port that the message came to.
        message
            A block or a mark.

        Returns
        -------
        list
            The messages that it brings about.
        """
        stream = track  # the argument keeps its released name
        out: list[Message] = []
        if isinstance(message, Signal):
            if len(message.samples):
                self._enter(stream, message, out)
                self._emit(stream, message, self.process(stream.state, message), out)
        elif isinstance(message, Table):
            self._enter(stream, message, out)
            idle = self.extends and not len(message)
            self._emit(stream, message, None if idle else self.process(stream.state, message), out)
        elif isinstance(message, Anchor):
            self._anchor(stream, message, out)
        else:
            self._leave(stream, message, out)
        return out

    def _anchor(self, stream: StreamState, anchor: Anchor, out: list[Message]) -> None:
        stream.clock.anchors.append(anchor)
        stream.clock.forget(stream.position if self.output is Table else math.ceil(anchor.sample))
        fs = self.output_rate(anchor.fs)
        if fs != anchor.fs:
            ratio = fs / anchor.fs
            anchor = replace(anchor, sample=anchor.sample * ratio, rate=anchor.rate * ratio, fs=fs)
        out.append(anchor)

    def _enter(self, stream: StreamState, block: Block, out: list[Message]) -> None:
        """Open a run with `block`, unless one is open."""
        if stream.running:
            return
        self._close_gap(stream, out)
        if stream.started and not stream.stale:
            stream.state = self.resume(stream.state, block)
        else:
            self._start(stream, block)
        stream.running, stream.leads = True, getattr(block, "leads", ())
        if isinstance(block, Signal):
            stream.run_start = block.start
            stream.shift = block.delay * block.fs
            fs = self.output_rate(block.fs)
            stream.position = convert(block.start, block.fs, fs)
            if self.output is Signal:
                shape = self.describe(block)
                stream.blank = replace(shape, fs=fs, samples=np.empty((0, len(shape.leads))))
        elif self.extends:
            stream.blank = self._blank_table(stream, block.fs, block)

    def _start(self, stream: StreamState, block: Block) -> None:
        stream.state, stream.started, stream.stale = self.start(block), True, False
        stream.fs, stream.leads = block.fs, getattr(block, "leads", ())

    def _leave(self, stream: StreamState, mark: Gap | End, out: list[Message]) -> None:
        """Close the open run, if there is one, and pass the mark on."""
        if was_running := stream.running:
            stream.running = False
            result = self.flush(stream.state, mark.start if isinstance(mark, Gap) else mark.stop)
            if result is not None and self.output is Signal:
                self._emit_samples(stream, result, out)
            elif result is not None:
                out.append(self._table(stream, self._rows(stream, result, mark.fs), mark.fs))
        fs = self.output_rate(mark.fs)
        stop = convert(mark.stop, mark.fs, fs)
        if was_running and self.output is Signal:
            due = convert(mark.start, mark.fs, fs) if isinstance(mark, Gap) else stop
            if stream.position != due:
                raise RunError(
                    f"it gave samples up to {stream.position} where {due} were due; it must return "
                    "one for each that it takes, from process or flush, or declare an output_rate"
                )
        if isinstance(mark, Gap):
            if stream.gap is None:
                self._gap_event(stream, mark, mark.start, "start", out)
            stream.gap = mark
            out.append(Gap(mark.stream, convert(mark.start, mark.fs, fs), stop, fs, mark.reason))
            stream.position = max(stream.position, stop)
        else:
            self._close_gap(stream, out)
            if stream.started and (last := self.finish(stream.state, mark.stop)) is not None:
                out.append(self._table(stream, self._rows(stream, last, mark.fs), mark.fs))
            if self.output is Table and (stream.blank is not None or not self.extends):
                stream.position = max(stream.position, stop)
                out.append(self._table(stream, None, fs))
            out.append(End(mark.stream, stop, fs))

    def _close_gap(self, stream: StreamState, out: list[Message]) -> None:
        if stream.gap is not None:
            self._gap_event(stream, stream.gap, stream.gap.stop, "end", out)
            stream.gap = None

    def _gap_event(
        self, stream: StreamState, gap: Gap, at: int, edge: str, out: list[Message]
    ) -> None:
        if self.reports_gaps() and (row := events([(at, "gap", edge, gap.reason)])):
            timed = {**row, "time": stream.clock.times(row["sample"], gap.fs)}
            out.append(self._table(stream, timed, gap.fs))

    def _emit(self, stream: StreamState, block: Block, result: Result, out: list[Message]) -> None:
        if self.output is Signal:
            if result is not None:
                self._emit_samples(stream, result, out)
            return
        rows: Columns | None = None
        if result is not None:
            if self.extends and isinstance(block, Table):
                rows = {**block.columns, **as_columns(result)}
            else:
                rows = self._rows(stream, result, block.fs)
        wait = math.floor(self._lag() * block.fs)
        if isinstance(block, Table):
            stream.position = max(stream.position, block.final - wait)
        elif block.stop - stream.run_start >= self.warmup() * block.fs:
            final = block.stop - wait - max(math.ceil(stream.shift), 0)
            stream.position = max(stream.position, final)
        out.append(self._table(stream, rows, block.fs))

    def _emit_samples(
        self, stream: StreamState, result: Array | Columns, out: list[Message]
    ) -> None:
        samples = np.ascontiguousarray(result, np.float64)
        if samples.ndim == 1:
            samples = samples[:, None]
        if samples.ndim != 2 or samples.shape[1] != len(stream.blank.leads):
            raise RunError(
                f"it returned samples of shape {samples.shape} for {len(stream.blank.leads)} leads"
            )
        if len(samples):
            out.append(stream.blank.with_samples(samples, stream.position))
            stream.position += len(samples)

    def _rows(self, stream: StreamState, result: Array | Columns, fs: float) -> Columns | None:
        """New rows as the node returned them, put on the clock of the unfiltered signal."""
        columns = as_columns(result)
        exact = columns["sample"]
        if not len(exact):
            return None
        if stream.shift:
            exact = np.maximum(exact - stream.shift, stream.run_start)
        sample = np.floor(exact + 0.5).astype(np.int64) if exact.dtype.kind == "f" else exact
        if sample[0] < stream.position:
            raise RunError(
                f"its row for sample {sample[0]} came after sample {stream.position} was final: "
                f"it needs more than its declared latency of {self.latency():g} s"
            )
        if "time" not in columns:
            columns["time"] = stream.clock.times(exact, fs)
        columns["sample"] = sample
        return columns

    def _table(self, stream: StreamState, rows: Columns | None, fs: float) -> Table:
        if stream.blank is None:
            stream.blank = self._blank_table(stream, fs, None)
        columns = stream.blank.columns
        if rows is not None:
            if rows.keys() != columns.keys():
                raise RunError(f"it returned the columns {list(rows)} but declares {list(columns)}")
            if len({len(values) for values in rows.values()}) > 1:
                raise RunError("it returned columns that differ in length")
            columns = {
                name: np.asarray(rows[name], None if blank.dtype.kind == "U" else blank.dtype)
                for name, blank in columns.items()
            }
        return Table(stream.name, columns, stream.position, fs)

    def _blank_table(self, stream: StreamState, fs: float, extended: Table | None) -> Table:
        types = {**POSITION, **self.added_columns()}
        columns = {name: np.empty(0, dtype) for name, dtype in types.items()}
        if extended is not None:
            columns = {**{k: v[:0].copy() for k, v in extended.columns.items()}, **columns}
        return Table(stream.name, columns, 0, fs)


def as_columns(result: Array | Columns) -> dict[str, Array]:
    """What a node with a table output returned, as arrays."""
    if isinstance(result, np.ndarray):
        raise RunError("its output is a table, so it must return a dict of columns, not an array")
    return {name: np.asarray(values) for name, values in result.items()}
