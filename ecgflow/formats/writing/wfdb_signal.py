"""A WFDB record that grows as samples arrive. The wfdb package can only write a record whole."""

import hashlib
import math
import re
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from ecgflow.core.messages import Floats, Signal
from ecgflow.core.state import tagged

INVALID = -(2**31)
"""A missing sample, in format 32."""

_NANOVOLTS = 1e6
_FILL = 1 << 16


def record_path(path: Path) -> Path:
    """`path` with a name that a WFDB header can hold: letters, digits, ``-`` and ``_``."""
    name = re.sub(r"[^-\w]", "_", path.name, flags=re.ASCII)
    if name != path.name:
        name += "-" + hashlib.sha256(path.name.encode(errors="replace")).hexdigest()[:6]
    return path.with_name(name)


def choose_gain(first: Floats, unit: str | None) -> float:
    """Steps per unit: nanovolts, whole counts, or else room for 1,000 times the first samples."""
    if unit == "mV":
        return _NANOVOLTS
    peak = float(np.abs(first := first[np.isfinite(first)]).max())
    if peak > 2**20 or (peak > 0 and np.array_equal(first, np.round(first))):
        return 1.0
    return 10.0 ** min(math.floor(math.log10(2**21 / (peak or 2**11))), 12)


@tagged("wfdb.signal")
@dataclass
class SignalRecord:
    """What the header says of the samples written so far, in format 32."""

    fs: float
    leads: tuple[str, ...]
    unit: str | None
    gain: float
    length: int = 0
    initial: list[int] = field(default_factory=list)
    checksums: list[int] = field(default_factory=list)
    clipped: bool = False
    """Whether a sample was too large to store, and was marked invalid."""

    def frames(self, block: Signal) -> bytes:
        """The bytes for `block`, which starts at `length`."""
        steps = np.rint(block.samples * self.gain)
        if (outside := ~(np.abs(steps) < 2**31)).any():
            self.clipped |= not np.isnan(steps[outside]).all()
            steps[outside] = INVALID
        return self._add(steps.astype("<i4"))

    def fill(self, stop: int) -> bytes:
        """The bytes of invalid samples up to `stop`, or of a bounded part of them."""
        count = min(stop - self.length, _FILL)
        return self._add(np.full((count, len(self.leads)), INVALID, "<i4"))

    def _add(self, steps: np.ndarray) -> bytes:
        if not self.length:
            self.initial, self.checksums = steps[0].tolist(), [0] * len(self.leads)
        sums = steps.sum(axis=0, dtype=np.int64) + self.checksums
        self.checksums = ((sums + 2**15) % 2**16 - 2**15).tolist()
        self.length += len(steps)
        return steps.tobytes()

    def header(self, name: str, date: str | None) -> bytes:
        """The ``.hea`` file."""
        record = f"{name} {len(self.leads)} {np.format_float_positional(self.fs, trim='-')}"
        record += f" {self.length}"
        if date is not None:
            moment = datetime.fromisoformat(date)
            record += f" {moment:%H:%M:%S}.{moment.microsecond // 1000:03d} {moment:%d/%m/%Y}"
        gain = np.format_float_positional(self.gain, trim="-")
        lines = [record]
        for lead, initial, checksum in zip(self.leads, self.initial, self.checksums, strict=True):
            label = re.sub(r"[^ -~]", "_", lead).strip()
            lines.append(
                f"{name}.dat 32 {gain}(0)/{self.unit or 'adu'} 32 0 {initial} {checksum} 0 {label}"
            )
        return "".join(line + "\n" for line in lines).encode()
