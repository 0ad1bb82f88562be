"""Made-up signals for the dangerous-rhythm network: rhythms that the databases lack, and noise."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from training import danger_data as data
from training.danger_data import FS

LENGTH = 16 * FS
TIME = np.arange(LENGTH) / FS
BEFORE = int(0.3 * FS)
WAVE_TIME = np.arange(-BEFORE, int(0.7 * FS)) / FS
"""Every beat is drawn at these times from its R peak."""


@dataclass
class Strip:
    """One lead of about unit size, and the labels of its samples."""

    signal: np.ndarray
    rhythm: np.ndarray
    qrs: np.ndarray


def labelled(signal: np.ndarray, rhythm: int, qrs: int | np.ndarray) -> Strip:
    """A strip of one rhythm. `qrs` is one label for all of it, or the times of its beats."""
    marks = np.full(LENGTH, qrs, np.int8) if np.isscalar(qrs) else data.mark_qrs(qrs * FS, LENGTH)
    return Strip(signal, np.full(LENGTH, rhythm, np.int8), marks)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def _sign(rng: Generator) -> int:
    return 1 if rng.random() < 0.5 else -1


def _bump(centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((WAVE_TIME - centre) / width) ** 2)


def _wander(rng: Generator, hz: float) -> np.ndarray:
    """A random line of unit spread that turns `hz` times a second."""
    count = int(TIME[-1] * hz) + 2
    return np.interp(TIME * hz, np.arange(count), rng.normal(size=count))


def _play(rng: Generator, times: np.ndarray, wave: np.ndarray, vary: float = 0.06) -> np.ndarray:
    out = np.zeros(LENGTH + 2 * len(wave))
    for at, gain in zip((times * FS).astype(int), rng.normal(1, vary, len(times)), strict=True):
        out[at : at + len(wave)] += gain * wave
    return out[BEFORE : BEFORE + LENGTH]


def _times(rng: Generator, interval: float, spread: float) -> np.ndarray:
    steps = interval * np.exp(rng.normal(0, spread, int(24 / interval) + 2))
    times = np.cumsum(steps) - rng.random() * steps[0]
    return times[times < TIME[-1]]


def _p_wave(rng: Generator) -> np.ndarray:
    width, wave = rng.uniform(0.016, 0.034), _bump(-0.16, rng.uniform(0.017, 0.034))
    return wave + (rng.random() < 0.4) * rng.uniform(-0.8, 0.8) * _bump(-0.16 + 2 * width, width)


def _spike(rng: Generator, at: float, widest: float = 0.002) -> np.ndarray:
    after = np.maximum(WAVE_TIME - at, 0)
    tail = (after > 0) * np.exp(-after / rng.uniform(0.01, 0.08)) * rng.uniform(-0.15, 0)
    pulse = _bump(round(at * FS) / FS, rng.uniform(0.001, widest))
    return _sign(rng) * (pulse + tail * (rng.random() < 0.4))


def _narrow_beat(rng: Generator, interval: float) -> np.ndarray:
    width = rng.uniform(0.0065, 0.016) * min(interval / 0.4, 1) ** 0.5
    wave = _bump(0, width) - rng.uniform(0, 0.25) * _bump(-2.4 * width, 0.8 * width)
    wave -= log_uniform(rng, 0.05, 1.2) * _bump(2.5 * width, width * rng.uniform(0.8, 1.4))
    pace = min(interval, 1.2) ** 0.5
    t_wave = _bump(rng.uniform(0.24, 0.33) * pace, rng.uniform(0.04, 0.065) * pace)
    return wave + rng.choice([0.15, 0.4, 0.4, 1.0]) * rng.uniform(-0.6, 1) * t_wave


def _wide_beat(rng: Generator, interval: float) -> np.ndarray:
    width, pace = rng.uniform(0.026, 0.05), min(interval / 0.7, 1.1) ** 0.6
    wave = _bump(0, width) + rng.uniform(-0.7, 0.5) * _bump(_sign(rng) * 1.6 * width, 0.7 * width)
    t_wave = _bump(rng.uniform(0.24, 0.32) * pace, rng.uniform(0.05, 0.08) * pace)
    return wave - rng.uniform(0.25, 0.7) * t_wave


def _oscillation(rng: Generator, hz: float, jitter: float, overtones: float) -> np.ndarray:
    phase = np.cumsum(2 * np.pi / FS * hz * (1 + jitter * _wander(rng, rng.uniform(1, 6))))
    phase = (phase + rng.uniform(0, 7)).astype(np.float32)
    wave = np.sin(phase)
    for k in (2, 3):
        wave += overtones * rng.random() / (k - 1) * np.sin(k * phase + rng.uniform(0, 7))
    return wave / 2


def _atrial_waves(rng: Generator) -> np.ndarray:
    """Flutter or fibrillation of the atria."""
    if rng.random() < 0.5:
        return _oscillation(rng, rng.uniform(3.8, 5.8), 0.01, 0.6)
    return _oscillation(rng, rng.uniform(5, 8), 0.2, 0.4) * (1 + 0.3 * _wander(rng, 2))


def heart(rng: Generator) -> Strip:
    """A harmless rhythm of 20 to 300 a minute, or a small animal's."""
    pace = rng.choice(3, p=(0.35, 0.55, 0.1))
    interval = log_uniform(rng, *((0.2, 0.5), (0.2, 3.0), (0.1, 1.0))[pace])
    irregular, wide = rng.random() < 0.25, interval > 0.62 and rng.random() < 0.4
    times = _times(rng, interval, rng.uniform(0.1, 0.25) if irregular else 0.03 * rng.random())
    wave = (_wide_beat if wide else _narrow_beat)(rng, interval)
    if wide and rng.random() < 0.5:
        wave = wave + log_uniform(rng, 0.3, 5) * _spike(rng, -0.07)
    x = _play(rng, times, wave)
    if irregular or rng.random() < 0.15:
        x += log_uniform(rng, 0.03, 0.5) * _atrial_waves(rng)
    elif interval > 1.1 and rng.random() < 0.5:  # complete block
        x += rng.uniform(0.05, 0.3) * _play(rng, _times(rng, rng.uniform(0.5, 1), 0), _p_wave(rng))
    elif rng.random() < 0.8:
        x += rng.uniform(-0.1, 0.25) * _play(rng, times, _p_wave(rng))
    return labelled(x, data.OTHER, times)


