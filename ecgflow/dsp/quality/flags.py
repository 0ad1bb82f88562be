"""Follows the spans of a table of events, and finds the beats and intervals that they touch."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgflow.core.columns import BAD_LEAD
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
    passed_over: list[str] = field(default_factory=list)
    """The open spans that do not count."""
    in_gap: list[tuple[int, str, str]] = field(default_factory=list)
    """Events that lie in a gap. They take effect at its end, however it is cut into pieces."""

    def gap(self, stop: int) -> None:
        """Note a gap that ends at `stop`. No interval spans it."""
        self.touched, self.run_start = True, stop

    def follow(
        self, beats: Table, quality: Table | None, ignored: Collection[str] = ()
    ) -> tuple[Array, Ints]:
        """Take the next rows of both tables. Gaps are marked among the beats, so do not count.

        Returns which beats end an interval that is known and unflagged, and the samples at which
        the signal turns from unflagged to flagged or back.
        """
        was_open, edges = self.open > 0, _NO_EDGES
        rows, self.in_gap = self.in_gap, []
        if quality is not None and len(quality):
            rows += zip(*(quality[k].tolist() for k in ("sample", "kind", "edge")), strict=True)
        if rows:
            self.in_gap = [row for row in rows if row[0] > beats.final]
            edges = self._edges(rows[: len(rows) - len(self.in_gap)], ignored)
        clean = beats["rr_ms"] > 0
        if len(clean) and (len(edges) or self.touched):
            passed = np.searchsorted(edges, beats["sample"], side="right")
            clean &= (passed % 2 == was_open) & (np.diff(passed, prepend=0) == 0)
            clean[0] &= not self.touched
            self.touched = self.open > 0 or bool(passed[-1] < len(edges))
        elif len(edges):
            self.touched = True
        return clean, edges

    def _edges(self, rows: list[tuple[int, str, str]], ignored: Collection[str]) -> Ints:
        edges = []
        for sample, kind, edge in rows:
            was_open = self.open > 0
            if edge == "start" and (kind in ("gap", BAD_LEAD) or kind in ignored):
                self.passed_over.append(kind)
            elif edge != "start" and kind in self.passed_over:
                self.passed_over.remove(kind)
            else:
                self.open = self.open + 1 if edge == "start" else max(self.open - 1, 0)
            if was_open != (self.open > 0):
                edges.append(max(sample, self.run_start))
        return np.array(edges, np.int64)


@tagged("spans")
@dataclass
class Spans:
    """The kinds of event that are open."""

    open: list[str] = field(default_factory=list)

    def follow(
        self, samples: Ints, events: Table | None, groups: Sequence[Collection[str]]
    ) -> Array:
        """Take the next events. Returns groups x samples: whether a kind of the group is open."""
        inside = np.empty((len(groups), len(samples)), np.bool_)

        def fill(first: int) -> None:
            for row, kinds in zip(inside, groups, strict=True):
                row[first:] = any(kind in kinds for kind in self.open)

        fill(0)
        if events is not None and len(events):
            firsts = np.searchsorted(samples, events["sample"]).tolist()
            columns = (firsts, events["kind"].tolist(), events["edge"].tolist())
            for first, kind, edge in zip(*columns, strict=True):
                self.open = [other for other in self.open if other != kind]
                self.open += [kind] * (edge == "start")
                fill(first)
        return inside
