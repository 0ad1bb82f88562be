"""The rate and the gaps of a recording, from a column of times or of row numbers.

Times may be exact, rounded, shared by a packet, or taken when a packet arrived. A step that is too
long is a gap only if the clock does not make up for it afterwards.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgflow.core.messages import Floats

_PIECE = 2**15
"""Rows judged together."""
_MARGIN = 2**13
"""Rows kept in sight on either side of those."""
_MAX_BURST = 1024
"""Rows that may arrive together."""
_MAX_RESTARTS = 100


class UnusableClockError(Exception):
    """The column does not time the samples; the message says why."""


@dataclass
class Jumps:
    """Where a column jumps."""

    rows: list[int] = field(default_factory=list)
    """The row after each jump."""
    sizes: list[float] = field(default_factory=list)
    """What is missing there, in the column's unit; zero where that cannot be told."""

    def add(self, row: int, size: float) -> None:
        self.rows.append(row)
        self.sizes.append(size)


def roundest(value: float, error: float) -> float:
    """The number with the fewest decimals that is within `error` of `value`."""
    close = (round(value, d) for d in range(6) if abs(round(value, d) - value) <= error)
    return float(next(close, round(value, 6)))


def _resolution(times: Floats) -> float:
    """The last decimal place that the times use."""
    for digits in range(5):
        scaled = times * 10**digits
        if np.abs(scaled - np.round(scaled)).max() < 0.01 + 1e-15 * np.abs(scaled).max():
            return float(10.0**-digits)
    return 0.0


class Timeline:
    """Takes a column of times in pieces. After `finish`, `step` is the time from row to row.

    The times start again after `wrap`, unless that is zero, and are off by `blur` at least.
    """

    def __init__(self, wrap: float = 0.0, blur: float = 0.0) -> None:
        self.jumps = Jumps()
        self.restarts: list[int] = []
        """The rows at which time goes back."""
        self.step = 0.0
        self.error = 0.0
        """The relative uncertainty of `step`."""
        self.exact = True
        """Whether each row has a time of its own, so that even short gaps show."""
        self._wrap = wrap
        self._turns = 0
        self._latest = math.nan
        self._held = np.empty(0)
        self._offset = self._judged = 0
        self._removed, self._blur = 0.0, blur
        self._first: tuple[int, float] | None = None
        self._last = (0, 0.0)

    def add(self, times: Floats) -> None:
        """Take the next rows. A row with no time shares that of the row before."""
        times = np.concatenate(([self._latest], times))
        known = np.isfinite(times)
        if not known.any():
            self._offset = self._judged = self._offset + len(times) - 1
            return
        source = np.maximum.accumulate(np.where(known, np.arange(len(times)), known.argmax()))
        times = times[source]
        self._latest = float(times[-1])
        if np.abs(times).max() > 1e20:
            raise UnusableClockError("holds a number too large for a time")
        if self._wrap:
            turns = self._turns + np.cumsum(np.diff(times) < -self._wrap / 2)
            times[1:] += turns * self._wrap
            self._turns = int(turns[-1]) if len(turns) else self._turns
        self._held = np.concatenate((self._held, times[1:]))
        while len(self._held) >= _PIECE + 2 * _MARGIN:
            self._judge(self._held[: _PIECE + 2 * _MARGIN], _PIECE + _MARGIN)
            self._held = self._held[_PIECE:]
            self._offset += _PIECE

    def finish(self) -> None:
        """Judge the last rows, and take the step from the whole span."""
        if len(self._held) < 2:
            raise UnusableClockError("has fewer than two times")
        self._judge(self._held, len(self._held))
        assert self._first is not None
        rows, span = self._last[0] - self._first[0], self._last[1] - self._first[1]
        if rows <= 0 or span <= 0:
            raise UnusableClockError("does not advance")
        self.step = span / rows
        self.error = max(self._blur * math.sqrt(1 + len(self.jumps.rows)) / span, 2e-7)

    def _judge(self, times: Floats, stop: int) -> None:
        """Record the jumps before the rows from `_judged` up to `stop` of `times`."""
        grain = _resolution(times)
        if not self.step:
            self.step = _first_step(times, grain)
            for _ in range(2):
                self.step = _Piece(times, self.step, grain).mean_step()
        piece = _Piece(times, self.step, grain)
        piece.check_steady(self._offset)
        begin = self._judged - self._offset
        level = piece.level + (piece.removed[begin - 1] if begin else 0.0) - self._removed
        if self._first is None:
            self._first = (self._offset + piece.first, float(level[piece.first]))
        self._last = (self._offset + piece.last, float(level[piece.last]))
        for row in np.flatnonzero(piece.sizes[begin:stop]) + begin:
            size = float(piece.sizes[row])
            self._removed += size
            self.jumps.add(self._offset + int(row), max(size, 0.0))
            if size < 0:
                self.restarts.append(self._offset + int(row))
        self.exact &= piece.window == 1
        self._blur = max(self._blur, piece.blur)
        self._judged = self._offset + stop


