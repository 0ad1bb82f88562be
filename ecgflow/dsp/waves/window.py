"""What the network sees of a beat: a resampled, normalised window, beside a mean of like beats."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgflow.core.state import tagged
from ecgflow.nn.compiling import inlined, routine
from ecgflow.nn.vectors import NARROW, Singles, dot

RATE = 240.0
"""Samples a second in the window, for a human heart."""
LENGTH = 320
CENTRE = 128
"""The beat's place in the window."""
INPUTS = 2
"""The network's channels: the window and its template."""
BEFORE, AFTER = 0.58, 0.83
"""Seconds of signal read on each side of a beat: the window and the resampler's reach."""

_CUTOFF = 70.0
_LOBES = 3
_MAINS = (50.0, 60.0)
_QRS_START, _QRS_LENGTH = CENTRE - 24, 48
_SHAPE_START, _SHAPE_LENGTH = CENTRE - 24, 64
_TEMPLATES = 4
_MEMORY = 6
"""A template is the mean of its first beats; later ones weigh one part in this many."""
_MIN_CORRELATION = 0.8
_MAX_DISTANCE = 0.4
"""RMS distance, in QRS heights, past which a window is an artefact and joins no template."""


class Sampler(NamedTuple):
    """Constants that take the signal round a beat to a window, for one sampling rate."""

    before: int
    after: int
    step: float
    """Input samples per window sample."""
    starts: NDArray[np.int64]
    taps: Singles
    """A resampling kernel for each window sample, applied from its entry in `starts`."""
    nuisance: Singles
    """Orthonormal rows to remove from a window: level, slope and mains hum."""


@tagged("delineator.templates")
class Templates(NamedTuple):
    """Running means of the last few kinds of beat."""

    windows: Singles
    counts: NDArray[np.int64]
    idle: NDArray[np.int64]
    """Beats since each was last used."""


def new_templates() -> Templates:
    """Templates that have seen no beat."""
    return Templates(
        np.zeros((_TEMPLATES, LENGTH), np.float32),
        np.zeros(_TEMPLATES, np.int64),
        np.zeros(_TEMPLATES, np.int64),
    )


@lru_cache(maxsize=32)
def design_sampler(fs: float, time_scale: float = 1.0) -> Sampler:
    """Design the windowed-sinc resampler for a heart whose waves last `time_scale` times ours."""
    rate = fs * time_scale
    before, after = math.floor(BEFORE * rate), math.floor(AFTER * rate)
    lobe = max(1.0, rate / (2 * _CUTOFF))
    width = NARROW * math.ceil(2 * _LOBES * lobe / NARROW)
    places = before + (np.arange(LENGTH) - CENTRE) * (rate / RATE)
    starts = np.maximum(np.ceil(places - _LOBES * lobe), 0).astype(np.int64)
    reach = starts[:, None] + np.arange(width)
    lobes = (reach - places[:, None]) / lobe
    taps = np.sinc(lobes) * np.sinc(lobes / _LOBES)
    taps[(np.abs(lobes) >= _LOBES) | (reach > before + after)] = 0
    taps /= taps.sum(axis=1, keepdims=True)

    t = (np.arange(LENGTH) - CENTRE) / RATE
    rows = [np.ones(LENGTH), t]
    for hertz in _MAINS:
        # In a small heart mains falls among the waves themselves, and has to stay.
        if 40 <= hertz * time_scale <= 100 and hertz < 0.49 * fs:
            phase = 2 * np.pi * hertz * time_scale * t
            rows += [np.sin(phase), np.cos(phase), t * np.sin(phase), t * np.cos(phase)]
    nuisance = np.ascontiguousarray(np.linalg.qr(np.array(rows).T)[0].T, dtype=np.float32)
    return Sampler(before, after, rate / RATE, starts, taps.astype(np.float32), nuisance)


