"""Decides on ventricular tachycardia and fibrillation, from the scores and from runs of V beats.

An episode starts with the stretch of frames whose evidence has the largest sum, and ends with the
stretch whose evidence has the smallest, once that sum passes a limit.
"""

import math
from typing import NamedTuple

from ecgflow.core.messages import Array, Floats
from ecgflow.dsp.dangerous.frames import SECONDS
from ecgflow.dsp.dangerous.memory import KEPT_BEATS, KEPT_FRAMES, NONE, VF, VT
from ecgflow.nn.compiling import routine


class Limits(NamedTuple):
    """In log-odds, and in their sums over frames. `training.danger_limits` searches them."""

    doubt: float = 0.5
    """What is taken from each frame before an episode starts; added, if one is expected."""
    start: float = 18.0
    """The sum that starts an episode of 4 s."""
    short: float = 15.0
    """The sum that makes a tachycardia of a stretch that was over sooner."""
    stay: float = -1.0
    """What is added to each frame of an open episode."""
    hidden: float = 3.5
    """The same in VF, where neither beats nor silence show: artefact is no sign of its end."""
    end: float = 28.0
    """The sum against an episode that ends it."""
    run: float = -2.0
    """The mean below which a run of V beats is taken for noise."""
    mixed: float = 1.5
    """What is added to that for each beat within the run that has another label."""


VF_FRAMES = 12
"""With the frame in which it began, 4 s."""
VT_BEATS = 5
VT_INTERVAL = 0.6

_SHORTEST = 5
_SEARCHED = 21
"""Frames by which an event can be dated back."""
_IN_NOISE = 3.0
"""What is added to `Limits.run` in a span that is flagged as noise."""
_OVERRULES = 2.5
"""The mean evidence that makes VT of beats that are labelled supraventricular."""
_SUSTAINED, _RECURRENCE = 15.0, 60.0
"""Seconds after which an episode is sustained, and for which it is then expected to go on."""
_EXPECTED = 2.5
"""What is added to each frame meanwhile: fibrillation grows slow and ragged as it lasts."""
_SURE = 4.0
"""No frame counts for more, so that no decision rests on a moment."""


@routine
def _bounded(ring: Floats, frame: int) -> float:
    """A frame's log-odds, within `_SURE`; zero if it was lost."""
    value = ring[frame % KEPT_FRAMES]
    return 0.0 if math.isnan(value) else max(min(value, _SURE), -_SURE)


@routine
def _mean(ring: Floats, first: int, stop: int) -> float:
    total = 0.0
    for k in range(first, stop):
        total += _bounded(ring, k)
    return total / (stop - first)


@routine
def add_beat(memories: Array, time: float, ventricular: bool, limits: Limits) -> None:
    """Note one of the detector's beats, and whether it makes a tachycardia of a run."""
    memory = memories[0]
    beats, count = memory["beats"], memory["beat_count"]
    follows = time - beats[(count - 1) % KEPT_BEATS] < 1.25 * VT_INTERVAL
    memory["run"] = memory["run"] + 1 if follows else 1
    beats[count % KEPT_BEATS], memory["beat_count"] = time, count + 1
    memory["ventricular"][count % KEPT_BEATS] = ventricular
    oldest = (count + 1 - VT_BEATS) % KEPT_BEATS
    first, others = beats[oldest], 0
    if memory["run"] < VT_BEATS or time - first >= (VT_BEATS - 1) * VT_INTERVAL:
        return
    if not (ventricular and memory["ventricular"][oldest]):
        return
    for k in range(1, VT_BEATS - 1):  # the classifier misses some beats of a fast run
        others += 1 - memory["ventricular"][(count - k) % KEPT_BEATS]
    total = frames = 0.0
    for k in range(max(memory["count"] - KEPT_FRAMES, 0), memory["count"]):
        danger = memory["danger"][k % KEPT_FRAMES]
        if first < memory["ends"][k % KEPT_FRAMES] < time + SECONDS and not math.isnan(danger):
            total, frames = total + danger, frames + 1.0
    least = limits.run + limits.mixed * others + (_IN_NOISE if memory["noisy"] else 0.0)
    if frames and total > least * frames:
        if first > memory["run_end"]:
            memory["run_start"] = first
        memory["run_latest"], memory["run_end"] = first, time


