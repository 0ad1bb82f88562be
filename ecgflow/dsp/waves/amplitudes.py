"""Each lead's R height and ST level, and the direction of the QRS in the frontal plane."""

import math

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.dsp.waves.beat_windows import level
from ecgflow.nn.compiling import inlined, kernel

_FLAT_MV = 0.005
"""A lead that moves less than this during the QRS has no amplitudes."""
_DEAD = 0.02
"""A limb lead whose QRS spans less than this part of what most of them span is not connected."""
_MISFIT = 0.2
"""How far a limb lead may stray from what the others imply, as a part of the heart's vector."""
_INDETERMINATE = 0.1
"""The net deflection, as a part of the whole, below which a QRS points nowhere."""
_HEXAXIAL = np.array([(math.cos(k * math.pi / 6), math.sin(k * math.pi / 6)) for k in range(6)])


@kernel
def measure(
    samples: Floats, valid: Array, at: Ints, on: Floats, off: Floats,
    pr_shift: float, st_shift: float, half: int, before: int, after: int,
) -> Floats:  # fmt: skip
    """Return the baseline, the ST level and the R height, each as leads x beats.

    `on` and `off` bound the QRS, as offsets from `at`. The baseline is read `pr_shift` before it
    and ST `st_shift` after it, as by `level`. All are NaN where the QRS is out of reach.
    """
    out = np.full((3, len(samples), len(at)), np.nan)
    for k in range(len(samples)):
        lead = samples[k]
        for beat in range(len(at)):
            if not (valid[k, beat] and -before <= on[beat] < off[beat] <= after):
                continue
            baseline = level(lead, at[beat], on[beat] - pr_shift, half, -before, after)
            st = level(lead, at[beat], off[beat] + st_shift, half, -before, after)
            low, high = math.inf, -math.inf
            for offset in range(math.floor(on[beat]), math.ceil(off[beat]) + 1):
                low, high = min(low, lead[at[beat] + offset]), max(high, lead[at[beat] + offset])
            out[0, k, beat] = baseline
            if high - low > _FLAT_MV and not math.isnan(baseline):
                out[1, k, beat], out[2, k, beat] = st - baseline, max(high - baseline, 0.0)
    return out


@inlined
def _is_dead(span: float, spans: Floats, largest: float) -> bool:
    """Whether a lead is flat beside half of those that move at all."""
    moving = larger = 0
    for other in spans:
        moving += other > 1e-4 * largest
        larger += other > 1e-4 * largest and span < _DEAD * other
    return 2 * larger >= moving


@inlined
def _fit(qrs: Floats, directions: Floats, used: Array, vector: Floats) -> int:
    """Fit the heart's `vector` to the `used` leads, by least squares.

    Return the lead that fits worst if it does not fit, -1 if all do, and -2 if too few are left.
    """
    xx = xy = yy = size = 0.0
    for k in range(len(qrs)):
        x, y = directions[k, 0] * used[k], directions[k, 1] * used[k]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    determinant = xx * yy - xy * xy
    if determinant < 0.01:
        return -2
    for i in range(len(vector)):
        x = y = 0.0
        for k in range(len(qrs)):
            if used[k]:
                x, y = x + directions[k, 0] * qrs[k, i], y + directions[k, 1] * qrs[k, i]
        vector[i, 0], vector[i, 1] = (
            (yy * x - xy * y) / determinant,
            (xx * y - xy * x) / determinant,
        )
        size += vector[i, 0] ** 2 + vector[i, 1] ** 2
    worst, most = -1, _MISFIT**2 * size
    for k in range(len(qrs)):
        x, y, misfit = directions[k, 0], directions[k, 1], 0.0
        freedom = 1 - (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant
        if used[k] and freedom > 0.01:
            for i in range(len(vector)):
                misfit += (qrs[k, i] - x * vector[i, 0] - y * vector[i, 1]) ** 2 / freedom
            if misfit > most:
                worst, most = k, misfit
    return worst


@inlined
def _direction(vector: Floats) -> float:
    """The sum of the net deflections, R less the deeper of Q and S, in six directions."""
    left = down = whole = 0.0
    for k in range(len(_HEXAXIAL)):
        x, y, low, high = _HEXAXIAL[k, 0], _HEXAXIAL[k, 1], 0.0, 0.0
        for i in range(len(vector)):
            here = x * vector[i, 0] + y * vector[i, 1]
            low, high = min(low, here), max(high, here)
        left, down, whole = left + x * (high + low), down + y * (high + low), whole + high - low
    if not math.sqrt(left * left + down * down) > _INDETERMINATE * whole:
        return math.nan
    return math.degrees(math.atan2(down, left))


@kernel
def qrs_axes(
    samples: Floats, leads: Ints, directions: Floats, baselines: Floats, first: Ints, stop: Ints
) -> Floats:
    """Each beat's axis in degrees, from these `leads` of `samples`; NaN if it has none.

    `baselines` is leads x beats, NaN where a lead is invalid. Two limb leads imply the others, so
    one that is noisy or wrongly connected stands out among four or more, and is left out.
    """
    axes, used, spans = (
        np.full(len(first), np.nan),
        np.zeros(len(leads), np.bool_),
        np.zeros(len(leads)),
    )
    for beat in range(len(first)):
        length, largest, count = max(stop[beat] - first[beat], 0), 0.0, 0
        qrs, vector = np.zeros((len(leads), length)), np.zeros((length, 2))
        for k in range(len(leads)):
            low = high = 0.0
            for i in range(0 if math.isnan(baselines[k, beat]) else length):
                qrs[k, i] = samples[leads[k], first[beat] + i] - baselines[k, beat]
                low, high = min(low, qrs[k, i]), max(high, qrs[k, i])
            spans[k], largest = high - low, max(largest, high - low)
        for k in range(len(leads)):
            used[k] = not _is_dead(spans[k], spans, largest)
            count += used[k]
        for left in range(count, 1, -1):
            worst = _fit(qrs, directions, used, vector)
            if worst == -1:
                axes[beat] = _direction(vector)
            if worst < 0 or left <= 3:  # of three that disagree, any may be the wrong one
                break
            used[worst] = False
    return axes
