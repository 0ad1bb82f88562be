"""Measurements on the signal around each beat: fixed-size segments, and the ST level."""

import math

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.nn.compiling import inlined, kernel


@kernel
def segments(samples: Floats, at: Ints, before: Floats, after: Floats, out: Array) -> None:
    """Fill each row of `out` with even steps from `before` to `after` samples around its beat."""
    for beat in range(len(at)):
        step = (before[beat] + after[beat]) / (out.shape[1] - 1)
        for point in range(out.shape[1]):
            offset = min(point * step - before[beat], after[beat])
            whole = math.floor(offset)
            left = samples[at[beat] + whole]
            right = samples[at[beat] + whole + (offset > whole)]
            out[beat, point] = left + (right - left) * (offset - whole)


@kernel
def recent_means(values: Floats, recent: Floats, fallback: float) -> Floats:
    """For each value, the mean of the last ``len(recent)`` that are not NaN, itself included."""
    means = np.empty(len(values))
    for i in range(len(values)):
        if not math.isnan(values[i]):
            for k in range(len(recent) - 1):
                recent[k] = recent[k + 1]
            recent[-1] = values[i]
        total, count = 0.0, 0
        for value in recent:
            if not math.isnan(value):
                total += value
                count += 1
        means[i] = total / count if count else fallback
    return means


@inlined
def level(samples: Floats, at: int, offset: float, half: int, low: int, high: int) -> float:
    """The mean within `half` samples of an offset; NaN where that leaves `low` to `high`."""
    if not low + half <= offset <= high - half:
        return math.nan
    centre, total = at + math.floor(offset + 0.5), 0.0
    for index in range(centre - half, centre + half + 1):
        total += samples[index]
    return total / (2 * half + 1)


@kernel
def levels(samples: Floats, at: Ints, offsets: Floats, half: int, low: int, high: int) -> Floats:
    """The `level` at each beat's offset."""
    out = np.empty(len(at))
    for beat in range(len(at)):
        out[beat] = level(samples, at[beat], offsets[beat], half, low, high)
    return out
