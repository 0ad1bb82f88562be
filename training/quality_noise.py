"""Disturbances for the quality model: steady ones, and artefacts."""

from functools import cache

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from training import datasets
from training.quality_hearts import atrial_waves, band, draw_waves, harmonics

_NOISE_FS = 360
_LULL = 0.007
"""The size of the QRS band, in mV, below which recorded noise is only the amplifier's hiss."""


@cache
def _recordings():
    """The training part of each channel of recorded noise, by kind."""
    stop = datasets.QUALITY_NOISE_SECONDS * _NOISE_FS
    return {name: datasets.load_record("nstdb", name).signal[:stop].T for name in datasets.NOISES}


def recorded(rng, t):
    """Recorded noise in mV at the times `t`, at another speed, forwards or backwards."""
    source = _recordings()[rng.choice(("em", "em", "em", "ma", "ma", "bw"))][rng.integers(2)]
    at = t * _NOISE_FS * np.exp(rng.normal(0, 0.2))
    first = rng.integers(len(source) - int(at[-1]) - 2)
    part = source[first : first + int(at[-1]) + 2][:: rng.choice((-1, 1))]
    return np.interp(at, np.arange(len(part)), part - part[0])


def _coloured(rng, length):
    pole = rng.choice((0, rng.random(), 1 - 0.1 * rng.random() ** 2))
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=length))


def hum(rng, t):
    """Mains hum with harmonics, of height about one."""
    phase = 2 * np.pi * (rng.choice((50, 60)) + rng.normal(0, 0.1)) * t
    waves = np.sin(phase) + sum(0.3 * rng.random() ** 4 * np.sin(k * phase) for k in (2, 3))
    return waves * (1 + 0.8 * rng.random() ** 2 * np.sin(t * rng.uniform(0, 5)))


def wander(rng, t):
    """Breathing and slower drift, of height about one."""
    return sum(
        np.sin(2 * np.pi * rng.uniform(0.03, top) * t + rng.uniform(0, 7)) for top in (0.2, 0.6)
    )


def steady(rng, t, fs):
    """A baseline that nothing disturbs: hiss, perhaps with hum, wander or faint atrial waves."""
    signal = _coloured(rng, len(t))
    size, extra = np.mean(band(signal, fs)), rng.random()
    if extra < 0.25:
        times = np.arange(-rng.random(), t[-1], rng.uniform(0.45, 1.3))
        wave = (size * rng.uniform(2, 14), 0, rng.uniform(0.018, 0.03))
        signal += draw_waves(times, [wave], fs, len(t))
    elif extra < 0.32:
        signal += size * rng.uniform(1, 8) * atrial_waves(rng, len(t), fs)
    elif extra < 0.6:
        signal += 10 ** rng.uniform(-0.5, 3.3) * hum(rng, t)
    elif extra < 0.65:
        signal += 10 ** rng.uniform(0, 2) * np.sin(2 * np.pi * rng.uniform(10, 50) * t)
    if rng.random() < 0.5:
        signal += 10 ** rng.uniform(-0.5, 2) * wander(rng, t)
    if rng.random() < 0.2:
        signal = np.round(signal * rng.uniform(0.25, 2))
    return signal


def _knocks(rng, t, count):
    """Steps that decay, each of its own size and shape."""
    signal = np.zeros(len(t))
    for first in rng.integers(len(t), size=count):
        rise, fall = 10 ** rng.uniform(-2.3, -0.9), 10 ** rng.uniform(-1.2, 0.3)
        since = t[: len(t) - first]
        signal[first:] += rng.normal() * -np.expm1(-since / rise) * np.exp(-since / fall)
    return signal


def sway(rng, t):
    """The motion of walking or running: a step rate, and its harmonics."""
    phase = 2 * np.pi * rng.uniform(1.4, 3.4) * t + rng.random() * np.sin(rng.uniform(0, 2) * t)
    return harmonics(rng, phase)


def artefact(rng, t, fs):
    """Recorded or made-up motion and muscle noise, and the frames in which it is only hiss."""
    kind = rng.choice(4, p=(0.68, 0.12, 0.1, 0.1))
    if kind == 0:
        signal = recorded(rng, t)
        lull = band(signal, fs) < _LULL
        if rng.random() < 0.35:  # a front end that passes less of the slow waves
            signal = lfilter(
                [1, -1], [1, -np.exp(-2 * np.pi * 10 ** rng.uniform(-0.3, 1) / fs)], signal
            )
        if rng.random() < 0.3:  # or less of the fast ones
            signal = sosfilt(
                butter(2, min(rng.uniform(25, 70), 0.4 * fs), fs=fs, output="sos"), signal
            )
        return signal, lull
    knots = np.arange(0, t[-1] + 1, rng.uniform(0.15, 0.8))
    swell = np.exp(np.interp(t, knots, rng.normal(0, rng.uniform(0.5, 1), len(knots))))
    signal = _coloured(rng, len(t)) * swell
    if kind == 2:
        signal = lfilter([1], np.poly([np.exp(-2 * np.pi * rng.uniform(1, 6) / fs)] * 2), signal)
    elif kind == 3:
        signal = 10 ** rng.uniform(-3, -1.3) * signal + _knocks(rng, t, rng.integers(8, 30))
    return signal, None
