"""What the network is told about a candidate. Nothing here depends on unit or polarity.

`i` is always the candidate's index in the traces, and `tick` its time.
"""

from __future__ import annotations

import numpy as np

from ecgflow.dsp.beats.detector import facts as fact
from ecgflow.dsp.beats.detector import layout as at
from ecgflow.dsp.beats.detector.traces import Doubles, Floats, Integers
from ecgflow.nn.compiling import routine
from ecgflow.nn.vectors import (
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
    splat,
    store,
    total,
)

CENTRE = LANES // 2
"""The index of the mark in a template."""
SPAN = 12
TAPER = np.pad(np.hanning(2 * SPAN + 3)[1:-1] ** 0.5, (4, 3)).astype(np.float32)
_LAGS = np.arange(LANES) - at.REACH
_WITHIN_REACH = np.where(_LAGS <= at.REACH, 0, -9).astype(np.float32)
_BEYOND_REACH = np.where(_LAGS > at.REACH, 0, -9).astype(np.float32)
_LATER = (np.arange(LANES) >= 8).astype(np.float32)
_WAVE, _COARSE, _NEAR, _SHARP, _FAR, _RHYTHM, _AVERAGES = (
    at.LOCAL + LANES * group for group in (0, 2, 3, 4, 5, 6, 9)
)

BEAT_SHAPE, NOISE_SHAPE, RECENT_RHYTHM, TRUSTED_RHYTHM = range(0, LANES, 8)
"""Four running averages, of eight facts each. Beats that drift from their own past mean noise."""
_SHAPE_FACTS = [fact.BEND_MATCH, fact.MATCH, fact.MAIN_SIZE, fact.BEND_FIT]
_SHAPE_FACTS += [fact.BEND_GAIN, fact.FIT, fact.ACTIVITY_BEFORE, fact.SHARPNESS]
_RHYTHM_FACTS = [fact.BEND_MATCH, fact.MATCH, fact.OVER_USUAL_RR, fact.USUAL_RR_ERROR]
_RHYTHM_FACTS += [fact.LAST_RR_ERROR, fact.FIT, fact.ACTIVITY_BEFORE, fact.CONTEXT_MATCH]
_AVERAGED = np.array(2 * _SHAPE_FACTS + 2 * _RHYTHM_FACTS)


@routine
def describe(work: Floats, clock: Integers, memory: Doubles, i: int, tick: int, age: float) -> None:
    """Fill LOCAL, REMEMBERED, MATCHES and MATCH_LAGS. `age` is the ticks since a start or gap."""
    scale = 1 / work[at.ENVELOPE + i]
    signed = scale * _polarity(work, i)

    # The waveform and its surroundings, against the candidate's own height.
    store(work, _WAVE, _squash(load(work, at.SLOPE + i - LANES) * signed))
    store(work, _WAVE + LANES, _squash(load(work, at.SLOPE + i) * signed))
    store(work, _COARSE, _squash(load_every(work, at.SLOW + i - 88, 4) * signed))
    store(work, _NEAR, compare(load_every(work, at.NEAR + i - 91, 4) * scale))
    store(work, _SHARP, compare(load_every(work, at.SHARPNESS + i - 92, 4) * scale))
    store(work, _FAR, compare(load_every(work, at.FAR + i - 382, 12) * scale))

    # How strongly earlier beats, with the intervals seen so far, predict one around now.
    expected, weight = splat(0), 0.5
    for event in range(at.RING):
        lag = (tick - clock[at.EVENT_TICKS + event]) // at.BIN
        if lag < at.BINS:
            chance = memory[at.EVENT_CHANCES + event]
            expected = expected + load(work, at.INTERVALS + lag - CENTRE) * chance
            weight += chance
    store(work, _RHYTHM, root(expected * (4 / weight)))

    # Single facts, each a positive ratio.
    _match_templates(work, clock, memory, i, scale)
    _compare_heights(work, memory, i, scale)
    _compare_times(work, clock, memory, tick)
    _compare_surroundings(work, clock, memory, i, scale)
    _recall_decisions(work, clock, memory, tick)
    work[fact.SINCE_START] = square(min(max(age, 0), 500) / 60)
    for group in (fact.FIRST, fact.FIRST + LANES):
        store(work, group, compare(load(work, group)))
    store(work, _AVERAGES, load(work, at.AVERAGES))


