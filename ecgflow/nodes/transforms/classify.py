"""The `classify_beats` node."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.leads import Leads
from ecgflow.core.messages import Array, Columns, Floats, Ints, Signal, Table
from ecgflow.core.node import Port
from ecgflow.core.per_beat import BeatTransform, BeatView
from ecgflow.dsp.beats.classifier import classes, features, shapes, timing, votes


def _score(
    state: classes.LeadState, view: BeatView, at: Ints, fs: float, before: Floats, after: Floats
) -> tuple[Array, Array, Array]:
    """Which of these beats one lead can read, and the scores and features of those."""
    beats = shapes.cut(view.samples, at, view.first, view.stop, fs, before)
    rows = features.describe(state.bank, state.rhythm, beats, before, after)
    return beats["size"] > 0.0, classes.score(classes.shipped(), state.memory, rows), rows


class ClassifyBeats(BeatTransform):
    """Labels each beat N (normal), S (supraventricular), V (ventricular) or Q (unreadable).

    It learns the patient's own shapes as it goes, and a small network compares each beat's QRS, P
    wave and timing with the normal ones. Bundle branch block and pacing count as normal.
    """

    inputs: ClassVar[Mapping[str, Port]] = {
        "signal": Port(Signal),
        "beats": Port(Table, ("rr_ms",)),
    }
    adds: ClassVar[ColumnTypes] = {"label": np.str_}

    lead: Leads = 0
    """The lead to use, by position or name; or a list, or ``all``, whose scores are then joined."""
    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    def reach(self) -> tuple[float, float]:
        return shapes.REACH[0] * self.time_scale, shapes.REACH[1] * self.time_scale

    def horizon(self) -> float:
        return timing.HORIZON * self.time_scale

    def weights_hash(self) -> str:
        return "".join(model.hash[:8] for model in classes.shipped())

    def start(self, block: Signal) -> classes.LeadState:
        return classes.start(len(block.leads))

    def measure(self, state: classes.LeadState, view: BeatView) -> Columns:
        fs = view.fs * self.time_scale
        before, after = self._intervals(state, view.beats, fs), view.following / fs
        if not state.others:
            readable, scores, _ = _score(state, view, view.at, fs, before, after)
            return {"label": classes.label(scores, readable)}
        valid = view.valid(*(seconds * self.time_scale for seconds in shapes.SPAN))
        # Where no lead is valid throughout, a whole QRS will do.
        whole = shapes.WHOLE * self.time_scale
        valid |= view.valid(whole, whole) & ~valid.any(axis=0)
        leads, tally = [state, *state.others], votes.new_tally(len(view.at))
        for k in votes.order(view.leads):
            asked = np.flatnonzero(valid[k] & (tally[:, votes.CLEAN] < votes.ENOUGH))
            if len(asked):
                where = view.at[asked], fs, before[asked], after[asked]
                readable, scores, rows = _score(leads[k], view.lead(k), *where)
                votes.add(tally, asked[readable], scores, rows)
        readable = tally[:, votes.WEIGHT] > 0.0
        return {"label": classes.label(tally[readable, : votes.WEIGHT], readable)}

    def _intervals(self, state: classes.LeadState, beats: Table, fs: float) -> Floats:
        """The seconds before each beat of a human heart; negative where they span a gap."""
        before, positions = beats["rr_ms"] / (1000.0 * self.time_scale), beats["sample"]
        for row in np.isnan(before).nonzero()[0]:
            last = positions[row - 1] if row else state.last_beat
            if last is not None:
                before[row] = (last - positions[row]) / fs
        state.last_beat = int(positions[-1])
        return before
