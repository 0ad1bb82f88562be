"""Noise is flagged whatever came before it; plain beats and true pauses are not."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import ecgflow
from benchmarks import quality as bench
from benchmarks.quality import GRID, flagged, quality_events
from tests.dsp.rhythm_tools import simulated, spans
from training.datasets import CHAPMAN_TEST, DS2, MITDB, PTBXL_TEST, load_record


def lead(database, name, start, seconds, fs=360):
    """Part of a record of 360 Hz, at another rate and about zero."""
    samples = load_record(database, name).lead(0)[start * 360 : (start + seconds) * 360]
    return resample_poly(samples - np.median(samples), fs, 360)


def bells(times, width, fs, seconds):
    t = np.arange(round(seconds * fs)) / fs
    after = np.clip(np.searchsorted(times, t), 1, len(times) - 1)
    return sum(np.exp(-0.5 * ((t - times[after - k]) / width) ** 2) for k in (0, 1))


def lose_packets(samples, fs, share=0.01):
    lost = np.random.default_rng(1).random(len(samples)) < share
    return np.where(lost[(np.arange(len(samples)) * 10 / fs).astype(int)], np.nan, samples)


@pytest.mark.parametrize(("name", "fs"), [("100", 360), ("103", 360), ("212", 128), ("234", 500)])
@pytest.mark.parametrize(("noise", "gain"), [("ma", 1.5), ("ma", 10), ("em", 0.7), ("em", 5)])
def test_noise_after_a_heart_is_one_span(data, name, fs, noise, gain):
    samples = np.r_[lead("mitdb", name, 0, 60, fs), gain * lead("nstdb", noise, 1300, 500, fs)]
    [(start, end)] = spans(quality_events(samples, fs))
    assert 59 <= start <= (62 if noise == "ma" else 65)  # motion has waves much like beats
    assert end == 560


@pytest.mark.parametrize("name", ["103", "117", "212"])
@pytest.mark.parametrize("noise", ["ma", "em"])
def test_no_finding_comes_of_noise_after_a_heart(data, name, noise):
    heart = lead("mitdb", name, 0, 120)
    alone = ecgflow.analyze(heart, 360).summary
    both = ecgflow.analyze(np.r_[heart, lead("nstdb", noise, 0, 400)], 360).summary
    assert both["findings"].keys() - alone["findings"].keys() == {"noise"}
    assert both["mean_hr_bpm"] == pytest.approx(alone["mean_hr_bpm"], rel=0.03)


def test_a_heart_after_long_noise_is_read_within_seconds(data):
    samples = np.r_[lead("nstdb", "em", 1300, 120), 0.2 * lead("mitdb", "121", 0, 60)]
    assert spans(quality_events(samples, 360)) == [pytest.approx((0, 120), abs=4)]


@pytest.mark.parametrize("height", [10, 1000])
def test_a_start_up_transient_is_not_taken_for_the_heartbeat(height):
    samples, _ = simulated(duration=90)
    samples[30:] += height * np.exp(-np.arange(len(samples) - 30) / 60)
    samples[30 * 360 :] = np.random.default_rng(0).normal(0, 0.3, 60 * 360)
    assert spans(quality_events(samples, 360)) == [
        pytest.approx((0, 2), abs=2),
        pytest.approx((30, 90), abs=1),
    ]


def test_small_plain_beats_have_a_rate(data):
    for path, rate in (("files/waveforms_scope.csv", 72), ("chapman/JS00001", 117)):
        summary = ecgflow.analyze(data / path, lead=0).summary
        assert summary["mean_hr_bpm"] == pytest.approx(rate, rel=0.1)
        assert "noise" not in summary["findings"]


@pytest.mark.parametrize("name", ["103", "111", "117", "221"])
@pytest.mark.parametrize("change", ["three times as fast", "coarse", "shrinks", "lost packets"])
def test_plain_beats_are_not_noise(data, name, change):
    samples, fs = lead("mitdb", name, 0, 120), 360
    if change == "three times as fast":
        fs *= 3
    elif change == "coarse":
        samples = np.round(samples / (np.ptp(samples) / 12))
    elif change == "shrinks":
        samples[60 * fs :] *= 0.1
    else:
        samples = lose_packets(samples, fs, 0.03)
    assert flagged(samples, fs).mean() <= 0.02


def test_the_published_shares_of_readable_signal(data):
    assert np.concatenate([bench.marked_clean(name) for name in DS2]).mean() < 0.0005
    assert np.concatenate([bench.marked_clean(name) for name in MITDB]).mean() < 0.001
    for database, names in (("chapman", CHAPMAN_TEST[:40]), ("ptbxl", PTBXL_TEST[:30])):
        assert np.concatenate(bench.every_lead(database, names)).mean() < 0.015


@pytest.mark.parametrize(("name", "fs"), [("100", 250), ("111", 128), ("213", 500)])
@pytest.mark.parametrize("hiss", [0.004, 0.02])
@pytest.mark.parametrize("rest", ["nothing", "P waves", "pacing spikes", "wander", "lost packets"])
def test_minutes_of_asystole_are_not_flagged(data, name, fs, hiss, rest):
    quiet = np.random.default_rng(0).normal(0, hiss, 300 * fs)
    times = np.arange(0.5, 300, 0.83)
    if rest == "P waves":
        quiet += 0.12 * bells(times, 0.022, fs, 300)
    elif rest == "pacing spikes":
        quiet += 2 * bells(times, 0.5 / fs, fs, 300)
    elif rest == "wander":
        quiet += 0.3 * np.sin(2 * np.pi * 0.25 * np.arange(len(quiet)) / fs)
    heart = lead("mitdb", name, 0, 30, fs)
    samples = np.r_[heart, heart[-fs // 2 :].mean() + quiet]
    assert not flagged(lose_packets(samples, fs) if rest == "lost packets" else samples, fs).any()


def test_recorded_pauses_are_not_flagged(data):
    parts = bench.pauses(["232"]) + bench.asystole_alarms("True")
    assert len(parts) > 40
    assert np.concatenate(parts).mean() < 0.05


@pytest.mark.parametrize(("burst", "delay"), [(2, 4), (40, 65)])
def test_asystole_is_seen_again_after_an_artefact(burst, delay):
    samples, _ = simulated(duration=200, changes=[{"at": 20, "rhythm": "asystole"}])
    samples[30 * 360 : (30 + burst) * 360] += np.random.default_rng(0).normal(size=burst * 360)
    [(start, end)] = spans(quality_events(samples, 360))
    assert start == pytest.approx(30, abs=1)
    assert 30 + burst <= end <= 30 + burst + delay


def test_a_quiet_line_after_a_long_lead_off_is_not_a_pause():
    samples, _ = simulated(duration=200, changes=[{"at": 20, "rhythm": "asystole"}])
    samples[20 * 360 : 35 * 360] = 5.0
    assert flagged(samples, 360)[21 * GRID :].all()


@pytest.mark.parametrize("fs", [128, 360])
@pytest.mark.parametrize("share", [0.01, 0.05])
def test_lost_packets_change_only_the_gap_events(data, fs, share):
    heart = lead("mitdb", "103", 0, 100, fs)
    samples = np.r_[heart, lead("nstdb", "em", 1300, 100, fs), heart, np.full(100 * fs, 0.1), heart]
    lossy = lose_packets(samples, fs, share)
    assert len(spans(quality_events(lossy, fs), "gap")) > 30
    expected, found = (np.flatnonzero(np.diff(flagged(x, fs))) / GRID for x in (samples, lossy))
    assert len(expected) == 4
    np.testing.assert_allclose(found, expected, atol=3)


def test_a_long_gap_ends_a_span():
    samples = np.random.default_rng(0).normal(size=30 * 250)
    samples[10 * 250 : 20 * 250] = np.nan
    assert spans(quality_events(samples, 250), "noise") == [(0, 10), (20, 30)]


@pytest.mark.parametrize(("name", "steps"), [("103", 170), ("100", 150), ("212", 110)])
@pytest.mark.parametrize("size", [0.05, 0.2, 0.4, 0.8])
def test_beats_under_a_sway_are_read_rightly_or_flagged(data, name, steps, size):
    heart = lead("mitdb", name, 0, 100)
    phase = 2 * np.pi * steps / 60 * np.arange(len(heart)) / 360
    sway = sum(np.sin(k * phase + k) / 2 ** (k - 1) for k in (1, 2, 3))
    summary = ecgflow.analyze(heart + size * np.ptp(heart) * sway, 360).summary
    assert summary["classes"].get("V", 0) <= 2
    assert size > 0.05 or "noise" not in summary["findings"]
