"""The classes from several leads, and the published figures."""

from functools import cache

import numpy as np
import pytest

from benchmarks import classes as benchmark
from ecgflow import Table
from training import datasets

pytestmark = pytest.mark.usefixtures("data")
RECORDS = [("mitdb", "106"), ("mitdb", "223"), ("svdb", "863")]


@cache
def recording(database, name):
    """Ten minutes of two leads, and their reference beats."""
    record, at = datasets.load_record(database, name), datasets.load_beats(database, name).samples
    stop = int(600 * record.fs)
    at = at[at < stop]
    rr = np.diff(at, prepend=np.nan) * 1000 / record.fs
    columns = {"sample": at, "time": at / record.fs, "rr_ms": rr}
    return record.signal[:stop], Table("s", columns, stop, record.fs)


def labels(samples, beats, lead="all"):
    return benchmark.relabelled(samples, beats, lead)["label"]


@pytest.mark.parametrize("record", RECORDS, ids=str)
@pytest.mark.parametrize("other", ["copy", "inverted", "flat", "off", "hiss", "motion"])
def test_a_useless_lead_does_no_harm(record, other):
    samples, beats = recording(*record)
    good = samples[:, 0]
    useless = {
        "copy": good,
        "inverted": -0.5 * good,
        "flat": np.zeros_like(good),
        "off": np.full_like(good, np.nan),
        "hiss": np.random.default_rng(0).normal(0, 0.01, len(good)),
        "motion": datasets.load_record("nstdb", "em").lead(0)[-len(good) :],
    }[other]
    same = labels(np.c_[useless, good], beats) == labels(good[:, None], beats, lead=0)
    assert same.mean() >= (0.99 if other in ("hiss", "motion") else 1)


@pytest.mark.parametrize("record", RECORDS, ids=str)
@pytest.mark.parametrize("spoil", [benchmark.with_leads_off, benchmark.with_motion])
def test_leads_may_fail_in_turn(record, spoil):
    samples, beats = recording(*record)
    truth = benchmark.reference_classes(record[1], record[0])[: len(beats)]
    spoiled = spoil(samples, beats.fs)
    worse_lead = min(np.mean(labels(samples, beats, lead) == truth) for lead in (0, 1))
    assert np.mean(labels(spoiled, beats) == truth) >= worse_lead - 0.01


def test_a_smooth_sustained_ventricular_tachycardia_is_v():
    beats = benchmark.classified("vfdb", "611", benchmark.as_recorded, 0)
    beats = benchmark.relabelled(datasets.load_record("vfdb", "611").signal, beats, 0)
    during = datasets.rhythm_at("vfdb", "611", beats["sample"]) == "VT"
    assert np.mean(beats["label"][during] == "V") > 0.9


def test_the_last_of_twelve_leads_is_asked_when_the_others_are_dead():
    samples, beats = recording("mitdb", "106")
    twelve = np.zeros((len(samples), 12))
    twelve[:, :5], twelve[:, 11] = np.nan, samples[:, 0]
    assert (labels(twelve, beats) == labels(samples, beats, lead=0)).all()


@pytest.mark.parametrize(
    ("label", "sensitivity", "precision"), [("V", 0.96, 0.97), ("S", 0.75, 0.75)]
)
def test_the_figures_on_ds2(label, sensitivity, precision):
    score = benchmark.class_score("DS2", label)
    assert score.sensitivity >= sensitivity
    assert score.precision >= precision
