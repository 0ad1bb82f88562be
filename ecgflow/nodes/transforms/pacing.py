"""The `detect_pacing` node."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.leads import Leads
from ecgflow.core.messages import Columns, Signal
from ecgflow.core.per_beat import BeatTransform, BeatView
from ecgflow.dsp.beats import pacing
from ecgflow.nn.model import load


class DetectPacing(BeatTransform):
    """Marks the beats whose QRS a pacemaker started, as ``paced``.

    Give it the unfiltered signal, at 250 Hz or more if you can: it looks for the pacing spike.
    With several leads, a spike in any one is enough. Pacing of the atrium alone is not marked.
    """

    adds: ClassVar[ColumnTypes] = {"paced": np.bool_}

    lead: Leads = 0
    """The lead to use, by position or name; a list of them; or ``all``."""
    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    def reach(self) -> tuple[float, float]:
        return pacing.REACH[0] * self.time_scale, pacing.REACH[1] * self.time_scale

    def weights_hash(self) -> str:
        return load("pacing").hash

    def start(self, block: Signal) -> list[pacing.Recent]:
        return [pacing.Recent() for _ in block.leads]

    def measure(self, state: list[pacing.Recent], view: BeatView) -> Columns:
        fs, model = view.fs * self.time_scale, load("pacing")
        if len(state) == 1:
            return {"paced": pacing.find_paced(state[0], view.samples, view.at, fs, model)}
        paced = np.zeros(len(view.at), np.bool_)
        for k, valid in enumerate(view.valid(*self.reach())):
            signal, at = view.lead(k).samples, view.at[valid]
            paced[valid] |= pacing.find_paced(state[k], signal, at, fs, model, len(state))
        return {"paced": paced}
