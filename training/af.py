"""Trains the model of `detect_af`: ``python -m training.af``. Needs PyTorch.

It makes the shipped model, and one for each of five folds of ``afdb`` without that fold's patients.
With ``--validate`` it saves nothing, and cross-validates on the training half of ``cinc2017``: the
test's `HEAD_START` and `EARLY_BIAS` were chosen by such figures. ``--p-weight`` fits the rule for
the P waves of a long recording.
"""

import sys
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ecgflow.core.columns import UNREADABLE
from ecgflow.dsp.quality.flags import Flags
from ecgflow.dsp.rhythm import fibrillation, irregularity, p_steadiness
from ecgflow.nn.model import WEIGHTS, load
from ecgflow.nn.network import forward
from training import af_rhythms, analysis, datasets, dense

RESTING_LEADS = (0, 1, 6, 10)
"""I, II, V1 and V5."""
STRETCHES = {"afdb": 160, "cinc2017": 14, "chapman": 2, "ptbxl": 3, "mitdb": 12, "svdb": 12}
"""How many are taken of each series."""


class Series(NamedTuple):
    """The usable intervals of a recording, in seconds."""

    database: str
    name: str
    intervals: np.ndarray
    labels: np.ndarray
    """Whether each ends in fibrillation."""
    leads: np.ndarray | None = None
    """Seconds from the P wave to each last beat, or NaN."""


def detected(database, name, lead, fibrillating=None) -> Series:
    """The intervals that `detect_af` gets from the nodes before it."""
    beats, events = analysis.analysed(database, name, lead)
    usable, _ = Flags().follow(beats, events.take(np.isin(events["kind"], UNREADABLE)))
    conducted = ~np.isin(beats["label"], ("V", "Q"))
    beats = beats.take(usable & conducted & np.roll(conducted, 1))
    labels = np.full(len(beats), bool(fibrillating))
    if fibrillating is None:
        labels = datasets.rhythm_at(database, name, beats["sample"]) == "AFIB"
    leads = (beats["sample"] - beats["p_peak"]) / beats.fs
    return Series(database, name, beats["rr_ms"] / 1000, labels, leads)


def annotated(database, name) -> Series:
    """The intervals between a record's reference beats, ventricular ones included."""
    beats = datasets.load_beats(database, name, "qrs" if database == "afdb" else "atr").samples
    labels = datasets.rhythm_at(database, name, beats[1:]) == "AFIB"
    return Series(database, name, np.diff(beats) / (360 if database == "mitdb" else 250), labels)


def recordings() -> list[Series]:
    """All the real series."""
    qtdb = [name for name in datasets.QTDB_WITH_BEATS if name not in datasets.QTDB_FROM_MITDB]
    found = [annotated("afdb", name) for name in datasets.record_names("afdb")]
    found += [annotated("qtdb", name) for name in qtdb if name[3:] not in datasets.SVDB_TEST]
    for name in datasets.MITDB_TRAIN:
        found += [annotated("mitdb", name), *(detected("mitdb", name, lead) for lead in (0, 1))]
    for name in datasets.SVDB_TRAIN:
        if name not in datasets.SVDB_LIKE_AF:
            found += [detected("svdb", name, lead, False) for lead in (0, 1)]
    for name in datasets.CINC2017_TRAIN:
        if (kind := datasets.header_words("cinc2017", name)) != {"~"}:
            found.append(detected("cinc2017", name, 0, kind == {"A"}))
    for database, names in (("chapman", datasets.CHAPMAN_TRAIN), ("ptbxl", datasets.PTBXL_TRAIN)):
        for name in names:
            words = datasets.header_words(database, name)
            if not words & {"AF", "AFLT", "PACE"}:
                found += [detected(database, name, k, "AFIB" in words) for k in RESTING_LEADS]
    return [series for series in found if len(series.intervals) >= 4]


def rows(rng, intervals, labels, leads, every=1):
    """Features and labels from a cold start, at another rate and with timing noise."""
    if labels.all():
        intervals = af_rhythms.vary_fibrillation(rng, intervals, ectopy=leads is None)
    elif not labels.any() and rng.random() < 0.1:  # a small or a racing heart
        pace = rng.uniform(0.25, 0.4) / np.median(intervals)
        # Its waves are often too short to be marked.
        shorter = rng.choice((pace**0.5, np.nan))
        intervals, leads = intervals * pace, None if leads is None else leads * shorter
    intervals = intervals * np.exp(rng.normal(0.03, 0.12))
    intervals = intervals + np.diff(rng.normal(0, rng.uniform(0, 0.003), len(intervals) + 1))
    leads = np.empty(0) if leads is None else leads[: fibrillation.EARLY]
    features = fibrillation.describe(irregularity.start(), p_steadiness.start(), intervals, leads)
    late = np.maximum(np.arange(len(labels)) - irregularity.LAG, 0)
    return features[::every], labels[late][::every]


