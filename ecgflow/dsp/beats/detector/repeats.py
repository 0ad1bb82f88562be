"""Whether a candidate's waveform occurs elsewhere in the last 3 s. Beats repeat; noise does not.

These features depend on no decision. A fit is 1 for the same shape at the same size.
"""

from __future__ import annotations

import numpy as np

from ecgflow.dsp.beats.detector import layout as at
from ecgflow.dsp.beats.detector.features import CENTRE, SPAN, TAPER, compare, odds, square
from ecgflow.dsp.beats.detector.traces import Floats
from ecgflow.nn.compiling import routine
from ecgflow.nn.vectors import LANES, Vector, load, load_every, maximum, splat, store, total

_LONGEST = at.REFRACTORY + at.LAGS - 1
"""LAG_FITS starts with this lag, and ends with the shortest."""
_BIN = at.LAGS // LANES
_SPARE = at.LAG_FITS + at.LAGS
(
    _BEST, _SECOND, _THIRD,  # the three best fits
    _BEST_LAG, _CYCLE_MATCH, _BEND_MATCH, _T_WAVE,  # of the best: its lag, and its surroundings
    _PERIODIC,  # the best fit that recurs at twice its lag
    _TYPICAL_FIT, _TYPICAL_HEIGHT, _SEEN, ASKED,
) = range(at.REPEAT_FACTS, at.LOCAL)  # fmt: skip


@routine
def describe_repeats(work: Floats, waves: Floats, i: int, tick: int) -> None:
    """Fill REPEATS and REPEAT_FACTS."""
    squares = heights = splat(0)
    for k in range(0, at.LAGS, LANES):
        fits = _fits(work, i, i - _LONGEST + k)
        store(waves, at.LAG_FITS + k, fits)
        squares = squares + fits * fits
        heights = heights + load(work, at.ENVELOPE + i - _LONGEST + k)
    # The first beats have no past, but the rest of the warm-up has come in by now.
    ahead, best_ahead, lag_ahead = at.WARMUP - at.LOOK_AHEAD - tick, 0.0, 0
    for first in range(at.REFRACTORY, ahead, LANES):
        store(waves, _SPARE, _fits(work, i, i + first))
        for lag in range(first, min(first + LANES, ahead)):
            fit, slot = waves[_SPARE + lag - first], at.LAG_FITS + _LONGEST - lag
            waves[slot] = max(waves[slot], fit)
            if fit > best_ahead:
                best_ahead, lag_ahead = fit, lag

    bins = load_every(waves, at.LAG_FITS, _BIN)
    for j in range(1, _BIN):
        bins = maximum(bins, load_every(waves, at.LAG_FITS + j, _BIN))
    store(waves, _SPARE, bins)
    store(work, at.REPEATS, maximum(bins, 0) * bins * 2)
    periodic = 0.0
    for near in range(14):
        double = _SPARE + LANES - 2 * near - 5
        twice = max(waves[double], waves[double + 1], waves[double + 2])
        periodic = max(periodic, min(waves[_SPARE + LANES - 1 - near], twice))

    best = at.LAG_FITS + _BIN * _take_best(work, waves, _BEST)
    for slot in range(best + 1, best + _BIN):
        best = slot if waves[slot] > waves[best] else best
    _take_best(work, waves, _SECOND)
    _take_best(work, waves, _THIRD)
    lag = at.LAG_FITS + _LONGEST - best
    other = i + lag if lag == lag_ahead else i - lag
    cycle = load_every(work, at.SLOW + i - 57, 3), load_every(work, at.SLOW + other - 57, 3)
    bends = load(work, at.BEND + i - CENTRE), load(work, at.BEND + other - CENTRE)
    after = at.FAR + min(other, i - at.REFRACTORY) + 32
    scale = 1 / work[at.ENVELOPE + i]

    work[_BEST_LAG] = square(lag / 100)
    work[_CYCLE_MATCH] = odds(_correlation(cycle[0], cycle[1]))
    work[_BEND_MATCH] = odds(_correlation(bends[0] * load(TAPER, 0), bends[1] * load(TAPER, 0)))
    work[_T_WAVE] = square(4 * max(work[after], work[after + 12], work[after + 22]) * scale)
    work[_PERIODIC] = odds(periodic)
    work[_TYPICAL_FIT] = square(16 * total(squares) / at.LAGS)
    work[_TYPICAL_HEIGHT] = square(square(2.5 * total(heights) * scale / at.LAGS))
    work[_SEEN] = square(min(tick, 400) / 150)
    work[ASKED] = 9
    store(waves, _SPARE, compare(load(work, at.REPEAT_FACTS)))
    for j in range(at.LOCAL - at.REPEAT_FACTS):
        work[at.REPEAT_FACTS + j] = waves[_SPARE + j]


@routine
def _fits(work: Floats, i: int, first: int) -> Vector:
    """The fit of the waveform around `i` to that around each of 32 ticks from `first`."""
    product = energy = splat(0)
    own = np.float32(0)
    for j in range(-SPAN, SPAN + 1):
        slope, taper = load(work, at.SLOPE + first + j), TAPER[CENTRE + j]
        here = work[at.SLOPE + i + j]
        product = product + slope * (here * taper)
        energy = energy + slope * slope * taper
        own += here * here * taper
    return product * 2 / (energy + own)


@routine
def _take_best(work: Floats, waves: Floats, fact: int) -> int:
    """Note the best of the remaining bins as `fact`, clear it and its neighbours, and return it."""
    best = 0
    for lane in range(LANES):
        best = lane if waves[_SPARE + lane] > waves[_SPARE + best] else best
    work[fact] = odds(waves[_SPARE + best])
    for lane in range(max(best - 1, 0), min(best + 2, LANES)):
        waves[_SPARE + lane] = 0
    return best


@routine
def _correlation(a: Vector, b: Vector) -> float:
    correlation: float = total(a * b) / (np.sqrt(total(a * a)) * np.sqrt(total(b * b)) + 1e-37)
    return correlation
