"""A stream as the views hold it: a buffer for each lead, and rows placed in seconds.

The views count seconds as position over rate, so that inputs at different rates line up.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgflow.core.columns import POINTS
from ecgflow.core.leads import Leads, positions
from ecgflow.core.messages import Array, Columns, Floats, Signal, Table
from ecgflow.core.state import tagged
from ecgflow.views.legend import PACED, TWELVE_LEADS, lead_name

_CHUNK = 2**13
_LARGEST = 1e30
"""Samples are held as float32, and this leaves room for arithmetic on them."""
_FINEST_RATE = 512
"""Hertz. A faster signal is averaged down for drawing."""


@tagged("view.trace")
class Trace(NamedTuple):
    """Evenly spaced samples, NaN where there are none."""

    start: float
    """Seconds at the first sample, on the clock of the beats."""
    fs: float
    samples: Floats

    def times(self) -> Floats:
        """Seconds at each sample."""
        return self.start + np.arange(len(self.samples)) / self.fs


@tagged("view.samples")
@dataclass
class SampleBuffer:
    """The recent samples of one lead. A gap takes no room."""

    fs: float
    lead: str
    unit: str | None
    delay: float
    chunks: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def for_lead(cls, block: Signal, position: int) -> "SampleBuffer":
        """An empty buffer for one lead of the stream that `block` is from."""
        return cls(block.fs, block.leads[position], block.unit, block.delay)

    def __len__(self) -> int:
        return len(self.chunks) * _CHUNK

    @property
    def step(self) -> int:
        """How many samples make one point of a `trace`."""
        return math.ceil(self.fs / _FINEST_RATE)

    def write(self, start: int, samples: Floats) -> None:
        """Record samples, from the index `start` on."""
        stop = start + len(samples)
        for index in range(start // _CHUNK, -(-stop // _CHUNK)):
            if index not in self.chunks:
                self.chunks[index] = np.full(_CHUNK, np.nan, np.float32)
            base = index * _CHUNK
            first, last = max(start, base), min(stop, base + _CHUNK)
            piece = samples[first - start : last - start]
            self.chunks[index][first - base : last - base] = piece.clip(-_LARGEST, _LARGEST)

    def read(self, start: int, stop: int) -> Trace:
        """The points from `start` up to `stop`, each the mean of `step` samples."""
        step = self.step
        first, last = start * step, max(stop, start) * step
        samples = np.full(last - first, np.nan)
        for index, chunk in self.chunks.items():
            base = index * _CHUNK
            low, high = max(first, base), min(last, base + _CHUNK)
            if low < high:
                samples[low - first : high - first] = chunk[low - base : high - base]
        if step > 1:
            samples = samples.reshape(-1, step).mean(axis=1)
        return Trace((first + (step - 1) / 2) / self.fs - self.delay, self.fs / step, samples)

    def trace(self, start: float, stop: float) -> Trace:
        """The points between two times."""
        first, last = (math.ceil((t + self.delay) * self.fs / self.step) for t in (start, stop))
        return self.read(first, last)

    def earliest(self) -> float:
        """A time before which nothing is held."""
        return min(self.chunks, default=math.inf) * _CHUNK / self.fs

    def forget(self, before: float) -> None:
        """Free what lies before a time."""
        while self.chunks and (next(iter(self.chunks)) + 1) * _CHUNK < before * self.fs:
            del self.chunks[next(iter(self.chunks))]


@lru_cache(maxsize=64)
def shown_leads(lead: Leads, names: tuple[str, ...]) -> tuple[int, ...]:
    """The positions to show: the twelve standard leads in their order, or else up to twelve."""
    chosen = positions(lead, names)
    standard = {lead_name(names[position]): position for position in reversed(chosen)}
    if standard.keys() >= set(TWELVE_LEADS):
        return tuple(standard[name] for name in TWELVE_LEADS)
    return chosen[: len(TWELVE_LEADS)]


def in_seconds(table: Table) -> Columns:
    """A table's plain columns, with its points in seconds, and each row's own second as ``at``."""
    columns = {name: values for name, values in table.columns.items() if values.ndim == 1}
    points = {name: columns[name] / table.fs for name in POINTS if name in columns}
    return {**columns, **points, "at": table["sample"] / table.fs}


def appended(earlier: Columns | None, later: Columns) -> Columns:
    """The rows of both. A column that is new since an upgrade is empty in the earlier rows."""
    if earlier is None:
        return later
    count, joined = len(earlier["at"]), {}
    for name, values in later.items():
        empty = np.nan if values.dtype.kind == "f" else values.dtype.type()
        before = earlier[name] if name in earlier else np.full(count, empty, values.dtype)
        joined[name] = np.concatenate((before, values))
    return joined


def between(rows: Columns | None, start: float, stop: float) -> Columns:
    """The rows from `start` up to `stop`."""
    if rows is None:
        return {"at": np.empty(0)}
    first, last = np.searchsorted(rows["at"], (start, stop))
    return {name: values[first:last] for name, values in rows.items()}


def labels(beats: Columns) -> Array:
    """Each beat's class, or `PACED` in place of N; empty if the beats are not classified."""
    names = beats["label"] if "label" in beats else np.full(len(beats["at"]), "")
    if "paced" in beats:
        return np.where((beats["paced"] > 0) & (names == "N"), PACED, names)
    return names
