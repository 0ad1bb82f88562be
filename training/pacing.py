"""Trains the model of `detect_pacing`: ``python -m training.pacing``. Needs PyTorch.

It learns from paced patients, and from spikes drawn before other patients' wide complexes. Beside
the shipped model it makes one without each pair of MIT-BIH's paced patients, to score them by.
"""

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, lfilter, resample_poly, sosfilt

from ecgflow.dsp.beats import pacing
from ecgflow.nn.model import WEIGHTS
from training import analysis, datasets, dense

FS = 2000
"""Spikes are drawn at this rate, before the recorder's filter."""
HALF = 0.45
"""Seconds kept on each side of a beat."""
RATES = (128, 130, 200, 250, 250, 256, 300, 360, 360, 360, 500, 500, 512, 1000)


class Source(NamedTuple):
    """Some beats of a record, in all its leads."""

    database: str
    name: str
    fs: float
    cuts: np.ndarray
    """Beats x samples x leads."""
    paced: bool
    onsets: np.ndarray
    """Seconds from each beat's mark to its QRS onset, NaN unless the complex is wide."""


def _source(rng, database, name, beats, paced, most=120) -> Source:
    record = datasets.load_record(database, name)
    half = round(HALF * record.fs)
    beats = beats.take((beats["sample"] >= half) & (beats["sample"] < len(record.signal) - half))
    wide = beats["qrs_ms"] > 115
    weights = np.where(wide, 1 / max(wide.sum(), 30), 1 / max(len(beats), 1))
    chosen = np.argsort(rng.exponential(size=len(beats)) / weights)[:most]
    cuts = record.signal[beats["sample"][chosen, None] + np.arange(-half, half)]
    onsets = np.where(wide, (beats["qrs_on"] - beats["sample"]) / record.fs, np.nan)[chosen]
    return Source(database, name, record.fs, np.nan_to_num(cuts).astype(np.float32), paced, onsets)


def sources(seed=0) -> list[Source]:
    """The beats of every training record, paced and not."""
    rng, found = np.random.default_rng(seed), []
    for name in datasets.MITDB_TRAIN:
        beats = analysis.analysed("mitdb", name, 0)[0]
        reference = datasets.load_beats("mitdb", name)
        middles = (reference.samples[1:] + reference.samples[:-1]) // 2
        symbols = np.asarray(reference.symbols)[np.searchsorted(middles, beats["sample"])]
        found.append(_source(rng, "mitdb", name, beats.take(~np.isin(symbols, list("/fQ"))), False))
        found.append(_source(rng, "mitdb", name, beats.take(symbols == "/"), True, 400))
    strips = {
        "ptbxl": datasets.PTBXL_TRAIN,
        "chapman": datasets.CHAPMAN_TRAIN,
        "cinc2017": datasets.CINC2017_TRAIN[::3],
        "svdb": datasets.SVDB_TRAIN,
        "ludb": datasets.LUDB_PACED,
    }
    for database, names in strips.items():
        for name in names:
            if name not in datasets.PTBXL_PARTLY_PACED:
                paced = database == "ludb" or "PACE" in datasets.header_words(database, name)
                beats = analysis.analysed(database, name, 1 if database != "cinc2017" else 0)[0]
                found.append(_source(rng, database, name, beats, paced, 30))
    return [source for source in found if len(source.cuts) >= 3]


@cache
def _lowpass(order, hertz):
    return butter(order, hertz, fs=FS, output="sos")


@cache
def _muscle_noise():
    noise = resample_poly(datasets.load_record("nstdb", "ma").lead(1)[:100_000], FS, 360)
    noise = lfilter([1, -1], [1, -0.99], noise - noise[0])
    return noise / noise.std()


def draw_spikes(rng, length, places):
    """A pulse at each place, with the electrode's afterpotential, as a recorder leaves it."""
    t = np.arange(length) - places[:, None] - rng.uniform(0, 1)
    width = rng.choice((0.6, 1, 2, 3, 5))
    spikes = np.exp(-0.5 * (t / width) ** 2)
    if rng.random() < 0.3:
        spikes -= rng.random() * np.exp(-0.5 * (t / width - 2.5) ** 2)
    tail = np.exp(-np.maximum(t, 0) / (FS * rng.uniform(0.005, 0.06))) * (t > 0)
    spikes += rng.choice((0, 0.02, 0.1, 0.3)) * rng.normal(0.3, 1) * tail
    if rng.random() < 0.75:
        hertz = rng.choice((45, 60, 80, 100, 150, 150, 250))
        spikes = sosfilt(_lowpass(int(rng.choice((1, 2, 4))), int(hertz)), spikes)
    return spikes / np.abs(spikes).max()


