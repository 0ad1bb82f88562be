"""The first half of `detect_dangerous_rhythms`, which turns the signal into a table of frames."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.episodes import BRIDGE
from ecgflow.core.leads import Leads, positions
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
    scorers: list[scores.Scorer]
    run_start: int
    delay: float
    """That of the filters upstream, divided by `time_scale`."""


class ScoreFrames(Transform):
    """Gives a row for each frame of the leads, placed `LAG` before the moment of its scores.

    So a join with beats, which come late, pairs the newest frame with the newest beats there are.
    """

    output: ClassVar[Kind | None] = Table
    adds: ClassVar[ColumnTypes] = {"frame": np.float64, "last": np.bool_}

    lead: Leads
    time_scale: float

    def latency(self) -> float:
        return LAG * self.time_scale

    def start(self, block: Signal) -> _State:
        rate, used = block.fs * self.time_scale, positions(self.lead, block.leads)
        scorers = [scores.Scorer.start(model(), rate, block.start) for _ in used]
        return _State(scorers, block.start, block.delay / self.time_scale)

    def resume(self, state: _State, block: Signal) -> _State:
        longest = BRIDGE * min(self.time_scale, 1.0) * block.fs
        same_leads = len(state.scorers) == len(positions(self.lead, block.leads))
        if block.start - state.scorers[0].stop > longest or not same_leads:
            return self.start(block)
        state.run_start = block.start
        return state

    def process(self, state: _State, block: Signal) -> Columns | None:
        used = zip(state.scorers, positions(self.lead, block.leads), strict=True)
        leads = [_score(scorer, block, position) for scorer, position in used]
        if not len(leads[0]):
            return None
        ends = leads[0][:, scores.END] + scores.LOOK_AHEAD * frames.SECONDS
        places = np.ceil(ends * state.scorers[0].fs).astype(np.int64)
        places = np.maximum(places - math.floor(self.latency() * block.fs), state.run_start)
        return _columns(state, leads, places, last=False)

    def finish(self, state: _State, stop: int) -> Columns | None:
        leads = [scorer.finish() for scorer in state.scorers]
        return _columns(state, leads, np.full(len(leads[0]), stop), last=True)


def _score(scorer: scores.Scorer, block: Signal, position: int) -> Floats:
    samples = block.lead(position)
    bridged = scorer.bridge(model(), block.start, samples[0]) if block.start > scorer.stop else None
    if position in block.invalid:
        rows = scorer.skip(model(), len(samples))
    else:
        rows = scorer.add(model(), samples)
    return rows if bridged is None else np.concatenate((bridged, rows))


def _columns(state: _State, leads: list[Floats], places: Array, last: bool) -> Columns:
    rows = np.stack(leads, axis=1)
    rows[:, :, scores.END] -= state.delay
    return {"sample": places, "time": places, "frame": rows, "last": np.full(len(rows), last)}
