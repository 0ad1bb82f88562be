"""The training scripts still fit the kernels that make their examples. PyTorch is not needed."""

import numpy as np
import pytest

from ecgflow.dsp.beats.classifier import features
from ecgflow.dsp.beats.detector import stream
from training import (
    classifier_examples,
    classifier_patients,
    delineator_examples,
    detector_data,
    detector_examples,
)

pytestmark = pytest.mark.usefixtures("data")


def test_detector_examples():
    recordings, noise = detector_data.load_recordings(every=7), detector_data.load_noise()
    signals = detector_examples.SignalGenerator(recordings, noise, 0)
    rows = detector_examples.make_examples(signals, stream.shipped_weights(), 100)
    assert rows.shape[1] == detector_examples.MEMORYLESS_WEIGHT + 1
    assert np.isfinite(rows).all()
    assert set(rows[:, detector_examples.LABEL]) == {0, 1}


def test_delineator_examples():
    examples = delineator_examples.make_examples(["3", "5"], 200, 0)
    assert np.isfinite(examples.pairs).all()
    assert examples.pairs.any(axis=(1, 2)).all()


def test_classifier_examples():
    long = [classifier_patients.load_long("mitdb", name) for name in ("107", "119")]
    resting = [classifier_patients.load_resting("ludb", name) for name in ("1", "3")]
    strips = classifier_examples.examples(long, resting, 0, 40)
    rows, labels = (np.concatenate([strip[k] for strip in strips]) for k in (0, 1))
    assert rows.shape == (len(labels), features.COUNT)
    assert np.isfinite(rows).all()
    assert {0, 1, 2, 3} <= set(labels)
