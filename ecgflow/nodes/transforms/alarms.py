"""The `rhythm_alarms` node."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ecgflow.core.columns import EVENT, ColumnTypes, events
from ecgflow.core.messages import Array, Columns, Floats, Table
from ecgflow.core.state import tagged
from ecgflow.core.units import Seconds
from ecgflow.dsp.quality.flags import Flags
from ecgflow.dsp.rhythm import alarms
from ecgflow.nodes.transforms.rhythm_join import RhythmJoin

_DETAILS = {
    "tachycardia": ("{:.0f} bpm", "up to {:.0f} bpm"),
    "bradycardia": ("{:.0f} bpm", "down to {:.0f} bpm"),
    "long_qtc": ("{:.0f} ms", "up to {:.0f} ms"),
    "ventricular_run": ("{:.0f} beats so far", "{:.0f} beats"),
    "bigeminy": ("{:.0f} cycles so far", "{:.0f} cycles"),
    "pause": ("no beat for {:g} s", "{:.1f} s"),
}
"""What a start and an end say."""


@tagged("alarms")
@dataclass
class _State:
    limits: Array
    watched: Array = field(default_factory=alarms.start)
    flags: Flags = field(default_factory=Flags)
    run_start: int = 0
    """The end of the latest gap that `watched` has been told of."""


class RhythmAlarms(RhythmJoin):
    """Raises tachycardia, bradycardia, pause, ventricular_run, bigeminy and long_qtc.

    Runs and bigeminy need ``label``, and long QTc needs ``qtc_ms``. An event is sent as soon as it
    is decided, and dated back to where the condition began. A gap or a flagged span ends every
    alarm and is never a pause. Not for diagnosis, nor for watching over a patient.
    """

    adds: ClassVar[ColumnTypes] = EVENT

    tachycardia: float = Field(default=100.0, gt=0)
    """The rate, in beats a minute over six intervals, above which the heart is too fast."""
    bradycardia: float = Field(default=50.0, ge=0)
    """The rate below which it is too slow."""
    hysteresis: float = Field(default=5.0, ge=0)
    """Beats a minute by which the rate must come back past its limit to end the alarm."""
    sustain: Seconds = 10.0
    """How long a rate or a QTc must stay past a limit to start an alarm, or to end one."""
    pause: Seconds = Field(default=3.0, gt=0)
    """The time without a beat that makes a pause."""
    ventricular_run: int = Field(default=3, ge=2)
    """The V beats in a row that make a run."""
    bigeminy: int = Field(default=3, ge=2)
    """The V beats, alternating with others, that make bigeminy."""
    long_qtc: Seconds = Field(default=0.5, gt=0, le=1)
    """The median QTc of 15 normal beats above which it is long, such as `500ms`."""
    qtc_hysteresis: Seconds = Field(default=0.02, le=0.2)
    """How far QTc must come back below `long_qtc` to end the alarm."""
    gaps: bool = False
    """Whether to give `gap` events too, where there is no signal for `signal_quality` to watch."""

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.bradycardia >= self.tachycardia:
            raise ValueError("bradycardia must be a lower rate than tachycardia")
        return self

    def reports_gaps(self) -> bool:
        return self.gaps

    def latency(self) -> float:
        return max(alarms.LOOK_BACK, 2 * self.pause + 0.1)

    def start(self, block: Table) -> _State:
        qtc, band = 1000 * self.long_qtc, self.hysteresis
        on = (self.tachycardia, self.bradycardia, qtc)
        off = (self.tachycardia - band, self.bradycardia + band, qtc - 1000 * self.qtc_hysteresis)
        limits = (block.fs, on, off, self.sustain, self.pause, self.ventricular_run, self.bigeminy)
        return _State(np.array([limits], alarms.LIMITS))

    def combine(self, state: _State, tables: Mapping[str, Table]) -> Columns | None:
        beats = tables["beats"]
        if state.run_start < state.flags.run_start:
            state.run_start = state.flags.run_start
            alarms.interrupt(state.watched, state.limits, state.run_start)
        clean, edges = state.flags.follow(beats, tables.get("quality"))
        if not len(beats):
            return _events(alarms.wait(state.watched, state.limits, edges, beats.final))
        classes = np.full(len(beats), alarms.NORMAL)
        if "label" in beats:
            classes[beats["label"] != "N"] = alarms.OTHER
            classes[beats["label"] == "V"] = alarms.VENTRICULAR
        qtc = beats["qtc_ms"].astype(float) if "qtc_ms" in beats else np.full(len(beats), np.nan)
        intervals = np.where(clean, beats["rr_ms"] / 1000.0, np.nan)
        rows = (beats["sample"].copy(), intervals, classes, qtc)
        return _events(alarms.watch(state.watched, state.limits, rows, edges, beats.final))

    def flush(self, state: _State, stop: int) -> Columns | None:
        found = alarms.interrupt(state.watched, state.limits, stop)
        state.watched["quiet_until"] = math.inf  # a gap is no silence
        return _events(found)


def _events(found: Floats) -> Columns | None:
    rows = []
    for sample, code, starts, value in found.tolist():
        kind = alarms.KINDS[int(code)]
        detail = (
            "no more usable signal"
            if math.isnan(value)
            else _DETAILS[kind][not starts].format(value)
        )
        rows.append((int(sample), kind, "start" if starts else "end", detail))
    return events(rows)
