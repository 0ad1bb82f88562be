"""A change of sampling rate."""

from pydantic import Field

from ecgflow.core.each_lead import EachLead
from ecgflow.core.messages import Signal
from ecgflow.core.transform import Result
from ecgflow.core.units import Rate, Seconds
from ecgflow.dsp.filters import resampling


class Resample(EachLead):
    """Bring a signal to another rate, whole or fractional, with no shift in time.

    Frequencies above 45% of the lower rate are removed. Nodes after this one count samples at the
    new rate; `time` is unchanged.
    """

    fs: Rate
    """The new sampling rate in hertz."""
    lookahead: Seconds = Field(default=0.1, ge=0.01, le=2)
    """How far the interpolation looks each way. More gives a sharper cut."""

    def latency(self) -> float:
        return self.lookahead

    def output_rate(self, fs: float) -> float:
        return self.fs

    def start(self, block: Signal) -> resampling.Resampler | None:
        if block.fs == self.fs:
            return None
        return resampling.start(block.samples[0], block.start, block.fs, self.fs, self.lookahead)

    def process(self, state: resampling.Resampler | None, block: Signal) -> Result:
        return block.samples if state is None else resampling.process(state, block.samples)

    def flush(self, state: resampling.Resampler | None, stop: int) -> Result:
        return None if state is None else resampling.finish(state, stop)
