"""From heat maps to wave points, in order."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ecgflow.dsp.waves.window import CENTRE, LENGTH
from ecgflow.nn.compiling import routine
from ecgflow.nn.vectors import Singles

MAPS = ("p_on", "p_peak", "p_off", "qrs_on", "qrs_off", "t_on", "t_peak", "t_off")
CELLS = LENGTH // 2
"""Cells in a heat map. Cell ``i`` lies at window sample ``2 i + 0.5``."""
COLUMNS = (
    *("p_on", "p_peak", "p_off", "qrs_on", "q_peak"),
    *("s_peak", "qrs_off", "t_on", "t_peak", "t_off"),
)
_P_ON, _P_PEAK, _P_OFF, _QRS_ON, _Q, _S, _QRS_OFF, _T_ON, _T_PEAK, _T_OFF = range(len(COLUMNS))
_MAP_OF = np.array([MAPS.index(name) if name in MAPS else -1 for name in COLUMNS])
_WIDTH = len(MAPS)
_BEAT = CENTRE // 2
"""The first cell after the beat."""

# In cells of 8.3 ms: how far a boundary may lie from its peak, and for each column, how far round
# the hottest cell the heat counts.
_QRS_REACH, _P_REACH, _T_REACH = 30, 16, 36
_BLUR = np.array([16, 8, 16, 16, 0, 0, 16, 24, 16, 36])

# A wave is reported when its peak's map, whose sum is the odds that it is there, passes these.
_P_ODDS, _T_ODDS = 2.0, 0.1
_MIN_DEPTH = 0.03
"""How far Q or S must pass the level at which the QRS starts, in QRS heights."""


@routine
def _locate(maps: Singles, column: int, first: int, last: int) -> tuple[int, float, float]:
    """Find the hottest spot from cell `first` to `last`.

    Return its middle cell, its centre in window samples from the beat, and its amount of heat.
    """
    lane, blur = _MAP_OF[column], _BLUR[column]
    first, last = max(first, 0), min(last, CELLS - 1)
    best, top = first, np.float32(-np.inf)
    for cell in range(first, last + 1):
        value = maps[np.uint64(cell * _WIDTH + lane)]
        if value > top:
            best, top = cell, value
    total = moment = 0.0
    for cell in range(max(first, best - blur), min(last, best + blur) + 1):
        heat = np.exp(maps[np.uint64(cell * _WIDTH + lane)] - top)
        total += heat
        moment += heat * cell
    centre = moment / total if total > 0 else float(best)
    return int(centre + 0.5), 2 * centre + 0.5 - CENTRE, total * np.exp(top)


@routine
def _dip(pair: Singles, edge: float, baseline: float, sign: float) -> float:
    """The deepest turn against the main deflection between the beat and a QRS boundary, or NaN."""
    end = CENTRE + int(edge) + (1 if edge > 0 else -1)
    best, lowest = -1, min(sign * baseline - _MIN_DEPTH, sign * pair[2 * end] - _MIN_DEPTH / 2)
    for i in range(min(end + 2, CENTRE + 1), max(end - 1, CENTRE)):
        here = sign * pair[2 * i]
        if here < lowest and here < sign * pair[2 * i - 2] and here <= sign * pair[2 * i + 2]:
            best, lowest = i, here
    if best < 0:
        return np.nan
    left, middle, right = pair[2 * best - 2], pair[2 * best], pair[2 * best + 2]
    return float(best - CENTRE + 0.5 * (left - right) / ((left - middle) + (right - middle)))


@routine
def read_points(maps: Singles, pair: Singles, points: NDArray[np.float64]) -> tuple[float, float]:
    """Set those of `COLUMNS` that the beat has, in window samples from it.

    Return the heat of the end of the QRS and of the T peak: how sure the network is of them.
    """
    for column, first, last in (
        (_QRS_ON, _BEAT - _QRS_REACH, _BEAT - 1),
        (_QRS_OFF, _BEAT, _BEAT + _QRS_REACH),
    ):
        _, points[column], qrs_heat = _locate(maps, column, first, last)
    on, off = points[_QRS_ON], points[_QRS_OFF]
    baseline = pair[2 * (CENTRE + int(on) - 1)]
    sign = 1.0 if pair[2 * CENTRE] >= baseline else -1.0
    points[_Q], points[_S] = _dip(pair, on, baseline, sign), _dip(pair, off, baseline, sign)

    for column, first, last, reach, odds in (
        (_P_PEAK, 1, _BEAT + int(on / 2) - 3, _P_REACH, _P_ODDS),
        (_T_PEAK, _BEAT + int(off / 2) + 2, CELLS - 2, _T_REACH, _T_ODDS),
    ):
        top, peak, heat = _locate(maps, column, first, last)
        if heat > odds:
            rise = _locate(maps, column - 1, max(first - 2, top - reach), top - 1)[1]
            fall = _locate(maps, column + 1, top + 1, min(last + 2, top + reach))[1]
            points[column - 1] = max(rise, off) if column == _T_PEAK else rise
            points[column] = peak
            points[column + 1] = min(fall, on) if column == _P_PEAK else fall
    return qrs_heat, heat
