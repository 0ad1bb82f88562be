"""Gives each beat its class."""

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.dsp.beats.classifier import templates
from ecgflow.nn.model import load
from ecgflow.nn.network import forward

LABELS = np.array(["N", "S", "V", "Q"])
WHOLE = 0.08
"""Seconds of signal that a QRS needs on each side of its mark. With less it is cut off."""


def label(
    bank: Array, rhythm: Array, shapes: Floats, before: Floats, after: Floats, room: Floats
) -> Array:
    """The label of each beat. A cut-off or flat one is unreadable, and nothing is learned from it.

    `room` is the seconds to the nearer end of the signal; the rest is for `templates.describe`.
    """
    readable = (room >= WHOLE) & shapes.any(axis=1)
    if not readable.all():
        shapes, before, after = shapes[readable], before[readable], after[readable]
    features = templates.describe(bank, rhythm, shapes, before, after)
    logits = forward(load("classifier"), features)
    logits[np.isnan(before), 1] = -np.inf  # S means early, which takes a beat before it
    labels = np.full(len(readable), "Q")
    labels[readable] = LABELS[logits.argmax(axis=1)]
    return labels
