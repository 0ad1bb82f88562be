"""Heart rate variability, as the 1996 Task Force defined it (Circulation 93:1043)."""

import math
from dataclasses import dataclass, field

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.core.state import tagged
from ecgflow.dsp.filters.median import middle_value
from ecgflow.nn.compiling import bare_kernel

MEASURES = (
    "mean_hr_bpm",
    "mean_nn_ms",
    "sdnn_ms",
    "rmssd_ms",
    "pnn50_pct",
    "sd1_ms",
    "sd2_ms",
    "lf_ms2",
    "hf_ms2",
    "lf_hf",
    "rejected_pct",
    "intervals",
)

_LOW, _SPLIT, _HIGH = 0.04, 0.15, 0.4
_LF_SPAN, _HF_SPAN = 115.0, 55.0
"""Seconds from first to last beat that a band needs: two minutes and one, less a few beats."""
_GRID = 0.5
"""Seconds between the points at which the intervals are resampled."""
_HOLE = 4.0
"""Seconds without a normal interval that the spline does not bridge."""
_MIN_COVERAGE = 0.7
_RECENT = 7

# Running sums, by position. Intervals are summed as offsets from the first, so nothing cancels.
_ALL, _COUNT, _ORIGIN, _SUM, _SQUARES, _PAIRS, _OVER_50 = range(7)
_STEP, _STEP_SQUARES, _BOTH, _BOTH_SQUARES, _PREVIOUS = range(7, 12)
_SUMS = 12


@bare_kernel
def _screen(
    recent: Floats, intervals: Floats, tolerance: float, drop_next: bool, good: Array
) -> None:
    for i in range(len(intervals)):
        interval = intervals[i]
        if not interval > 0.0:
            continue
        count = int(recent[_RECENT])
        median = middle_value(recent[:count]) if count >= 3 else interval
        limit = max(tolerance * median, min(5.0 * recent[_RECENT + 1], 0.35 * median))
        good[i] = abs(interval - median) <= limit and recent[_RECENT + 2] == 0.0
        recent[_RECENT + 2] = 1.0 if drop_next and interval < median - limit else 0.0
        if good[i]:
            recent[_RECENT + 1] += (abs(interval - median) - recent[_RECENT + 1]) / 16.0
        for k in range(_RECENT - 1, 0, -1):
            recent[k] = recent[k - 1]
        recent[0], recent[_RECENT] = interval, min(count + 1.0, float(_RECENT))


def plausible(recent: Floats, intervals: Floats, tolerance: float, drop_next: bool) -> Array:
    """Which intervals lie near the median of those before them; NaN is passed over.

    Near is within the share `tolerance`, or more where the rate has been varying that much. With
    `drop_next`, an early beat spoils the interval after it too.
    """
    good = np.zeros(len(intervals), np.bool_)
    _screen(recent, intervals, float(tolerance), drop_next, good)
    return good


def no_recent() -> Floats:
    """The state of `plausible`: the latest intervals, their count, scatter and early flag."""
    return np.zeros(_RECENT + 3)


@bare_kernel
def _add(sums: Floats, intervals: Floats) -> None:
    """Add intervals in ms: negative for a rejected one, NaN for one that is not known."""
    for interval in intervals:
        previous, sums[_PREVIOUS] = sums[_PREVIOUS], interval
        sums[_ALL] += 1.0 if abs(interval) > 0.0 else 0.0
        if interval > 0.0:
            if sums[_COUNT] == 0.0:
                sums[_ORIGIN] = interval
            offset = interval - sums[_ORIGIN]
            sums[_COUNT] += 1.0
            sums[_SUM] += offset
            sums[_SQUARES] += offset * offset
            if previous > 0.0:
                step, both = interval - previous, offset + previous - sums[_ORIGIN]
                sums[_PAIRS] += 1.0
                sums[_OVER_50] += 1.0 if abs(step) > 50.000001 else 0.0
                sums[_STEP] += step
                sums[_STEP_SQUARES] += step * step
                sums[_BOTH] += both
                sums[_BOTH_SQUARES] += both * both


@bare_kernel
def _resample(times: Floats, values: Floats, bend: Floats, carry: Floats, grid: Floats) -> float:
    """Fill `grid` from a natural cubic spline, straight across holes, centred and Hann-tapered.

    `bend` and `carry` are zeros to work in. Returns the taper's energy outside the holes.
    """
    n = len(times)
    for i in range(1, n - 1):
        left, right = times[i] - times[i - 1], times[i + 1] - times[i]
        if max(left, right) <= _HOLE:
            turn = (values[i + 1] - values[i]) / right - (values[i] - values[i - 1]) / left
            pivot = 2.0 * (left + right) - left * carry[i - 1]
            carry[i], bend[i] = right / pivot, (6.0 * turn - left * bend[i - 1]) / pivot
    for i in range(n - 2, 0, -1):
        bend[i] -= carry[i] * bend[i + 1]
    i, mean = 0, 0.0
    for k in range(len(grid)):
        at = times[0] + k * _GRID
        while i < n - 2 and times[i + 1] < at:
            i += 1
        width = times[i + 1] - times[i]
        b = (at - times[i]) / width
        a = 1.0 - b
        curve = ((a * a - 1.0) * a * bend[i] + (b * b - 1.0) * b * bend[i + 1]) * width * width
        grid[k] = a * values[i] + b * values[i + 1] + curve * (1 / 6)
        carry[k] = 1.0 if width <= _HOLE else 0.0
        mean += grid[k]
    mean /= len(grid)
    angle, covered = math.pi / len(grid), 0.0
    sine, last, twice = math.sin(0.5 * angle), -math.sin(0.5 * angle), 2.0 * math.cos(angle)
    for k in range(len(grid)):
        taper = sine * sine
        grid[k] = (grid[k] - mean) * taper
        covered += carry[k] * taper * taper
        sine, last = twice * sine - last, sine
    return covered


