"""Choosing peaks: a causal threshold, one peak per complex, and the R wave's place in it."""

import numpy as np

from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.papers.search import Stretch
from ecgflow.nn.compiling import inlined, kernel

LEARNING = 2.0
"""Seconds from which thresholds are first set, and the period at which they are renewed."""
PERIODS = 5
"""How many such periods the typical height is a median of."""
DOWNWARD = 0.6
"""A downward wave counts for this share of its size, so an S as deep as R does not rival it."""


def new_heights() -> Floats:
    """The state of `typical_height`: the maximum of the open period, then of the earlier ones."""
    return np.zeros(PERIODS + 1)


def typical_height(heights: Floats, feature: Floats, stretch: Stretch, period: int) -> Floats:
    """For each position of `stretch`, how high `feature` usually rises at a beat.

    That is the median of its maxima in the last few periods. It depends on no earlier decision,
    so an artefact or a missed beat cannot lock a detector out. The first period judges itself.
    """
    return _typical_height(heights, feature, stretch.start, stretch.stop, stretch.origin, period)


@kernel
def _typical_height(
    heights: Floats, feature: Floats, start: int, stop: int, origin: int, period: int
) -> Floats:
    out = np.zeros(len(feature))
    if origin + start == 0:
        for i in range(start, start + period):
            heights[1] = max(heights[1], feature[i])
    while start < stop:
        complete, phase = divmod(origin + start, period)
        count = min(max(complete, 1), len(heights) - 1)
        median = np.inf
        for j in range(1, count + 1):
            not_above = 0
            for k in range(1, count + 1):
                not_above += heights[k] <= heights[j]
            if 2 * not_above >= count:
                median = min(median, heights[j])
        end = min(start + period - phase, stop)
        top = heights[0]
        for i in range(start, end):
            out[i] = median
            top = max(top, feature[i])
        heights[0] = top
        if phase + end - start == period:
            for j in range(len(heights) - 1, 0, -1):
                heights[j] = heights[j - 1]
            heights[0] = 0.0
        start = end
    return out


@inlined
def is_peak(values: Floats, i: int) -> bool:
    """Whether `i` is a local maximum; of a plateau, only the first sample is."""
    return bool(values[i] > values[i - 1] and values[i] >= values[i + 1])


@kernel
def is_dominant(values: Floats, i: int, reach: int) -> bool:
    """Whether the peak at `i` has no higher one within `reach`. Of equals, the first wins."""
    for k in range(1, reach + 1):
        if values[i - k] >= values[i] and is_peak(values, i - k):
            return False
        if values[i + k] > values[i] and is_peak(values, i + k):
            return False
    return True


@kernel
def dominant_peaks(values: Floats, threshold: Floats, start: int, stop: int, reach: int) -> Ints:
    """The peaks above `threshold` that have no higher one within `reach`."""
    found = np.empty((stop - start) // reach + 1, np.int64)
    count = 0
    for i in range(start, stop):
        if values[i] > threshold[i] and is_peak(values, i) and is_dominant(values, i, reach):
            found[count] = i
            count += 1
    return found[:count]


@kernel
def largest(values: Floats, start: int, stop: int, sign: float) -> int:
    """Where ``sign * values`` is largest, from `start` up to `stop`."""
    best = start
    for i in range(start + 1, stop):
        if sign * values[i] > sign * values[best]:
            best = i
    return best


@kernel
def apex_offset(values: Floats, i: int) -> float:
    """How far from sample `i` the parabola through it and its neighbours turns; within ±0.5."""
    bend = values[i - 1] - 2 * values[i] + values[i + 1]
    if bend == 0:
        return 0.0
    return float(min(max((values[i - 1] - values[i + 1]) / (2 * bend), -0.5), 0.5))


@kernel
def main_wave(samples: Floats, centre: int, reach: int, margin: int) -> tuple[int, float]:
    """The peak within `reach` of `centre`, and its sign, against the level at ±`margin`."""
    level = (samples[centre - margin] + samples[centre + margin]) / 2
    top = largest(samples, centre - reach, centre + reach + 1, 1.0)
    bottom = largest(samples, centre - reach, centre + reach + 1, -1.0)
    if DOWNWARD * (level - samples[bottom]) > samples[top] - level:
        return bottom, -1.0
    return top, 1.0


@kernel
def r_peaks(samples: Floats, centres: Ints, reach: int, margin: int, origin: int) -> Floats:
    """The fractional position in the run of the `main_wave` near each of `centres`."""
    positions = np.empty(len(centres))
    for k in range(len(centres)):
        peak, _ = main_wave(samples, centres[k], reach, margin)
        positions[k] = (origin + peak) + apex_offset(samples, peak)
    return positions
