"""Cuts a signal of any rate, unit and polarity into frames: a network's input, and some sizes.

The signal is averaged to 200 Hz, limited to about 1-35 Hz with zeros at 50 and 60 Hz, and taken at
100 Hz. The network's input is that, divided by its own mean size over the last 3.2 s.
"""

import math

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.vectors import Singles

RATE = 100
LENGTH = 32
"""Samples in a frame."""
SECONDS = LENGTH / RATE

PEAK, PEAK_AT, MEAN, FLOOR, JUMP, HISS, BASELINE = range(SIZES := 7)
"""The sizes of a frame, in the signal's unit. The first four describe its change over 30 ms: the
largest, the seconds into the frame at which that lies, the mean, and the mean of the quietest
quarter. The others are of the unfiltered signal: its largest step, its mean step in the quietest
quarter, which is zero only if the whole frame is flat, and its mean."""

_FINE_RATE = 2 * RATE
_FINE_LENGTH = 2 * LENGTH
_SPAN = 3
_LEVEL_FRAMES = 10
_DELAY = 0.03
"""Seconds by which the filters and `_SPAN` delay a peak."""
_TINY = 1e-30


def _section(pole_radius: float, pole_hz: float, zero_hz: float) -> tuple[float, ...]:
    """A low-pass section with a notch: its gain, b1, a1 and a2."""
    b1 = -2.0 * math.cos(2.0 * math.pi * zero_hz / _FINE_RATE)
    a1 = -2.0 * pole_radius * math.cos(2.0 * math.pi * pole_hz / _FINE_RATE)
    return (1.0 + a1 + pole_radius**2) / (2.0 + b1), b1, a1, pole_radius**2


_FIRST, _SECOND = _section(0.55, 19.0, 60.0), _section(0.85, 34.0, 50.0)
_DRIFT = 2.0 * math.pi * 0.6 / RATE
"""The step of each of two first-order high-pass filters."""

_STATE = np.dtype(
    [
        ("origin", np.float64),  # the first sample, from which all are counted
        ("sign", np.float64),  # of the first change, so that an inverted lead gives the same bits
        ("last", np.float64),  # the latest sample
        ("count", np.int64),  # input samples so far
        ("total", np.float64),  # their sum, from about the start of the open frame
        ("edge", np.float64),  # that sum at the end of the latest 200 Hz sample
        ("filled", np.int64),  # 200 Hz samples in the open frame
        ("moved", np.bool_),  # whether any sample of the open frame differs from the one before
        ("frames", np.int64),
        ("level", np.float64),
        ("filters", np.float64, 6),
        ("fine", np.float64, _FINE_LENGTH),
        ("band", np.float64, _SPAN + LENGTH),
        ("levels", np.float64, _LEVEL_FRAMES),
    ]
)


def start(first: float) -> Array:
    """The state for a signal whose first sample is `first`."""
    state = np.zeros(1, _STATE)
    state["origin"] = state["last"] = first
    return state


def cut(state: Array, fs: float, samples: Floats) -> tuple[Singles, Floats]:
    """The frames that these samples complete: the input (frames x `LENGTH`), and the sizes."""
    most = int(len(samples) / (fs * SECONDS)) + 2
    inputs, sizes = np.empty((most, LENGTH), np.float32), np.empty((most, SIZES))
    sums = np.empty(int(fs * SECONDS) + 4)
    made = _cut(state, fs / _FINE_RATE, samples, sums, inputs, sizes)
    return inputs[:made], sizes[:made]


@routine
def _filter(fine: Floats, z: Floats, band: Floats) -> None:
    g0, b0, a0, c0 = _FIRST
    g1, b1, a1, c1 = _SECOND
    z0, z1, z2, z3, slow, slower = z[0], z[1], z[2], z[3], z[4], z[5]
    for k in range(_SPAN):
        band[k] = band[LENGTH + k]
    y = 0.0
    for k in range(LENGTH):
        for half in range(2):
            u = g0 * fine[2 * k + half]
            y = u + z0
            z0, z1 = (b0 * u + z1) - a0 * y, u - c0 * y
            u = g1 * y
            y = u + z2
            z2, z3 = (b1 * u + z3) - a1 * y, u - c1 * y
        y -= slow
        slow += _DRIFT * y
        y -= slower
        slower += _DRIFT * y
        band[_SPAN + k] = y
    z[0], z[1], z[2], z[3], z[4], z[5] = z0, z1, z2, z3, slow, slower
    for k in range(len(z)):
        if abs(z[k]) < _TINY:  # a flat line must not sink into slow denormal numbers
            z[k] = 0.0


