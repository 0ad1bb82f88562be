"""Describes a second of frames within the four seconds around it, whatever its scale and sign."""

import math

import numpy as np

from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.quality.frames import BAND, HIGH, LOW, MEAN, POINTS, RATE, SIZE
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.vectors import (
    LANES,
    Singles,
    dot,
    largest,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
)

SECONDS = 4
WINDOW = SECONDS * RATE

PEAK, AVERAGE, FLOOR, MOTION, JUMP, WIDEST, HISS, TALLEST, SLOPE = range(_SIZES := 9)
"""The levels of a second. Of the QRS band's size: its greatest, its mean, and what it is between
waves. Of the step from frame to frame: its mean and greatest. Of a frame's range: its greatest,
and what it is between waves. Of the band's points: the greatest, and their mean step."""
USUAL, REGULARITY = range(_SIZES, LEVELS := _SIZES + 2)
"""The levels of its window: the geometric mean of the peaks, and how well it repeats itself."""

_SHORT_LAGS, _LAGS = 15, 64
_TAPS = 32
"""Points in the template of a wave."""
_BINS = 10
_MATCHES = 5
_LENGTH = -(-WINDOW * POINTS // LANES) * LANES
"""Points in a window, rounded up to whole vectors."""

# Where each group of features starts.
_HISTOGRAM = (SECONDS + 1) * _SIZES
_PEAK_HISTOGRAM = _HISTOGRAM + _BINS
_REPEATS = _PEAK_HISTOGRAM + _BINS
_LIKENESS = _REPEATS + 2 * 4
_EXPLAINED = _LIKENESS + 2 * (_MATCHES + 1)
_PLACE = _EXPLAINED + 3
FEATURES = _PLACE + 2

_TINY = 1e-30


@routine
def _measure_second(frames: Floats, sizes: Floats) -> int:
    """Set the `_SIZES` levels of a second, then their logarithms. Return its tallest point."""
    peak = summed = motion = jump = widest = ranges = tallest = slope = 0.0
    level, last, top = frames[0, MEAN], frames[0, BAND], 0
    for k in range(RATE):
        size, width = frames[k, SIZE], frames[k, HIGH] - frames[k, LOW]
        step, level = abs(frames[k, MEAN] - level), frames[k, MEAN]
        peak, widest, jump = max(peak, size), max(widest, width), max(jump, step)
        summed, ranges, motion = summed + size, ranges + width, motion + step
        a, b, c, d = frames[k, BAND], frames[k, BAND + 1], frames[k, BAND + 2], frames[k, BAND + 3]
        height = max(max(abs(a), abs(b)), max(abs(c), abs(d)))
        top, tallest = k if height > tallest else top, max(tallest, height)
        slope, last = slope + ((abs(a - last) + abs(b - a)) + (abs(c - b) + abs(d - c))), d
    floor, hiss = summed / RATE, ranges / RATE
    for _ in range(2):  # twice the mean of all below the mean: near the lower quartile
        sizes_below = ranges_below = size_count = range_count = 0.0
        for k in range(RATE):
            size, width = frames[k, SIZE], frames[k, HIGH] - frames[k, LOW]
            sizes_below, size_count = sizes_below + min(size, floor), size_count + (size >= floor)
            ranges_below, range_count = (
                ranges_below + min(width, hiss),
                range_count + (width >= hiss),
            )
        if size_count < RATE:
            floor = max(sizes_below - size_count * floor, 0.0) / (RATE - size_count)
        if range_count < RATE:
            hiss = max(ranges_below - range_count * hiss, 0.0) / (RATE - range_count)
    sizes[PEAK], sizes[AVERAGE], sizes[FLOOR] = peak, summed / RATE, floor
    sizes[MOTION], sizes[JUMP], sizes[WIDEST], sizes[HISS] = motion / RATE, jump, widest, hiss
    sizes[TALLEST], sizes[SLOPE] = tallest, slope / (RATE * POINTS)
    for k in range(_SIZES):
        sizes[_SIZES + k] = math.log(sizes[k] + _TINY)
    point = 0
    while point < POINTS - 1 and abs(frames[top, BAND + point]) < tallest:
        point += 1
    return top * POINTS + point


@routine
def _repeats(series: Singles, sums: Singles, out: Singles) -> None:
    """How well a series matches itself: at best, at worst, and at best over two short lag ranges.

    `series` is a window followed by as many zeros as `sums` has lags, and is centred in place.
    """
    whole = splat(0.0)
    for i in range(0, WINDOW, LANES):
        whole = whole + load(series, i)
    mean = total(whole) / np.float32(WINDOW)
    for i in range(WINDOW):
        series[i] -= mean
    for lag in range(0, len(sums), LANES):
        even = odd = splat(0.0)
        for i in range(0, WINDOW - lag, 2):
            even = even + load(series, lag + i) * series[i]
            odd = odd + load(series, lag + i + 1) * series[i + 1]
        store(sums, lag, even + odd)
    best = shortest = np.float32(0.0)
    for lag in range(4, _SHORT_LAGS):
        best = max(best, sums[lag] if sums[lag] >= sums[lag - 1] else np.float32(0.0))
        shortest = best if lag < 7 else shortest
    short = best
    for lag in range(_SHORT_LAGS, _LAGS):
        best = max(best, sums[lag] if sums[lag] >= sums[lag - 1] else np.float32(0.0))
    worst = -largest(maximum(minimum(load(sums, 2), load(sums, _LAGS - LANES)) * -1.0, splat(0.0)))
    unit = 1.0 / (sums[0] + 1e-12)
    out[0], out[1], out[2], out[3] = best * unit, worst * unit, short * unit, shortest * unit


@routine
def _match(band: Singles, first: int, second: int, likeness: Singles) -> None:
    """Slide the waves at two points along the band. A likeness of 1 is an exact copy."""
    wave, other = band[first:], band[second:]
    size = dot(wave, 0, wave, 0, _TAPS) + np.float32(1e-12)
    other_size = dot(other, 0, other, 0, _TAPS) + np.float32(1e-12)
    for i in range(0, _LENGTH, LANES):
        energy = product = other_product = splat(0.0)
        for j in range(_TAPS):
            points = load(band, i + j)
            energy = energy + points * points
            product, other_product = product + points * wave[j], other_product + points * other[j]
        store(likeness, i, product * 2.0 / (energy + size))
        store(likeness, _LENGTH + i, other_product * 2.0 / (energy + other_size))


@routine
def _rank_matches(like: Singles, at: int, own: int, out: Singles) -> None:
    """Strike out the wave's match with itself, at point `at`, and set `out` to the best others.

    Those are of different half seconds, in order. The best in second `own` comes last.
    """
    for i in range(max(at - _TAPS // 2, 0), min(at + _TAPS // 2, _LENGTH)):
        like[i] = 0.0
    for half in range(2 * SECONDS):
        first, stop = half * RATE // 2 * POINTS, (half + 1) * RATE // 2 * POINTS
        found = largest(maximum(load(like, first), load(like, stop - LANES)))
        if half // 2 == own:
            out[_MATCHES] = max(out[_MATCHES], found)
        for rank in range(_MATCHES):
            out[rank], found = max(out[rank], found), min(out[rank], found)


@routine
def _count_peaks(sizes: Singles, likeness: Singles, own: int, out: Singles) -> None:
    """How tall the window's peaks are, and how far they are copies of the matched waves."""
    weight = matched = own_weight = own_matched = 0.0
    for k in range(2, WINDOW - 2):
        size = sizes[k]
        if (size > max(sizes[k - 2], sizes[k - 1])) & (size >= max(sizes[k + 1], sizes[k + 2])):
            out[_PEAK_HISTOGRAM + int(size * 6.0)] += np.float32(0.25)
            like, near = np.float32(0.0), likeness[POINTS * (k - 2) :]
            for i in range(0, 4 * POINTS, 4):
                like = max(like, max(max(near[i], near[i + 1]), max(near[i + 2], near[i + 3])))
            power = size * size
            weight, matched = weight + power, matched + power * like
            if k // RATE == own:
                own_weight, own_matched = own_weight + power, own_matched + power * like
    out[_EXPLAINED] = matched / (weight + 1e-6)
    out[_EXPLAINED + 1] = own_matched / (own_weight + 1e-6)
    out[_EXPLAINED + 2] = math.sqrt(max(own_weight - own_matched, 0.0))


@routine
def _describe_window(
    window: Floats, seconds: Floats, tops: Ints, own: int, work: Singles, out: Singles
) -> float:
    """Describe second `own` of a window, given each second's levels. Return the usual peak."""
    series, work = work[: WINDOW + _LAGS], work[WINDOW + _LAGS :]
    band, work = work[: _LENGTH + _TAPS], work[_LENGTH + _TAPS :]
    likeness, sums = work[: 2 * _LENGTH], work[2 * _LENGTH :]
    top = motion = 0.0
    first = second = -1  # the other seconds with the highest peaks
    for k in range(SECONDS):
        top, motion = max(top, seconds[k, PEAK]), motion + seconds[k, MOTION]
        if k != own and (first < 0 or seconds[k, PEAK] > seconds[first, PEAK]):
            first, second = k, first
        elif k != own and (second < 0 or seconds[k, PEAK] > seconds[second, PEAK]):
            second = k
    usual = 1.0
    for k in range(SECONDS):  # a second without a beat counts for a quarter of the highest
        usual *= max(seconds[k, PEAK] / top, 0.25)
    usual = top * math.sqrt(math.sqrt(usual))
    unit = math.log(usual)
    for k in range(SECONDS + 1):
        logs = seconds[k if k < SECONDS else own, _SIZES:]
        for j in range(_SIZES):
            out[k * _SIZES + j] = min(max(logs[j] - unit, -6.0), 4.0)

    scale = 1.0 / usual
    for k in range(WINDOW):
        frame, points = window[k], band[_TAPS // 2 + POINTS * k :]
        a, b, c, d, size = (
            frame[BAND],
            frame[BAND + 1],
            frame[BAND + 2],
            frame[BAND + 3],
            frame[SIZE],
        )
        points[0], points[1], points[2], points[3] = a * scale, b * scale, c * scale, d * scale
        size *= scale
        series[k] = size = size if size < 1.5 else 1.5  # also if it overflowed to NaN
        out[_HISTOGRAM + np.uint32(size * 6.0)] += np.float32(1 / WINDOW)
    # The next highest peak is a beat even where the highest is an artefact, unless beats are few.
    other = second if seconds[second, PEAK] > 0.4 * usual else first
    at, other_at = own * RATE * POINTS + tops[own], other * RATE * POINTS + tops[other]
    _match(band, at, other_at, likeness)
    _rank_matches(likeness, at, own, out[_LIKENESS:])
    _rank_matches(likeness[_LENGTH:], other_at, own, out[_LIKENESS + _MATCHES + 1 :])
    for i in range(0, _LENGTH, LANES):
        store(likeness, i, maximum(load(likeness, i), load(likeness, _LENGTH + i)))
    _count_peaks(series, likeness, own, out)
    _repeats(series, sums, out[_REPEATS:])
    scale, series[0] = 1.0 / (motion + _TINY), 0.0
    for k in range(1, WINDOW):
        series[k] = (window[k, MEAN] - window[k - 1, MEAN]) * scale
    for k in range(0, WINDOW, LANES):
        store(series, k, minimum(maximum(load(series, k), splat(-9.0)), splat(9.0)))
    _repeats(series, sums, out[_REPEATS + 4 :])
    return usual


@bare_kernel
def _describe(
    frames: Floats,
    firsts: Ints,
    seconds: Floats,
    tops: Ints,
    work: Singles,
    features: Singles,
    levels: Floats,
) -> None:
    previous = -WINDOW
    for row in range(len(firsts)):
        begin = max(min(firsts[row] - 2 * RATE, len(frames) - WINDOW), 0)
        own = min((firsts[row] - begin + RATE // 2) // RATE, SECONDS - 1)
        for k in range(SECONDS if begin != previous else 0):
            if begin == previous + RATE and k < SECONDS - 1:
                tops[k] = tops[k + 1]
                for j in range(2 * _SIZES):
                    seconds[k, j] = seconds[k + 1, j]
            else:
                tops[k] = _measure_second(frames[begin + k * RATE :], seconds[k])
        previous, out = begin, features[row]
        levels[row, USUAL] = _describe_window(frames[begin:], seconds, tops, own, work, out)
        for j in range(_SIZES):
            levels[row, j] = seconds[own, j]
        out[_PLACE], levels[row, REGULARITY] = own, out[_REPEATS]


def describe(frames: Floats, firsts: Ints) -> tuple[Singles, Floats]:
    """The features and levels of the second that starts at each frame of `firsts`.

    Its window is the two seconds before it and the one after, moved to fit within `frames`.
    Fewer frames than a window are followed by their mirror image.
    """
    features, levels = (
        np.zeros((len(firsts), FEATURES), np.float32),
        np.empty((len(firsts), LEVELS)),
    )
    features[:, _PLACE + 1] = min(len(frames) / WINDOW, 1.0)
    if len(frames) < WINDOW:
        frames = np.pad(frames, ((0, WINDOW - len(frames)), (0, 0)), "reflect")
    seconds, tops = np.empty((SECONDS, 2 * _SIZES)), np.empty(SECONDS, np.int64)
    work = np.zeros(WINDOW + _LAGS + 3 * _LENGTH + _TAPS + _LAGS, np.float32)
    _describe(frames, firsts, seconds, tops, work, features, levels)
    return features, levels
