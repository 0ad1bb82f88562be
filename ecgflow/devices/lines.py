"""Boards that print one number a line."""

import itertools
import math
import re

from ecgflow.devices.base import Packet
from ecgflow.devices.sensor_stream import Disconnected, Received

MAX_LINE_BYTES = 256
RATE_CHECK_SECONDS = 10.0
_RATE_TOLERANCE = 0.03
_LEAD_OFF = b"!"
_LINE_END = re.compile(rb"[\r\n]+")
_SEPARATOR = re.compile(rb"\s*[,;\t]\s*| +")
_LABEL = re.compile(rb"[A-Za-z_]\w* ?[:=] *")
_NUMBER = re.compile(rb"[-+]?\d{1,15}(\.\d+)?")


def parse_line(line: bytes, column: int | None = None, bits: int | None = None) -> float:
    """The sample on a line such as ``512``, ``ecg:512`` or ``1500,512``. NaN if it is garbled."""
    if len(line) > MAX_LINE_BYTES:
        return math.nan
    if column is None:
        label = _LABEL.match(line)
        field = line[label.end() :] if label else line
    else:
        fields = _SEPARATOR.split(_LABEL.sub(b"", line))
        field = fields[column] if column < len(fields) else b""
    if not _NUMBER.fullmatch(field):
        return math.nan
    value = float(field)
    return value if bits is None or 0 <= value < 2**bits else math.nan


class LineParser:
    """Turns bytes into samples. Once they have begun, every line stands for one sample period."""

    def __init__(self, column: int | None, bits: int | None) -> None:
        self._column, self._bits = column, bits
        self._pending = b""
        self._first: bytes | None = None
        self._began = False
        self.damaged = 0
        self.example = b""
        """The latest bytes that were not understood."""

    def add(self, data: bytes) -> list[Packet]:
        """The lines that `data` completes: NaN for a garbled one, lead-off for ``!``."""
        *ended, rest = _LINE_END.split(self._pending + data)
        self._pending = rest[: MAX_LINE_BYTES + 1]
        lines = [line for line in map(bytes.strip, ended) if line]
        if not self._began:
            self.example = self._pending or self.example
            lines = self._skip_opening(lines)
        packets = []
        for lead_off, run in itertools.groupby(lines, lambda line: line == _LEAD_OFF):
            samples = [self._parse(line) for line in run]
            self.damaged += 0 if lead_off else sum(map(math.isnan, samples))
            packets.append(Packet(samples, lead_off=lead_off))
        return packets

    def _parse(self, line: bytes) -> float:
        return parse_line(line, self._column, self._bits)

    def _skip_opening(self, lines: list[bytes]) -> list[bytes]:
        """Drop all before the first two good lines in a row: a banner, or noise from a reset.

        The port may have been opened in the middle of a line, so a first line that is shorter than
        the second is dropped too.
        """
        for at, line in enumerate(lines):
            if line != _LEAD_OFF and math.isnan(self._parse(line)):
                self._first, self.example = None, line
            elif self._first is None:
                self._first = line
            else:
                self._began = True
                whole = self._first == _LEAD_OFF or len(self._first) >= len(line)
                return [self._first, *lines[at:]] if whole else lines[at:]
        return []


class RateCheck:
    """Counts lines against the host's clock, once. Many sketches run at no rate in particular."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._since: float | None = None
        self._count = 0
        self._done = False

    def take(self, event: Received | Disconnected) -> float | None:
        """The measured rate, when it first proves to differ from the stated one."""
        if self._done or isinstance(event, Disconnected) or event.packet.lead_off:
            self._since = None
        elif self._since is None:
            self._since, self._count = event.arrival, 0
        else:
            self._count += len(event.packet.samples)
            if event.arrival - self._since >= RATE_CHECK_SECONDS:
                self._done = True
                measured = self._count / (event.arrival - self._since)
                return measured if abs(measured / self._fs - 1) > _RATE_TOLERANCE else None
        return None
