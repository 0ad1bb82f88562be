"""What the nodes upstream make of a recording, for the models that learn from their output."""

from functools import cache

import numpy as np

import ecgflow
from ecgflow.core.columns import POINTS
from ecgflow.core.messages import concat
from training import datasets

NODES = {
    "quality": {"type": "signal_quality", "input": "ecg"},
    "beats": {"type": "detect_beats", "input": "ecg"},
    "waves": {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}},
    "intervals": {"type": "measure_intervals", "input": {"signal": "ecg", "beats": "waves"}},
    "classes": {"type": "classify_beats", "input": {"signal": "ecg", "beats": "intervals"}},
}


def analyse(samples: np.ndarray, fs: float) -> tuple[ecgflow.Table, ecgflow.Table]:
    """The beats of a signal, delineated and classed, and its quality events."""
    beats, events = [], []
    with ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": fs}, **NODES}}) as pipeline:
        pipeline.subscribe("classes", beats.append)
        pipeline.subscribe("quality", events.append)
        pipeline.push("ecg", samples)
    names = ("sample", "kind", "edge", "rr_ms", "label", "qrs_ms", *POINTS)
    nothing = ecgflow.Table("ecg", dict.fromkeys(names, np.empty(0, int)), len(samples), fs)
    return concat(beats or [nothing]), concat(events or [nothing])


@cache
def analysed(database: str, name: str, lead: int = 0) -> tuple[ecgflow.Table, ecgflow.Table]:
    """`analyse` on one lead of a record."""
    record = datasets.load_record(database, name)
    return analyse(record.lead(lead), record.fs)