def band_powers(times: Floats, intervals: Floats) -> tuple[float, float]:
    """LF and HF power in ms², by a Hann periodogram of intervals that end at `times`."""
    span = float(times[-1] - times[0]) if len(times) else 0.0
    if span < _HF_SPAN or len(times) < 16:
        return math.nan, math.nan
    points = int(span / _GRID) + 1
    size = 2 ** points.bit_length()
    grid, work = np.zeros(size), np.zeros((2, max(points, len(times))))
    covered = _resample(times, intervals, work[0], work[1], grid[:points])
    if covered < _MIN_COVERAGE * 0.375 * points:  # 3/8 is the Hann window's mean square
        return math.nan, math.nan
    spectrum = np.fft.rfft(grid).view(np.float64)
    low, split, high = (2 * math.ceil(edge * _GRID * size) for edge in (_LOW, _SPLIT, _HIGH))
    lf, hf = np.add.reduceat(np.square(spectrum[:high]), (low, split)).tolist()
    scale = 2.0 / (size * covered)
    return lf * scale if span >= _LF_SPAN else math.nan, hf * scale


def _deviation(count: float, total: float, squares: float) -> float:
    if count < 2:
        return math.nan
    return math.sqrt(max(squares - total * total / count, 0.0) / (count - 1))


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else math.nan


def _measures(sums: Floats, lf: float, hf: float) -> tuple[float, ...]:
    s = sums.tolist()
    count, pairs = s[_COUNT], s[_PAIRS]
    mean = s[_ORIGIN] + _ratio(s[_SUM], count)
    return (
        60_000.0 / mean,
        mean,
        _deviation(count, s[_SUM], s[_SQUARES]),
        math.sqrt(_ratio(s[_STEP_SQUARES], pairs)),
        100.0 * s[_OVER_50] / count if pairs else math.nan,
        _deviation(pairs, s[_STEP], s[_STEP_SQUARES]) / math.sqrt(2.0),
        _deviation(pairs, s[_BOTH], s[_BOTH_SQUARES]) / math.sqrt(2.0),
        lf,
        hf,
        _ratio(lf, hf),
        100.0 * _ratio(s[_ALL] - count, s[_ALL]),
        count,
    )


@tagged("hrv.intervals")
@dataclass
class Variability:
    """The intervals of the latest window, and sums over the whole recording."""

    samples: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    times: Floats = field(default_factory=lambda: np.empty(0))
    intervals: Floats = field(default_factory=lambda: np.empty(0))
    sums: Floats = field(default_factory=lambda: np.zeros(_SUMS))
    spectra: int = 0
    lf: float = 0.0
    hf: float = 0.0

    def add(self, samples: Ints, times: Floats, intervals: Floats) -> None:
        """Take beats, and the ms before each: negative if rejected, NaN if not known."""
        _add(self.sums, intervals)
        self.samples = np.concatenate((self.samples, samples))
        self.times = np.concatenate((self.times, times))
        self.intervals = np.concatenate((self.intervals, intervals))

    def forget(self, before: int) -> None:
        """Drop the beats before a sample."""
        first = self.samples.searchsorted(before)
        self.samples, self.times = self.samples[first:], self.times[first:]
        self.intervals = self.intervals[first:]

    def _powers(self, rows: slice) -> tuple[float, float]:
        normal = self.intervals[rows] > 0
        return band_powers(self.times[rows][normal], self.intervals[rows][normal])

    def window(self, start: int, stop: int) -> tuple[float, ...]:
        """`MEASURES` of the intervals that end from sample `start` up to `stop`."""
        rows = slice(*self.samples.searchsorted((start, stop)))
        sums = np.zeros(_SUMS)
        _add(sums, self.intervals[rows])
        lf, hf = self._powers(rows)
        if not math.isnan(lf):
            self.spectra, self.lf, self.hf = self.spectra + 1, self.lf + lf, self.hf + hf
        return _measures(sums, lf, hf)

    def whole(self) -> tuple[float, ...]:
        """`MEASURES` of everything. Power is the windows' mean, or that of the beats still held."""
        if self.spectra:
            return _measures(self.sums, self.lf / self.spectra, self.hf / self.spectra)
        return _measures(self.sums, *self._powers(slice(None)))
