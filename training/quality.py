"""Trains the noise model of `signal_quality`: ``python -m training.quality``. Needs PyTorch.

Each example is a second of a clip made of a known heartbeat and a known disturbance. It is noise
if the disturbance in the QRS band is large beside the QRS, and readable if it is small.
"""

import numpy as np
from scipy.signal import lfilter, resample_poly

from ecgflow.dsp.quality import frames
from ecgflow.nn.model import WEIGHTS
from training import classifier_data as data
from training import dense
from training.classifier_data import FS

READABLE, UNREADABLE = 0.2, 0.42
"""The disturbance's level over the QRS's peak, both in the QRS band. Between is not learned."""


def drawn_heartbeat(rng, length):
    """Beats made of bells: any rate from 25 to 250 a minute, narrow or wide, T up to R's size."""
    rr, width = 60 / np.exp(rng.uniform(np.log(25), np.log(250))), rng.uniform(0.007, 0.035)
    t = np.arange(-0.3, 0.6, 1 / FS)
    pace = min(rr, 1) ** 0.6
    waves = (
        (rng.uniform(0, 0.2), -0.17 * pace, 0.025),
        (1, 0, width),
        (-rng.random(), 2.5 * width, width),
        (rng.uniform(-1, 1), 0.27 * pace + width, rng.uniform(0.035, 0.07) * pace),
    )
    beat = sum(height * np.exp(-0.5 * ((t - at) / wide) ** 2) for height, at, wide in waves)
    times = np.cumsum(rr * np.exp(rng.normal(0, 0.2 * rng.random() ** 3, 80))) - rr * rng.random()
    signal = np.zeros(length + 2 * len(t))
    for at in (times[times < (length + len(t)) / FS] * FS).astype(int).clip(0):
        signal[at : at + len(t)] += beat
    return signal[len(t) : len(t) + length]


def heartbeat(rng, patients, donors, length):
    choice = rng.random()
    if choice < 0.15:
        return drawn_heartbeat(rng, length)
    if choice < 0.4:
        signal = data.composed_strip(rng, patients, donors, 60)[0][FS:-FS]
    else:
        signal = data.real_strip(rng, patients[rng.integers(len(patients))], 60)[0][FS:-FS]
    return np.pad(signal, (0, max(length - len(signal), 0)), "reflect")[-length:]


def disturbance(rng, length, fs):
    """Recorded noise, coloured noise, hum, or a few knocks and steps on a quiet line."""
    kind, t = rng.choice(5, p=(0.45, 0.22, 0.1, 0.17, 0.06)), np.arange(length) / fs
    white = rng.normal(size=length)
    if kind == 0:
        recorded = data.noise(rng, int(length * FS / fs) + 50)
        recorded = lfilter([1, -rng.choice((0, rng.uniform(0.8, 1)))], [1], recorded - recorded[0])
        return np.interp(t * FS, np.arange(len(recorded)), recorded)
    if kind == 1:
        white = rng.laplace(size=length) if rng.random() < 0.3 else white
        return lfilter([1], [1, -rng.choice((0, rng.random(), 1 - 0.1 * rng.random() ** 2))], white)
    if kind == 2:
        pitch = rng.choice((50, 60, rng.uniform(9, 60))) + rng.normal(0, 0.1)
        hum = sum(
            rng.random() ** (3 * k - 3) * np.sin(2 * np.pi * k * pitch * t) for k in (1, 2, 3)
        )
        return (
            hum * (1 + 0.3 * rng.random() * np.sin(t * rng.uniform(0, 3)))
            + white * rng.random() ** 4
        )
    if kind == 3:
        signal = white * 10 ** rng.uniform(-3, -1) + np.cumsum(white[::-1]) * 10 ** rng.uniform(
            -3.5, -1
        )
        for at in rng.uniform(-0.5, t[-1], rng.integers(1, 6)):
            since = np.maximum(t - at, 0)
            rise, fall = 10 ** rng.uniform(-2.3, -0.8), 10 ** rng.uniform(-0.8, 0.5)
            signal += (
                rng.normal()
                * 10 ** rng.uniform(0, 2)
                * -np.expm1(-since / rise)
                * np.exp(-since / fall)
            )
        return signal
    wander = np.sin(2 * np.pi * rng.uniform(0.05, 0.8) * t + rng.uniform(0, 7))
    return np.round(wander * 10 ** rng.uniform(-1, 2) + white * rng.uniform(0.15, 2))


