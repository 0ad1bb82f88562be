"""The detector remembers its beats across a short gap, and starts afresh after a long one."""

import numpy as np
import pytest
from detection_signals import beat_times, draw, errors, lobe, run


def with_lost_packets(x, fs, share, seed=0):
    """Return the signal less some 100 ms packets, and the spans in which a QRS is cut."""
    lost = np.random.default_rng(seed).random(len(x) * 10 // fs) < share
    firsts = np.flatnonzero(lost) / 10
    return np.where(np.repeat(lost, fs // 10), np.nan, x), firsts[:, None] + [-0.04, 0.14]


@pytest.mark.parametrize("share", [0.01, 0.1])
@pytest.mark.parametrize(("bpm", "t", "fs"), [(45, 0.3, 130), (72, 0.8, 250), (160, 0.3, 500)])
def test_lost_packets_cost_only_the_beats_in_them(bpm, t, fs, share):
    times = beat_times(120, bpm)
    x, cut = with_lost_packets(draw(times, 120, fs, t=t), fs, share)
    assert errors(times, run(x, fs), exclude=cut) == ([], [])


@pytest.mark.parametrize("share", [0.01, 0.1])
@pytest.mark.parametrize(("p", "noise"), [(0, 0.01), (0, 0.05), (0.15, 0.005), (0.15, 0.02)])
def test_gaps_in_asystole_bring_no_marks(p, noise, share):
    x = draw(beat_times(20), 200, 250, p=0.15, noise=noise)
    clock = np.arange(len(x)) / 250
    x += p * (clock > 20.4) * lobe(clock % 0.83, 0.4, 0.09)
    times = run(with_lost_packets(x, 250, share)[0], 250)["time"]
    assert len(times) > 15
    assert times.max() < 20


@pytest.mark.parametrize("offset", np.arange(-12, 13, 2))
def test_one_missing_sample_in_a_qrs_neither_loses_nor_doubles_it(offset):
    times = beat_times(20)
    x = draw(times, 20)
    x[round(times[12] * 360) + offset] = np.nan
    assert errors(times, run(x), tolerance=0.04) == ([], [])


def test_a_long_gap_leaves_no_memory():
    before, after = draw(beat_times(20), 20, qrs=0.12), draw(beat_times(20), 20, noise=0.2)
    both = run(np.concatenate([before, np.full(6 * 360, np.nan), after]))
    np.testing.assert_equal(both["confidence"][both["time"] > 26], run(after)["confidence"])
