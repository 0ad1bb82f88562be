"""Filters, resampling and the simulator."""

import numpy as np
import pytest
from scipy import signal

import ecgflow
from tests.support import outputs, simulated


def through(node, samples, fs=360):
    blocks = []
    nodes = {"ecg": {"type": "push", "fs": fs}, "node": {**node, "input": "ecg"}}
    with ecgflow.load({"nodes": nodes}) as pipeline:
        pipeline.subscribe("node", blocks.append)
        for part in np.array_split(samples, 7):
            pipeline.push("ecg", part)
    return np.concatenate([block.samples for block in blocks])


@pytest.mark.parametrize(
    ("node", "sos"),
    [
        ({"low": 0.5, "high": 40}, signal.butter(2, (0.5, 40), "bandpass", fs=360, output="sos")),
        ({"high": 100, "order": 10}, signal.butter(10, 100, fs=360, output="sos")),
        ({"low": 1, "order": 1}, signal.butter(1, 1, "highpass", fs=360, output="sos")),
        ({"low": 1, "high": 200}, signal.butter(2, 1, "highpass", fs=360, output="sos")),
        ({"type": "notch", "frequency": 60}, signal.tf2sos(*signal.iirnotch(60, 30, fs=360))),
    ],
)
def test_filters_match_scipy(node, sos):
    samples = np.random.default_rng(0).normal(5, 1, (3000, 2))
    start = signal.sosfilt_zi(sos)[:, :, None] * samples[0]
    expected, _ = signal.sosfilt(sos, samples, axis=0, zi=start)
    np.testing.assert_allclose(
        through({"type": "butterworth", **node}, samples), expected, atol=1e-9
    )


def test_an_offset_gives_no_transient():
    out = through({"type": "butterworth", "low": 0.5, "high": 40}, np.full(2000, 1024.0))
    assert np.abs(out).max() < 1e-6


def test_a_frequency_past_nyquist_is_named():
    with pytest.raises(
        ecgflow.InputError, match="60 Hz is not below half the sampling rate of 100"
    ):
        through({"type": "notch", "frequency": 60}, np.zeros(100), fs=100)


@pytest.mark.parametrize("fs", [128, 360, 1000])
def test_positions_are_corrected_for_the_delay_of_a_filter(fs):
    nodes = {
        "ecg": {"type": "simulate", "fs": fs, "duration": 30},
        "slow": {"type": "butterworth", "input": "ecg", "high": 30, "order": 6},
        "beats": {"type": "detect_beats", "input": "slow"},
        "cut": {"type": "segment_beats", "input": {"signal": "slow", "beats": "beats"}},
    }
    slow, cut = outputs(nodes, "slow", "cut")
    assert slow[0].delay > 0.018
    assert abs(np.median(cut["time"] - simulated(fs=fs, duration=30)[1]["time"])) < 0.004
    peak = np.linspace(-0.25, 0.45, 128)[cut["segment"].mean(axis=0).argmax()]
    assert abs(peak) < 0.008


@pytest.mark.parametrize(("fs", "new_fs"), [(360, 250), (128, 500), (513.625, 200), (250, 250)])
def test_resampling_keeps_the_band_in_place(fs, new_fs):
    def wave(rate, count):
        times = np.arange(count) / rate
        return 3 + np.sin(2 * np.pi * 7 * times) + np.cos(2 * np.pi * 33 * times)

    out = through({"type": "resample", "fs": new_fs}, wave(fs, 4000), fs)[:, 0]
    assert len(out) == np.ceil(4000 * new_fs / fs)
    np.testing.assert_allclose(out[60:-60], wave(new_fs, len(out))[60:-60], atol=2e-3)


def test_resampling_removes_what_would_alias():
    tone = np.sin(2 * np.pi * 170 * np.arange(4000) / 1000)
    assert np.abs(through({"type": "resample", "fs": 250}, tone, 1000)[30:-30]).max() < 1e-3


def test_inputs_on_different_clocks_are_refused():
    nodes = {
        "ecg": {"type": "simulate", "duration": 10},
        "slow": {"type": "resample", "input": "ecg", "fs": 250},
        "beats": {"type": "detect_beats", "input": "slow"},
        "waves": {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}},
    }
    with pytest.raises(ecgflow.InputError, match="different rates, 360 and 250 Hz"):
        outputs(nodes, "waves")


def test_the_simulator_depends_on_its_seed_and_not_on_its_blocks():
    settings = {"duration": 20, "ectopic": 0.2, "changes": [{"at": 8, "rhythm": "af"}]}
    samples, _ = simulated(**settings)
    np.testing.assert_array_equal(simulated(**settings, block=0.037)[0], samples)
    assert not np.array_equal(simulated(**settings, seed=1)[0], samples)


def test_the_simulators_points_are_where_its_waves_are():
    samples, truth = simulated(fs=1000, ectopic=0.1, wander=0, hum=0, noise=0)
    assert set(truth["label"]) == {"N", "S", "V"}
    assert np.isnan(truth["p_on"][truth["label"] == "V"]).all()
    normal = truth.take(slice(8))
    for on, peak, off in (("p_on", "p_peak", "p_off"), ("t_on", "t_peak", "t_off")):
        for first, top, last in zip(normal[on], normal[peak], normal[off], strict=True):
            wave = samples[int(first) : int(last) + 2]
            assert wave[0] == wave[-1] == 0
            assert (wave[2:-2] > 0).all()
            assert abs(int(first) + wave.argmax() - top) <= 1


def test_the_simulator_changes_rate_and_rhythm():
    changes = [{"at": 30, "heart_rate": 120}, {"at": 60, "rhythm": "asystole"}, {"at": 65}]
    time = simulated(duration=70, heart_rate=60, changes=changes)[1]["time"]
    counts = np.histogram(time, (0, 30, 40, 60, 65, 70))[0]
    np.testing.assert_allclose(counts[[0, 2, 3, 4]], (30, 40, 0, 10), atol=1)
