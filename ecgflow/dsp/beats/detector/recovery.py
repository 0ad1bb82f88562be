"""When the detector forgets its beats, so that no past can hide the present ones for long."""

from __future__ import annotations

import numpy as np

from ecgflow.dsp.beats.detector import layout as at
from ecgflow.dsp.beats.detector.features import odds
from ecgflow.dsp.beats.detector.traces import Doubles, Floats, Integers
from ecgflow.nn.compiling import routine
from ecgflow.nn.vectors import LANES, largest, load, maximum, splat, store, total

_LONG_AGO = -100_000
_ENOUGH = 6.0
"""The summed log-odds of beats that prove a lock-out. It takes three or more."""
_SAME_P_WAVE = 0.75
"""From this fit up, a candidate may well be a non-conducted P wave, and proves less."""
_P_START = 38
"""Ticks from the start of the P wave's window to the mark."""
_P_TAPER = np.minimum(np.hanning(LANES + 2)[1:-1] * 6, 1).astype(np.float32)


@routine
def forget(
    work: Floats, clock: Integers, memory: Doubles, waves: Floats, first: int, stop: int
) -> None:
    """Know no beat, and expect one as large as the largest thing in ``traces[first:stop]``."""
    store(waves, at.P_WAVE, splat(0))
    for j in range(at.TEMPLATES, at.REPEATS):
        work[j] = 0
    for j in range(at.LEVEL, at.MEMORY_SIZE):
        memory[j] = 0
    for j in range(at.LAST_BEAT, at.MATCH_LAGS):
        clock[j] = _LONG_AGO
    clock[at.BEAT_BEFORE] = 2 * _LONG_AGO
    clock[at.BEATS] = clock[at.MAIN] = clock[at.EVENTS] = 0
    memory[at.USUAL_RR], memory[at.RR_SPREAD], memory[at.BEAT_MARK] = 100, 0.2, _LONG_AGO
    height = sharpness = at.TINY
    for i in range(first, stop):
        height = max(height, work[at.ENVELOPE + i])
        sharpness = max(sharpness, work[at.SHARPNESS + i])
    memory[at.LEVEL] = memory[at.BEAT_HEIGHT] = memory[at.CANDIDATE_HEIGHT] = height
    memory[at.SHARP_LEVEL] = sharpness
    memory[at.NOISE_LEVEL] = memory[at.REJECTED_HEIGHT] = 0.2 * height


@routine
def is_stale(clock: Integers, memory: Doubles, recovery: Doubles, tick: int) -> bool:
    """Whether 4 s have passed with no beat, and no shape had recurred before: artefacts only."""
    waited = tick - max(clock[at.LAST_BEAT], recovery[at.FORGOTTEN])
    stale: bool = waited > 4 * at.RATE and memory[at.SUPPORT + clock[at.MAIN]] < 3
    return stale


@routine
def is_locked_out(recovery: Doubles, logit: float, opinion: float, p_wave_fit: float) -> bool:
    """Add up the memoryless `opinion` of candidates that were rejected, or are far too small."""
    if logit > 0:
        gain = (opinion + logit) / 2 - 1
    else:
        gain = opinion - (0.5 if p_wave_fit < _SAME_P_WAVE else 2.5)
    recovery[at.EVIDENCE] = max(recovery[at.EVIDENCE] + min(max(gain, -0.5), 2.5), 0.0)
    if recovery[at.EVIDENCE] < _ENOUGH:
        return False
    recovery[at.EVIDENCE] = 0
    return True


@routine
def learn_p_wave(work: Floats, clock: Integers, memory: Doubles, waves: Floats, mark: int) -> None:
    """Blend what came before the beat just learned into P_WAVE, if that was a typical beat."""
    if memory[at.BEAT_CHANCE] > 0.9 and memory[at.MATCHES + clock[at.MAIN]] > 0.85:
        rate = max(0.1, 1 / clock[at.BEATS])
        wave = load(work, at.SLOPE + mark - _P_START)
        store(waves, at.P_WAVE, load(waves, at.P_WAVE) * (1 - rate) + wave * rate)


@routine
def match_p_wave(work: Floats, waves: Floats, i: int, slot: int) -> float:
    """Return the best fit of P_WAVE to the candidate. Two features go to ``work[slot:]``."""
    wave = load(waves, at.P_WAVE)
    size = total(wave * wave * load(_P_TAPER, 0))
    product = energy = splat(0)
    for j in range(LANES):
        slope = load(work, at.SLOPE + i + 1 - LANES + j)
        product = product + slope * (waves[at.P_WAVE + j] * _P_TAPER[j])
        energy = energy + slope * slope * _P_TAPER[j]
    own = 4 * work[at.ENVELOPE + i] ** 2  # a window that misses the candidate must not fit
    fit: float = largest(product * 2 / (maximum(energy, own) + size))
    work[slot] = 2 - 4 / (np.sqrt(odds(fit)) * 2 + 1)
    work[slot + 1] = 2 - 4 / (np.sqrt(min(size / (2 * own), 2.0)) + 1)
    return fit
