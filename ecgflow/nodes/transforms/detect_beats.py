"""The default R detector."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.detector import Detector
from ecgflow.core.errors import InputError
from ecgflow.core.leads import Leads, positions, select
from ecgflow.core.messages import Columns, Floats, Signal
from ecgflow.core.transform import Result
from ecgflow.dsp.beats.detector import stream
from ecgflow.dsp.beats.several_leads import SeveralLeads
from ecgflow.nn.model import load

_HIGHEST_RATE = 50_000.0
_SHORT_GAP = 5.0
"""The longest gap, in seconds, across which earlier beats are remembered."""

_State = stream.DetectorState | SeveralLeads


class DetectBeats(Detector):
    """Finds beats with a small learned model, in raw or filtered signal of any unit and polarity.

    A network judges each peak of the signal's slope envelope by its shape, its surroundings, its
    likeness to recent beats and the rhythm. ``confidence``, from 0.5 to 1, is its estimate of the
    chance that the mark is a beat. Several leads are each judged so, and vote on every beat.
    """

    adds: ClassVar[ColumnTypes] = {"confidence": np.float64}

    lead: Leads = 0
    """The lead to use, by position or name; a list of them; or `all`."""
    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    def latency(self) -> float:
        return stream.LATENCY * self.time_scale

    def warmup(self) -> float:
        return stream.WARMUP * self.time_scale

    def weights_hash(self) -> str:
        return "".join(load(name).hash for name in stream.MODELS)

    def start(self, block: Signal) -> _State:
        rate = block.fs * self.time_scale
        if not stream.LOWEST_RATE <= rate <= _HIGHEST_RATE:
            low, high = stream.LOWEST_RATE / self.time_scale, _HIGHEST_RATE / self.time_scale
            scaled = f" with time_scale {self.time_scale:g}" if self.time_scale != 1 else ""
            raise InputError(
                f"Beats cannot be detected at a sampling rate of {block.fs:g} Hz: "
                f"detect_beats{scaled} takes {low:g} to {high:g} Hz."
            )
        count = len(positions(self.lead, block.leads))
        return stream.start(rate) if count == 1 else SeveralLeads.start(rate, count, block.start)

    def process(self, state: _State, block: Signal) -> Result:
        chosen = positions(self.lead, block.leads)
        if not isinstance(state, SeveralLeads):
            return self.detect(state, block.lead(chosen[0]))
        block = select(block, chosen)
        return _fused(state, state.add(block.samples, block.invalid, block.start))

    def detect(self, state: stream.DetectorState, samples: Floats) -> Columns | None:
        marks, confidences = stream.process(state, samples)
        return {"sample": marks, "confidence": confidences} if len(marks) else None

    def flush(self, state: _State, stop: int) -> Columns:
        if isinstance(state, SeveralLeads):
            return _fused(state, state.flush())
        marks, confidences = stream.finish(state)
        state.gap_start = stop
        return {"sample": marks, "confidence": confidences}

    def resume(self, state: _State, block: Signal) -> _State:
        stop = state.stop if isinstance(state, SeveralLeads) else state.gap_start
        if stop is None or block.start - stop > _SHORT_GAP * block.fs:
            return self.start(block)
        if isinstance(state, SeveralLeads):
            state.run_start = block.start
            return state
        first = block.samples[0, positions(self.lead, block.leads)[0]]
        stream.resume(state, block.start - stop, first)
        state.gap_start = None
        return state


def _fused(state: SeveralLeads, beats: Floats) -> Columns:
    confidence = [1 / (1 + math.exp(-log_odds)) for log_odds in beats[:, 1].tolist()]
    return {"sample": beats[:, 0] - state.run_start, "confidence": np.array(confidence)}
