"""The patients that the classifier learns from, each at one rate and with a class for each beat."""

from typing import NamedTuple

import numpy as np
from scipy.signal import butter, resample_poly, sosfiltfilt

from ecgflow import Signal
from ecgflow.nodes.transforms.detect_beats import DetectBeats
from training import datasets

FS = 250
N, S, V, Q, UNUSED = range(5)
CLASSES = {**dict.fromkeys("NLR/ejf", N), **dict.fromkeys("AaJS", S), **dict.fromkeys("VE", V)}
"""Fusion and unclassified beats stay in the strips but are not learned from."""
_RESTING = {"chapman": datasets.CHAPMAN_TRAIN, "ptbxl": datasets.PTBXL_TRAIN}
_FIBRILLATING = ("849", "867", "889")
"""``svdb`` has no rhythm labels. These records mark early beats as S in fibrillation or flutter."""
_WORDS = {
    "ventricular": ("PVC", "VPB", "BIGU", "TRIGU", "VET", "Ventricular extrasystole"),
    "atrial": ("PAC", "APB", "ABI", "Atrial extrasystole"),
    "fibrillation": ("AFIB", "AFLT", "rhythm: AF", "Atrial fibrillation", "Atrial flutter"),
    "paced": ("PACE", "pacing"),
    "doubtful": ("SVTAC", "PSVT", "SVARR", "3AVB"),
}
"""What the headers of the resting records say."""


class Patient(NamedTuple):
    database: str
    name: str
    signal: np.ndarray
    """Samples x leads at `FS`, each lead scaled to its QRS."""
    beats: np.ndarray
    classes: np.ndarray
    findings: frozenset[str]


def long_records():
    """Every record with beat labels, but for the test sets and QTDB's copies of other records."""
    copies = {f"sel{name}" for name in (*datasets.MITDB, *datasets.record_names("svdb"))}
    return [
        *(("mitdb", name) for name in datasets.MITDB_TRAIN),
        *(("svdb", name) for name in datasets.SVDB_TRAIN),
        *(("qtdb", name) for name in datasets.QTDB_WITH_BEATS if name not in copies),
    ]


def resting_records():
    """Ten-second records of twelve leads. Their beats have no labels, but their headers do."""
    names = {**_RESTING, "ludb": datasets.record_names("ludb")}
    return [(database, name) for database, each in names.items() for name in each]


def at_common_rate(record):
    signal = np.nan_to_num(record.signal - np.nanmedian(record.signal, axis=0))
    return resample_poly(signal, FS, round(record.fs), padtype="edge").astype(np.float32)


def detect(signal, fs=FS):
    """The beats that `detect_beats` finds."""
    node = DetectBeats()
    state = node.start(Signal("", 0, np.empty((0, 1)), float(fs)))
    parts = node.detect(state, np.asarray(signal, np.float64)), node.flush(state, len(signal))
    return np.concatenate([part["sample"] for part in parts if part is not None]).astype(np.int64)


def _windows(signal, beats):
    return signal[np.clip(beats[:, None] + np.arange(-25, 25), 0, len(signal) - 1)]


def _scaled(signal, beats):
    return signal / (np.median(np.ptp(_windows(signal, beats), axis=1), axis=0) + 1e-3)


def load_long(database, name):
    record, reference = datasets.load_record(database, name), datasets.load_beats(database, name)
    signal = at_common_rate(record)
    beats = np.round(reference.samples * FS / record.fs).astype(np.int64)
    classes = np.array([CLASSES.get(symbol, UNUSED) for symbol in reference.symbols])
    findings = {"paced"} if "/" in reference.symbols else set()
    if database == "mitdb" and "AFIB" in datasets.rhythm_changes(database, name)[1]:
        findings.add("fibrillation")
    if database == "svdb" and name in _FIBRILLATING:
        findings.add("fibrillation")
        classes[classes == S] = UNUSED
    inside = (beats > FS) & (beats < len(signal) - FS)
    signal = _scaled(signal, beats)
    return Patient(database, name, signal, beats[inside], classes[inside], frozenset(findings))


def _resting_beats(signal):
    """The beats of the lead with the median count, each moved to the middle of all leads' QRS."""
    found = sorted((detect(signal[:, lead]) for lead in (1, 7, 10)), key=len)[1]
    found = found[(found > 30) & (found < len(signal) - 30)]
    energy = (np.gradient(signal, axis=0) ** 2).sum(axis=1) ** 0.75
    for _ in range(2):
        around = _windows(energy, found)
        found = found + np.round(around @ np.arange(-25, 25) / around.sum(axis=1)).astype(int)
    return found


def _resting_classes(signal, beats, findings):
    """Model labels: the header says what there is, and all twelve leads say which beats it is."""
    qrs = _windows(signal, beats)
    qrs = (qrs - qrs.mean(axis=1, keepdims=True)).reshape(len(beats), -1)
    qrs /= np.linalg.norm(qrs, axis=1, keepdims=True)
    likeness = qrs @ qrs.T
    intervals = np.diff(beats, prepend=beats[0] - np.median(np.diff(beats)))
    # The normal beat has the most others like it, and they are not early.
    normal = likeness[np.argmax((likeness > 0.85) @ intervals**2)]
    classes = np.where(normal > 0.85, N, UNUSED)
    if "ventricular" in findings and not findings & {"paced", "atrial"}:
        classes[normal < 0.65] = V
    if findings & {"atrial", "ventricular"} and not findings & {"fibrillation", "paced"}:
        haste = intervals / np.median(intervals)
        premature = (classes == N) & (haste < 0.85) & (np.roll(haste, -1) > 0.98)
        classes[(classes == N) & (haste < 0.93)] = UNUSED
        if "atrial" in findings and np.sum(abs(haste - 1) < 0.08) > len(beats) / 3:
            classes[premature] = S
        elif "atrial" in findings:
            classes[:] = UNUSED
    return np.full(len(beats), UNUSED) if "doubtful" in findings else classes


def load_resting(database, name):
    """A resting record with model-labelled beats, or None if it has too few."""
    header = datasets.record_path(database, name).with_suffix(".hea").read_text()
    header = header[header.index("#") :]
    findings = frozenset(k for k, words in _WORDS.items() if any(w in header for w in words))
    signal = at_common_rate(datasets.load_record(database, name))
    level = sosfiltfilt(butter(1, (1, 30), "bandpass", fs=FS, output="sos"), signal, axis=0)
    beats = _resting_beats(level)
    if len(beats) < 5:
        return None
    classes = _resting_classes(level, beats, findings)
    return Patient(database, name, _scaled(signal, beats), beats, classes, findings)


def load_all():
    """The long records, and the resting ones."""
    resting = (load_resting(*record) for record in resting_records())
    return [load_long(*record) for record in long_records()], [p for p in resting if p]
