"""What follows a decision: placing the mark, and updating levels, rhythm and templates."""

from __future__ import annotations

import math

from ecgflow.dsp.beats.detector import features
from ecgflow.dsp.beats.detector import layout as at
from ecgflow.dsp.beats.detector.features import (
    CENTRE,
    quietness,
    update_average,
    update_surroundings,
)
from ecgflow.dsp.beats.detector.traces import Doubles, Floats, Integers
from ecgflow.nn.compiling import routine
from ecgflow.nn.vectors import LANES, above, load, lowest_bit, splat, store

_SAME_SHAPE = 0.75
"""A beat belongs to a template from this correlation up."""
_MARK_HYSTERESIS = 3.0
"""How many times taller another extreme must be to take the mark from the template's."""
_SHORTEST_RR = 18


@routine
def learn_candidate(
    work: Floats, clock: Integers, memory: Doubles, tick: int, height: float, chance: float
) -> None:
    """Learn from any judged candidate, in proportion to the chance that it was a beat."""
    clock[at.LAST_CANDIDATE] = tick
    memory[at.CANDIDATE_HEIGHT], memory[at.CANDIDATE_CHANCE] = height, chance
    memory[at.DOUBT] += 0.1 * (4 * chance * (1 - chance) + 1e-6 - memory[at.DOUBT])
    if chance < 0.5:
        memory[at.NOISE_LEVEL] = _follow(memory[at.NOISE_LEVEL], height)
        memory[at.REJECTED_HEIGHT] = height
        update_average(work, features.NOISE_SHAPE, 0.1)
    if chance < 0.15:
        return
    rate = 0.07 * chance
    for j in range(at.INTERVALS, at.INTERVALS + at.BINS, LANES):
        store(work, j, load(work, j) * (1 - rate) + 1e-9)  # the floor keeps denormals away
    for event in range(at.RING):
        lag = (tick - clock[at.EVENT_TICKS + event]) // at.BIN
        if lag < at.BINS - 1:
            share = rate * memory[at.EVENT_CHANCES + event]
            work[at.INTERVALS + lag - 1] += 0.5 * share
            work[at.INTERVALS + lag] += share
            work[at.INTERVALS + lag + 1] += 0.5 * share
    event = clock[at.EVENTS] % at.RING
    clock[at.EVENT_TICKS + event], memory[at.EVENT_CHANCES + event] = tick, chance
    clock[at.EVENTS] += 1