def _wide_beats(rng: Generator, beat: np.ndarray | None, interval: float, spread: float) -> Strip:
    """A real ectopic `beat` or a drawn one, over and over."""
    if beat is None:
        beat = _wide_beat(rng, interval)
    else:  # at speed the T wave comes sooner
        late = np.maximum(WAVE_TIME - 0.08, 0) * (max(0.65 / interval, 1) ** 0.7 - 1)
        beat = np.interp((WAVE_TIME + late) / rng.uniform(1, 1.4), WAVE_TIME, beat)
    times = _times(rng, interval, spread)
    x = _play(rng, times, beat, 0.2 * rng.random())
    return labelled(x / np.ptp(x), data.OTHER, times)


def tachycardia(rng: Generator, beat: np.ndarray | None) -> Strip:
    """Ventricular tachycardia of 115 to 230 a minute."""
    strip = _wide_beats(rng, beat, rng.uniform(0.26, 0.52), 0.07 * rng.random())
    strip.rhythm[:] = data.VT
    return strip


def wide_rhythm(rng: Generator, beat: np.ndarray | None) -> Strip:
    """Beats just as wide, but under 100 a minute, or as irregular as atrial fibrillation."""
    if rng.random() < 0.5:
        return _wide_beats(rng, beat, rng.uniform(0.6, 0.9), 0.05 * rng.random())
    return _wide_beats(rng, beat, rng.uniform(0.48, 0.8), rng.uniform(0.18, 0.3))


def exercise(rng: Generator) -> Strip:
    """A fast heart under the sway of a runner's steps, which may keep time with it."""
    interval = rng.uniform(0.29, 0.7)
    times = _times(rng, interval, 0.01 * rng.random())
    wave = _narrow_beat(rng, interval) + rng.uniform(0, 0.2) * _p_wave(rng)
    in_step = interval < 0.45 and rng.random() < 0.3
    hz = rng.normal(1, 0.02) / interval if in_step else rng.uniform(1.7, 3.3)
    steps = log_uniform(rng, 0.4, 2.0) * _oscillation(rng, hz, 0.03 * rng.random(), 0.8)
    return labelled(_play(rng, times, wave) + steps, data.OTHER, times)


def fibrillation(rng: Generator) -> Strip:
    """Ventricular flutter or fibrillation, from a pure sine to a band of noise."""
    hz, disorder = rng.uniform(3.6, 7.0), rng.random()
    x = _oscillation(rng, hz, 0.22 * disorder, 0.35 * rng.random())
    x = x * np.exp(0.45 * disorder * _wander(rng, rng.uniform(0.5, 3)))
    if rng.random() < 0.5:
        x += 0.7 * disorder * _oscillation(rng, hz * rng.uniform(0.7, 1.4), 0.2, 0.2)
    return labelled(x, data.VF, data.MAYBE_QRS)


