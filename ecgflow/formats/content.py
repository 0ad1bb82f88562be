"""The bytes of a file, a compressed file or a pipe, behind one face."""

import contextlib
import gzip
import os
import select
import sys
import tempfile
import time
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from ecgflow.core.errors import InputError
from ecgflow.formats.recording import Request

PIECE = 2**18
"""Bytes read at a time. A format is recognised from the first piece."""

_ENOUGH_LINES = 64
_PATIENCE = 1.0
"""Seconds after which a slow pipe is recognised from `_ENOUGH_LINES` lines."""


class Content:
    """Bytes that can be read again and again."""

    head: bytes
    whole: bool
    """Whether `head` is all there is."""

    def _open(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        raise NotImplementedError

    def _peek(self) -> None:
        with self.open() as file:
            self.head = file.read(PIECE)
            self.whole = not file.read(1)

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """A seekable file at its start."""
        try:
            with self._open() as file:
                yield file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"the compressed file is damaged or cut off ({error})") from error

    def pieces(self) -> Iterator[bytes]:
        """All the bytes, in order."""
        with self.open() as file:
            while piece := file.read(PIECE):
                yield piece


class Stored(Content):
    """A file on disk."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._peek()

    def _open(self) -> IO[bytes]:
        return self._path.open("rb")


class Unzipped(Content):
    """What a gzip file holds."""

    def __init__(self, packed: Content) -> None:
        self._packed = packed
        self._peek()

    @contextlib.contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with self._packed.open() as packed, gzip.GzipFile(fileobj=packed, mode="rb") as file:
            yield cast(IO[bytes], file)


class Piped(Content):
    """Standard input or a named pipe. To be read twice, it is copied to a temporary file."""

    def __init__(self, path: Path | None, request: Request) -> None:
        self._request = request
        self._copy: IO[bytes] | None = None
        if path is not None:
            self._pipe: IO[bytes] = path.open("rb")
            weakref.finalize(self, self._pipe.close)
        elif sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in")
        else:
            self._pipe = sys.stdin.buffer
        self.head, self.whole = b"", False
        due = time.monotonic() + _PATIENCE
        while len(self.head) < PIECE and not self.whole:
            if time.monotonic() > due and self.head.count(b"\n") >= _ENOUGH_LINES:
                break
            piece = self._read()
            self.head += piece or b""
            self.whole = piece == b""

    def _read(self) -> bytes | None:
        """The next bytes: none at the end, and None if nothing has come for a moment."""
        if self._request.stopped():
            return b""
        try:
            descriptor = self._pipe.fileno()
        except OSError:  # a host has put an object of its own there
            return self._pipe.read(PIECE)
        if os.name == "posix" and not select.select([descriptor], [], [], 0.1)[0]:
            return None
        return os.read(descriptor, PIECE)

    def arriving(self) -> Iterator[bytes]:
        """All the bytes as they come, once only."""
        yield self.head
        while not self.whole and (piece := self._read()) != b"":
            if piece:
                yield piece

    def _open(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        if self._copy is None:
            if not self.whole:
                self._request.note("this kind of input is read to its end before the run starts")
            self._copy = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._copy.close)
            self._copy.writelines(self.arriving())
        self._copy.seek(0)
        return contextlib.nullcontext(self._copy)
