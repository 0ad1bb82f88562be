"""Nodes as a user of the release would have written them. The fixtures hold their state."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

import ecgflow


@dataclass
class Longest:
    rr_ms: float = 0.0


@dataclass
class Counts:
    beats: int = 0
    longest: Longest = field(default_factory=Longest)
    recent: np.ndarray = field(default_factory=lambda: np.zeros(4))


class CountBeats(ecgflow.Transform):
    """Number the beats, and add the longest RR so far and the sum of the last four."""

    inputs = {"beats": ecgflow.Port(ecgflow.Table, columns=("rr_ms",))}
    output = ecgflow.Table
    extends = True
    adds = {"number": float, "longest_ms": float, "recent_ms": float}

    def start(self, block: ecgflow.Table) -> Counts:
        return Counts()

    def process(self, state: Counts, block: ecgflow.Table) -> dict[str, np.ndarray]:
        rows = np.empty((len(block), 3))
        for row, rr in enumerate(np.nan_to_num(block["rr_ms"])):
            state.beats += 1
            state.longest.rr_ms = max(state.longest.rr_ms, float(rr))
            state.recent = np.append(state.recent[1:], rr)
            rows[row] = state.beats, state.longest.rr_ms, state.recent.sum()
        return dict(zip(self.adds, rows.T, strict=True))


class Drifting(ecgflow.Source):
    """Twenty seconds of pulses from a sensor whose clock runs fast, and then slow."""

    output = ecgflow.Signal

    def read(self, context: ecgflow.Context) -> Iterator[ecgflow.Signal | ecgflow.Anchor]:
        pulses = np.exp(-(((np.arange(1300) % 130 - 65) / 2.0) ** 2))[:, None]
        for start, time, rate in ((0, 0.0, 131.0), (1300, 1300 / 131, 129.5)):
            yield ecgflow.Anchor("drift", start, time, rate, 130.0, "2024-05-06T07:08:09")
            yield ecgflow.Signal("drift", start, pulses, 130.0, ("ecg",), "mV")
