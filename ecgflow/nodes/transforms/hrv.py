"""The `hrv` node."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import UNREADABLE, ColumnTypes
from ecgflow.core.messages import Array, Columns, Floats, Ints, Table
from ecgflow.core.state import tagged
from ecgflow.core.units import Seconds
from ecgflow.dsp import withheld
from ecgflow.dsp.quality.flags import Flags, Spans
from ecgflow.dsp.variability import hrv
from ecgflow.dsp.variability.hrv import MEASURES
from ecgflow.nodes.transforms.rhythm_join import RhythmJoin

_MISSED_BEAT = 0.7
"""The tolerance between beats labelled normal: it only catches a missed beat or a pause."""
_FEWEST_INTERVALS = 10
_OUTNUMBERED = 4
"""With this many times as many ectopic beats, the normal intervals are a biased few."""
_FEWEST_AMID_NOISE = 100
"""The intervals that it takes, where marks in flagged spans outnumber them as much."""
_CAUSES = ("flagged", *withheld.MOSTLY, "ectopic")
_KEPT = ("rejected_pct", "intervals")
"""The columns that are never withheld."""

_Row = tuple[int, str, float, tuple[float, ...], str]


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
    spans: Spans = field(default_factory=Spans)
    left_out: dict[str, Ints] = field(default_factory=dict)
    """For each of `_CAUSES`, the beats of the latest window that it took out."""
    totals: dict[str, int] = field(default_factory=dict)
    """How many each took out of the whole recording."""


class Hrv(RhythmJoin):
    """Heart rate variability in sliding windows, and of the whole recording when it ends.

    The measures are those of the 1996 Task Force, from normal-to-normal intervals only. A row lies
    at the end of what it covers; ``scope`` is ``window`` or ``recording``. Paced beats are left
    out, and so is every span on the `quality` port: give it `detect_af` too. Where that leaves too
    little, the measures are empty and ``withheld`` says why.
    """

    adds: ClassVar[ColumnTypes] = {
        "scope": np.str_,
        "duration_s": np.float64,
        **dict.fromkeys(MEASURES, np.float64),
        "intervals": np.int64,
        "withheld": np.str_,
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
        self._count_left_out(state, beats, tables.get("quality"))
        if len(beats):
            rr = beats["rr_ms"]
            normal = self._normal(state, beats, clean)
            state.held.add(beats["sample"], beats["time"], np.where(normal, rr, -np.abs(rr)))
        return _columns(self._windows(state, beats.final))

    def finish(self, state: _State, stop: int) -> Columns | None:
        measures = _unless_meaningless(state.held.whole(), state.totals)
        return _columns([(stop, "recording", stop / state.fs, *measures)])

    def _count_left_out(self, state: _State, beats: Table, quality: Table | None) -> None:
        if not len(beats) and (quality is None or not len(quality)):
            return
        groups = (UNREADABLE, *withheld.RHYTHMS.values())
        paced = beats["paced"].astype(bool) if "paced" in beats else np.zeros(len(beats), bool)
        ectopic = np.zeros(len(beats), bool)
        if "label" in beats:
            ectopic = (beats["label"] == "S") | (beats["label"] == "V")
        flagged, *rhythms = state.spans.follow(beats["sample"], quality, groups)
        masks = (flagged, *rhythms, paced & ~flagged, ectopic & ~flagged)
        for cause, mask in zip(_CAUSES, masks, strict=True):
            if len(samples := beats["sample"][mask]):
                state.totals[cause] = state.totals.get(cause, 0) + len(samples)
                state.left_out[cause] = np.append(state.left_out.get(cause, samples[:0]), samples)

    def _normal(self, state: _State, beats: Table, clean: Array) -> Array:
        """Which intervals are clean, and lie between two normal beats."""
        labelled = "label" in beats
        if labelled:
            sinus = beats["label"] == "N"
            if "paced" in beats:
                sinus &= ~beats["paced"].astype(bool)
            normal = np.concatenate(([state.last_normal], sinus))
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
                counts = {
                    cause: int(np.diff(samples.searchsorted((stop - length, stop)))[0])
                    for cause, samples in state.left_out.items()
                }
                measures = _unless_meaningless(held.window(stop - length, stop), counts)
                rows.append((stop, "window", self.window, *measures))
            passed = math.floor((min(ready, final) - length) / step)
            state.windows = max(state.windows + 1, passed)
        if state.windows > done:
            held.forget(first := round((state.windows - 1) * step))
            state.left_out = {k: v[v.searchsorted(first) :] for k, v in state.left_out.items()}
        return rows


def _unless_meaningless(
    measures: tuple[float, ...], left_out: Mapping[str, int]
) -> tuple[tuple[float, ...], str]:
    """The measures, emptied if they would mislead, and the reason for that."""
    count = int(measures[MEASURES.index("intervals")])
    reason = withheld.mostly({cause: left_out.get(cause, 0) for cause in withheld.MOSTLY}, count)
    if not reason and _OUTNUMBERED * count < left_out.get("ectopic", 0):
        reason = withheld.ECTOPIC
    if not reason and _OUTNUMBERED * count < left_out.get("flagged", 0):
        reason = withheld.NOISE if count < _FEWEST_AMID_NOISE else None
    if not reason and count < _FEWEST_INTERVALS:
        reason = withheld.FEW_INTERVALS
    if reason is None:
        return measures, ""
    named = zip(MEASURES, measures, strict=True)
    return tuple(value if name in _KEPT else math.nan for name, value in named), reason


def _columns(rows: list[_Row]) -> Columns | None:
    if not rows:
        return None
    sample, scope, duration, measures, reason = map(np.array, zip(*rows, strict=True))
    named = dict(zip(MEASURES, measures.T, strict=True))
    return {"sample": sample, "scope": scope, "duration_s": duration, **named, "withheld": reason}
