"""The default delineator."""

import numpy as np
from pydantic import Field

from ecgflow.core.errors import InputError
from ecgflow.core.leads import ALL, Leads
from ecgflow.core.messages import Columns, Signal
from ecgflow.core.per_beat import BeatView, Delineator
from ecgflow.dsp.waves import all_leads, window
from ecgflow.dsp.waves.delineation import delineate_beats
from ecgflow.dsp.waves.lead_names import shares
from ecgflow.dsp.waves.points import COLUMNS
from ecgflow.nn.model import load

_LOWEST_RATE, _HIGHEST_RATE = 45.0, 50_000.0


class Delineate(Delineator):
    """Marks the P, QRS and T waves of each beat with a small learned model.

    It takes raw or filtered signal of any unit and polarity. A network reads each beat beside the
    mean of earlier beats like it. A wave that is not there is left empty, and so is every point of
    a pulse wave, or of a heart too small and fast for its `time_scale`.
    """

    lead: Leads = 0
    """The lead to mark, by position or name. A list, or `all`, gives global points from those."""
    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    def reach(self) -> tuple[float, float]:
        return window.BEFORE * self.time_scale, window.AFTER * self.time_scale

    def weights_hash(self) -> str:
        return load("delineator").hash

    def start(self, block: Signal) -> window.Templates | all_leads.LeadMemory:
        low, high = _LOWEST_RATE / self.time_scale, _HIGHEST_RATE / self.time_scale
        if not low <= block.fs <= high:
            scaled = f" with time_scale {self.time_scale:g}" if self.time_scale != 1 else ""
            raise InputError(
                f"Waves cannot be marked at a sampling rate of {block.fs:g} Hz: "
                f"delineate{scaled} takes {low:g} to {high:g} Hz."
            )
        if len(block.leads) > 1 and (self.lead == ALL or isinstance(self.lead, tuple)):
            return all_leads.new_memory(len(block.leads))
        return window.new_templates()

    def measure(self, state: window.Templates | all_leads.LeadMemory, view: BeatView) -> Columns:
        sampler, model = window.design_sampler(view.fs, self.time_scale), load("delineator")
        rr_ms = view.beats["rr_ms"] if "rr_ms" in view.beats else np.full(len(view.at), np.nan)
        rr = rr_ms * np.float64(view.fs / 1000)
        if isinstance(state, window.Templates):
            points = delineate_beats(view.samples, view.at, sampler, model, state, rr)
        else:
            valid = np.array([view.valid(*span) for span in all_leads.SPANS * self.time_scale])
            models = model, load("lead_weights")
            points = all_leads.delineate_leads(
                view.samples, valid, shares(view.leads), view.at, rr, sampler, models, state
            )
        return dict(zip(COLUMNS, points, strict=True))
