"""Spoils strips as recordings are spoiled, and turns them into the networks' features."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ecgflow.dsp.beats.classifier import features, shapes, timing
from training import classifier_strips as strips
from training import classifier_waves as waves
from training import datasets
from training.classifier_patients import FS, UNUSED, N, Q, S, V, at_common_rate, detect
from training.classifier_strips import Strip


class Example(NamedTuple):
    """The beats of one strip, in order."""

    features: np.ndarray
    classes: np.ndarray
    real: bool


@cache
def _noises():
    """Recorded noise of unit size. The second half of channel 0 of ``em`` is kept for tests."""
    bw, em, ma = (at_common_rate(datasets.load_record("nstdb", n)) for n in datasets.NOISES)
    kinds = (bw[:, 0], bw[:, 1], em[: len(em) // 2, 0], em[:, 1], ma[:, 0], ma[:, 1])
    return [x / x.std() for x in kinds]


def _noise(rng, length, kinds=(0, 6)):
    source = _noises()[rng.integers(*kinds)][:: rng.choice((-1, 1))]
    return np.resize(source[rng.integers(len(source) // 2) :][:length], length) * rng.choice(
        (-1, 1)
    )


def _sway(rng, length, running, least=0.0):
    """The pull of walking or running on the electrodes: a step rate and its harmonics."""
    at = np.arange(length, dtype=np.float32)
    wobble = rng.uniform(0, 3) * np.sin(at * np.float32(rng.uniform(0.1, 0.6) / FS))
    phase = np.float32(2 * np.pi * rng.uniform(2.2 if running else 0.8, 3.7) / FS) * at + wobble
    heights = rng.uniform(max(0.9 * least, 0.05), 0.9) * np.array(
        [1, 0.65 * rng.uniform(least, 1), 0.35 * rng.uniform(least, 1)]
    )
    return sum(
        h * np.sin((k + 1) * phase + rng.uniform(0, 6)) for k, h in enumerate(heights.tolist())
    )


def _interlude(rng, strip, size):
    """For a while the heart is lost in noise, or fibrillates."""
    signal, beats, kinds = strip
    first = 0 if rng.random() < 0.25 else rng.integers(len(signal) // 2)
    stop = min(first + rng.integers(2 * FS, 30 * FS), len(signal) * 3 // 4)
    kept = (beats < first) | (beats >= stop)
    if rng.random() < 0.6:
        signal[first:stop] = size * 10 ** rng.uniform(-2, 0.7) * _noise(rng, stop - first)
        return Strip(signal, beats[kept], kinds[kept])
    phase = np.cumsum(rng.uniform(3, 7) + rng.normal(0, 15, stop - first)) * 2 * np.pi / FS
    signal[first:stop] = (
        size * rng.uniform(0.1, 0.7) * np.sin(phase) * (1 + 0.5 * np.sin(phase / 7))
    )
    waves_at = np.arange(first, stop, FS // 5)
    order = np.argsort(np.r_[beats[kept], waves_at])
    kinds = np.r_[kinds[kept], np.full(len(waves_at), UNUSED)]
    return Strip(signal, np.r_[beats[kept], waves_at][order], kinds[order])


def _add_noise(rng, strip, composed, sways):
    signal, beats, _ = strip
    around = np.clip(beats[:: 1 + len(beats) // 20, None] + np.arange(-20, 20), 0, len(signal) - 1)
    size, length = float(np.median(np.ptp(signal[around], axis=1))), len(signal)
    if composed:
        signal += size * 10 ** rng.uniform(-2.4, -1.3) * _noise(rng, length, (4, 6))
        signal += size * 10 ** rng.uniform(-2.7, -1.8) * rng.standard_normal(length, np.float32)
    if rng.random() < (0.7 if composed else 0.35):
        signal += size * 0.12 * rng.random() ** 2 * _noise(rng, length)
    for _ in range(rng.poisson(length / (200 * FS))):
        span = min(rng.integers(FS, 12 * FS), length - 1)
        first = rng.integers(length - span)
        burst = rng.uniform(0.1, 0.6) * _noise(rng, span) * np.hanning(span) ** 0.5
        signal[first : first + span] += size * burst
    running = np.mean((np.diff(beats) < 0.45 * FS) & (strip.classes[1:] == N)) > 0.25
    if sways and rng.random() < (0.45 if running else 0.13):
        first = rng.integers(length) * rng.integers(2)
        signal[first:] += (
            size
            * _sway(rng, length - first, running)
            * np.minimum(np.arange(length - first) / rng.integers(1, FS), 1)
        )
    if rng.random() < 0.1 and len(beats) > 100:
        strip = _interlude(rng, strip, size)
    if rng.random() < 0.05:  # another gain, or swapped electrodes
        signal[rng.integers(length) :] *= rng.choice((-1, 1, 1)) * 10 ** rng.uniform(-1, 1)
    return strip, size


def _record(rng, signal, size):
    """The signal as another device would give it, and by how much its rate is lower."""
    if rng.random() < 0.3:
        pole = np.exp(-2 * np.pi * rng.uniform(0.3, 2.0) / FS)
        signal = lfilter([1, -1], [1, -pole], signal - signal[0])
    step = rng.choice((1, 2, 4), p=(0.5, 0.46, 0.04))
    if step > 1 and rng.random() < 0.7:
        signal = np.convolve(signal, np.array([1, 2, 1]) / 4, "same")
    signal = signal[::step].astype(np.float64)
    if rng.random() < 0.2:
        bit = size * rng.uniform(0.003, 0.025)
        signal = np.round(signal / bit) * bit
    return signal, step


def _marks(rng, signal, fs, beats, kinds):
    """A detector's marks and their classes, with `Q` for the false ones."""
    if rng.random() < 0.75:
        marks = detect(signal, fs)
    else:  # a detector that errs in other ways
        shifts = rng.normal(0, 0.012, 5)[kinds] + rng.normal(0, 0.003, len(beats))
        false = rng.uniform(0, len(signal), rng.poisson(len(beats) / 300))
        marks = np.sort(np.r_[(beats + shifts * fs)[rng.random(len(beats)) > 0.003], false])
        marks = np.clip(marks.round().astype(np.int64), 0, len(signal) - 1)
        marks = marks[np.diff(marks, prepend=-fs) > 0.2 * fs]
    nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, marks)
    found = np.where(np.abs(beats[nearest] - marks) < 0.15 * fs, kinds[nearest], Q)
    found[(found == Q) & ((marks < beats[0]) | (marks > beats[-1]))] = UNUSED
    return marks, found


