"""What the network is told about a candidate. Nothing here depends on unit or polarity.

`i` is always the candidate's index in the traces, and `tick` its time.
"""

from __future__ import annotations

import numpy as np

from ecgflow.dsp.detector import layout as at
from ecgflow.dsp.detector.simd import (
    LANES,
    Vector,
    above,
    absolute,
    largest,
    load,
    load_every,
    lowest_bit,
    maximum,
    minimum,
    root,
    routine,
    splat,
    store,
    total,
)
from ecgflow.dsp.detector.traces import Doubles, Floats, Integers

CENTRE = LANES // 2
"""The index of the mark in a template."""
_SPAN = 12
_TAPER = np.pad(np.hanning(2 * _SPAN + 3)[1:-1] ** 0.5, (4, 3)).astype(np.float32)
_LAGS = np.arange(LANES) - at.REACH
_WITHIN_REACH = np.where(_LAGS <= at.REACH, 0, -9).astype(np.float32)
_BEYOND_REACH = np.where(_LAGS > at.REACH, 0, -9).astype(np.float32)
_WAVE, _COARSE, _NEAR, _SHARP, _FAR, _RHYTHM, _RESIDUE, _FACTS = (
    at.FEATURES + LANES * group for group in (0, 2, 3, 4, 5, 6, 7, 8)
)


@routine
def describe(work: Floats, clock: Integers, memory: Doubles, i: int, tick: int) -> None:
    """Fill FEATURES, MATCHES and MATCH_LAGS."""
    height = work[at.ENVELOPE + i]
    scale = 1 / height
    signed = scale if work[at.SLOW + i - 2] > work[at.SLOW + i + 2] else -scale

    # The waveform and its surroundings, against the candidate's own height.
    store(work, _WAVE, _squash(load(work, at.SLOPE + i - LANES) * signed))
    store(work, _WAVE + LANES, _squash(load(work, at.SLOPE + i) * signed))
    store(work, _COARSE, _squash(load_every(work, at.SLOW + i - 88, 4) * signed))
    store(work, _NEAR, _compare(load_every(work, at.NEAR + i - 91, 4) * scale))
    store(work, _SHARP, _compare(load_every(work, at.SHARPNESS + i - 92, 4) * scale))
    store(work, _FAR, _compare(load_every(work, at.FAR + i - 382, 12) * scale))

    # How strongly earlier beats, with the intervals seen so far, predict one around now.
    expected, weight = splat(0), 0.5
    for event in range(at.RING):
        lag = (tick - clock[at.EVENT_TICKS + event]) // at.BIN
        if lag < at.BINS:
            chance = memory[at.EVENT_CHANCES + event]
            expected = expected + load(work, at.INTERVALS + lag - CENTRE) * chance
            weight += chance
    store(work, _RHYTHM, root(expected * (4 / weight)))

    # Single facts, each as a ratio that is near 1 when unremarkable.
    _match_templates(work, clock, memory, i, scale, signed)
    since = tick - clock[at.LAST_BEAT]
    last_rr = clock[at.LAST_BEAT] - clock[at.BEAT_BEFORE]
    usual_rr = memory[at.USUAL_RR]
    work[_FACTS + 9] = _sharpen(height / memory[at.LEVEL])
    work[_FACTS + 10] = height / memory[at.LEVEL]
    work[_FACTS + 11] = _sharpen(work[at.SHARPNESS + i] / memory[at.SHARP_LEVEL])
    work[_FACTS + 12] = _sharpen(height / memory[at.BEAT_HEIGHT])
    work[_FACTS + 13] = height / memory[at.CLUTTER]
    work[_FACTS + 14] = memory[at.LEVEL] / memory[at.CLUTTER]
    work[_FACTS + 15] = height / memory[at.CANDIDATE_HEIGHT]
    work[_FACTS + 16] = _sharpen(_sharpen(since / 45))
    work[_FACTS + 17] = _sharpen(min(since, 2500) / 250)
    work[_FACTS + 18] = _sharpen(_sharpen(since / usual_rr))
    work[_FACTS + 19] = _sharpen(since / last_rr)
    work[_FACTS + 20] = _sharpen(_sharpen((since + last_rr) / (2 * usual_rr)))
    work[_FACTS + 21] = _sharpen(usual_rr / 90)
    work[_FACTS + 22] = _sharpen(memory[at.RR_SPREAD] * 8)
    work[_FACTS + 23] = _sharpen(memory[at.DOUBT] * 8)
    work[_FACTS + 24] = _odds(memory[at.USUAL_MATCH])
    work[_FACTS + 25] = _odds(memory[at.BEAT_CHANCE])
    work[_FACTS + 26] = memory[at.CANDIDATE_CHANCE] * 10
    work[_FACTS + 27] = _sharpen(min(tick - clock[at.LAST_CANDIDATE], 250) / 30)
    work[_FACTS + 28] = _sharpen(min(tick, 500) / 60)
    work[_FACTS + 29] = _sharpen(min(clock[at.END] - tick + 4, at.AHEAD) / 10)
    work[_FACTS + 30] = _sharpen(min(clock[at.BEATS], 16) / 4)
    # A P or T wave was there one cycle ago too.
    work[_FACTS + 31] = _sharpen(work[at.NEAR + i + 2 - min(last_rr, 400)] * scale)
    store(work, _FACTS, _compare(load(work, _FACTS)))


