"""Accuracy of beat classes and alarms: ``python -m benchmarks.rhythm``.

MIT-BIH figures come from `ecgflow.analyze` on the first channel of whole records.
"""

from functools import cache

import numpy as np

import ecgflow
from benchmarks.tables import print_table
from ecgflow.core.messages import concat
from ecgflow.nodes.transforms.alarms import RhythmAlarms
from ecgflow.scoring.beats import Score, match_beats
from training import datasets
from training.datasets import DS2

MIT_FS = 360
SYMBOLS = {"N": "NLRBejn", "S": "AaJS", "V": "VEr", "F": "F", "Q": "/fQ?"}
"""The classes of ANSI/AAMI EC57, with escape beats counted as normal."""
_CLASS = {symbol: label for label, symbols in SYMBOLS.items() for symbol in symbols}


@cache
def analysed(name: str, database: str = "mitdb") -> tuple[ecgflow.Table, ecgflow.Table, int]:
    """The beats and events of a record's first channel, and its length."""
    record = datasets.load_record(database, name)
    result = ecgflow.analyze(record.lead(0), record.fs, unit="mV")
    return result.beats, result.events, len(record.signal)


def edges(events: ecgflow.Table, *kinds: str) -> np.ndarray:
    """The starts and ends, in turn, of the spans of kinds that never overlap."""
    return events["sample"][np.isin(events["kind"], kinds)]


def inside(edges, samples: np.ndarray) -> np.ndarray:
    """Which samples lie in a span, given the spans' starts and ends in turn."""
    return np.searchsorted(edges, samples, side="right") % 2 == 1


def reference_classes(name: str) -> np.ndarray:
    return np.array([_CLASS[symbol] for symbol in datasets.load_beats("mitdb", name).symbols])


def class_score(names, label: str, ignored: str = "FQ") -> Score:
    """One class, with missed and false detections counted against it.

    As in EC57, the label given to a reference beat of an `ignored` class is never an error.
    """
    total = Score()
    for name in names:
        beats, truth = analysed(name)[0], reference_classes(name)
        pairs = match_beats(datasets.load_beats("mitdb", name), beats["sample"], MIT_FS)
        said, was = beats["label"][pairs.found] == label, truth[pairs.reference]
        right = np.sum(said & (was == label))
        wrong = np.sum(said & ~np.isin(was, [label, *ignored]))
        invented = np.sum(beats["label"][pairs.false] == label)
        present = np.sum(was == label) + np.sum(truth[pairs.missed] == label)
        total += Score(int(right), int(wrong + invented), int(present - right))
    return total


def false_spans(spans: np.ndarray, true_samples: np.ndarray, slack: float = 0.0) -> int:
    """How many spans have none of `true_samples` in them, or within `slack` samples."""
    first = np.searchsorted(true_samples, spans[0::2] - slack)
    return int(np.sum(first == np.searchsorted(true_samples, spans[1::2] + slack, side="right")))


def reference_alarms(name: str) -> ecgflow.Table:
    """What `rhythm_alarms` raises on the cardiologists' own beats and classes."""
    samples = datasets.load_beats("mitdb", name).samples
    rr = np.diff(samples, prepend=np.nan) * 1000 / MIT_FS
    labels = np.char.replace(reference_classes(name), "F", "Q")
    columns = {"sample": samples, "time": samples / MIT_FS, "rr_ms": rr, "label": labels}
    node, stop = RhythmAlarms(), analysed(name)[2]
    stream_state = node.open(name, ["beats"])
    messages = ecgflow.Table(name, columns, stop, MIT_FS), ecgflow.End(name, stop, MIT_FS)
    out = [item for message in messages for item in node.receive(stream_state, "beats", message)]
    return concat(out[:-1])


def alarm_counts(names, kind: str) -> tuple[int, int, int]:
    """Reference episodes, how many of them ours overlap, and ours that overlap none."""
    episodes = missed = false = 0
    for name in names:
        ours, theirs = edges(analysed(name)[1], kind), edges(reference_alarms(name), kind)
        grid = np.arange(0, analysed(name)[2], MIT_FS // 10)
        episodes += len(theirs) // 2
        missed += false_spans(theirs, grid[inside(ours, grid)])
        false += false_spans(ours, grid[inside(theirs, grid)])
    return episodes, episodes - missed, false


def percent(share: float) -> str:
    return f"{100 * share:.1f}"


def print_classes() -> None:
    scores = {
        "V, DS2": class_score(DS2, "V"),
        "V, DS2, fusion beats called V counted as false": class_score(DS2, "V", ignored=""),
        "S, DS2": class_score(DS2, "S"),
    }
    rows = [
        (k, f"{s.tp + s.fn:,}", percent(s.sensitivity), percent(s.precision))
        for k, s in scores.items()
    ]
    print_table(("Class", "Beats", "Sensitivity %", "Precision %"), rows, "Beat classes")


def print_alarms() -> None:
    hours = sum(analysed(name)[2] for name in DS2) / MIT_FS / 3600
    rows = []
    for kind in ("tachycardia", "bradycardia", "pause", "ventricular_run", "bigeminy"):
        episodes, found, false = alarm_counts(DS2, kind)
        rows.append((f"`{kind}`", episodes, found, f"{false / hours:.2f}"))
    header = ("Alarm", "Episodes on the reference beats", "Found", "False alarms an hour")
    print_table(header, rows, "Alarms on DS2")


def main() -> None:
    print_classes()
    print_alarms()


if __name__ == "__main__":
    main()
