"""Turns what a source sends into well-formed streams."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.leads import INVALID
from ecgflow.core.messages import Anchor, End, Gap, Message, Signal, reached

MAX_STREAMS = 10_000
MAX_BLOCK = 2**17
"""Longer blocks are cut to this many samples, which keeps memory flat and the cache warm."""


@dataclass
class _Open:
    position: int
    fs: float
    shape: tuple[tuple[str, ...], str | None] | None = None


@dataclass
class StreamValidator:
    """Turns NaN into invalid leads or gaps, and jumps in the index into gaps, for one source."""

    streams: dict[str, _Open] = field(default_factory=dict)
    anchored: dict[str, float] = field(default_factory=dict)
    """The rate of each stream that has had only anchors so far. It too needs an end."""
    trusts_gaps: bool = False
    """Whether gaps pass as they are: in another graph's tables, ``final`` lags behind a gap."""

    def save(self) -> dict[str, Any]:
        """The position of each open stream, as plain data."""
        streams = {name: [stream.position, stream.fs] for name, stream in self.streams.items()}
        return {"streams": streams, "anchored": self.anchored}

    def load(self, saved: dict[str, Any]) -> None:
        """Take back what `save` gave."""
        self.streams = {name: _Open(*stream) for name, stream in saved["streams"].items()}
        self.anchored = saved["anchored"]

    def position(self, stream: str) -> int:
        """How far a stream has come."""
        return self.streams[stream].position if stream in self.streams else 0

    def admit(self, message: Message) -> list[Message]:
        """The messages to emit for `message`. If it is refused, nothing changes."""
        if isinstance(message, Anchor):
            if message.stream not in self.streams:
                self.anchored[message.stream] = message.fs
            return [message]
        stream = self.streams.get(message.stream) or self._open(message)
        if message.fs != stream.fs:
            raise InputError(f"the rate changed from {stream.fs:g} to {message.fs:g} Hz")
        out: list[Message] = []
        if isinstance(message, Signal | Gap) and not self.trusts_gaps:
            if message.start < stream.position:
                raise InputError(f"sample {message.start} came after sample {stream.position - 1}")
            if message.start > stream.position:
                out.append(
                    Gap(message.stream, stream.position, message.start, stream.fs, "missing")
                )
        if isinstance(message, Signal):
            shape = (message.leads, message.unit)
            if stream.shape not in (None, shape):
                raise InputError(f"the leads and unit changed from {stream.shape} to {shape}")
            stream.shape = shape
            out += split_by_validity(message)
        else:
            out.append(message)
        stream.position = max(stream.position, reached(message))
        if isinstance(message, End):
            self.streams.pop(message.stream, None)
        else:
            self.streams[message.stream] = stream
        return out

    def ends(self) -> list[End]:
        """An end mark for each stream that is still open."""
        ends = [End(name, stream.position, stream.fs) for name, stream in self.streams.items()]
        return ends + [End(name, 0, fs) for name, fs in self.anchored.items()]

    def _open(self, message: Message) -> _Open:
        if len(self.streams) >= MAX_STREAMS:
            raise InputError(f"more than the limit of {MAX_STREAMS:,} streams from one source")
        self.anchored.pop(message.stream, None)
        return _Open(message.start if isinstance(message, Signal | Gap) else 0, message.fs)


def split_by_validity(block: Signal) -> list[Message]:
    """A block, cut where any lead turns from finite to not, or back."""
    samples = block.samples
    if samples.dtype != np.float64 or samples.ndim != 2 or samples.shape[1] != len(block.leads):
        raise InputError(f"samples must be float64, samples x {len(block.leads)} leads")
    finite = np.isfinite(samples)
    if np.count_nonzero(finite) == finite.size:
        if len(samples) <= MAX_BLOCK and not block.invalid:
            return [block] if len(samples) else []
        edges = [0, len(samples)] if len(samples) else []
    else:
        changes = np.diff(finite, axis=0).any(axis=1)
        edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(samples)]
    out: list[Message] = []
    for first, stop in pairwise(edges):
        invalid = tuple(np.flatnonzero(~finite[first]).tolist())
        if len(invalid) == len(block.leads):
            out.append(
                Gap(block.stream, block.start + first, block.start + stop, block.fs, INVALID)
            )
            continue
        for at in range(first, stop, MAX_BLOCK):
            piece = samples[at : min(at + MAX_BLOCK, stop)]
            piece = np.where(finite[first], piece, np.nan) if invalid else piece  # inf as well
            out.append(replace(block, start=block.start + at, samples=piece, invalid=invalid))
    return out
