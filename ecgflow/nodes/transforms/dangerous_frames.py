"""The first half of `detect_dangerous_rhythms`, which turns the signal into a table of frames."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.episodes import BRIDGE
from ecgflow.core.messages import Array, Columns, Floats, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.core.state import tagged
from ecgflow.core.transform import Transform
from ecgflow.dsp.dangerous import frames, scores
from ecgflow.nn.model import Model, load

LAG = 3.0
"""Seconds by which beats and quality may come after the signal and delay no decision."""


def model() -> Model:
    """The network that scores the frames."""
    return load("danger")


@tagged("danger.scoring")
@dataclass
class _State:
    scorer: scores.Scorer
    run_start: int
    delay: float
    """That of the filters upstream, divided by `time_scale`."""


class ScoreFrames(Transform):
    """Gives a row for each frame, placed `LAG` before the moment at which it was scored.

    So a join with beats, which come late, pairs the newest frame with the newest beats there are.
    """

    output: ClassVar[Kind | None] = Table
    adds: ClassVar[ColumnTypes] = {"frame": np.float64, "last": np.bool_}

    lead: int | str
    time_scale: float

    def latency(self) -> float:
        return LAG * self.time_scale

    def start(self, block: Signal) -> _State:
        value = float(block.lead(self.lead)[0])
        scorer = scores.Scorer.start(model(), block.fs * self.time_scale, block.start, value)
        return _State(scorer, block.start, block.delay / self.time_scale)

    def resume(self, state: _State, block: Signal) -> _State:
        if block.start - state.scorer.stop > BRIDGE * min(self.time_scale, 1.0) * block.fs:
            return self.start(block)
        state.run_start = block.start
        return state

    def process(self, state: _State, block: Signal) -> Columns | None:
        scorer, samples = state.scorer, block.lead(self.lead)
        if block.start > scorer.stop:
            bridged = scorer.bridge(model(), block.start, float(samples[0]))
            rows = np.concatenate((bridged, scorer.add(model(), samples)))
        else:
            rows = scorer.add(model(), samples)
        if not len(rows):
            return None
        scored = (rows[:, scores.END] + scores.LOOK_AHEAD * frames.SECONDS) * scorer.fs
        places = np.ceil(scored).astype(np.int64) - math.floor(self.latency() * block.fs)
        return _columns(state, rows, np.maximum(places, state.run_start), last=False)

    def finish(self, state: _State, stop: int) -> Columns | None:
        rows = state.scorer.finish().copy()
        return _columns(state, rows, np.full(len(rows), stop), last=True)


def _columns(state: _State, rows: Floats, places: Array, last: bool) -> Columns:
    rows[:, scores.END] -= state.delay
    return {"sample": places, "time": places, "frame": rows, "last": np.full(len(rows), last)}