@routine
def _compare_heights(work: Floats, memory: Doubles, i: int, scale: float) -> None:
    """Is the candidate as tall and as sharp as beats are, or as rejected candidates?"""
    height, level = work[at.ENVELOPE + i], memory[at.LEVEL]
    work[fact.POWER] = square(height / level)
    work[fact.HEIGHT] = height / level
    work[fact.BEND_POWER] = square(work[at.SHARPNESS + i] / memory[at.SHARP_LEVEL])
    work[fact.OVER_LAST_BEAT] = square(height / memory[at.BEAT_HEIGHT])
    work[fact.OVER_NOISE] = height / memory[at.NOISE_LEVEL]
    work[fact.SIGNAL_TO_NOISE] = level / memory[at.NOISE_LEVEL]
    work[fact.OVER_LAST_CANDIDATE] = height / memory[at.CANDIDATE_HEIGHT]
    sharpness = work[at.SHARPNESS + i] * scale
    work[fact.RELATIVE_SHARPNESS] = square(_fourth(sharpness * level / memory[at.SHARP_LEVEL]))
    work[fact.SHARPNESS] = square(_fourth(sharpness * 1.25))
    work[fact.OVER_LAST_REJECTED] = height / memory[at.REJECTED_HEIGHT]
    work[fact.LAST_BEAT_HEIGHT] = square(memory[at.BEAT_HEIGHT] / level)


@routine
def _compare_times(work: Floats, clock: Integers, memory: Doubles, tick: int) -> None:
    """Is a beat due?"""
    since = tick - clock[at.LAST_BEAT]
    last_rr, usual_rr = clock[at.LAST_BEAT] - clock[at.BEAT_BEFORE], memory[at.USUAL_RR]
    work[fact.SHORT_RR] = _fourth(since / 45)
    work[fact.LONG_RR] = square(min(since, 2500) / 250)
    work[fact.OVER_USUAL_RR] = _fourth(since / usual_rr)
    work[fact.OVER_LAST_RR] = square(since / last_rr)
    work[fact.COMPENSATORY_PAUSE] = _fourth((since + last_rr) / (2 * usual_rr))
    work[fact.USUAL_RR] = square(usual_rr / 90)
    work[fact.RR_SPREAD] = square(memory[at.RR_SPREAD] * 8)
    work[fact.UNTIL_END] = square(min(clock[at.END] - tick + 4, at.LOOK_AHEAD) / 10)
    cycles = (tick - clock[at.SURE_BEAT]) / usual_rr
    phase = cycles + 0.5
    work[fact.CYCLES_SINCE_SURE] = square(cycles)
    work[fact.PHASE_ERROR] = square(6 * (phase - int(phase) - 0.5)) if phase < 6 else 2
    work[fact.USUAL_RR_ERROR] = square(6 * (since / usual_rr - 1))
    work[fact.LAST_RR_ERROR] = square(6 * (since / last_rr - 1))
    work[fact.QTC] = square(square(since * since / (12 * usual_rr)) / 4)
    now, likeliest = work[_RHYTHM + CENTRE], largest(load(work, _RHYTHM))
    work[fact.EXPECTANCY] = square(2 * now)
    work[fact.RELATIVE_EXPECTANCY] = square((now + 0.05) / (likeliest + 0.05) * 1.5)