def describe(signal, marks, fs, gaps=()):
    """The features that the node computes, and which marks have them. `gaps` are start, stop."""
    bank, lead = features.start()
    margin = int(shapes.REACH[0] * fs) + 2
    rows, used, last = [], [], np.nan
    for start, stop in np.reshape([0, *np.ravel(gaps), len(signal)], (-1, 2)).astype(int):
        inside = np.arange(*np.searchsorted(marks, (start, stop)))
        if len(inside):
            steps = np.diff(marks[inside]) / fs
            before = np.r_[(last - marks[inside[0]]) / fs, steps]
            after = np.r_[np.where(steps <= timing.HORIZON, steps, 0), 0]
            padded, at = np.pad(signal[start:stop], margin, "edge"), marks[inside] - start + margin
            beats = shapes.cut(padded, at, margin, len(padded) - margin, float(fs), before)
            rows.append(features.describe(bank, lead, beats, before, after))
            used.append(inside[beats["size"] > 0])
            last = marks[inside[-1]]
    return np.concatenate(rows), np.concatenate(used)


def example(rng, strip, real, sways=True):
    """A strip with noise, another front end, lost packets and a detector's errors, as features."""
    (signal, beats, kinds), size = _add_noise(rng, strip, not real, sways)
    signal, step = _record(rng, signal, size)
    fs = FS / step * np.exp(rng.normal(0, 0.09 if real else 0.04))
    marks, kinds = _marks(rng, signal, max(round(fs), 55), beats / step, kinds)
    if len(marks) < 4:
        return None
    packet = round(0.1 * fs)
    lost = 2 * packet * np.flatnonzero(rng.random(len(signal) // packet // 2) < 0.03)
    gaps = np.c_[lost, lost + packet] if rng.random() < 0.08 else ()
    rows, used = describe(signal, marks, fs, gaps)
    kinds = kinds[used].astype(np.int8)
    kinds[:3][kinds[:3] == S] = UNUSED  # there is no rhythm yet for it to be early in
    if not real:  # A made-up V that looks like the normal beat teaches that any tachycardia is V.
        racing = (np.gradient(marks)[used] < 0.42 * fs) & (rows[:, features.OWN_WIDTH] > 1.0)
        kinds[(kinds == V) & (rows[:, features.LOG_DISTANCE] < np.log(0.05)) & ~racing] = UNUSED
    return Example(rows.astype(np.float16), kinds, real)


def _joined(rng, first, second):
    """One strip and then another of another size, as when the electrodes are put elsewhere."""
    later = (second.signal - second.signal[0]) * 10 ** rng.normal(0, 0.3) + first.signal[-1]
    return Strip(
        np.r_[first.signal, later].astype(np.float32),
        np.r_[first.beats, second.beats + len(first.signal)],
        np.r_[first.classes, second.classes],
    )


def examples(long, resting, seed, count):
    """About `count` long strips of these patients, two thirds of them composed, and short ones."""
    rng = np.random.default_rng(seed)
    composer = strips.Composer([h for p in long + resting for h in waves.hearts_of(p, rng)])

    def chances(patients, floor):
        weights = np.array([np.isin(p.classes, (S, V)).sum() + floor for p in patients]) ** 0.5
        return weights / weights.sum()

    found, long_chances = [], chances(long, 10)
    for k, short in enumerate(rng.choice(len(resting), count, p=chances(resting, 0.3))):
        if k % 3 == 0:
            patient, other = (long[i] for i in rng.choice(len(long), 2, p=long_chances))
            strip = strips.real(rng, patient)
            if rng.random() < 0.1:
                strip = _joined(rng, strips.real(rng, other, 60), strip)
        else:
            strip = composer.compose(rng)
        found.append(example(rng, strip, k % 3 == 0))
        if k % 2:
            found.append(example(rng, strips.real(rng, resting[short]), True))
    return [each for each in found if each is not None]


def hard_examples(long, resting, seed, count):
    """Strips of running under a strong sway, and of the rhythms that only P waves tell apart."""
    rng = np.random.default_rng(seed)
    composer = strips.Composer([h for p in long + resting for h in waves.hearts_of(p, rng)])
    found = []
    for _ in range(count):
        signal, beats, kinds = composer.compose(rng, 300, "exercise")
        speed = rng.uniform(1.0, 1.2)
        at = np.arange(len(signal))
        signal = np.interp(np.arange(0, len(signal), speed), at, signal).astype(np.float32)
        size = np.ptp(signal[: 3 * FS]) * rng.uniform(0.5, 1.3)
        signal += size * _sway(rng, len(signal), True, least=0.45)
        strip = Strip(signal, np.round(beats / speed).astype(np.int64), kinds)
        found.append(example(rng, strip, False, sways=False))
        for kind in ("av_block", "sick_sinus"):
            found.append(example(rng, composer.compose(rng, 100, kind), False))
    return [each for each in found if each is not None]
