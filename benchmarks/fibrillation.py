"""Accuracy of `detect_af`: ``python -m benchmarks.fibrillation``."""

from typing import NamedTuple

import numpy as np

from benchmarks.rhythm import MIT_FS, analysed, edges, false_spans, inside, percent
from benchmarks.tables import print_table
from ecgflow.dsp.rhythm.fibrillation import Episodes
from ecgflow.nn.model import load
from ecgflow.scoring.beats import Score
from training import datasets
from training.datasets import AFDB_FOLDS, DS2, HELD_OUT_WEIGHTS, MITDB, rhythm_at, rhythm_changes

AFDB_FS = 250


class AfScore(NamedTuple):
    """Fibrillation, by reference beat and by episode."""

    beats: Score
    specificity: float
    false_alarms_per_hour: float


def af_score(database: str, found: dict[str, np.ndarray]) -> AfScore:
    """Score the edges of the episodes found in each record. Flutter counts as not fibrillation."""
    annotator, fs = ("qrs", AFDB_FS) if database == "afdb" else ("atr", MIT_FS)
    counts, false, hours = np.zeros(4, int), 0, 0.0
    for name, spans in found.items():
        beats = datasets.load_beats(database, name, annotator).samples
        truth = rhythm_at(database, name, beats) == "AFIB"
        counts += np.bincount(2 * truth + inside(spans, beats), minlength=4)
        false += false_spans(spans, beats[truth])
        hours += beats[-1] / fs / 3600
    tn, fp, fn, tp = counts.tolist()
    return AfScore(Score(tp, fp, fn), tn / (tn + fp), false / hours)


def afdb_episodes() -> tuple[dict, dict]:
    """Each record's edges, by the model that never saw it, and the samples that decided them."""
    found, decided = {}, {}
    for k, names in enumerate(AFDB_FOLDS):
        model = load(HELD_OUT_WEIGHTS / f"af_fold{k}.npz")
        for name in names:
            beats = datasets.load_beats("afdb", name, "qrs").samples
            test = Episodes.start(AFDB_FS)
            events = test.add(beats[1:], np.diff(beats) / AFDB_FS, model=model)
            events += test.interrupt(beats[-1] + 1)
            found[name] = np.array([event.sample for event in events])
            decided[name] = np.array([event.decided for event in events])
    return found, decided


def alarm_delays(decided: dict[str, np.ndarray], shortest: float = 30.0) -> np.ndarray:
    """Seconds from each reference episode's start until the alarm is on; NaN if it never is."""
    delays = []
    for name, moments in decided.items():
        changes, rhythms = rhythm_changes("afdb", name)
        last = datasets.load_beats("afdb", name, "qrs").samples[-1]
        for start, stop, rhythm in zip(changes, [*changes[1:], last], rhythms, strict=True):
            if rhythm == "AFIB" and stop - start >= shortest * AFDB_FS:
                passed = np.searchsorted(moments, start, side="right")
                raised = start if passed % 2 else [*moments, np.inf][passed]
                delays.append((raised - start) / AFDB_FS if raised < stop else np.nan)
    return np.array(delays)


def mitdb_af(names) -> AfScore:
    return af_score("mitdb", {name: edges(analysed(name)[1], "af") for name in names})


def strips_called_af(names=datasets.CINC2017_TEST) -> dict[str, list[bool]]:
    """For each class of ``cinc2017``, whether each strip has `af` for over 30% of its length."""
    called = {kind: [] for kind in "ANO~"}
    for name in names:
        _, events, length = analysed(name, "cinc2017")
        (kind,), spans = datasets.header_words("cinc2017", name), edges(events, "af")
        called[kind].append(np.sum(spans[1::2] - spans[0::2]) > 0.3 * length)
    return called


def print_strips() -> None:
    called = strips_called_af()
    groups = {"Fibrillation": called["A"], "Normal and other": called["N"] + called["O"]}
    rows = [(k, len(hits), sum(hits), percent(np.mean(hits))) for k, hits in groups.items()]
    print_table(("Class", "Strips", "With over 30% `af`", "%"), rows, "Unseen cinc2017 strips")


def print_fibrillation() -> None:
    found, decided = afdb_episodes()
    scores = {
        "afdb, RR alone, cross-validated by patient": af_score("afdb", found),
        "afdb, the same, as known at each beat (not dated back)": af_score("afdb", decided),
        "MIT-BIH DS2, unseen": mitdb_af(DS2),
        "MIT-BIH, all 48, of which 25 were seen in training": mitdb_af(MITDB),
    }
    rows = [
        (name, *map(percent, (s.sensitivity, specificity, s.precision)), f"{false:.2f}")
        for name, (s, specificity, false) in scores.items()
    ]
    header = ("Data", "Sensitivity %", "Specificity %", "Precision %", "False alarms an hour")
    print_table(header, rows, "Atrial fibrillation, by beat")
    delays = alarm_delays(decided)
    row = (
        len(delays),
        np.isfinite(delays).sum(),
        *(f"{d:.0f}" for d in np.nanpercentile(delays, (50, 90))),
    )
    header = ("afdb episodes of 30 s or more", "Alarmed", "Median delay, s", "90th percentile, s")
    print_table(header, [row], "Delay to a fibrillation alarm")


def main() -> None:
    print_fibrillation()
    print_strips()


if __name__ == "__main__":
    main()
