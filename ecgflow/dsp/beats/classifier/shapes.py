"""Cuts each beat out of the signal, on a grid that depends on neither the rate nor the R mark."""

import math

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.dsp.beats.classifier.arithmetic import Singles, clip, dot, mean, vectorised
from ecgflow.nn.compiling import bare_kernel, routine

STEP = 0.01
"""Seconds between the points of a shape. Each is the mean over two steps, which stops 50 Hz."""
LENGTH = 72
CENTRE = 34
"""The point at the middle of the QRS complex."""
QRS_ON, QRS_LENGTH = CENTRE - 11, 24
T_ON, T_LENGTH = LENGTH - 24, 24
P_ON, P_LENGTH = CENTRE - 32, 24
PAUSE_LENGTH = 64
"""The most points that are searched for a non-conducted P wave."""
_PAUSES = (1.1, 2.4)
"""The intervals, in seconds, that may hold one."""
_PAUSE_SEARCH = (0.44, 0.6)
"""How far back its QRS would have been, as a share of the interval."""
WHOLE = 0.08
"""Seconds of signal that a QRS needs on each side of its mark. With less it is cut off."""
_SEARCH = 12
"""Points on either side of the mark that say where the middle of the QRS is."""
_MAX_SHIFT = 6.0
SPAN = ((CENTRE + _MAX_SHIFT + 3) * STEP, (LENGTH - CENTRE + _MAX_SHIFT + 2) * STEP)
"""Seconds before and after the mark that a shape is cut from."""
REACH = (SPAN[0] + _PAUSES[1] * _PAUSE_SEARCH[1], SPAN[1])
"""Seconds of signal needed, with the search of the interval before."""

BEAT = np.dtype(
    [
        ("shape", np.float32, (LENGTH,)),  # less its offset and drift, in units of `size`
        ("sharp", np.float32, (QRS_LENGTH,)),  # the QRS above about 8 Hz, with an energy of 1
        ("pause", np.float32, (PAUSE_LENGTH + 4,)),  # the middle of the interval before it
        ("size", np.float64),  # of the sharp QRS, in the signal's unit; 0 if flat or cut off
        ("pause_points", np.int64),  # how many of `pause` are filled
        ("first", np.int64),  # the points of `shape` from `first` to `last` are not in a gap
        ("last", np.int64),
    ]
)


@routine
def _resample(
    samples: Floats, at: int, first: float, step: float, area: Floats, out: Floats
) -> None:
    """Fill `out` with local means, `step` samples apart, from `first` samples after `at`."""
    begin = math.floor(first + 0.5 - step)
    origin = first + 0.5 - step - begin
    window, level = samples[at + begin :], samples[at]
    total = area[0] = 0.0
    for i in range(int(origin + (len(out) + 1) * step) + 1):
        total += window[i] - level
        area[i + 1] = total
    older, old, scale = 0.0, 0.0, 0.5 / step
    for k in range(len(out) + 2):
        position = origin + k * step
        j = np.uint64(position)
        new = area[j] + (position - j) * (area[j + np.uint64(1)] - area[j])
        if k >= 2:
            out[k - 2] = (new - older) * scale
        older, old = old, new


@vectorised
def _sharpen(x: Floats, out: Floats, length: int) -> None:
    """`x[4:]` less its local mean. Sway and wander hardly reach what is left."""
    for k in range(length):
        near = 4.0 * (x[k + 3] + x[k + 5]) + 3.0 * (x[k + 2] + x[k + 6])
        far = 2.0 * (x[k + 1] + x[k + 7]) + (x[k] + x[k + 8])
        out[k] = 0.8 * x[k + 4] - 0.04 * (near + far)


@vectorised
def _middle(sharp: Floats) -> float:
    """The centre of a sharpened wave's energy, in points from the mark."""
    shift = 0.0
    for _ in range(3):
        mass = moment = 0.0
        for k in range(2 * _SEARCH):
            offset = k + 0.5 - _SEARCH
            taper = 1.0 - (offset - shift) * (offset - shift) * (1 / 121)
            level, slope = sharp[k + 1] + sharp[k], sharp[k + 1] - sharp[k]
            energy = (taper if taper > 0.0 else 0.0) * (0.25 * level * level + slope * slope)
            mass += energy
            moment += energy * offset
        if mass > 0.0:
            shift = clip(moment / mass, -_MAX_SHIFT, _MAX_SHIFT)
    return shift


