"""What electrodes, amplifiers and recorders do to a signal whose QRS is about one unit tall."""

from functools import cache

import numpy as np
from scipy.signal import butter, lfilter, oaconvolve, sosfilt, sosfilt_zi

from training.detector_data import FS
from training.detector_hearts import add_at, log_uniform, sign

Noise = dict[str, list[np.ndarray]]


def real_noise(
    rng: np.random.Generator, channels: list[np.ndarray], length: int, speed: float | None = None
) -> np.ndarray:
    """Return a piece of recorded noise, at another speed and in either direction."""
    source = channels[rng.integers(len(channels))][:: sign(rng)]
    speed = speed or log_uniform(rng, 0.7, 1.6)
    span = int(length * speed) + 2
    piece = source[rng.integers(len(source) - span) :][:span]
    position = np.arange(length) * speed
    whole = position.astype(np.intp)
    return sign(rng) * (piece[whole] + np.diff(piece)[whole] * (position - whole))


def coloured_noise(rng: np.random.Generator, length: int) -> np.ndarray:
    """Return white, red or band-limited noise of unit power."""
    x = rng.standard_normal(length)
    kind = rng.random()
    if kind < 0.25:
        x = lfilter([1], [1, -(1 - log_uniform(rng, 0.005, 0.5))], x)
    elif kind < 0.55:
        radius, angle = rng.uniform(0.8, 0.98), 2 * np.pi * log_uniform(rng, 2, 60) / FS
        x = lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], x)
    return x / x.std()


