"""Decides whether each second is readable, or flat, off, saturated or noise.

The network says what a second looks like, and knows nothing of earlier ones. The one use of the
past is to tell a pause from a signal with no heart in it: see `_is_pause`.
"""

import math

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.dsp.quality.features import (
    AVERAGE,
    FLOOR,
    HISS,
    JUMP,
    MOTION,
    PEAK,
    REGULARITY,
    USUAL,
    WIDEST,
    WINDOW,
)
from ecgflow.dsp.quality.frames import HIGH, LOW, MEAN, RATE
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.vectors import Singles

GOOD, FLAT, STUCK, HUM, SATURATED, NOISE = range(6)
REASONS = (
    ("", ""),
    ("flat", "the signal hardly changes"),
    ("lead_off", "stuck far from the baseline"),
    ("lead_off", "mains hum and no heartbeat"),
    ("saturated", "clipped at the limits of the input"),
    ("noise", "no heartbeat stands out"),
)
"""The kind and detail of the event for each verdict."""

BEATS, STEADY, ARTEFACT = range(3)
"""The network's classes: beats stand out; a steady baseline without them; motion or muscle."""

_FLAT_FRAMES = 3 * RATE // 2
"""Frames without any change that make a flat line."""
_CLIPPED_FRAMES = 5
"""Frames at a limit, in one second, that make it saturated."""
_REGULAR = 0.55
"""How well a signal of two or three values must repeat itself to pass for test pulses."""

# The log-odds of noise are summed, within bounds. A span starts when the sum passes zero, and ends
# when it falls below `_CLEAR`. One second cannot take it there from the top.
_LEAST_DOUBT, _CLEAR, _MOST_DOUBT = -4.5, -2.5, 5.0
_BEST_SECOND = -5.0
_SURE = -3.0
"""Log-odds below which a second teaches the levels of the heartbeat."""
_TRUSTED = 2
"""Seconds of sure heartbeat before a quiet signal can be a pause."""
_NEGLIGIBLE = 0.012
"""A share of the heartbeat's size below which the QRS band is quiet, whatever it looks like."""
_LONGEST_WAIT = 60.0
"""Recorded noise has lulls, so the longer it has lasted, the longer a quiet signal must before it
is a pause, up to this many seconds."""
_DETACHED = 8
"""Seconds flat, off or saturated after which only a heartbeat shows that the lead is on again."""

MEMORY = np.dtype(
    [
        ("seconds", np.int64),  # how many were judged
        ("verdict", np.int64),  # on the latest second
        ("doubt", np.float64),  # the sum of log-odds
        ("taught", np.int64),  # seconds that the next three were learned from
        ("qrs", np.float64),  # the heartbeat's peak in the QRS band
        ("floor", np.float64),  # that band between its waves
        ("hiss", np.float64),  # the range of a frame between its waves
        ("baseline", np.float64),  # the level of the latest seconds
        ("noisy", np.float64),  # flagged seconds since the heartbeat, which fade in a pause
        ("quiet", np.int64),  # seconds in a row that could be a pause
        ("off", np.int64),  # seconds flat, off or saturated since the heartbeat
    ]
)


@routine
def _few_values(window: Floats, bottom: float, top: float) -> bool:
    """Whether the signal takes at most one value between its extremes."""
    between = math.nan
    for k in range(len(window)):
        for value in (window[k, LOW], window[k, HIGH]):
            if bottom < value < top:
                if abs(value - between) > 0.0:
                    return False
                between = value
    return True


@routine
def _is_clipped(second: Floats, bottom: float, top: float, middle: float) -> bool:
    """Whether a second rests at its window's least or greatest value, far from the mean."""
    near, far, count = 1e-3 * (top - bottom), 0.25 * (top - bottom), 0
    for k in range(len(second)):
        low, high = second[k, LOW], second[k, HIGH]
        at_limit = (high < bottom + near) | (low > top - near)
        count += at_limit & (high - low < 0.1 * near) & (abs(low - middle) > far)
    return count >= _CLIPPED_FRAMES


