"""Trains the model of `detect_dropped_beats`: ``python -m training.dropped_beats``. Needs PyTorch.

Recordings of second-degree block are too few to learn from, so all block here is made: by taking
beats out of real sinus rhythm, and by setting real waves in new rhythms. Real recordings of other
rhythms give the counter-examples.
"""

import numpy as np
from scipy.signal import resample_poly

from ecgflow.dsp.rhythm import dropped_beats
from ecgflow.nn.model import WEIGHTS
from training import analysis, datasets, dense, heart_block

LEADS = {"mitdb": (0, 1), "svdb": (0, 1), "cinc2017": (0,), "chapman": (0, 1, 6, 10)}
LEADS["ptbxl"] = LEADS["chapman"]
RECORDS = {
    "mitdb": tuple(n for n in datasets.MITDB_TRAIN if n not in datasets.MITDB_BLOCKED_P),
    "svdb": datasets.SVDB_TRAIN,
    "cinc2017": datasets.CINC2017_TRAIN,
    "chapman": datasets.CHAPMAN_TRAIN,
    "ptbxl": datasets.PTBXL_TRAIN,
}
BLOCKS = {"2AVB", "3AVB", "AVB"}


def labelled(signal, beats, dropped=()):
    """The features of each place that is tried, and whether one of these seconds is there."""
    margin = int(dropped_beats.LOOK_BACK * beats.fs) + 1
    padded, at = np.pad(signal, margin, "edge"), beats["sample"] + margin
    if not len(at):
        return np.empty((0, dropped_beats.FEATURES), np.float32), np.empty(0, bool)
    memory = dropped_beats.Conduction().memory
    features, places = dropped_beats.describe(memory, padded, margin, beats.fs, at, beats)
    miss = np.abs(places[:, :1] / beats.fs - np.append(dropped, np.inf)).min(axis=1)
    clear = (miss < 0.05) | (miss > 0.1)
    return features[clear], miss[clear] < 0.05


def edited(rng, signal, beats):
    """Examples from a stretch of sinus rhythm: with block, with pauses, or with beats missed."""
    every = rng.choice((2, 2, 3, 4, 6))
    rows = np.arange(rng.integers(1, every + 1), len(beats) - 1, every)
    if every > 3 and rng.random() < 0.25:
        rows = np.union1d(rows, rows[rows < len(beats) - 2] + 1)
    choice = rng.random()
    if choice < 0.12:
        return labelled(signal, beats.take(np.setdiff1d(np.arange(len(beats)), rows)))
    pause = choice < 0.35
    signal = heart_block.remove_beats(signal, beats.fs, beats, rows, pause)
    dropped = () if pause else beats["p_peak"][rows] / beats.fs
    return labelled(signal, analysis.analyse(signal, beats.fs)[0], dropped)


def from_record(rng, database, name, lead):
    """Examples from a lead as it is, and from edited stretches of it."""
    signal = datasets.load_record(database, name).lead(lead)
    beats = analysis.analysed(database, name, lead)[0]
    features, labels = labelled(signal, beats)
    some = rng.permutation(len(labels))[:800]
    made = [(features[some], labels[some])]
    if len(beats) < 200:
        return [*made, edited(rng, signal, beats)] if heart_block.is_plain_sinus(beats) else made
    for first in rng.integers(len(beats) - 30, size=16):
        if heart_block.is_plain_sinus(part := beats.take(slice(first, first + 24))):
            stretch = signal[part["sample"][0] : part["sample"][-1]]
            if heart_block.is_plain_sinus(part := analysis.analyse(stretch, beats.fs)[0]):
                made.append(edited(rng, stretch, part))
    return made


def examples(strips=3000, seed=0):
    """A list of features and labels for each record, and under None for the composed strips."""
    rng, found = np.random.default_rng(seed), {}
    for database, names in RECORDS.items():
        for name in names:
            if not datasets.header_words(database, name) & BLOCKS:
                leads = (from_record(rng, database, name, lead) for lead in LEADS[database])
                found[database, name] = [part for made in leads for part in made]
    donors = heart_block.wave_donors()
    noises = [
        resample_poly(datasets.load_record("nstdb", n).lead(1), 25, 36) for n in datasets.NOISES
    ]
    noises = [(noise - noise.mean()) / noise.std() for noise in noises]
    found[None] = []
    for _ in range(strips):
        signal, dropped = heart_block.composed(rng, donors, noises)
        found[None].append(labelled(signal, analysis.analyse(signal, heart_block.FS)[0], dropped))
    return found


def train(found, without=()):
    """Fit the model to all examples but those of the records named."""
    kept = [key for key in found if key is None or key[1] not in without]
    parts = [part for key in kept for part in found[key]]
    features, labels = map(np.concatenate, zip(*parts, strict=True))
    others = {"ludb": datasets.record_names("ludb"), "nstdb": datasets.NOISES}
    records = datasets.by_database(filter(None, kept)) | others
    return dense.fit(features, labels, (48, 16), records, steps=5000, noise=0.12)


def main():
    train(examples()).save(WEIGHTS / "dropped_beats.npz")


if __name__ == "__main__":
    main()
