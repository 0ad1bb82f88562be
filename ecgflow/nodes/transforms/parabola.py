"""The detector and the delineator of the parabola-regression paper."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.messages import Floats, Signal
from ecgflow.core.units import Seconds
from ecgflow.dsp.papers import parabola
from ecgflow.nodes.transforms.published import ROUNDING, PublishedDelineator, PublishedDetector


class DetectParabola(PublishedDetector):
    """Finds beats where a narrow parabola fits the signal best.

    Aspuru et al., Sensors 19, 2019. The paper puts a 100 Hz low-pass and `track_baseline` first.
    """

    finder = parabola.ParabolaFinder

    half_window: Seconds = Field(0.03, ge=0.02, le=0.1)
    """Half the length of the parabola."""
    min_opening: float = Field(125.0, ge=0)
    """The least size of a beat's opening, in mV/s²: the paper's 5e-4 at 500 Hz."""
    threshold: float = Field(0.2, ge=0, lt=1)
    """The same as a share of the typical opening in the last 10 s. The paper has none: 0."""
    refractory: Seconds = Field(0.3, ge=0.1, le=1)
    """Of peaks this close together, only the narrowest is a beat."""

    def latency(self) -> float:
        return 4 * self.half_window + max(self.refractory, 2 * self.half_window) + ROUNDING


class DelineateParabola(PublishedDelineator):
    """Finds the P, Q, S and T peaks as vertices of short parabolas. It finds no boundaries.

    Aspuru et al., Sensors 19, 2019. For each of the five waves it adds the parabola's opening
    (`p_opening`, in mV/s², negative for an upward wave) and its vertex (`p_vertex`, in mV above
    the isoelectric level).
    """

    method = parabola.ParabolaDelineator
    adds: ClassVar[ColumnTypes] = dict.fromkeys(parabola.SHAPES, np.float64)

    half_window: Seconds = Field(0.012, gt=0, le=0.05)
    """Half the length of the parabola."""
    upper_limit: float = Field(0.02, ge=0)
    """An upward peak must be this many mV above the isoelectric level."""
    lower_limit: float = Field(-0.01, le=0)
    """A downward peak must be below this, in mV from the isoelectric level."""
    separation: Seconds = Field(0.01, gt=0, le=0.05)
    """The least distance of Q and S from R."""
    qs_range: Seconds = Field(0.07, gt=0, le=0.15)
    """The greatest distance of Q and S from R."""
    max_segment: Seconds = Field(1.2, ge=0.6, le=4)
    """A segment is one mean RR interval long and centred on R, but never longer than this."""
    mean_of: int = Field(24, ge=1)
    """About how many of the latest RR intervals that mean is taken over."""
    flat_half_window: Seconds = Field(0.03, ge=0.02, le=0.1)
    """Half the length of the parabola that finds the isoelectric level."""
    flat_opening: float = Field(25.0, gt=0)
    """A sample is isoelectric if that opens by less than this, in mV/s² (1e-4 at 500 Hz)."""
    flat_error: float = Field(0.01, gt=0)
    """And if its mean squared error is below this, in mV²."""

    def reach(self) -> tuple[float, float]:
        return self.max_segment / 2, self.max_segment / 2

    def start(self, block: Signal) -> tuple[Floats]:
        return (np.zeros(2),)