@routine
def _compare_surroundings(
    work: Floats, clock: Integers, memory: Doubles, i: int, scale: float
) -> None:
    """Does the second around it look as it does around beats?"""
    coarse, usual = load(work, _COARSE), load(work, at.USUAL_COARSE) * _polarity(work, i)
    spread = np.sqrt(total(usual * usual) * total(coarse * coarse) + 1e-6)
    change = load(work, _NEAR) - load(work, at.USUAL_NEAR)
    rival = largest(load(work, at.ENVELOPE + i + 2) * load(_LATER, 0))
    work[fact.CONTEXT_MATCH] = odds(total(usual * coarse) / spread)
    work[fact.CONTEXT_CHANGE] = square(total(change * change) / 6)
    work[fact.NEXT_PEAK] = _fourth(rival * scale)
    work[fact.ACTIVITY_BEFORE] = square(total(load(work, at.ENVELOPE + i - 40)) * scale / 12)
    # Unlike an artefact or an ectopic beat, a P or T wave was there one cycle ago too.
    last_rr = clock[at.LAST_BEAT] - clock[at.BEAT_BEFORE]
    work[fact.LAST_RR_AGO] = square(work[at.NEAR + i + 2 - min(last_rr, 400)] * scale)
    work[fact.USUAL_RR_AGO] = square(work[at.NEAR + i + 2 - int(memory[at.USUAL_RR])] * scale)


@routine
def _recall_decisions(work: Floats, clock: Integers, memory: Doubles, tick: int) -> None:
    """How far can the recent past be trusted?"""
    work[fact.DOUBT] = square(memory[at.DOUBT] * 8)
    work[fact.USUAL_MATCH] = odds(memory[at.USUAL_MATCH])
    work[fact.LAST_BEAT_CHANCE] = odds(memory[at.BEAT_CHANCE])
    work[fact.LAST_CHANCE] = memory[at.CANDIDATE_CHANCE] * 10
    work[fact.SINCE_CANDIDATE] = square(min(tick - clock[at.LAST_CANDIDATE], 250) / 30)
    work[fact.BEAT_COUNT] = square(min(clock[at.BEATS], 16) / 4)
    later = tick
    for back in range(4):
        event = (clock[at.EVENTS] - 1 - back) % at.RING
        earlier = clock[at.EVENT_TICKS + event]
        work[fact.EVENT_INTERVALS + back] = square(min(later - earlier, 1000) / memory[at.USUAL_RR])
        work[fact.EVENT_CHANCES + back] = odds(memory[at.EVENT_CHANCES + event])
        later = earlier


@routine
def update_surroundings(work: Floats, i: int, rate: float) -> None:
    """Blend the candidate just described into the usual surroundings of a beat."""
    coarse = load(work, _COARSE) * (rate * _polarity(work, i))
    store(work, at.USUAL_COARSE, load(work, at.USUAL_COARSE) * (1 - rate) + coarse)
    store(work, at.USUAL_NEAR, load(work, at.USUAL_NEAR) * (1 - rate) + load(work, _NEAR) * rate)


@routine
def update_average(work: Floats, first: int, rate: float) -> None:
    """Blend the candidate just described into one of the four running averages."""
    for lane in range(first, first + 8):
        work[at.AVERAGES + lane] += rate * (work[_AVERAGED[lane]] - work[at.AVERAGES + lane])


@routine
def quietness(work: Floats) -> float:
    """How quiet the second around the candidate just described is, from 0 to 1."""
    quiet: float = -total(load(work, _NEAR)) / 16 - 1.2
    return min(max(quiet, 0.0), 1.0)


@routine
def _polarity(work: Floats, i: int) -> float:
    """Return the sign that makes the candidate point upwards."""
    return 1.0 if work[at.SLOW + i - 2] > work[at.SLOW + i + 2] else -1.0


