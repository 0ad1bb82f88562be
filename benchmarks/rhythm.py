"""Accuracy of the alarms: ``python -m benchmarks.rhythm``.

MIT-BIH figures come from `ecgflow.analyze` on the first channel of whole records.
"""

from functools import cache

import numpy as np

import ecgflow
from benchmarks.classes import reference_classes
from benchmarks.tables import print_table
from ecgflow.core.messages import concat
from ecgflow.nodes.transforms.alarms import RhythmAlarms
from training import datasets
from training.datasets import DS2

MIT_FS = 360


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


def print_alarms() -> None:
    hours = sum(analysed(name)[2] for name in DS2) / MIT_FS / 3600
    rows = []
    for kind in ("tachycardia", "bradycardia", "pause", "ventricular_run", "bigeminy"):
        episodes, found, false = alarm_counts(DS2, kind)
        rows.append((f"`{kind}`", episodes, found, f"{false / hours:.2f}"))
    header = ("Alarm", "Episodes on the reference beats", "Found", "False alarms an hour")
    print_table(header, rows, "Alarms on DS2")


def main() -> None:
    print_alarms()


if __name__ == "__main__":
    main()
