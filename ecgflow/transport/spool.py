"""What a sender keeps until the receiver has it for good: a log in files of bounded total size."""

import os
import struct
import tempfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ecgflow.core.errors import InputError, RunError
from ecgflow.formats.writing.appending import sync_folder
from ecgflow.transport.frames import OVERHEAD

VERSION = 1
LEAP = 2**40
"""How far positions jump at a restart: past any that the run before can have used."""

_MAGIC = b"ecgspool"
_HEADER = struct.Struct("<8sIQQ")
"""The magic, the version, and a segment's `after` and `start`."""
_RECORD = struct.Struct("<II")
"""A body's length and CRC-32."""
_SEGMENTS = 64
_SMALLEST_SEGMENT = 2**16
_BUFFER = 2**18
_MOST_RECORDS = 1024


@dataclass
class _Segment:
    after: int
    start: int
    stop: int
    stored: int
    """Records up to this position are in the file; the rest are in the spool's buffer."""
    file: IO[bytes] | None = None
    synced: bool = True


class Spool:
    """Records by position. Without a folder its files have no name, and go with the process."""

    def __init__(
        self, limit: int, folder: Path | None = None, saved: list[int] | None = None
    ) -> None:
        self.limit = limit
        self.tail, self.next = saved or (0, 0)
        """Where the last record ends, and where the next will begin."""
        self.oldest = self.tail
        """What lies before this position is released."""
        self.size = 0
        """Bytes held."""
        self._folder = folder
        self._segments: list[_Segment] = []
        self._buffer = bytearray()
        self._segment_size = max(limit // _SEGMENTS, min(_SMALLEST_SEGMENT, limit // 4))
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            for path in sorted(folder.glob("*.spool"), reverse=True):
                self._adopt(path)
        if saved is not None:
            self.next += LEAP

    def _adopt(self, path: Path) -> None:
        """Take up a segment of the run before, cut back to its checkpoint. The last comes first."""
        if int(path.stem, 16) >= self.tail:
            path.unlink()
            return
        file = path.open("r+b")
        magic, version, after, start = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size))
        size = self.oldest - start
        problem = None
        if magic == _MAGIC and version != VERSION:
            problem = f"is a version {version} spool; this ecgflow reads version {VERSION}"
        elif magic != _MAGIC or not 0 < size <= path.stat().st_size - _HEADER.size:
            problem = "is damaged; delete the state folder to start afresh"
        if problem:
            file.close()
            raise InputError(f"{path} {problem}")
        file.truncate(_HEADER.size + size)
        self._segments.insert(0, _Segment(after, start, self.oldest, self.oldest, file))
        self.oldest = after
        self.size += size

    def append(self, body: bytes) -> None:
        """Add a record. The caller keeps to `limit`."""
        last = self._segments[-1] if self._segments else None
        if last is None or last.stop != self.next or last.stop - last.start >= self._segment_size:
            self._store()
            last = _Segment(self.tail, self.next, self.next, self.next)
            self._segments.append(last)
        self._buffer += _RECORD.pack(len(body), zlib.crc32(body))
        self._buffer += body
        self.size += OVERHEAD + len(body)
        self.tail = self.next = last.stop = last.stop + OVERHEAD + len(body)
        if len(self._buffer) >= _BUFFER:
            self._store()

    def following(self, position: int) -> int:
        """Where the record after `position` begins."""
        return max(position, self._segment_after(position).start)

    def _segment_after(self, position: int) -> _Segment:
        return next(segment for segment in self._segments if segment.stop > position)

    def read(self, position: int, room: int) -> tuple[int, int, list[bytes]]:
        """The records that follow `position` and begin within `room` bytes; at least one.

        Returns where the record before them ends, where they begin, and their bodies.
        """
        segment = self._segment_after(position)
        start = max(position, segment.start)
        data = self._bytes(segment, start, room + OVERHEAD)
        bodies: list[bytes] = []
        at = 0
        while at < room and at + OVERHEAD <= len(data) and len(bodies) < _MOST_RECORDS:
            length, crc = _RECORD.unpack_from(data, at)
            at += OVERHEAD
            fits = at + length <= len(data)
            body = data[at : at + length] if fits else self._bytes(segment, start + at, length)
            if zlib.crc32(body) != crc or not body:
                break
            bodies.append(body)
            at += length
        if not bodies:
            raise RunError(f"the spool is damaged at position {start}")
        return segment.after if start == segment.start else start, start, bodies

    def _bytes(self, segment: _Segment, start: int, most: int) -> bytes:
        if start >= segment.stored:
            return bytes(self._buffer[start - segment.stored : start - segment.stored + most])
        assert segment.file is not None
        segment.file.seek(_HEADER.size + start - segment.start)
        return segment.file.read(min(most, segment.stored - start))

    def backlog(self, position: int) -> int:
        """Bytes held after `position`."""
        return sum(s.stop - max(s.start, position) for s in self._segments if s.stop > position)

    def release(self, position: int) -> None:
        """Let go of what lies before `position`, a segment at a time."""
        self.oldest = max(self.oldest, position)
        while self._segments and (segment := self._segments[0]).stop <= self.oldest:
            if len(self._segments) == 1:
                if segment.file and segment.stop - segment.start < self._segment_size:
                    return  # it is still being filled
                self._buffer.clear()
            del self._segments[0]
            self.size -= segment.stop - segment.start
            if segment.file is not None:
                segment.file.close()
                if self._folder is not None:
                    self._path(segment).unlink()

    def save(self) -> list[int]:
        """Make every record durable, and return the `saved` with which to go on from here."""
        self._store()
        for segment in self._segments:
            if segment.file is not None and not segment.synced:
                os.fsync(segment.file.fileno())
                segment.synced = True
        if self._folder is not None:
            sync_folder(self._folder)
        return [self.tail, self.next]

    def close(self) -> None:
        """Close the files. Those in a folder stay."""
        for segment in self._segments:
            if segment.file is not None:
                segment.file.close()

    def _path(self, segment: _Segment) -> Path:
        assert self._folder is not None
        return self._folder / f"{segment.start:016x}.spool"

    def _store(self) -> None:
        if not self._buffer:
            return
        segment = self._segments[-1]
        if segment.file is None:
            segment.file = (
                self._path(segment).open("w+b")
                if self._folder is not None
                else tempfile.TemporaryFile(prefix="ecgflow-spool-")  # noqa: SIM115
            )
            segment.file.write(_HEADER.pack(_MAGIC, VERSION, segment.after, segment.start))
        segment.file.seek(_HEADER.size + segment.stored - segment.start)
        segment.file.write(self._buffer)
        segment.file.flush()
        segment.stored, segment.synced = segment.stop, False
        self._buffer.clear()
