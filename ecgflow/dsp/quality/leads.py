"""Joins the verdicts on several leads: the stream is unreadable only while all of them are."""

from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter

import numpy as np

from ecgflow.core.columns import BAD_LEAD
from ecgflow.core.messages import Floats, Signal
from ecgflow.core.state import tagged
from ecgflow.dsp.quality.judge import Change, Judge
from ecgflow.dsp.quality.verdicts import GOOD, REASONS

Row = tuple[int, str, str, str]
"""An event's sample, kind, edge and detail."""

_LOST, _FOUND = -1, -2
"""Stand in for a verdict where a lead turns invalid, and valid again."""


@tagged("quality.leads")
@dataclass
class LeadJudges:
    """A judge for each lead. An invalid lead holds its last value, so that all keep in step."""

    names: tuple[str, ...]
    judges: list[Judge]
    verdicts: list[int]
    missing: list[bool]
    """With `verdicts`, each lead's state at the latest event that was given."""
    invalid: tuple[int, ...] | None = None
    """The invalid leads of the latest block; None at the start of a run."""
    pending: list[tuple[int, int, int]] = field(default_factory=list)
    """Changes of validity that the judges have not reached: sample, lead, `_LOST` or `_FOUND`."""
    shown: tuple[str, str] = ("", "")
    """The kind and detail of the open span."""

    @classmethod
    def start(cls, block: Signal, fs: float) -> "LeadJudges":
        """Judges for the leads of a first block. `fs` is its rate as if the heart were human."""
        judges = [
            Judge(fs, x, block.start, last=x) for x in np.nan_to_num(block.samples[0]).tolist()
        ]
        return cls(block.leads, judges, [GOOD] * len(judges), [False] * len(judges))

    def add(self, block: Signal) -> list[Row]:
        """Take the next block."""
        if block.invalid != self.invalid:
            self.invalid = block.invalid
            for k in range(len(self.judges)):
                self.pending.append((block.start, k, _LOST if k in block.invalid else _FOUND))
        changes = [judge.add(self._samples(block, k)) for k, judge in enumerate(self.judges)]
        return self._rows(changes, self.judges[0].decided())

    def interrupt(self) -> list[Row]:
        """Judge the last seconds before a gap or the end."""
        return self._rows([judge.interrupt() for judge in self.judges], self.judges[0].stop())

    def resume(self, block: Signal) -> None:
        """Go on with `block` after a short gap."""
        for k, judge in enumerate(self.judges):
            judge.resume(block.start, float(self._samples(block, k)[0]))

    def _samples(self, block: Signal, lead: int) -> Floats:
        if lead in block.invalid:
            return np.full(len(block), self.judges[lead].last)
        return block.samples[:, lead]

    def _rows(self, changes: list[list[Change]], before: int) -> list[Row]:
        """The events for each lead's changes, and for those of validity `before` a sample."""
        due = [(sample, k, new) for k, each in enumerate(changes) for sample, _, new in each]
        due += [change for change in self.pending if change[0] < before]
        self.pending = [change for change in self.pending if change[0] >= before]
        rows: list[Row] = []
        for sample, group in groupby(sorted(due, key=itemgetter(0)), itemgetter(0)):
            for _, lead, change in group:
                if change in (_LOST, _FOUND):
                    self.missing[lead] = change == _LOST
                else:
                    self.verdicts[lead] = change
            was, self.shown = self.shown, self._span()
            if was != self.shown:
                edges = ((was, "end"), (self.shown, "start"))
                rows += [(sample, kind, edge, detail) for (kind, detail), edge in edges if kind]
        return rows

    def _span(self) -> tuple[str, str]:
        """The kind and detail that the leads' states amount to."""
        states = list(zip(self.names, self.verdicts, self.missing, strict=True))
        valid = [verdict for _, verdict, missing in states if not missing]
        if GOOD not in valid:
            return REASONS[max(valid)]
        bad = [
            f"{name}: {'missing' if missing else REASONS[verdict][0]}"
            for name, verdict, missing in states
            if missing or verdict != GOOD
        ]
        return (BAD_LEAD, "; ".join(bad)) if bad else ("", "")
