"""The folder behind ``--state``: one part's checkpoint file, its spools and its lock."""

import struct
import sys
import zlib
from pathlib import Path
from typing import IO, Any

import msgpack

from ecgflow.core.errors import InputError
from ecgflow.core.outputs import file_name
from ecgflow.formats.writing.appending import replace_whole, sync_folder

VERSION = 1
"""Of the checkpoint. A release that raises it must still read the positions in earlier ones."""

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
        self._lock: IO[bytes] | None = None

    def lock(self) -> None:
        """Make the folder, and keep other runs out of it until `unlock` or this process's end."""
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

    def unlock(self) -> None:
        """Let another run have the folder."""
        if self._lock is not None:
            self._lock.close()

    def read(self) -> dict[str, Any] | None:
        """The last checkpoint, if there is one."""
        try:
            raw = self._file.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"cannot read {self._file}: {error.strerror}") from None
        magic, version, crc = _HEADER.unpack(raw[: _HEADER.size].ljust(_HEADER.size))
        if magic == _MAGIC and version > VERSION:
            raise InputError(
                f"{self._file} is a version {version} checkpoint, from a later ecgflow; "
                f"this one reads version {VERSION}"
            )
        if magic != _MAGIC or zlib.crc32(raw[_HEADER.size :]) != crc:
            raise InputError(f"{self._file} is damaged; delete {self.path} to start afresh")
        saved: dict[str, Any] = msgpack.unpackb(
            raw[_HEADER.size :], unicode_errors=_TEXT, ext_hook=lambda _, digits: int(digits)
        )
        return saved

    def write(self, checkpoint: dict[str, Any]) -> None:
        """Replace the checkpoint, so that a crash at any moment leaves the old one or the new."""
        body = msgpack.packb(checkpoint, default=_plain, unicode_errors=_TEXT)
        replace_whole(self._file, _HEADER.pack(_MAGIC, VERSION, zlib.crc32(body)) + body)
        sync_folder(self.path)


def _plain(value: Any) -> Any:
    if isinstance(value, int):  # beyond 64 bits
        return msgpack.ExtType(0, str(value).encode())
    if hasattr(value, "item"):  # a NumPy scalar
        return value.item()
    raise TypeError(f"a {type(value).__name__} cannot go in a checkpoint")
