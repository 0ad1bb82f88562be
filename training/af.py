"""Trains the interval model of `detect_af`: ``python -m training.af``. Needs PyTorch.

It makes the shipped model from every record, and one model for each of five folds of ``afdb``
without that fold's patients. The benchmark scores each patient with the model that never saw them.
"""

import numpy as np
from scipy.signal import lfilter

from ecgflow.dsp.rhythm import irregularity
from ecgflow.nn.model import WEIGHTS
from training import datasets, dense
from training.classifier_data import made_up_rhythm, record_list
from training.datasets import AFDB_FOLDS, HELD_OUT_WEIGHTS, rhythm_at


def load_series(database, name):
    """A record's intervals in seconds, and whether each ends in fibrillation."""
    beats = datasets.load_beats(database, name, "qrs" if database == "afdb" else "atr").samples
    fs = 360 if database == "mitdb" else 250
    return np.diff(beats) / fs, rhythm_at(database, name, beats[1:]) == "AFIB"


def vary_fibrillation(rng, intervals):
    """The same fibrillation with another spread, and at times with ventricular beats in it."""
    middle = np.median(intervals)
    intervals = middle * (intervals / middle) ** rng.uniform(0.55, 1.15)
    if rng.random() < 0.25:
        coupling = middle * rng.uniform(0.55, 0.8) * rng.normal(1, 0.03, len(intervals))
        early = rng.random(len(intervals)) < rng.uniform(0, 0.4)
        early[1:] &= ~early[:-1]
        intervals = np.where(early, coupling, intervals)
    return intervals


def sinus_arrhythmia(rng, count):
    """The intervals of a young heart at rest, which swing with each breath."""
    base = rng.uniform(0.75, 1.3)
    breaths = np.cumsum(base / rng.uniform(3.2, 9) * rng.normal(1, 0.25, count))
    slow = lfilter([0.6], [1, -0.8], rng.normal(0, rng.uniform(0.01, 0.06), count))
    swing = rng.uniform(0.02, 0.15) * np.sin(2 * np.pi * breaths) * rng.normal(1, 0.3, count)
    return base * np.exp(swing + slow + rng.normal(0, rng.uniform(0.005, 0.03), count))


def strips(rng, intervals, labels, count, length=400):
    """Features and labels of stretches from a cold start, at other rates and with timing noise."""
    rows, truth = [], []
    for _ in range(count):
        first = rng.integers(max(len(intervals) - length, 1))
        part = intervals[first : first + length] * np.exp(rng.normal(0.03, 0.12))
        if labels[first : first + length].all():
            part = vary_fibrillation(rng, part)
        part += np.diff(rng.normal(0, rng.uniform(0, 0.003), len(part) + 1))
        rows.append(irregularity.describe(irregularity.start(), part)[::3])
        truth.append(labels[first + np.maximum(np.arange(len(part)) - irregularity.LAG, 0)][::3])
    return np.concatenate(rows), np.concatenate(truth)


def examples():
    """Features and labels by ``afdb`` record. Under None are those of the other sources."""
    rng = np.random.default_rng(0)
    names = datasets.record_names("afdb")
    found = {name: strips(rng, *load_series("afdb", name), 120) for name in names}
    others = [strips(rng, *load_series(*record), 5) for record in record_list()]
    for _ in range(150):
        intervals = made_up_rhythm(rng, 400, fibrillating=False)[0]
        others.append(strips(rng, intervals, np.zeros(400, bool), 1))
    for _ in range(150):
        others.append(strips(rng, sinus_arrhythmia(rng, 200), np.zeros(200, bool), 1))
    return {**found, None: tuple(map(np.concatenate, zip(*others, strict=True)))}


def train(found, without=()):
    parts = [part for name, part in found.items() if name not in without]
    features, labels = map(np.concatenate, zip(*parts, strict=True))
    records = datasets.by_database(record_list()) | {"afdb": set(found) - {None, *without}}
    return dense.fit(features, labels, (32, 16), records, steps=1000, noise=0.5)


def main():
    found = examples()
    train(found).save(WEIGHTS / "af.npz")
    for k, fold in enumerate(AFDB_FOLDS):
        train(found, without=fold).save(HELD_OUT_WEIGHTS / f"af_fold{k}.npz")


if __name__ == "__main__":
    main()
