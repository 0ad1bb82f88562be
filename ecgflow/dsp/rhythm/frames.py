"""Reduces a signal to 25 frames a second, and describes each second of them."""

import math
from functools import lru_cache

import numpy as np
from numba import njit

from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.rhythm.network import Singles

RATE = 25
"""Frames a second."""
WINDOW = 4 * RATE
BAND, SLOPE, MEAN, LOW, HIGH = range(5)
"""The columns of a frame: the power of the QRS band and of its slope, then the signal's level."""
FEATURES = 48

_COUNT, _FRAMES, _FILLED, _ORIGIN, _LAST_SAMPLE, _LAST_BAND = range(6)
_OPEN, _FILTER = 6, 11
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


@njit(cache=True, nogil=True, error_model="numpy")
def reduce(state: Floats, band: Floats, fs: float, samples: Floats) -> Floats:
    """The frames that these samples complete. Frame k ends before sample ceil((k + 1) fs / 25)."""
    frames = np.empty((int(len(samples) * RATE / fs) + 3, 5))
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
        out[BAND], out[SLOPE] = power / max(count, 1.0), slope * (fs / 100.0) ** 2 / max(count, 1.0)
        out[MEAN], out[LOW], out[HIGH] = total / count if count else x, low, high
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
    return frames[:made]


@njit(cache=True, nogil=True, error_model="numpy")
def _repeats(series: Singles, sums: Singles, out: Singles) -> None:
    """How well a series matches itself: at best, at worst, and at best over short lags.

    `series` is a window followed by as many zeros as `sums` has lags, and is centred in place.
    """
    mean = np.float32(0.0)
    for i in range(WINDOW):
        mean += series[i]
    for i in range(WINDOW):
        series[i] -= mean / np.float32(WINDOW)
    for lag in range(len(sums)):
        sums[lag] = 0.0
    for i in range(0, WINDOW, 4):
        s0, s1, s2, s3 = series[i:], series[i + 1 :], series[i + 2 :], series[i + 3 :]
        x0, x1, x2, x3 = s0[0], s1[0], s2[0], s3[0]
        for lag in range(len(sums)):
            sums[lag] += (x0 * s0[lag] + x1 * s1[lag]) + (x2 * s2[lag] + x3 * s3[lag])
    best = worst = short = np.float32(0.0)
    for lag in range(2, len(sums)):
        worst = min(worst, sums[lag])
        if lag >= 5 and sums[lag] >= sums[lag - 1]:
            best = max(best, sums[lag])
            short = best if lag < 14 else short
    whole = sums[0] + 1e-12
    out[0], out[1], out[2] = best / whole, worst / whole, short / whole


@njit(cache=True, nogil=True, error_model="numpy")
def describe(frames: Floats, firsts: Ints) -> tuple[Singles, Floats]:
    """Describe the second that starts at each frame of `firsts`, within four seconds around it.

    A run shorter than that is mirrored. Returns features that do not depend on the signal's
    scale, and for each second its peak and its floor in the QRS band, and the window's usual peak.
    """
    features = np.zeros((len(firsts), FEATURES), np.float32)
    levels = np.empty((len(firsts), 3))
    size, drift, sharp = np.empty(WINDOW), np.empty(WINDOW), np.empty(WINDOW)
    series, sums = np.zeros(WINDOW + 64, np.float32), np.empty(64, np.float32)
    parts = np.empty((5, 6))
    for row in range(len(firsts)):
        out = features[row]
        begin = max(min(firsts[row] - 2 * RATE, len(frames) - WINDOW), 0)
        window = frames[begin : begin + WINDOW]
        n, before = len(window), 0
        for k in range(WINDOW):
            i = k if k < n else n - 1 - abs(k % (2 * n - 2) - n + 1)
            power = window[i, BAND] + window[before, BAND] + _TINY
            size[k] = math.sqrt(power)
            sharp[k] = (window[i, SLOPE] + window[before, SLOPE]) / power
            drift[k] = window[i, MEAN] - window[before, MEAN]
            before = i
        for part in range(5):  # the window's four seconds, then the one in question
            first = part * RATE if part < 4 else min(firsts[row] - begin, WINDOW - RATE)
            peak, total, floor, moved, pitch = first, 0.0, 0.0, _TINY, 0.0
            for k in range(first, first + RATE):
                peak = k if size[k] > size[peak] else peak
                total += size[k]
                floor += 1.0 / size[k]
                moved += abs(drift[k])
                pitch += sharp[k]
            p = parts[part]
            p[0], p[1], p[2], p[3] = size[peak], total / RATE, RATE / floor, moved / RATE
            p[4], p[5] = min(sharp[peak], 4.0), min(pitch / RATE, 4.0)
        top = max(parts[0, 0], parts[1, 0], parts[2, 0], parts[3, 0])
        usual = math.sqrt(
            math.sqrt(parts[0, 0] * parts[1, 0]) * math.sqrt(parts[2, 0] * parts[3, 0])
        )
        levels[row, 0], levels[row, 1], levels[row, 2] = parts[4, 0], parts[4, 1], usual
        for part in range(5):
            for k in range(4):
                out[6 * part + k] = math.log(min(parts[part, k] / top, 50.0) + 1e-3)
            out[6 * part + 4], out[6 * part + 5] = parts[part, 4], parts[part, 5]
        scale = 1.0 / usual
        for k in range(WINDOW):
            series[k] = min(size[k] * scale, 1.5)
            out[30 + int(series[k] * np.float32(6.0))] += np.float32(1 / WINDOW)
        _repeats(series, sums, out[40:])
        scale = 1.0 / (parts[0, 3] + parts[1, 3] + parts[2, 3] + parts[3, 3])
        for k in range(WINDOW):
            series[k] = drift[k] * scale
        _repeats(series, sums, out[43:])
        out[46], out[47] = min(firsts[row] - begin, WINDOW - RATE) / RATE, n / WINDOW
    return features, levels
