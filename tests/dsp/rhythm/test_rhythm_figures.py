"""Guards of the published figures, at their targets, and the whole graph on hard inputs."""

import numpy as np
import pytest

import ecgflow
from benchmarks import fibrillation
from ecgflow.core.columns import BAD_LEAD, UNREADABLE
from tests.dsp.rhythm_tools import simulated, spans
from training.datasets import DS2, MITDB


def test_fibrillation_from_intervals_on_patients_left_out(data):
    score = fibrillation.af_score("afdb", fibrillation.afdb_episodes()[0])
    assert score.beats.sensitivity >= 0.97
    assert score.specificity >= 0.98


@pytest.mark.parametrize("names", [DS2, MITDB], ids=["DS2", "all"])
def test_fibrillation_on_mit_bih(data, names):
    score = fibrillation.mitdb_af(names).beats
    assert score.sensitivity >= 0.93
    assert score.precision >= 0.80


@pytest.mark.parametrize(
    "name",
    [
        "shimmer/consensys_exg_no_heartbeat.csv",
        "movesense/sbem2json_no_heartbeat.json",
        "arduino-ad8232/millis_adc_no_heartbeat.csv",
    ],
)
def test_no_heartbeat_gives_no_rate_and_no_alarm(data, name):
    result = ecgflow.analyze(data / "exports" / name)
    assert result.summary["mean_hr_bpm"] is None
    assert set(result.events["kind"]) <= {*UNREADABLE, BAD_LEAD}
    assert sum(kind["percent"] for kind in result.summary["findings"].values()) > 95
    assert np.isnan(result.hrv["mean_hr_bpm"]).all()


def test_asystole_is_a_pause_and_a_loose_lead_is_not():
    changes = [{"at": 20, "rhythm": "asystole"}, {"at": 30}]
    samples, _ = simulated(duration=150, changes=changes)
    samples[50 * 360 : 60 * 360] = 0.0
    samples[80 * 360 : 90 * 360] = np.nan
    samples[110 * 360 : 120 * 360] = 2 * np.sin(np.arange(3600) * 2 * np.pi * 50 / 360)
    result = ecgflow.analyze(samples, 360)
    assert spans(result.events, "pause") == [pytest.approx((20, 30), abs=1.5)]
    assert set(result.events["kind"]) <= {"pause", "asystole", *UNREADABLE}


def test_the_summary_has_the_burden_of_each_finding():
    changes = [
        {"at": 60, "rhythm": "af", "heart_rate": 85},
        {"at": 180, "heart_rate": 70},
        {"at": 240, "rhythm": "bigeminy"},
        {"at": 270},
    ]
    summary = ecgflow.analyze(simulated(duration=300, changes=changes)[0], 360).summary
    burden = {kind: finding["percent"] for kind, finding in summary["findings"].items()}
    assert burden == pytest.approx({"af": 40, "bigeminy": 10}, abs=5)
    assert 120 < summary["median_pr_ms"] < 200
    assert 70 < summary["median_qrs_ms"] < 115
    assert 370 < summary["median_qtc_ms"] < 440
