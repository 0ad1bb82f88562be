"""Accuracy of the beat classes: ``python -m benchmarks.classes``.

Every figure is from `ecgflow.analyze`, with its own beats, on patients that it never saw.
"""

from functools import cache

import numpy as np

import ecgflow
from benchmarks.tables import print_table
from ecgflow.scoring.beats import Score, match_beats
from training import datasets

SYMBOLS = {"N": "NLRBejn", "S": "AaJS", "V": "VEr", "F": "F", "Q": "/fQ?"}
"""The classes of ANSI/AAMI EC57, with escape beats counted as normal."""
_CLASS = {symbol: label for label, symbols in SYMBOLS.items() for symbol in symbols}
TEST_SETS = {"DS2": ("mitdb", datasets.DS2), "svdb": ("svdb", datasets.SVDB_TEST)}


def reference_classes(name: str, database: str = "mitdb") -> np.ndarray:
    return np.array([_CLASS[symbol] for symbol in datasets.load_beats(database, name).symbols])


def as_recorded(x: np.ndarray, fs: float) -> np.ndarray:
    return x


def with_lost_packets(x: np.ndarray, fs: float) -> np.ndarray:
    """One in a hundred packets of 100 ms is missing."""
    packets = (np.arange(len(x)) * 10 / fs).astype(int)
    return np.where((np.random.default_rng(0).random(packets[-1] + 1) < 0.01)[packets], np.nan, x)


def with_sway(x: np.ndarray, fs: float) -> np.ndarray:
    """A sway of 0.3 mV and two harmonics, whose rate rises from 1 to 3.5 Hz."""
    turn = 2 * np.pi * np.cumsum(np.linspace(1, 3.5, len(x))) / fs
    return x + 0.3 * (np.sin(turn) + 0.5 * np.sin(2 * turn) + 0.25 * np.sin(3 * turn))


@cache
def classified(database: str, name: str, spoil=as_recorded, lead: int = 0) -> ecgflow.Table:
    record = datasets.load_record(database, name)
    return ecgflow.analyze(spoil(record.lead(lead), record.fs), record.fs, unit="mV").beats


def score(database: str, name: str, beats: ecgflow.Table, label: str, ignored: str = "FQ") -> Score:
    """One class in one record, with missed and false detections counted against it.

    As in EC57, the label given to a reference beat of an `ignored` class is never an error.
    """
    truth = reference_classes(name, database)
    pairs = match_beats(datasets.load_beats(database, name), beats["sample"], beats.fs)
    said, was = beats["label"][pairs.found] == label, truth[pairs.reference]
    right = np.sum(said & (was == label))
    wrong = np.sum(said & ~np.isin(was, [label, *ignored]))
    invented = np.sum(beats["label"][pairs.false] == label)
    present = np.sum(was == label) + np.sum(truth[pairs.missed] == label)
    return Score(int(right), int(wrong + invented), int(present - right))


def class_score(test_set: str, label: str, spoil=as_recorded, without=(), ignored="FQ") -> Score:
    database, names = TEST_SETS[test_set]
    kept = [name for name in names if name not in without]
    scores = (score(database, n, classified(database, n, spoil), label, ignored) for n in kept)
    return sum(scores, Score())


def cell(found: Score) -> str:
    return f"{100 * found.sensitivity:.1f} / {100 * found.precision:.1f}"


def print_classes() -> None:
    cases = {
        "DS2": {"test_set": "DS2"},
        "DS2 without record 232": {"test_set": "DS2", "without": ["232"]},
        "DS2, counting labels on fusion beats": {"test_set": "DS2", "ignored": ""},
        "DS2, under a sway of 1 to 3.5 Hz": {"test_set": "DS2", "spoil": with_sway},
        "`svdb`": {"test_set": "svdb"},
        "`svdb`, with 1% of packets lost": {"test_set": "svdb", "spoil": with_lost_packets},
    }
    rows = []
    for name, case in cases.items():
        v, s = (class_score(label=label, **case) for label in "VS")
        rows.append((name, f"{v.tp + v.fn:,}", cell(v), f"{s.tp + s.fn:,}", cell(s)))
    print_table(("Records", "V beats", "V", "S beats", "S"), rows, "Sensitivity / precision, %")


def _strip_labels(database: str, names, words, lead: int = 1) -> np.ndarray:
    """The labels in lead II of the records whose header has one of `words`, and no ectopy."""
    found = []
    for name in names:
        header = set(datasets.record_path(database, name).with_suffix(".hea").read_text().split())
        if header & set(words) and not header & {"PVC", "PAC", "VPB", "APB", "BIGU", "TRIGU"}:
            found.append(classified(database, name, lead=lead)["label"])
    return np.concatenate(found)


def _labels_in(database: str, names, rhythm: str) -> np.ndarray:
    found = []
    for name in names:
        beats = classified(database, name)
        found.append(beats["label"][datasets.rhythm_at(database, name, beats["sample"]) == rhythm])
    return np.concatenate(found)


def print_rhythms() -> None:
    ptbxl, chapman = ("ptbxl", datasets.PTBXL_TEST), ("chapman", datasets.CHAPMAN_TEST)
    found = {
        "Atrial fibrillation, DS2": _labels_in("mitdb", datasets.DS2, "AFIB"),
        "Second-degree block that comes and goes, record 231": classified("mitdb", "231")["label"],
        "Ventricular tachycardia, `vfdb`": _labels_in("vfdb", datasets.record_names("vfdb"), "VT"),
        "10 s of sinus rhythm, `chapman`": _strip_labels(*chapman, ["SR", "SB", "ST"]),
        "10 s of atrial fibrillation, `chapman`": _strip_labels(*chapman, ["AFIB"]),
        "10 s of pacing, `ptbxl`": _strip_labels(*ptbxl, ["PACE"]),
        "10 s of bundle branch block, `ptbxl`": _strip_labels(*ptbxl, ["CLBBB", "CRBBB"]),
    }
    rows = [
        (name, f"{len(labels):,}", *(f"{100 * np.mean(labels == k):.1f}" for k in "NSVQ"))
        for name, labels in found.items()
    ]
    print_table(("Rhythm", "Beats", "N %", "S %", "V %", "Q %"), rows, "Labels by rhythm")


def main() -> None:
    print_classes()
    print_rhythms()


if __name__ == "__main__":
    main()
