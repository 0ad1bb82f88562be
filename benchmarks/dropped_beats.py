"""Accuracy of `dropped_beat` events: ``python -m benchmarks.dropped_beats``."""

import numpy as np

import ecgflow
from benchmarks.rhythm import analysed
from benchmarks.tables import print_table
from training import analysis, datasets, heart_block

TOLERANCE = 0.15
"""Seconds within which an event matches a P wave."""


def dropped(events: ecgflow.Table) -> np.ndarray:
    """The second at the middle of each event."""
    return events["time"][events["kind"] == "dropped_beat"].reshape(-1, 2).mean(axis=1)


def counts(truth: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Non-conducted P waves, those found, and false events."""
    near = np.abs(truth[:, None] - found) < TOLERANCE
    return np.array([len(truth), near.any(axis=1).sum(), (~near.any(axis=0)).sum()])


def record_231() -> np.ndarray:
    """Against the experts' P waves of ``pwave`` that another follows before any beat does."""
    import wfdb

    waves = wfdb.rdann(str(datasets.record_path("pwave", "231")), "pwave").sample
    following = np.searchsorted(datasets.load_beats("mitdb", "231").samples, waves)
    return counts(waves[:-1][np.diff(following) == 0] / 360, dropped(analysed("231")[1]))


def edited_strips(lead: int, every: int, names=datasets.CHAPMAN_TEST) -> np.ndarray:
    """On 10 s of real sinus rhythm from which one QRS and T in `every` is taken out."""
    total = np.zeros(3, int)
    for name in names:
        beats = analysis.analysed("chapman", name, lead)[0]
        if heart_block.is_plain_sinus(beats):
            rows = np.arange(every - 1, len(beats) - 1, every)
            signal = datasets.load_record("chapman", name).lead(lead)
            signal = heart_block.remove_beats(signal, beats.fs, beats, rows)
            events = ecgflow.analyze(signal, beats.fs).events
            total += counts(beats["p_peak"][rows] / beats.fs, dropped(events))
    return total


def false_events(database: str, names) -> tuple[float, int]:
    """Hours of first leads, and the events in them."""
    hours = found = 0
    for name in names:
        _, events, length = analysed(name, database)
        hours += length / events.fs / 3600
        found += len(dropped(events))
    return hours, found


def main() -> None:
    rows = [("MIT-BIH 231: real 2:1 block", *record_231())]
    for every, kind in ((4, "one beat in four"), (2, "every other beat")):
        for label, lead in (("II", 1), ("V1", 6)):
            rows.append((f"chapman, lead {label}, {kind} taken out", *edited_strips(lead, every)))
    print_table(("Recordings", "Non-conducted P waves", "Found", "False"), rows, "Dropped beats")
    sets = {
        "MIT-BIH DS2 without 219 and 231": (
            "mitdb",
            [name for name in datasets.DS2 if name not in datasets.MITDB_BLOCKED_P],
        ),
        "svdb, unseen": ("svdb", datasets.SVDB_TEST),
        "cinc2017, unseen, classes N and A": (
            "cinc2017",
            [
                n
                for n in datasets.CINC2017_TEST
                if datasets.header_words("cinc2017", n) & {"N", "A"}
            ],
        ),
    }
    results = {title: false_events(*records) for title, records in sets.items()}
    rows = [(title, f"{hours:.1f}", found) for title, (hours, found) in results.items()]
    print_table(("Recordings", "Hours", "Events"), rows, "Where none is marked")


if __name__ == "__main__":
    main()
