"""Figures of a fixed size, however long the recording is."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecgflow.core.columns import POINTS
from ecgflow.core.messages import Array, Columns, Floats
from ecgflow.core.state import tagged
from ecgflow.views.buffers import SampleBuffer

_BINS = 768
_EMPTY_BIN = np.array([[0.0], [0.0], [np.inf], [-np.inf]])

RR_STEP_MS = 10
RR_CELLS = 250
"""The last cell takes every longer interval too."""

BEAT_TIMES = np.arange(-100, 151) / 250
"""Seconds from R at which a beat's shape is read."""
_MOST_SHAPES = 256


class Series(NamedTuple):
    """The bins of one trend that have values."""

    at: Floats
    width: float
    total: Floats
    mean: Floats
    low: Floats
    high: Floats


def _merged(bins: Floats, factor: int) -> Floats:
    count, total, low, high = bins.reshape(4, -1, factor)
    return np.stack((count.sum(1), total.sum(1), low.min(1), high.max(1)))


@tagged("report.trends")
@dataclass
class Trends:
    """Values over time, in bins that double in width whenever the recording outgrows them."""

    width: float = 0.25
    bins: dict[str, Floats] = field(default_factory=dict)
    """For each name: the count, total, lowest and highest in each bin."""
    size: int = _BINS

    def reach(self, seconds: float) -> None:
        """Make room for values up to a time."""
        while seconds >= self.width * self.size:
            self.width *= 2
            room = np.tile(_EMPTY_BIN, self.size // 2)
            self.bins = {k: np.hstack((_merged(v, 2), room)) for k, v in self.bins.items()}

    def add(self, name: str, at: Floats, values: Floats) -> None:
        """Count values, given in the order of their times. NaN is left out."""
        known = np.isfinite(values)
        if not known.any():
            return
        at, values = at[known], values[known].astype(np.float64)
        self.reach(at[-1])
        if name not in self.bins:
            self.bins[name] = np.tile(_EMPTY_BIN, self.size)
        count, total, low, high = self.bins[name]
        index = (at / self.width).astype(np.int64)
        count += np.bincount(index, minlength=self.size)
        total += np.bincount(index, values, self.size)
        np.minimum.at(low, index, values)
        np.maximum.at(high, index, values)

    def cover(self, name: str, start: float, stop: float) -> None:
        """Add to each bin the seconds of it that a span covers."""
        self.reach(stop)
        lefts = np.arange(start // self.width, stop // self.width + 1) * self.width
        seconds = np.minimum(lefts + self.width, stop) - np.maximum(lefts, start)
        self.add(name, lefts, seconds)

    def series(self, *names: str, factor: int = 1) -> Series | None:
        """Some trends as one, with `factor` bins taken together; None if they have no value."""
        if not (found := [self.bins[name] for name in names if name in self.bins]):
            return None
        together = np.stack(found, axis=-1).reshape(4, -1)
        bins, width = _merged(together, factor * len(found)), self.width * factor
        index = np.flatnonzero(bins[0])
        count, total, low, high = bins[:, index]
        return Series((index + 0.5) * width, width, total, total / count, low, high)


@tagged("report.intervals")
@dataclass
class Intervals:
    """How often each RR interval came, and each pair of them in a row."""

    by_class: dict[str, Array] = field(default_factory=dict)
    """By the label of the beat that ends the interval."""
    pairs: Array = field(default_factory=lambda: np.zeros((RR_CELLS, RR_CELLS), np.uint32))

    def add(self, rr: Floats, earlier: Floats, classes: dict[str, Array]) -> None:
        """Count intervals, given the one before each and a mask for each class. NaN is left out."""
        known = np.isfinite(rr)
        for label, chosen in classes.items():
            counts = np.bincount(_cells(rr[known & chosen]), minlength=RR_CELLS)
            self.by_class[label] = self.by_class.get(label, 0) + counts
        both = known & np.isfinite(earlier)
        np.add.at(self.pairs, (_cells(earlier[both]), _cells(rr[both])), np.uint32(1))


def _cells(rr: Floats) -> Array:
    return (rr / RR_STEP_MS).clip(0, RR_CELLS - 1).astype(np.int64)


@tagged("report.shapes")
@dataclass
class Shapes:
    """Every nth beat of one class, where n doubles whenever too many are held."""

    seen: int = 0
    stride: int = 1
    order: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """Which beat of its class each one held is."""
    shapes: Array = field(default_factory=lambda: np.empty((0, len(BEAT_TIMES)), np.float32))
    points: Floats = field(default_factory=lambda: np.empty((0, len(POINTS))))
    """Seconds from R."""
    most: int = _MOST_SHAPES

    def add(self, beats: Columns, rows: Array, buffer: SampleBuffer) -> None:
        """Offer some rows of `beats`. One that touches a gap is not held."""
        order = self.seen + np.arange(len(rows))
        self.seen += len(rows)
        while self.seen > self.stride * self.most:
            self.stride *= 2
        due = order % self.stride == 0
        if not due.any():
            return
        rows, order = rows[due], order[due]
        at = beats["at"][rows]
        trace = buffer.trace(at[0] + BEAT_TIMES[0] - 0.1, at[-1] + BEAT_TIMES[-1] + 0.1)
        where = (at[:, None] + BEAT_TIMES - trace.start) * trace.fs
        left = where.astype(np.int64)
        shapes = trace.samples[left] + (trace.samples[left + 1] - trace.samples[left]) * (where % 1)
        points = np.array([beats[p][rows] - at if p in beats else at * np.nan for p in POINTS]).T
        whole, kept = np.isfinite(shapes).all(axis=1), self.order % self.stride == 0
        self.order = np.concatenate((self.order[kept], order[whole]))
        self.shapes = np.concatenate((self.shapes[kept], shapes[whole]), dtype=np.float32)
        self.points = np.concatenate((self.points[kept], points[whole]))

    def quartiles(self) -> Floats:
        """The lower quartile, median and upper quartile of the shapes, each levelled first."""
        shapes = self.shapes.astype(np.float64)
        return np.percentile(shapes - np.median(shapes, axis=1)[:, None], (25, 50, 75), axis=0)

    def boundaries(self) -> dict[str, float]:
        """The median of each point that most of the beats have."""
        found = (column[np.isfinite(column)] for column in self.points.T)
        return {
            name: float(np.median(values))
            for name, values in zip(POINTS, found, strict=True)
            if 2 * len(values) > len(self.points)
        }
