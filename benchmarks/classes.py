"""Accuracy of the beat classes: ``python -m benchmarks.classes``.

The beats are those that `ecgflow.analyze` finds, in patients that it was not trained on.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.signal import resample_poly

import ecgflow
from benchmarks.tables import print_table
from ecgflow.core.messages import concat
from ecgflow.nodes.transforms.classify import ClassifyBeats
from ecgflow.scoring.beats import Score, match_beats
from training import datasets

SYMBOLS = {"N": "NLRBejn", "S": "AaJS", "V": "VEr", "F": "F", "Q": "/fQ?"}
"""The classes of ANSI/AAMI EC57, with escape beats counted as normal."""
_CLASS = {symbol: label for label, symbols in SYMBOLS.items() for symbol in symbols}
TEST_SETS = {
    "DS2": ("mitdb", datasets.DS2),
    "DS2 without 232": ("mitdb", [name for name in datasets.DS2 if name != "232"]),
    "svdb": ("svdb", datasets.SVDB_TEST),
    "svdb without 865": ("svdb", [name for name in datasets.SVDB_TEST if name != "865"]),
}
"""Each database also without the one record that holds the most of its S beats."""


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


def _turns(x: np.ndarray, fs: float) -> np.ndarray:
    """Samples x 2: each lead in turn, for 40 s of a minute."""
    minute, second = np.divmod(np.arange(len(x)) / fs, 60)
    return (minute[:, None] % 2 == np.arange(2)) & (second[:, None] >= 20)


def with_leads_off(x: np.ndarray, fs: float) -> np.ndarray:
    return np.where(_turns(x, fs), np.nan, x)


def with_motion(x: np.ndarray, fs: float) -> np.ndarray:
    """0.5 mV RMS of the recorded electrode motion that the classifier never saw."""
    motion = datasets.load_record("nstdb", "em")
    unseen = motion.lead(0)[len(motion.signal) // 2 :]
    noise = np.resize(resample_poly(unseen - unseen.mean(), round(fs), round(motion.fs)), len(x))
    return x + _turns(x, fs) * noise[:, None] * (0.5 / noise.std())


def relabelled(samples: np.ndarray, beats: ecgflow.Table, lead: int | str = "all") -> ecgflow.Table:
    """Given beats, labelled from samples x leads in which a lead may be NaN."""
    off, names = np.isnan(samples), tuple(f"lead{k}" for k in range(samples.shape[1]))
    edges = [0, *(1 + np.flatnonzero((off[1:] != off[:-1]).any(axis=1))).tolist(), len(samples)]
    blocks = []
    for a, b in pairwise(edges):
        invalid = tuple(np.flatnonzero(off[a]).tolist())
        blocks.append(ecgflow.Signal("s", a, samples[a:b], beats.fs, names, invalid=invalid))
    columns = {name: beats[name] for name in ("sample", "time", "rr_ms")}
    ports = {"signal": blocks, "beats": [ecgflow.Table("s", columns, len(samples), beats.fs)]}
    node, out = ClassifyBeats(lead=lead), []
    stream = node.open("s", list(ports))
    for port, messages in ports.items():
        for message in (*messages, ecgflow.End("s", len(samples), beats.fs)):
            out += node.receive(stream, port, message)
    return concat(out[:-1])


@cache
def classified(database: str, name: str, spoil, lead: int | str) -> ecgflow.Table:
    """The beats of one lead. For ``all``, those of the unspoiled first lead, labelled from all."""
    record = datasets.load_record(database, name)
    if lead == "all":
        beats = classified(database, name, as_recorded, 0)
        return relabelled(spoil(record.signal, record.fs), beats)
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


def class_score(test_set: str, label: str, spoil=as_recorded, lead=0, ignored="FQ") -> Score:
    database, names = TEST_SETS[test_set]
    found = ((name, classified(database, name, spoil, lead)) for name in names)
    return sum((score(database, *each, label, ignored) for each in found), Score())


def cell(found: Score) -> str:
    return f"{100 * found.sensitivity:.1f} / {100 * found.precision:.1f}"


def _row(test_set: str, **how) -> list[str]:
    return [cell(class_score(test_set, label, **how)) for label in "VS"]


def print_classes() -> None:
    rows = []
    for name in TEST_SETS:
        counts = (class_score(name, label) for label in "VS")
        rows.append((name, *(f"{s.tp + s.fn:,}" for s in counts), *_row(name)))
    print_table(("Records", "V beats", "S beats", "V", "S"), rows, "The first lead")
    cases = {
        "First lead, counting labels on fusion beats": {"ignored": ""},
        "First lead, under a sway of 1 to 3.5 Hz": {"spoil": with_sway},
        "First lead, with 1% of packets lost": {"spoil": with_lost_packets},
        "Both leads": {"lead": "all"},
        "Both, each in turn off for 40 s": {"lead": "all", "spoil": with_leads_off},
        "Both, each in turn under motion for 40 s": {"lead": "all", "spoil": with_motion},
    }
    sets = "DS2", "svdb without 865"
    rows = [(name, *_row(sets[0], **how), *_row(sets[1], **how)) for name, how in cases.items()]
    header = ("Input", *(f"{name}: {label}" for name in sets for label in "VS"))
    print_table(header, rows, "Other inputs")


def _strip_labels(database: str, names, words, lead: int = 1) -> np.ndarray:
    """The labels in lead II of the records whose header has one of `words`, and no ectopy."""
    found = []
    for name in names:
        header = set(datasets.record_path(database, name).with_suffix(".hea").read_text().split())
        if header & set(words) and not header & {"PVC", "PAC", "VPB", "APB", "BIGU", "TRIGU"}:
            found.append(classified(database, name, as_recorded, lead)["label"])
    return np.concatenate(found)


def _labels_in(database: str, names, rhythm: str) -> np.ndarray:
    found = []
    for name in names:
        beats = classified(database, name, as_recorded, 0)
        found.append(beats["label"][datasets.rhythm_at(database, name, beats["sample"]) == rhythm])
    return np.concatenate(found)


def print_rhythms() -> None:
    ptbxl, chapman = ("ptbxl", datasets.PTBXL_TEST), ("chapman", datasets.CHAPMAN_TEST)
    block = classified("mitdb", "231", as_recorded, 0)
    found = {
        "Atrial fibrillation, DS2": _labels_in("mitdb", datasets.DS2, "AFIB"),
        "Second-degree block that comes and goes, record 231": block["label"],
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
