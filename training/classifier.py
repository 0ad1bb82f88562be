"""Trains the network of `classify_beats`: ``python -m training.classifier``. Needs PyTorch.

With ``--validate`` it saves nothing, and cross-validates by patient instead. Every choice here was
made on that figure; DS2 takes no part in either.
"""

import sys

import numpy as np

from ecgflow.nn.model import WEIGHTS
from ecgflow.nn.network import forward
from training import classifier_data as data
from training import dense
from training.classifier_data import UNUSED, S, V

NOISE = np.r_[[0.35] * 18, [0.27] * 13, [0.35] * 73]
"""Added to the standardised features in training; least to those of timing."""
PRIOR = np.array([0, 0, -1, 0], np.float32)
"""Added to the outputs: the strips hold far more ventricular beats than recordings do."""


def train(patients, resting, scale=1.0):
    strips = {"real": int(2400 * scale), "composed": int(4800 * scale)}
    features, labels = data.examples(patients, resting, 0, **strips)
    records = data.records_of([*patients, *resting])
    steps = int(6000 * scale)
    return dense.fit(features, labels, (64, 32), records, steps=steps, noise=NOISE, prior=PRIOR)


def validate(patients, resting, folds=3):
    """Print sensitivity and precision on the first lead and reference beats of unseen patients."""
    ranked = sorted(patients, key=lambda patient: -(patient.classes == V).sum())
    truth, found = [], []
    for fold in range(folds):
        model = train([p for k, p in enumerate(ranked) if k % folds != fold], resting, 1 / folds)
        for patient in ranked[fold::folds]:
            features = data.features(patient.signal[:, 0], patient.beats)
            found.append(forward(model, features).argmax(1))
            truth.append(patient.classes)
    truth, found = np.concatenate(truth), np.concatenate(found)
    for name, kind in (("V", V), ("S", S)):
        right = np.sum((truth == kind) & (found == kind))
        claimed = np.sum((truth != UNUSED) & (found == kind))
        print(f"{name}: {right / np.sum(truth == kind):.1%} / {right / claimed:.1%}")


def main():
    patients = [data.load_patient(*record) for record in data.record_list()]
    if "--validate" in sys.argv:
        validate(patients, data.resting_patients())
    else:
        train(patients, data.resting_patients()).save(WEIGHTS / "classifier.npz")


if __name__ == "__main__":
    main()
