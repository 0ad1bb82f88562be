"""Gives each beat its class."""

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.dsp.rhythm import network, templates

LABELS = np.array(["N", "S", "V", "Q"])


def label(bank: Array, rhythm: Array, shapes: Floats, before: Floats, after: Floats) -> Array:
    """The label of each beat. The arguments are those of `templates.describe`."""
    features = templates.describe(bank, rhythm, shapes, before, after)
    best = network.forward(*network.load("classifier"), features).argmax(axis=1)
    return np.where(shapes.any(axis=1), LABELS[best], "Q")