def borrowed_leads(rng, donors, count):
    """The P waves of another recording in the same rhythm, from anywhere in it, repeated."""
    leads = donors[rng.integers(len(donors))]
    return np.resize(np.roll(leads, rng.integers(len(leads))), count)


def examples(series, seed=0):
    """For each recording, and under None for made-up rhythms, a list of features and labels."""
    rng = np.random.default_rng(seed)
    marked = [each for each in series if each.leads is not None and len(each.leads) >= 20]
    donors = [[s.leads for s in marked if (s.labels == af).all()] for af in (False, True)]
    found = {}
    for each in series:
        made = found.setdefault((each.database, each.name), [])
        short = len(each.intervals) < 400
        beats_only = each.leads is None
        for _ in range(5 if beats_only and each.database != "afdb" else STRETCHES[each.database]):
            length = 400 if beats_only and rng.random() < 0.7 else fibrillation.EARLY
            first = rng.integers(len(each.labels) // 3 if short else len(each.labels) - length)
            part = slice(first, first + length)
            intervals, labels = each.intervals[part], each.labels[part]
            leads = None if each.leads is None else each.leads[part]
            if length < 400 and leads is None and labels.std() == 0:
                leads = borrowed_leads(rng, donors[int(labels[0])], len(labels))
            made.append(
                rows(rng, intervals, labels, leads, 2 if short else 3 if length == 400 else 1)
            )
    made = found[None] = []
    for _ in range(200):
        for rhythm in af_rhythms.NOT_FIBRILLATION:
            intervals, leads = rhythm(rng, 300)
            made.append(rows(rng, intervals, np.zeros(300, bool), None, 3))
            seen = np.isfinite(borrowed_leads(rng, donors[0], 60))
            leads = np.where(seen, leads[:60] + rng.normal(0, rng.uniform(0, 0.006), 60), np.nan)
            made.append(rows(rng, intervals[:60], np.zeros(60, bool), leads, 2))
    return found


def train(found, without=()):
    """Fit the model to all examples but those of the records named."""
    kept = [key for key in found if key is None or key[1] not in without]
    parts = [part for key in kept for part in found[key]]
    features, labels = map(np.concatenate, zip(*parts, strict=True))
    records = datasets.by_database(filter(None, kept))
    return dense.fit(features, labels, (32, 16), records, steps=2000, noise=0.4)


def validate(series):
    """Print the share of each class of strips that is called fibrillation for over 30% of it."""
    hits = {False: [], True: []}
    for fold in (datasets.CINC2017_TRAIN[k::4] for k in range(4)):
        model = train(examples([each for each in series if each.name not in fold]))
        for each in (each for each in series if each.name in fold):
            ends = np.cumsum(1000 * each.intervals).astype(np.int64)
            events = fibrillation.Episodes.start(1000).add(ends, each.intervals, each.leads, model)
            within = np.searchsorted([event.sample for event in events], ends, side="right") % 2
            hits[each.labels[0]].append(within.mean() > 0.3)
    print(f"A: {np.mean(hits[True]):.1%}; N and O: {np.mean(hits[False]):.1%}")


def fit_p_weight(series):
    """Print a logistic fit of the rhythm to the P score, where the intervals alone suggest AF."""
    rows = []
    for each in (each for each in series if each.leads is not None):
        test = fibrillation.Episodes.start(1000)
        scores = np.array([fibrillation.p_score(test.test, lead) for lead in each.leads])
        features = fibrillation.describe(test.features, test.p_waves, each.intervals, np.empty(0))
        irregular = forward(load("af"), features).argmax(axis=1) == 1
        rows.append((each.database, scores[irregular], each.labels[irregular]))
    for databases in (("mitdb", "svdb"), ("mitdb", "svdb", "chapman", "ptbxl")):
        chosen = (row[1:] for row in rows if row[0] in databases)
        scores, labels = map(np.concatenate, zip(*chosen, strict=True))

        def loss(rule, scores=scores, labels=labels):
            odds = rule[0] * (rule[1] - scores)
            return np.logaddexp(0, -odds[labels]).mean() + np.logaddexp(0, odds[~labels]).mean()

        print(
            ", ".join(databases),
            "weight {:.1f}, neutral {:.2f}".format(*minimize(loss, (5, 0.2)).x),
        )


def main():
    if "--p-weight" in sys.argv:
        return fit_p_weight(recordings())
    if "--validate" in sys.argv:
        return validate(recordings())
    found = examples(recordings())
    train(found).save(WEIGHTS / "af.npz")
    for k, fold in enumerate(datasets.AFDB_FOLDS):
        train(found, without=fold).save(datasets.HELD_OUT_WEIGHTS / f"af_fold{k}.npz")


if __name__ == "__main__":
    main()
