"""Scores alarms against the rhythm labels of vfdb and cudb, second by second."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import wfdb

from ecgflow import Table
from ecgflow.nn.model import load
from ecgflow.nodes.transforms import dangerous_frames
from training import datasets

VF, VT, ASYSTOLE = "ventricular_fibrillation", "ventricular_tachycardia", "asystole"
_LABELS = {"VF": VF, "VFIB": VF, "VFL": VF, "VT": VT, "ASYS": ASYSTOLE, "NOISE": "noise"}

Span = tuple[str, float, float]
"""A kind, and its start and end in seconds."""


def fold_records(fold: int) -> list[tuple[str, str]]:
    """The database and name of each record of a fold."""
    vfdb, cudb = datasets.VFDB_FOLDS[fold], datasets.CUDB_FOLDS[fold]
    return [("vfdb", name) for name in vfdb] + [("cudb", name) for name in cudb]


def twin_path(fold: int) -> Path:
    """The weights that were trained without a fold."""
    return datasets.HELD_OUT_WEIGHTS / f"danger_fold{fold}.npz"


@contextmanager
def held_out(fold: int) -> Iterator[None]:
    """Make every `detect_dangerous_rhythms` use the weights that never saw this fold."""
    with mock.patch.object(dangerous_frames, "model", partial(load, twin_path(fold))):
        yield


def reference(database: str, name: str) -> list[Span]:
    """The labelled spans of VF or flutter, VT, asystole and noise."""
    record = datasets.load_record(database, name)
    length = len(record.signal) / record.fs
    if database == "vfdb":
        changes, names = datasets.rhythm_changes(database, name)
        edges = np.append(changes / record.fs, length)
        labelled = zip(names, edges[:-1], edges[1:], strict=True)
        return [(_LABELS[label], start, end) for label, start, end in labelled if label in _LABELS]
    marks = wfdb.rdann(str(datasets.record_path(database, name)), "atr")
    times, symbols = marks.sample / record.fs, np.array(marks.symbol)
    ends = times[symbols == "]"]
    return [(VF, at, min(ends[ends > at], default=length)) for at in times[symbols == "["]]


def episodes(events: Table) -> list[Span]:
    """The spans of a table of events."""
    started, found = {}, []
    for time, kind, edge in zip(
        *(events[c].tolist() for c in ("time", "kind", "edge")), strict=True
    ):
        if edge == "start":
            started[kind] = time
        else:
            found.append((kind, started.pop(kind), time))
    return found


def covered(
    spans: list[Span], kinds: Collection[str], length: float, more: float = 0
) -> np.ndarray:
    """Which seconds have their middle in a span of these kinds, made `more` longer at each end."""
    middles = np.arange(int(length)) + 0.5
    inside = np.zeros(len(middles), bool)
    for kind, start, end in spans:
        if kind in kinds:
            inside |= (middles >= start - more) & (middles < end + more)
    return inside


def count_seconds(truth: list[Span], found: list[Span], length: float) -> Counter[str]:
    """Seconds of VF, VT and other rhythms, and what they were called. Either alarm counts."""
    vf, vt = (covered(truth, [kind], length, -2) for kind in (VF, VT))
    other = ~covered(truth, _LABELS.values(), length, 5)
    called_vf, called_vt, called_af = (covered(found, [kind], length) for kind in (VF, VT, "af"))
    masks = {
        "vf": vf,
        "vf alarmed": vf & (called_vf | called_vt),
        "vf called vf": vf & called_vf,
        "vf called af": vf & called_af,
        "vt": vt,
        "vt alarmed": vt & (called_vf | called_vt),
        "other": other,
        "other called vf": other & called_vf,
        "other called vt": other & called_vt,
    }
    return Counter({name: int(mask.sum()) for name, mask in masks.items()})


def alarm_is_true(name: str) -> bool:
    """The experts' verdict on an alarm of cinc2015."""
    return "True alarm" in wfdb.rdheader(str(datasets.record_path("cinc2015", name))).comments


def alarm_is_ours(name: str, found: list[Span], length: float) -> bool:
    """Whether the same alarm is on in the last 16 s. For VT and for VF, either counts."""
    kinds = [ASYSTOLE] if name[0] == "a" else [VF, VT]
    return any(kind in kinds and end > length - 16 for kind, _, end in found)


def challenge_score(verdicts: Counter[tuple[bool, bool]]) -> float:
    """Of counts by (true, ours): the share that is right, a missed alarm counting five times."""
    right = verdicts[True, True] + verdicts[False, False]
    return 100 * right / (right + verdicts[False, True] + 5 * verdicts[True, False])


def share(seconds: Counter[str], name: str) -> float:
    """Such as "vf alarmed", as a percentage of "vf"."""
    return 100 * seconds[name] / max(seconds[name.split()[0]], 1)
