"""From heat maps to wave points, in order."""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ecgflow.dsp.delineator.network import CELLS, MAPS
from ecgflow.dsp.delineator.window import CENTRE, Singles

COLUMNS = (
    *("p_on", "p_peak", "p_off", "qrs_on", "q_peak"),
    *("s_peak", "qrs_off", "t_on", "t_peak", "t_off"),
)
_P_ON, _P_PEAK, _P_OFF, _QRS_ON, _Q, _S, _QRS_OFF, _T_ON, _T_PEAK, _T_OFF = range(len(COLUMNS))
_MAP_OF = np.array([MAPS.index(name) if name in MAPS else -1 for name in COLUMNS])
_WIDTH = len(MAPS)
_BEAT = CENTRE // 2
"""The first cell after the beat."""

# Reaches, in cells of 8.3 ms.
_QRS_REACH, _P_REACH, _T_REACH = 30, 16, 36
_PEAK_BLUR, _EDGE_BLUR, _T_BLUR = 3, 6, 10

# A wave is reported when its peak's map, whose sum is the odds that it is there, passes these.
_P_ODDS, _T_ODDS = 1.0, 0.25
_MIN_DEPTH = 0.03
"""How far Q or S must pass the level of the QRS boundary beside it, in QRS heights."""


@njit(cache=True, nogil=True, error_model="numpy")
def _locate(
    maps: Singles, column: int, first: int, last: int, blur: int
) -> tuple[int, float, float]:
    """The hottest cell from `first` to `last`; the centre, in window samples from the beat, of the
    heat within `blur` cells of it; and the amount of that heat.
    """
    lane = _MAP_OF[column]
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
    return best, 2 * moment / total + 0.5 - CENTRE, total * np.exp(top)


@njit(cache=True, nogil=True, error_model="numpy")
def _dip(pair: Singles, edge: float, sign: float) -> float:
    """The deepest turn against the main deflection between the beat and a QRS boundary, or NaN."""
    end = CENTRE + int(edge)
    best, depth = -1, _MIN_DEPTH
    for i in range(min(end, CENTRE) + 1, max(end, CENTRE)):
        here = sign * pair[2 * i]
        below = sign * pair[2 * end] - here
        if below > depth and here < sign * pair[2 * i - 2] and here <= sign * pair[2 * i + 2]:
            best, depth = i, below
    if best < 0:
        return np.nan
    left, middle, right = pair[2 * best - 2], pair[2 * best], pair[2 * best + 2]
    return float(best - CENTRE + 0.5 * (left - right) / ((left - middle) + (right - middle)))


@njit(cache=True, nogil=True, error_model="numpy")
def read_points(maps: Singles, pair: Singles, points: NDArray[np.float64]) -> None:
    """Set those of `COLUMNS` that the beat has, in window samples from it."""
    edge, peak = np.int64(_EDGE_BLUR), np.int64(_PEAK_BLUR)
    cell = np.int64(_BEAT)
    start, on, _ = _locate(maps, np.int64(_QRS_ON), cell - _QRS_REACH, cell - 1, edge)
    end, off, _ = _locate(maps, np.int64(_QRS_OFF), cell, cell + _QRS_REACH, edge)
    points[_QRS_ON], points[_QRS_OFF] = on, off
    level = pair[2 * (CENTRE + int(on))] + pair[2 * (CENTRE + int(off))]
    sign = 1.0 if 2 * pair[2 * CENTRE] >= level else -1.0
    points[_Q], points[_S] = _dip(pair, on, sign), _dip(pair, off, sign)

    for first, last, column, reach, blur, odds in (
        (np.int64(1), start - 2, _P_PEAK, _P_REACH, _EDGE_BLUR, _P_ODDS),
        (end + 2, np.int64(CELLS - 2), _T_PEAK, _T_REACH, _T_BLUR, _T_ODDS),
    ):
        top, _, heat = _locate(maps, column, first, last, blur)
        if not heat > odds:
            continue
        lowest = max(first, top - peak)
        _, middle, _ = _locate(maps, column, lowest, min(last, top + peak), peak)
        top = int((middle + CENTRE - 0.5) / 2 + 0.5)
        _, rise, _ = _locate(maps, column - 1, max(first - 1, top - reach), top - 1, blur)
        _, fall, _ = _locate(maps, column + 1, top + 1, min(last + 1, top + reach), blur)
        if column == _P_PEAK:
            fall = min(fall, on)
        else:
            rise = max(rise, off)
        if rise < middle < fall:
            points[column - 1], points[column], points[column + 1] = rise, middle, fall
