"""`detect_beats` on beats that resemble a P wave or a pacing spike."""

import numpy as np
import pytest
from detection_signals import beat_times, draw, errors, lobe, run

PULSES = {
    "finger": (0.15, 0.5, 0.0),
    "finger, dicrotic": (0.13, 0.35, 0.3),
    "artery": (0.08, 0.45, 0.0),
    "artery, dicrotic": (0.1, 0.3, 0.2),
}
"""The seconds of the upstroke and of the fall, and the height of the dicrotic wave."""


def pulses(times, fs, upstroke, fall, dicrotic):
    clock, pace = np.arange(40 * fs) / fs, np.sqrt(np.median(np.diff(times)))
    x = 0.003 * np.random.default_rng(1).standard_normal(len(clock))
    for time in times:
        x += lobe(clock, time, 2 * np.where(clock < time, upstroke, fall * pace))
        x += dicrotic * lobe(clock, time + 0.32 * pace, 0.3 * pace)
    return x


@pytest.mark.parametrize("shape", PULSES)
@pytest.mark.parametrize(("bpm", "fs"), [(50, 125), (75, 500), (120, 250)])
def test_a_pulse_wave_gets_one_mark_a_pulse(shape, bpm, fs):
    times = beat_times(39.8, bpm)
    beats = run(pulses(times, fs, *PULSES[shape]), fs)
    upstroke = PULSES[shape][0]  # the mark may be at its foot or at its peak
    assert errors(times - upstroke / 2, beats, tolerance=upstroke / 2 + 0.05) == ([], [])


@pytest.mark.parametrize("hertz", [0.9, 1.3, 2])
def test_a_sway_at_the_rate_of_a_pulse_gets_no_mark(hertz):
    clock = np.arange(40 * 250) / 250
    noise = 0.003 * np.random.default_rng(1).standard_normal(len(clock))
    assert run(np.sin(2 * np.pi * hertz * clock) + noise, 250)["time"].tolist() == []


@pytest.mark.parametrize("size", [0.25, -0.5])
@pytest.mark.parametrize("qrs", [0.018, 0.022, 0.028])
def test_small_narrow_beats_after_wide_ones_are_not_pacing_spikes(qrs, size):
    times = beat_times(40)
    x = draw(times[times < 20], 40, p=0.05, qrs=0.12, t=-0.4, noise=0.005)
    x += size * draw(times[times >= 20], 40, qrs=qrs, s=0.6, t=0.15, noise=0)
    # A limit in docs/detection.md: the first few can be missed.
    assert errors(times, run(x), tolerance=0.06, exclude=[(20, 23)]) == ([], [])