@routine
def read_window(
    signal: NDArray[np.float64], beat: int, sampler: Sampler, scratch: Singles, window: Singles
) -> bool:
    """Fill `window`, scaled to a QRS of height one. False if the signal there is flat.

    `scratch` has room for the samples round the beat, followed by a kernel's width of zeros.
    """
    level = signal[beat]
    near = signal[beat - sampler.before : beat + sampler.after + 1]
    for i in range(len(near)):
        scratch[i] = near[i] - level
    starts, taps, nuisance = sampler.starts, sampler.taps, sampler.nuisance
    width = taps.shape[1]
    for i in range(LENGTH):
        window[i] = dot(scratch, starts[i], taps, i * width, width)
    if not _height(window) > 0:
        return False
    for row in range(len(nuisance)):
        share = dot(window, 0, nuisance, row * LENGTH, LENGTH)
        for i in range(LENGTH):
            window[i] -= share * nuisance[row, i]
    gain = np.float32(1) / _height(window)
    for i in range(LENGTH):
        window[i] *= gain
    return bool(dot(window, 0, window, 0, LENGTH) < np.inf)


@inlined
def _height(window: Singles) -> np.float32:
    low = high = window[CENTRE]
    for i in range(_QRS_START, _QRS_START + _QRS_LENGTH):
        low = window[i] if window[i] < low else low
        high = window[i] if window[i] > high else high
    return np.float32(high - low)


@routine
def pair_with_template(window: Singles, templates: Templates, pair: Singles) -> None:
    """Add the window to the template most like it, and interleave the two in `pair`.

    Both are turned so that the QRS points up, so that a lead's polarity changes nothing.
    """
    means, counts, idle = templates
    level = _shape_level(window)
    spread = dot(window, _SHAPE_START, window, _SHAPE_START, _SHAPE_LENGTH) - level * level
    energy = dot(window, 0, window, 0, LENGTH)
    best, oldest, likeness = -1, 0, _MIN_CORRELATION
    for k in range(_TEMPLATES):
        idle[k] += 1
        if idle[k] > idle[oldest]:
            oldest = k
        if counts[k] == 0:
            continue
        mean = means[k]
        other = _shape_level(mean)
        shared = dot(window, _SHAPE_START, mean, _SHAPE_START, _SHAPE_LENGTH) - level * other
        own = dot(mean, _SHAPE_START, mean, _SHAPE_START, _SHAPE_LENGTH) - other * other
        correlation = shared / np.sqrt(spread * own)
        if correlation > likeness:
            apart = energy + dot(mean, 0, mean, 0, LENGTH) - 2 * dot(window, 0, mean, 0, LENGTH)
            if apart < LENGTH * _MAX_DISTANCE**2:
                best, likeness = k, correlation
    if best < 0:
        best = oldest
        counts[best] = 0
    idle[best] = 0
    counts[best] = min(counts[best] + 1, _MEMORY)
    mean = means[best]
    new = np.float32(1 / counts[best])
    old = np.float32(1) - new
    for i in range(LENGTH):
        mean[i] = old * mean[i] + new * window[i]

    middle = _shape_level(mean) / np.float32(math.sqrt(_SHAPE_LENGTH))
    skew = np.float32(0)
    for i in range(_QRS_START, _QRS_START + _QRS_LENGTH):
        skew += (mean[i] - middle) ** 3
    sign = np.float32(-1 if skew < 0 else 1)
    for i in range(LENGTH):
        pair[2 * i] = sign * window[i]
        pair[2 * i + 1] = sign * mean[i]


_LEVEL = np.full(_SHAPE_LENGTH, 1 / math.sqrt(_SHAPE_LENGTH), np.float32)


@inlined
def _shape_level(window: Singles) -> np.float32:
    """The constant part of the stretch by which shapes are compared, as a length."""
    return np.float32(dot(window, _SHAPE_START, _LEVEL, 0, _SHAPE_LENGTH))
