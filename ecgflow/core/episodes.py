"""The base of the nodes that report episodes: it opens them, bridges short gaps, and ends them."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from ecgflow.core.columns import EVENT, ColumnTypes, events
from ecgflow.core.messages import Block, End, Gap, Message, Table
from ecgflow.core.node import Kind
from ecgflow.core.state import tagged
from ecgflow.core.transform import Result, StreamState, Transform

BRIDGE = 5.0
"""Seconds of gap that an episode lasts through."""
SIGNAL_LOST = "no more usable signal"
"""The detail of an end that says nothing of the heart."""

_Row = tuple[int, str, str, str]


@tagged("episodes")
@dataclass
class Episodes:
    """What has been said of one stream. It outlasts the node's own state."""

    open: list[str] = field(default_factory=list)
    """The kinds that have started and not ended."""
    gaps: list[Gap] = field(default_factory=list)
    """Short gaps that are not passed on yet, since a row may still be dated before them."""
    gap_start: int = 0
    """Where the latest gap began, in its first piece."""
    earliest: int = 0
    """No row may be dated before this sample."""
    final: int = 0


class EpisodeTransform(Transform):
    """A transform that returns the starts and ends of episodes, and writes `carry_over`.

    Its `flush` ends nothing. An episode stays open across a short gap, and is ended here at a
    longer one and at the end of the stream. A second start, or an end with no start, is dropped.
    A row may be dated back across a short gap, within the latency. One that would come before an
    earlier row, or in a gap, is moved on.
    """

    output: ClassVar[Kind | None] = Table
    adds: ClassVar[ColumnTypes] = EVENT

    def carry_over(self, state: Any, kinds: Collection[str], gap: Gap | None) -> None:
        """Learn which episodes are open, after `start` or `resume`, and what gap came before.

        None is after a long gap. Some may be for a new state, as after an upgrade.
        """

    def bridges(self, gap: Gap) -> bool:
        """Whether a gap is short enough for episodes to last through it."""
        return gap.stop - gap.start <= math.floor(min(BRIDGE, self._lag()) * gap.fs)

    def _enter(self, stream: StreamState, block: Block, out: list[Message]) -> None:
        if stream.running:
            return
        episodes = stream.episodes = stream.episodes or Episodes()
        gap = stream.gap and replace(stream.gap, start=episodes.gap_start)
        position, raw = stream.position, list[Message]()
        super()._enter(stream, block, raw)
        if gap is not None:
            stream.position = position
        self._pass_on(stream, raw, out)
        self.carry_over(stream.state, episodes.open, gap)

    def _emit(self, stream: StreamState, block: Block, result: Result, out: list[Message]) -> None:
        raw: list[Message] = []
        super()._emit(stream, block, result, raw)
        self._pass_on(stream, raw, out)

    def _leave(self, stream: StreamState, mark: Gap | End, out: list[Message]) -> None:
        episodes = stream.episodes = stream.episodes or Episodes()
        if isinstance(mark, Gap) and stream.gap is None:
            episodes.gap_start = mark.start
        position, raw = stream.position, list[Message]()
        super()._leave(stream, mark, raw)
        self._pass_on(stream, raw[:-1], out)
        if isinstance(mark, End):
            self._end_all(stream, mark.stop, mark.fs, out)
            out.append(mark)
            return
        stream.position = max(position, mark.stop - math.floor(self._lag() * mark.fs))
        episodes.gaps.append(mark)
        if self.bridges(replace(mark, start=episodes.gap_start)):
            self._send(stream, [], stream.position, mark.fs, out)
        else:
            self._end_all(stream, episodes.gap_start, mark.fs, out)

    def _end_all(self, stream: StreamState, at: int, fs: float, out: list[Message]) -> None:
        episodes: Episodes = stream.episodes
        at = max(at, episodes.final)
        if episodes.open:
            self._send(stream, [(at, k, "end", SIGNAL_LOST) for k in episodes.open], 0, fs, out)
        self._release(stream, [], math.inf, out)

    def _pass_on(self, stream: StreamState, tables: list[Message], out: list[Message]) -> None:
        episodes: Episodes = stream.episodes
        for table in tables:
            assert isinstance(table, Table)
            if len(table) or episodes.gaps or table.final < episodes.final:
                columns = (table[name].tolist() for name in ("sample", *EVENT))
                self._send(stream, list(zip(*columns, strict=True)), table.final, table.fs, out)
            else:  # as it mostly is
                episodes.final = table.final
                out.append(table)

    def _send(
        self, stream: StreamState, rows: list[_Row], final: int, fs: float, out: list[Message]
    ) -> None:
        """Send the rows that are news, and among them the gaps that nothing can now precede."""
        episodes: Episodes = stream.episodes
        ready: list[_Row] = []
        for sample, kind, edge, detail in rows:
            if kind != "gap":
                if (edge == "start") == (kind in episodes.open):
                    continue
                (episodes.open.append if edge == "start" else episodes.open.remove)(kind)
            self._release(stream, ready, max(sample, episodes.earliest), out)
            episodes.earliest = max(episodes.earliest, sample)
            ready.append((episodes.earliest, kind, edge, detail))
        self._release(stream, ready, final, out)
        out.append(self._events(stream, ready, final, fs))

    def _release(
        self, stream: StreamState, ready: list[_Row], before: float, out: list[Message]
    ) -> None:
        """Pass on the gaps that start before a sample, after the rows that are `ready`."""
        episodes: Episodes = stream.episodes
        while episodes.gaps and (gap := episodes.gaps[0]).start < before:
            if ready or gap.start > episodes.final:  # never between the pieces of one gap
                out.append(self._events(stream, ready, gap.start, gap.fs))
            out.append(episodes.gaps.pop(0))
            episodes.final = episodes.earliest = max(episodes.earliest, gap.stop)
            before = max(before, gap.stop + 0.5)

    def _events(self, stream: StreamState, ready: list[_Row], final: int, fs: float) -> Table:
        """A table of the rows that are `ready`, which is left empty."""
        episodes: Episodes = stream.episodes
        episodes.final = max(episodes.final, min([final, *(g.start for g in episodes.gaps[:1])]))
        if rows := events(ready):
            rows = {**rows, "time": stream.clock.times(rows["sample"], fs)}
        ready.clear()
        return replace(self._table(stream, rows, fs), final=episodes.final)