def batch(rng, source: Source, draw: bool, count=8):
    """The features of a few beats in a mixed lead, at another rate and with noise."""
    pool = np.flatnonzero(np.isfinite(source.onsets)) if draw else np.arange(len(source.cuts))
    chosen, leads = rng.choice(pool, count), source.cuts.shape[2]
    mix = np.eye(leads)[rng.integers(leads)]
    if rng.random() < 0.4:
        mix[rng.integers(leads)] += rng.normal(0, 0.6)
    x = source.cuts[chosen] @ mix
    speed = np.exp(rng.normal(0, 0.08))
    if draw:
        speed *= rng.uniform(0.7, 1)
    elif not source.paced and rng.random() < 0.12:  # a child, or an animal
        speed = rng.uniform(1.2, 3.2)
    ratio = Fraction(FS / source.fs / speed).limit_denominator(4)
    x = resample_poly(x - x[:, :1], ratio.numerator, ratio.denominator, axis=1, padtype="line")
    x = np.pad(x, ((0, 0), (max(FS - x.shape[1], 0) // 2 + 1,) * 2), "edge")
    length = x.shape[1]
    marks = np.full(count, length / 2)
    size = np.median(np.ptp(x[:, length // 2 - 200 : length // 2 + 200], axis=1))
    x /= size + 1e-9
    if draw:
        places = marks + FS * (source.onsets[chosen] / speed - rng.uniform(-0.005, 0.035))
        marks = np.minimum(marks, places + 0.15 * FS)
        height = rng.choice((-1, 1)) * 10 ** rng.uniform(-0.9, 0.7)
        x += height * draw_spikes(rng, length, places) * rng.normal(1, 0.1, (count, 1))
        marks = places if rng.random() < 0.25 else marks
    elif not source.paced and rng.random() < 0.06:  # atrial pacing, or a stray spike
        places = marks + FS * rng.choice((rng.uniform(-0.3, -0.16), rng.uniform(0.03, 0.1)))
        x += rng.normal(0, 1) * draw_spikes(rng, length, places)
    elif source.paced:  # a detector may mark the spike, or any peak of the QRS
        marks += FS * rng.uniform(-0.02, 0.04)
    paced = draw or source.paced
    level = 10 ** rng.uniform(-3, -1.7 if paced else -0.7)
    starts = rng.integers(len(_muscle_noise()) - length, size=(count, 1))
    x += level * rng.choice((0, 1, 2)) * _muscle_noise()[starts + np.arange(length)]
    if rng.random() < 0.15:
        phase = 2 * np.pi * (rng.choice((50, 60)) * np.arange(length) / FS + rng.random((count, 1)))
        x += 2 * level * np.sin(phase)
    fs = rng.choice([rate for rate in RATES if rate >= 250 or not paced or rng.random() < 0.3])
    if rng.random() < 0.5:
        x = sosfilt(_lowpass(4, int(0.42 * fs)), x - x[:, :1])
    x = x.ravel()[(np.arange(int(x.size * fs / FS)) * FS / fs).astype(int)]
    x += level * rng.choice((0, 0.3, 1)) * rng.choice((rng.normal, rng.laplace))(size=len(x))
    if rng.random() < 0.3:
        step = 10 ** rng.uniform(-2.5, -1.5)
        x = np.round(x / step) * step
    at = ((marks + length * np.arange(count)) * fs / FS).astype(np.int64)
    margin = int(fs)
    return pacing.describe(np.pad(x, margin, "edge"), at + margin, float(fs))[0]


def as_recorded(source: Source):
    """The features of every beat in every lead, unchanged."""
    signal = np.ascontiguousarray(source.cuts.transpose(2, 0, 1), np.float64).ravel()
    length = source.cuts.shape[1]
    return pacing.describe(signal, np.arange(length // 2, len(signal), length), source.fs)[0]


def examples(found, batches=36_000, seed=0):
    """A list of record, features and whether they are paced."""
    rng = np.random.default_rng(seed)
    paced = [s for s in found if s.paced]
    others = [s for s in found if not s.paced]
    wide = [s for s in others if np.isfinite(s.onsets).sum() >= 3]
    made = [((s.database, s.name), as_recorded(s)[::2], s.paced) for s in found]
    for pool, draw, share in ((paced, 0, 0.17), (wide, 1, 0.2), (wide, 0, 0.2), (others, 0, 0.43)):
        weights = np.array([3.0 if s.database == "mitdb" else 1.0 for s in pool])
        for k in rng.choice(len(pool), int(share * batches), p=weights / weights.sum()):
            source = pool[k]
            features = batch(rng, source, bool(draw))
            made.append(((source.database, source.name), features, bool(draw) or source.paced))
    return made


def train(made, without=()):
    """Fit the model to all examples but those of the records named."""
    made = [each for each in made if each[0][1] not in without]
    features = np.concatenate([rows for _, rows, _ in made])
    labels = np.concatenate([np.full(len(rows), paced) for _, rows, paced in made])
    records = datasets.by_database(record for record, *_ in made) | {"nstdb": ["ma"]}
    return dense.fit(features, labels, (48, 16), records, steps=9000, noise=0.06)


def main():
    made = examples(sources())
    train(made).save(WEIGHTS / "pacing.npz")
    for k, fold in enumerate(datasets.PACED_FOLDS):
        train(made, fold).save(datasets.HELD_OUT_WEIGHTS / f"pacing_fold{k}.npz")


if __name__ == "__main__":
    main()