@routine
def _is_pause(memories: Array, level: Floats, artefact: float, quiet: int) -> bool:
    """Whether a second is the heart's own baseline: too small to hide its beats, and no artefact.

    `artefact` is the log-odds that it looks like one. The louder it is than the baseline was
    between beats, the less of that is allowed. `quiet` such seconds came just before.
    """
    memory = memories[0]
    qrs = memory["qrs"]
    peak, size, hiss = level[PEAK] / qrs, level[AVERAGE] / qrs, level[HISS] / memory["hiss"]
    if peak > 0.5 or size > 0.25 or (hiss > 2.5 and level[HISS] > 0.5 * qrs):
        return False
    if size < _NEGLIGIBLE:
        return True
    if hiss > 1.4 and (peak > 0.35 or size > 0.15 or artefact > 2.5):
        return False
    flagged = memory["verdict"] != GOOD
    if artefact > 7.0:
        return size < 0.025 and not flagged
    if artefact > 1.5 and hiss > 0.85 and size > 0.018 and quiet < 2 and not flagged:
        return False  # a pause starts with less hiss than there was, as the waves' slopes are gone
    return artefact < 4.0 or size < 0.07


@routine
def _learn(memories: Array, level: Floats) -> None:
    """Follow the heartbeat's levels, given a second that surely shows beats."""
    memory = memories[0]
    qrs, peak = memory["qrs"], level[PEAK]
    if memory["taught"] >= _TRUSTED:
        # A change of gain shrinks the floor too. Lone P waves and fibrillation do not.
        if peak < 0.5 * qrs and peak * memory["floor"] < 0.6 * qrs * level[FLOOR]:
            return
        peak = min(peak, 2.0 * qrs)
    elif not 0.3 * qrs < peak < 3.0 * qrs:  # one of the two was no beat
        memory["taught"] = 0
    memory["taught"] += 1
    gain = max(1.0 / memory["taught"], 0.1)
    memory["qrs"] += gain * (peak - qrs)
    memory["floor"] += gain * (min(level[FLOOR], 0.1 * peak) - memory["floor"])
    memory["hiss"] += gain * (level[HISS] - memory["hiss"])


