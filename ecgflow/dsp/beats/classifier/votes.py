"""Joins the scores that several leads give the same beats."""

import math
from functools import lru_cache

import numpy as np

from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.beats.classifier.arithmetic import Singles
from ecgflow.dsp.beats.classifier.classes import LABELS
from ecgflow.dsp.beats.classifier.features import LOG_NOISE, LOG_ROUGHNESS
from ecgflow.nn.compiling import bare_kernel

ENOUGH = 3
"""Once this many clean leads have scored a beat, no more are asked."""
_TELLING = ("II", "MLII", "V1", "V5", "V2")
"""The leads that are asked first: they see P waves and the QRS from different sides."""
_NOISE_FLOOR = 0.02
_CLEAN = 0.1
"""The most noise in a lead that counts towards `ENOUGH`."""
_CLASSES = len(LABELS)
WEIGHT, CLEAN = _CLASSES, _CLASSES + 1
"""Columns of a tally, after the weighted scores: the sum of the weights, and the clean leads."""


@lru_cache(maxsize=64)
def order(names: tuple[str, ...]) -> list[int]:
    """The positions of leads, in the order in which they are asked."""
    rank = {name: k for k, name in enumerate(_TELLING)}
    return sorted(range(len(names)), key=lambda k: rank.get(names[k].upper(), len(rank)))


def new_tally(beats: int) -> Floats:
    """A row for each beat, before any lead has scored it."""
    return np.zeros((beats, CLEAN + 1))


@bare_kernel
def add(tally: Floats, beats: Ints, scores: Singles, rows: Singles) -> None:
    """Add one lead's scores of some beats, weighed against the noise in its rows of features.

    A lead that takes a beat for an artefact has little say on it.
    """
    for i in range(len(beats)):
        total, score = tally[beats[i]], scores[i]
        top, mass = max(max(score[0], score[1]), max(score[2], score[3])), 0.0
        for k in range(_CLASSES):
            mass += math.exp(score[k] - top)
        readable = max(1.0 - math.exp(score[3] - top) / mass, 0.01)
        noise = math.exp(rows[i, LOG_NOISE]) + 0.1 * math.exp(rows[i, LOG_ROUGHNESS])
        weight = readable / (_NOISE_FLOOR + noise) ** 2
        for k in range(_CLASSES):
            total[k] += weight * (score[k] - top)
        total[WEIGHT] += weight
        total[CLEAN] += noise < _CLEAN and readable > 0.5
