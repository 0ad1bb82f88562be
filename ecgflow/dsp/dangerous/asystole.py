"""Decides on asystole: no QRS for 4 s in any readable lead, and one lead quiet all that time.

A frame has a beat if the network finds a QRS in it, or the detector does and the signal bears it
out. So neither can raise the alarm alone, and P waves and pacing spikes do not hide it. Sizes are
judged against the lead's own recent QRS, so there is no alarm before a heart has been seen.
"""

import math

from ecgflow.core.messages import Array, Floats
from ecgflow.dsp.dangerous.evidence import COARSE
from ecgflow.dsp.dangerous.frames import BASELINE, FLOOR, HISS, JUMP, MEAN, PEAK, PEAK_AT, SECONDS
from ecgflow.dsp.dangerous.memory import ASYSTOLE, KEPT_BEATS, KEPT_FRAMES, NONE, VF
from ecgflow.dsp.dangerous.scores import DANGER, END, MISSING, QRS, STANDSTILL
from ecgflow.nn.compiling import routine

_LOST, _OFF, _UNKNOWN, _LOUD, _BEAT_IN_NOISE, _QUIET, _SMALL_BEAT, _PLAIN_BEAT = range(8)
"""Verdicts on a frame of one lead. Of several leads, the highest counts."""

# Seconds
SILENCE = 4.0
_BROKEN_SILENCE = 6.0
"""What is needed where a gap may have hidden a beat."""
_T_WAVE = 0.8
"""After a beat, a large wave is its own for so long."""
_ARREST = 300.0
"""After fibrillation or asystole, a silence needs no beat before it for so long."""
_OVERLOAD = 8.0
"""The noise that a jolt of the baseline counts as: amplifiers fall silent after one."""

# Shares of the lead's QRS
_SMALLEST = 0.015
_LOUD_PEAK, _LOUD_FLOOR = 0.3, 0.055
"""Above these, a signal could hide a beat."""
_TALLEST_P = 0.45
_SHRUNK = 0.2
"""A beat this small may have been lost at first."""

_TRUSTED = 3
"""Beats that a lead must have shown, and may then miss, for its silence to count."""
_FLAT_FRAMES = 4
_ABOVE_NOISE = 8.0
"""How far a small beat must rise above the quietest part of the frames before it."""
_BARE = 0.22
"""The mean of a frame with a spike and no QRS stays under this share of its peak."""
_SPIKE = 1.2
"""A pacing spike is taller, by this much, in one step than in the QRS band."""


@routine
def _has_beat(memories: Array, leads: Array, row: Floats, spike: bool) -> bool:
    memory, lead = memories[0], leads[0]
    large = lead["taught"] > 0 and row[PEAK] > _LOUD_PEAK * lead["qrs"]
    stands_out = row[PEAK] > max(_ABOVE_NOISE * lead["floor"], _SMALLEST * lead["qrs"])
    if row[HISS] == 0.0 or not (large or stands_out):
        return False
    if row[QRS] > 1.0:
        return True
    peak, detected = row[END] - SECONDS + row[PEAK_AT], False
    for k in range(min(memory["beat_count"], KEPT_BEATS)):
        detected |= abs(memory["beats"][k] - peak) < 0.12
    if large and row[PEAK] > _TALLEST_P * lead["qrs"] and not spike:
        return detected
    return bool(detected and row[QRS] > (-2.0 if large else -0.5) and row[STANDSTILL] <= 0.0)


@routine
def _is_loud(memories: Array, leads: Array, row: Floats, spike: bool) -> bool:
    """Whether a frame with no beat holds more than a baseline, P waves and spikes."""
    memory, qrs = memories[0], leads[0]["qrs"]
    humming = row[HISS] > max(0.1 * qrs, 5.0 * leads[0]["hiss"])
    if humming or (row[DANGER] > 0.0 and row[MEAN] > COARSE * qrs and not spike):
        return True
    if memory["noisy"] and row[END] - memory["last_vf"] > _ARREST:
        return True
    if row[STANDSTILL] > 0.0 or spike:
        return bool(row[FLOOR] > 1.5 * _LOUD_FLOOR * qrs)
    return bool(row[PEAK] > _LOUD_PEAK * qrs or row[FLOOR] > _LOUD_FLOOR * qrs)


