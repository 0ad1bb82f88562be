"""Baseline wander as a sliding polynomial, and the isoelectric level that is left under it.

Samples are averaged in short bins. At each bin edge a least-squares polynomial through the
latest bins gives one knot of the baseline. The fit is linear, so a knot is one dot product.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.core.state import tagged
from ecgflow.nn.compiling import kernel

FLAT_HALF_WINDOW = 0.030
"""Half the length, in seconds, of the parabola that tells a flat stretch from a wave."""

_KNOT, _FLAT_SUM, _FLAT_COUNT = range(3)


class Design(NamedTuple):
    """The constants of one tracker at one sampling rate."""

    weights: Floats
    """Row ``n - 1`` turns the latest ``n`` bin means into a knot."""
    bend: Floats
    """A unit-length parabola without its mean, as long as one flatness window."""
    size: int
    """Samples in a bin: a whole number of flatness windows."""
    ahead: int
    """Bins between a knot and the newest sample that it depends on."""
    max_bend: float
    max_residual: float
    """The limits of a flat window: on its product with `bend`, and on its squared residuals."""


@tagged("baseline")
@dataclass
class Tracker:
    """The state of one stream."""

    fs: float
    held: Floats
    """The samples that are not corrected yet, samples x leads."""
    bins: Floats
    """Leads x (mean, sum of flat means, flat windows) x bins: a ring, stored twice in a row."""
    levels: Floats
    """Per lead: the last knot, and the fading sum and count behind the isoelectric level."""
    count: int = 0
    """Bins so far."""


@lru_cache(maxsize=32)
def design(
    fs: float,
    order: int,
    window: float,
    look_ahead: float,
    taper: float,
    flat: tuple[float, float] | None,
) -> Design:
    """`flat` holds the limits on a parabola's opening (mV/s²) and mean squared error (mV²)."""
    half = max(math.floor(FLAT_HALF_WINDOW * fs), 1)
    length = 2 * half + 1
    size = length * max(math.floor(min(window / 48, look_ahead / 4) * fs / length + 0.5), 1)
    ahead = max(math.floor(look_ahead * fs / size) - 1, 1)
    total = max(round(window * fs / size), ahead + 1)
    weights = np.zeros((total, total))
    for n in range(ahead, total + 1):
        # While the window fills, the order grows with it, so the curve is never more supple.
        weights[n - 1, :n] = _knot_weights(n, min(order * n // total, n - 1), ahead, taper)
    bend = (np.arange(-half, half + 1) / fs) ** 2
    bend -= bend.mean()
    norm = float(np.linalg.norm(bend))
    opening, error = flat or (0.0, 0.0)
    return Design(weights, bend / norm, size, ahead, opening * norm, error * length)


def _knot_weights(bins: int, order: int, ahead: int, taper: float) -> Floats:
    centres = (2 * np.arange(bins) + 1) / bins - 1
    root_weight = (1 - centres**2) ** (taper / 2)
    basis = np.polynomial.legendre.legvander(centres, order) * root_weight[:, None]
    at_knot = np.polynomial.legendre.legvander(1 - 2 * ahead / bins, order)[0]
    return np.asarray(at_knot @ np.linalg.pinv(basis) * root_weight)


def start(constants: Design, fs: float, leads: int) -> Tracker:
    """A tracker that has seen nothing."""
    bins = np.zeros((leads, 3, 2 * len(constants.weights)))
    return Tracker(fs, np.empty((0, leads)), bins, np.zeros((leads, 3)))


def remove(constants: Design, state: Tracker, samples: Floats) -> Floats:
    """Take the next samples, and return the earlier ones whose baseline is now known."""
    held = np.concatenate((state.held, samples))
    done, state.count = _track(*constants, held, state.bins, state.levels, state.count)
    state.held = held[done:].copy()
    return held[:done]


def flush(constants: Design, state: Tracker) -> Floats:
    """The samples still held, less the last known baseline."""
    if state.count < constants.ahead:
        return np.asarray(state.held - np.median(state.held, axis=0))
    return np.asarray(state.held - state.levels[:, _KNOT])


@kernel
def _track(
    weights: Floats,
    bend: Floats,
    size: int,
    ahead: int,
    max_bend: float,
    max_residual: float,
    held: Floats,
    bins: Floats,
    levels: Floats,
    count: int,
) -> tuple[int, int]:
    """Correct `held` in place. Return how many samples are done, and the new count of bins.

    The inner loops index with unsigned numbers, which spares them the test for negative ones.
    """
    total, length = len(weights), len(bend)
    share = 1 / length
    first = min(count, ahead) * size
    done = 0
    for begin in range(first, len(held) - size + 1, size):
        slot = count % total
        count += 1
        used = min(count, total)
        for lead in range(held.shape[1]):
            mean = flat_sum = flat_count = 0.0
            for window in range(begin, begin + size, length):
                base = held[window, lead]
                plain = bent = squares = 0.0
                for k in range(length):
                    value = held[np.uint64(window + k), lead] - base
                    plain += value
                    bent += value * bend[k]
                    squares += value * value
                mean += base + plain * share
                residual = squares - plain * plain * share - bent * bent
                if abs(bent) < max_bend and residual < max_residual:
                    flat_sum += base + plain * share
                    flat_count += 1
            bins[lead, 0, slot] = bins[lead, 0, slot + total] = mean * length / size
            bins[lead, 1, slot] = bins[lead, 1, slot + total] = flat_sum
            bins[lead, 2, slot] = bins[lead, 2, slot + total] = flat_count
            if count < ahead:
                continue
            end = slot + total + 1
            curve = 0.0
            for k in range(used):
                curve += weights[used - 1, k] * bins[lead, 0, np.uint64(end - used + k)]
            # The first knot has no past, so its level comes from all the bins ahead of it.
            for k in range(end - ahead, end if count == ahead else end - ahead + 1):
                levels[lead, _FLAT_SUM] += bins[lead, 1, k] - bins[lead, 2, k] * curve
                levels[lead, _FLAT_COUNT] += bins[lead, 2, k]
            knot = curve
            if levels[lead, _FLAT_COUNT] > 0:
                knot += levels[lead, _FLAT_SUM] / levels[lead, _FLAT_COUNT]
            if levels[lead, _FLAT_COUNT] > 1:
                levels[lead, _FLAT_SUM] *= 1 - 1 / total
                levels[lead, _FLAT_COUNT] *= 1 - 1 / total
            if count > ahead:
                previous = levels[lead, _KNOT]
                slope = (knot - previous) / size
                for k in range(size):
                    held[np.uint64(done + k), lead] -= previous + slope * k
            levels[lead, _KNOT] = knot
        if count > ahead:
            done += size
    return done, count