@routine
def learn_beat(
    work: Floats, clock: Integers, memory: Doubles, i: int, tick: int, age: float, chance: float
) -> float:
    """Learn from an accepted candidate, and return its mark in fractional ticks."""
    trust = _trust(work, clock, memory)
    main = shape = clock[at.MAIN]
    weakest = (main + 1) % at.SHAPES
    for other in range(at.SHAPES):
        if (
            memory[at.MATCHES + main] < _SAME_SHAPE
            and memory[at.MATCHES + other] > memory[at.MATCHES + shape]
        ):
            shape = other
        if other != main and memory[at.SUPPORT + other] < memory[at.SUPPORT + weakest]:
            weakest = other
        memory[at.SUPPORT + other] = (1 - 0.03 * trust) * memory[at.SUPPORT + other] + 1e-9
    match = memory[at.MATCHES + shape]
    known = match >= _SAME_SHAPE
    lag = clock[at.MATCH_LAGS + shape]
    earliest = max(memory[at.BEAT_MARK] + _SHORTEST_RR - tick, -at.REACH)
    polarity = memory[at.POLARITIES + (shape if known else main)]
    offset, polarity, agrees = _place_mark(work, i, earliest, known, lag, polarity)

    height, sharpness = work[at.ENVELOPE + i], work[at.SHARPNESS + i] + at.TINY
    if not known:
        shape = weakest
        memory[at.SUPPORT + shape] = 0
    template = at.TEMPLATES + shape * LANES
    wave = load(work, at.SLOPE + i + int(offset + CENTRE + 0.5) - 2 * CENTRE) * (1 / height)
    if agrees:
        rate = chance * max(0.08 * trust, 1 / (memory[at.SUPPORT + shape] + 1))
        rate = min(rate * math.sqrt(trust) if shape == main else rate, 0.5)
        store(work, template, load(work, template) * (1 - rate) + wave * rate)
        size = memory[at.SIZES + shape]
        memory[at.SIZES + shape] += trust * (_follow(size, height) - size)
    elif not known or (match > 0.9 and (trust > 0.5 or shape != main)):
        store(work, template, wave)
        memory[at.SIZES + shape], memory[at.POLARITIES + shape] = height, polarity
    memory[at.SUPPORT + shape] += chance * trust
    if memory[at.SUPPORT + shape] > memory[at.SUPPORT + main]:
        clock[at.MAIN] = shape

    beats = clock[at.BEATS]
    update_surroundings(work, i, chance * trust * max(0.1, 1 / (beats + 1)))
    update_average(work, features.BEAT_SHAPE, 0.1)
    update_average(work, features.RECENT_RHYTHM, 0.15)
    update_average(work, features.TRUSTED_RHYTHM, trust * max(0.03, 1 / (beats + 1)))
    if chance > 0.95:
        clock[at.SURE_BEAT] = tick
    if beats > 0 and tick - clock[at.LAST_BEAT] <= age:  # a gap may have hidden a beat
        rr, usual = min(tick - clock[at.LAST_BEAT], 400), memory[at.USUAL_RR]
        rate, spread = max(0.12, 1 / beats), min(abs(rr / usual - 1), 0.6) + 1e-6
        memory[at.RR_SPREAD] += 0.12 * trust * (spread - memory[at.RR_SPREAD])
        memory[at.USUAL_RR] += rate * trust * ((rr if beats < 4 else min(rr, 2 * usual)) - usual)
        memory[at.USUAL_MATCH] += rate * (match - memory[at.USUAL_MATCH])
    memory[at.LEVEL] = _follow(memory[at.LEVEL], height) if beats > 0 else height
    memory[at.SHARP_LEVEL] = _follow(memory[at.SHARP_LEVEL], sharpness) if beats > 0 else sharpness
    memory[at.BEAT_HEIGHT], memory[at.BEAT_CHANCE] = height, chance
    memory[at.BEAT_MARK] = tick + offset
    clock[at.BEAT_BEFORE], clock[at.LAST_BEAT], clock[at.BEATS] = (
        clock[at.LAST_BEAT],
        tick,
        beats + 1,
    )
    return tick + offset


@routine
def _trust(work: Floats, clock: Integers, memory: Doubles) -> float:
    """How fast to learn from a beat: slowly in noise, so that the clean shape and rhythm last."""
    if clock[at.BEATS] < 8:
        return 1.0
    doubt, quiet = memory[at.DOUBT] / 0.025, quietness(work)
    trust: float = 0.03 + 0.97 * max(1 / (1 + doubt * doubt), quiet * quiet)
    return trust


@routine
def _place_mark(
    work: Floats, i: int, earliest: float, known: bool, lag: int, polarity: float
) -> tuple[float, float, bool]:
    """Choose among the peaks and troughs near a candidate.

    Returns the offset in ticks, the polarity, and whether that is where the template has its mark.
    """
    # The signal less its mean over 33 ticks, rebuilt from its slope.
    start = at.SLOPE + i - CENTRE
    heights = splat(0)
    for j in range(1, CENTRE + 1):
        heights = heights + (load(work, start - j) - load(work, start + j)) * (CENTRE + 1 - j)
    store(work, at.SCRATCH, heights)

    here, after = load(work, start), load(work, start + 1)
    turns = (above(here, 0) & ~above(after, 0)) | (above(0, here) & ~above(0, after))
    best, mark, side, agrees = 0.0, max(float(lag) if known else 0.0, earliest), polarity, known
    while turns:
        lane = lowest_bit(turns)
        turns &= turns - 1
        a, b = float(work[start + lane]), float(work[start + lane + 1])
        fraction = a / (a - b)
        offset = lane - CENTRE + fraction
        if not earliest <= offset <= at.REACH:
            continue
        sign = 1.0 if a > 0 else -1.0
        score = sign * (
            work[at.SCRATCH + lane] * (1 - fraction) + work[at.SCRATCH + lane + 1] * fraction
        )
        expected = known and sign == polarity and abs(offset - lag) < 2.5
        score *= _MARK_HYSTERESIS if expected else 1.5 if sign == polarity else 1.0
        if score > 1.25 * best:  # of two alike, the earlier: R rather than S
            best, mark, side, agrees = score, offset, sign, expected
    return mark, side, agrees


@routine
def _follow(level: float, value: float) -> float:
    """Move a level towards a value, by at most a quarter up or a fifth down."""
    return level * (0.8 + 0.2 * min(value / level, 2.25))
