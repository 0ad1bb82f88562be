"""The training scripts still fit the kernels that make their examples. PyTorch is not needed."""

import numpy as np
import pytest

from ecgflow.dsp.beats.classifier import templates
from ecgflow.dsp.beats.detector import layout, stream
from ecgflow.nn.model import load
from training import classifier_data, delineator_examples, detector_data, detector_examples

pytestmark = pytest.mark.usefixtures("data")


def test_detector_examples():
    signals = detector_examples.SignalGenerator(
        detector_data.load_recordings(), detector_data.load_noise(), 0
    )
    rows = detector_examples.make_examples(signals, stream.pack(load("detector")), 100)
    assert rows.shape[1] == layout.FEATURE_COUNT + 2
    assert np.isfinite(rows).all()
    assert set(rows[:, -2]) == {0, 1}


def test_delineator_examples():
    examples = delineator_examples.make_examples(["3", "5"], 200, 0)
    assert np.isfinite(examples.pairs).all()
    assert examples.pairs.any(axis=(1, 2)).all()


def test_classifier_examples():
    patients = [classifier_data.load_patient("mitdb", name) for name in ("106", "119")]
    features, labels = classifier_data.examples(patients, patients, 0, 5, 5)
    assert features.shape == (len(labels), templates.FEATURES)
    assert np.isfinite(features).all()
    assert len(set(labels)) > 1
