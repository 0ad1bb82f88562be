"""Intervals and the ST level, from fiducial points."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from ecgflow.core.messages import Columns, Floats, Signal, Table
from ecgflow.core.node import Port
from ecgflow.core.per_beat import BeatTransform, BeatView
from ecgflow.core.units import Seconds
from ecgflow.dsp.waves import beat_windows

QRS_REACH = 0.25
"""Seconds from R within which a QRS boundary is taken to lie."""
PR_LEVEL = 0.02
"""Seconds before the QRS onset at which the reference level is read."""
_WIDE_MS = 120
"""An early beat with a QRS this wide may have a QT longer than the interval before it."""
SMOOTHING = 0.008
"""Seconds either side over which a level is averaged."""


class MeasureIntervals(BeatTransform):
    """Add PR, QRS, QT, corrected QT and the ST level to delineated beats.

    A value is empty where one of its points is absent. `st_mv` is the level `st_offset` after the
    QRS ends, less the level 20 ms before it starts; it needs the `signal` port and a known unit.
    """

    inputs = {
        "beats": Port(Table, ("p_on", "qrs_on", "qrs_off", "t_off", "rr_ms")),
        "signal": Port(Signal, optional=True),
    }
    adds = dict.fromkeys(("pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "st_mv"), np.float64)

    qtc: Literal["fridericia", "bazett"] = "fridericia"
    """QT is divided by the cube root (Fridericia) or the square root (Bazett) of RR in seconds."""
    st_offset: Seconds = Field(default=0.06, le=0.2)
    """How long after the J point the ST level is read."""

    def reach(self) -> tuple[float, float]:
        return QRS_REACH + PR_LEVEL, QRS_REACH + self.st_offset

    def measure(self, state: None, view: BeatView) -> Columns:
        beats, ms = view.beats, 1000 / view.fs
        qrs, qt = ((beats[point] - beats["qrs_on"]) * ms for point in ("qrs_off", "t_off"))
        qt[(qt >= beats["rr_ms"]) & (qrs < _WIDE_MS)] = np.nan
        rr = np.where(beats["rr_ms"] > 0, beats["rr_ms"] / 1000, np.nan)
        return {
            "pr_ms": np.round((beats["qrs_on"] - beats["p_on"]) * ms, 1),
            "qrs_ms": np.round(qrs, 1),
            "qt_ms": np.round(qt, 1),
            "qtc_ms": np.round(qt / (np.cbrt(rr) if self.qtc == "fridericia" else np.sqrt(rr)), 1),
            "st_mv": self._st_level(view) if view.unit == "mV" else np.full(len(qt), np.nan),
        }

    def _st_level(self, view: BeatView) -> Floats:
        before, after = (math.floor(seconds * view.fs) for seconds in self.reach())

        def level(point: str, shift: float) -> Floats:
            offsets = view.beats[point] - view.beats["sample"] + shift * view.fs
            half = round(SMOOTHING * view.fs)
            return beat_windows.levels(view.samples, view.at, offsets, half, -before, after)

        return np.round(level("qrs_off", self.st_offset) - level("qrs_on", -PR_LEVEL), 4)
