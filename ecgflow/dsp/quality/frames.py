"""Reduces a signal to 25 frames a second, and describes each second of them."""

import math
from functools import lru_cache

import numpy as np

from ecgflow.core.messages import Floats, Ints
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.vectors import Singles

RATE = 25
"""Frames a second."""
WINDOW = 4 * RATE
SIZE, SHARP, DRIFT, MEAN, LOW, HIGH = range(COLUMNS := 6)
"""The columns of a frame: the size and sharpness of the QRS band over it and the frame before, the
change of level since that frame, and the signal's level."""
FEATURES = 48

_COUNT, _FRAMES, _FILLED, _ORIGIN, _LAST_SAMPLE, _LAST_BAND = range(6)
_LAST_POWER, _LAST_SLOPE, _LAST_MEAN, _OPEN, _FILTER = 6, 7, 8, 9, 14
_LAGS = 64
_TINY = 1e-30


@lru_cache(maxsize=64)
def design(fs: float) -> Floats:
    """A Butterworth band: fourth order at 22 Hz, second at 5 Hz. A row is gain, a1 and a2."""
    top = min(22.0, 0.4 * fs)
    rows = []
    for corner, damping in ((top, 1.847759), (top, 0.765367), (min(5.0, 0.2 * fs), math.sqrt(2))):
        k = math.tan(math.pi * corner / fs)
        scale = 1.0 / (1.0 + damping * k + k * k)
        gain = k * k * scale if corner == top else scale
        rows.append((gain, 2.0 * (k * k - 1.0) * scale, (1.0 - damping * k + k * k) * scale))
    return np.array(rows)


def start(first: float) -> Floats:
    """The state for a run whose first sample is `first`. Levels are counted from that sample."""
    state = np.zeros(_FILTER + 6)
    state[_ORIGIN] = first
    return state


@bare_kernel
def _reduce(state: Floats, band: Floats, fs: float, samples: Floats, frames: Floats) -> int:
    g0, a0, b0 = band[0, 0], band[0, 1], band[0, 2]
    g1, a1, b1 = band[1, 0], band[1, 1], band[1, 2]
    g2, a2, b2 = band[2, 0], band[2, 1], band[2, 2]
    z, frame = state[_FILTER:], state[_OPEN:_FILTER]
    z0, z1, z2, z3, z4, z5 = z[0], z[1], z[2], z[3], z[4], z[5]
    power, slope, total, low, high = frame[0], frame[1], frame[2], frame[3], frame[4]
    origin, x, last = state[_ORIGIN], state[_LAST_SAMPLE], state[_LAST_BAND]
    done = made = 0
    while True:
        needed = math.ceil((state[_FRAMES] + 1.0) * fs / RATE) - int(state[_COUNT])
        part = samples[done : done + needed]
        for i in range(len(part)):
            x = part[i] - origin
            low, high = min(low, x), max(high, x)
            u = g0 * x
            y = u + z0
            z0, z1 = (2.0 * u + z1) - a0 * y, u - b0 * y
            u = g1 * y
            y = u + z2
            z2, z3 = (2.0 * u + z3) - a1 * y, u - b1 * y
            total += y
            u = g2 * y
            y = u + z4
            z4, z5 = (z5 - 2.0 * u) - a2 * y, u - b2 * y
            power += y * y
            slope += (y - last) * (y - last)
            last = y
        done += len(part)
        state[_COUNT] += len(part)
        state[_FILLED] += len(part)
        if len(part) < needed:
            break
        count = state[_FILLED]
        out = frames[made]
        share = 1.0 / max(count, 1.0)
        power, slope = power * share, slope * share * (fs * fs * 1e-4)
        both = power + state[_LAST_POWER] + _TINY
        out[SIZE], out[SHARP] = math.sqrt(both), (slope + state[_LAST_SLOPE]) / both
        out[MEAN], out[LOW], out[HIGH] = total * share if count else x, low, high
        out[DRIFT] = out[MEAN] - state[_LAST_MEAN]
        state[_LAST_POWER], state[_LAST_SLOPE], state[_LAST_MEAN] = power, slope, out[MEAN]
        made += 1
        state[_FRAMES], state[_FILLED] = state[_FRAMES] + 1.0, 0.0
        power = slope = total = 0.0
        low = high = x
        if abs(z0) + abs(z2) < _TINY:  # a flat line must not sink into slow denormal numbers
            z0 = z1 = z2 = z3 = 0.0
        if abs(z4) + abs(z5) < _TINY:
            z4 = z5 = 0.0
    z[0], z[1], z[2], z[3], z[4], z[5] = z0, z1, z2, z3, z4, z5
    frame[0], frame[1], frame[2], frame[3], frame[4] = power, slope, total, low, high
    state[_LAST_SAMPLE], state[_LAST_BAND] = x, last
    return made


