"""The simulator's dangerous rhythms, pacing and block."""

import numpy as np
import pytest
from scipy.signal import periodogram

from tests.support import simulated

FS = 250
NEW = ("ventricular_fibrillation", "ventricular_tachycardia", "paced", "mobitz_2", "wenckebach")


def episode(rhythm, **settings):
    """Sinus rhythm, with another from 10 to 40 s. Returns the samples, and the beats in it."""
    changes = [{"at": 10, "rhythm": rhythm}, {"at": 40}]
    samples, beats = simulated(duration=60, fs=FS, wander=0, changes=changes, **settings)
    return samples, beats.take((beats["time"] > 11) & (beats["time"] < 40)), beats


@pytest.mark.parametrize("rhythm", NEW)
def test_blocks_change_nothing_and_sinus_rhythm_returns_at_its_rate(rhythm):
    samples, _, beats = episode(rhythm, ectopic=0)
    np.testing.assert_array_equal(samples, episode(rhythm, block=0.37)[0])
    assert 60_000 / beats["rr_ms"][beats["time"] > 42].mean() == pytest.approx(70, abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_fibrillation_has_no_beat_no_rest_and_no_steady_size(seed):
    samples, inside, _ = episode("ventricular_fibrillation", seed=seed)
    seconds = samples[11 * FS : 39 * FS].reshape(-1, FS)
    hertz, power = periodogram(seconds.ravel(), FS)
    assert not len(inside)
    assert 4 < np.average(hertz, weights=power) < 7
    assert 0.1 < seconds.std(axis=1).min() < 0.7 * seconds.std(axis=1).max()


def test_ventricular_tachycardia_is_fast_and_wide():
    _, inside, _ = episode("ventricular_tachycardia")
    assert set(inside["label"]) == {"V"}
    np.testing.assert_allclose(60_000 / inside["rr_ms"], 180)
    assert (inside["qrs_off"] - inside["qrs_on"]).min() > 0.14 * FS


def test_a_paced_beat_follows_its_spike():
    samples, inside, _ = episode("paced", ectopic=0.5)
    for onset in np.rint(inside["qrs_on"]).astype(int):
        assert np.abs(np.diff(samples[onset - 5 : onset + 1])).max() > 0.6
    assert np.ptp(inside["rr_ms"][1:]) < 1e-6


@pytest.mark.parametrize(
    ("rhythm", "conducted", "lengthening"), [("mobitz_2", 5, 0), ("wenckebach", 3, 0.12)]
)
def test_block_leaves_a_p_wave_with_no_beat(rhythm, conducted, lengthening):
    samples, inside, _ = episode(rhythm, variability=0, noise=0, hum=0)
    cycles = np.rint(np.diff(inside["p_peak"]) / (FS * 60 / 70))
    dropped = np.flatnonzero(cycles == 2)
    assert set(np.diff(dropped)) == {conducted}
    between = np.rint((inside["p_peak"][dropped] + inside["p_peak"][dropped + 1]) / 2).astype(int)
    np.testing.assert_allclose(samples[between], 0.14, atol=0.01)
    assert np.ptp(inside["qrs_on"] - inside["p_on"]) / FS == pytest.approx(lengthening, abs=1e-6)