def reduced(signal, fs):
    signal = np.asarray(signal, np.float64)
    return frames.reduce(frames.start(signal[0]), frames.design(fs), fs, signal)


def band(signal, fs):
    return reduced(signal, fs)[:, frames.SIZE]


def clip(rng, patients, donors):
    """Features and labels of the seconds of one clip."""
    seconds = rng.uniform(1.5, 4) if rng.random() < 0.15 else 9
    speed = np.exp(rng.normal(0.03, 0.12))
    ecg = heartbeat(rng, patients, donors, int(12 * FS * speed))
    step = rng.choice((1, 2, 4), p=(0.7, 0.2, 0.1))
    fs = float(round(FS * speed / step))
    ecg = ecg[::step] if rng.random() < 0.5 else resample_poly(ecg - ecg[0], 1, step)
    qrs = np.median([p.max() for p in np.array_split(band(ecg, fs), 5)])
    ecg = ecg[: int(seconds * fs)] / qrs
    noise = disturbance(rng, len(ecg), fs)
    noise = noise / (np.sqrt(np.mean(band(noise, fs) ** 2)) + 1e-9)
    t, mode = np.arange(len(ecg)) / fs, rng.choice(4, p=(0.4, 0.25, 0.2, 0.15))
    first = rng.uniform(-2, seconds)
    during = (t > first) & (t < first + rng.uniform(1.5, 8))
    present = (np.ones(len(t)), np.zeros(len(t)), np.ones(len(t)), ~during)[mode]
    size = (
        10 ** rng.uniform(-2, 0.1),
        1,
        10 ** rng.uniform(-0.5, 1.5) * during,
        10 ** rng.uniform(-0.6, 1) * during,
    )[mode]
    noise = (noise - (noise[during.argmax()] if mode > 1 else 0)) * size
    hum = 0.5 * rng.random() ** 6 * np.sin(2 * np.pi * rng.choice((50, 60)) * t) * (fs > 130) * 10
    hiss = 0.1 * rng.random() ** 3 * rng.normal(size=len(t))
    held = reduced((ecg - np.median(ecg)) * present + noise + (hum + hiss) * (mode != 1), fs)
    firsts = np.arange(0, len(held) - 10, frames.RATE)
    loud = band(noise, fs)
    labels = np.full(len(firsts), -1)
    for row, k in enumerate(firsts):
        here, around = loud[k : k + frames.RATE], loud[max(k - 5, 0) : k + frames.RATE + 5]
        beating = present[int(k * fs / frames.RATE) :][: int(fs)].mean()
        if beating < 0.3 or np.sqrt(np.mean(here**2)) > UNREADABLE:
            labels[row] = 1
        elif beating == 1 and np.sqrt(np.mean(around**2)) < READABLE:
            labels[row] = 0
    return frames.describe(held, firsts)[0][labels >= 0], labels[labels >= 0]


def examples(patients, clips, seed=0):
    rng = np.random.default_rng(seed)
    donors = data.donors_among(patients)
    made = [clip(rng, patients, donors) for _ in range(clips)]
    return tuple(map(np.concatenate, zip(*made, strict=True)))


def main():
    patients = [data.load_patient(*record) for record in data.record_list()]
    features, labels = examples(patients, 16_000)
    model = dense.fit(features, labels, (48, 16), data.records_of(patients), steps=5000, noise=0.1)
    model.save(WEIGHTS / "quality.npz")


if __name__ == "__main__":
    main()
