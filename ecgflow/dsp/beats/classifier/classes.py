"""Scores the classes of each beat from one lead, and picks the label.

One network encodes a beat's features. Part of its output sets a memory of the rhythm: running
averages whose gains it chooses. A second network scores the beat from the rest and that memory.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Array
from ecgflow.core.state import tagged
from ecgflow.dsp.beats.classifier import features
from ecgflow.dsp.beats.classifier.arithmetic import Singles
from ecgflow.nn.compiling import bare_kernel
from ecgflow.nn.model import Model, load
from ecgflow.nn.network import forward

LABELS = np.array(["N", "S", "V", "Q"])
MEMORY = 32
"""The encoder's first outputs are this many gates, and as many values to remember."""


class Networks(NamedTuple):
    encoder: Model
    scorer: Model


def shipped() -> Networks:
    """The networks that come with ecgflow."""
    return Networks(load("classifier_encoder"), load("classifier_scorer"))


@tagged("classifier")
@dataclass
class LeadState:
    """What the classifier has learned of a patient from one lead."""

    bank: Array
    rhythm: Array
    memory: Singles = field(default_factory=lambda: np.zeros(MEMORY, np.float32))
    last_beat: int | None = None
    """Its position in the stream, by which an interval is measured across a gap."""
    others: "list[LeadState]" = field(default_factory=list)
    """In the first lead's state, those of the other leads."""


def start(leads: int = 1) -> LeadState:
    """The state before the first beat."""
    return LeadState(*features.start(), others=[start() for _ in range(leads - 1)])


@bare_kernel
def _remember(memory: Singles, codes: Singles) -> None:
    """Update the memory by each beat, and put what it held before in place of the beat's gates."""
    for row in range(len(codes)):
        gates, values = codes[row], codes[row][MEMORY:]
        for k in range(MEMORY):
            opening, held = np.float32(0.5) + np.float32(0.5) * gates[k], memory[k]
            gain = opening * opening * (np.float32(3.0) - opening - opening)
            gates[k], memory[k] = held, held + gain * (values[k] - held)


def score(networks: Networks, memory: Singles, rows: Singles) -> Singles:
    """The log-probabilities of `LABELS`, up to a constant for each of these rows of features.

    They depend on one lead only, so those of several leads can be weighed and added.
    """
    codes = forward(networks.encoder, rows)
    _remember(memory, codes)
    scores = forward(networks.scorer, codes)
    # A smooth ventricular tachycardia looks like the marks that a sway causes. But those lie
    # between normal beats, and this has replaced them with one shape, more like V than like N.
    monomorphic = rows[:, features.WIDE_TACHYCARDIA] * rows[:, features.OWN_RECENT] > 0.25
    monomorphic &= scores[:, 2] > scores[:, 0]
    if monomorphic.any():
        scores[monomorphic, 2:] = np.sort(scores[monomorphic, 2:])[:, ::-1]
    return scores


def label(scores: Array, readable: Array) -> Array:
    """The label of each beat, given the scores of those that are `readable`."""
    if len(scores) == len(readable):
        return np.asarray(LABELS[scores.argmax(axis=1)])
    labels = np.full(len(readable), "Q")
    labels[readable] = LABELS[scores.argmax(axis=1)]
    return labels
