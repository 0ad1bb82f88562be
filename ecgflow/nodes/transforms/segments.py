"""Beat segmentation."""

from typing import Literal

import numpy as np
from pydantic import Field

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.messages import Columns, Floats, Signal, Table
from ecgflow.core.node import Port
from ecgflow.core.per_beat import BeatTransform, BeatView
from ecgflow.core.units import Seconds
from ecgflow.dsp.waves import beat_windows

_USUAL_RR_MS = 800.0
"""Stands in for the mean until there is a first interval."""


class SegmentBeats(BeatTransform):
    """Cut out the signal around each beat, as equal-length arrays ready for a classifier.

    Adds `segment`, beats x `length` in float32, evenly spaced across the window whatever the
    sampling rate, and `segment_ms`, the window's duration. Beyond a gap the edge value repeats.
    """

    inputs = {**BeatTransform.inputs, "beats": Port(Table, ("rr_ms",))}

    window: Literal["fixed", "mean_rr"] = "fixed"
    """`fixed` runs from `before` to `after`. `mean_rr` is one mean RR long, centred on R."""
    before: Seconds = Field(default=0.25, gt=0, le=10)
    """Where a fixed window starts, before R."""
    after: Seconds = Field(default=0.45, gt=0, le=10)
    """Where a fixed window ends, after R."""
    max_rr: Seconds = Field(default=1.5, gt=0, le=10)
    """The longest `mean_rr` window. Half of it is the latency."""
    mean_of: int = Field(default=25, ge=1, le=1000)
    """How many recent intervals make the mean RR."""
    length: int = Field(default=128, ge=2, le=10_000)
    """Values in each segment."""

    def added_columns(self) -> ColumnTypes:
        return {"segment_ms": np.float64, "segment": np.float32}

    def reach(self) -> tuple[float, float]:
        return (self.before, self.after) if self.window == "fixed" else (self.max_rr / 2,) * 2

    def start(self, block: Signal) -> Floats:
        return np.full(self.mean_of, np.nan)

    def measure(self, state: Floats, view: BeatView) -> Columns:
        if self.window == "fixed":
            before, after = (np.full(len(view.at), seconds) for seconds in self.reach())
        else:
            mean_ms = beat_windows.recent_means(view.beats["rr_ms"], state, _USUAL_RR_MS)
            before = after = np.minimum(mean_ms / 1000, self.max_rr) / 2
        out = np.empty((len(view.at), self.length), np.float32)
        beat_windows.segments(view.samples, view.at, before * view.fs, after * view.fs, out)
        return {"segment_ms": np.round((before + after) * 1000, 3), "segment": out}
