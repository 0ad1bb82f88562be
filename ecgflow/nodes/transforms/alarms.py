"""The `rhythm_alarms` node."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ecgflow.core.columns import ASYSTOLE, VT, events
from ecgflow.core.episodes import SIGNAL_LOST, EpisodeTransform
from ecgflow.core.messages import Array, Columns, Floats, Gap, Table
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
    "trigeminy": ("{:.0f} cycles so far", "{:.0f} cycles"),
    "supraventricular_run": ("{:.0f} beats so far", "{:.0f} beats"),
    "pause": ("no beat for {:g} s", "{:.1f} s"),
}
"""What a start and an end say."""
_CLASSES = {"N": alarms.NORMAL, "V": alarms.VENTRICULAR, "S": alarms.SUPRAVENTRICULAR}
_NARROW_QRS_MS = 100.0
"""A longer QRS lengthens QT by itself, so it is counted as this."""


@tagged("alarms", renamed={"limits": None, "run_start": None})
@dataclass
class _State:
    watched: Array = field(default_factory=alarms.start)
    flags: Flags = field(default_factory=Flags)

    def __post_init__(self) -> None:
        self.watched = alarms.upgraded(self.watched)


class RhythmAlarms(EpisodeTransform, RhythmJoin):
    """Raises tachycardia, bradycardia, pause, runs, bigeminy, trigeminy and long_qtc.

    Runs, bigeminy and trigeminy need ``label``. Long QTc needs ``qtc_ms``; it leaves out paced
    beats, and the part of QT that is only a wide QRS. An event is sent as soon as it is decided,
    and dated back to where the condition began. An alarm lasts through a gap of up to 5 s. A
    longer gap or a flagged span ends it, and neither is ever a pause. Not for diagnosis, nor for
    watching over a patient.
    """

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
    trigeminy: int = Field(default=3, ge=2)
    """The V beats, as every third beat, that make trigeminy."""
    supraventricular_run: int = Field(default=3, ge=2)
    """The S beats in a row that make a run."""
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
        return _State()

    def combine(self, state: _State, tables: Mapping[str, Table]) -> Columns | None:
        beats = tables["beats"]
        limits = _limits(self, beats.fs)
        clean, edges = state.flags.follow(beats, tables.get("quality"), (VT, ASYSTOLE))
        if not len(beats):
            return _events(alarms.wait(state.watched, limits, edges, beats.final))
        labels = beats["label"].tolist() if "label" in beats else ["N"] * len(beats)
        classes = np.array([_CLASSES.get(label, alarms.UNKNOWN) for label in labels], np.int64)
        intervals = np.where(clean, beats["rr_ms"] / 1000.0, np.nan)
        rows = (beats["sample"].copy(), intervals, classes, _repolarisation(beats))
        return _events(alarms.watch(state.watched, limits, rows, edges, beats.final))

    def carry_over(self, state: _State, kinds: Collection[str], gap: Gap | None) -> None:
        if gap is not None and self.bridges(gap):
            shown = np.array([kind in kinds for kind in alarms.KINDS])
            alarms.bridge(state.watched, _limits(self, gap.fs), gap.stop, shown)
        elif gap is not None:
            alarms.interrupt(state.watched, _limits(self, gap.fs), gap.start, gap.stop)


@lru_cache(maxsize=64)
def _limits(node: RhythmAlarms, fs: float) -> Array:
    qtc, band = 1000 * node.long_qtc, node.hysteresis
    on = (node.tachycardia, node.bradycardia, qtc)
    off = (node.tachycardia - band, node.bradycardia + band, qtc - 1000 * node.qtc_hysteresis)
    beats = (node.ventricular_run, node.bigeminy, node.trigeminy, node.supraventricular_run)
    return np.array([(fs, on, off, node.sustain, node.pause, beats)], alarms.LIMITS)


def _repolarisation(beats: Table) -> Floats:
    """Each beat's QTc as it would be with a narrow QRS; NaN for a paced beat."""
    qtc = beats["qtc_ms"].astype(float) if "qtc_ms" in beats else np.full(len(beats), np.nan)
    if "qrs_ms" in beats:
        qtc -= np.fmax(beats["qrs_ms"] - _NARROW_QRS_MS, 0.0)
    if "paced" in beats:
        qtc[beats["paced"].astype(bool)] = np.nan
    return qtc


def _events(found: Floats) -> Columns | None:
    rows = []
    for sample, code, starts, value in found.tolist():
        kind = alarms.KINDS[int(code)]
        detail = SIGNAL_LOST if math.isnan(value) else _DETAILS[kind][not starts].format(value)
        rows.append((int(sample), kind, "start" if starts else "end", detail))
    return events(rows)
