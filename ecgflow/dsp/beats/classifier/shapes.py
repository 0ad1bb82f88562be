"""Cuts each beat out of the signal, on a grid that depends on neither the rate nor the R mark."""

import math

import numpy as np

from ecgflow.core.messages import Floats, Ints
from ecgflow.nn.compiling import bare_kernel, routine

STEP = 0.01
"""Seconds between the points of a shape. Each is the mean over two steps, which stops 50 Hz."""
LENGTH = 64
CENTRE = 26
"""The point at the middle of the QRS complex."""
_SEARCH = 14
"""Points on either side of the mark whose slopes say where that middle is."""
_MAX_SHIFT = 6.0
REACH = ((CENTRE + _MAX_SHIFT + 3) * STEP, (LENGTH - CENTRE + _MAX_SHIFT + 2) * STEP)
"""Seconds of signal needed before and after the mark."""


@routine
def _resample(area: Floats, first: float, step: float, shape: Floats) -> None:
    """Fill `shape` with local means from position `first` on, given the signal's running sum."""
    older, old, scale = 0.0, 0.0, 0.5 / step
    for k in range(len(shape) + 2):
        position = first + (k - 1) * step
        i = int(position)
        new = area[i] + (position - i) * (area[i + 1] - area[i])
        if k >= 2:
            shape[k - 2] = (new - older) * scale
        older, old = old, new


@routine
def _middle(near: Floats) -> float:
    """The centre of the slopes' energy, in points from the mark."""
    shift = 0.0
    for _ in range(3):
        mass = moment = 0.0
        for k in range(2 * _SEARCH):
            offset = k + 0.5 - _SEARCH
            taper = max(1.0 - (offset - shift) * (offset - shift) * (1 / 121), 0.0)
            slope = near[k + 1] - near[k]
            energy = taper * slope * slope
            mass += energy
            moment += energy * offset
        if mass > 0.0:
            shift = min(max(moment / mass, -_MAX_SHIFT), _MAX_SHIFT)
    return shift


@bare_kernel
def _cut(samples: Floats, at: Ints, step: float, before: int, area: Floats, shapes: Floats) -> None:
    for beat in range(len(at)):
        window = samples[at[beat] - before :]
        total = area[0] = 0.0
        level = window[before]
        for i in range(len(area) - 1):
            total += window[i] - level
            area[i + 1] = total
        shape = shapes[beat]
        near = shape[: 2 * _SEARCH + 1]
        _resample(area, before + 0.5 - _SEARCH * step, step, near)
        _resample(area, before + 0.5 + (_middle(near) - CENTRE) * step, step, shape)
        early = late = 0.0
        for k in range(16):
            early += shape[k] / 16.0
            late += shape[LENGTH - 1 - k] / 16.0
        drift = (late - early) / (LENGTH - 16)
        for k in range(LENGTH):
            shape[k] -= early + drift * (k - 7.5)


def cut(samples: Floats, at: Ints, fs: float) -> Floats:
    """The shape of the beat at each index, beats x `LENGTH`, less its offset and drift."""
    before, after = (math.ceil(seconds * fs - 1e-6) for seconds in REACH)
    shapes = np.empty((len(at), LENGTH))
    _cut(samples, at, STEP * fs, before, np.empty(before + after + 2), shapes)
    return shapes
