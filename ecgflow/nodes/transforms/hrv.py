"""The `hrv` node."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.messages import Array, Columns, Floats, Table
from ecgflow.core.state import tagged
from ecgflow.core.units import Seconds
from ecgflow.dsp.quality.flags import Flags
from ecgflow.dsp.variability import hrv
from ecgflow.nodes.transforms.rhythm_join import RhythmJoin

_MISSED_BEAT = 0.7
"""The tolerance between beats labelled normal: it only catches a missed beat or a pause."""

_Row = tuple[int, str, float, tuple[float, ...]]


@tagged("hrv")
@dataclass
class _State:
    fs: float
    held: hrv.Variability = field(default_factory=hrv.Variability)
    flags: Flags = field(default_factory=Flags)
    recent: Floats = field(default_factory=hrv.no_recent)
    last_normal: bool = True
    windows: int = 0
    """How many windows are done or passed over."""


class Hrv(RhythmJoin):
    """Heart rate variability in sliding windows, and of the whole recording when it ends.

    The measures are those of the 1996 Task Force, from normal-to-normal intervals only. A row lies
    at the end of what it covers; ``scope`` is ``window`` or ``recording``.
    """

    adds: ClassVar[ColumnTypes] = {
        "scope": np.str_,
        "duration_s": np.float64,
        **dict.fromkeys(hrv.MEASURES, np.float64),
        "intervals": np.int64,
    }

    window: Seconds = Field(default=300.0, ge=5, le=3600)
    """The length of a window. HF power needs one minute, and LF two."""
    step: Seconds = Field(default=60.0, ge=1)
    """The time from one window to the next."""
    tolerance: float = Field(default=0.2, gt=0)
    """For beats with no label: the share by which a normal interval may differ from recent ones."""

    def start(self, block: Table) -> _State:
        return _State(block.fs)

    def combine(self, state: _State, tables: Mapping[str, Table]) -> Columns | None:
        beats = tables["beats"]
        clean, _ = state.flags.follow(beats, tables.get("quality"))
        if len(beats):
            rr = beats["rr_ms"]
            normal = self._normal(state, beats, clean)
            state.held.add(beats["sample"], beats["time"], np.where(normal, rr, -np.abs(rr)))
        return _columns(self._windows(state, beats.final))

    def finish(self, state: _State, stop: int) -> Columns | None:
        return _columns([(stop, "recording", stop / state.fs, state.held.whole())])

    def _normal(self, state: _State, beats: Table, clean: Array) -> Array:
        """Which intervals are clean, and lie between two normal beats."""
        labelled = "label" in beats
        if labelled:
            normal = np.concatenate(([state.last_normal], beats["label"] == "N"))
            state.last_normal = bool(normal[-1])
            clean = clean & normal[1:] & normal[:-1]
        intervals = np.where(clean, beats["rr_ms"], np.nan)
        tolerance = _MISSED_BEAT if labelled else self.tolerance
        return hrv.plausible(state.recent, intervals, tolerance, not labelled)

    def _windows(self, state: _State, final: int) -> list[_Row]:
        """The windows that have ended. One with no beat, or that ends in a gap, gives no row."""
        rows: list[_Row] = []
        length, step = round(self.window * state.fs), self.step * state.fs
        run_start, held, done = state.flags.run_start, state.held, state.windows
        while (stop := round(state.windows * step) + length) <= final:
            later = held.samples[held.samples.searchsorted(stop - length) :]
            ready = max(int(later[0]), run_start) if len(later) else final
            if ready < stop:
                rows.append((stop, "window", self.window, held.window(stop - length, stop)))
            passed = math.floor((min(ready, final) - length) / step)
            state.windows = max(state.windows + 1, passed)
        if state.windows > done:
            held.forget(round((state.windows - 1) * step))
        return rows


def _columns(rows: list[_Row]) -> Columns | None:
    if not rows:
        return None
    sample, scope, duration, measures = map(np.array, zip(*rows, strict=True))
    named = dict(zip(hrv.MEASURES, measures.T, strict=True))
    return {"sample": sample, "scope": scope, "duration_s": duration, **named}
