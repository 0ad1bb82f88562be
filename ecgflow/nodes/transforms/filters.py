"""Causal IIR filters."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ecgflow.core.each_lead import EachLead
from ecgflow.core.messages import Floats, Signal
from ecgflow.core.state import tagged
from ecgflow.core.transform import Result
from ecgflow.dsp.filters import iir


@tagged("filter")
@dataclass
class _FilterState:
    sections: Floats
    memory: Floats
    """Leads x sections x 2."""


class _Filter(EachLead):
    """Runs second-order sections on every lead, primed on the first sample of each run."""

    def sections(self, fs: float) -> Floats:
        """The filter for a sampling rate."""
        raise NotImplementedError

    def highest(self) -> float:
        """The highest frequency among the settings."""
        raise NotImplementedError

    def latency(self) -> float:
        # The rate is unknown when a pipeline is checked. A fast one stands in for the analogue
        # filter, whose delay a digital one stays close to; `describe` holds it to this bound.
        fs = max(2000.0, 8 * self.highest())
        return math.ceil(max(iir.qrs_delay(self.sections(fs), fs), 0.0) * 1100) / 1000

    def describe(self, block: Signal) -> Signal:
        delay = min(iir.qrs_delay(self.sections(block.fs), block.fs), self.latency())
        return replace(block, delay=block.delay + delay)

    def start(self, block: Signal) -> _FilterState:
        sections = self.sections(block.fs)
        memory = [iir.primed(sections, level) for level in block.samples[0].tolist()]
        return _FilterState(sections, np.array(memory))

    def process(self, state: _FilterState, block: Signal) -> Result:
        leads = block.samples.T.copy()
        for lead, memory in zip(leads, state.memory, strict=True):
            iir.apply(state.sections, memory, lead)
        return leads.T


class Butterworth(_Filter):
    """A Butterworth high-pass, low-pass or band-pass filter, as `scipy.signal.butter` designs it.

    It starts primed on the first sample, so an offset gives no transient. Its latency is the delay
    of a QRS complex, which later nodes take off the positions they report.
    """

    low: float | None = Field(default=None, gt=0, le=10_000)
    """Frequencies below this many hertz are removed."""
    high: float | None = Field(default=None, gt=0, le=10_000)
    """Frequencies above this are removed. At half the sampling rate or more, none is."""
    order: int = Field(default=2, ge=1, le=20)
    """The order of each edge."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("give low, high or both, in hertz")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"low ({self.low:g} Hz) must be below high ({self.high:g} Hz)")
        return self

    def sections(self, fs: float) -> Floats:
        high = self.high if self.high is not None and self.high < fs / 2 else None
        return iir.butterworth(self.low, high, self.order, fs)

    def highest(self) -> float:
        return self.high or self.low or 0.0


class Notch(_Filter):
    """Remove mains hum with a second-order notch, as `scipy.signal.iirnotch` designs it."""

    frequency: float = Field(gt=0, le=10_000)
    """The mains frequency in hertz: 50 or 60."""
    quality: float = Field(default=30.0, ge=1)
    """The frequency divided by the width of the notch."""

    def sections(self, fs: float) -> Floats:
        return iir.notch(self.frequency, self.quality, fs)

    def highest(self) -> float:
        return self.frequency
