import numpy as np
import pytest

import ecgflow
from ecgflow import Table
from ecgflow.nodes.transforms.classify import ClassifyBeats
from tests.dsp.rhythm_tools import run, signal, simulated


def labels(samples, beats, **settings):
    return run(ClassifyBeats(**settings), signal=signal(samples, beats.fs), beats=beats)["label"]


@pytest.mark.parametrize("fs", [64, 128, 360, 1000])
def test_ectopic_beats_are_told_apart_at_any_rate(fs):
    samples, beats = simulated(fs=fs, duration=300, ectopic=0.15, hum=0)
    found = labels(samples, beats)
    for label, share in (("N", 0.99), ("V", 0.95), ("S", 0.8)):
        assert np.mean(found[beats["label"] == label] == label) >= share


def test_unit_sign_offset_and_the_place_of_the_mark_do_not_matter():
    samples, beats = simulated(duration=120, ectopic=0.15)
    expected = labels(samples, beats)
    for changed in (-samples, 1e-3 * samples, 1000 * samples + 32768):
        assert (labels(changed, beats) == expected).all()
    on_s = Table("s", {**beats.columns, "sample": beats["sample"] + 10}, beats.final, beats.fs)
    assert np.mean(labels(samples, on_s) == expected) > 0.98


@pytest.mark.parametrize(
    "changes",
    [
        [{"at": 0, "rhythm": "bigeminy"}],
        [{"at": 0, "rhythm": "af", "heart_rate": 110}],
        [{"at": 30, "rhythm": "ventricular", "heart_rate": 170}, {"at": 50, "heart_rate": 70}],
    ],
    ids=lambda changes: changes[0]["rhythm"],
)
def test_the_normal_shape_is_kept_through_other_rhythms(changes):
    samples, beats = simulated(duration=90, changes=changes)
    assert np.mean(labels(samples, beats) == beats["label"]) > 0.95


@pytest.mark.parametrize("gain", [0.1, 10, -1])
def test_a_sudden_change_of_gain_is_not_a_ventricular_rhythm(gain):
    samples, beats = simulated(duration=120)
    samples[len(samples) // 2 :] *= gain
    assert np.sum(labels(samples, beats) == "V") <= 2


def test_a_mouse_needs_only_its_time_scale():
    samples, beats = simulated(duration=120, heart_rate=110, ectopic=0.1)
    fast = Table("s", {**beats.columns, "rr_ms": beats["rr_ms"] / 5}, beats.final, 5 * beats.fs)
    assert (labels(samples, fast, time_scale=0.2) == labels(samples, beats)).all()


def test_a_beat_on_a_flat_line_is_unreadable():
    samples, beats = simulated(duration=10)
    assert set(labels(np.full_like(samples, 3.3), beats)) == {"Q"}


def test_a_beat_cut_by_a_gap_is_unreadable_and_the_next_is_not_early():
    samples, beats = simulated(duration=60, ectopic=0)
    cut = int(beats["sample"][30]) + 2
    samples[cut : cut + 200] = np.nan
    found = ecgflow.analyze(samples, fs=beats.fs).beats
    assert found["label"][found["sample"] < cut][-1] == "Q"
    assert set(found["label"][found["sample"] > cut]) == {"N"}
