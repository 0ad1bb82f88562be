"""Follows the spans that quality events flag, and finds the intervals that none of them touches."""

from dataclasses import dataclass

import numpy as np

from ecgflow.core.messages import Array, Ints, Table
from ecgflow.core.state import tagged

_NO_EDGES = np.empty(0, np.int64)


@tagged("flags")
@dataclass
class Flags:
    """The union of the spans seen so far."""

    open: int = 0
    """How many spans are open."""
    touched: bool = False
    """Whether any was open since the latest beat."""
    run_start: int = 0
    """Where the latest gap ended."""

    def gap(self, stop: int) -> None:
        """Note a gap that ends at `stop`. No interval spans it."""
        self.touched, self.run_start = True, stop

    def follow(self, beats: Table, quality: Table | None) -> tuple[Array, Ints]:
        """Take the next rows of both tables.

        Returns which beats end an interval that is known and unflagged, and the samples at which
        the signal turns from unflagged to flagged or back.
        """
        was_open = self.open > 0
        edges = (
            _NO_EDGES if quality is None or not len(quality) else self._edges(quality, beats.final)
        )
        clean = beats["rr_ms"] > 0
        if len(clean) and (len(edges) or self.touched):
            passed = np.searchsorted(edges, beats["sample"], side="right")
            clean &= (passed % 2 == was_open) & (np.diff(passed, prepend=0) == 0)
            clean[0] &= not self.touched
            self.touched = self.open > 0 or bool(passed[-1] < len(edges))
        elif len(edges):
            self.touched = True
        return clean, edges

    def _edges(self, quality: Table, final: int) -> Ints:
        edges = []
        for sample, edge in zip(quality["sample"].tolist(), quality["edge"].tolist(), strict=True):
            was_open = self.open > 0
            self.open = self.open + 1 if edge == "start" else max(self.open - 1, 0)
            if was_open != (self.open > 0):
                edges.append(max(min(sample, final), self.run_start))  # none lies inside a gap
        return np.array(edges, np.int64)
