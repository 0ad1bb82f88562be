"""Decides on asystole: no QRS for 4 s, in a signal that is quiet beside the beats before it.

A frame has a beat if the network finds a QRS in it, or the detector does and the network does not
deny it. So neither can raise the alarm alone, and P waves and pacing spikes do not hide it.
"""

import math

from ecgflow.core.messages import Array, Floats
from ecgflow.dsp.dangerous.frames import BASELINE, FLOOR, HISS, JUMP, MEAN, PEAK, PEAK_AT, SECONDS
from ecgflow.dsp.dangerous.memory import ASYSTOLE, KEPT_BEATS, KEPT_FRAMES, NONE, VF
from ecgflow.dsp.dangerous.scores import DANGER, END, MISSING, QRS, STANDSTILL
from ecgflow.nn.compiling import routine

SILENCE = 4.0

_BROKEN_SILENCE = 6.0
"""What is needed where a gap may have hidden a beat."""
_TRUSTED = 3
"""Beats that must have been seen."""
_FLAT_FRAMES = 4
_T_WAVE = 0.8
"""Seconds after a beat in which a large wave is its own."""
_LOUD_PEAK, _LOUD_FLOOR = 0.3, 0.055
"""Shares of the QRS above which a signal could hide a beat."""
_TALLEST_P, _SHRUNK = 0.45, 0.2
"""Shares of the QRS: above any P wave, and what a beat has shrunk to if it was lost at first."""
_SPIKE = 1.2
"""A pacing spike is taller, by this much, in one step than in the QRS band."""
_ARREST = 300.0
"""Seconds after fibrillation or asystole in which a silence needs no beat before it."""
_OVERLOAD = 8.0
"""The seconds of noise that a jolt of the baseline counts as: amplifiers fall silent after one."""
_ABOVE_NOISE = 8.0
"""How far a small beat must rise above the quietest part of the frames before it."""
_SMALLEST = 0.015
"""The share of the QRS below which nothing is a beat."""


@routine
def _has_beat(memories: Array, row: Floats, spike: bool) -> bool:
    memory = memories[0]
    if row[PEAK] <= _SMALLEST * memory["qrs"] or row[HISS] == 0.0:
        return False
    if row[PEAK] < min(_ABOVE_NOISE * memory["floor"], _LOUD_PEAK * memory["qrs"]):
        return False
    if row[QRS] > 1.0:
        return True
    peak = row[END] - SECONDS + row[PEAK_AT]
    detected = False
    for k in range(min(memory["beat_count"], KEPT_BEATS)):
        detected |= abs(memory["beats"][k] - peak) < 0.12
    full_size = row[PEAK] > _TALLEST_P * memory["qrs"] and not spike
    least = -2.0 if row[PEAK] > _LOUD_PEAK * memory["qrs"] else -0.5
    return detected and (full_size or (row[QRS] > least and row[STANDSTILL] <= 0.0))


@routine
def _learn(memories: Array, row: Floats) -> None:
    """Follow the sizes of the heart's own signal."""
    memory = memories[0]
    memory["taught"] += 1
    gain = max(1.0 / memory["taught"], 0.1)
    peak = min(row[PEAK], 3.0 * memory["qrs"]) if memory["taught"] > 1 else row[PEAK]
    memory["qrs"] += gain * (peak - memory["qrs"])
    memory["hiss"] += gain * (row[HISS] - memory["hiss"])
    memory["baseline"] += max(gain, 0.5) * (row[BASELINE] - memory["baseline"])
    memory["clutter"] *= 0.5


@routine
def _is_loud(memories: Array, row: Floats, spike: bool) -> bool:
    """Whether a frame with no beat holds more than a baseline, P waves and spikes."""
    memory = memories[0]
    qrs = memory["qrs"] if memory["taught"] else math.inf
    humming = row[HISS] > max(0.1 * qrs, 5.0 * memory["hiss"])
    if humming or (row[DANGER] > 0.0 and row[MEAN] > 0.035 * qrs and not spike):
        return True
    if memory["noisy"] and row[END] - memory["last_vf"] > _ARREST:
        return True
    if row[STANDSTILL] > 0.0 or spike:
        return bool(row[FLOOR] > 1.5 * _LOUD_FLOOR * qrs)
    return bool(row[PEAK] > _LOUD_PEAK * qrs or row[FLOOR] > _LOUD_FLOOR * qrs)


@routine
def _break_silence(memories: Array, time: float, end: float) -> None:
    memory = memories[0]
    memory["silent_since"] = time
    memory["silence"] = memory["unbroken"] = end - time


