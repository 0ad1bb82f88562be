"""Parabola regression (Aspuru et al., Sensors 19, 2019).

At every sample a parabola with its vertex there is fitted to the window around it. The error of
that fit dips at each peak, where the opening tells a wave from a straight line.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgflow.core.columns import POINTS
from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.papers import beatwise, fir, peaks
from ecgflow.dsp.papers.beatwise import P_PEAK, Q_PEAK, S_PEAK, T_PEAK
from ecgflow.dsp.papers.fir import correlate
from ecgflow.dsp.papers.peaks import DOWNWARD, apex_offset, main_wave
from ecgflow.dsp.papers.search import Finder, Stretch
from ecgflow.nn.compiling import kernel

SHAPES = tuple(f"{wave}_{value}" for wave in "pqrst" for value in ("opening", "vertex"))
"""The columns that the delineator adds to the points."""
PQ_GAP, ST_GAP = 0.08, 0.13
"""The least seconds from R to a P peak, and to a T peak."""
_FIRST_SHAPE = len(POINTS)


class Template(NamedTuple):
    """Equations 5 and 6 as two finite filters."""

    mean: Floats
    opening: Floats
    """Gives the opening, in mV/s²."""
    mean_square: float
    spread: float
    """The mean and the variance of the squared time from the vertex."""


def template(half_window: float, fs: float) -> Template:
    """The filters for a window of ``2 * half_window`` seconds."""
    half = fir.span(half_window, fs)
    squares = (np.arange(-half, half + 1) / fs) ** 2
    mean, spread = float(squares.mean()), float(squares.var())
    return Template(fir.box(len(squares)), (squares - mean) / (spread * len(squares)), mean, spread)


@kernel
def fit(samples: Floats, shape: Template) -> tuple[Floats, Floats, Floats]:
    """The opening, vertex and mean squared error at each sample. An upward peak opens negative."""
    opening = correlate(samples, shape.opening)
    vertex = correlate(samples, shape.mean)
    error = np.empty(len(samples))
    for i in range(len(samples)):
        error[i] = samples[i] * samples[i]
    error = correlate(error, shape.mean)
    for i in range(len(samples)):
        error[i] -= vertex[i] * vertex[i] + opening[i] * opening[i] * shape.spread
        vertex[i] -= opening[i] * shape.mean_square
    return opening, vertex, error


@dataclass
class ParabolaFinder(Finder):
    """R is where the error dips and the parabola is narrow (equation 10)."""

    fs: float
    half_window: float
    min_opening: float
    threshold: float
    refractory: float

    def __post_init__(self) -> None:
        self.shape = template(self.half_window, self.fs)
        self.reach = fir.span(self.refractory, self.fs)
        self.learn = fir.span(peaks.LEARNING, self.fs)
        self.half = len(self.shape.mean) // 2
        self.beside = np.ones(2 * (self.half // 2) + 1)
        self.ahead = self.back = 2 * self.half + max(self.reach, 2 * self.half) + 2
        self.lag = 2 * self.half + 1

    def new_memory(self, first_sample: float) -> Floats:
        return peaks.new_heights()

    def find(self, memory: Floats, stretch: Stretch) -> Floats:
        samples, start, stop, origin = stretch
        opening, _, error = fit(samples, self.shape)
        dips = np.zeros(len(samples))
        dips[1:-1] = (error[:-2] > error[1:-1]) & (error[1:-1] <= error[2:])
        # On a lopsided complex the error dips beside the narrowest parabola, not right under it.
        size = np.abs(opening) * (correlate(dips, self.beside) > 0)
        typical = peaks.typical_height(memory, size, stretch, self.learn)
        threshold = np.maximum(self.threshold * typical, self.min_opening)
        found = peaks.dominant_peaks(size, threshold, start, stop, self.reach)
        return _apexes(samples, opening, found, self.half, origin)


@kernel
def _apexes(samples: Floats, opening: Floats, found: Ints, half: int, origin: int) -> Floats:
    """The signal's own extreme at each vertex; for an S wave, that of the R before it."""
    positions = np.empty(len(found))
    for k, i in enumerate(found):
        if opening[i] > 0:
            before = peaks.largest(opening, i - half - half // 2, i, -1.0)
            if -opening[before] > DOWNWARD * opening[i]:
                i = before
        sign = -1.0 if opening[i] > 0 else 1.0
        peak = peaks.largest(samples, i - half // 2, i + half // 2 + 1, sign)
        positions[k] = (origin + peak) + apex_offset(samples, peak)
    return positions


class _Rules(NamedTuple):
    half: int
    snap: int
    level: int
    qs_range: int
    pq: int
    st: int
    separation: int
    upper: float
    lower: float
    flat_opening: float
    flat_error: float


@dataclass
class ParabolaDelineator:
    """Section 4: the peaks of a segment one mean RR long, named by where they lie from R."""

    fs: float
    half_window: float
    upper_limit: float
    lower_limit: float
    separation: float
    qs_range: float
    max_segment: float
    mean_of: int
    flat_half_window: float
    flat_opening: float
    flat_error: float

    def __post_init__(self) -> None:
        fs = self.fs
        self.narrow, self.wide = template(self.half_window, fs), template(self.flat_half_window, fs)
        self.rules = _Rules(
            fir.span(self.max_segment / 2, fs),
            fir.span(beatwise.SNAP, fs),
            fir.span(beatwise.LEVEL, fs),
            fir.span(self.qs_range, fs),
            fir.span(PQ_GAP, fs),
            fir.span(ST_GAP, fs),
            fir.span(self.separation, fs),
            self.upper_limit,
            self.lower_limit,
            self.flat_opening,
            self.flat_error,
        )

    def delineate(
        self, rhythm: Floats, samples: Floats, at: Ints, previous: Ints, following: Ints
    ) -> Floats:
        """`POINTS` and `SHAPES` x beats. `rhythm` holds the count and mean of the RR intervals."""
        rows = np.full((len(POINTS) + len(SHAPES), len(at)), np.nan)
        _delineate(
            self.rules,
            self.narrow,
            self.wide,
            self.mean_of,
            rhythm,
            samples,
            at,
            previous,
            following,
            rows,
        )
        rows[_FIRST_SHAPE::2] = rows[_FIRST_SHAPE::2].round(1)
        rows[_FIRST_SHAPE + 1 :: 2] = rows[_FIRST_SHAPE + 1 :: 2].round(4)
        return rows


@kernel
def _delineate(
    rules: _Rules,
    narrow: Template,
    wide: Template,
    mean_of: int,
    rhythm: Floats,
    samples: Floats,
    at: Ints,
    previous: Ints,
    following: Ints,
    rows: Floats,
) -> None:
    centre, climb = rules.half, len(narrow.mean)
    edge = max(len(narrow.mean), len(wide.mean)) // 2 + 1
    for beat in range(len(at)):
        if previous[beat]:
            rhythm[0] = min(rhythm[0] + 1, mean_of)
            rhythm[1] += (min(previous[beat], 4 * centre) - rhythm[1]) / rhythm[0]
        half = min(int(rhythm[1] / 2) if rhythm[0] else centre, centre - edge)
        first, last = centre - half, centre + half
        # A neighbour that comes early must not be taken for this beat's P or T wave.
        if previous[beat]:
            first = max(first, centre - int(beatwise.P_SHARE * previous[beat]))
        if following[beat]:
            last = min(last, centre + int(beatwise.T_SHARE * following[beat]))
        window = samples[at[beat] - centre : at[beat] + centre + 1]
        level = isoelectric_level(window, wide, first, last, rules.flat_opening, rules.flat_error)
        opening, vertex, error = fit(window, narrow)
        for i in range(len(vertex)):
            vertex[i] -= level
        r, _ = main_wave(window, centre, rules.snap, rules.level)
        ranges = (
            (P_PEAK, first, r - rules.pq, 0.0),
            (Q_PEAK, r - rules.qs_range, r - rules.separation, -1.0),
            (-1, r, r, 0.0),
            (S_PEAK, r + rules.separation, r + rules.qs_range, -1.0),
            (T_PEAK, r + rules.st, last, 0.0),
        )
        for wave, (row, low, high, side) in enumerate(ranges):
            peak = r
            if row >= 0:
                low, high = max(low, edge), min(high, 2 * centre - edge)
                peak = _outstanding(rules, opening, vertex, error, low, high, side, climb)
                if peak < 0:
                    continue
                rows[row, beat] = peak - centre
            rows[_FIRST_SHAPE + 2 * wave, beat] = opening[peak]
            rows[_FIRST_SHAPE + 2 * wave + 1, beat] = vertex[peak]


@kernel
def _outstanding(
    rules: _Rules,
    opening: Floats,
    vertex: Floats,
    error: Floats,
    low: int,
    high: int,
    side: float,
    climb: int,
) -> int:
    """The peak from `low` to `high` furthest beyond the limits, or -1. A `side` of 0 is either."""
    best, most = -1, 0.0
    for i in range(low, high + 1):
        if error[i - 1] > error[i] <= error[i + 1]:
            # On a lopsided wave the error dips beside the peak, so climb to the best vertex.
            sign = side if side else (1.0 if vertex[i] > 0 else -1.0)
            top = peaks.largest(vertex, max(i - climb, low), min(i + climb, high) + 1, sign)
            size = vertex[top] * (1.0 if sign > 0 else -DOWNWARD)
            beyond = vertex[top] > rules.upper or vertex[top] < rules.lower
            if beyond and sign * opening[top] < 0 and size > most:
                best, most = top, size
    return best


@kernel
def isoelectric_level(
    samples: Floats, shape: Template, first: int, last: int, max_opening: float, max_error: float
) -> float:
    """Equation 11: the mean of the samples that lie on a nearly straight line, else of all."""
    opening, _, error = fit(samples, shape)
    flat_sum, flat_count, total = 0.0, 0, 0.0
    for i in range(first, last + 1):
        total += samples[i]
        if abs(opening[i]) < max_opening and error[i] < max_error:
            flat_sum += samples[i]
            flat_count += 1
    return flat_sum / flat_count if flat_count else total / max(last + 1 - first, 1)