def pacing_spikes(rng: Generator, widest: float = 0.002) -> np.ndarray:
    """Stimuli that capture nothing."""
    wave = _spike(rng, 0.0, widest) + (rng.random() < 0.3) * rng.random() * _spike(rng, -0.18)
    return _play(rng, _times(rng, rng.uniform(0.55, 1.2), 0), wave, 0.3 * rng.random())


def standstill(rng: Generator, p_wave: np.ndarray | None) -> Strip:
    """No QRS: a bare baseline, real or drawn P waves, or spikes. Its size suits a unit QRS."""
    x = log_uniform(rng, 0.002, 0.015) * coloured_noise(rng)
    kind = rng.choice(4, p=(0.25, 0.4, 0.25, 0.1))
    if kind in (1, 3):
        wave = _p_wave(rng) if p_wave is None else p_wave
        times = _times(rng, rng.uniform(0.45, 1.3), 0.02)
        x += _sign(rng) * log_uniform(rng, 0.06, 0.35) * _play(rng, times, wave)
    if kind in (2, 3):
        x += log_uniform(rng, 0.4, 5) * pacing_spikes(rng)
    return labelled(x, data.STANDSTILL if kind else data.OTHER, data.NO_QRS)


def pulse_wave(rng: Generator) -> Strip:
    """A finger's or an artery's pulse, given in place of an ECG."""
    interval = log_uniform(rng, 0.42, 1.3)
    pace = min(interval, 1.0) ** 0.7 * rng.uniform(0.8, 1.2)
    wave = 0.7 * _bump(0, 0.045 * pace) + rng.uniform(0.3, 0.8) * _bump(0.09 * pace, 0.08 * pace)
    wave += rng.uniform(0.1, 0.5) * _bump(0.33 * pace, 0.1 * pace)
    times = _times(rng, interval, 0.04)
    return labelled(_play(rng, times, wave), data.OTHER, times)


def coloured_noise(rng: Generator) -> np.ndarray:
    """White to red noise, of unit spread."""
    x = lfilter([1.0], [1.0, -rng.choice([0, 0, 0.5, 0.9, 0.99])], rng.normal(size=LENGTH))
    return x / x.std()


def sway(rng: Generator) -> np.ndarray:
    """Steps, chest compressions or a tremor."""
    if rng.random() < 0.65:
        return _oscillation(rng, rng.uniform(1.4, 3.3), 0.04 * rng.random(), 0.8) * 2
    return _oscillation(rng, rng.uniform(3.5, 9), 0.15 * rng.random(), 0.4) * 0.6


def mains(rng: Generator) -> np.ndarray:
    """Hum, or what is left of it after sampling at too low a rate."""
    hz = rng.choice([50, 60, 16.7, rng.uniform(11, 45)]) + rng.normal(0, 0.2)
    return np.sin((2 * np.pi * hz * TIME).astype(np.float32)).astype(float)


def knocks(rng: Generator) -> np.ndarray:
    """Electrode pops and jumps between levels."""
    steps = np.zeros(LENGTH)
    count = int(log_uniform(rng, 1, 60))
    steps[rng.integers(LENGTH, size=count)] = rng.normal(size=count)
    decay, rise = 1 - 1 / (FS * log_uniform(rng, 0.05, 2)), rng.uniform(0, 0.93)
    return lfilter([1 - rise], np.convolve([1, -decay], [1, -rise]), steps)


def motion(rng: Generator) -> np.ndarray:
    """Broad, slow swings that come and go, as when a cable is tugged."""
    pole = np.exp(-2 * np.pi * log_uniform(rng, 1, 5) / FS)
    x = lfilter([1.0], np.poly([pole, pole, pole]), rng.normal(size=LENGTH))
    return x / x.std() * np.exp(rng.uniform(0.3, 1.2) * _wander(rng, rng.uniform(0.4, 2)))


def slow_wave(rng: Generator) -> np.ndarray:
    """Breathing, or a signal generator's sine, square or triangle, too slow for a tachycardia."""
    wave = _oscillation(rng, log_uniform(rng, 0.15, 1.6), 0.1 * rng.random(), 0.0)
    return (wave, wave, np.sign(wave) / 2, np.arcsin(1.99 * wave) / 3)[rng.integers(4)]
