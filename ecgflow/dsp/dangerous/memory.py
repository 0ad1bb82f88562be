"""What the decisions on one stream remember. Times are seconds, divided by `time_scale`."""

import math

import numpy as np

from ecgflow.core.columns import ASYSTOLE as ASYSTOLE_KIND
from ecgflow.core.columns import VF as VF_KIND
from ecgflow.core.columns import VT as VT_KIND
from ecgflow.core.messages import Array
from ecgflow.dsp.dangerous.scores import COLUMNS

KINDS = ("", VT_KIND, VF_KIND, ASYSTOLE_KIND)
NONE, VT, VF, ASYSTOLE = range(len(KINDS))

KEPT_FRAMES = 32
KEPT_BEATS = 16

_RECENT = [
    ("kind", np.int64),  # of the open episode
    ("changed", np.float64),  # when the latest episode began or ended
    ("count", np.int64),  # frames so far
    ("judged", np.int64),  # those that were searched for asystole
    # Rings of what the leads say together of each frame:
    ("ends", np.float64, KEPT_FRAMES),
    ("danger", np.float64, KEPT_FRAMES),  # the log-odds of VT or VF; NaN if the frame was lost
    ("fibrillation", np.float64, KEPT_FRAMES),  # those of VF, given either
    ("hidden", np.int64, KEPT_FRAMES),  # whether neither beats nor silence show
    ("suspect", np.int64),  # the count at the latest frame in favour of VT or VF
    ("last_plain", np.float64),  # the end of the latest frame that left no doubt of it
    ("expected_until", np.float64),  # a while after the latest sustained episode
    ("beat_count", np.int64),
    ("beats", np.float64, KEPT_BEATS),  # a ring of the detector's
    ("ventricular", np.int64, KEPT_BEATS),  # whether each is labelled V
    ("early", np.int64),  # S beats in a row
    ("run", np.int64),  # fast beats in a row
    ("run_start", np.float64),  # the first and last beat of the latest run that is a tachycardia
    ("run_end", np.float64),
    ("run_latest", np.float64),  # the first of its last five beats
    ("activity", np.float64),  # evidence that an asystole is over, and since when
    ("active_since", np.float64),
]
_LASTING = [
    ("off", np.int64),  # open spans of a flat line, a lead that is off, or saturation
    ("noisy", np.int64),  # open spans of noise
    ("last_beat", np.float64),
    ("last_vf", np.float64),
    ("last_asystole", np.float64),
]
_LEAD = np.dtype(
    [
        ("frames", np.float64, (KEPT_FRAMES, COLUMNS)),  # a ring
        ("flat", np.int64),  # frames in a row with no change at all
        ("jump", np.float64),  # that of the latest frame judged
        ("floor", np.float64),  # the usual one of the latest frames
        ("silent_since", np.float64),
        ("silence", np.float64),  # seconds of it that were not lost
        ("unbroken", np.float64),  # seconds of it since the latest gap
        ("clutter", np.float64),  # seconds of noise with no heart in it
        ("missed", np.int64),  # beats in a row that only other leads showed
        ("taught", np.int64),  # beats that the sizes below were learned from
        ("qrs", np.float64),
        ("hiss", np.float64),
        ("baseline", np.float64),
    ]
)


def start() -> Array:
    """The memory of a new stream."""
    memory = np.zeros(1, _RECENT + _LASTING)
    memory["last_beat"] = memory["last_vf"] = memory["last_asystole"] = -math.inf
    return memory


def start_leads(count: int) -> Array:
    """The memory of each of its leads."""
    return np.zeros(count, _LEAD)


def forget_recent(memory: Array) -> None:
    """After a long gap, keep only what is known of the patient."""
    for name, *_ in _RECENT:
        memory[str(name)] = 0
