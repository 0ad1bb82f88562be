"""The `classify_beats` node."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.messages import Array, Columns, Signal, Table
from ecgflow.core.node import Port
from ecgflow.core.per_beat import BeatTransform, BeatView
from ecgflow.core.state import tagged
from ecgflow.dsp.beats.classifier import classes, shapes, templates
from ecgflow.nn.model import load


@tagged("classifier")
@dataclass
class _Patient:
    bank: Array
    rhythm: Array


class ClassifyBeats(BeatTransform):
    """Labels each beat N (normal), S (supraventricular), V (ventricular) or Q (unreadable).

    It learns the patient's own shapes as it goes, and a small network compares each beat and its
    timing with the normal one. Bundle branch block and steady pacing count as normal.
    """

    inputs: ClassVar[Mapping[str, Port]] = {
        "signal": Port(Signal),
        "beats": Port(Table, ("rr_ms",)),
    }
    adds: ClassVar[ColumnTypes] = {"label": np.str_}

    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    def reach(self) -> tuple[float, float]:
        return shapes.REACH[0] * self.time_scale, shapes.REACH[1] * self.time_scale

    def horizon(self) -> float:
        return templates.HORIZON * self.time_scale

    def weights_hash(self) -> str:
        return load("classifier").hash

    def start(self, block: Signal) -> _Patient:
        return _Patient(*templates.start())

    def measure(self, state: _Patient, view: BeatView) -> Columns:
        fs = view.fs * self.time_scale
        before, after = view.beats["rr_ms"] / (1000.0 * self.time_scale), view.following / fs
        cut = shapes.cut(view.samples, view.at, fs)
        room = np.minimum(view.at - view.first, view.stop - 1 - view.at) / fs
        return {"label": classes.label(state.bank, state.rhythm, cut, before, after, room)}