@routine
def _learn(leads: Array, row: Floats) -> None:
    """Follow the sizes of the heart's own signal."""
    lead = leads[0]
    lead["taught"] += 1
    gain = max(1.0 / lead["taught"], 0.1)
    peak = min(row[PEAK], 3.0 * lead["qrs"]) if lead["taught"] > 1 else row[PEAK]
    lead["qrs"] += gain * (peak - lead["qrs"])
    lead["hiss"] += gain * (row[HISS] - lead["hiss"])
    lead["baseline"] += max(gain, 0.5) * (row[BASELINE] - lead["baseline"])
    lead["clutter"] *= 0.5


@routine
def _verdict(memories: Array, leads: Array, row: Floats) -> int:
    """Judge a frame of the first of `leads`, and learn from it."""
    memory, lead = memories[0], leads[0]
    if row[MISSING] > 0.5:
        return _LOST
    lead["flat"] = lead["flat"] + 1 if row[HISS] == 0.0 else 0
    lead["floor"] += (0.5 if row[FLOOR] < lead["floor"] else 0.2) * (row[FLOOR] - lead["floor"])
    spike = max(row[JUMP], lead["jump"]) > _SPIKE * row[PEAK]  # its edge may lie in either frame
    spike &= row[MEAN] < _BARE * row[PEAK]
    lead["jump"] = row[JUMP]
    beat, trusted = _has_beat(memories, leads, row, spike), lead["taught"] >= _TRUSTED
    large = row[PEAK] > _LOUD_PEAK * lead["qrs"]
    jolted = trusted and large and abs(row[BASELINE] - lead["baseline"]) > 0.7 * lead["qrs"]
    if memory["kind"] == VF:  # a stream that begins in it has no QRS to learn from
        teaches = not trusted and row[DANGER] > 0.0
    else:
        teaches = beat and row[QRS] > 2.0 and not memory["noisy"] and memory["kind"] != ASYSTOLE
    if teaches:
        _learn(leads, row)
    if jolted:
        lead["clutter"] = max(lead["clutter"], _OVERLOAD)
    if beat:
        if row[QRS] < 2.5 and lead["floor"] > _LOUD_FLOOR * lead["qrs"]:
            return _BEAT_IN_NOISE
        return _PLAIN_BEAT if large and (row[QRS] > 1.0 or not spike) else _SMALL_BEAT
    if lead["flat"] >= _FLAT_FRAMES or memory["off"]:
        return _OFF
    if not trusted or lead["missed"] > 2 * _TRUSTED:
        return _UNKNOWN
    own = row[END] - SECONDS + row[PEAK_AT] < memory["last_beat"] + _T_WAVE
    return _LOUD if not own and _is_loud(memories, leads, row, spike) else _QUIET


@routine
def _break_silence(leads: Array, time: float, end: float) -> None:
    lead = leads[0]
    lead["silent_since"] = time
    lead["silence"] = lead["unbroken"] = end - time


@routine
def _count_silence(memories: Array, leads: Array, row: Floats, verdict: int) -> None:
    lead, end = leads[0], row[END]
    if memories[0]["judged"] == 0:
        _break_silence(leads, end - SECONDS, end - SECONDS)
    if verdict in (_QUIET, _LOST):
        lead["silence"] += SECONDS * (1.0 - row[MISSING]) * (verdict == _QUIET)
        lead["unbroken"] = lead["unbroken"] + SECONDS if row[MISSING] < 0.1 else 0.0
    elif verdict > _LOUD:
        lead["missed"] = -1
        _break_silence(leads, end - SECONDS + row[PEAK_AT], end)
    else:
        lead["clutter"] += SECONDS * (verdict == _LOUD and memories[0]["kind"] == NONE)
        _break_silence(leads, end, end)


