"""The rate and the gaps of a recording, from a column of times or of row numbers.

Times may be exact, rounded, shared by a packet, or taken when a packet arrived. A step that is too
long is a gap only if the clock does not make up for it afterwards.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ecgflow.core.messages import Floats

_PIECE = 2**15
"""Rows judged together."""
_MARGIN = 2**13
"""Rows kept in sight on either side of those."""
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
    """Takes a column of times in pieces. After `finish`, `step` is the time from row to row."""

    def __init__(self, wrap: float = 0.0) -> None:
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
        self._removed = self._blur = 0.0
        self._first: tuple[int, float] | None = None
        self._last = (0, 0.0)

    def feed(self, times: Floats) -> None:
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
        if len(self.restarts) > _MAX_RESTARTS:
            raise UnusableClockError(f"keeps going back, first at sample {self.restarts[0] + 1:,}")
        self.exact &= piece.window == 1
        self._blur = max(self._blur, piece.blur)
        self._judged = self._offset + stop


def _first_step(times: Floats, grain: float) -> float:
    steps = np.diff(times)
    low, middle = np.percentile(steps, [5, 50], method="lower")
    if middle > 0 and np.mean(steps < middle / 2) < 0.002:
        step = steps[np.abs(steps - middle) <= max(middle / 2, 1.01 * grain, 3 * (middle - low))]
        return float(step.mean())
    moved = np.flatnonzero(steps)
    if len(moved) < 3 or len(steps) / len(moved) > _MARGIN / 4:
        raise UnusableClockError("does not advance, or is rounded too coarsely")
    lag = max(min(len(moved) // 8, 1024 * len(moved) // len(steps)), 1)
    ahead, behind = moved[lag:], moved[:-lag]
    slope = float(np.median((times[ahead] - times[behind]) / (ahead - behind)))
    if slope <= 0:
        raise UnusableClockError("runs backwards")
    return slope


class _Piece:
    """The jumps in some rows whose usual step is known."""

    def __init__(self, times: Floats, step: float, grain: float) -> None:
        self.step = step
        self.steps = steps = np.diff(times, prepend=times[0] - step)
        lowest, low, high = np.percentile(steps, [1, 5, 99], method="nearest")
        jitter = max(step - low, 0.0)
        back = steps < -(max(2 * step, grain) + 10 * min(high - lowest, 64 * (step - lowest)))
        self.sizes = np.where(back, steps - step, 0.0)
        """The time to take out before each row."""
        self.window = 1
        self.blur = max(grain, jitter)
        if np.any((steps < 0.49 * step) & ~back):
            self._find_lasting(times - np.cumsum(self.sizes), max(step / 2 + 2 * jitter, grain))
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

    def _find_lasting(self, times: Floats, least: float) -> None:
        """Find the steps after which even the promptest stamps stay late."""
        steps, step, count = self.steps, self.step, len(times)
        forward = np.sort(steps[steps > 0])
        # The usual step between bursts: a third of the forward steps' time is in shorter ones.
        capped = np.cumsum(np.minimum(forward, forward[int(0.98 * (len(forward) - 1))]))
        burst = math.ceil(forward[np.searchsorted(capped, capped[-1] / 3)] / step)
        window = max(min(max(4 * burst, 256), count // 6, _MARGIN // 2), burst + 1)
        self.window = window = min(window, max(count // 2, 1))
        late = times - step * np.arange(count)
        floors = np.minimum.reduceat(late, np.arange(0, count, window))
        wander = float(np.percentile(np.abs(np.diff(floors)), 50, method="lower"))
        tolerance = max(least if burst < 3 else 3 * step, 8 * wander)
        self.blur = max(step / 2, 3 * wander)
        padded = np.concatenate((floors[:1], floors, np.full(2, late[-1])))
        rising = np.maximum(padded[2:-1], padded[3:]) - np.minimum(padded[:-3], padded[1:-2])
        suspect = np.repeat(rising > tolerance / 2, window)[:count] & (steps > step + tolerance)
        for row in np.flatnonzero(suspect).tolist():
            if steps[row] < steps[row : row + 2 * burst].max() / 1.5:
                continue
            before = late[max(row - window, 0) : row]
            backlog = min(int(steps[row] / step), _MARGIN - window)
            rise = late[row : row + window + backlog].min() - before.min()
            if rise > tolerance and (count - row > burst or rise > tolerance + burst * step):
                self.sizes[row] = rise
                before += rise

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

    def feed(self, numbers: Floats) -> None:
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
