"""Segments and intervals, on beats whose points are known."""

import numpy as np
import pytest

import ecgflow
from tests.support import outputs, simulated

CLEAN = {"type": "simulate", "fs": 500, "wander": 0, "hum": 0, "noise": 0}


def on_truth(node, **settings):
    source = {**CLEAN, **settings}
    ports = {"signal": "ecg", "beats": "truth"}
    nodes = {"ecg": source, "truth": {**source, "gives": "beats"}, "node": {"input": ports, **node}}
    return outputs(nodes, "node")[0]


def test_fixed_segments_are_the_samples_round_each_beat():
    cut = on_truth({"type": "segment_beats", "before": 0.25, "after": 0.5, "length": 376})
    samples, _ = simulated(fs=500, wander=0, hum=0, noise=0)
    assert (cut["segment"].shape, cut["segment"].dtype) == ((len(cut), 376), np.float32)
    for at, segment in zip(cut["sample"][:-1], cut["segment"], strict=False):
        np.testing.assert_allclose(segment, samples[at - 125 : at + 251], atol=1e-6)


def test_mean_rr_segments_follow_the_rate():
    node = {"type": "segment_beats", "window": "mean_rr", "mean_of": 5, "length": 101}
    cut = on_truth(node, heart_rate=60, changes=[{"at": 30, "heart_rate": 100}])
    for row in (10, -1):
        assert cut["segment_ms"][row] == pytest.approx(
            cut["rr_ms"][: row % len(cut) + 1][-5:].mean()
        )
    assert (cut["segment"].argmax(axis=1) == 50).all()


@pytest.mark.parametrize(("formula", "root"), [("fridericia", 3), ("bazett", 2)])
def test_intervals(formula, root):
    beats = on_truth({"type": "measure_intervals", "qtc": formula}, heart_rate=90, ectopic=0.1)
    qt = (beats["t_off"] - beats["qrs_on"]) * 2
    np.testing.assert_allclose(beats["qt_ms"], qt, atol=0.051)
    np.testing.assert_allclose(
        beats["qtc_ms"], qt / (beats["rr_ms"] / 1000) ** (1 / root), atol=0.051
    )
    np.testing.assert_allclose(beats["qrs_ms"][beats["label"] == "N"], 90)
    np.testing.assert_array_equal(np.isnan(beats["pr_ms"]), beats["label"] == "V")


class RaiseSt(ecgflow.Transform):
    """Lifts the signal by 1 mV, and by 0.2 mV more from 60 to 160 ms after each true beat."""

    def process(self, state, block):
        beats = simulated(fs=500)[1]["sample"]
        index = np.arange(block.start, block.stop)
        since = index - beats[np.searchsorted(beats, index) - 1]
        return block.samples[:, 0] + 1 + 0.2 * ((since > 30) & (since < 80))


def test_the_st_level_is_measured_against_the_pr_segment():
    nodes = {
        "ecg": CLEAN,
        "raised": {"type": RaiseSt, "input": "ecg"},
        "truth": {**CLEAN, "gives": "beats"},
        "with": {"type": "measure_intervals", "input": {"signal": "raised", "beats": "truth"}},
        "without": {"type": "measure_intervals", "input": "truth"},
    }
    with_signal, without = outputs(nodes, "with", "without")
    np.testing.assert_allclose(with_signal["st_mv"][:-1], 0.2, atol=0.005)
    assert np.isnan(without["st_mv"]).all()
    np.testing.assert_array_equal(without["qt_ms"], with_signal["qt_ms"])


class Strap(ecgflow.Source):
    """Two beats, a lost minute, and one more."""

    output = ecgflow.Table
    adds = {"rr_ms": float}

    def read(self, context):
        def beats(samples, rr, final):
            at = np.array(samples)
            columns = {"sample": at, "time": at / 1024, "rr_ms": np.array(rr)}
            return ecgflow.Table("s", columns, final, 1024)

        yield beats([0, 1024], [np.nan, 1000.0], 1025)
        yield ecgflow.Gap("s", 1025, 62_000, 1024, "link lost")
        yield beats([62_000], [np.nan], 62_001)


def test_a_straps_gap_is_an_event_and_no_pause():
    alarms = {"type": "rhythm_alarms", "input": "beats", "gaps": True}
    (found,) = outputs({"beats": {"type": Strap}, "alarms": alarms}, "alarms")
    assert (found["kind"].tolist(), found["sample"].tolist()) == (["gap", "gap"], [1025, 62_000])
