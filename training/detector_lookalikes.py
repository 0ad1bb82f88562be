"""Beats that resemble what the detector must ignore: a P wave, or a pacing spike."""

import numpy as np
from scipy.signal import lfilter

from training.detector_data import FS
from training.detector_hearts import Waves, add_at, bump, compose, log_uniform, sign


def pulse_wave(rng: np.random.Generator, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a finger pulse or arterial pressure, and the middle of each upstroke.

    It falls far more slowly than it rises, which a P wave and a sway do not.
    """
    rr, upstroke = log_uniform(rng, 0.46, 1.3), rng.uniform(0.07, 0.17)
    t, pace = np.arange(-FS // 2, 3 * FS) / FS, min(rr, 1) ** 0.5

    def hump(centre: float, rise: float, fall: float) -> np.ndarray:
        return np.exp(-0.5 * ((t - centre) / np.where(t < centre, rise, fall)) ** 2)

    rise, kind = upstroke / 2.8, rng.integers(3)
    if kind == 0:  # a forward and a reflected wave
        late = rise * rng.uniform(1.5, 2.3)
        wave = hump(0, rise, rise) + rng.uniform(0.5, 1.1) * hump(late * 1.1, late, late)
    elif kind == 1:
        wave = hump(0, rise, max(2 * rise, rng.uniform(0.09, 0.24) * pace))
    else:  # an ejection, and the run-off after it
        wave = np.sin(np.pi / 2 * np.clip(t / upstroke + 1, 0, 1)) ** 2
        after = np.hypot(np.maximum(t, 0), rounding := log_uniform(rng, 0.005, 0.1)) - rounding
        wave *= np.exp(-after / log_uniform(rng, 0.13, 0.55))
    wave /= wave.max()
    if rng.random() < 0.7:
        width = rng.uniform(0.04, 0.12) * pace
        wave += rng.uniform(0.05, 0.4) * hump(rng.uniform(0.22, 0.4) * pace, width, 1.2 * width)
    spread = log_uniform(rng, 0.003, 0.12)
    times = np.cumsum(rr * np.exp(spread * rng.normal(size=int(seconds / rr) + 12)))
    times -= rng.uniform(1, 2) * rr if rng.random() < 0.8 else 0
    beats = np.round(times * FS).astype(int)
    signal, steepest = np.zeros(int(seconds * FS)), int(np.diff(wave).argmax())
    swing, breath = rng.uniform(0, 0.5) ** 2, rng.uniform(1, 2.5)
    for time, beat in zip(times, beats, strict=True):
        add_at(signal, wave * (1 + swing * np.sin(breath * time)), beat - steepest)
    signal += rng.uniform(0, 0.6) ** 2 * np.sin(breath * np.arange(len(signal)) / FS)
    if rng.random() < 0.3:
        pole = np.exp(-2 * np.pi * log_uniform(rng, 0.1, 0.6) / FS)
        signal = lfilter([1, -1], [1, -pole], signal - signal[0])
    return signal, beats[(beats >= 0) & (beats < len(signal))]


def small_narrow_beats(
    rng: np.random.Generator, wide: Waves, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a heart whose QRS lasts 30 to 50 ms, mostly in turn with larger, wide beats."""
    width = rng.uniform(0.005, 0.008)
    qrs = bump(0, width) - rng.uniform(0.25, 1.1) * bump(sign(rng) * 2.4 * width, 1.1 * width)
    qrs += rng.uniform(-0.4, 0.2) * bump(sign(rng) * 2.6 * width, width)
    t_wave = bump(rng.uniform(0.2, 0.32), rng.uniform(0.035, 0.07)) * log_uniform(rng, 0.08, 0.5)
    size = sign(rng) * log_uniform(rng, 0.2, 1) / np.ptp(qrs)
    p = bump(-rng.uniform(0.12, 0.2), rng.uniform(0.015, 0.03)) * sign(rng)
    p *= log_uniform(rng, 0.04, 0.3) * abs(size)
    narrow = Waves([p], [size * (qrs + sign(rng) * t_wave)], 0.85)
    rr, spread = rng.uniform(0.5, 1.2), log_uniform(rng, 0.005, 0.06)
    times = np.cumsum(rr * (1 + spread * rng.normal(size=int(seconds / rr) + 4))) - 1
    changes = np.cumsum(rng.uniform(3, 18, size=20))
    is_wide = (np.searchsorted(changes, times) % 2 == 0) & (rng.random() < 0.8)
    signal, beats = np.zeros(int(seconds * FS)), []
    for waves, chosen in ((Waves([p], wide.ventricular[:1], wide.rr), is_wide), (narrow, ~is_wide)):
        part, marks = compose(rng, waves, [], [(t, "N") for t in times[chosen]], seconds)
        signal += part
        beats.append(marks)
    return signal, np.sort(np.concatenate(beats))
