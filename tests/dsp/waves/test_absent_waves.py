"""A wave that is not there gives no interval."""

import numpy as np
import pytest
from drawn_ecg import NORMAL, delineate, draw

import ecgflow
from training.datasets import load_record

INTERVALS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms")


def measure(samples, fs, time_scale=1):
    both = {"signal": "ecg", "beats": "beats"}
    nodes = {
        "ecg": {"type": "push", "fs": fs},
        "beats": {"type": "detect_beats", "input": "ecg", "time_scale": time_scale},
        "waves": {"type": "delineate", "input": both, "time_scale": time_scale},
        "intervals": {"type": "measure_intervals", "input": "waves"},
    }
    tables = []
    with ecgflow.load({"version": 1, "nodes": nodes}) as pipeline:
        pipeline.subscribe("intervals", tables.append)
        pipeline.push("ecg", samples)
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[-1].columns}


def share(values):
    return np.isfinite(values).mean()


@pytest.mark.parametrize(("fs", "noise"), [(128, 0.004), (360, 0.01), (1000, 0.02)])
@pytest.mark.parametrize("rr", [0.55, 0.7, 0.85, 1.3])
def test_no_t_wave_gives_no_qt(fs, noise, rr):
    waves = {name: wave for name, wave in NORMAL.items() if name != "t"}
    beats = measure(draw(waves, fs, rr, 50, noise)[0], fs)
    assert share(beats["qt_ms"]) <= 0.1
    assert share(beats["qrs_ms"]) == 1
    assert share(beats["pr_ms"]) >= 0.9


PULSES = {  # start in seconds, peak and end as shares of the beat, and height
    "finger": [(-0.15, 0, 0.35, 1.0), (0.05, 0.35, 0.7, 0.35)],
    "stiff artery": [(-0.13, 0, 0.7, 1.0)],
    "arterial line": [(-0.1, 0, 0.25, 1.0), (0, 0.32, 0.8, 0.4)],
}


@pytest.mark.parametrize("shape", PULSES)
@pytest.mark.parametrize(("per_minute", "fs"), [(50, 125), (75, 500), (110, 250)])
def test_a_pulse_wave_has_no_qrs_and_no_t(shape, per_minute, fs):
    rr = 60 / per_minute
    waves = {k: (a, b * rr, c * rr, h) for k, (a, b, c, h) in enumerate(PULSES[shape])}
    samples, at = draw(waves, fs, rr, 40, 0.002)
    for marks in (at, at - round(0.06 * fs)):  # on the peak, or on the upstroke
        points = delineate(samples, marks, fs)
        assert all(share(points[name]) <= 0.05 for name in ("qrs_on", "qrs_off", "t_off"))


@pytest.mark.parametrize(("name", "signal"), [("a103l", "PLETH"), ("03700181", "ABP")])
def test_a_recorded_pulse_wave_has_a_rate_and_no_intervals(data, name, signal):
    record = load_record("wfdb-formats", name)
    samples = record.lead(record.leads.index(signal))[: int(120 * record.fs)]
    result = ecgflow.analyze(samples, record.fs)
    assert 60_000 / np.nanmedian(result.beats["rr_ms"]) == pytest.approx(124, rel=0.05)
    assert result.summary["mean_hr_bpm"] is not None
    assert all(share(result.beats[column]) <= 0.05 for column in INTERVALS)


@pytest.mark.parametrize("name", ["100", "103", "212", "234"])
def test_a_small_heart_has_no_intervals_until_it_has_its_time_scale(data, name):
    samples = load_record("mitdb", name).lead(0)[: 120 * 360]
    own, unscaled, scaled = (
        measure(samples, 360),
        measure(samples, 1080),
        measure(samples, 1080, 1 / 3),
    )
    for column in INTERVALS[:3]:
        assert share(unscaled[column]) <= 0.15
        assert np.nanmedian(scaled[column]) == pytest.approx(
            np.nanmedian(own[column]) / 3, rel=0.02
        )


@pytest.mark.parametrize(("name", "speed"), [("103", 2), ("200", 1), ("210", 1.5), ("233", 1.3)])
def test_no_qt_outlasts_the_beat(data, name, speed):
    fs = 360 * speed
    beats = measure(load_record("mitdb", name).lead(0)[: 300 * 360], fs)
    assert not ((beats["qt_ms"] > beats["rr_ms"]) & (beats["qrs_ms"] < 120)).any()
    overlaps = beats["t_off"][:-1] > beats["qrs_on"][1:] + 0.02 * fs
    assert overlaps.mean() <= 0.02
