"""Combines the leads' scores of a frame into one piece of evidence of VT or VF.

A lead with plain, organised beats speaks against the others. One with noise, or nothing, hardly
speaks at all.
"""

import math

from ecgflow.core.messages import Array
from ecgflow.dsp.dangerous.frames import HISS, MEAN
from ecgflow.dsp.dangerous.memory import KEPT_FRAMES
from ecgflow.dsp.dangerous.scores import DANGER, END, FIBRILLATION, MISSING, QRS
from ecgflow.nn.compiling import routine

COARSE, _FINE = 0.035, 0.012
"""The least size of fibrillation as it starts and as it goes on, as a share of the QRS. Smaller
waves are the atria's."""
_LOUDEST = 8.0
"""No lead's log-odds count for more."""
_UNREADABLE = 0.15
"""The weight of a lead that shows neither beats nor a dangerous rhythm."""
_PLAIN_QRS, _PLAIN_DANGER = 1.5, 2.5
_LONGEST_HIDDEN = 10.0
"""Seconds for which artefact is taken to hide a rhythm that was plain."""


@routine
def add_frame(memories: Array, leads: Array) -> None:
    """Weigh the frame that the leads' rings have just been given."""
    memory = memories[0]
    count = memory["count"]
    slot = count % KEPT_FRAMES
    end = memory["ends"][slot] = leads[0]["frames"][slot, END]
    least = _FINE if end - memory["last_vf"] < 60.0 else COARSE
    favour = in_favour = against = organised = fibrillation = weights = 0.0
    beats = active = quiet = False
    for k in range(len(leads)):
        ring, qrs = leads[k]["frames"], leads[k]["qrs"]
        row = ring[slot]
        if row[MISSING] > 0.5:
            continue
        danger = max(min(row[DANGER], _LOUDEST), -_LOUDEST)
        if row[HISS] == 0.0 or row[MEAN] < least * qrs:
            danger = min(danger, -2.0)
        age = 0  # frames since a plain QRS
        while age < 6 and (age > count or ring[(count - age) % KEPT_FRAMES, QRS] <= _PLAIN_QRS):
            age += 1
        beats |= age < 3
        active |= row[HISS] > 0.0 and row[MEAN] > COARSE * qrs
        quiet |= row[HISS] > 0.0 and row[MEAN] <= COARSE * qrs
        weight = 1.0 if danger > 0.0 else _UNREADABLE
        fibrillation, weights = fibrillation + weight * row[FIBRILLATION], weights + weight
        if danger <= 0.0 and age < 6:
            against, organised = against + danger, organised + 1.0
        else:
            favour, in_favour = favour + weight * danger, in_favour + weight
    danger = math.nan
    if in_favour and organised:  # each side counts once, so that a copied lead tips nothing
        weight = min(in_favour, 1.0)
        danger = (weight * favour / in_favour + against / organised) / (weight + 1.0)
    elif weights:
        danger = (favour + against) / (in_favour + organised)
    if danger > _PLAIN_DANGER:
        memory["last_plain"] = end
    hidden = active and not (beats or quiet) and end - memory["last_plain"] < _LONGEST_HIDDEN
    memory["danger"][slot], memory["hidden"][slot] = danger, hidden
    memory["fibrillation"][slot] = fibrillation / weights if weights else math.nan
    memory["count"] += 1
    if danger > 0.0:
        memory["suspect"] = memory["count"]