@routine
def _match_templates(work: Floats, clock: Integers, memory: Doubles, i: int, scale: float) -> None:
    """Correlate each template with the signal at 32 lags, and note the facts of the fits."""
    start = i - at.REACH - CENTRE
    main = clock[at.MAIN]
    template = at.TEMPLATES + main * LANES
    taper = load(TAPER, 0)
    bends = (load(work, template + 1) - load(work, template - 1)) * 0.5
    store(work, at.SCRATCH, bends * taper)
    energy = bend_energy = bend_product = splat(0)
    for j in range(CENTRE - SPAN, CENTRE + SPAN + 1):
        slope, bend = load(work, at.SLOPE + start + j), load(work, at.BEND + start + j)
        energy = energy + slope * slope * TAPER[j]
        bend_energy = bend_energy + bend * bend * TAPER[j]
        bend_product = bend_product + bend * work[at.SCRATCH + j]
    floor = 1e-3 / (scale * scale)
    norm = 1 / root(energy + floor)
    bend_size = total(bends * bends * taper) + 1e-6
    bend_match = bend_product / (root(bend_energy + floor) * np.sqrt(bend_size))
    # Unlike a correlation, a fit also falls when the size is wrong.
    size = memory[at.SIZES + main]
    bend_fit = bend_product * (2 * size) / (bend_energy + floor + bend_size * size * size)
    gain = bend_product / (bend_size * size + at.TINY)
    work[fact.BEND_FIT] = odds(largest(bend_fit + load(_WITHIN_REACH, 0)))
    work[fact.LATER_BEND_FIT] = odds(largest(bend_fit + load(_BEYOND_REACH, 0)))
    work[fact.BEND_GAIN] = _fourth(largest(minimum(gain, 8) + load(_WITHIN_REACH, 0)))
    work[fact.BEND_MATCH] = odds(largest(bend_match + load(_WITHIN_REACH, 0)))
    work[fact.LATER_BEND_MATCH] = odds(largest(bend_match + load(_BEYOND_REACH, 0)))

    rival = (main + 1) % at.SHAPES
    for turn in range(at.SHAPES):
        shape = (main + turn) % at.SHAPES
        wave = load(work, at.TEMPLATES + shape * LANES)
        store(work, at.SCRATCH, wave * taper)
        product = splat(0)
        for j in range(CENTRE - SPAN, CENTRE + SPAN + 1):
            product = product + load(work, at.SLOPE + start + j) * work[at.SCRATCH + j]
        wave_size, size = total(wave * wave * taper) + 1e-6, memory[at.SIZES + shape]
        match = product * norm * (1 / np.sqrt(wave_size))
        fit = product * (2 * size) / (energy + floor + wave_size * size * size)
        work[fact.FIT + turn] = odds(largest(fit + load(_WITHIN_REACH, 0)))
        nearby = match + load(_WITHIN_REACH, 0)
        best = largest(nearby)
        lag = min(lowest_bit(~above(best, nearby)), 2 * at.REACH) - at.REACH
        memory[at.MATCHES + shape], clock[at.MATCH_LAGS + shape] = best, lag
        if turn == 0:
            work[fact.MATCH] = odds(best)
            work[fact.LATER_MATCH] = odds(largest(match + load(_BEYOND_REACH, 0)))
            work[fact.LATER_FIT] = odds(largest(fit + load(_BEYOND_REACH, 0)))
            work[fact.INVERTED_MATCH] = odds(largest(load(_WITHIN_REACH, 0) - match))
        elif best > memory[at.MATCHES + rival]:
            rival = shape
    work[fact.MAIN_SIZE] = square(memory[at.SIZES + main] * scale)
    work[fact.MAIN_SUPPORT] = square(memory[at.SUPPORT + main] / 8)
    work[fact.RIVAL_MATCH] = odds(memory[at.MATCHES + rival])
    work[fact.RIVAL_SIZE] = square(memory[at.SIZES + rival] * scale)
    work[fact.RIVAL_SUPPORT] = square(memory[at.SUPPORT + rival] / 2)


@routine
def _squash(x: Vector) -> Vector:
    """Bound a signed value to (-2, 2), leaving small ones their detail."""
    return x * 2 / (absolute(x) + 1)


@routine
def compare(ratio: Vector) -> Vector:
    """Map a ratio to (-2, 2), as ``2 tanh(log(ratio) / 4)``."""
    return 2 - 4 / (root(minimum(maximum(ratio, 0), 1e8)) + 1)


@routine
def square(ratio: float) -> float:
    """A power makes `compare` steeper around 1."""
    return ratio * ratio


@routine
def _fourth(ratio: float) -> float:
    return square(square(ratio))


@routine
def odds(match: float) -> float:
    """Spread out the values near 1 of a correlation or a chance."""
    return square(0.3 / (1.02 - match))
