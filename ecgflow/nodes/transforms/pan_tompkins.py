"""The Pan-Tompkins detector."""

from pydantic import Field

from ecgflow.core.units import Seconds
from ecgflow.dsp.papers import pan_tompkins
from ecgflow.nodes.transforms.published import ROUNDING, PublishedDetector


class DetectPanTompkins(PublishedDetector):
    """Finds beats by slope energy, with adaptive thresholds and a bounded search back.

    Pan and Tompkins, IEEE Trans. Biomed. Eng. 32, 1985. It does its own filtering.
    """

    finder = pan_tompkins.PanTompkins

    integration: Seconds = Field(0.15, ge=0.05, le=0.3)
    """The width of the moving integral of the squared slope."""
    refractory: Seconds = Field(0.2, ge=0.1, le=1)
    """No two beats are closer than this."""
    t_wave: Seconds = Field(0.36, le=1)
    """A peak this soon after a beat, with under half its slope, is a T wave."""
    threshold: float = Field(0.25, gt=0, lt=1)
    """Where the threshold lies between the noise level and the signal level."""
    missed: float = Field(1.66, gt=1)
    """After this many average RR intervals with no beat, search back at half the threshold."""
    search_back: Seconds = Field(0.8, le=10)
    """How far a search back may reach. It adds to the latency."""
    min_amplitude: float = Field(0.02, ge=0)
    """The least size of a beat once filtered, in mV, so that a flat line gives none."""

    def latency(self) -> float:
        filters = pan_tompkins.LOW_PASS + pan_tompkins.HIGH_PASS / 2 + 2 * pan_tompkins.SLOPE_STEP
        return filters + self.integration + self.refractory + self.search_back + ROUNDING