@routine
def _find_end(memories: Array, row: Floats, beat: bool, loud: bool, off: bool) -> tuple[int, float]:
    """One plain beat ends an asystole. Small ones, and noise, must last."""
    memory = memories[0]
    begins = row[END] - SECONDS
    if off:
        return NONE, row[END] - max(memory["flat"], 1) * SECONDS
    if memory["stirring"] <= 0.0:
        memory["stirring_since"] = begins + beat * row[PEAK_AT]
    plain = beat and row[QRS] > 1.0 and row[PEAK] > _LOUD_PEAK * memory["qrs"]
    step = 1.0 if plain else 0.45 if beat else 0.07 if loud else -0.04
    memory["stirring"] = max(memory["stirring"] + step, 0.0)
    if memory["stirring"] < 1.0:
        return ASYSTOLE, math.nan
    return NONE, begins + row[PEAK_AT] if plain else memory["stirring_since"]


@routine
def _small_beats_follow(memories: Array) -> bool:
    """After a fall in size, the network takes a few seconds to see the beats again."""
    memory = memories[0]
    for k in range(memory["judged"] + 1, memory["count"]):
        row = memory["frames"][k % KEPT_FRAMES]
        least = max(_SMALLEST * memory["qrs"], _ABOVE_NOISE * memory["floor"])
        if row[QRS] > 1.0 and least < row[PEAK] < _SHRUNK * memory["qrs"]:
            return True
    return False


@routine
def _starts(memories: Array, row: Floats) -> bool:
    memory = memories[0]
    arrested = row[END] - max(memory["last_vf"], memory["last_asystole"]) < _ARREST
    # Noise has lulls, so the longer it went on, the longer the silence after it must be.
    extra = 0.0 if arrested else max(memory["clutter"] - 2.0, 0.0)
    if memory["unbroken"] < SILENCE + extra and memory["silence"] < _BROKEN_SILENCE + extra:
        return False
    at_rail = abs(row[BASELINE] - memory["baseline"]) > 2.5 * memory["qrs"]
    expected = arrested or (row[END] - memory["last_beat"] < 30.0 and not at_rail)
    trusted = memory["taught"] >= _TRUSTED and not memory["flat"]
    return expected and trusted and not _small_beats_follow(memories)


@routine
def judge(memories: Array, row: Floats) -> tuple[int, float]:
    """Take the next frame whose beats and quality are known. Return the kind, and since when."""
    memory = memories[0]
    kind, end = memory["kind"], row[END]
    if memory["judged"] == 0:
        _break_silence(memories, end - SECONDS, end - SECONDS)
    if row[MISSING] > 0.5:
        memory["unbroken"] = 0.0
        return kind, math.nan
    memory["flat"] = memory["flat"] + 1 if row[HISS] == 0.0 else 0
    off = memory["flat"] >= _FLAT_FRAMES or memory["off"] > 0
    spike = max(row[JUMP], memory["jump"]) > _SPIKE * row[PEAK]  # its edge may lie in either frame
    memory["jump"] = row[JUMP]
    memory["floor"] += (0.5 if row[FLOOR] < memory["floor"] else 0.2) * (
        row[FLOOR] - memory["floor"]
    )
    beat = _has_beat(memories, row, spike)
    loud = not beat and _is_loud(memories, row, spike)
    if row[PEAK] > _LOUD_PEAK * memory["qrs"] and memory["taught"] >= _TRUSTED:
        jolted = abs(row[BASELINE] - memory["baseline"]) > 0.7 * memory["qrs"]
        memory["clutter"] = max(memory["clutter"], _OVERLOAD * jolted)
    sure = beat and row[QRS] > 2.0 and not memory["noisy"] and kind != ASYSTOLE
    if memory["taught"] < _TRUSTED if kind == VF else sure:
        _learn(memories, row)

    peak = end - SECONDS + row[PEAK_AT]
    if beat:
        memory["last_beat"] = peak
        _break_silence(memories, peak, end)
    elif off or (loud and peak > memory["last_beat"] + _T_WAVE):
        _break_silence(memories, end, end)
        memory["clutter"] += SECONDS * (loud and kind == NONE)
    else:
        memory["silence"] += SECONDS * (1.0 - row[MISSING])
        memory["unbroken"] = memory["unbroken"] + SECONDS if row[MISSING] < 0.1 else 0.0

    if kind == ASYSTOLE:
        memory["last_asystole"] = end
        return _find_end(memories, row, beat, loud, off)
    memory["stirring"] = 0.0
    if kind == NONE and _starts(memories, row):
        return ASYSTOLE, memory["silent_since"]
    return kind, math.nan