@routine
def _begins(memories: Array, frame: int) -> float:
    return float(memories[0]["ends"][frame % KEPT_FRAMES] - SECONDS)


@routine
def _oldest(memories: Array) -> int:
    """The first frame that lies after the latest change, and is recent enough to date one to."""
    memory = memories[0]
    first: int = max(memory["count"] - _SEARCHED, 0)
    while first < memory["count"] and _begins(memories, first) < memory["changed"] - 0.5 * SECONDS:
        first += 1
    return first


@routine
def find_start(memories: Array, limits: Limits, last: bool) -> tuple[int, float]:
    """The kind of episode that starts, if any, and when. No frame follows the `last`."""
    memory = memories[0]
    count = memory["count"]
    best, first, stop = 0.0, 0, 0
    if count - memory["suspect"] < _SHORTEST:
        total, since = 0.0, _oldest(memories)
        expected = _begins(memories, count - 1) < memory["expected_until"]
        for k in range(since, count):
            total += _bounded(memory["danger"], k) + (limits.doubt if expected else -limits.doubt)
            if total <= 0.0:
                total, since = 0.0, k + 1
            elif total >= best:
                best, first, stop = total, since, k + 1
    over = last or count - stop >= 3
    if stop - first >= VF_FRAMES and best >= limits.start:
        kind = VF if _mean(memory["fibrillation"], first, stop) > 0.0 else VT
        if kind == VF or memory["early"] < 3 or best >= _OVERRULES * (stop - first):
            return kind, _begins(memories, first)
    if over and _SHORTEST <= stop - first < VF_FRAMES and best >= limits.short:
        return VT, _begins(memories, first)
    # A run of V beats waits while the scores may yet make fibrillation of it.
    waits = not over and 0.5 * limits.short <= best and stop - first < VF_FRAMES
    if memory["run_latest"] > memory["changed"] and not waits:
        return VT, memory["run_start"] - 0.1
    return NONE, math.nan


@routine
def find_change(memories: Array, limits: Limits, now: float) -> tuple[int, float]:
    """What an open episode turns into, and when. The detector's beats are known up to `now`."""
    memory = memories[0]
    count, kind, oldest = memory["count"], memory["kind"], _oldest(memories)
    if now - memory["changed"] > _SUSTAINED:
        memory["expected_until"] = now + _RECURRENCE
    expected = now < memory["expected_until"]
    worst, total, first = 0.0, 0.0, count
    for k in range(count - 1, oldest - 1, -1):
        if _begins(memories, k) < memory["run_end"]:
            break
        if not math.isnan(memory["danger"][k % KEPT_FRAMES]):
            hidden = kind == VF and memory["hidden"][k % KEPT_FRAMES]
            bonus = limits.hidden if hidden else limits.stay + _EXPECTED * expected
            total += min(_bounded(memory["danger"], k) + bonus, _SURE)
        if total < worst:
            worst, first = total, k
    faded = count - memory["suspect"] > 2 * _SEARCHED
    running = now - memory["run_end"] < 1.25 * VT_INTERVAL
    if (worst <= -limits.end or faded) and not running:
        return NONE, _begins(memories, min(first, count - 1))
    first = count - (VF_FRAMES if kind == VT else _SEARCHED)
    if first >= oldest and _mean(memory["danger"], first, count) * VF_FRAMES >= limits.start:
        fibrillation = _mean(memory["fibrillation"], first, count)
        if kind == VT and fibrillation > 1.0:
            return VF, _begins(memories, first)
        if kind == VF and fibrillation < -2.5:
            return VT, _begins(memories, first)
    return kind, math.nan
