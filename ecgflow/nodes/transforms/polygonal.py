"""The compressor and the delineator of the polygonal-approximation paper."""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.messages import Columns, Floats, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.core.state import tagged
from ecgflow.core.transform import Transform
from ecgflow.core.units import Seconds
from ecgflow.dsp.papers import fir, polygon, polygonal
from ecgflow.dsp.papers.search import Search
from ecgflow.nodes.transforms.pan_tompkins import DetectPanTompkins
from ecgflow.nodes.transforms.published import ROUNDING, PublishedDelineator

_DETECTOR = DetectPanTompkins()


@tagged("polygon")
@dataclass
class _Compression:
    first: int
    """The index of the run's first sample."""
    search: Search
    sections: polygon.Sections


class ApproximatePolygon(Transform):
    """Compresses one lead to the vertices of a polygon: a row for each, with its `value`.

    Lee et al., Sensors 18, 2018. Straight lines between the rows give the signal back. As in the
    paper, Pan-Tompkins cuts the signal into RR sections first, so every R peak is a vertex.
    """

    output: ClassVar[Kind | None] = Table
    adds: ClassVar[ColumnTypes] = {"value": np.float64}

    sees_invalid_leads = True

    lead: int | str = 0
    """The lead to use, by position or name."""
    tolerance: float = Field(0.025, gt=0)
    """Vertices are added until every sample is this close to the polygon, in mV."""
    scale: float = Field(2.5, gt=0)
    """For curvature, a second is drawn as long as this many mV. 2.5 is ECG paper."""
    min_curvature: float = Field(50.0, ge=0)
    """A peak of curvature above this, in 1/mV, is always a vertex."""
    smoothing: Seconds = Field(0.004, le=0.05)
    """The standard deviation of the Gaussian through which curvature is measured."""
    max_section: Seconds = Field(1.5, ge=0.3, le=5)
    """A longer RR section is cut after this long. It adds to the latency."""

    def latency(self) -> float:
        return self.max_section + _DETECTOR.latency() + ROUNDING

    def warmup(self) -> float:
        return _DETECTOR.warmup()

    def start(self, block: Signal) -> _Compression:
        one_lead = Signal(block.stream, block.start, block.lead(self.lead)[:, None], block.fs)
        sections = polygon.Sections(np.empty(0), np.empty(0, np.int64))
        return _Compression(block.start, _DETECTOR.start(one_lead), sections)

    def process(self, state: _Compression, block: Signal) -> Columns:
        samples = block.lead(self.lead)
        state.sections.held = np.concatenate((state.sections.held, samples))
        return self._vertices(state, _DETECTOR.detect(state.search, samples)["sample"], last=False)

    def flush(self, state: _Compression, stop: int) -> Columns:
        return self._vertices(state, _DETECTOR.flush(state.search, stop)["sample"], last=True)

    def _vertices(self, state: _Compression, beats: Floats, last: bool) -> Columns:
        search, sections, fs = state.search, state.sections, state.search.fs
        sections.beats = np.concatenate((sections.beats, np.rint(beats).astype(np.int64)))
        final = search.seen - math.floor(_DETECTOR.latency() * fs) if search.judged else 0
        shape = polygon.shape(fs, self.scale, self.smoothing, self.min_curvature, self.tolerance)
        longest = fir.span(self.max_section, fs)
        positions, values = polygon.close_sections(sections, shape, longest, final, last)
        return {"sample": positions + state.first, "value": values}


class DelineatePolygonal(PublishedDelineator):
    """Finds the QRS onset and offset among the vertices of a polygon. It finds no other point.

    Lee et al., Sensors 18, 2018, who band-pass the signal at 1 to 25 Hz first. Amplitudes here are
    in QRS heights, beat by beat, so the signal's gain does not matter.
    """

    method = polygonal.Polygonal

    tolerance: float = Field(0.04, gt=0)
    """Vertices are added until every sample is this close to the polygon, in QRS heights."""
    scale: float = Field(2.5, gt=0)
    """For curvature and angles, a second is drawn as long as this many QRS heights."""
    min_curvature: float = Field(50.0, ge=0)
    """A peak of curvature above this is always a vertex."""
    smoothing: Seconds = Field(0.0, le=0.05)
    """The standard deviation of the Gaussian through which curvature is measured; 0 for none."""
    reference: Seconds = Field(0.3, ge=0.1)
    """How far from R the reference point of equation 8 lies; boundaries are sought up to it."""
    max_section: Seconds = Field(0.4, ge=0.15, le=3)
    """The RR section on each side of a beat is cut at this length."""

    @model_validator(mode="after")
    def _check_reference(self) -> Self:
        if self.reference > self.max_section:
            raise ValueError("reference must lie within max_section")
        return self

    def reach(self) -> tuple[float, float]:
        return self.max_section, self.max_section
