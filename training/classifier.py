"""Trains the networks of `classify_beats`: ``python -m training.classifier``. Needs PyTorch.

With ``--validate`` it saves nothing, and cross-validates by patient on the training records.
"""

import sys

import numpy as np

from ecgflow.dsp.beats.classifier import classes
from ecgflow.nn.model import WEIGHTS
from training import classifier_patients, datasets
from training.classifier_examples import describe, examples, hard_examples
from training.classifier_network import fit
from training.classifier_patients import FS, UNUSED, S, V

STRIPS, STEPS = 18_000, 9_000
HARD_STRIPS, FINE_STEPS = 1_100, 2_000
PRIOR = (0.0, 0.0, -0.7, 0.0)
"""Added to the scores of N, S, V and Q: the strips hold more V beats than recordings do."""


def train(long, resting, scale=1.0):
    used = [(p.database, p.name) for p in long + resting] + [("nstdb", n) for n in datasets.NOISES]
    used += [("afdb", name) for name in datasets.record_names("afdb")]
    strips = examples(long, resting, 0, int(STRIPS * scale))
    records = datasets.by_database(used)
    first = fit(strips, records, int(STEPS * scale))
    strips = strips[::2] + hard_examples(long, resting, 1, int(HARD_STRIPS * scale))
    return fit(strips, records, int(FINE_STEPS * scale), start=first, prior=PRIOR, rate=0.008)


def validate(long, resting, folds=3):
    """Print sensitivity and precision on the first lead and reference beats of unseen patients."""
    ranked = sorted(long, key=lambda patient: (patient.database, -(patient.classes == S).sum()))
    truth, found = [], []
    for fold in range(folds):
        networks = train([p for k, p in enumerate(ranked) if k % folds != fold], resting, 1 / folds)
        for patient in ranked[fold::folds]:
            rows, used = describe(patient.signal[:, 0].astype(np.float64), patient.beats, FS)
            found.append(classes.score(networks, classes.start().memory, rows).argmax(axis=1))
            truth.append(patient.classes[used])
    truth, found = np.concatenate(truth), np.concatenate(found)
    for name, kind in (("V", V), ("S", S)):
        right = np.sum((truth == kind) & (found == kind))
        claimed = np.sum((truth != UNUSED) & (found == kind))
        print(f"{name}: {right / np.sum(truth == kind):.1%} / {right / claimed:.1%}")


def main():
    patients = classifier_patients.load_all()
    if "--validate" in sys.argv:
        validate(*patients)
    else:
        for name, model in train(*patients)._asdict().items():
            model.save(WEIGHTS / f"classifier_{name}.npz")


if __name__ == "__main__":
    main()
