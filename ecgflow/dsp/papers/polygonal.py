"""QRS boundaries from a polygon's cumulative signal (Lee et al., Sensors 18, 2018, section 4)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgflow.core.columns import POINTS
from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.papers import beatwise, fir, polygon
from ecgflow.dsp.papers.beatwise import QRS_OFF, QRS_ON
from ecgflow.dsp.papers.peaks import largest, main_wave
from ecgflow.dsp.papers.polygon import Shape, vertices
from ecgflow.nn.compiling import kernel


class _Rules(NamedTuple):
    section: int
    snap: int
    level: int
    reference: float


@dataclass
class Polygonal:
    """The delineator at one sampling rate."""

    fs: float
    scale: float
    smoothing: float
    min_curvature: float
    tolerance: float
    reference: float
    max_section: float

    def __post_init__(self) -> None:
        fs = self.fs
        self.shape = polygon.shape(
            fs, self.scale, self.smoothing, self.min_curvature, self.tolerance
        )
        snap, level = fir.span(beatwise.SNAP, fs), fir.span(beatwise.LEVEL, fs)
        self.rules = _Rules(fir.span(self.max_section, fs), snap, level, self.reference * fs)

    def delineate(self, samples: Floats, at: Ints, previous: Ints, following: Ints) -> Floats:
        """`POINTS` x beats, as offsets from `at`. Distances to other beats are 0 if unknown."""
        points = np.full((len(POINTS), len(at)), np.nan)
        _delineate(self.rules, self.shape, samples, at, previous, following, points)
        return points


@kernel
def _delineate(
    rules: _Rules,
    shape: Shape,
    samples: Floats,
    at: Ints,
    previous: Ints,
    following: Ints,
    points: Floats,
) -> None:
    centre = rules.section
    for beat in range(len(at)):
        window = samples[at[beat] - centre : at[beat] + centre + 1]
        r, sign = main_wave(window, centre, rules.snap, rules.level)
        far = largest(window, centre - rules.level, centre + rules.level + 1, -sign)
        height = abs(window[r] - window[far])
        if height == 0:
            continue
        window = window / height
        for row, step, neighbour in ((QRS_ON, -1, previous[beat]), (QRS_OFF, 1, following[beat])):
            end = centre + step * (min(neighbour, centre) if neighbour else centre)
            if step * (end - r) < 2:
                continue
            section = window[min(r, end) : max(r, end) + 1]
            corners = vertices(section, shape)
            # Both boundaries are scored outward from R: equation 9 is equation 10 in a mirror.
            times, heights = np.empty(len(corners)), np.empty(len(corners))
            for k in range(len(corners)):
                corner = corners[k if step > 0 else len(corners) - 1 - k]
                times[k], heights[k] = abs(min(r, end) + corner - r), section[corner]
            best = best_boundary(times, heights, rules.reference, shape.step)
            if best:
                points[row, beat] = r + step * times[best] - centre


@kernel
def best_boundary(times: Floats, heights: Floats, reference: float, step: float) -> int:
    """The vertex with the best score of equation 10, or 0 if none lies within `reference`.

    Vertex 0 is R, and `times` count samples from it.
    """
    cumulative = np.zeros(len(times))
    last = 0
    for k in range(1, len(times)):
        cumulative[k] = cumulative[k - 1] + abs(heights[k] - heights[k - 1])
        if times[k] <= reference and k < len(times) - 1:
            last = k
    best, most = 0, -np.inf
    if cumulative[last] == 0:
        return best
    for k in range(1, last + 1):
        wave = (cumulative[k] - cumulative[k - 1]) / ((times[k] - times[k - 1]) * step)
        baseline = (cumulative[k + 1] - cumulative[k]) / ((times[k + 1] - times[k]) * step)
        score = (
            cumulative[k] / cumulative[last]
            + (reference - times[k]) / reference
            + wave * wave / (1 + wave * wave)  # sin² of the angle on the wave's side
            + np.sqrt(1 / np.sqrt(1 + baseline * baseline))  # √cos of that on the baseline's
        )
        if score > most:
            best, most = k, score
    return best
