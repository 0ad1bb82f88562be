"""A file that only ever holds whole records."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ecgflow.core.errors import InputError

_BUFFER = 1 << 18


class AppendFile:
    """Buffers whole records. If a write fails, the file is cut back to the last whole one.

    `trailer` is kept at the end of the file after every flush. With `size`, an existing file is
    cut back to that many bytes and continued.
    """

    def __init__(self, path: Path, size: int | None = None, trailer: bytes = b"") -> None:
        self.path = path
        self.size = size or 0
        """Bytes in the file, without the trailer or the buffer."""
        self._trailer = trailer
        self._buffer = bytearray()
        if size and (not path.is_file() or path.stat().st_size < size):
            raise InputError(f"{path} has lost data since the checkpoint, and cannot be continued")
        self._file = open(path, "r+b" if size else "wb", buffering=0)  # noqa: SIM115
        self._regular = path.is_file()
        with self._naming():
            self._cut_back()

    def write(self, records: bytes) -> None:
        """Add one or more whole records."""
        self._buffer += records
        if len(self._buffer) >= _BUFFER:
            self.flush()

    def flush(self) -> None:
        """Hand the buffer to the operating system, where it outlives this process."""
        if not self._buffer:
            return
        data, self._buffer = self._buffer, bytearray()
        with self._naming():
            try:
                if self._trailer:
                    self._file.seek(self.size)
                self._write_all(bytes(data + self._trailer))
            except OSError:
                with contextlib.suppress(OSError):
                    self._cut_back()
                self._file.close()  # records after a hole would pass for a whole file
                raise
        self.size += len(data)

    def sync(self) -> int:
        """Make what was written outlive a power cut, and return its size."""
        self.flush()
        if self._regular and not self._file.closed:
            with self._naming():
                os.fsync(self._file.fileno())
        return self.size

    def close(self) -> None:
        """Flush and close."""
        with self._file if not self._file.closed else contextlib.nullcontext():
            self.flush()

    def _write_all(self, data: bytes) -> None:
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) or 0 :]

    def _cut_back(self) -> None:
        if self._regular:
            self._file.truncate(self.size)
            self._file.seek(self.size)
            self._write_all(self._trailer)

    @contextlib.contextmanager
    def _naming(self) -> Iterator[None]:
        if self._file.closed:
            raise OSError(0, "an earlier write to it failed", str(self.path))
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None


def replace_whole(path: Path, data: bytes) -> None:
    """Write a file so that a reader sees the old one or the new one, never a part."""
    if path.exists() and not path.is_file():  # a device or a pipe
        path.write_bytes(data)
        return
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def sync_folder(folder: Path) -> None:
    """Make the names in a folder outlive a power cut, where the system has a way to."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