def reduce(state: Floats, band: Floats, fs: float, samples: Floats) -> Floats:
    """The frames that these samples complete. Frame k ends before sample ceil((k + 1) fs / 25)."""
    frames = np.empty((int(len(samples) * RATE / fs) + 3, COLUMNS))
    return frames[: _reduce(state, band, fs, samples, frames)]


@routine
def _repeats(series: Singles, sums: Singles, out: Singles) -> None:
    """How well a series matches itself: at best, at worst, and at best over short lags.

    `series` is a window followed by as many zeros as `sums` has lags, and is centred in place.
    """
    mean = np.float32(0.0)
    for i in range(WINDOW):
        mean += series[i]
    mean /= np.float32(WINDOW)
    for i in range(WINDOW):
        series[i] -= mean
    for lag in range(len(sums)):
        sums[lag] = 0.0
    for i in range(0, WINDOW, 4):
        s0, s1, s2, s3 = series[i:], series[i + 1 :], series[i + 2 :], series[i + 3 :]
        x0, x1, x2, x3 = s0[0], s1[0], s2[0], s3[0]
        for lag in range(len(sums)):
            sums[lag] += (x0 * s0[lag] + x1 * s1[lag]) + (x2 * s2[lag] + x3 * s3[lag])
    best = worst = short = np.float32(0.0)
    for lag in range(2, len(sums)):
        worst = sums[lag] if sums[lag] < worst else worst
        if lag >= 5 and sums[lag] >= sums[lag - 1]:
            best = sums[lag] if sums[lag] > best else best
            short = best if lag < 14 else short
    whole = sums[0] + 1e-12
    out[0], out[1], out[2] = best / whole, worst / whole, short / whole


@bare_kernel
def _describe(
    frames: Floats, firsts: Ints, parts: Floats, work: Singles, features: Singles, levels: Floats
) -> None:
    series, sums = work[: WINDOW + _LAGS], work[WINDOW + _LAGS :]
    for row in range(len(firsts)):
        out = features[row]
        begin = max(min(firsts[row] - 2 * RATE, len(frames) - WINDOW), 0)
        window, place = frames[begin:], min(firsts[row] - begin, WINDOW - RATE)
        top, usual, motion = 0.0, 1.0, 0.0
        for part in range(5):  # the window's four seconds, then the one in question
            second = window[part * RATE if part < 4 else place :]
            peak = sharp = total = floor = pitch = 0.0
            moved = _TINY
            for k in range(RATE):
                size = second[k, SIZE]
                sharp = second[k, SHARP] if size > peak else sharp
                peak = max(peak, size)
                total += size
                floor += 1.0 / size
                moved += abs(second[k, DRIFT])
                pitch += second[k, SHARP]
            p = parts[part]
            p[0], p[1], p[2], p[3] = peak, total / RATE, RATE / floor, moved / RATE
            out[6 * part + 4], out[6 * part + 5] = min(sharp, 4.0), min(pitch / RATE, 4.0)
            if part < 4:
                top, usual, motion = max(top, peak), usual * peak, motion + p[3]
        usual = math.sqrt(math.sqrt(usual))
        levels[row, 0], levels[row, 1], levels[row, 2] = parts[4, 0], parts[4, 1], usual
        for part in range(5):
            for k in range(4):
                out[6 * part + k] = math.log(min(parts[part, k] / top, 50.0) + 1e-3)
        for column in range(2):
            scale = 1.0 / (motion if column else usual)
            for k in range(WINDOW):
                if column:
                    series[k] = window[k, DRIFT] * scale
                else:
                    size = window[k, SIZE] * scale
                    series[k] = size = size if size < 1.5 else 1.5
                    out[30 + int(size * 6.0)] += np.float32(1 / WINDOW)
            _repeats(series, sums, out[40 + 3 * column :])
        out[46], levels[row, 3] = place / RATE, out[40]


def describe(frames: Floats, firsts: Ints) -> tuple[Singles, Floats]:
    """Describe the second that starts at each frame of `firsts`, within four seconds around it.

    A run shorter than that is mirrored. Returns features that do not depend on the signal's
    scale, and levels: each second's peak and mean in the QRS band, the window's usual peak, and
    how well the window repeats itself.
    """
    features, levels = np.zeros((len(firsts), FEATURES), np.float32), np.empty((len(firsts), 4))
    features[:, -1] = min(len(frames) / WINDOW, 1.0)
    if len(frames) < WINDOW:
        frames = np.pad(frames, ((0, WINDOW - len(frames)), (0, 0)), "reflect")
    work = np.zeros(WINDOW + 2 * _LAGS, np.float32)
    _describe(frames, firsts, np.empty((5, 4)), work, features, levels)
    return features, levels
