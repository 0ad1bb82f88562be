"""What may be said of one moment. Every list of event tables is settled by this as it is merged."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from ecgflow.core.columns import ASYSTOLE, VF, VT
from ecgflow.core.episodes import SIGNAL_LOST
from ecgflow.core.messages import Columns, Table
from ecgflow.core.state import tagged

_PATTERNS = ("bigeminy", "trigeminy", "supraventricular_run", "dropped_beat", "long_qtc")

EXCLUDES = {
    VF: (
        *(VT, ASYSTOLE, "noise", "flat", "lead_off", "af", "pause"),
        *("tachycardia", "bradycardia", "ventricular_run", *_PATTERNS),
    ),
    VT: (ASYSTOLE, "noise", "pause", "bradycardia", *_PATTERNS),
    ASYSTOLE: ("noise", "af", "tachycardia", "ventricular_run", *_PATTERNS),
    "af": ("supraventricular_run", "dropped_beat"),
    **dict.fromkeys(("noise", "flat", "lead_off", "saturated"), ("dropped_beat",)),
}
"""The kinds that are not reported during each kind. Those listed first take precedence."""

_RANKED = {*EXCLUDES, *EXCLUDES[VF]}
_MOST_OPEN = 16
"""Episodes of one kind that are followed at once. It bounds the state if ends never come."""


def excluded(kinds: Collection[str]) -> dict[str, str]:
    """The kinds that may not be reported while these hold, each with the one that excludes it."""
    causes: dict[str, str] = {}
    for kind, others in EXCLUDES.items():
        if kind in kinds and kind not in causes:
            causes = dict.fromkeys(others, kind) | causes
    return causes


def allowed(kinds: Collection[str]) -> list[str]:
    """Those of `kinds` that may be reported together."""
    causes = excluded(kinds)
    return [kind for kind in kinds if kind not in causes]


def _giving_way(cause: str | None) -> str:
    return SIGNAL_LOST if cause is None else f"gave way to {cause.replace('_', ' ')}"


@tagged("precedence.claims")
@dataclass
class Claims:
    """The episodes that the inputs of a merge have open, whether they are reported or not."""

    details: dict[str, list[str]] = field(default_factory=dict)
    """For each kind, the detail of each start that has had no end."""

    def settle(self, rows: Table) -> Columns:
        """The next events, in which an episode ends while it is excluded, and goes on after."""
        kinds, edges = rows["kind"].tolist(), rows["edge"].tolist()
        details = rows["detail"].tolist() if "detail" in rows else [""] * len(rows)
        kept: list[tuple[int, str, str, str]] = []
        for _, same_sample in groupby(range(len(rows)), rows["sample"].tolist().__getitem__):
            group = [(row, kinds[row], edges[row], details[row]) for row in same_sample]
            kept += self._settle_moment(group)
        index, *columns = zip(*kept, strict=True) if kept else ((), (), (), ())
        texts = zip(("kind", "edge", "detail"), columns, strict=True)
        changed = {name: np.array(values, np.str_) for name, values in texts if name in rows}
        return {**rows.take(np.array(index, np.int64)).columns, **changed}

    def _settle_moment(
        self, rows: list[tuple[int, str, str, str]]
    ) -> list[tuple[int, str, str, str]]:
        said, before = allowed(self.details), excluded(self.details)
        unclaimed = [row for row in rows if not self._follow(*row[1:])]
        saying, after = allowed(self.details), excluded(self.details)
        touched, first = before | after, rows[0][0]
        own = {kind: text for _, kind, edge, text in rows if edge == "end" and text != SIGNAL_LOST}
        ends = [
            (first, kind, "end", own.get(kind) or _giving_way(after.get(kind)))
            for kind in said
            if kind in touched and kind not in saying
        ]
        starts = [
            (first, kind, "start", self.details[kind][0])
            for kind in saying
            if kind in touched and kind not in said
        ]
        return ends + [row for row in rows if row[1] not in touched or row in unclaimed] + starts

    def _follow(self, kind: str, edge: str, detail: str) -> bool:
        """Note a row, and return whether it is a start, or the end of one that was seen."""
        if kind not in _RANKED:
            return False
        if edge == "start":
            self.details[kind] = [*self.details.get(kind, ())[-_MOST_OPEN:], detail]
        elif edge == "end" and kind in self.details:
            if rest := self.details.pop(kind)[1:]:
                self.details[kind] = rest
        else:
            return False
        return True
