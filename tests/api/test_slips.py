"""Ordinary mistakes that would otherwise give a wrong result without a word."""

import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgflow
from ecgflow.config import document
from ecgflow.deploy import batch
from ecgflow.scoring.files import score
from tests.support import simulated

SAMPLES, BEATS = simulated(duration=60)
TIME = np.arange(len(SAMPLES)) / 360


def writing(path, **params):
    source = {"type": "read_file", "path": "${record}"}
    sink = {"type": "write_csv", "input": "ecg", "path": path}
    return {"params": {"record": "x", **params}, "nodes": {"ecg": source, "table": sink}}


def test_leads_by_samples_are_not_pushed_as_many_leads():
    with ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": 360}}}) as pipeline:
        with pytest.raises(ecgflow.InputError, match="transpose"):
            pipeline.push("ecg", np.zeros((2, 36)))
        with pytest.raises(ecgflow.InputError, match=r"start at sample 1\.5"):
            pipeline.push("ecg", np.zeros(36), start=1.5)
        pipeline.push("ecg", np.zeros((1, 12)))
        assert pipeline.stats()["nodes"]["ecg"]["count"] == 1


def test_a_column_of_times_is_not_analysed():
    with pytest.raises(ecgflow.InputError, match="only rises"):
        ecgflow.analyze(np.c_[TIME, SAMPLES], fs=360)
    assert len(ecgflow.analyze(np.c_[TIME, SAMPLES], fs=360, lead=1).beats) == len(BEATS)


def test_a_hole_in_a_time_index_is_not_passed_over():
    even = pd.Series(SAMPLES, pd.to_datetime(TIME, unit="s"))
    assert len(ecgflow.analyze(even, fs=360).beats) == len(BEATS)
    with pytest.raises(ecgflow.InputError, match=r"spans 80\.0 s"):
        ecgflow.analyze(even.set_axis(pd.to_datetime(TIME + 20 * (TIME > 30), unit="s")), fs=360)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("$out/x.csv", r"as \$\{out\}"),
        ("{out}/x.csv", r"as \$\{out\}"),
        ("results/", "is a folder"),
        ("x.csv.gz", "plain text"),
    ],
)
def test_a_path_that_would_not_do_what_it_says(path, cause):
    with pytest.raises(ecgflow.PipelineError, match=cause):
        ecgflow.load(writing(path, out="results"))


def test_the_records_of_a_batch_do_not_share_a_file(tmp_path):
    def plan(pipeline):
        return batch.plan(document.read(pipeline), ["a.csv", "b.csv"], tmp_path, {})

    with pytest.raises(ecgflow.PipelineError, match="declare both"):
        plan(writing("beats.csv"))
    with pytest.raises(ecgflow.PipelineError, match=r"every record would write beats\.csv"):
        plan(writing("beats.csv", out="out"))
    assert len(plan(writing("${out}/beats.csv", out="out"))) == 2


@pytest.mark.parametrize("found", ["beats.csv", "found.qrs"])
def test_results_at_another_rate_are_scored_at_the_references(tmp_path, found):
    wfdb.wrann("rec", "atr", BEATS["sample"], ["N"] * len(BEATS), fs=360, write_dir=str(tmp_path))
    nodes = {
        "ecg": {"type": "simulate", "duration": 60, "stream": "rec"},
        "slow": {"type": "resample", "input": "ecg", "fs": 250},
        "beats": {"type": "detect_beats", "input": "slow"},
        "table": {"type": "write_csv", "input": "beats", "path": tmp_path / "beats.csv"},
        "marks": {"type": "write_wfdb", "input": {"beats": "beats"}, "path": tmp_path / "found"},
    }
    ecgflow.load({"nodes": nodes}).run()
    assert "F1 100.00%" in score(tmp_path / "rec", "atr", [tmp_path / found])[-1]
