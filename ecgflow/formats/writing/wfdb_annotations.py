"""Beats, wave boundaries and events in the MIT annotation format, written as they come."""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecgflow.core.columns import ASYSTOLE, UNREADABLE, VF, VT
from ecgflow.core.join import Join
from ecgflow.core.messages import Table
from ecgflow.core.node import Port
from ecgflow.core.state import tagged
from ecgflow.core.transform import Result

TRAILER = b"\0\0"

_CODES = {"N": 1, "V": 5, "S": 9, "Q": 13, "~": 14, '"': 22, "p": 24, "t": 27, "+": 28}
_CODES |= {"[": 32, "]": 33, "(": 39, ")": 40}
_SKIP, _NUM, _SUB, _AUX = 59, 60, 61, 63
_BEFORE_R = {"p_on": ("(", 0), "p_peak": ("p", 0), "p_off": (")", 0), "qrs_on": ("(", 1)}
_AFTER_R = {"qrs_off": (")", 1), "t_on": ("(", 2), "t_peak": ("t", 0), "t_off": (")", 2)}
"""Each point's symbol, and its ``num``: 0 for P, 1 for QRS and 2 for T, as ecgpuwave has it."""
_RHYTHMS = {
    VF: "(VF",
    VT: "(VT",
    ASYSTOLE: "(ASYS",
    "ventricular_run": "(VT",
    "af": "(AFIB",
    "supraventricular_run": "(SVTA",
    "bigeminy": "(B",
    "trigeminy": "(T",
}
"""Events that are WFDB rhythms. Where two overlap, the first here is shown."""
_HOLD = 3.0
"""Seconds that a mark waits, since a later beat's P wave may come before it."""

Mark = tuple[int, int, int, int, int, str]
"""Sample, the order among marks at that sample, code, num, subtype and text."""


@tagged("wfdb.annotations")
@dataclass
class Annotations:
    """One annotation file in the making."""

    fs: float
    pending: list[Mark] = field(default_factory=list)
    active: list[str] = field(default_factory=list)
    """The kinds of event that have started and not ended."""
    beats: int = 0
    sample: int = 0
    num: int = 0
    encoded: bytes = b""
    """What is ready for the file."""

    def release(self, before: float) -> None:
        """Encode the pending marks that lie before a sample, in order."""
        self.pending.sort(key=lambda mark: mark[:2])
        ready = [mark for mark in self.pending if mark[0] < before]
        del self.pending[: len(ready)]
        self.encoded += b"".join([self._encode(mark) for mark in ready])

    def _encode(self, mark: Mark) -> bytes:
        sample, _, code, num, subtype, text = mark
        step, out = max(sample - self.sample, 0), b""
        self.sample += step
        while step > 1023:
            skip = min(step, 2**31 - 1)
            out += struct.pack("<3H", _SKIP << 10, skip >> 16, skip & 0xFFFF)
            step -= skip
        out += struct.pack("<H", code << 10 | step)
        if subtype:
            out += struct.pack("<H", _SUB << 10 | subtype & 0xFF)
        if num != self.num:
            out += struct.pack("<H", _NUM << 10 | num)
            self.num = num
        if text:
            raw = text.encode("ascii", "replace")[:255]
            out += struct.pack("<H", _AUX << 10 | len(raw)) + raw + b"\0" * (len(raw) % 2)
        return out


class Annotator(Join):
    """Lines up beats and events, and leaves the bytes for the file in its state."""

    inputs = {"beats": Port(Table, optional=True), "events": Port(Table, optional=True)}

    waves: bool = True

    def start(self, block: Table) -> Annotations:
        state = Annotations(block.fs)
        rate = np.format_float_positional(block.fs, trim="-")
        state.pending.append((0, -2, _CODES['"'], 0, 0, f"## time resolution: {rate}"))
        state.release(1)
        return state

    def resume(self, state: Annotations, block: Table) -> Annotations:
        return state

    def combine(self, state: Annotations, tables: Mapping[str, Table]) -> Result:
        if "events" in tables and len(events := tables["events"]):
            columns = (events[name].tolist() for name in ("sample", "kind", "edge"))
            for sample, kind, edge in zip(*columns, strict=True):
                _add_event(state, sample, kind, edge)
        if "beats" in tables and len(tables["beats"]):
            self._add_beats(state, tables["beats"])
        if state.pending:
            state.release(next(iter(tables.values())).final - _HOLD * state.fs)
        return None

    def _add_beats(self, state: Annotations, beats: Table) -> None:
        labels = beats["label"].tolist() if "label" in beats else ["N"] * len(beats)
        orders = range(state.beats, state.beats + len(beats))
        state.beats += len(beats)

        def add_points(points: Mapping[str, tuple[str, int]]) -> None:
            for name, (symbol, num) in points.items():
                if self.waves and name in beats:
                    found: Any = zip(beats[name].tolist(), orders, strict=True)
                    state.pending += [
                        (math.floor(at + 0.5), order, _CODES[symbol], num, 0, "")
                        for at, order in found
                        if at == at
                    ]

        add_points(_BEFORE_R)
        for sample, order, label in zip(beats["sample"].tolist(), orders, labels, strict=True):
            code = _CODES[label if label in ("N", "S", "V") else "Q"]
            state.pending.append((sample, order, code, 0, 0, ""))
        add_points(_AFTER_R)


def _add_event(state: Annotations, sample: int, kind: str, edge: str) -> None:
    if edge == "start":
        state.active.append(kind)
    elif kind in state.active:
        state.active.remove(kind)
    symbol, subtype, text = '"', 0, f"{kind} {edge}"
    if kind in _RHYTHMS:
        symbol, text = "+", next((v for k, v in _RHYTHMS.items() if k in state.active), "(N")
    elif kind in UNREADABLE:
        symbol, subtype = "~", -any(other in UNREADABLE for other in state.active)
    state.pending.append((sample, -1, _CODES[symbol], 0, subtype, text))
    if kind == VF:  # scoring tools go by these brackets
        state.pending.append((sample, -1, _CODES["[" if edge == "start" else "]"], 0, 0, ""))
