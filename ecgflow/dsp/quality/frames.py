"""Reduces a signal of any sampling rate to 25 frames a second."""

import math
from functools import lru_cache

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.nn.compiling import bare_kernel

RATE = 25
"""Frames a second."""
POINTS = 4
"""Points of the QRS band (5-22 Hz) in a frame, so 100 a second."""
SIZE, MEAN, LOW, HIGH, BAND = range(5)
"""The columns of a frame: the RMS of the QRS band over it and the frame before; the signal's mean,
least and greatest value; and, from `BAND` on, the points of the QRS band."""
COLUMNS = BAND + POINTS

_TINY = 1e-30
_STATE = 11


def _section(corner: float, damping: float, high_pass: bool) -> tuple[float, float, float]:
    """Gain, a1 and a2 of a second-order section. `corner` is a share of the sampling rate."""
    k = math.tan(math.pi * corner)
    scale = 1.0 / (1.0 + damping * k + k * k)
    gain = scale if high_pass else k * k * scale
    return gain, 2.0 * (k * k - 1.0) * scale, (1.0 - damping * k + k * k) * scale


@lru_cache(maxsize=64)
def _design(fs: float) -> Floats:
    """Butterworth sections: two of a low-pass at the signal's rate, then a high-pass at 100 Hz."""
    low_pass = [_section(min(22.0 / fs, 0.4), damping, False) for damping in (1.847759, 0.765367)]
    return np.array([*low_pass, _section(5.0 / (RATE * POINTS), math.sqrt(2), True)])


def new_filter() -> Floats:
    """The filter's state at the start of a signal."""
    return np.zeros(_STATE)


def first_sample(frame: int, fs: float) -> int:
    """The sample with which a frame starts."""
    return math.ceil(frame * fs / RATE)


def count(samples: int, fs: float) -> int:
    """How many whole frames this many samples make."""
    frames = int(samples * RATE / fs) + 1
    while first_sample(frames, fs) > samples:
        frames -= 1
    return frames


@bare_kernel
def _reduce(
    state: Floats,
    sections: Floats,
    fs: float,
    origin: float,
    samples: Floats,
    first: int,
    smooth: Floats,
    frames: Floats,
) -> None:
    a1, a2, b1, b2 = sections[0, 1], sections[0, 2], sections[1, 1], sections[1, 2]
    gain, high_gain = sections[0, 0] * sections[1, 0], sections[2, 0]
    c1, c2 = sections[2, 1], sections[2, 2]
    x1, x2, u1, u2, y1, y2 = state[0], state[1], state[2], state[3], state[4], state[5]
    last_point, z1, z2, last_power, x = state[6], state[7], state[8], state[9], state[10]
    offset = begin = math.ceil(first * fs / RATE)
    step, later = fs / (RATE * POINTS), smooth[1:]
    for k in range(len(frames)):
        end = math.ceil((first + k + 1) * fs / RATE)
        part, out = samples[begin - offset : end - offset], frames[k]
        low = high = x
        smooth[0], smooth[1] = y2, y1
        for i in range(len(part)):
            x = part[i] - origin
            low, high = x if x < low else low, x if x > high else high
            u = (((x + x2) + (x1 + x1)) - a2 * u2) - a1 * u1
            y = (((u + u2) + (u1 + u1)) - b2 * y2) - b1 * y1
            x1, x2, u1, u2, y1, y2 = x, x1, u, u1, y, y1
            smooth[i + 2] = y
        smooth[len(part) + 2] = y1
        total = power = 0.0
        for j in range(POINTS):
            place = max(((first + k) * POINTS + j + 1) * step - (begin - 1), 0.0)
            whole = np.uint32(np.int32(place))  # unsigned, to spare numba's test for negatives
            before, after = smooth[whole], later[whole]
            point = gain * (before + (place - whole) * (after - before))
            v = 0.5 * high_gain * (point + last_point)  # the mean of two points stops mains hum
            band = v + z1
            last_point, z1, z2 = point, (z2 - 2.0 * v) - c1 * band, v - c2 * band
            out[BAND + j] = band
            total += point
            power += band * band
        out[SIZE] = math.sqrt((power + last_power) * (0.5 / POINTS)) + _TINY
        out[MEAN], out[LOW], out[HIGH] = total * (1 / POINTS), low, high
        begin, last_power = end, power
        if abs(u1) + abs(y1) < _TINY:  # a flat line must not sink into slow denormal numbers
            u1 = u2 = y1 = y2 = 0.0
        if abs(z1) + abs(z2) < _TINY:
            z1 = z2 = 0.0
    state[0], state[1], state[2], state[3], state[4], state[5] = x1, x2, u1, u2, y1, y2
    state[6], state[7], state[8], state[9], state[10] = last_point, z1, z2, last_power, x


def reduce(
    state: Floats, fs: float, origin: float, samples: Floats, first: int, frames: Floats
) -> None:
    """Fill `frames` from `samples`, which start with frame `first`. Levels count from `origin`."""
    smooth = np.empty(int(fs / RATE) + 5)
    _reduce(state, _design(fs), fs, origin, samples, first, smooth, frames)


def reduce_whole(samples: Floats, fs: float) -> Floats:
    """The frames of a whole signal."""
    samples = np.ascontiguousarray(samples, np.float64)
    frames = np.empty((count(len(samples), fs), COLUMNS))
    reduce(new_filter(), fs, float(samples[0]), samples, 0, frames)
    return frames