def _first_step(times: Floats, grain: float) -> float:
    """A first estimate of the time from row to row."""
    steps = np.diff(times)
    low, middle = np.percentile(steps, [5, 50], method="lower")
    if middle > 0 and np.mean(steps < middle / 2) < 0.002:
        usual = np.abs(steps - middle) <= max(middle / 2, 1.01 * grain, 3 * (middle - low))
        long = steps[~usual]
        # Frequent pauses that outlast the rows between them are the waits between packets.
        in_bursts = len(long) > max(len(steps) / _MAX_BURST, 3) and (
            np.median(long) * len(long) > 2 * middle * len(steps)
        )
        if not in_bursts:
            return float(steps[usual].mean())
    moved = np.flatnonzero(steps)
    if len(moved) < 3 or len(steps) / len(moved) > _MARGIN / 4:
        raise UnusableClockError("does not advance, or is rounded too coarsely")
    waits = np.flatnonzero(steps > 8 * abs(middle))
    if len(waits) > max(len(steps) / _MAX_BURST, 3):
        moved = waits
    lag = max(min(len(moved) // 8, 2048 * len(moved) // len(steps)), 1)
    ahead, behind = moved[lag:], moved[:-lag]
    slope = float(np.median((times[ahead] - times[behind]) / (ahead - behind)))
    if slope <= 0:
        raise UnusableClockError("runs backwards")
    return slope


def _without_dips(times: Floats, step: float) -> Floats:
    """`times` with each lone stamp that is too early put between its neighbours."""
    across = times[2:] - times[:-2]
    dips = np.flatnonzero((times[1:-1] < times[:-2]) & (across >= 0) & (across < 3 * step))
    times = times.copy()
    times[dips + 1] = times[dips] + across[dips] / 2
    return times


class _Piece:
    """The jumps in some rows whose usual step is known."""

    def __init__(self, times: Floats, step: float, grain: float) -> None:
        times = _without_dips(times, step)
        self.step = step
        self.steps = steps = np.diff(times, prepend=times[0] - step)
        jitter = max(step - float(np.percentile(steps, 5, method="nearest")) - grain, 0.0)
        self.sizes = np.zeros(len(times))
        """The time to take out before each row; negative where the clock starts again."""
        self.window = 1
        self.blur = grain + jitter
        """How far off the time of a prompt row may be."""
        if np.any(steps < 0.49 * step):
            self._find_lasting(times, max(step / 2 + 2 * jitter, 1.01 * grain))
        else:
            long = steps > step + max(step / 2, 1.01 * grain, 3 * jitter)
            self.sizes[long] = steps[long] - step
        self.removed = np.cumsum(self.sizes)
        self.level = times - self.removed
        """The times without the jumps."""
        late = self.level - step * np.arange(len(times))
        self.first = int(late[: self.window].argmin())
        self.last = len(times) - self.window + int(late[-self.window :].argmin())
        """`first` and `last` are the rows near each end that were stamped most promptly."""

    def _burst(self) -> int:
        """The rows that usually arrive together: those of the step that takes the most time."""
        forward = np.sort(self.steps[self.steps > 0])
        rare = max(len(self.steps) // (4 * _MAX_BURST), 3)
        forward = np.minimum(forward, forward[max(len(forward) - 1 - rare, 0)])
        taken = np.cumsum(forward)
        usual = forward[np.searchsorted(taken, taken[-1] / 3)]
        return math.ceil(min(usual / self.step, _MARGIN / 4))

    def _find_lasting(self, times: Floats, least: float) -> None:
        """Find the steps after which even the promptest stamps stay late, or all stay early."""
        steps, step, count, burst = self.steps, self.step, len(times), self._burst()
        window = max(min(max(4 * burst, 256), count // 6, _MARGIN // 2), burst + 1)
        self.window = window = min(window, max(count // 2, 1))
        late = times - step * np.arange(count)
        floors = np.minimum.reduceat(late, np.arange(0, count, window))
        wander = float(np.percentile(np.abs(np.diff(floors)), 50, method="lower"))
        tolerance = max(least if burst < 3 else 3 * step, 8 * wander)
        self.blur = max(step / 2, 3 * wander)
        # Near the end there may be no prompt row left, so a gap must exceed the usual delays.
        spreads = np.maximum.reduceat(late, np.arange(0, count, window)) - floors
        delay = 3 * float(np.percentile(spreads, 50, method="lower"))
        near = sliding_window_view(np.concatenate((floors[:1], floors, [late[-1]] * 2)), 4)
        moving = np.repeat(np.ptp(near, axis=1) > tolerance / 2, window)[:count]
        for row in np.flatnonzero(moving & (steps < -tolerance)).tolist():
            fall = np.median(late[row : row + window]) - late[max(row - window, 0) : row].min()
            if fall < -tolerance - delay:
                self.sizes[row] = steps[row] - step
                late[row:] -= self.sizes[row]
                if np.count_nonzero(self.sizes) > _MAX_RESTARTS:
                    raise UnusableClockError("keeps going back")
        for row in np.flatnonzero(moving & (steps > step + tolerance)).tolist():
            if steps[row] < steps[row : row + 2 * burst].max() / 1.5:
                continue
            before = late[max(row - window, 0) : row]
            soon = late[row : row + window].min() - before.min()
            ever = late[row : row + _MARGIN].min() - before.min()  # once any backlog has cleared
            if ever > tolerance + (delay if count - row < 2 * window else 0):
                self.sizes[row] = soon if soon - ever < tolerance else ever
                before += self.sizes[row]

    def mean_step(self) -> float:
        span = self.level[self.last] - self.level[self.first]
        return float(span / (self.last - self.first)) if span > 0 else self.step

    def check_steady(self, offset: int) -> None:
        """Refuse a clock whose rate changes."""
        kept = self.steps - self.sizes
        length = max(len(kept) // 16, 2 * self.window, 128)
        for first in range(0, len(kept) - length + 1, length):
            part = slice(first, first + length)
            slack = 0.1 * self.step + 2 * np.abs(kept).max() / length
            if abs(kept[part].mean() - self.step) > slack or np.mean(self.sizes[part] > 0) > 0.4:
                raise UnusableClockError(f"changes its pace near sample {offset + first + 1:,}")


class RowCounter:
    """Takes a column that counts rows by `step`, and may wrap round. Sizes are in rows."""

    def __init__(self, step: float) -> None:
        self.jumps = Jumps()
        self.wraps = False
        self._step = step
        self._count = 0
        self._latest, self._low, self._top = math.nan, math.inf, -math.inf

    def add(self, numbers: Floats) -> None:
        """Take the next rows."""
        numbers = np.where(np.abs(numbers) < 2**53, numbers, np.nan)
        self._low = float(np.fmin.reduce(numbers, initial=self._low))
        self._top = float(np.fmax.reduce(numbers, initial=self._top))
        steps = np.diff(numbers, prepend=self._latest)
        cycle = self._top - self._low + self._step
        if (back := steps < 0).any() and (
            cycle <= 1000 or math.log2(self._top + self._step) % 1 == 0
        ):
            self.wraps = True
            steps[back] += cycle if cycle <= 1000 else self._top + self._step
        for row in np.flatnonzero((steps > self._step) | (steps < 0)):
            self.jumps.add(self._count + int(row), max(float(steps[row]) / self._step - 1, 0.0))
        self._count += len(numbers)
        self._latest = float(numbers[-1])