def bursts(rng: np.random.Generator, length: int) -> np.ndarray | float:
    """Return a gain that is steady, or sets in and stays, or comes and goes."""
    kind = rng.random()
    if kind < 0.3:
        return 1.0
    if kind < 0.55:
        first = length * rng.uniform(0.1, 0.4)
        return np.interp(np.arange(length), [first, first + log_uniform(rng, 8, 200)], [0, 1])
    gain, typical = np.zeros(length), log_uniform(rng, 0.3, 20) * FS
    for _ in range(1 + rng.poisson(min(0.25 * length / typical, 6))):
        size = int(typical * log_uniform(rng, 0.5, 2))
        ramp = np.minimum(np.arange(size), np.arange(size)[::-1]) / log_uniform(rng, 8, 200)
        add_at(gain, np.minimum(ramp, 1) * rng.uniform(0.4, 1), rng.integers(-size // 2, length))
    return np.minimum(gain, 1.2)


def artefact(rng: np.random.Generator) -> np.ndarray:
    """Return an electrode pop, a spike, a box or a short oscillation, of about unit height."""
    t = np.arange(3 * FS) / FS - 0.25
    kind = rng.integers(5)
    edge = log_uniform(rng, 0.001, 0.03)
    if kind <= 1:
        decay = np.exp(-np.maximum(t, 0) / log_uniform(rng, 0.015, 0.5))
        return (1 + np.tanh(t / edge)) / 2 * decay
    if kind == 2:
        return np.exp(-0.5 * (t / log_uniform(rng, 0.001, 0.07)) ** 2)
    if kind == 3:
        return (np.tanh(t / edge) - np.tanh((t - log_uniform(rng, 0.02, 2)) / edge)) / 2
    swing = np.sin(2 * np.pi * log_uniform(rng, 3, 40) * t + rng.uniform(0, 7))
    return swing * np.exp(-0.5 * (t / log_uniform(rng, 0.02, 0.08)) ** 2)


def motion(rng: np.random.Generator, length: int, noise: Noise) -> np.ndarray:
    """Return noise that mimics beats, as a tugged cable does, of about unit `_slope`."""
    if rng.random() < 0.3:  # recorded noise, made sharper than it was
        channels = noise[rng.choice(list(noise))]
        x = real_noise(rng, channels, length, log_uniform(rng, 0.5, 3))
        x = lfilter([1, -1], [1, -np.exp(-2 * np.pi * log_uniform(rng, 0.5, 12) / FS)], x - x[0])
        x *= np.abs(x / x.std()) ** rng.uniform(0, 0.8)
    else:
        x = np.zeros(length)
        pace, jitter = log_uniform(rng, 0.3, 2.5) * FS, log_uniform(rng, 0.15, 1)
        for _ in range(rng.integers(3, 10)):
            steps = pace * np.exp(jitter * rng.normal(size=int(length / pace) + 8))
            at = np.cumsum(steps).astype(int)
            at = at[at < length]
            jolts = np.zeros(length)
            jolts[at] = np.exp(rng.uniform(0.2, 0.7) * rng.normal(size=len(at)))
            x += oaconvolve(jolts, sign(rng) * _jolt(rng))[:length]
        rumble = lfilter(
            [1], np.poly([1 - log_uniform(rng, 0.02, 0.2)] * 2), rng.normal(size=length)
        )
        x += rumble * (log_uniform(rng, 0.1, 1) * (_slope(x) + 1e-3) / _slope(rumble))
        hiss = coloured_noise(rng, length) * np.exp(rng.uniform(0, 0.6) * rumble / rumble.std())
        x += hiss * (log_uniform(rng, 0.03, 0.5) * _slope(x) / _slope(hiss))
    x = x / (_slope(x) + 1e-9)
    if rng.random() < 0.7:
        x += log_uniform(rng, 0.3, 4) * real_noise(rng, noise["bw"], length, log_uniform(rng, 1, 4))
    return x


def _jolt(rng: np.random.Generator) -> np.ndarray:
    """One jolt of an electrode: a few lobes, and often a slow return."""
    t, width = np.arange(FS) / FS - 0.25, log_uniform(rng, 0.005, 0.04)
    wave = np.zeros(FS)
    for _ in range(rng.integers(1, 4)):
        u = (t - 2 * width * rng.normal()) / (width * log_uniform(rng, 0.6, 1.6))
        step = (1 + np.tanh(u)) * np.exp(-np.maximum(t, 0) / log_uniform(rng, 0.03, 0.2))
        wave += rng.normal() * (step if rng.random() < 0.5 else np.exp(-0.5 * u**2))
    return wave / np.ptp(wave)


def _slope(x: np.ndarray) -> float:
    """The usual change over 25 ms, which is about what a QRS takes to rise."""
    return float(np.std(x[9:] - x[:-9]))


def hum(rng: np.random.Generator, length: int, fs: float) -> np.ndarray:
    hertz = (50, 60)[rng.integers(2)] + 0.1 * rng.normal()
    phase = 2 * np.pi * hertz / fs * np.arange(length) + rng.uniform(0, 7)
    return np.sin(phase) + (rng.random() < 0.5) * rng.uniform(0, 0.3) * np.sin(
        rng.integers(2, 4) * phase
    )


def add_transient(rng: np.random.Generator, x: np.ndarray) -> None:
    """Add one huge artefact, often at the very start."""
    first = rng.integers(len(x)) if rng.random() < 0.6 else -rng.integers(50, 110)
    add_at(x, sign(rng) * log_uniform(rng, 4, 120) * artefact(rng), first)


def add_chatter(rng: np.random.Generator, x: np.ndarray) -> None:
    """Add bursts of jumps between levels, as from a loose contact."""
    size, pace = log_uniform(rng, 0.5, 10), log_uniform(rng, 0.03, 0.4) * FS
    for _ in range(rng.integers(1, 6)):
        count = rng.integers(2, 12)
        levels = size * (np.arange(1, count + 1) % 2 + 0.2 * rng.normal(size=count))
        burst = np.repeat(levels, rng.exponential(pace, count).astype(int) + 2)
        edge = np.hanning(rng.integers(3, 14))
        add_at(x, np.convolve(burst, edge / edge.sum()), rng.integers(len(x)))


def add_noise(rng: np.random.Generator, x: np.ndarray, noise: Noise, fs: float) -> float:
    """Add a random mixture of noise in place. Return about how large the part that matters is."""
    length, worst = len(x), 0.0
    for name, chance, low, high in (
        ("em", 0.4, 0.04, 2.5),
        ("ma", 0.25, 0.02, 0.8),
        ("bw", 0.25, 0.03, 1),
    ):
        if rng.random() < chance:
            level = log_uniform(rng, low, high)
            x += level * real_noise(rng, noise[name], length) * bursts(rng, length)
            worst = max(worst, level * (name != "bw"))
    if rng.random() < 0.4:
        level = log_uniform(rng, 0.06, 1.0)
        x += level * motion(rng, length, noise) * bursts(rng, length)
        worst = max(worst, level)
    if rng.random() < 0.3:
        level = log_uniform(rng, 0.01, 0.35)
        x += level * coloured_noise(rng, length) * bursts(rng, length)
        worst = max(worst, level)
    if rng.random() < 0.3:
        size = log_uniform(rng, 0.2, 3)
        for _ in range(1 + rng.poisson(length / FS * log_uniform(rng, 0.03, 0.6))):
            add_at(
                x,
                sign(rng) * size * log_uniform(rng, 0.4, 2) * artefact(rng),
                rng.integers(-FS, length),
            )
    if rng.random() < 0.1:
        add_transient(rng, x)
    if rng.random() < 0.04:
        add_chatter(rng, x)
    if rng.random() < 0.1:
        x += log_uniform(rng, 0.02, 5) * hum(rng, length, fs) * bursts(rng, length)
    return worst


def add_lasting_motion(rng: np.random.Generator, x: np.ndarray, noise: Noise) -> float:
    """After a clean start, add strong motion that goes on. Return about how large it is."""
    first, level = int(len(x) * rng.uniform(0.2, 0.4)), log_uniform(rng, 0.12, 0.7)
    moving = motion(rng, len(x) - first, noise)
    x[first:] += level * (moving - moving[0])
    return level


def no_heart(
    rng: np.random.Generator, length: int, noise: Noise, fs: float, recorded: bool = True
) -> np.ndarray:
    """Return what a recorder shows with no heart on it, at about unit size."""
    kind = rng.integers(9 if recorded else 7)
    if kind == 6:
        return np.cumsum(rng.standard_normal(length)) / 10
    if kind <= 2:
        return coloured_noise(rng, length)
    if kind == 3:
        return hum(rng, length, fs) + log_uniform(rng, 1e-5, 0.3) * coloured_noise(rng, length)
    if kind == 4:
        return np.round(rng.uniform(0.1, 0.6) * coloured_noise(rng, length) + rng.random())
    if kind == 5:
        sway = np.sin(log_uniform(rng, 0.3, 20) * np.arange(length) / FS + rng.uniform(0, 7))
        return sway + log_uniform(rng, 1e-6, 0.1) * coloured_noise(rng, length)
    return real_noise(rng, noise[("em", "ma", "bw")[rng.integers(3)]], length)


def lead_off(
    rng: np.random.Generator, x: np.ndarray, beats: np.ndarray, noise: Noise, fs: float
) -> np.ndarray:
    """Take the lead off for a while. Return the beats that remain."""
    first = rng.integers(len(x)) if rng.random() < 0.8 else 0
    stop = min(first + int(log_uniform(rng, 1, 25) * FS), len(x))
    x[first:stop] = x[first] if rng.random() < 0.6 else rng.normal() * 3
    if rng.random() < 0.7 and stop - first > 10:
        x[first:stop] += log_uniform(rng, 0.002, 1) * no_heart(rng, stop - first, noise, fs)
    return beats[(beats < first) | (beats >= stop)]


def fade(rng: np.random.Generator, x: np.ndarray) -> None:
    """Let the signal shrink for a few seconds, as when an amplifier recovers from overload."""
    for _ in range(rng.integers(1, 4)):
        first = rng.integers(len(x))
        knots = (
            first
            + np.cumsum(
                [0, log_uniform(rng, 0.03, 1), log_uniform(rng, 0.3, 4), log_uniform(rng, 0.1, 2)]
            )
            * FS
        )
        depth = log_uniform(rng, 0.04, 0.5)
        x *= np.interp(np.arange(len(x)), knots, [1, depth, depth, 1])
        if rng.random() < 0.5:
            t = np.arange(5 * FS) / FS
            swing = np.tanh(t / log_uniform(rng, 0.02, 0.3)) * np.exp(-t / rng.uniform(0.3, 0.9))
            add_at(x, sign(rng) * log_uniform(rng, 0.5, 4) * swing, first)


def change_gain(rng: np.random.Generator, x: np.ndarray) -> None:
    at, ramp = rng.integers(len(x)), log_uniform(rng, 1, 400) if rng.random() < 0.5 else 1
    factor = log_uniform(rng, 2, 14) ** sign(rng)
    x *= np.interp(np.arange(len(x)), [at, at + ramp], [1, factor])


@cache
def _filter(order: int, hertz: float, kind: str) -> tuple[np.ndarray, np.ndarray]:
    sections = butter(order, hertz, kind, fs=FS, output="sos")
    return sections, sosfilt_zi(sections)


def digitise(rng: np.random.Generator, x: np.ndarray) -> tuple[np.ndarray, int, float]:
    """Filter, clip, decimate and quantise. Return the signal, its decimation and its delay."""
    delay = 0.0
    if rng.random() < 0.25:
        hertz = rng.choice([0.5, 0.5, 0.67, 1, 1, 2, 5, 8])
        sections, rest = _filter(int(rng.choice([1, 2, 4])), hertz, "highpass")
        x = sosfilt(sections, x, zi=rest * x[0])[0]
    if rng.random() < 0.2:
        order, hertz = int(rng.choice([2, 4])), rng.choice([15, 20, 25, 30, 35, 40, 40])
        sections, rest = _filter(order, hertz, "lowpass")
        x = sosfilt(sections, x, zi=rest * x[0])[0]
        delay = 0.11 * order * FS / hertz
    if rng.random() < 0.06:
        middle = np.median(x[::16])
        x = np.clip(x, middle - log_uniform(rng, 0.35, 3), middle + log_uniform(rng, 0.35, 3))
    every = int(rng.choice([1, 2, 3, 4, 5, 6], p=[0.66, 0.08, 0.14, 0.04, 0.03, 0.05]))
    if every > 1 and rng.random() < 0.5:
        x = np.convolve(x, np.ones(every) / every, "full")[every - 1 : len(x)]
        delay -= (every - 1) / 2
    x = x[::every]
    if rng.random() < 0.15:
        step = log_uniform(rng, 0.004, 0.07)
        x = np.round(x / step) * step
    return np.ascontiguousarray(x), every, delay


def lost_packets(rng: np.random.Generator, length: int, fs: float) -> np.ndarray:
    """Return the first and the stop sample of each gap in a signal."""
    size = int(fs * (log_uniform(rng, 0.003, 3) if rng.random() < 0.6 else 0.1)) + 1
    firsts = np.cumsum(size + 1 + rng.exponential(log_uniform(rng, 1.5, 10) * fs, 20).astype(int))
    return firsts[firsts + size < length, None] + [0, size]
