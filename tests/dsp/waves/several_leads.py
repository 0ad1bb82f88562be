"""Runs a beat node on drawn leads."""

import numpy as np

from ecgflow import End, Signal, Table
from ecgflow.core.leads import as_seen_by
from ecgflow.runtime.validator import split_by_validity
from tests.dsp.rhythm_tools import run

FS = 500.0


def beats_at(at, stop, **columns):
    rr = np.diff(at, prepend=np.nan) * 1000 / FS
    return Table("s", {"sample": at, "time": at / FS, "rr_ms": rr, **columns}, stop, FS)


def run_on(node, leads, beats, unit="mV"):
    """The node's table for `leads`, a mapping of names to samples in which NaN is invalid."""
    block = Signal("s", 0, np.column_stack(list(leads.values())), FS, tuple(leads), unit)
    pieces = split_by_validity(block) or [block]
    pieces = [as_seen_by(node, p) if isinstance(p, Signal) else p for p in pieces]
    return run(node, signal=[*pieces, End("s", len(block), FS)], beats=beats)
