"""Whether a candidate is a beat, by two networks.

The main one compares it with what is remembered of earlier beats. The memoryless one sees only the
last 3 s of signal, so nothing earlier can mislead it. It is asked about a candidate that stands
out, if that is far from the usual size or no usual beat has come for a while. Its verdict
is an input of the main network. If it keeps finding beats that the memory does not account for,
the memory is dropped.
"""

from __future__ import annotations

from ecgflow.dsp.beats.detector import facts as fact
from ecgflow.dsp.beats.detector import layout as at
from ecgflow.dsp.beats.detector.features import describe
from ecgflow.dsp.beats.detector.recovery import forget, is_locked_out, is_stale, match_p_wave
from ecgflow.dsp.beats.detector.repeats import describe_repeats
from ecgflow.dsp.beats.detector.traces import Doubles, Floats, Integers
from ecgflow.nn.compiling import routine
from ecgflow.nn.one_row import run_row
from ecgflow.nn.vectors import LANES, largest, load, splat, store

_GOOD_FIT, _POOR_FIT = 1.1, -0.6
"""Template fits of 0.93 and 0.46, on the scale of the facts."""
_MUCH_TALLER = 0.36
"""A ratio of 1.2, on that scale."""
_SECOND_NETWORK = (at.MAIN_INPUTS + (at.DEPTH - 1) * at.WIDTH) // 2 * at.WIDTH
_SECOND_NETWORK += (at.DEPTH + 1) * at.WIDTH + LANES
"""Where the memoryless network's weights start: after the main one's matrices and biases."""


@routine
def decide(
    weights: Floats,
    work: Floats,
    clock: Integers,
    memory: Doubles,
    waves: Floats,
    recovery: Doubles,
    i: int,
    tick: int,
) -> float:
    """Return the log-odds that the candidate at index `i` of the traces is a beat."""
    age = tick - recovery[at.RESUMED]
    if is_stale(clock, memory, recovery, tick):
        forget(work, clock, memory, waves, i - 340, i + 32)
        recovery[at.FORGOTTEN] = tick
    describe(work, clock, memory, i, tick, age)
    for j in range(at.REPEAT_FACTS, at.LOCAL):
        work[j] = 0
    store(work, at.OPINION, splat(0))

    main, height = clock[at.MAIN], work[at.ENVELOPE + i]
    size = height / (memory[at.SIZES + main] + at.TINY)
    established = memory[at.SUPPORT + main] > 6
    tracking = established and 0.5 < size < 3.5 and tick - recovery[at.TYPICAL_BEAT] < 4 * at.RATE
    asked = not tracking and _stands_out(work, i)
    opinion = p_wave_fit = 0.0
    if asked:
        describe_repeats(work, waves, i, tick)
        opinion = _run_network(weights[_SECOND_NETWORK:], work, at.REPEATS, at.MEMORYLESS_INPUTS)
        work[at.OPINION] = min(max(opinion, -8.0), 8.0) / 4
        work[at.OPINION + 1] = recovery[at.EVIDENCE] / 3
        p_wave_fit = match_p_wave(work, waves, i, at.OPINION + 2)
    logit = _run_network(weights, work, at.REPEAT_FACTS, at.MAIN_INPUTS)
    taller_next = work[fact.NEXT_PEAK] > _MUCH_TALLER
    if taller_next and work[fact.LATER_FIT] > _GOOD_FIT and work[fact.FIT] < _POOR_FIT:
        logit = min(logit, -1.0)  # its refractory period would hide the usual beat that follows

    if logit > 0 and taller_next:  # perhaps a P wave, so no sign that all is well
        return logit
    if logit > 0 and size > 0.4:
        recovery[at.EVIDENCE] = 0.7 * recovery[at.EVIDENCE] if recovery[at.EVIDENCE] > 0.1 else 0
        if size < 1.7 and memory[at.MATCHES + main] > 0.75:
            recovery[at.TYPICAL_BEAT] = tick
    elif asked and is_locked_out(recovery, logit, opinion, p_wave_fit):
        forget(work, clock, memory, waves, i, i + 1)
        recovery[at.FORGOTTEN] = tick
        describe(work, clock, memory, i, tick, age)
        return max(opinion, logit)
    return logit


@routine
def _run_network(weights: Floats, work: Floats, first: int, inputs: int) -> float:
    return run_row(weights, work, first, at.HIDDEN, inputs, at.WIDTH, at.DEPTH)


@routine
def _stands_out(work: Floats, i: int) -> bool:
    """Whether nothing much larger lies near, as a QRS does to its P and T waves."""
    height, far = work[at.ENVELOPE + i], at.FAR + i
    near = max(work[far - 44], work[far - 32], work[far + 32])
    near = max(near, largest(load(work, at.FAR + i - 20)), work[far + 20])
    if height < 0.6 * near:
        return False
    for j in range(far - 56, far - 150, -12):
        near = max(near, work[j])
    stands_out: bool = height > 0.1 * near
    return stands_out


@routine
def logistic(logit: float) -> float:
    """``1 / (1 + exp(-logit))`` by squaring, since maths libraries differ in the last bit."""
    x = min(max(-logit, -16.0), 16.0) / 256
    power = 1 + x * (1 + x * (0.5 + x / 6))
    for _ in range(8):
        power *= power
    return 1 / (1 + power)
