"""The base of nodes that read several tables in step."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Anchor, End, Gap, Message, Table, concat, reached
from ecgflow.core.node import Kind
from ecgflow.core.state import tagged
from ecgflow.core.transform import Result, StreamState, Transform

MAX_WAITING_ROWS = 1_000_000
_ENDED = 2**63 - 1


@tagged("join.backlog")
@dataclass
class Backlog:
    """The rows and marks of one port that are not used yet, in order."""

    items: list[Table | Gap | End] = field(default_factory=list)

    def add(self, message: Table | Gap | End) -> None:
        """Queue a message, as part of the one before it where both are tables."""
        if isinstance(message, Table) and self.items and isinstance(last := self.items[-1], Table):
            if not len(last):  # as it mostly is, with short blocks
                self.items[-1] = message
                return
            self.items[-1] = merged = concat((last, message))
            if len(merged) > MAX_WAITING_ROWS:
                raise InputError(
                    f"more than {MAX_WAITING_ROWS:,} rows wait for its other input; "
                    "do both inputs carry this stream?"
                )
        else:
            self.items.append(message)

    def take(self, count: int, final: int) -> Table:
        """Remove and return the first `count` rows of the table at the head."""
        table = self.items[0]
        assert isinstance(table, Table)
        if not len(table):
            return Table(table.stream, table.columns, final, table.fs)
        self.items[0] = table.take(slice(count, None))
        return table.take(slice(count), final)

    def before(self, sample: int) -> Table | None:
        """Remove and return the rows before `sample`, if a table is at the head."""
        if not self.items or not isinstance(self.items[0], Table):
            return None
        positions = self.items[0]["sample"]
        return self.take(int(np.searchsorted(positions, sample)) if len(positions) else 0, sample)


def check_same_clock(first: float, second: float) -> None:
    """Refuse to join streams whose samples are counted at different rates."""
    if first != second:
        raise InputError(
            f"its inputs count samples at different rates, {first:g} and {second:g} Hz; "
            "take both from the same side of any resample node"
        )


@tagged("join.aligner")
@dataclass
class _Aligner:
    """Cuts several table streams at the same samples. The first one's marks stand for all."""

    backlogs: dict[str, Backlog]
    complete: dict[str, int]
    done: int = -1
    fs: float | None = None

    def add(self, port: str, message: Table | Gap | End) -> None:
        self.fs = self.fs or message.fs
        check_same_clock(self.fs, message.fs)
        self.complete[port] = _ENDED if isinstance(message, End) else reached(message)
        if isinstance(message, Table) or port == next(iter(self.backlogs)):
            self.backlogs[port].add(message)

    def ready(self) -> Iterator[dict[str, Table] | Gap | End]:
        first, *others = self.backlogs
        items = self.backlogs[first].items
        limit = min((self.complete[port] for port in others), default=_ENDED)
        while items:
            has_rows = isinstance(items[0], Table)
            mark = items[has_rows] if len(items) > has_rows else None
            assert not isinstance(mark, Table)
            if mark is None or limit < (mark.stop if isinstance(mark, Gap) else _ENDED):
                if isinstance(items[0], Table):
                    final = min(limit, items[0].final)
                    if final > self.done:
                        yield self._cut(final, final)
                return
            if has_rows:
                stop = mark.start if isinstance(mark, Gap) else mark.stop
                yield self._cut(mark.stop if isinstance(mark, Gap) else _ENDED, stop, whole=True)
                del items[0]
            del items[0]
            yield mark

    def _cut(self, before: int, final: int, whole: bool = False) -> dict[str, Table]:
        self.done = max(self.done, final)
        tables: dict[str, Table] = {}
        for port, backlog in self.backlogs.items():
            table = backlog.before(_ENDED if whole and not tables else before)
            if table is not None:
                tables[port] = Table(table.stream, table.columns, final, table.fs)
        return tables


class Join(Transform):
    """A transform whose ports all take tables. Write `combine` in place of `process`.

    Gaps and time follow the first port, and its tables are what `start` and `resume` get.
    """

    output: ClassVar[Kind | None] = Table

    def combine(self, state: Any, tables: Mapping[str, Table]) -> Result:
        """Take the next rows of every port. All are complete up to the same ``final``.

        Rows lie before ``final``, except for the last ones ahead of a gap or the end. The first
        port is always there; any other is missing if it is not connected or has sent no table yet.
        """
        raise NotImplementedError(f"{type(self).__name__} has no combine method")

    def open(self, stream: str, ports: Sequence[str]) -> StreamState:
        connected = [port for port in self.ports() if port in ports]
        aligner = _Aligner({port: Backlog() for port in connected}, dict.fromkeys(connected, -1))
        return StreamState(stream, extra=aligner)

    def _restored(self, stream: StreamState, ports: Sequence[str]) -> None:
        aligner: _Aligner = stream.extra
        for port in self.open(stream.name, ports).extra.backlogs:  # one may have been added
            aligner.backlogs.setdefault(port, Backlog())
            aligner.complete.setdefault(port, -1)
        super()._restored(stream, ports)

    def receive(self, stream: StreamState, port: str, message: Message) -> list[Message]:
        out: list[Message] = []
        aligner: _Aligner = stream.extra
        first = next(iter(aligner.backlogs))
        if isinstance(message, Anchor):
            if port == first:
                self._anchor(stream, message, out)
            return out
        assert isinstance(message, Table | Gap | End)
        aligner.add(port, message)
        for item in aligner.ready():
            if isinstance(item, dict):
                self._enter(stream, item[first], out)
                self._emit(stream, item[first], self.combine(stream.state, item), out)
            else:
                self._leave(stream, item, out)
        return out
