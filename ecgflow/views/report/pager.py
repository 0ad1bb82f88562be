"""Cuts the inputs of a report into pages of fixed times.

A page holds the same whatever the blocks were and whichever port came first, so all that is made
from pages is the same too.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.join import MAX_WAITING_ROWS
from ecgflow.core.leads import Leads
from ecgflow.core.messages import Anchor, Columns, End, Gap, Message, Signal, Table, reached
from ecgflow.core.state import tagged
from ecgflow.views.buffers import SampleBuffer, appended, between, in_seconds, shown_leads

PAGE = 300.0
MARGIN = 25.0
"""Seconds of signal and beats that are at hand on either side of a page."""

_MAX_WAITING_SAMPLES = 2**25


@tagged("report.edge")
class Edge(NamedTuple):
    """The start or the end of an episode."""

    at: float
    kind: str
    starts: bool
    detail: str


class Page(NamedTuple):
    """All that the ports gave from `start` up to `stop`."""

    start: float
    stop: float
    edges: list[Edge]
    tables: dict[str, Columns]
    """By port, with the margins."""
    buffers: list[SampleBuffer]

    def rows(self, port: str) -> Columns:
        """One port's rows, without the margins."""
        return between(self.tables.get(port), self.start, self.stop)


@tagged("report.pager", renamed={"tape": "buffer"})
@dataclass
class Pager:
    """Holds one stream's messages until every port is past the end of a page."""

    lead: Leads
    complete: dict[str, float]
    """The seconds up to which each port is complete. Gaps are read from the first port."""
    duration: float = 0.0
    done: int = 0
    """How many pages have gone."""
    buffer: SampleBuffer | None = None
    tables: dict[str, Columns] = field(default_factory=dict)
    gaps: list[Edge] = field(default_factory=list)
    others: list[SampleBuffer] = field(default_factory=list)
    """The leads after that in `buffer`."""

    @classmethod
    def open(cls, ports: Sequence[str], lead: Leads) -> "Pager":
        """An empty pager, given the ports that are connected."""
        return cls(lead, dict.fromkeys(ports, 0.0))

    @property
    def buffers(self) -> list[SampleBuffer]:
        """One for each lead, once there is a signal."""
        return [] if self.buffer is None else [self.buffer, *self.others]

    @property
    def ended(self) -> bool:
        """Whether the stream has ended on every port."""
        return min(self.complete.values()) == math.inf

    def add(self, port: str, message: Message) -> None:
        """Take one message."""
        if isinstance(message, Anchor):
            return
        seconds = reached(message) / message.fs
        self.duration = max(self.duration, seconds)
        self.complete[port] = math.inf if isinstance(message, End) else seconds
        if isinstance(message, Signal):
            self._add_samples(message)
        elif isinstance(message, Table) and len(message):
            self.tables[port] = rows = appended(self.tables.get(port), in_seconds(message))
            self.duration = max(self.duration, float(rows["at"][-1]))
            if len(rows["at"]) > MAX_WAITING_ROWS:
                raise self._stuck()
        elif isinstance(message, Gap) and port == next(iter(self.complete)):
            start = message.start / message.fs
            if self.gaps and self.gaps[-1].at == start:  # a further piece of the same gap
                self.gaps.pop()
            else:
                self.gaps.append(Edge(start, "gap", True, message.reason))
            self.gaps.append(Edge(seconds, "gap", False, ""))

    def _add_samples(self, block: Signal) -> None:
        shown = shown_leads(self.lead, block.leads)
        if self.buffer is None:
            self.buffer, *self.others = (SampleBuffer.for_lead(block, lead) for lead in shown)
        for buffer, lead in zip(self.buffers, shown, strict=False):
            buffer.write(block.start, block.samples[:, lead])
        if len(self.buffer) > _MAX_WAITING_SAMPLES:
            raise self._stuck()

    def _stuck(self) -> InputError:
        slowest = min(self.complete, key=self.complete.__getitem__)
        return InputError(f"too much waits for its port '{slowest}'; does that carry this stream?")

    def pages(self, finish: bool = False) -> Iterator[Page]:
        """The complete pages, or with `finish` all that are left. Blank ones may be skipped."""
        safe = math.inf if finish else min(self.complete.values()) - MARGIN
        while (self.done + 1) * PAGE <= safe and self.done * PAGE <= self.duration:
            start, stop = self.done * PAGE, (self.done + 1) * PAGE
            yield Page(start, stop, self._edges(start, stop), self.tables, self.buffers)
            self.tables = {k: between(v, stop - MARGIN, math.inf) for k, v in self.tables.items()}
            for buffer in self.buffers:
                buffer.forget(stop - MARGIN)
            self.done = max(self.done + 1, int(min(self._earliest(), safe, self.duration) // PAGE))

    def _edges(self, start: float, stop: float) -> list[Edge]:
        count = bisect.bisect_left(self.gaps, stop, key=lambda edge: edge.at)
        edges, self.gaps = self.gaps[:count], self.gaps[count:]
        rows = between(self.tables.get("events"), start, stop)
        if len(rows["at"]):
            details = rows.get("detail", np.full(len(rows["at"]), ""))
            columns = (rows["at"], rows["kind"], rows["edge"] == "start", details.astype(str))
            found = map(Edge._make, zip(*(column.tolist() for column in columns), strict=True))
            edges += (edge for edge in found if edge.kind != "gap")
        return sorted(edges, key=lambda edge: edge.at)

    def _earliest(self) -> float:
        firsts = [float(rows["at"][0]) for rows in self.tables.values() if len(rows["at"])]
        firsts += [edge.at for edge in self.gaps[:1]]
        return min([*firsts, math.inf if self.buffer is None else self.buffer.earliest()])
