"""Tells paced beats from others, by the sharpest deflection near the start of each QRS.

A small network reads that deflection and the complex after it. A recorder may leave of a spike only
a steep edge, and muscle noise has spikes of its own, so beats of one shape pool their evidence.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.core.state import tagged
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.model import Model
from ecgflow.nn.network import forward
from ecgflow.nn.vectors import LANES, Singles, absolute, largest, load, store, total

LOWEST_RATE = 100.0
"""Below this no spike survives, and no beat is called paced."""
REACH = (0.28, 0.3)
"""Seconds of signal read before and after a beat."""
FEATURES = 64

_TICK = 0.004
"""Seconds between the points at which sharpness is measured, to the nearest sample."""
_EARLIEST, _LATEST = 0.17, 0.04
"""A spike is sought from this long before the beat's mark to this long after it."""
_FINE, _COARSE = 16, LANES
"""Points read round the spike, a tick apart; and round the complex, `_STEP` apart."""
_STEP, _BEFORE = 0.011, 9
_POOL = 8
"""How many of the latest beats are kept."""
_ALIKE = 0.9
"""The correlation from which two beats have one shape."""
_MOST_EVIDENCE = 7.0
"""The most log-odds that one beat brings to the pool."""
_DOUBT = 3.0
"""Log-odds against each beat, since few hearts are paced. They fade once this one is seen to be."""


@tagged("pacing")
@dataclass
class Recent:
    """The latest beats, in a ring."""

    shapes: Singles = field(default_factory=lambda: np.zeros(_POOL * _COARSE, np.float32))
    odds: Floats = field(default_factory=lambda: np.zeros(_POOL))
    share: Floats = field(default_factory=lambda: np.zeros(1))
    """One number: the share of the last few dozen beats that were paced."""
    count: int = 0


@routine
def _squash(value: float, half: float) -> float:
    """A value of any size brought between -1 and 1; `half` gives 0.5."""
    return value / (abs(value) + half + 1e-300)


@routine
def _sharpest(x: Floats, tick: int, sharpness: Floats) -> int:
    """Fill in the size of the fourth difference, and return where it is largest."""
    a, b, c, d, e = x, x[tick:], x[2 * tick :], x[3 * tick :], x[4 * tick :]
    for i in range(len(sharpness)):
        sharpness[i] = abs(a[i] + e[i] - 4.0 * (b[i] + d[i]) + 6.0 * c[i])
    best, top = 0, -1.0
    for i in range(len(sharpness)):
        if sharpness[i] > top:
            best, top = i, sharpness[i]
    return best


