"""Polygonal approximation of a section of signal (Lee et al., Sensors 18, 2018, section 3).

Points of high curvature are the first vertices. Between each two, more are added one after
another until the polygon is close enough, and dynamic programming then moves those to where the
squared error is least. Errors are measured in amplitude.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Floats, Ints
from ecgflow.core.state import tagged
from ecgflow.dsp.papers import fir
from ecgflow.dsp.papers.beatwise import smoothed
from ecgflow.dsp.papers.peaks import is_peak
from ecgflow.nn.compiling import kernel


class Shape(NamedTuple):
    """What decides the vertices. Time is drawn as amplitude: a sample is `step` units long."""

    step: float
    bell: Floats
    min_curvature: float
    tolerance: float


@lru_cache(maxsize=64)
def shape(
    fs: float, scale: float, smoothing: float, min_curvature: float, tolerance: float
) -> Shape:
    """A `Shape` for axes on which a second is as long as `scale` units of amplitude."""
    return Shape(scale / fs, fir.bell(smoothing, fs), min_curvature, tolerance)


@kernel
def vertices(section: Floats, rules: Shape) -> Ints:
    """The indices of the polygon's vertices, the first and the last sample among them."""
    curvature = _curvature(smoothed(section, rules.bell), rules.step)
    found = np.zeros(len(section), np.int64)
    count, last = 1, len(section) - 1
    for corner in range(1, last + 1):
        if corner == last or (
            curvature[corner] > rules.min_curvature and is_peak(curvature, corner)
        ):
            start = found[count - 1]
            piece = section[start : corner + 1]
            for vertex in best_vertices(piece, sequential_edges(piece, rules.tolerance)):
                found[count] = start + vertex
                count += 1
    return found[:count]


@kernel
def _curvature(signal: Floats, step: float) -> Floats:
    out = np.zeros(len(signal))
    for i in range(1, len(signal) - 1):
        slope = (signal[i + 1] - signal[i - 1]) / (2 * step)
        stretch = 1 + slope * slope
        bend = abs(signal[i + 1] - 2 * signal[i] + signal[i - 1]) / (step * step)
        out[i] = bend / (stretch * np.sqrt(stretch))
    return out


@kernel
def sequential_edges(piece: Floats, tolerance: float) -> int:
    """How many edges it takes if each grows until a sample is over `tolerance` away from it."""
    edges, start = 1, 0
    # The slopes from the edge's start that pass close enough to every sample so far.
    lowest, highest = -np.inf, np.inf
    for end in range(1, len(piece)):
        if not lowest <= (piece[end] - piece[start]) / (end - start) <= highest:
            edges, start, lowest, highest = edges + 1, end - 1, -np.inf, np.inf
        lowest = max(lowest, (piece[end] - piece[start] - tolerance) / (end - start))
        highest = min(highest, (piece[end] - piece[start] + tolerance) / (end - start))
    return edges


@kernel
def best_vertices(piece: Floats, edges: int) -> Ints:
    """Where each of so many edges should end for the least squared error."""
    size = len(piece)
    ends = np.full(edges, size - 1)
    if edges == 1:
        return ends
    least = np.full((size, edges + 1), np.inf)  # the error up to a sample, by edges used
    origin = np.zeros((size, edges + 1), np.int64)
    least[0, 0] = 0.0
    for start in range(size - 1):
        tt = ty = yy = 0.0
        for end in range(start + 1, size):
            t, y = end - start, piece[end] - piece[start]
            tt, ty, yy = tt + t * t, ty + t * y, yy + y * y
            slope = y / t
            error = yy - slope * (2 * ty - slope * tt)
            for used in range(min(edges, start + 1)):
                if least[start, used] + error < least[end, used + 1]:
                    least[end, used + 1], origin[end, used + 1] = least[start, used] + error, start
    for used in range(edges, 1, -1):
        ends[used - 2] = origin[ends[used - 1], used]
    return ends


@tagged("polygon.sections")
@dataclass
class Sections:
    """A run being cut into RR sections."""

    held: Floats
    """The samples from the last vertex on."""
    beats: Ints
    """The beats after that vertex."""
    start: int = 0
    """The position of that vertex in the run."""


def close_sections(
    state: Sections, rules: Shape, longest: int, final: int, last: bool
) -> tuple[Ints, Floats]:
    """The position and value of each vertex of the sections that are now complete.

    A section ends at the next beat, or after `longest` samples. No beat before `final` is still
    to come; with `last`, nothing is. A vertex that ends a section comes out with the next one.
    """
    beats = state.beats - state.start
    positions = _cut(state.held, beats, rules, longest, final - state.start, last)
    done = int(positions[-1])
    if not last:
        positions = positions[:-1]
    found = positions + state.start, state.held[positions]
    state.held, state.beats = state.held[done:].copy(), state.beats[beats > done]
    state.start += done
    return found


@kernel
def _cut(held: Floats, beats: Ints, rules: Shape, longest: int, final: int, last: bool) -> Ints:
    found = np.zeros(len(held), np.int64)
    count, start, beat = 1, 0, 0
    while start < len(held) - 1:
        while beat < len(beats) and beats[beat] <= start:
            beat += 1
        end = start + longest
        if beat < len(beats):
            end = min(end, beats[beat])
        elif not last and end > final:
            break
        end = min(end, len(held) - 1)
        for vertex in vertices(held[start : end + 1], rules)[1:]:
            found[count] = start + vertex
            count += 1
        start = end
    return found[:count]
