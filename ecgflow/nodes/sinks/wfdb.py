"""The sink that writes WFDB records and annotation files."""

import contextlib
import math
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Sink, Writer
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Anchor, End, Gap, Message, Signal, Table
from ecgflow.core.node import Port
from ecgflow.core.outputs import file_name, for_stream
from ecgflow.core.state import restore, snapshot, tagged
from ecgflow.core.transform import StreamState
from ecgflow.formats.writing import wfdb_clock
from ecgflow.formats.writing.appending import AppendFile, replace_whole
from ecgflow.formats.writing.wfdb_annotations import TRAILER, Annotator
from ecgflow.formats.writing.wfdb_signal import SignalRecord, choose_gain, record_path

_GAIN_SECONDS = 0.5
"""How much of a signal of unknown unit is seen before its gain is chosen."""
_HEADER_INTERVAL = 0.5
"""Seconds between updates of a header on disk."""


class WriteWfdb(Sink):
    """Write a signal as a WFDB record, and beats and events as an annotation file.

    The files are valid at every moment, so a crash costs at most the last second of signal. Samples
    are stored in format 32, and gaps as invalid samples. Beats carry their class, wave boundaries
    are `(`, `p`, `t` and `)`, rhythms are `+`, unreadable spans are `~` and other events are notes.
    The times of a sensor whose clock drifts go to `NAME.clock`.
    """

    inputs = {
        "signal": Port(Signal, optional=True),
        "beats": Port(Table, optional=True),
        "events": Port(Table, ("kind", "edge"), optional=True),
    }
    sees_invalid_leads = True

    path: str = Field(min_length=1)
    """The record, without an extension. `{stream}` in it stands for the stream's name; without
    that, the name is added for every stream but the first."""
    annotator: str = Field(default="qrs", pattern=r"^[A-Za-z0-9_]+$")
    """The annotation file's extension."""
    waves: bool = True
    """Whether wave boundaries are written, where the beats have them."""
    gain: float | None = Field(default=None, gt=0)
    """Stored steps per unit. By default: 1 nV steps for mV, 1 for whole numbers, and otherwise a
    power of ten that leaves room for 1,000 times the first half second."""

    def open(self, context: Context) -> Writer:
        return _WfdbWriter(self, context)


@tagged("wfdb.record", renamed={"track": "join"})
@dataclass
class _Record:
    """One stream's files, as a checkpoint saves them."""

    path: str
    date: str | None = None
    signal: SignalRecord | None = None
    waiting: list[Signal] = field(default_factory=list)
    """The first blocks, until the gain is chosen."""
    join: StreamState | None = None
    ended: list[str] = field(default_factory=list)
    """The ports on which the stream has ended."""
    sizes: dict[str, int] = field(default_factory=dict)


