"""How far a stream has come, so that a replay of it can be cut down to what is new.

A replay may be cut into other blocks than the first time, so this goes by position.
"""

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from ecgflow.core.messages import Anchor, End, Gap, Message, Signal, Table


@dataclass(slots=True)
class StreamProgress:
    """The furthest that one stream has been."""

    fs: float
    position: int = 0
    """The stream is complete up to this sample."""
    gap: int = -1
    """Where the last gap stopped."""
    final: int | None = None
    """That of the last table."""
    last_row: int = -1
    """The sample of the last row."""
    rows: int = 0
    anchor: Anchor | None = None

    def advance(self, message: Message, row: int = 0) -> None:
        """Note a message. For a table, `row` rows came before it."""
        if isinstance(message, Signal):
            self.position = message.stop
        elif isinstance(message, Table):
            self.final = message.final
            self.position = max(self.position, message.final)
            if len(message):
                self.last_row, self.rows = int(message["sample"][-1]), row + len(message)
        elif isinstance(message, Gap):
            self.position = self.gap = message.stop
        elif isinstance(message, Anchor):
            self.anchor = message

    def trim(self, message: Message, row: int = 0) -> Message | None:
        """The part of `message` that the stream has not had yet, if any."""
        if isinstance(message, Signal):
            seen = max(self.position - message.start, 0)
            if seen >= len(message):
                return None
            return message.with_samples(message.samples[seen:], message.start + seen)
        if isinstance(message, Table):
            return self._new_rows(message, row)
        if isinstance(message, Anchor):
            old = self.anchor and (message.sample < self.anchor.sample or message == self.anchor)
            return None if old else message
        if isinstance(message, End):
            return replace(message, stop=max(message.stop, self.position))
        passed = message.start < self.position >= message.stop
        if passed or message.stop <= self.gap:
            return None
        return replace(message, start=max(message.start, self.position))

    def _new_rows(self, table: Table, row: int) -> Table | None:
        if self.final is None:
            return table
        sample = table["sample"]
        # Rows may share a sample; their number then tells the new from the old.
        tied, after = np.searchsorted(sample, (self.last_row, self.last_row + 1)).tolist()
        seen = max(min(max(self.rows - row, tied), after), int(np.searchsorted(sample, self.final)))
        if seen == len(table) and table.final <= self.final:
            return None
        if seen == len(table) and table.final < self.position:
            return None
        return table.take(slice(seen, None), max(table.final, self.final))

    def save(self) -> list[Any]:
        """As plain data. This is a position, which every later release must read."""
        anchor = self.anchor and astuple(self.anchor)
        return [self.fs, self.position, self.gap, self.final, self.last_row, self.rows, anchor]

    @classmethod
    def load(cls, saved: list[Any]) -> "StreamProgress":
        """The progress that `save` gave."""
        fs, position, gap, final, last_row, rows, anchor = saved
        return cls(fs, position, gap, final, last_row, rows, anchor and Anchor(*anchor))


def first_sample(message: Message) -> int:
    """The earliest sample that a message tells of."""
    if isinstance(message, Signal | Gap):
        return message.start
    if isinstance(message, Table):
        return max(min([message.final, *message["sample"][:1].tolist()]), 0)
    return max(int(message.sample), 0) if isinstance(message, Anchor) else message.stop
