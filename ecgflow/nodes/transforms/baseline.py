"""Baseline tracking."""

from typing import Self

from pydantic import Field, model_validator

from ecgflow.core.each_lead import EachLead
from ecgflow.core.messages import Floats, Signal
from ecgflow.core.units import Seconds
from ecgflow.dsp.filters import baseline


class TrackBaseline(EachLead):
    """Removes baseline wander with a sliding polynomial, and puts the isoelectric line at zero.

    After Aspuru et al., Sensors 19, 2019, who fit order 8 to 20 s at once. The defaults follow
    wander better when the fit may look only a second ahead. Samples keep their indices.
    """

    order: int = Field(4, ge=0, le=12)
    """The order of the polynomial."""
    window: Seconds = Field(6.0, ge=1, le=60)
    """The length of signal that it is fitted to."""
    look_ahead: Seconds = Field(1.0, ge=0.3)
    """How much of the window lies after the sample being corrected; at most half."""
    taper: float = Field(2.0, ge=0, le=4)
    """The fit is weighted by (1 - x²) to this power, so beats enter it gently. 0 is unweighted."""
    isoelectric: bool = True
    """Whether to put the flat stretches between waves at zero, rather than the signal's mean."""
    flat_opening: float = Field(25.0, gt=0)
    """A stretch is flat if its parabola opens by less than this, in mV/s² (1e-4 at 500 Hz)."""
    flat_error: float = Field(0.01, gt=0)
    """And if that parabola's mean squared error is below this, in mV²."""

    @model_validator(mode="after")
    def _check_look_ahead(self) -> Self:
        if self.look_ahead > self.window / 2:
            raise ValueError("look_ahead may be at most half of window")
        return self

    def latency(self) -> float:
        return self.look_ahead

    def _design(self, fs: float) -> baseline.Design:
        flat = (self.flat_opening, self.flat_error) if self.isoelectric else None
        return baseline.design(fs, self.order, self.window, self.look_ahead, self.taper, flat)

    def start(self, block: Signal) -> baseline.Tracker:
        return baseline.start(self._design(block.fs), block.fs, len(block.leads))

    def process(self, state: baseline.Tracker, block: Signal) -> Floats:
        return baseline.remove(self._design(state.fs), state, block.samples)

    def flush(self, state: baseline.Tracker, stop: int) -> Floats:
        return baseline.flush(self._design(state.fs), state)
