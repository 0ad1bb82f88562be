"""Empties the points of waves that are not there. The network marks whatever it is shown.

Lengths are in window samples, and heights in QRS heights. In `pair`, the beat's own window lies at
the even places and its template at the odd ones.
"""

import math

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.dsp.waves.points import COLUMNS
from ecgflow.dsp.waves.window import CENTRE, LENGTH, RATE
from ecgflow.nn.compiling import routine
from ecgflow.nn.vectors import Singles

_P_PEAK, _QRS_ON, _QRS_OFF, _T_ON, _T_PEAK, _T_OFF = (
    COLUMNS.index(name) for name in ("p_peak", "qrs_on", "qrs_off", "t_on", "t_peak", "t_off")
)
_MS = RATE / 1000
_QRS = 24
"""How far to either side of the beat its main deflection lies."""
_UNSURE_T = 60.0
"""The odds of a T wave below which it must also be seen in the signal."""


@routine
def _is_blunt(pair: Singles, duration: float, cycle: float) -> bool:
    """Whether the template is a pulse wave: no sharp turn, and one flank or both are slow.

    Even a paced QRS rises and falls by a third of its height within 25 ms.
    """
    template = pair[1:]
    low = high = template[2 * CENTRE]
    rise = fall = bend = np.float32(0.0)
    for i in range(CENTRE - _QRS, CENTRE + _QRS + 1):
        here = template[2 * i]
        low, high = min(low, here), max(high, here)
        bend = max(bend, abs(template[2 * i - 10] + template[2 * i + 10] - here - here))
    if bend > 0.5 * (high - low):
        return False
    for i in range(CENTRE - 36, CENTRE + 48):
        step = template[2 * i] - template[2 * i - 12]
        rise, fall = max(rise, step), max(fall, -step)
    return bool(min(rise, fall) < (0.45 if duration > 0.36 * cycle else 0.28) * (high - low))


@routine
def _spread(pair: Singles) -> float:
    """The standard deviation in time of the template's steep slopes: a width of its QRS."""
    template, steepest = pair[2 * (CENTRE - _QRS) + 1 :], 0.0
    for i in range(2 * _QRS):
        steepest = max(steepest, (template[2 * i + 2] - template[2 * i]) ** 2)
    total = first = second = 0.0
    for i in range(2 * _QRS):
        weight = max((template[2 * i + 2] - template[2 * i]) ** 2 - 0.03 * steepest, 0.0)
        total, first, second = total + weight, first + weight * i, second + weight * i * i
    return math.sqrt(max(second / total - (first / total) ** 2, 0.0))


@routine
def _next_beat(pair: Singles, qrs_off: float, rr: float) -> float:
    """How much later the window is again nearly as steep as this QRS; infinite if it never is.

    The detector's next beat is of no use: waiting for it would add to the latency.
    """
    steepest, own = np.float32(0.0), CENTRE
    for i in range(CENTRE - _QRS, CENTRE + _QRS):
        steepest = max(steepest, abs(pair[2 * i + 4] - pair[2 * i - 4]))
    limit = np.float32(0.65) * steepest
    for i in range(CENTRE - _QRS, CENTRE + _QRS):
        if abs(pair[2 * i + 4] - pair[2 * i - 4]) > limit:
            own = i
            break
    for i in range(max(own + int(190 * _MS), CENTRE + int(qrs_off + 40 * _MS)), LENGTH - 2):
        slope = abs(pair[2 * i + 4] - pair[2 * i - 4])
        # A very early slope must be steeper: beside a small QRS it may be flutter or noise.
        if slope > limit and not (i - own < 0.45 * rr and slope < 2 * limit):
            return float(i - own)
    return math.inf


@routine
def _is_interrupted(pair: Singles, points: Floats) -> bool:
    """Whether the beat leaves its template abruptly during the T wave, as at an early wide beat."""
    first = CENTRE + int(points[_T_ON])
    for i in range(first, min(CENTRE + int(points[_T_OFF] + 45 * _MS), LENGTH)):
        if abs((pair[2 * i] - pair[2 * i + 1]) - (pair[2 * i - 24] - pair[2 * i - 23])) > 0.45:
            return True
    return False


@routine
def _is_flat(pair: Singles, points: Floats) -> bool:
    """Whether the template, in means of 50 ms, changes little more over the T wave than noise."""
    low, high, noise, count = math.inf, -math.inf, 0.0, 0
    first = CENTRE + int(max(points[_T_ON] - 6, points[_QRS_OFF]))
    for start in range(first, min(CENTRE + int(points[_T_OFF]), LENGTH - 16), 6):
        level = 0.0
        for i in range(start, start + 12):
            level += pair[2 * i + 1]
            noise += abs(pair[2 * i + 1] - 2 * pair[2 * i + 5] + pair[2 * i + 9])
        low, high, count = min(low, level), max(high, level), count + 1
    return high - low < 12 * 0.01 + 0.6 * noise / max(count, 1)


@routine
def empty_implausible(
    pair: Singles, points: Floats, rr: float, qrs_odds: float, t_odds: float
) -> None:
    """Set to NaN the `points` that mean nothing. `rr` is the interval before the beat, or NaN."""
    following = _next_beat(pair, points[_QRS_OFF], rr)
    cycle = rr if rr > following else following
    no_qrs = _is_blunt(pair, points[_QRS_OFF] - points[_QRS_ON], cycle)
    small = False
    if not no_qrs and cycle < 500 * _MS:  # a small heart, whose waves the network cannot part
        spread = _spread(pair)
        small = spread < 8.5 * _MS and spread * cycle < 2900 * _MS**2
        small |= cycle < 420 * _MS and qrs_odds * t_odds < 1e5
    no_t = points[_T_OFF] > following + points[_QRS_ON] + 8 * _MS
    no_t = no_t or math.isnan(points[_T_OFF]) or _is_interrupted(pair, points)
    if t_odds < _UNSURE_T and not no_t:
        next_p = (following if following < math.inf else rr) + points[_P_PEAK]
        no_t |= points[_T_PEAK] > next_p - 60 * _MS or _is_flat(pair, points)
        no_t |= t_odds < 1.0 or (t_odds < 5.0 and points[_T_OFF] > next_p)
    for k in range(len(points)):
        if small or (no_qrs and k >= _QRS_ON) or (no_t and k >= _T_ON):
            points[k] = np.nan
