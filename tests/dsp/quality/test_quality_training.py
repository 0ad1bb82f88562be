"""The quality model's training still fits its kernels, and keeps to its side of each split."""

import numpy as np

from ecgflow.nn.model import load
from training import datasets, quality, quality_hearts


def test_examples_have_every_class(data):
    records = {database: names[:1] for database, names in quality_hearts.RECORDS.items()}
    features, labels = quality.examples(quality_hearts.load_hearts(records), 200)
    assert features.shape == (len(labels), load("quality").architecture.inputs)
    assert np.isfinite(features).all()
    assert set(labels) == {0, 1, 2}


def test_the_weights_never_saw_the_scored_records():
    scored = {
        "mitdb": (*datasets.DS2, "118", "201"),
        "qtdb": datasets.QTDB_FROM_MITDB,
        "chapman": (*datasets.CHAPMAN_TEST, "JS00001"),
        "ptbxl": datasets.PTBXL_TEST,
        "cinc2015": datasets.CINC2015_TEST,
        "cinc2017": datasets.CINC2017_TEST,
        "tele": datasets.TELE_TEST,
        "vfdb": datasets.QUALITY_VFDB_TEST,
    }
    for database, names in scored.items():
        assert set(load("quality").records[database]).isdisjoint(names)
