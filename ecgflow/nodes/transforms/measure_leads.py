"""The `measure_leads` node."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import AXIS, ColumnTypes, lead_columns
from ecgflow.core.leads import ALL, Leads
from ecgflow.core.messages import Columns, Message, Signal, Table
from ecgflow.core.node import Port
from ecgflow.core.per_beat import BeatTransform, BeatView
from ecgflow.core.transform import StreamState
from ecgflow.core.units import Seconds
from ecgflow.dsp.waves import amplitudes
from ecgflow.dsp.waves.lead_names import LIMB_LEADS, limb_leads
from ecgflow.nodes.transforms.intervals import PR_LEVEL, QRS_REACH, SMOOTHING


class MeasureLeads(BeatTransform):
    """Adds the QRS axis, and each lead's R height and ST level, to delineated beats.

    `r_mv` is the first lead's highest point in the QRS, above the level 20 ms before it. With
    several leads, each also gets `st_mv_NAME` and `r_mv_NAME`. These need a known unit. The axis
    needs two limb leads, known by their names. Give it a signal without baseline wander.
    """

    inputs: ClassVar[Mapping[str, Port]] = {
        "signal": Port(Signal),
        "beats": Port(Table, ("qrs_on", "qrs_off")),
    }
    adds: ClassVar[ColumnTypes] = {"r_mv": np.float64, AXIS: np.float64}

    lead: Leads = ALL
    """The leads to measure: one by position or name, a list of them, or `all`."""
    st_offset: Seconds = Field(default=0.06, le=0.2)
    """How long after the J point the ST level is read."""

    def reach(self) -> tuple[float, float]:
        return QRS_REACH + PR_LEVEL, QRS_REACH + self.st_offset

    def measure(self, state: None, view: BeatView) -> Columns:
        fs, (before, after) = view.fs, self.reach()
        samples = np.ascontiguousarray(np.atleast_2d(view.samples))
        on, off = (view.beats[name] - view.beats["sample"] for name in ("qrs_on", "qrs_off"))
        sizes = round(SMOOTHING * fs), math.floor(before * fs), math.floor(after * fs)
        valid, pr, st_shift = view.valid(before, after), PR_LEVEL * fs, self.st_offset * fs
        found = amplitudes.measure(samples, valid, view.at, on, off, pr, st_shift, *sizes)
        st, r = found[1:].round(4) if view.unit == "mV" else found[1:] * np.nan
        columns = {"r_mv": r[0], AXIS: np.full(len(on), np.nan)}
        if len(view.leads) > 1:
            columns.update(zip(lead_columns(view.leads), (*st, *r), strict=True))
        if len(limbs := limb_leads(view.leads)) > 1:
            rows = np.array(list(limbs))
            directions = np.array([LIMB_LEADS[name] for name in limbs.values()])
            known = np.isfinite(found[0]).any(axis=0)
            edges = np.where(known, (np.floor(on), np.ceil(off) + 1), 0).astype(np.int64) + view.at
            axes = amplitudes.qrs_axes(samples, rows, directions, found[0, rows], *edges)
            columns[AXIS] = axes.round(1)
        return columns

    # A stream's columns are those of its first table, and here they depend on its leads.

    def _release(self, stream: StreamState, beats: Table, out: list[Message]) -> bool:
        history = stream.extra
        if stream.blank is None and history.shape is None and history.known < math.inf:
            if not len(beats):
                return True
            if history.known <= beats["sample"][0]:
                return False
        return super()._release(stream, beats, out)

    def _blank_table(self, stream: StreamState, fs: float, extended: Table | None) -> Table:
        blank, shape = super()._blank_table(stream, fs, extended), stream.extra.shape
        if stream.blank is not None or shape is None or len(shape.leads) == 1:
            return blank
        more = dict.fromkeys(lead_columns(shape.leads), np.empty(0))
        return Table(blank.stream, {**blank.columns, **more}, 0, fs)

    def _measure(self, stream: StreamState, *what: Any) -> Columns:
        rows = super()._measure(stream, *what)  # beats may have come before any signal did
        return {name: rows[name] for name in stream.blank.columns}
