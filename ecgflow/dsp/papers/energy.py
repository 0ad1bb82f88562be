"""R detection by band energy (The Open Bioinformatics Journal 11:208, 2018, section 2.2.2)."""

from dataclasses import dataclass

import numpy as np

from ecgflow.core.messages import Floats, Ints
from ecgflow.core.state import tagged
from ecgflow.dsp.filters import iir
from ecgflow.dsp.papers import fir, peaks
from ecgflow.dsp.papers.peaks import largest
from ecgflow.dsp.papers.search import Finder, Stretch
from ecgflow.nn.compiling import kernel

SNAP = 0.06
"""Seconds around a shifted energy peak in which the R wave is sought."""
SPREAD = 0.1
"""Seconds on each side of an energy peak that enter the cross-correlation."""
_FADE = 0.95
"""What is left of the cross-correlation from one beat to the next."""


@tagged("energy.memory")
@dataclass
class Memory:
    """The states of both filters and of the threshold, and the running cross-correlation."""

    high_pass: Floats
    band: Floats
    heights: Floats
    correlation: Floats


@dataclass
class Energy(Finder):
    """Peaks of the squared band, moved back by the lag at which it best matches the signal."""

    fs: float
    high_pass: float
    low: float
    high: float
    threshold: float
    refractory: float
    max_lag: float
    min_amplitude: float

    def __post_init__(self) -> None:
        fs = self.fs
        self.high_pass_sections = iir.butterworth(self.high_pass, None, 2, fs)
        self.band_sections = iir.butterworth(self.low, self.high, 2, fs)
        self.reach, self.lags = fir.span(self.refractory, fs), fir.span(self.max_lag, fs)
        self.snap, self.spread = fir.span(SNAP, fs), fir.span(SPREAD, fs)
        self.learn = fir.span(peaks.LEARNING, fs)
        self.ahead = max(self.reach, self.spread) + 1
        self.back = self.ahead + self.lags
        self.lag = self.lags + self.snap + 1

    def new_memory(self, first_sample: float) -> Memory:
        return Memory(
            iir.primed(self.high_pass_sections, first_sample),
            iir.primed(self.band_sections, 0.0),
            peaks.new_heights(),
            np.zeros(self.lags + 1),
        )

    def prepare(self, memory: Memory, samples: Floats) -> Floats:
        rows = np.empty((2, len(samples)))
        rows[0] = samples
        iir.apply(self.high_pass_sections, memory.high_pass, rows[0])
        rows[1] = rows[0]
        iir.apply(self.band_sections, memory.band, rows[1])
        rows[1] *= rows[1]
        return rows

    def find(self, memory: Memory, stretch: Stretch) -> Floats:
        (signal, energy), start, stop, origin = stretch
        typical = peaks.typical_height(memory.heights, energy, stretch, self.learn)
        threshold = np.maximum(self.threshold * typical, self.min_amplitude**2)
        found = peaks.dominant_peaks(energy, threshold, start, stop, self.reach)
        _undo_delay(memory.correlation, signal, energy, found, self.spread)
        return peaks.r_peaks(signal, found, self.snap, self.spread, origin)


@kernel
def _undo_delay(
    correlation: Floats, signal: Floats, energy: Floats, found: Ints, spread: int
) -> None:
    """Add each beat to the cross-correlation of the two energies, and move it by the best lag."""
    for k in range(len(found)):
        peak = found[k]
        for lag in range(len(correlation)):
            total = 0.0
            for i in range(peak - spread, peak + spread + 1):
                total += energy[i] * signal[i - lag] * signal[i - lag]
            # Scaled to the beat, or one artefact would set the lag for minutes.
            correlation[lag] = _FADE * correlation[lag] + total / (energy[peak] * energy[peak])
        found[k] = peak - largest(correlation, 0, len(correlation), 1.0)