@routine
def _small_beats_follow(memories: Array, leads: Array) -> bool:
    """After a fall in size, the network takes a few seconds to see the beats again."""
    for k in range(len(leads)):
        lead = leads[k]
        least = max(_SMALLEST * lead["qrs"], _ABOVE_NOISE * lead["floor"])
        for frame in range(memories[0]["judged"] + 1, memories[0]["count"]):
            row = lead["frames"][frame % KEPT_FRAMES]
            if row[QRS] > 1.0 and least < row[PEAK] < _SHRUNK * lead["qrs"]:
                return True
    return False


@routine
def _is_silent(memories: Array, leads: Array, row: Floats) -> bool:
    """Whether the first of `leads` has been quiet for long enough, and is still on."""
    memory, lead = memories[0], leads[0]
    arrested = row[END] - max(memory["last_vf"], memory["last_asystole"]) < _ARREST
    # Noise has lulls, so the longer it went on, the longer the silence after it must be.
    extra = 0.0 if arrested else max(lead["clutter"] - 2.0, 0.0)
    if lead["unbroken"] < SILENCE + extra and lead["silence"] < _BROKEN_SILENCE + extra:
        return False
    at_rail = abs(row[BASELINE] - lead["baseline"]) > 2.5 * lead["qrs"]
    expected = arrested or (row[END] - memory["last_beat"] < 30.0 and not at_rail)
    return bool(expected and row[HISS] > 0.0 and row[MISSING] <= 0.5)


@routine
def _find_end(memories: Array, verdict: int, time: float) -> tuple[int, float]:
    """One plain beat ends an asystole. Small ones, and noise, must last."""
    memory = memories[0]
    if memory["activity"] <= 0.0:
        memory["active_since"] = time
    if verdict in (_OFF, _PLAIN_BEAT):
        return NONE, min(time, memory["active_since"])
    step = -0.04 if verdict in (_QUIET, _UNKNOWN) else 0.07 if verdict == _LOUD else 0.45
    memory["activity"] = max(memory["activity"] + step * (verdict != _LOST), 0.0)
    return (ASYSTOLE, math.nan) if memory["activity"] < 1.0 else (NONE, memory["active_since"])


@routine
def judge(memories: Array, leads: Array) -> tuple[int, float]:
    """Take the next frame whose beats and quality are known. Return the kind, and since when."""
    memory = memories[0]
    slot = memory["judged"] % KEPT_FRAMES
    end = memory["ends"][slot]
    best, time = _LOST, end
    for k in range(len(leads)):
        row = leads[k]["frames"][slot]
        verdict = _verdict(memories, leads[k:], row)
        _count_silence(memories, leads[k:], row, verdict)
        if verdict > best:
            best, time = verdict, end - SECONDS + row[PEAK_AT]
            if verdict == _OFF:
                time = end - max(leads[k]["flat"], 1) * SECONDS
    if best > _QUIET or best == _BEAT_IN_NOISE:
        memory["last_beat"] = time
    for k in range(len(leads) if best > _QUIET else 0):
        leads[k]["missed"] += memory["kind"] == NONE
        _break_silence(leads[k:], time, end)

    if memory["kind"] == ASYSTOLE:
        memory["last_asystole"] = end
        return _find_end(memories, best, time)
    memory["activity"] = 0.0
    for k in range(len(leads) if memory["kind"] == NONE and best == _QUIET else 0):
        silent = _is_silent(memories, leads[k:], leads[k]["frames"][slot])
        if silent and not _small_beats_follow(memories, leads):
            return ASYSTOLE, leads[k]["silent_since"]
    return memory["kind"], math.nan
