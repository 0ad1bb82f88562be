"""Trains the model of `signal_quality`: ``python -m training.quality``. Needs PyTorch.

Each example is a second of a clip made of a known heartbeat and a known disturbance. Where the
disturbance is small beside the QRS, in the QRS band, the second shows beats. Where it is large, or
there is no heartbeat, the second is of the disturbance's class: steady, or artefact.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import resample_poly

from ecgflow.dsp.quality import features, frames
from ecgflow.dsp.quality.frames import RATE
from ecgflow.dsp.quality.judge import bridge
from ecgflow.dsp.quality.verdicts import ARTEFACT, BEATS, STEADY
from ecgflow.nn.model import WEIGHTS
from training import datasets, dense
from training import quality_noise as noises
from training.quality_hearts import RECORDS, atrial_waves, band, load_hearts, pick_strip

READABLE, UNREADABLE = 0.25, 0.47
"""The disturbance's RMS over the QRS's peak, both in the QRS band. Between is not learned."""
SWAY_WEIGHT, HISS_WEIGHT = 1.8, 0.8
"""A sway counts for more, since it changes the shape of every beat. Fast noise counts for less."""
PRIOR = (0.5, 0.0, 0.0)
"""Added to the outputs: recordings hold fewer disturbances than these clips."""
UNUSED = -1
MODES = ("plain", "mixed", "burst", "stop", "alone", "sway")
CHANCES = (0.29, 0.21, 0.11, 0.15, 0.17, 0.07)


def _cut(rng, strip, seconds, own_speed):
    """A stretch of a strip at another speed and rate: its samples, rate, beats and noisy spans."""
    speed = 1.0 if own_speed else np.exp(rng.normal(0.03, 0.13))
    if not own_speed and rng.random() < 0.07 and len(strip.beats) > 2:
        speed = max(rng.uniform(0.5, 1) * min(np.median(np.diff(strip.beats[:50])) / 0.22, 3.5), 1)
    length = min(int(seconds * speed * strip.fs), len(strip.samples))
    first = rng.integers(len(strip.samples) - length + 1)
    samples = strip.samples[first : first + length].astype(np.float64)
    samples, fs = samples - samples[0], strip.fs * speed
    if rng.random() < 0.15 and (step := round(fs / rng.choice((55, 100, 130)))) > 1:
        samples = samples[::step] if rng.random() < 0.3 else resample_poly(samples, 1, step)
        fs /= step
    beats = (strip.beats - first / strip.fs) / speed
    noisy = None if strip.noisy is None else (strip.noisy - first / strip.fs) / speed
    return samples, float(round(fs)), beats[(beats > 0) & (beats < len(samples) / fs - 0.15)], noisy


def _per_second(values, margin=0):
    """The mean over each second of frames, and `margin` frames to either side."""
    means = uniform_filter1d(values.astype(float), RATE + 2 * margin, mode="nearest")
    return np.maximum(means[np.arange(RATE // 2, len(values), RATE)], 0)


def _front_end(rng, signal, t, fs):
    """What does not harm reading: hiss, hum, wander, a change of gain, rounding, lost packets."""
    signal = signal + 0.1 * rng.random() ** 4 * rng.normal(size=len(t))
    if fs > 125 and rng.random() < 0.15:
        signal += 10 ** rng.uniform(-1, 1) * noises.hum(rng, t)
    if rng.random() < 0.2:
        signal += 10 ** rng.uniform(-0.5, 0.8) * noises.wander(rng, t)
    if rng.random() < 0.07:
        at = rng.integers(len(t))
        signal[at:] = signal[at] + (signal[at:] - signal[at]) * 10 ** rng.uniform(-1.1, 1.1)
    elif rng.random() < 0.1:
        signal = np.round(signal / 10 ** rng.uniform(-1.2, -0.2) + rng.random())
    for _ in range(rng.integers(1, 4) if rng.random() < 0.15 else 0):
        count = int(rng.uniform(0.02, 0.2) * fs)
        at = rng.integers(int(0.2 * fs), len(t) - count)
        recent = frames.reduce_whole(signal[at - int(0.2 * fs) : at], fs)
        signal[at : at + count] = bridge(recent, signal[at - 1], signal[at + count], count)
    return signal


def clip(rng, hearts):
    """The features and labels of the seconds of one clip, or None if its strip has no beats."""
    strip, mode = pick_strip(rng, hearts), rng.choice(MODES, p=CHANCES)
    mode = "plain" if strip.noisy is not None and rng.random() < 0.7 else mode
    if mode == "sway" and strip.clutter == np.inf and len(strip.beats) > 70:
        mode = "mixed"  # a sway on ventricular tachycardia is only more of the same
    seconds = rng.uniform(1.5, 4) if rng.random() < 0.1 else 10
    ecg, fs, beats, noisy = _cut(rng, strip, seconds, mode == "plain" and rng.random() < 0.4)
    if len(ecg) < 1.5 * fs:
        return None
    t, size = np.arange(len(ecg)) / fs, band(ecg, fs)
    at = np.minimum((beats * RATE).astype(int) + 1, len(size) - 1)
    masked = np.zeros(len(size), bool)
    if noisy is not None:
        masked = np.searchsorted(noisy, np.arange(len(size)) / RATE, side="right") % 2 == 1
    qrs = np.percentile(maximum_filter1d(size, 5)[at], 40) if len(at) else 0.0
    if qrs < 1e-4 * size.max() or qrs < 1e-9:
        return None
    is_beat = np.zeros(len(size))
    is_beat[at] = 1
    between = maximum_filter1d(is_beat, 7) == 0
    clutter = np.sqrt(_per_second((size * between) ** 2) / (_per_second(between) + 0.05)) / qrs
    ecg = ecg / qrs
    if mode == "plain" and clutter.max() < 0.3 and rng.random() < 0.15:  # coarse, or a tremor
        ecg += rng.uniform(0.2, 0.9) * atrial_waves(rng, len(t), fs)

    kind, lull = ARTEFACT, None
    if mode == "sway":
        noise = noises.sway(rng, t)
    elif rng.random() < (0.5 if mode == "stop" else 0.27):
        kind, noise = STEADY, noises.steady(rng, t, fs)
    else:
        noise, lull = noises.artefact(rng, t, fs)
    noise = noise / (np.sqrt(np.mean(band(noise, fs) ** 2)) + 1e-9)
    low, high = {"burst": (-0.5, 1.3), "stop": (-2.2, 0.6), "sway": (-1.4, 0.15)}.get(
        mode, (-1.5, 0.2)
    )
    noise *= 0 if mode == "plain" else 1 if mode == "alone" else 10 ** rng.uniform(low, high)
    during = np.full(len(t), mode == "alone")
    if mode in ("burst", "stop"):
        first = rng.uniform(-4, t[-1] - 1)
        during = (t > first) & (t < first + rng.uniform(1.5, 12))
        if mode == "burst" or rng.random() < 0.6:
            noise = (noise - noise[during.argmax()]) * during
    if mode in ("stop", "alone"):
        fade = uniform_filter1d(during.astype(float), max(int(0.1 * fs), 1), mode="nearest")
        ecg = (ecg - np.median(ecg)) * (1 - fade)
        gone = during[(np.arange(len(size)) * fs / RATE).astype(int)]
        is_beat[gone] = 0
    else:
        gone = np.zeros(len(size), bool)

    held = frames.reduce_whole(noise, fs)
    fast = np.mean(held[:, frames.HIGH] - held[:, frames.LOW]) > 2 * np.mean(held[:, frames.SIZE])
    loud = (
        held[:, frames.SIZE] * (SWAY_WEIGHT if mode == "sway" else HISS_WEIGHT if fast else 1)
    ) ** 2
    here, around = np.sqrt(_per_second(loud)), np.sqrt(_per_second(loud, 8))
    labels = np.full(len(here), UNUSED)
    near_beat, absent = _per_second(is_beat, 18) > 1e-6, _per_second(gone) > 0.99
    readable = (around < READABLE) & (np.hypot(clutter * ~absent, around) < strip.clutter)
    labels[readable & near_beat & (_per_second(masked, 5) < 1e-6)] = BEATS
    hidden = (here > UNREADABLE) | (absent & ~near_beat)
    if kind == ARTEFACT:  # it must be known for one before the silence has become a pause
        hidden |= absent & (here > 0.02)
    labels[hidden] = kind
    if lull is not None:
        quiet = _per_second(lull)
        labels[hidden & (quiet > 0.4)] = UNUSED
        labels[hidden & (quiet > 0.9)] = STEADY
    labels[(_per_second(masked) > 0.99) & ~absent & (clutter > 0.5)] = ARTEFACT
    signal = ecg + noise
    if mode != "plain" or rng.random() < 0.6 or strip.clutter == np.inf:
        signal = (
            _front_end(rng, signal * (30 if mode == "alone" else 1), t, fs)
            if not (mode == "stop" and here.max() < 0.1)
            else signal
        )
    found = features.describe(frames.reduce_whole(signal, fs), RATE * np.arange(len(labels)))[0]
    return found[labels != UNUSED], labels[labels != UNUSED]


def examples(hearts, clips, seed=0):
    """Features and labels from this many clips."""
    rng = np.random.default_rng(seed)
    made = filter(None, (clip(rng, hearts) for _ in range(clips)))
    return tuple(map(np.concatenate, zip(*made, strict=True)))


def fit(found, labels):
    """The model for these examples."""
    records = {**RECORDS, "nstdb": datasets.NOISES}
    return dense.fit(found, labels, (128, 48), records, steps=16_000, noise=0.05, prior=PRIOR)


def main():
    fit(*examples(load_hearts(), 60_000)).save(WEIGHTS / "quality.npz")


if __name__ == "__main__":
    main()