@vectorised
def _scale(wave: Floats, scale: float, out: Singles, length: int) -> None:
    for k in range(length):
        out[k] = clip(wave[k] * scale, -1e3, 1e3)


@vectorised
def _remove_drift(shape: Singles) -> None:
    early, late = mean(shape[CENTRE - 24 :], 16), mean(shape[LENGTH - 16 :], 16)
    drift = (late - early) / (LENGTH - CENTRE + 8)
    for k in range(LENGTH):
        shape[k] -= np.float32(early) + np.float32(drift) * np.float32(k - CENTRE + 16.5)


@bare_kernel
def _cut(
    samples: Floats,
    at: Ints,
    first: int,
    stop: int,
    step: float,
    intervals: Floats,
    scratch: Floats,
    beats: Array,
) -> None:
    wave, sharp, area = scratch[:LENGTH], scratch[LENGTH : 2 * LENGTH], scratch[2 * LENGTH :]
    for row in range(len(at)):
        beat, mark = beats[row], at[row]
        _resample(samples, mark, -(_SEARCH + 4) * step, step, area, wave[: 2 * _SEARCH + 9])
        _sharpen(wave, sharp, 2 * _SEARCH + 1)
        origin = _middle(sharp) - CENTRE
        _resample(samples, mark, origin * step, step, area, wave)
        _sharpen(wave[QRS_ON - 4 :], sharp, QRS_LENGTH)
        energy = 0.0
        for k in range(QRS_LENGTH):
            energy += sharp[k] * sharp[k]
        whole = min(mark - first, stop - 1 - mark) * STEP >= WHOLE * step
        beat["size"] = math.sqrt(energy) if whole else 0.0
        scale = 1.0 / beat["size"] if beat["size"] > 0.0 else 0.0
        _scale(sharp, scale, beat["sharp"][:], QRS_LENGTH)
        _scale(wave, scale, beat["shape"][:], LENGTH)
        _remove_drift(beat["shape"][:])
        beat["first"] = clip(math.ceil((first - mark) / step - origin + 1.0), 0, CENTRE)
        beat["last"] = clip(math.floor((stop - mark) / step - origin - 1.0), CENTRE, LENGTH - 1)

        beat["pause_points"] = 0
        if _PAUSES[0] < intervals[row] < _PAUSES[1]:
            steps = intervals[row] / STEP
            points = int((_PAUSE_SEARCH[1] - _PAUSE_SEARCH[0]) * steps) + P_LENGTH + 4
            origin -= _PAUSE_SEARCH[1] * steps
            _resample(samples, mark, origin * step, step, area, wave[:points])
            _scale(wave, scale, beat["pause"][:], points)
            beat["pause_points"] = points


def cut(samples: Floats, at: Ints, first: int, stop: int, fs: float, intervals: Floats) -> Array:
    """A `BEAT` for each index of `at`. Only the samples from `first` to `stop` are real.

    `intervals` are the seconds since the beats before.
    """
    beats = np.empty(len(at), BEAT)
    scratch = np.empty(2 * LENGTH + int((LENGTH + 2) * STEP * fs) + 4)
    _cut(samples, at, first, stop, STEP * fs, intervals, scratch, beats)
    return beats


@vectorised
def qrs_width(shape: Singles) -> tuple[float, float, float]:
    """The QRS's energy, that of its slopes, and the slopes' mean distance from its middle."""
    qrs = shape[QRS_ON:]
    level = mean(qrs, QRS_LENGTH)
    slopes = spread = np.float32(1e-9)
    for k in range(QRS_LENGTH):
        slope = qrs[k] - shape[QRS_ON - 1 + k]
        slopes += slope * slope
        spread += slope * slope * np.float32(abs(QRS_ON + k - 0.5 - CENTRE))
    energy = abs(dot(qrs, qrs, QRS_LENGTH) - QRS_LENGTH * level * level) + 1e-9
    return energy, np.float64(slopes), np.float64(spread) / np.float64(slopes)


@vectorised
def roughness(shape: Singles, length: int) -> float:
    """The energy of the second differences of the first `length` points."""
    total = np.float32(0.0)
    for k in range(length):
        bend = shape[k] + shape[k + 2] - (shape[k + 1] + shape[k + 1])
        total += bend * bend
    return np.float64(total)