class _WfdbWriter(Writer):
    def __init__(self, node: WriteWfdb, context: Context) -> None:
        self.node = node
        self.context = context
        self.annotator = Annotator(waves=node.waves)
        self.files: dict[str, dict[str, AppendFile]] = {}
        self.headers: dict[str, tuple[int, float]] = {}
        """The length in each header on disk, and when it was written."""
        self.records: dict[str, _Record] = {}
        self.used: list[str] = []
        """Every record's path so far."""
        if context.resume is not None:
            self.records, self.used = restore(context.resume)
        for stream, record in self.records.items():
            for extension in record.sizes:
                self._file(stream, extension)
            self._write_header(stream)
        if "{stream}" not in str(Path(node.path).parent):
            Path(node.path).expanduser().parent.mkdir(parents=True, exist_ok=True)

    def write(self, port: str, message: Message) -> None:
        stream = message.stream
        record = self.records.get(stream) or self._new_record(stream)
        if port == "signal":
            self._write_signal(record, message)
        else:
            self._write_annotations(record, port, message)
        if isinstance(message, End):
            record.ended.append(port)
            if len(record.ended) == len(self.context.ports):
                self._finish(stream)

    def _new_record(self, stream: str) -> _Record:
        path = for_stream(self.node.path, stream)
        if Path(self.node.path).suffix in (".hea", ".dat", f".{self.node.annotator}"):
            path = path.with_suffix("")
        if "{stream}" not in self.node.path and self.used:
            path = path.with_name(f"{path.name}-{file_name(stream)}")
        if "signal" in self.context.ports:
            path = record_path(path)
        name, copy = str(path), 1
        while name in self.used:  # a stream that ended and came back
            copy += 1
            name = f"{path}-{copy}"
        self.used.append(name)
        return self.records.setdefault(stream, _Record(name))

    def _file(self, stream: str, extension: str) -> AppendFile:
        files, record = self.files.setdefault(stream, {}), self.records[stream]
        if extension not in files:
            if extension == "dat":
                self.context.writes(f"{record.path}.hea")
                if Path(clock := f"{record.path}.{wfdb_clock.EXTENSION}").exists():
                    self.context.writes(clock)  # an earlier record's would pass for this one's
            path = self.context.writes(f"{record.path}.{extension}")
            trailer = TRAILER if extension == self.node.annotator else b""
            files[extension] = AppendFile(path, record.sizes.get(extension), trailer)
        return files[extension]

    def _write_signal(self, record: _Record, message: Message) -> None:
        if isinstance(message, Anchor):
            record.date = record.date or message.date
            self._write_anchor(message)
            return
        if isinstance(message, Signal):
            record.waiting.append(message)
            undecided = record.signal is None and self.node.gain is None and message.unit is None
            if undecided and message.stop - record.waiting[0].start < _GAIN_SECONDS * message.fs:
                return
        self._write_waiting(record)
        if isinstance(message, Gap | End):
            self._fill(record, message.stream, message.stop)

    def _write_anchor(self, anchor: Anchor) -> None:
        begun = wfdb_clock.EXTENSION in self.files.get(anchor.stream, {})
        if begun or wfdb_clock.drifts(anchor):
            top = b"" if begun else wfdb_clock.heading(anchor.fs)
            self._file(anchor.stream, wfdb_clock.EXTENSION).write(top + wfdb_clock.line(anchor))

    def _write_waiting(self, record: _Record) -> None:
        blocks, record.waiting = record.waiting, []
        for block in blocks:
            if record.signal is None:
                first = np.concatenate([b.samples for b in blocks])
                first = first[: math.ceil(_GAIN_SECONDS * block.fs)]
                gain = self.node.gain or choose_gain(first, block.unit)
                record.signal = SignalRecord(block.fs, block.leads, block.unit, gain)
            if block.start < record.signal.length:
                raise InputError(f"sample {block.start} is already in {record.path}.dat")
            self._fill(record, block.stream, block.start)
            self._file(block.stream, "dat").write(record.signal.frames(block))
            if record.signal.clipped:
                self.context.note(f"{record.path}: samples too large for the gain are left out")

    def _fill(self, record: _Record, stream: str, stop: int) -> None:
        while record.signal is not None and record.signal.length < stop:
            self._file(stream, "dat").write(record.signal.fill(stop))

    def _write_annotations(self, record: _Record, port: str, message: Message) -> None:
        record.join = record.join or self.annotator.open(message.stream, self.context.ports)
        self.annotator.receive(record.join, port, message)
        self._drain(record, message.stream)

    def _drain(self, record: _Record, stream: str) -> None:
        if record.join is not None and (state := record.join.state) and state.encoded:
            self._file(stream, self.node.annotator).write(state.encoded)
            state.encoded = b""

    def _write_header(self, stream: str, interval: float = 0.0) -> None:
        record, now = self.records[stream], time.monotonic()
        length, written = self.headers.get(stream, (0, -math.inf))
        if record.signal and record.signal.length != length and now - written >= interval:
            self._file(stream, "dat").sync()  # the header never promises more than is on disk
            header = record.signal.header(Path(record.path).name, record.date)
            replace_whole(Path(f"{record.path}.hea"), header)
            self.headers[stream] = (record.signal.length, now)

    def _finish(self, stream: str) -> None:
        record = self.records[stream]
        try:
            self._write_waiting(record)
            self._write_header(stream)
            if record.join is not None and record.join.state is not None:
                record.join.state.release(math.inf)
                self._drain(record, stream)
        finally:
            del self.records[stream]
            self.headers.pop(stream, None)
            with contextlib.ExitStack() as every:
                for file in self.files.pop(stream, {}).values():
                    every.callback(file.close)
                    if self.context.run.durable:
                        every.callback(file.sync)

    def flush(self) -> None:
        for stream, files in self.files.items():
            for file in files.values():
                file.flush()
            self._write_header(stream, _HEADER_INTERVAL)

    def save(self) -> Any:
        for stream, files in self.files.items():
            self.records[stream].sizes = {name: file.sync() for name, file in files.items()}
        return snapshot((self.records, self.used))

    def close(self) -> None:
        with contextlib.ExitStack() as every:  # each is closed even if another fails
            for stream in self.records:
                every.callback(self._finish, stream)
