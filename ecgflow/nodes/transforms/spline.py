"""The spline detector."""

from pydantic import Field

from ecgflow.core.units import Seconds
from ecgflow.dsp.papers import spline
from ecgflow.nodes.transforms.published import ROUNDING, PublishedDetector


class DetectSpline(PublishedDetector):
    """Finds beats where the squared derivative of a cubic spline passes a threshold.

    Krak et al., IntelITSIS 2020. Like the paper it filters nothing, so on a noisy signal, or one
    sampled above about 500 Hz, put a low-pass in front.
    """

    finder = spline.Spline

    eta: float = Field(0.5, gt=0, lt=1)
    """The spline's control: how far before a sample its knot lies, in samples."""
    points: int = Field(9, ge=0, le=99)
    """At how many points between two samples the spline is evaluated."""
    threshold: float = Field(0.1, gt=0, lt=1)
    """The least squared derivative of a beat, as a share of the typical one in the last 10 s."""
    refractory: Seconds = Field(0.28, ge=0.15, le=1)
    """Steep places this close together belong to one beat."""
    qrs_range: Seconds = Field(0.06, ge=0.02, le=0.1)
    """How far from the steepest point the R peak may be."""
    min_slope: float = Field(2.0, ge=0)
    """The least slope of a beat, in mV/s, so that a flat line gives none."""

    def latency(self) -> float:
        return max(self.refractory, 2 * self.qrs_range) + self.qrs_range + ROUNDING
