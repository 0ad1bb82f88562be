"""The signal's variance over a sliding window."""

from dataclasses import replace

from pydantic import Field

from ecgflow.core.each_lead import EachLead
from ecgflow.core.messages import Floats, Signal
from ecgflow.core.units import Seconds
from ecgflow.dsp.papers import variance


class RunningVariance(EachLead):
    """The variance of each lead over the latest `window`, in the square of the input's unit.

    Equation 2 of Krak et al., IntelITSIS 2020. It is level while the rhythm is steady. At the
    start and after a gap it covers the samples so far.
    """

    window: Seconds = Field(1.111, gt=0, le=600)
    """The length of the window. The paper uses 400 and 1,200 samples at 360 Hz."""

    def describe(self, block: Signal) -> Signal:
        return replace(block, unit=None)

    def start(self, block: Signal) -> variance.Window:
        return variance.start(max(round(self.window * block.fs), 2), len(block.leads))

    def process(self, state: variance.Window, block: Signal) -> Floats:
        return variance.slide(state, block.samples)
