"""One lead's part in a beat's global points: its marks, and what tells how far to trust them.

Nothing depends on unit or polarity. Lengths are in window samples, and heights in QRS heights.
"""

import math

import numpy as np

from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.waves.plausibility import empty_implausible
from ecgflow.dsp.waves.points import CELLS, COLUMNS, MAPS, read_points
from ecgflow.dsp.waves.window import (
    CENTRE,
    INPUTS,
    LENGTH,
    Sampler,
    Templates,
    pair_with_template,
    read_window,
)
from ecgflow.nn.compiling import routine
from ecgflow.nn.network import run_layers
from ecgflow.nn.vectors import Singles

FEATURES = (
    *("novelty", "recent_novelty", "residual", "recent_residual", "roughness", "clutter"),
    *("has_p", "has_t", "p_heat", "qrs_heat", "t_heat", "p_height", "t_height"),
    *("p_on_heat", "qrs_on_heat", "qrs_off_heat", "t_off_heat"),
)
NOVELTY = FEATURES.index("novelty")
"""One over the number of beats in the template: 1 for a shape that the lead has not shown."""
_RECENT_NOVELTY, _RESIDUAL, _RECENT_RESIDUAL, _ROUGHNESS, _CLUTTER = range(1, 6)
_HAS_P, _HAS_T, _P_HEAT, _QRS_HEAT, _T_HEAT, _P_HEIGHT, _T_HEIGHT, _EDGE_HEAT = range(6, 14)
_EDGES = np.array([(COLUMNS.index(f[:-5]), MAPS.index(f[:-5])) for f in FEATURES[_EDGE_HEAT:]])
_P_ON, _P_OFF, _QRS_ON, _QRS_OFF, _T_ON, _T_OFF = (
    COLUMNS.index(f"{wave}_{edge}") for wave in ("p", "qrs", "t") for edge in ("on", "off")
)
_P_MAP, _WIDTH = MAPS.index("p_peak"), len(MAPS)
_RECENT = 0.3
"""The part that the latest beat has in a recent mean."""
SLOPES = 0.0105, 0.022
"""The change over two samples at which a QRS starts and ends, in a lead of the usual roughness.

``python -m training.lead_weights --sweep`` compares others.
"""
_USUAL_ROUGHNESS, _EDGE_REACH, _EDGE_PULL = 0.009, 2.9, 0.75


@routine
def _log(value: float, floor: float) -> float:
    return math.log(min(value, 1e6) + floor)


@routine
def _height(pair: Singles, start: float, stop: float) -> float:
    """The range of the template between two points; 0 if they are absent."""
    if not stop > start:
        return 0.0
    low, high = math.inf, -math.inf
    for i in range(max(CENTRE + int(start), 0), min(CENTRE + int(stop) + 1, LENGTH)):
        low, high = min(low, pair[2 * i + 1]), max(high, pair[2 * i + 1])
    return max(high - low, 0.0)


@routine
def _describe_noise(pair: Singles, count: int, features: Singles) -> None:
    """The features that tell noise from a heart. The recent ones go on from those in `features`."""
    residual = roughness = clutter = 0.0
    for i in range(CENTRE - 72, CENTRE + 108):
        residual += abs(pair[2 * i] - pair[2 * i + 1])
        if abs(i - CENTRE) > 24:
            roughness += abs(pair[2 * i - 2] + pair[2 * i + 2] - pair[2 * i] - pair[2 * i])
            clutter += abs(pair[2 * i + 6] - pair[2 * i - 6])
    features[NOVELTY] = 1 / count
    features[_RESIDUAL] = _log(residual / 180, 0.003) if count > 1 else -3.0
    features[_ROUGHNESS] = _log(roughness / 131, 0.002)
    features[_CLUTTER] = _log(clutter / 131, 0.002)
    features[_RECENT_NOVELTY] += _RECENT * ((count == 1) - features[_RECENT_NOVELTY])
    features[_RECENT_RESIDUAL] += _RECENT * (features[_RESIDUAL] + 3 - features[_RECENT_RESIDUAL])


