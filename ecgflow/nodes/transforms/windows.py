"""The energy-window detector."""

from pydantic import Field

from ecgflow.core.units import Seconds
from ecgflow.dsp.papers import windows
from ecgflow.nodes.transforms.published import ROUNDING, PublishedDetector


class DetectWindows(PublishedDetector):
    """Finds at most one beat per window: the rise and fall of the signal with the most energy.

    Torres-Cisneros et al., 2018. It does its own filtering.
    """

    finder = windows.Windows

    overlap: bool = True
    """Whether each window overlaps the next by half, or they are adjacent."""
    width: Seconds | None = Field(None, ge=0.1, le=2)
    """The length of a window: by default 500 ms if they overlap, and 300 ms if not."""
    low_pass: float = Field(15.0, gt=0)
    """The corner, in hertz, of the filter before the difference."""
    smoothing: float = Field(10.0, gt=0)
    """The corner, in hertz, of the filter after it."""
    threshold: float = Field(0.25, gt=0, lt=1)
    """The two thresholds, as a share of the typical rise and fall in the last 10 s."""
    pair: Seconds = Field(0.1, ge=0.02, le=0.3)
    """How far apart the rise and the fall of one beat may be."""
    margin: Seconds = Field(0.35, ge=0.1, le=1)
    """The paper's tolerance margin: of two peaks this close, the weaker is dropped."""
    equal: float = Field(0.5, ge=0, le=1)
    """Unless it has more than this share of the other's energy. The paper makes no exception: 1."""
    refractory: Seconds = Field(0.25, ge=0.1, le=1)
    """Within this distance the weaker is dropped regardless."""
    min_slope: float = Field(0.5, ge=0)
    """The least rise and fall of a beat once smoothed, in mV/s, so that a flat line gives none."""

    def latency(self) -> float:
        width = self.width or windows.WIDTHS[self.overlap]
        filters = windows.LOW_PASS_HALF + windows.SMOOTHING_HALF
        return filters + width + self.margin + 2 * self.pair + ROUNDING
