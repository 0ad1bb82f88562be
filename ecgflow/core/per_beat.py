"""The base of nodes that look at the signal around each beat."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ecgflow.core.beat_view import BeatView as BeatView
from ecgflow.core.columns import POINTS, ColumnTypes
from ecgflow.core.errors import InputError
from ecgflow.core.join import Backlog, check_same_clock
from ecgflow.core.leads import ALL, OneLead, positions, select
from ecgflow.core.messages import (
    Anchor,
    Array,
    Columns,
    End,
    Floats,
    Gap,
    Ints,
    Message,
    Signal,
    Table,
)
from ecgflow.core.node import Kind, Port
from ecgflow.core.state import tagged
from ecgflow.core.transform import StreamState, Transform, as_columns

MAX_WAITING_SAMPLES = 2**24


@tagged("per_beat.run")
@dataclass
class _Run:
    start: int
    stop: int
    samples: Floats
    offset: int
    """The index in the stream of ``samples[0]``."""
    closed: bool = False
    missing: Array | None = None
    """As `BeatView.missing`."""

    def pad(self, before: int, after: int) -> None:
        """Repeat the samples at either end."""
        widths = [(0, 0)] * (self.samples.ndim - 1) + [(before, after)]
        self.samples, self.offset = np.pad(self.samples, widths, "edge"), self.offset - before
        if self.missing is not None:
            self.missing = np.pad(self.missing, widths, "edge")

    def extend(self, block: Signal) -> None:
        """Add a block of the leads in use."""
        self.stop = block.stop
        if self.missing is None:
            self.samples = np.concatenate((self.samples, block.samples[:, 0]))
            return
        count = self.samples.shape[1]
        self.samples = np.concatenate((self.samples, block.samples.T), axis=1)
        self.missing = np.concatenate((self.missing, np.zeros(block.samples.T.shape, np.bool_)), 1)
        for lead in block.invalid:
            self.samples[lead, count:] = self.samples[lead, count - 1] if count else 0.0
            self.missing[lead, count:] = True

    def drop(self, count: int) -> None:
        """Forget the first samples."""
        self.samples, self.offset = self.samples[..., count:], self.offset + count
        if self.missing is not None:
            self.missing = self.missing[:, count:]


def _new_run(start: int, leads: int) -> _Run:
    if leads == 1:
        return _Run(start, start, np.empty(0), start)
    return _Run(start, start, np.empty((leads, 0)), start, missing=np.empty((leads, 0), np.bool_))


@tagged("per_beat.history")
@dataclass
class _History:
    runs: list[_Run] = field(default_factory=list)
    known: float = -1
    """How far the signal has come, gaps included; infinite once it has ended."""
    shape: Signal | None = None
    margins: tuple[int, int] = (0, 0)
    """`_margins` of `shape`."""
    waiting: Backlog = field(default_factory=Backlog)


def _awaits_signal(history: _History, beat: int) -> bool:
    """Whether a beat lies too near the end of the open run. With short blocks it mostly does."""
    if not history.runs or (run := history.runs[-1]).closed:
        return False
    return beat >= run.start and beat >= run.stop - history.margins[1]


def _idle(history: _History) -> bool:
    """Whether the signal so far lets nothing more out."""
    items = history.waiting.items
    if len(items) != 1 or not isinstance(items[0], Table):
        return not items
    positions = items[0].columns["sample"]
    return not len(positions) or _awaits_signal(history, int(positions[0]))


class BeatTransform(Transform):
    """A transform that adds columns to beats from the signal around each.

    Write `reach` and `measure`. `start` gets an empty block of the signal, and the state lasts
    across gaps, where ``rr_ms`` is NaN. Every beat gets a row: one with no signal sees a flat line.
    """

    inputs: ClassVar[Mapping[str, Port]] = {"signal": Port(Signal), "beats": Port(Table)}
    output: ClassVar[Kind | None] = Table
    extends: ClassVar[bool] = True
    sees_invalid_leads: ClassVar[bool] = True
    points: ClassVar[tuple[str, ...]] = ()
    """The columns that `measure` returns as offsets from the beat, to become sample positions."""

    lead: OneLead = 0
    """The lead to use, by position or name."""

    def reach(self) -> tuple[float, float]:
        """Seconds of signal needed before and after each beat."""
        raise NotImplementedError(f"{type(self).__name__} has no reach method")

    def horizon(self) -> float:
        """Seconds to wait for the next beat, for a node that reads `BeatView.following`."""
        return 0.0

    def measure(self, state: Any, view: BeatView) -> Columns:
        """The added columns for the beats of `view`, of which there is at least one."""
        raise NotImplementedError(f"{type(self).__name__} has no measure method")

    def latency(self) -> float:
        return max(self.reach()[1], self.horizon())

    def port_latency(self, port: str) -> float:
        return self.reach()[1] if port == "signal" else self.horizon()

    def open(self, stream: str, ports: Sequence[str]) -> StreamState:
        return StreamState(stream, extra=_History(known=-1 if "signal" in ports else math.inf))

    def _restored(self, stream: StreamState, ports: Sequence[str]) -> None:
        history: _History = stream.extra
        if history.shape is not None:  # a later release may reach further round each beat
            if history.shape.leads[1:] and self.lead != ALL and isinstance(self.lead, int | str):
                first = positions(self.lead, history.shape.leads)  # version 1 kept every name
                history.shape = select(history.shape, first)
            old, history.margins = history.margins, self._margins(history.shape)
            before, after = np.subtract(history.margins, old).clip(0).tolist()
            for run in history.runs:
                run.pad(before, after * run.closed)
        super()._restored(stream, ports)

    def receive(self, stream: StreamState, port: str, message: Message) -> list[Message]:
        history: _History = stream.extra
        if isinstance(message, Anchor):
            return [] if port == "signal" else [message]
        if port == "signal":
            assert not isinstance(message, Table)
            self._record(history, message)
            if _idle(history):
                return []
        else:
            assert not isinstance(message, Signal)
            history.waiting.add(message)
        out: list[Message] = []
        items = history.waiting.items
        while items:
            head = items[0]
            if isinstance(head, Table):
                if not self._release(stream, head, out) or len(items) == 1:
                    break
            elif isinstance(head, End) and history.known < math.inf:
                break
            else:
                stream.position = max(stream.position, head.stop)
                out.append(head)
            del items[0]
        return out

    def _margins(self, shape: Signal) -> tuple[int, int]:
        """Samples of history needed before and after a beat's own index, delay included."""
        before, after = self.reach()
        lag = round(shape.delay * shape.fs)
        return max(math.ceil(before * shape.fs) - lag, 0), max(math.ceil(after * shape.fs) + lag, 0)

    def _record(self, history: _History, message: Signal | Gap | End) -> None:
        run = history.runs[-1] if history.runs and not history.runs[-1].closed else None
        history.known = math.inf if isinstance(message, End) else message.stop
        if not isinstance(message, Signal):
            if run is not None:
                run.pad(0, history.margins[1])
                run.closed = True
            return
        if not len(message):
            return
        block = select(message, positions(self.lead, message.leads))
        if run is None:
            if block.leads[1:] and type(self).model_fields["lead"].annotation == OneLead:
                raise InputError(
                    f"it takes one lead, not all; choose from {', '.join(block.leads)}"
                )
            history.shape = replace(block, start=0, samples=block.samples[:0].copy(), invalid=())
            history.margins = self._margins(block)
            history.runs.append(run := _new_run(block.start, len(block.leads)))
            run.extend(block)
            run.pad(history.margins[0], 0)
        elif run.samples.shape[-1] > MAX_WAITING_SAMPLES:
            raise InputError(
                f"more than {MAX_WAITING_SAMPLES:,} samples wait for beats; "
                "do both inputs carry this stream?"
            )
        else:
            run.extend(block)

    def _release(self, stream: StreamState, beats: Table, out: list[Message]) -> bool:
        """Measure the beats that have all they need. Return whether none is left waiting."""
        history: _History = stream.extra
        shape = history.shape
        if shape is None:
            shape = Signal(stream.name, 0, np.empty((0, 1)), beats.fs)
        check_same_clock(shape.fs, beats.fs)
        if stream.blank is None:
            stream.blank = self._blank_table(stream, beats.fs, beats)
        positions = beats.columns["sample"]
        done = 0
        if len(positions) and not _awaits_signal(history, int(positions[0])):
            following, decided = self._following(beats, closed=len(history.waiting.items) > 1)
            while done < decided:
                run, count = self._next_batch(history, positions[done:decided])
                if not count:
                    break
                batch = history.waiting.take(count, beats.final)
                rows = self._measure(stream, shape, run, batch, following[done : done + count])
                out.append(self._table(stream, rows, beats.fs))
                done += count
        final = min(beats.final, int(positions[done])) if done < len(positions) else beats.final
        if final > stream.position or not stream.running:
            stream.position, stream.running = max(final, stream.position), True
            out.append(self._table(stream, None, beats.fs))
            self._forget(history, final)
        return done == len(positions)

    def _following(self, beats: Table, closed: bool) -> tuple[Ints, int]:
        """The distance to each beat's successor, and how many of those are settled."""
        positions = beats["sample"]
        following = np.zeros(len(positions), np.int64)
        horizon = math.floor(self.horizon() * beats.fs)
        if not horizon:
            return following, len(positions)
        steps = np.diff(positions)
        following[:-1] = np.where(steps <= horizon, steps, 0)
        settled = closed or beats.final > positions[-1] + horizon
        return following, len(positions) - (not settled)

    def _next_batch(self, history: _History, beats: Ints) -> tuple[_Run | None, int]:
        """The run that the first beat lies in, if any, and how many beats are ready in it."""
        run = next((run for run in history.runs if beats[0] < run.stop), None)
        if run is None:
            return None, int(np.searchsorted(beats, history.known))
        if beats[0] < run.start:
            return None, int(np.searchsorted(beats, run.start))
        limit = run.stop if run.closed else run.stop - history.margins[1]
        return run, int(beats.searchsorted(limit))

    def _measure(
        self, stream: StreamState, shape: Signal, run: _Run | None, beats: Table, following: Ints
    ) -> Columns:
        if not stream.started or stream.stale:
            self._start(stream, shape)
        shift = shape.delay * shape.fs
        positions = beats["sample"]
        if run is None:
            before, after = self._margins(shape)
            size = (len(shape.leads), before + after + 1)
            run = _Run(0, 0, np.zeros(size if size[0] > 1 else size[1]), 0)
            at = np.full(len(beats), before + round(shift))
        else:
            at = positions + (round(shift) - run.offset)
        first, stop = run.start - run.offset, run.stop - run.offset
        facts = (shape.fs, shape.unit, shape.leads, run.missing)
        view = BeatView(run.samples, at, first, stop, following, beats, *facts)
        columns = as_columns(self.measure(stream.state, view))
        if self.points:
            offsets = np.array([columns[name] for name in self.points], np.float64)
            points = (offsets + (round(shift) - shift) + positions).round(2)
            points[(points < run.start) | (points > run.stop - 1)] = np.nan
            columns.update(zip(self.points, points, strict=True))
        return {**beats.columns, **columns}

    def _forget(self, history: _History, final: int) -> None:
        runs = history.runs
        while runs and runs[0].closed and runs[0].stop <= final:
            del runs[0]
        if runs:
            run = runs[0]
            spent = min(final, run.stop - 1) - history.margins[0] - run.offset
            if spent > 0:
                run.drop(spent)


class Delineator(BeatTransform):
    """A `BeatTransform` whose `measure` returns every fiducial point, as an offset or NaN."""

    points: ClassVar[tuple[str, ...]] = POINTS

    def added_columns(self) -> ColumnTypes:
        return {**dict.fromkeys(POINTS, np.float64), **self.adds}
