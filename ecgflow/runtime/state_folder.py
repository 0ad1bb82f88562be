"""The folder behind ``--state``: one part's two checkpoints, its spools and its lock."""

import os
import struct
import sys
import zlib
from pathlib import Path
from typing import IO, Any

import msgpack

from ecgflow.core.errors import InputError
from ecgflow.core.outputs import file_name
from ecgflow.formats.writing.appending import replace_whole, sync_folder

VERSION = 2
"""Of the checkpoint. Each earlier one has a migration."""

_MAGIC = b"ecgstate"
_HEADER = struct.Struct("<8sII")
"""The magic, the version, and the CRC-32 of the msgpack that follows."""
_TEXT = "surrogatepass"


class StateFolder:
    """``DIR/HOST``, or ``DIR/all`` for a pipeline that runs in one process."""

    def __init__(self, top: str | Path, host: str | None) -> None:
        self.path = Path(top).expanduser() / file_name("all" if host is None else host)
        self.spools = self.path / "spool"
        self._file = self.path / "checkpoint"
        self._previous = self.path / "checkpoint.previous"
        self.fell_back = False
        """Whether `read` found the latest checkpoint damaged, and none was written since."""
        self._lock: IO[bytes] | None = None

    def lock(self) -> None:
        """Make the folder, and keep other runs out of it until `close` or this process's end."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = (self.path / "lock").open("wb")
        except OSError as error:
            raise InputError(f"cannot keep state in {self.path}: {error.strerror}") from None
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(self._lock.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise InputError(
                f"another run keeps its state in {self.path}; give each its own"
            ) from None

    def close(self) -> None:
        """Let another run have the folder."""
        if self._lock is not None:
            self._lock.close()

    def read(self) -> dict[str, Any] | None:
        """The latest sound checkpoint, with its ``version``, if there is any."""
        present = [file for file in (self._file, self._previous) if os.path.exists(file)]
        for file in present:
            if (saved := _read(file)) is not None:
                return saved
            self.fell_back = True
        if present:
            raise InputError(
                f"{present[0]} is damaged, with no sound one before it; "
                f"delete {self.path} to start afresh"
            )
        return None

    def write(self, checkpoint: dict[str, Any]) -> None:
        """Add a checkpoint and keep the one before. A crash at any moment leaves a whole one."""
        body = msgpack.packb(checkpoint, default=_plain, unicode_errors=_TEXT)
        if self._file.exists() and not self.fell_back:
            self._file.replace(self._previous)
        replace_whole(self._file, _HEADER.pack(_MAGIC, VERSION, zlib.crc32(body)) + body)
        sync_folder(self.path)
        self.fell_back = False


def _read(file: Path) -> dict[str, Any] | None:
    """What a checkpoint holds; None if it is damaged."""
    try:
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    magic, version, crc = _HEADER.unpack(raw[: _HEADER.size].ljust(_HEADER.size))
    if magic == _MAGIC and version > VERSION:
        raise InputError(
            f"{file} is a version {version} checkpoint, from a later ecgflow; "
            f"this one reads up to version {VERSION}"
        )
    body = raw[_HEADER.size :]
    if magic != _MAGIC or not body or zlib.crc32(body) != crc:
        return None
    saved = msgpack.unpackb(body, unicode_errors=_TEXT, ext_hook=lambda _, digits: int(digits))
    return {**saved, "version": version}


def _plain(value: Any) -> Any:
    if isinstance(value, int):  # beyond 64 bits
        return msgpack.ExtType(0, str(value).encode())
    if hasattr(value, "item"):  # a NumPy scalar
        return value.item()
    raise TypeError(f"a {type(value).__name__} cannot go in a checkpoint")
