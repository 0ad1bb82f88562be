"""The controlled cubic spline, and R detection by its derivative (Krak et al. 2020, section 3).

Piece ``i`` runs from a knot between samples ``i - 1`` and ``i`` to one between ``i`` and
``i + 1``. At each knot it takes the value and the slope of the chord there, so pieces join with a
continuous derivative, and each depends on three samples only.
"""

from dataclasses import dataclass

import numpy as np

from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.papers import fir, peaks
from ecgflow.dsp.papers.search import Finder, Stretch
from ecgflow.nn.compiling import kernel


def piece_weights(offsets: Floats, eta: float) -> tuple[Floats, Floats]:
    """How the spline's value, and its derivative per sample, follow from three samples.

    `offsets` are from the middle sample, within ``-eta`` to ``1 - eta``. Each result has a row per
    offset. This is equation 1 on an even grid, where gamma is 1 - eta.
    """
    u = (np.asarray(offsets) + eta)[:, None]
    left, right = np.array([eta, 1 - eta, 0]), np.array([0, eta, 1 - eta])
    left_slope, right_slope = np.array([-1.0, 1, 0]), np.array([0, -1.0, 1])
    square = 3 * (right - left) - 2 * left_slope - right_slope
    cube = left_slope + right_slope - 2 * (right - left)
    values = left + u * (left_slope + u * (square + u * cube))
    return values, left_slope + u * (2 * square + 3 * u * cube)


@dataclass
class Spline(Finder):
    """R is the spline's extreme among the points where its squared derivative is high."""

    fs: float
    eta: float
    points: int
    threshold: float
    refractory: float
    qrs_range: float
    min_slope: float

    def __post_init__(self) -> None:
        grid = np.arange(-self.points - 1, self.points + 1) / (self.points + 1)
        self.offsets = grid[grid >= -self.eta][: self.points + 1]
        self.values, slopes = piece_weights(self.offsets, self.eta)
        self.slopes = slopes * self.fs
        self.reach, self.half = (
            fir.span(self.refractory, self.fs),
            fir.span(self.qrs_range, self.fs),
        )
        self.learn = fir.span(peaks.LEARNING, self.fs)
        self.ahead = self.back = max(self.reach, 2 * self.half) + 2
        self.lag = self.half + 2

    def new_memory(self, first_sample: float) -> Floats:
        return peaks.new_heights()

    def find(self, memory: Floats, stretch: Stretch) -> Floats:
        samples, start, stop, origin = stretch
        steepness = _steepness(samples, self.slopes)
        typical = peaks.typical_height(memory, steepness, stretch, self.learn)
        threshold = np.maximum(self.threshold * typical, self.min_slope**2)
        found = peaks.dominant_peaks(steepness, threshold, start, stop, self.reach)
        return _summits(samples, self.values, self.offsets, found, self.half, origin)


@kernel
def _steepness(samples: Floats, slopes: Floats) -> Floats:
    """The largest squared derivative at the points of each piece."""
    out = np.zeros(len(samples))
    inner, before, middle, after = out[1:-1], samples[:-2], samples[1:-1], samples[2:]
    for k in range(len(slopes)):
        for i in range(len(inner)):
            slope = slopes[k, 0] * (before[i] - middle[i]) + slopes[k, 2] * (after[i] - middle[i])
            inner[i] = max(inner[i], slope * slope)
    return out


@kernel
def _summits(
    samples: Floats, values: Floats, offsets: Floats, found: Ints, half: int, origin: int
) -> Floats:
    """The point of the spline that lies furthest out, in the main wave beside each steep place."""
    positions = np.empty(len(found))
    for k in range(len(found)):
        peak, sign = peaks.main_wave(samples, found[k], half, 2 * half)
        most = -np.inf
        for i in range(peak - 1, peak + 2):
            for j in range(len(offsets)):
                value = 0.0
                for tap in range(3):
                    value += sign * values[j, tap] * samples[i - 1 + tap]
                if value > most:
                    positions[k], most = (origin + i) + offsets[j], value
    return positions
