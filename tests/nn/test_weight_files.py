"""The weight format, its hash, and what the shipped files say they were trained on."""

from dataclasses import replace

import numpy as np
import pytest

from ecgflow.nn.model import WEIGHTS, load
from training import datasets


def test_the_hash_follows_the_numbers_and_nothing_else(tmp_path):
    model = load("quality")
    replace(model, records={"other": ["1"]}).save(tmp_path / "copy.npz")
    copy = load(tmp_path / "copy.npz")
    assert (copy.hash, copy.architecture) == (model.hash, model.architecture)
    assert copy.records == {"other": ["1"]}
    biases = [np.nextafter(model.biases[0], np.float32(9)), *model.biases[1:]]
    assert replace(model, biases=biases).hash != model.hash


def test_changed_weights_and_other_formats_are_refused(tmp_path):
    with np.load(WEIGHTS / "quality.npz") as file:
        arrays = dict(file)
    np.savez(tmp_path / "changed.npz", **arrays | {"bias0": arrays["bias0"] + 1})
    with pytest.raises(ValueError, match="hash"):
        load(tmp_path / "changed.npz")
    np.savez(tmp_path / "bare.npz", bias0=arrays["bias0"])
    with pytest.raises(ValueError, match="version 1"):
        load(tmp_path / "bare.npz")


@pytest.mark.parametrize("path", sorted(WEIGHTS.glob("*.npz")), ids=lambda path: path.stem)
def test_no_shipped_model_was_trained_on_ds2(path):
    records = load(path).records
    assert records
    assert {*datasets.DS2, "201"}.isdisjoint(records.get("mitdb", ()))
    assert set(datasets.QTDB_FROM_DS2).isdisjoint(records.get("qtdb", ()))


def test_each_afdb_fold_is_scored_by_a_model_that_never_saw_it():
    for k, fold in enumerate(datasets.AFDB_FOLDS):
        seen = load(datasets.HELD_OUT_WEIGHTS / f"af_fold{k}.npz").records["afdb"]
        assert sorted([*seen, *fold]) == datasets.record_names("afdb")
