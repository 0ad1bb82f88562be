import warnings

import numpy as np
import pytest

from ecgflow import End, Gap
from ecgflow.nodes.transforms.hrv import Hrv
from tests.dsp.rhythm_tools import FS, beat_table, flagged, run


def whole(table):
    assert table["scope"].tolist() == ["window"] * (len(table) - 1) + ["recording"]
    return {name: values[-1] for name, values in table.columns.items()}


def swinging(seconds, *waves, mean=800.0):
    """Intervals that follow a sum of (amplitude in ms, hertz) sinusoids."""
    intervals, now = [], 0.0
    while now < seconds:
        now += mean / 1000 if not intervals else intervals[-1] / 1000
        intervals.append(mean + sum(a * np.sin(2 * np.pi * f * now) for a, f in waves))
    return np.array(intervals)


def test_it_agrees_with_neurokit():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import neurokit2

        noise = np.random.default_rng(0).normal(0, 20, 2000)
        intervals = swinging(290, (40, 0.1), (30, 0.22))
        beats = beat_table(np.round(intervals + noise[: len(intervals)]))
        peaks = np.array(beats["sample"])
        theirs = neurokit2.hrv_time(peaks, FS).join(neurokit2.hrv_nonlinear(peaks, FS))
        theirs = theirs.join(neurokit2.hrv_frequency(peaks, FS, normalize=False)).iloc[0]
    ours = whole(run(Hrv(), beats=beats))
    same = {"mean_nn_ms": "MeanNN", "sdnn_ms": "SDNN", "rmssd_ms": "RMSSD", "pnn50_pct": "pNN50"}
    for name, other in {**same, "sd1_ms": "SD1", "sd2_ms": "SD2"}.items():
        assert ours[name] == pytest.approx(theirs[f"HRV_{other}"], rel=1e-9)
    for name, other in {"lf_ms2": "LF", "hf_ms2": "HF"}.items():  # by another estimator
        assert ours[name] == pytest.approx(theirs[f"HRV_{other}"], rel=0.15)


@pytest.mark.parametrize("mean", [500.0, 800.0, 1000.0])
def test_a_sinusoid_has_half_its_squared_amplitude_in_its_band(mean):
    table = run(Hrv(), beats=beat_table(swinging(900, (40, 0.1), (20, 0.25), mean=mean)))
    assert len(table) == 12
    assert table["lf_ms2"] == pytest.approx(800, rel=0.02)
    assert table["hf_ms2"] == pytest.approx(200, rel=0.04)
    assert table["lf_hf"] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("labelled", [True, False])
def test_ectopic_beats_are_left_out_with_or_without_labels(labelled):
    intervals = swinging(600, (40, 0.1))
    expected = whole(run(Hrv(), beats=beat_table(intervals)))
    labels = np.full(len(intervals) + 1, "N")
    early = np.arange(20, len(intervals) - 2, 37)
    intervals[early] -= 300
    intervals[early + 1] += 300
    labels[early + 1] = "V"
    found = whole(run(Hrv(), beats=beat_table(intervals, labels if labelled else None)))
    assert found["intervals"] == len(intervals) - 2 * len(early)
    assert found["rejected_pct"] == pytest.approx(200 * len(early) / len(intervals))
    for name in ("sdnn_ms", "rmssd_ms", "lf_ms2"):
        assert found[name] == pytest.approx(expected[name], rel=0.03)


def test_no_difference_is_taken_across_a_flagged_span():
    beats = beat_table([800.0] * 50 + [900.0] * 50)
    found = whole(run(Hrv(), beats=beats, quality=flagged(beats, (40.2, 40.8))))
    assert (found["rmssd_ms"], found["intervals"]) == (0, 98)


def test_a_missed_beat_is_not_a_normal_interval():
    intervals = [800.0] * 30 + [1600.0] + [800.0] * 30
    assert whole(run(Hrv(), beats=beat_table(intervals, "N" * 62)))["sdnn_ms"] == 0


def test_the_recording_has_its_row_even_if_it_ends_in_a_gap():
    first, second = beat_table([800.0] * 50), beat_table([900.0] * 50, start=1000.5)
    stop = second.final + 5000
    gaps = Gap("s", first.final, 1_000_000, FS, ""), Gap("s", second.final, stop, FS, "")
    table = run(
        Hrv(window=30, step=10), beats=[first, gaps[0], second, gaps[1], End("s", stop, FS)]
    )
    assert table["time"].tolist() == [30, 40, 1010, 1020, 1030, 1040, stop / FS]
    assert (whole(table)["mean_nn_ms"], whole(table)["rmssd_ms"]) == (850, 0)


@pytest.mark.parametrize(("seconds", "known"), [(0, 0), (30, 1), (60, 2), (120, 3)])
def test_too_little_data_gives_empty_values(seconds, known):
    found = whole(run(Hrv(), beats=beat_table(swinging(seconds, (30, 0.2)))))
    present = [bool(np.isfinite(found[name])) for name in ("sdnn_ms", "hf_ms2", "lf_ms2")]
    assert present == [True] * known + [False] * (3 - known)
