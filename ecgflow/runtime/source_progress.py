"""Where a source had got to, and how it goes on from there in the next run."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ecgflow.core.messages import Anchor, End, Gap, Message, Signal, Table
from ecgflow.transport.progress import StreamProgress, first_sample

_UNKNOWN_ABSENCE = 10.0
"""Seconds taken to have passed where the machine's clock has gone backwards."""


class SourceProgress:
    """Follows the messages that one source has put through the graph."""

    def __init__(self, saved: Any = None) -> None:
        saved = saved or {"open": {}, "ended": {}, "done": False}
        self.done: bool = saved["done"]
        """Whether the source came to its end."""
        self._open = {name: StreamProgress.load(entry[0]) for name, entry in saved["open"].items()}
        self._ended: Counter[str] = Counter(saved["ended"])
        self._seen: dict[str, float] = {name: entry[1] for name, entry in saved["open"].items()}
        """When each stream's last message arrived, by the wall clock."""
        self._earlier = {name: (replace(self._open[name]), self._seen[name]) for name in self._open}

    @property
    def seconds(self) -> float:
        """How far the furthest open stream has come."""
        return max((f.position / f.fs for f in self._open.values()), default=0.0)

    def note(self, message: Message, arrived: float) -> None:
        """Follow one message, which arrived at that monotonic time."""
        name = message.stream
        if isinstance(message, End):
            self._ended[name] += 1
            for known in (self._open, self._seen):
                known.pop(name, None)
            return
        progress = self._open.get(name) or self._open.setdefault(name, StreamProgress(message.fs))
        progress.advance(message, progress.rows)
        self._seen[name] = time.time() - (time.monotonic() - arrived)

    def save(self, recording: bool) -> Any:
        """As plain data. Only a recording needs to know which streams have ended."""
        if not recording:
            self._ended.clear()
        streams = {name: [f.save(), self._seen[name]] for name, f in self._open.items()}
        return {"open": streams, "ended": dict(self._ended), "done": self.done and recording}

    def skipping(self, messages: Iterator[Message]) -> Iterator[Message]:
        """A recording, read again from its start, without what the run before had of it."""
        ended, rows = self._ended.copy(), Counter[str]()
        return _closing(messages, iter(()) if self.done else self._skip(messages, ended, rows))

    def _skip(
        self, messages: Iterator[Message], ended: Counter[str], rows: Counter[str]
    ) -> Iterator[Message]:
        for message in messages:
            name = message.stream
            if ended[name]:
                ended[name] -= isinstance(message, End)
            elif name not in self._earlier:
                yield message
            else:
                new = self._earlier[name][0].trim(message, rows[name])
                rows[name] += len(message) if isinstance(message, Table) else 0
                if isinstance(message, End):
                    del self._earlier[name]
                if new is not None:
                    yield new

    def missed(self, stream: str) -> int:
        """The samples that have gone by since the run before last heard of a stream. Ask once."""
        if stream not in self._earlier:
            return 0
        progress, seen = self._earlier.pop(stream)
        absence = time.time() - seen
        return math.ceil((absence if absence > 0 else _UNKNOWN_ABSENCE) * progress.fs)

    def continuing(self, messages: Iterator[Message]) -> Iterator[Message]:
        """A live source that counts from zero again, moved on to follow the run before."""
        return _closing(messages, self._continue(messages))

    def _continue(self, messages: Iterator[Message]) -> Iterator[Message]:
        shifts: dict[str, tuple[int, float, str | None]] = {}
        for message in messages:
            name = message.stream
            if name in self._earlier:
                old = self._earlier[name][0]
                first, again = first_sample(message), old.position + self.missed(name)
                if message.fs != old.fs:
                    yield End(name, old.position, old.fs)
                elif first >= old.position:  # its count has gone on by itself
                    yield Gap(name, old.position, first, old.fs, "restart")
                else:
                    yield Gap(name, old.position, again, old.fs, "restart")
                    clock = old.anchor or Anchor(name, 0, 0.0, old.fs, old.fs)
                    seconds = clock.time + (again - clock.sample) / clock.rate - first / old.fs
                    shifts[name] = (again - first, seconds, clock.date)
            yield _shifted(message, *shifts[name]) if name in shifts else message
            if isinstance(message, End):
                shifts.pop(name, None)


def _closing(source: Iterator[Message], messages: Iterator[Message]) -> Iterator[Message]:
    try:
        yield from messages
    finally:
        getattr(source, "close", lambda: None)()


def _shifted(message: Message, samples: int, seconds: float, date: str | None) -> Message:
    if isinstance(message, Signal):
        return message.with_samples(message.samples, message.start + samples)
    if isinstance(message, Table):
        moved = {
            "sample": message["sample"] + samples,
            "time": (message["time"] + seconds).round(6),
        }
        return replace(message, columns={**message.columns, **moved}, final=message.final + samples)
    if isinstance(message, Gap):
        return replace(message, start=message.start + samples, stop=message.stop + samples)
    if isinstance(message, Anchor):
        sample, time = message.sample + samples, message.time + seconds
        return replace(message, sample=sample, time=time, date=date)
    return replace(message, stop=message.stop + samples)