@routine
def _describe_waves(pair: Singles, maps: Singles, points: Floats, features: Singles) -> None:
    """The features of the waves, and of how hot the network's maps are at their edges."""
    features[_HAS_P] = not math.isnan(points[_P_ON])
    features[_HAS_T] = not math.isnan(points[_T_OFF])
    features[_P_HEIGHT] = _log(_height(pair, points[_P_ON], points[_P_OFF]), 0.01)
    features[_T_HEIGHT] = _log(_height(pair, points[_T_ON], points[_T_OFF]), 0.01)
    hottest = -8.0
    for cell in range((CENTRE + int(points[_QRS_ON])) // 2 - 2):
        hottest = max(hottest, maps[cell * _WIDTH + _P_MAP])
    features[_P_HEAT] = min(hottest, 12.0)
    for k in range(len(_EDGES)):
        heat, point = -4.0, points[_EDGES[k, 0]]
        if not math.isnan(point):
            cell = min(max(int((CENTRE + point - 0.5) / 2), 0), CELLS - 2)
            here = cell * _WIDTH + _EDGES[k, 1]
            heat = max(heat, maps[here], maps[here + _WIDTH])
        features[_EDGE_HEAT + k] = min(heat, 12.0)


@routine
def _follow_slopes(
    pair: Singles, points: Floats, slopes: tuple[float, float], roughness: float
) -> None:
    """Move each end of the QRS, by up to 9 ms, to where the template's slope leaves the noise.

    The network marks as people do who read one lead. Global intervals are by custom a machine's.
    """
    noise = min(max(roughness / _USUAL_ROUGHNESS, 0.35), 3.0) ** 0.75
    for column, outwards, slope in ((_QRS_ON, -1.0, slopes[0]), (_QRS_OFF, 1.0, slopes[1])):
        edge, steep, limit = CENTRE + points[column], 0.0, slope * noise
        for i in range(int(edge - _EDGE_REACH), int(edge + _EDGE_REACH) + 2):
            near = min(max(_EDGE_REACH + 0.5 - abs(i - edge), 0.0), 1.0)
            steep += near * min(max(abs(pair[2 * i + 3] - pair[2 * i - 1]) / limit - 0.5, 0.0), 1.0)
        points[column] += outwards * _EDGE_PULL * (steep - _EDGE_REACH)


@routine
def read_lead(
    signal: Floats,
    beat: int,
    rr: float,
    slopes: tuple[float, float],
    sampler: Sampler,
    weights: Singles,
    plan: Ints,
    input_start: int,
    memory: Singles,
    work: Singles,
    templates: Templates,
    points: Floats,
    features: Singles,
) -> bool:
    """Mark one beat in one lead, and update that lead's `features`. False if it has no QRS.

    `points` and `rr` are in window samples. `memory` is the network's. `work` has room for a
    window, which is left there, followed by the scratch of `read_window`.
    """
    window, scratch = work[:LENGTH], work[LENGTH:]
    pair = memory[input_start : input_start + INPUTS * LENGTH]
    for k in range(len(points)):
        points[k] = np.nan
    if not read_window(signal, beat, sampler, scratch, window):
        return False
    pair_with_template(window, templates, pair)
    maps, _ = run_layers(weights, plan, memory, LENGTH, 0, scratch)
    qrs_heat, t_heat = read_points(memory[maps:], pair, points)
    empty_implausible(pair, points, rr, qrs_heat, t_heat)
    count = 1
    for k in range(len(templates.idle)):
        if templates.idle[k] == 0:
            count = max(count, templates.counts[k])
    _describe_noise(pair, count, features)
    if math.isnan(points[_QRS_ON] + points[_QRS_OFF]):
        return False
    features[_QRS_HEAT], features[_T_HEAT] = _log(qrs_heat, 0.01), _log(t_heat, 0.01)
    _describe_waves(pair, memory[maps:], points, features)
    _follow_slopes(pair, points, slopes, math.exp(features[_ROUGHNESS]))
    return True
