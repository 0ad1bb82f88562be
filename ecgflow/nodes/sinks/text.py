"""Sinks that write rows of text."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Sink, Writer
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Columns, End, Message, Table
from ecgflow.core.node import Port
from ecgflow.core.outputs import for_stream
from ecgflow.core.state import restore, snapshot
from ecgflow.formats.writing import rows
from ecgflow.formats.writing.appending import AppendFile


class _TextSink(Sink):
    inputs = {"rows": Port()}
    sees_invalid_leads = True

    path: str = Field(min_length=1)
    """The file; `-` is standard output. With `{stream}` in it, each stream gets its own file."""

    @field_validator("path")
    @classmethod
    def _check_path(cls, path: str) -> str:
        if path.endswith(("/", os.sep)):
            raise ValueError(f"{path} is a folder; add the name of a file")
        if path.lower().endswith((".gz", ".zip", ".bz2", ".xz", ".zst", ".xlsx", ".parquet")):
            raise ValueError(f"it writes plain text, so {path} would be misnamed")
        return path


class WriteCsv(_TextSink):
    """Write a table or a signal as CSV, in UTF-8 with a header line.

    A missing value is an empty cell, and a signal has one empty row where a gap starts. A column
    of arrays is spread over numbered columns. Text that a spreadsheet would take for a formula
    gets a leading apostrophe.
    """

    def open(self, context: Context) -> Writer:
        return _CsvWriter(self.path, context)


class WriteJsonl(_TextSink):
    """Write a table or a signal as JSON Lines: one object for each row or sample.

    A missing value is null, and a signal has one row of nulls where a gap starts.
    """

    def open(self, context: Context) -> Writer:
        return _TextWriter(self.path, context)


class _StandardOutput:
    size = 0

    def write(self, records: bytes) -> None:
        sys.stdout.write(records.decode())

    def flush(self) -> None:
        sys.stdout.flush()

    def sync(self) -> int:
        self.flush()
        return 0

    close = flush


class _TextWriter(Writer):
    """Writes JSON Lines. The files of ended streams are closed, and continued if they return."""

    def __init__(self, path: str, context: Context) -> None:
        self.path = path
        self.context = context
        self.files: dict[str, AppendFile | _StandardOutput] = {}
        self.sizes: dict[str, int] = {}
        self.headers: dict[str, bytes] = {}
        self.names: dict[str, str] = {}
        """The file of each open stream."""
        self.rows = rows.Rows()
        self.blank: Columns | None = None
        """The columns of the latest table without rows."""
        if context.resume is not None:
            self.sizes, self.headers, self.rows = restore(context.resume)
        self.continued = set(self.headers)
        """The files that an earlier run began. They keep the columns that they have."""
        for known in [*self.sizes] if "{stream}" in path else [self.name("")]:
            self.file(known)

    def name(self, stream: str) -> str:
        if stream not in self.names:
            self.names[stream] = str(for_stream(self.path, stream))
        return self.names[stream]

    def file(self, name: str) -> AppendFile | _StandardOutput:
        if name not in self.files:
            self.files[name] = (
                _StandardOutput()
                if name == "-"
                else AppendFile(self.context.writes(Path(name)), self.sizes.get(name))
            )
        return self.files[name]

    def encode(self, name: str, stream: str, columns: Columns) -> bytes:
        return rows.json_lines(stream, columns)

    def finish(self, name: str) -> None:
        file = self.files.pop(name)
        with contextlib.closing(file):
            if self.context.run.durable:
                file.sync()
        self.sizes[name] = file.size

    def write(self, port: str, message: Message) -> None:
        if isinstance(message, Table) and not len(message):  # most are, when live
            self.blank = message.columns
            return
        for columns in self.rows.of(message):
            name = self.name(message.stream)
            self.file(name).write(self.encode(name, message.stream, columns))
        if isinstance(message, End) and "{stream}" in self.path:
            name = self.name(message.stream)
            self.file(name)
            self.finish(name)
        if isinstance(message, End):
            self.names.pop(message.stream, None)

    def flush(self) -> None:
        for file in self.files.values():
            file.flush()

    def save(self) -> Any:
        self.sizes.update({name: file.sync() for name, file in self.files.items()})
        return snapshot((self.sizes, self.headers, self.rows))

    def close(self) -> None:
        with contextlib.ExitStack() as every:  # each is closed even if another fails
            for name in self.files:
                every.callback(self.finish, name)


class _CsvWriter(_TextWriter):
    def encode(self, name: str, stream: str, columns: Columns) -> bytes:
        header = rows.csv_header(columns)
        while name in self.continued and header.startswith(self.headers[name].rstrip() + b","):
            columns = dict(list(columns.items())[:-1])  # an upgrade added it
            header = rows.csv_header(columns)
        lines = rows.csv_lines(stream, columns)
        if name not in self.headers:
            self.headers[name] = header
            return header + lines
        if header != self.headers[name]:
            raise InputError(
                f"its columns differ from those already in {name}; "
                "put {stream} in the path, for a file per stream"
            )
        return lines

    def finish(self, name: str) -> None:
        if name not in self.headers and self.blank is not None:
            self.files[name].write(self.encode(name, "", self.blank))
        super().finish(name)
