"""From a table of numbers to a recording: the ECG column, the rate and the gaps.

A table is read twice. The first pass checks every row and follows the clock, so that any doubt is
raised before a result is written.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Floats, Ints
from ecgflow.core.units import MIN_RATE
from ecgflow.formats import leads, packets
from ecgflow.formats.leads import Channel
from ecgflow.formats.recording import MAX_GAP, Blocks, Recording, Request, quoted, settle_rate
from ecgflow.formats.roles import (
    SECONDS,
    STAMP,
    Roles,
    assign_roles,
    epoch_unit,
    named_as_time,
    time_unit,
)
from ecgflow.formats.timing import RowCounter, Timeline, UnusableClockError, roundest

HEAD_ROWS = 4096
"""Rows from which the role of each column is judged."""

_MAX_INFERRED_RATE = 10_000.0
"""With `MIN_RATE`, this leaves one unit at most for a column of times that names none."""
_DISAGREEMENT = 0.05
_SAME_GAP = 512
"""Rows within which a jump of the counter and one of a jittery clock are the same gap."""


@dataclass
class NumberTable:
    """Columns of numbers, and what the file says about them."""

    channels: list[Channel]
    head: Floats
    """The first rows of all `channels`."""
    rows: Callable[[Sequence[int]], Iterator[Floats]]
    """Reads the columns at some positions from the start, in lots that are not empty."""
    fs: float | None = None
    date: str | None = None
    wraps: dict[int, float] = field(default_factory=dict)
    """The seconds after which a column of times starts again, by position."""

    blur: float = 0.0
    """How far off the times may be, where their digits do not show it."""

    def first_value(self, channel: Channel) -> float:
        return float(self.head[0, self.channels.index(channel)]) if len(self.head) else np.nan


class _Survey:
    """The first pass."""

    def __init__(
        self, table: NumberTable, roles: Roles, candidates: list[Channel], request: Request
    ) -> None:
        self.clock = next(iter(roles.times), None)
        counter = next((c for c, step in roles.counters.items() if step), None)
        self.positions = [c.position for c in (*candidates, self.clock, counter) if c]
        self.timeline: Timeline | None = None
        if self.clock:
            self.timeline = Timeline(table.wraps.get(self.clock.position, 0.0), table.blur)
        self.counter = RowCounter(roles.counters[counter]) if counter else None
        self.fault = ""
        """Why the clock is of no use, if it is not."""
        self.count = 0
        width = len(candidates)
        low, high = np.full(width, np.inf), np.full(width, -np.inf)
        whole = np.ones(width, bool)
        for rows in table.rows(self.positions):
            if request.stopped():
                raise InputError("stopped before it was read through")
            self.count += len(rows)
            low = np.fmin(low, np.fmin.reduce(rows[:, :width]))
            high = np.fmax(high, np.fmax.reduce(rows[:, :width]))
            if width > 1:
                whole &= ~np.any(np.abs(np.modf(rows[:, :width])[0]) > 0, axis=0)
            if self.timeline:
                self._follow(rows[:, width])
            if self.counter:
                self.counter.add(rows[:, -1])
        self._follow(None)
        self.empty = [c for c, is_empty in zip(candidates, low > high, strict=True) if is_empty]
        idle = (low >= high) | (whole & (low == 0) & (high == 1))
        self.idle = [
            c for c, is_idle in zip(candidates, idle, strict=True) if is_idle and width > 1
        ]
        """The candidates that are constant, or mere flags."""

    def _follow(self, times: Floats | None) -> None:
        try:
            if self.timeline and times is not None:
                self.timeline.add(times)
            elif self.timeline:
                self.timeline.finish()
        except UnusableClockError as error:
            self.timeline, self.fault = None, str(error)


def _named_leads(table: NumberTable, roles: Roles, request: Request) -> list[Channel]:
    """The columns that the user named. Lead 0 is the first signal, whatever stands before it."""
    assert request.leads is not None
    first = roles.signals[0].position if roles.signals else 0
    wanted = [first if lead in (0, "0") else lead for lead in request.leads]
    chosen = leads.find_leads(table.channels, wanted)
    for channel in chosen:
        if channel in roles.times:
            raise InputError(
                f"column {channel.position} ({quoted(channel.name)}) holds times; "
                f"the signals are {leads.listed(roles.signals) or 'none'}"
            )
        roles.counters.pop(channel, None)
    if any(str(lead).isdigit() for lead in request.leads):
        request.note(f"read column {leads.listed(chosen)}")
    return chosen


def _clock_unit(table: NumberTable, clock: Channel, step: float) -> tuple[float | None, str]:
    """The seconds in a unit of the clock column if that can be told, and words that say so."""
    if clock.kind == STAMP:
        return 1.0, ""
    if stated := time_unit(clock.unit):
        return SECONDS[stated], ""
    for name in ("s", "ms", "us", "ns"):
        unit = SECONDS[name]
        if MIN_RATE <= 1 / (step * unit) <= _MAX_INFERRED_RATE:
            sure = named_as_time(clock.name) or epoch_unit(table.first_value(clock)) == unit
            return unit if sure or name == "s" else None, f" (taken to be in {name})"
    return (1.0, " (taken to be in s)") if named_as_time(clock.name) else (None, "")


def _settle_rate(table: NumberTable, survey: _Survey, request: Request) -> float:
    clock, timeline = survey.clock, survey.timeline
    known = request.fs or table.fs
    if not survey.count and not known:
        raise InputError("it holds no samples")
    if clock is None or not survey.count:
        return settle_rate(table.fs, "the header", request)
    column = f"column {quoted(clock.name)}"
    if timeline is None:
        if not known or ("pace" in survey.fault and not request.fs):
            raise InputError(f"the time in {column} {survey.fault}; give --fs to ignore it")
        request.note(f"the time in {column} {survey.fault}; it is ignored")
        return settle_rate(table.fs, "the header", request)
    if timeline.restarts:
        doubt = f"the time in {column} goes back at sample {timeline.restarts[0] + 1:,}"
        if not known:
            raise InputError(f"{doubt}; split the file there, or give --fs to read it in order")
        request.note(f"{doubt}; each such place is a gap of unknown length")
    unit, assumed = _clock_unit(table, clock, timeline.step)
    if unit is None:
        if not known:
            raise InputError(
                f"{column} rises by {timeline.step:.6g} a row, but names no unit of time; give --fs"
            )
        return settle_rate(table.fs, "the header", request)
    measured = 1 / (timeline.step * unit)
    measured = roundest(measured, measured * min(timeline.error, 0.01))
    if table.fs is None:
        return settle_rate(measured, f"the span of {column}{assumed}", request)
    off = abs(measured / table.fs - 1) - timeline.error
    doubt = f"the header says {table.fs:g} Hz, but {column} gives {measured:g} Hz"
    if off > _DISAGREEMENT and not request.fs:
        raise InputError(f"{doubt}; give --fs")
    if off > _DISAGREEMENT / 10:
        request.note(doubt)
    return settle_rate(table.fs, "the header", request)


def _gaps(table: NumberTable, survey: _Survey, fs: float, request: Request) -> tuple[Ints, Ints]:
    """The row after each gap, and the samples missing up to that row."""
    timeline, counter = survey.timeline, survey.counter
    rows, sizes = np.empty(0, np.int64), np.empty(0)
    if timeline and survey.clock:
        # A gap keeps its length in seconds, unless the rate in use is not the clock's at all.
        per_unit = fs * (_clock_unit(table, survey.clock, timeline.step)[0] or 0.0)
        if abs(per_unit * timeline.step - 1) > _DISAGREEMENT:
            per_unit = 1 / timeline.step
        rows = np.array(timeline.jumps.rows, np.int64)
        sizes = np.array(timeline.jumps.sizes) * per_unit
    if counter and not (timeline and timeline.exact):
        counted = np.array(counter.jumps.rows, np.int64)
        near = np.searchsorted(rows, counted + _SAME_GAP) > np.searchsorted(
            rows, counted - _SAME_GAP
        )
        rows = np.concatenate((rows, counted[~near]))
        sizes = np.concatenate((sizes, np.array(counter.jumps.sizes)[~near]))
    order = np.argsort(rows)
    rows, missing = rows[order], np.cumsum(np.maximum(np.round(sizes[order]), 1.0))
    if len(rows):
        if missing[-1] / fs > MAX_GAP:
            at = rows[sizes[order].argmax()] + 1
            raise InputError(f"the time jumps at sample {at:,} by more than the limit of a year")
        request.note(
            f"jumps in the time or the row count are gaps: {len(rows):,}, "
            f"of {missing[-1] / fs:.3f} s in all, the first at {rows[0] / fs:.3f} s"
        )
    return rows, missing.astype(np.int64)


def _date(table: NumberTable, roles: Roles) -> str | None:
    for clock in roles.times:
        value = table.first_value(clock)
        unit = epoch_unit(value)
        if unit and clock.kind != STAMP and SECONDS.get(time_unit(clock.unit) or "", unit) == unit:
            return datetime.fromtimestamp(value * unit, UTC).isoformat(timespec="milliseconds")
    return None


def _unpacked(table: NumberTable, roles: Roles, request: Request) -> NumberTable | None:
    """The table with one sample to a row, if it has a packet to a row."""
    parts = leads.most_likely(roles.signals)
    if not packets.are_consecutive(table.head[:, [table.channels.index(c) for c in parts]]):
        return None
    request.note(f"took columns {leads.listed(parts)} as consecutive samples of one lead")
    if roles.counters and not roles.times:
        request.note("its packets have no times, so a lost one does not show as a gap")
    kept, stored = [parts[0], *roles.times], [*parts, *roles.times]

    def rows(positions: Sequence[int]) -> Iterator[Floats]:
        picked = [[c.position for c in kept].index(position) for position in positions]
        lots = table.rows([c.position for c in stored])
        return (packets.unpack(lot, len(parts), picked) for lot in lots)

    head = table.head[:, [table.channels.index(c) for c in stored]]
    head = packets.unpack(head, len(parts), range(len(kept)))
    return replace(table, channels=kept, head=head, rows=rows)


def open_table(table: NumberTable, request: Request) -> Recording:
    """Check a whole table, and settle what it leaves open."""
    roles = assign_roles(table.channels, table.head)
    if request.leads is None and (unpacked := _unpacked(table, roles, request)):
        table, roles = unpacked, Roles(unpacked.channels[:1], roles.times)
    if request.leads is not None:
        candidates = _named_leads(table, roles, request)
    elif not (candidates := leads.most_likely(roles.signals)):
        raise InputError(f"no column looks like a signal: {leads.listed(table.channels)}")
    survey = _Survey(table, roles, candidates, request)
    chosen = candidates
    if request.leads is None:
        all_idle = len(survey.idle) == len(candidates)
        active = [c for c in roles.signals if all_idle or c not in survey.idle]
        try:
            chosen = leads.pick_ecg(active, request, first_will_do=all_idle)
        except InputError as error:
            if request.fs or table.fs or survey.clock:
                raise
            raise InputError(f"{error}. It states no sampling rate either; give --fs") from None
    if survey.count and (empty := [channel for channel in chosen if channel in survey.empty]):
        request.note(f"there is no valid sample in column {leads.listed(empty)}")
    fs = _settle_rate(table, survey, request)
    scale, unit = leads.settle_unit(chosen, request)
    gap_rows, missing = _gaps(table, survey, fs, request)
    shifts = [0, *missing.tolist()]
    picked = [candidates.index(channel) for channel in chosen]

    def blocks() -> Blocks:
        done = 0
        for rows in table.rows(survey.positions):
            with np.errstate(over="ignore"):
                samples = rows[: survey.count - done, picked] * scale  # the file may have grown
            first, last = np.searchsorted(gap_rows, [done + 1, done + len(samples)]).tolist()
            edges = [done, *gap_rows[first:last].tolist(), done + len(samples)]
            for shift, start, stop in zip(shifts[first : last + 1], edges, edges[1:], strict=False):
                yield start + shift, np.ascontiguousarray(samples[start - done : stop - done])
            done += len(samples)
            if done == survey.count:
                return

    date = table.date or _date(table, roles)
    return Recording(fs, leads.lead_names(chosen), unit, survey.count + shifts[-1], blocks, date)
