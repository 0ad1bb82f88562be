"""The detector and the delineator of the curvature-filter paper."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.messages import Array, Columns
from ecgflow.core.transform import StreamState
from ecgflow.core.units import Seconds
from ecgflow.dsp.papers import curvature, energy
from ecgflow.nodes.transforms.published import ROUNDING, PublishedDelineator, PublishedDetector


class DetectEnergy(PublishedDetector):
    """Finds beats as peaks of the energy in a band, and undoes the band's delay by correlation.

    The Open Bioinformatics Journal 11:208, 2018. It does its own filtering, and adds `hr_bpm`,
    the heart rate of each RR interval.
    """

    finder = energy.Energy
    adds: ClassVar[ColumnTypes] = {"hr_bpm": np.float64}

    high_pass: float = Field(0.5, gt=0)
    """The corner, in hertz, of the first filter, which removes wander."""
    low: float = Field(10.0, gt=0)
    """The lower edge of the band, in hertz. The paper also tries 15 to 20 Hz."""
    high: float = Field(25.0, gt=0)
    """The upper edge of the band, in hertz."""
    threshold: float = Field(0.05, gt=0, lt=1)
    """The least energy of a beat, as a share of the typical one in the last 10 s."""
    refractory: Seconds = Field(0.28, ge=0.15, le=1)
    """Of energy peaks this close together, only the highest is a beat."""
    max_lag: Seconds = Field(0.06, ge=0.02, le=0.15)
    """The longest delay of the band that the cross-correlation can find."""
    min_amplitude: float = Field(0.02, ge=0)
    """The least size of a beat once filtered, in mV, so that a flat line gives none."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high")
        return self

    def latency(self) -> float:
        return self.refractory + self.max_lag + energy.SNAP + ROUNDING

    def _rows(self, stream: StreamState, result: Array | Columns, fs: float) -> Columns | None:
        rows = super()._rows(stream, result, fs)
        return rows and {**rows, "hr_bpm": np.round(60_000 / rows["rr_ms"], 2)}


class DelineateCurvature(PublishedDelineator):
    """Walks down each wave to where it flattens, and picks the boundary with curvature filters.

    The Open Bioinformatics Journal 11:208, 2018. Give it a signal without baseline wander.
    """

    method = curvature.Curvature

    qrs_filter: Seconds = Field(0.018, gt=0, le=0.1)
    """The length of the curvature filter for the QRS complex: order 9 at 500 Hz, at least 3."""
    p_filter: Seconds = Field(0.022, gt=0, le=0.1)
    """The same for the P wave: order 11 at 500 Hz, at least 5."""
    t_filter: Seconds = Field(0.026, gt=0, le=0.1)
    """The same for the T wave: order 13 at 500 Hz, at least 5."""
    qrs_smoothing: Seconds = Field(0.008, le=0.05)
    """The standard deviation of the Gaussian that smooths the QRS complex; 0 for none."""
    p_smoothing: Seconds = Field(0.01, le=0.05)
    """The same for the P wave."""
    t_smoothing: Seconds = Field(0.016, le=0.05)
    """The same for the T wave."""
    qrs_range: Seconds = Field(0.15, ge=0.06, le=0.18)
    """How far from R the QRS complex may reach."""
    p_range: Seconds = Field(0.28, ge=0.2, le=1)
    """How long before R the P peak may be."""
    t_range: Seconds = Field(0.46, ge=0.2, le=1)
    """How long after R the T peak may be."""
    p_side: Seconds = Field(0.08, ge=0.03, le=0.3)
    """How far from the P peak its boundaries may be."""
    t_side: Seconds = Field(0.16, ge=0.03, le=0.3)
    """How far from the T peak its boundaries may be."""
    qrs_flat: float = Field(0.1, ge=0, lt=1)
    """A walk from R stops at this share of its steepest slope. The paper goes on to 0."""
    wave_flat: float = Field(0.3, ge=0, lt=1)
    """The same for a walk from P or T."""
    min_wave: float = Field(0.01, ge=0)
    """A P or T wave lower than this, in mV, is absent."""

    def reach(self) -> tuple[float, float]:
        return self.p_range + self.p_side, self.t_range + self.t_side
