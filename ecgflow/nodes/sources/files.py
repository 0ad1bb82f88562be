"""Sources that replay files."""

import contextlib
import os
from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.context import Context
from ecgflow.core.endpoints import Source, paced
from ecgflow.core.errors import InputError
from ecgflow.core.leads import ALL
from ecgflow.core.messages import Anchor, End, Gap, Message, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.core.units import Rate, Seconds, Unit
from ecgflow.formats.opening import open_recording, recording_name
from ecgflow.formats.recording import BLOCK, MAX_LEADS, Recording, Request, recut
from ecgflow.formats.wfdb_beats import Beats, open_beats
from ecgflow.formats.wfdb_signals import open_wfdb
from ecgflow.formats.writing import wfdb_clock

_PACED_BLOCK = 0.04
"""Seconds of wall time between the blocks of a paced replay."""


def _as_text(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _unless_auto(value: object) -> object:
    return None if isinstance(value, str) and value in ("", "auto") else value


def _as_list(value: object) -> object:
    value = _unless_auto(value)
    return [value] if isinstance(value, int | str) else value


_Path = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
_Lead = Annotated[int, Field(strict=True, ge=0)] | Annotated[str, Field(strict=True)]
_LeadList = Annotated[tuple[_Lead, ...], Field(min_length=1, max_length=MAX_LEADS)]
_Leads = Annotated[
    _LeadList | None, BeforeValidator(_as_list, json_schema_input_type=_LeadList | _Lead | None)
]
_AUTO = BeforeValidator(_unless_auto)


@contextlib.contextmanager
def _about(path: str) -> Iterator[None]:
    """Make every failure to read name the file."""
    name = "standard input" if path == "-" else path
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error


class ReadFile(Source):
    """Replay a recording: WFDB, EDF, BDF, delimited text, Movesense JSON or NumPy.

    The format, the ECG lead, the rate, the unit and the start time are taken from the file, and
    each assumption is reported. Where the file leaves a doubt, the run stops and names it.
    """

    path: _Path
    """The file, or ``-`` for standard input."""
    leads: _Leads = None
    """The signals to read, by name or by position from 0, or `all` that may be ECG. By default,
    the first ECG lead."""
    named_leads: bool = False
    """Whether, without `leads`, to read every lead that the file names as ECG."""
    fs: Annotated[Rate | None, _AUTO] = None
    """The sampling rate in hertz, where the file states none or a wrong one."""
    unit: Annotated[Unit | None, _AUTO] = None
    """V, mV, uV or nV: the unit of the values, where the file states none or a wrong one."""
    block: Annotated[Seconds, Field(gt=0)] | None = None
    """The length of a block. By default, long when flat out and short when paced."""
    speed: Annotated[float, Field(gt=0)] | None = None
    """A multiple of real time. By default, flat out."""
    stream: str | None = None
    """The name of the stream. By default, that of the recording."""

    def _open(self, request: Request) -> Recording:
        return open_recording(self.path, request)

    def read(self, context: Context) -> Iterator[Message]:
        stream = self.stream or recording_name(self.path)
        every = self.leads == (ALL,)
        request = Request(
            None if every else self.leads,
            self.fs,
            self.unit,
            note=lambda text: context.note(f"{stream}: {text}"),
            stopped=context.stopping.is_set,
            beside="all" if every else "named" if self.named_leads else "none",
        )
        with _about(self.path):
            recording = self._open(request)
        context.reads(*recording.files)
        if recording.length is not None:
            context.duration = recording.length / recording.fs
        if recording.length == 0:
            request.note("the recording holds no samples")
        messages = self._messages(recording, stream)
        if recording.files and recording.files[0].suffix == ".hea":
            clock = recording.files[0].with_suffix(f".{wfdb_clock.EXTENSION}")
            if clock.is_file():
                context.reads(clock)
                anchors = wfdb_clock.read_anchors(clock, stream, recording.fs)
                messages = wfdb_clock.anchored(messages, anchors)
        return paced(messages, self.speed, context)

    def _messages(self, recording: Recording, stream: str) -> Iterator[Message]:
        fs, position = recording.fs, 0
        if recording.date is not None:
            yield Anchor(stream, 0, 0.0, fs, fs, recording.date)
        blocks = recording.blocks()
        if seconds := self.block or (self.speed and self.speed * _PACED_BLOCK):
            blocks = recut(blocks, max(round(min(seconds * fs, BLOCK)), 1))
        with _about(self.path):
            for start, samples in blocks:
                if start > position:
                    yield Gap(stream, position, start, fs, "missing")
                yield Signal(stream, start, samples, fs, recording.leads, recording.unit)
                position = start + len(samples)
        stop = max(recording.length or 0, position)
        if stop > position:
            yield Gap(stream, position, stop, fs, "missing")
        yield End(stream, stop, fs)


class ReadWfdb(ReadFile):
    """Replay a WFDB record in any signal format and layout, from disk or from PhysioNet."""

    path: _Path
    """The record, with or without ``.hea`` or ``.dat``; a URL; or ``physionet:mitdb/100``."""

    def _open(self, request: Request) -> Recording:
        return open_wfdb(self.path, request)


class ReadBeats(Source):
    """Replay the beats of a WFDB annotation file. Marks that are not beats are left out.

    ``label`` is the beat's class: N, S, V, or Q for fusion, paced and unknown beats.
    """

    output: ClassVar[Kind | None] = Table
    adds: ClassVar[ColumnTypes] = {"rr_ms": np.float64, "label": np.str_}

    path: _Path
    """The record, as for ``read_wfdb``, or the annotation file itself."""
    annotator: str | None = None
    """The extension of the annotation file. By default that of `path`, or else ``atr``."""
    fs: Annotated[Rate | None, _AUTO] = None
    """The rate that the positions count in, where neither the file nor the header states it."""
    stream: str | None = None
    """The name of the stream. By default, that of the record."""

    def read(self, context: Context) -> Iterator[Message]:
        name = self.stream or recording_name(self.path)
        request = Request(fs=self.fs, note=lambda text: context.note(f"{name}: {text}"))
        with _about(self.path):
            beats = open_beats(self.path, self.annotator, request)
        context.reads(*beats.files)
        context.duration = beats.length / beats.fs
        return _beat_messages(beats, self.stream or beats.record)


def _beat_messages(beats: Beats, stream: str) -> Iterator[Message]:
    samples, fs = beats.samples, beats.fs
    columns = {
        "sample": samples,
        "time": np.round(samples / fs, 6),
        "rr_ms": np.round(np.diff(samples, prepend=np.nan) * 1000.0 / fs, 3),
        "label": beats.labels,
    }
    table = Table(stream, columns, beats.length, fs)
    if beats.date is not None:
        yield Anchor(stream, 0, 0.0, fs, fs, beats.date)
    first = 0
    for stop in np.flatnonzero(np.diff(samples // BLOCK, prepend=samples[:1] // BLOCK)).tolist():
        yield table.take(slice(first, stop), final=int(samples[stop]))
        first = stop
    yield table.take(slice(first, None))
    yield End(stream, beats.length, fs)