@routine
def _measure(fine: Floats, band: Floats, sizes: Floats) -> float:
    """Fill `sizes`, and return the mean size of the band."""
    peak = mean = baseline = level = jump = 0.0
    floor = hiss = math.inf
    peak_at, last = 0, fine[0]
    for first in range(0, LENGTH, LENGTH // 4):
        change = steps = size = height = 0.0
        for k in range(first, first + LENGTH // 4):
            slope = abs(band[k + _SPAN] - band[k])
            peak_at = k if slope > peak else peak_at
            peak = slope if slope > peak else peak
            change += slope
            size += abs(band[k + _SPAN])
            step, second = abs(fine[2 * k] - last), abs(fine[2 * k + 1] - fine[2 * k])
            step, last = step if step > second else second, fine[2 * k + 1]
            steps += second
            jump = step if step > jump else jump
            height += fine[2 * k]
        mean, level, baseline = mean + change, level + size, baseline + height
        floor, hiss = min(floor, change), min(hiss, steps)
    sizes[PEAK], sizes[PEAK_AT], sizes[MEAN] = peak, peak_at / RATE - _DELAY, mean / LENGTH
    sizes[FLOOR], sizes[HISS] = floor * (4 / LENGTH), hiss * (4 / LENGTH) + _TINY
    sizes[JUMP], sizes[BASELINE] = jump, baseline / LENGTH
    return level / LENGTH


@routine
def _close_frame(states: Array, inputs: Singles, sizes: Floats) -> None:
    state = states[0]
    band, levels = state["band"], state["levels"]
    _filter(state["fine"], state["filters"], band)
    levels[state["frames"] % _LEVEL_FRAMES] = _measure(state["fine"], band, sizes)
    state["frames"] += 1
    level = 0.0
    for k in range(_LEVEL_FRAMES):
        level += levels[k]
    level = level / min(state["frames"], _LEVEL_FRAMES) + _TINY
    before = state["level"] if state["frames"] > 1 else level
    state["level"], rise = level, (level - before) / LENGTH
    sign = state["sign"] if state["moved"] else 0.0
    for k in range(LENGTH):
        y = band[_SPAN + k]
        inputs[k] = sign * y / (before + (k + 1) * rise + 0.2 * abs(y) + _TINY)
    if not state["moved"]:
        sizes[HISS] = 0.0


@routine
def _average(states: Array, step: float, samples: Floats, sums: Floats) -> None:
    """Add samples of the open frame. Each 200 Hz sample is the mean of the time that it spans."""
    state = states[0]
    origin, last, total, moved = state["origin"], state["last"], state["total"], state["moved"]
    sums[0] = total
    for i in range(len(samples)):
        moved |= samples[i] != last
        total += samples[i] - origin
        sums[i + 1] = total
    sums[len(samples) + 1] = total
    fine, edge, filled, count = state["fine"], state["edge"], state["filled"], state["count"]
    before, scale = state["frames"] * _FINE_LENGTH + 1, 1.0 / step
    for k in range(filled, _FINE_LENGTH):
        place = (before + k) * step - count
        if place > len(samples):
            break
        at = np.uint64(place)  # unsigned, which spares the test for a negative index
        reached = sums[at] + (place - at) * (sums[at + np.uint64(1)] - sums[at])
        fine[np.uint64(k)], edge, filled = (reached - edge) * scale, reached, k + 1
    state["total"], state["moved"], state["edge"], state["filled"] = total, moved, edge, filled


@bare_kernel
def _cut(
    states: Array, step: float, samples: Floats, sums: Floats, inputs: Singles, sizes: Floats
) -> int:
    state = states[0]
    for i in range(len(samples) if state["sign"] == 0.0 else 0):
        if samples[i] != state["origin"]:
            state["sign"] = 1.0 if samples[i] > state["origin"] else -1.0
            break
    made = 0
    while len(samples):
        end = (state["frames"] + 1) * _FINE_LENGTH * step
        part = samples[: math.ceil(end) - state["count"]]
        _average(states, step, part, sums)
        state["last"] = part[-1]
        if state["filled"] < _FINE_LENGTH:
            state["count"] += len(part)
            break
        _close_frame(states, inputs[made], sizes[made])
        used = math.floor(end) - state["count"]  # a sample that two frames share is read again
        state["total"], state["edge"] = 0.0, (end - math.floor(end)) * (part[-1] - state["origin"])
        state["count"], state["filled"], state["moved"] = math.floor(end), 0, False
        samples, made = samples[used:], made + 1
    return made