@routine
def _match_templates(
    work: Floats, clock: Integers, memory: Doubles, i: int, scale: float, signed: float
) -> None:
    """Correlate each template with the signal at 32 lags, and write the first nine facts."""
    start = i - at.REACH - CENTRE
    main = clock[at.MAIN]
    template = at.TEMPLATES + main * LANES
    taper = load(_TAPER, 0)
    bends = (load(work, template + 1) - load(work, template - 1)) * 0.5
    store(work, at.SCRATCH, bends * taper)
    energy = bend_energy = bend_product = splat(0)
    for j in range(CENTRE - _SPAN, CENTRE + _SPAN + 1):
        slope, bend = load(work, at.SLOPE + start + j), load(work, at.BEND + start + j)
        energy = energy + slope * slope * _TAPER[j]
        bend_energy = bend_energy + bend * bend * _TAPER[j]
        bend_product = bend_product + bend * work[at.SCRATCH + j]
    floor = 1e-3 / (scale * scale)
    norm = 1 / root(energy + floor)
    bend_norm = root(bend_energy + floor) * np.sqrt(total(bends * bends * taper) + 1e-6)
    bend_match = bend_product / bend_norm
    work[_FACTS] = _odds(largest(bend_match + load(_WITHIN_REACH, 0)))
    work[_FACTS + 1] = _odds(largest(bend_match + load(_BEYOND_REACH, 0)))

    rival = (main + 1) % at.SHAPES
    for turn in range(at.SHAPES):
        shape = (main + turn) % at.SHAPES
        wave = load(work, at.TEMPLATES + shape * LANES)
        store(work, at.SCRATCH, wave * taper)
        product = splat(0)
        for j in range(CENTRE - _SPAN, CENTRE + _SPAN + 1):
            product = product + load(work, at.SLOPE + start + j) * work[at.SCRATCH + j]
        match = product * norm * (1 / np.sqrt(total(wave * wave * taper) + 1e-6))
        nearby = match + load(_WITHIN_REACH, 0)
        best = largest(nearby)
        lag = min(lowest_bit(~above(best, nearby)), 2 * at.REACH) - at.REACH
        memory[at.MATCHES + shape], clock[at.MATCH_LAGS + shape] = best, lag
        if turn == 0:
            work[_FACTS + 2] = _odds(best)
            work[_FACTS + 3] = _odds(largest(match + load(_BEYOND_REACH, 0)))
            rest = load(work, at.SLOPE + i + lag - CENTRE) - wave * memory[at.SIZES + main]
            store(work, _RESIDUE, _squash(rest * signed))
        elif best > memory[at.MATCHES + rival]:
            rival = shape
    work[_FACTS + 4] = _sharpen(memory[at.SIZES + main] * scale)
    work[_FACTS + 5] = _sharpen(memory[at.SUPPORT + main] / 8)
    work[_FACTS + 6] = _odds(memory[at.MATCHES + rival])
    work[_FACTS + 7] = _sharpen(memory[at.SIZES + rival] * scale)
    work[_FACTS + 8] = _sharpen(memory[at.SUPPORT + rival] / 2)


@routine
def _squash(x: Vector) -> Vector:
    """Bound a signed value to (-2, 2), leaving small ones their detail."""
    return x * 2 / (absolute(x) + 1)


@routine
def _compare(ratio: Vector) -> Vector:
    """Map a ratio to (-2, 2), as ``2 tanh(log(ratio) / 4)``."""
    return 2 - 4 / (root(minimum(maximum(ratio, 0), 1e8)) + 1)


@routine
def _sharpen(ratio: float) -> float:
    return ratio * ratio


@routine
def _odds(match: float) -> float:
    """Spread out the values near 1 of a correlation or a chance."""
    return _sharpen(0.3 / (1.02 - match))
