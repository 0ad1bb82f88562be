"""The default R detector."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.detector import Detector
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Columns, Floats, Signal
from ecgflow.dsp.beats.detector import stream
from ecgflow.nn.model import load

_HIGHEST_RATE = 50_000.0
_SHORT_GAP = 5.0
"""The longest gap, in seconds, across which earlier beats are remembered."""


class DetectBeats(Detector):
    """Finds beats with a small learned model, in raw or filtered signal of any unit and polarity.

    A network judges each peak of the signal's slope envelope by its shape, its surroundings, its
    likeness to recent beats and the rhythm. ``confidence``, from 0.5 to 1, is its estimate of the
    chance that the mark is a beat.
    """

    adds: ClassVar[ColumnTypes] = {"confidence": np.float64}

    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    def latency(self) -> float:
        return stream.LATENCY * self.time_scale

    def warmup(self) -> float:
        return stream.WARMUP * self.time_scale

    def weights_hash(self) -> str:
        return "".join(load(name).hash for name in stream.MODELS)

    def start(self, block: Signal) -> stream.DetectorState:
        rate = block.fs * self.time_scale
        if not stream.LOWEST_RATE <= rate <= _HIGHEST_RATE:
            low, high = stream.LOWEST_RATE / self.time_scale, _HIGHEST_RATE / self.time_scale
            scaled = f" with time_scale {self.time_scale:g}" if self.time_scale != 1 else ""
            raise InputError(
                f"Beats cannot be detected at a sampling rate of {block.fs:g} Hz: "
                f"detect_beats{scaled} takes {low:g} to {high:g} Hz."
            )
        return stream.start(rate)

    def detect(self, state: stream.DetectorState, samples: Floats) -> Columns | None:
        positions, confidences = stream.process(state, samples)
        return {"sample": positions, "confidence": confidences} if len(positions) else None

    def flush(self, state: stream.DetectorState, stop: int) -> Columns:
        positions, confidences = stream.finish(state)
        state.gap_start = stop
        return {"sample": positions, "confidence": confidences}

    def resume(self, state: stream.DetectorState, block: Signal) -> stream.DetectorState:
        if state.gap_start is None or block.start - state.gap_start > _SHORT_GAP * block.fs:
            return self.start(block)
        stream.resume(state, block.start - state.gap_start, block.lead(self.lead)[0])
        state.gap_start = None
        return state