@routine
def _mean(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result / max(len(values), 1)


@bare_kernel
def _describe(
    signal: Floats, beats: Ints, fs: float, sharpness: Floats, features: Singles, shapes: Singles
) -> None:
    tick, lead = max(round(_TICK * fs), 1), int(_EARLIEST * fs)
    for row in range(len(beats)):
        out, first = features[row], beats[row] - lead
        best = _sharpest(signal[first - 2 * tick :], tick, sharpness)
        spike, peak = first + best, sharpness[best]
        level = signal[spike - 4 * tick]
        size = 1e-300
        for k in range(_COARSE):
            size = max(size, abs(signal[spike + int((k - _BEFORE) * _STEP * fs)] - level))
        height = signal[spike] - level
        scale = math.copysign(1.0 / size, height)
        for k in range(_COARSE):
            out[k] = scale * (signal[spike + int((k - _BEFORE) * _STEP * fs)] - level)
        # Steps from tick to tick, on the spike's own scale, which may be far below the QRS's.
        gain = math.copysign(4.0 / (peak + 1e-300), height)
        for k in range(_FINE):
            i = spike + (k - 6) * tick
            out[_COARSE + k] = gain * (signal[i] - signal[i - tick])
        shape, fine = load(out, 0), load(out, _COARSE)
        store(out, _COARSE, fine / (absolute(fine) + 1.0))
        shape = shape - total(shape) / _COARSE
        store(shapes, row * _COARSE, shape / math.sqrt(total(shape * shape) + 1e-12))

        before = _mean(sharpness[: max(best - 3 * tick, 0)])
        after = _mean(sharpness[best + 4 * tick :])
        quiet = 0.0
        for k in range(10):  # the T wave or the ST segment, where nothing is sharp but noise
            i = beats[row] + int((0.12 + 0.014 * k) * fs)
            outer = signal[i - 2 * tick] + signal[i + 2 * tick]
            quiet += 0.1 * abs(
                outer - 4.0 * (signal[i - tick] + signal[i + tick]) + 6.0 * signal[i]
            )
        late = absolute(load(out, 0)) * load(_LATE, 0)
        facts = (
            _squash(peak, 0.3 * size), _squash(peak, 3.0 * size), _squash(abs(height), size),
            _squash(peak, 5.0 * before), _squash(peak, 30.0 * before),
            _squash(peak, 5.0 * after), _squash(peak, 30.0 * after),
            _squash(peak, 5.0 * quiet), _squash(peak, 30.0 * quiet), _squash(quiet, 0.1 * size),
            np.float64(largest(late)), np.float64(total(late)), (lead - best) / fs, tick / fs,
            100.0 / fs, 1.0 if best <= 3 * tick else 0.0,
        )  # fmt: skip
        for k in range(len(facts)):
            out[_COARSE + _FINE + k] = facts[k]


_LATE = np.isin(np.arange(_COARSE) - _BEFORE, range(6, 14)).astype(np.float32)
"""From 65 to 145 ms after the spike, where a paced QRS is still going on."""


def describe(signal: Floats, beats: Ints, fs: float) -> tuple[Singles, Singles]:
    """The network's input for each beat, and the beats' shapes, end to end."""
    features = np.zeros((len(beats), FEATURES), np.float32)
    shapes = np.empty(len(beats) * _COARSE, np.float32)
    _describe(signal, beats, fs, np.empty(int((_EARLIEST + _LATEST) * fs)), features, shapes)
    return features, shapes


@bare_kernel
def _pool(
    ring: Singles,
    ring_odds: Floats,
    share: Floats,
    count: int,
    most_doubt: float,
    shapes: Singles,
    logits: Singles,
    paced: Array,
) -> None:
    for row in range(len(logits)):
        shape, slot = load(shapes, row * _COARSE), (count + row) % _POOL
        own = logits[row, 1] - logits[row, 0]
        odds = min(max(own, -_MOST_EVIDENCE), _MOST_EVIDENCE)
        doubt = most_doubt * max(1.0 - 3.0 * share[0], 0.0)
        pooled, backed = odds - 2.0 * doubt, own > 3.5 * doubt  # a lone spike must be very clear
        for k in range(_POOL):
            if total(shape * load(ring, k * _COARSE)) > _ALIKE:
                pooled += 0.5 * (ring_odds[k] - doubt)
                backed |= ring_odds[k] > doubt
        store(ring, slot * _COARSE, shape)
        ring_odds[slot], paced[row] = odds, backed and pooled > 0.0
        share[0] += (paced[row] - share[0]) / 32


def find_paced(
    recent: Recent, signal: Floats, beats: Ints, fs: float, model: Model, leads: int = 1
) -> Array:
    """Whether each beat is paced. `signal` must cover `REACH` round each.

    The more `leads` are searched in this way, the surer each must be.
    """
    paced = np.zeros(len(beats), np.bool_)
    if fs >= LOWEST_RATE:
        features, shapes = describe(signal, beats, fs)
        logits, doubt = forward(model, features), _DOUBT + 0.5 * math.log(leads)
        _pool(recent.shapes, recent.odds, recent.share, recent.count, doubt, shapes, logits, paced)
        recent.count += len(beats)
    return paced
