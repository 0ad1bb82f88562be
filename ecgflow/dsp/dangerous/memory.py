"""What the decisions on one stream remember. Times are seconds, divided by `time_scale`."""

import math

import numpy as np

from ecgflow.core.messages import Array
from ecgflow.dsp.dangerous.scores import COLUMNS

KINDS = ("", "ventricular_tachycardia", "ventricular_fibrillation", "asystole")
NONE, VT, VF, ASYSTOLE = range(len(KINDS))

KEPT_FRAMES = 32
KEPT_BEATS = 16

_RECENT = [
    ("kind", np.int64),  # of the open episode
    ("changed", np.float64),  # when the latest episode began or ended
    ("count", np.int64),  # frames so far
    ("frames", np.float64, (KEPT_FRAMES, COLUMNS)),  # a ring
    ("evidence", np.float64, KEPT_FRAMES),  # of VT or VF, in each of those
    ("suspect", np.int64),  # the count at the latest frame with any
    ("beat_count", np.int64),
    ("beats", np.float64, KEPT_BEATS),  # a ring of the detector's
    ("run", np.int64),  # V beats in a row
    ("run_start", np.float64),  # the first and last beat of the latest run that is a tachycardia
    ("run_end", np.float64),
    ("judged", np.int64),  # frames that were searched for asystole
    ("flat", np.int64),  # of those, the latest in a row with no change at all
    ("jump", np.float64),  # that of the latest
    ("floor", np.float64),  # the usual one of the latest
    ("silent_since", np.float64),
    ("silence", np.float64),  # seconds of it that were not lost
    ("unbroken", np.float64),  # seconds of it since the latest gap
    ("stirring", np.float64),  # evidence that an asystole is over, and since when
    ("stirring_since", np.float64),
]
_LASTING = [
    ("off", np.int64),  # open spans of a flat line, a lead that is off, or saturation
    ("noisy", np.int64),  # open spans of noise
    ("taught", np.int64),  # beats that the sizes below were learned from
    ("qrs", np.float64),
    ("hiss", np.float64),
    ("baseline", np.float64),
    ("last_beat", np.float64),
    ("last_vf", np.float64),
    ("last_asystole", np.float64),
    ("clutter", np.float64),  # seconds of noise with no heart in it
]
_MEMORY = np.dtype(_RECENT + _LASTING)


def start() -> Array:
    """The memory of a new stream."""
    memory = np.zeros(1, _MEMORY)
    memory["last_beat"] = memory["last_vf"] = memory["last_asystole"] = -math.inf
    return memory


def forget_recent(memory: Array) -> None:
    """After a long gap, keep only what is known of the patient."""
    for name, *_ in _RECENT:
        memory[str(name)] = 0
