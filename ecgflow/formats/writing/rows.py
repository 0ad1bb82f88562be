"""Messages as lines of CSV or JSON."""

import functools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecgflow.core.clock import Clock
from ecgflow.core.messages import Anchor, Array, Columns, End, Gap, Message, Signal, Table
from ecgflow.core.state import tagged

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_CHUNK = 8192


@tagged("rows.signal")
@dataclass
class _SignalStream:
    clock: Clock = field(default_factory=Clock)
    leads: tuple[str, ...] = ()
    gap_start: int | None = None
    """Where the open gap began."""


@tagged("rows")
@dataclass
class Rows:
    """Turns the messages of any streams into columns, to be written as rows.

    A signal has a row for each sample, and one empty row at the start of each gap.
    """

    signals: dict[str, _SignalStream] = field(default_factory=dict)

    def of(self, message: Message) -> Iterator[Columns]:
        """The rows for one message, a few thousand at a time."""
        if isinstance(message, Table):
            yield message.columns
            return
        stream = self.signals.setdefault(message.stream, _SignalStream())
        if isinstance(message, Anchor):
            stream.clock.anchors.append(message)
            at = math.ceil(message.sample) if stream.gap_start is None else stream.gap_start
            stream.clock.forget(at - round(60 * message.fs))
        elif isinstance(message, Gap):
            if stream.gap_start is None and message.stop > message.start:
                stream.gap_start = message.start
        else:
            if isinstance(message, Signal):
                stream.leads = message.leads
            if stream.gap_start is not None and stream.leads:
                missing = np.full((1, len(stream.leads)), np.nan)
                yield _signal_columns(stream, stream.gap_start, missing, message.fs)
            stream.gap_start = None
            if isinstance(message, End):
                del self.signals[message.stream]
                return
            for at in range(0, len(message), _CHUNK):
                samples = message.samples[at : at + _CHUNK]
                yield _signal_columns(stream, message.start + at, samples, message.fs)


def _signal_columns(stream: _SignalStream, start: int, samples: Array, fs: float) -> Columns:
    positions = np.arange(start, start + len(samples))
    columns: dict[str, Array] = {"sample": positions, "time": stream.clock.times(positions, fs)}
    for name, values in zip(stream.leads, samples.T, strict=True):
        while name in columns or name == "stream":
            name += "_"
        columns[name] = values
    return columns


@functools.lru_cache(1024)
def csv_text(text: str) -> str:
    """Text as a cell. What a spreadsheet would run as a formula gets a leading apostrophe."""
    if text.startswith(_FORMULA_STARTS):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _csv_cells(values: Array) -> list[str]:
    if values.dtype == np.float32:
        return ["" if value != value else f"{value:.7g}" for value in values.tolist()]
    if values.dtype.kind in "fiub":
        return ["" if value != value else repr(value) for value in values.tolist()]
    return [csv_text(str(value)) for value in values.tolist()]


def _flat(columns: Columns) -> Iterator[tuple[str, Array]]:
    """The columns, with a 2-D one spread over ``name_0``, ``name_1`` and so on."""
    for name, values in columns.items():
        if values.ndim == 1:
            yield name, values
        else:
            yield from ((f"{name}_{i}", part) for i, part in enumerate(values.T))


def _encode(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")


def csv_header(columns: Columns) -> bytes:
    """The line of column names."""
    names = ("stream", *(name for name, _ in _flat(columns)))
    return _encode(",".join(map(csv_text, names)) + "\n")


def csv_lines(stream: str, columns: Columns) -> bytes:
    """One line for each row. NaN is an empty cell."""
    prefix = csv_text(stream) + ","
    rows = zip(*(_csv_cells(values) for _, values in _flat(columns)), strict=True)
    return _encode("".join([prefix + ",".join(row) + "\n" for row in rows]))


def json_values(values: Array) -> list[Any]:
    """An array as lists, with None for what JSON cannot hold."""
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        values = values.astype(object)
        values[~finite] = None
    return list(values.tolist())


def json_lines(stream: str, columns: Columns) -> bytes:
    """One JSON object for each row. NaN is null."""
    names = ("stream", *columns)
    rows = zip(*map(json_values, columns.values()), strict=True)
    lines = [json.dumps(dict(zip(names, (stream, *row), strict=True))) + "\n" for row in rows]
    return "".join(lines).encode()