@routine
def _judge_second(
    memories: Array, window: Floats, second: Floats, chances: Singles, level: Floats, origin: float
) -> int:
    memory = memories[0]
    bottom, top, middle, baseline = math.inf, -math.inf, 0.0, 0.0
    for k in range(len(window)):
        bottom, top = min(bottom, window[k, LOW]), max(top, window[k, HIGH])
        middle += window[k, MEAN]
    for k in range(len(second)):
        baseline += second[k, MEAN]
    baseline = origin + baseline / len(second)
    quiet, memory["quiet"] = memory["quiet"], 0
    if _is_clipped(second, bottom, top, middle / len(window)):
        return SATURATED

    steady, rough = chances[STEADY] - chances[BEATS], chances[ARTEFACT] - chances[BEATS]
    odds = max(steady, rough) + math.log1p(math.exp(-abs(steady - rough)))
    if math.isnan(odds) or level[WIDEST] == 0.0:  # the network has nothing to go on
        odds = 0.0
    elif memory["seconds"] == 0 and level[PEAK] > 2.8 * level[USUAL]:
        odds = _MOST_DOUBT  # a start-up transient: nothing in the next 3 s is a quarter of its size
    evidence, pause, qrs = odds, False, memory["qrs"]
    small = level[PEAK] < 0.35 * qrs
    if memory["taught"] >= _TRUSTED:
        if odds > _SURE and small:
            shift = abs(baseline - memory["baseline"])
            if shift > 4.0 * qrs and shift > 4.0 * RATE * level[MOTION]:
                return STUCK
            if level[WIDEST] < 0.1 * memory["hiss"]:
                return FLAT
        if memory["off"] < _DETACHED and _is_pause(
            memories, level, rough - max(steady, 0.0), quiet
        ):
            memory["quiet"] = quiet + 1
            wait = min(memory["noisy"] * (0.6 + 0.1 * memory["noisy"]), _LONGEST_WAIT)
            pause = memory["quiet"] >= max(wait, 2.0 if memory["verdict"] == NOISE else 0.0)
    if memory["taught"] < _TRUSTED or level[JUMP] < 3.0 * qrs:  # it follows drift, and no leap
        memory["baseline"] += (0.5 if memory["taught"] else 1.0) * (baseline - memory["baseline"])
    flickers = not pause and top > bottom and _few_values(window, bottom, top)
    if pause:
        evidence = _BEST_SECOND
    elif flickers:  # lone steps of a converter look to the network like sharp beats
        evidence = odds = _MOST_DOUBT if level[REGULARITY] < _REGULAR else max(odds, 0.5 * _SURE)
    elif small and odds > 0.0:  # the beats before it are no reason to doubt that
        memory["doubt"] = max(memory["doubt"], 0.0)
    if memory["verdict"] != GOOD and not pause:  # an unsure second ends no long span
        evidence += min(0.2 * memory["noisy"] + 0.3 * memory["off"], -_CLEAR)
    doubt = memory["doubt"] + max(evidence, _BEST_SECOND)
    doubt = memory["doubt"] = min(max(doubt, _LEAST_DOUBT), _MOST_DOUBT + 0.25 * memory["noisy"])
    if doubt > (0.0 if memory["verdict"] == GOOD else _CLEAR):
        if not memory["quiet"]:
            memory["noisy"] = min(memory["noisy"] + min(max(odds / 8.0, 0.0), 1.0), 30.0)
        if flickers:
            return FLAT
        if memory["verdict"] in (HUM, NOISE):
            return int(memory["verdict"])
        even = level[HISS] > 0.7 * level[WIDEST]
        return HUM if level[HISS] > (6.0 if even else 60.0) * level[AVERAGE] else NOISE

    if odds < _SURE and doubt <= _SURE:
        memory["noisy"], memory["off"] = 0.7 * memory["noisy"], memory["off"] // 2
        if level[PEAK] >= 0.7 * level[USUAL]:
            _learn(memories, level)
    elif pause:
        memory["noisy"], memory["off"] = 0.98 * memory["noisy"], 0
    return GOOD


@bare_kernel
def judge_seconds(
    memories: Array,
    held: Floats,
    firsts: Ints,
    chances: Singles,
    levels: Floats,
    origin: float,
    settled: int,
    shown: int,
    changes: Ints,
) -> int:
    """Judge the seconds of `held` that start at `firsts`, and count the changes of verdict.

    Each is a row of `changes`: a frame, and the verdict from it on. The verdict is `shown` up to
    frame `settled`. `chances` is the network's output, NaN for a second that it has not judged.
    """
    memory, count = memories[0], 0
    for row in range(len(firsts)):
        first, stop = firsts[row], min(firsts[row] + RATE, len(held))
        begin = max(min(first - 2 * RATE, len(held) - WINDOW), 0)
        window, second = held[begin : begin + WINDOW], held[max(stop - RATE, 0) : stop]
        level = levels[row]
        verdict = memory["verdict"] = _judge_second(
            memories, window, second, chances[row], level, origin
        )
        memory["seconds"] += 1
        if level[WIDEST] == 0.0 or verdict in (FLAT, STUCK, SATURATED):
            memory["off"] = min(memory["off"] + 1, _DETACHED)
            memory["doubt"] = max(memory["doubt"], 0.0)
        flat_until = 0
        for k in range(max(first, settled), stop):
            verdict = memory["verdict"]
            if held[k, LOW] == held[k, HIGH] and k >= flat_until:
                left = right = k
                while left > begin and held[left - 1, LOW] == held[left - 1, HIGH]:
                    left -= 1
                while right < begin + len(window) and held[right, LOW] == held[right, HIGH]:
                    right += 1
                flat_until = right if right - left >= min(_FLAT_FRAMES, len(held)) else 0
            if k < flat_until:
                far = abs(origin + held[k, LOW] - memory["baseline"]) > 4.0 * memory["qrs"]
                verdict = STUCK if far and memory["taught"] >= _TRUSTED else FLAT
            if verdict != shown:
                changes[count, 0], changes[count, 1], shown = k, verdict, verdict
                count += 1
    return count
