"""What the whole analysis withholds, and says once, on real recordings."""

import numpy as np
import pytest

import ecgflow
from tests.support import simulated
from training import datasets

pytestmark = pytest.mark.usefixtures("data")


def summary(database, name, seconds=300, fs=None):
    record = datasets.load_record(database, name)
    samples = record.lead(0)[: round(seconds * record.fs)]
    return ecgflow.analyze(samples, fs=fs or record.fs, unit="mV").summary


@pytest.mark.parametrize("name", ["201", "210", "221"])
def test_atrial_fibrillation_has_no_pr_and_no_hrv(name):
    found = summary("mitdb", name)
    assert found["median_pr_ms"] is None
    assert all("atrial fibrillation" in found["withheld"][k] for k in ("median_pr_ms", "hrv"))
    assert found["median_qrs_ms"]


@pytest.mark.parametrize("name", ["104", "107", "217"])
def test_pacing_has_no_qtc_and_no_alarm_for_it(name):
    found = summary("mitdb", name, 120)
    assert "paced" in found["withheld"]["median_qtc_ms"]
    assert "long_qtc" not in found["findings"]


@pytest.mark.parametrize("name", ["em", "ma", "bw"])
def test_noise_alone_has_no_figure(name):
    found = summary("nstdb", name)
    assert {"mean_hr_bpm", "median_pr_ms", "median_qtc_ms", "hrv"} <= found["withheld"].keys()
    assert found["findings"].keys() <= {"noise", "flat", "lead_off", "saturated"}


@pytest.mark.parametrize(("name", "fs"), [("103", 1000), ("100", 1000), ("115", 1024)])
def test_a_rate_given_too_high_is_doubted(name, fs):
    assert f"{fs} Hz right?" in " ".join(summary("mitdb", name, fs=fs)["notes"])
    assert summary("mitdb", name)["notes"] == []


def test_no_figure_is_drawn_from_ventricular_fibrillation():
    result = ecgflow.analyze(datasets.record_path("vfdb", "430"))
    events, beats = result.events, result.beats
    edges = events["sample"][events["kind"] == "ventricular_fibrillation"]
    inside = np.searchsorted(edges, beats["sample"], "right") % 2 == 1
    assert inside.sum() > 100
    assert all(np.isnan(beats[k][inside]).all() for k in ("rr_ms", "pr_ms", "qtc_ms"))
    for kind in ("af", "pause", "noise"):
        for start, stop in events["sample"][events["kind"] == kind].reshape(-1, 2):
            assert not ((edges[0::2] < stop) & (edges[1::2] > start)).any()


@pytest.mark.parametrize(
    ("change", "kind"),
    [({"heart_rate": 160}, "tachycardia"), ({"rhythm": "af", "heart_rate": 110}, "af")],
)
@pytest.mark.parametrize("fs", [130, 250])
def test_lost_packets_leave_one_episode(change, kind, fs):
    samples, _ = simulated(duration=300, fs=fs, changes=[{"at": 30, **change}])
    samples[np.repeat(np.random.default_rng(fs).random(3000) < 0.01, fs // 10)] = np.nan
    findings = ecgflow.analyze(samples, fs=fs).summary["findings"]
    assert findings[kind]["episodes"] == 1
    assert findings[kind]["duration_s"] > 230
    assert findings["gap"]["episodes"] > 15
