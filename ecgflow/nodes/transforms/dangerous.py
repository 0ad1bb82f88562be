"""The `detect_dangerous_rhythms` node."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import events
from ecgflow.core.episodes import EpisodeTransform
from ecgflow.core.join import Join, _Aligner
from ecgflow.core.leads import Leads
from ecgflow.core.messages import Array, Columns, Floats, Gap, Message, Signal, Table
from ecgflow.core.node import Port
from ecgflow.core.state import StateError, tagged
from ecgflow.core.transform import StreamState
from ecgflow.dsp.dangerous import decisions, memory, scores
from ecgflow.dsp.dangerous.ventricular import Limits
from ecgflow.nodes.transforms import dangerous_frames
from ecgflow.nodes.transforms.dangerous_frames import ScoreFrames

LIMITS = Limits()

_LATENCY = 8.0
_STARTS = ("", "fast ventricular beats", "fibrillation or flutter", "no QRS complex")
_ENDS = ("", "rhythm changed", "rhythm changed", "no longer silent")
_EDGES = {
    **{(kind, "start"): decisions.OFF for kind in ("flat", "lead_off", "saturated")},
    **{(kind, "end"): decisions.ON for kind in ("flat", "lead_off", "saturated")},
    ("noise", "start"): decisions.NOISE,
    ("noise", "end"): decisions.NOISE_OVER,
}


@tagged("danger.state")
@dataclass
class _State:
    memory: Array = field(default_factory=memory.start)
    leads: Array = field(default_factory=lambda: memory.start_leads(0))
    """Empty until the first frame."""


@tagged("danger.ports")
@dataclass(kw_only=True)
class _Ports(_Aligner):
    """The tables that wait for each other, and the state of what makes the first of them."""

    scoring: StreamState


class DetectDangerousRhythms(EpisodeTransform, Join):
    """Finds `ventricular_fibrillation` (flutter too), `ventricular_tachycardia` and `asystole`.

    Give it the unfiltered signal, which a small network judges. Fibrillation must last 4 s, a
    tachycardia is five ventricular beats above 100 a minute, and asystole is 4 s with no QRS.
    Beats with a ``label`` add short runs and guard against a false asystole; quality events keep
    noise and a lead that is off from passing for one. An event is sent as soon as it is decided,
    and dated back. Not for diagnosis, nor for watching over a patient.
    """

    inputs: ClassVar[Mapping[str, Port]] = {
        "signal": Port(Signal),
        "beats": Port(Table, ("rr_ms",), optional=True),
        "quality": Port(Table, ("kind", "edge"), optional=True),
    }
    sees_invalid_leads: ClassVar[bool] = True

    lead: Leads = 0
    """The lead to use, by position or name; a list of them; or `all`."""
    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    def latency(self) -> float:
        return _LATENCY * self.time_scale

    def weights_hash(self) -> str:
        return dangerous_frames.model().hash

    def start(self, block: Table) -> _State:
        return _State()

    def resume(self, state: _State, block: Table) -> _State:
        return state

    def carry_over(self, state: _State, kinds: Collection[str], gap: Gap | None) -> None:
        if gap is not None and not self.bridges(gap):
            memory.forget_recent(state.memory)
        state.memory["kind"] = max(map(memory.KINDS.index, kinds), default=memory.NONE)

    def combine(self, state: _State, tables: Mapping[str, Table]) -> Columns | None:
        scored = tables["signal"]
        rate = scored.fs * self.time_scale
        marks = _marks(tables.get("beats"), tables.get("quality"), rate)
        if not len(scored) and not len(marks):
            return None
        rows = scored["frame"].copy() if len(scored) else np.empty((0, 0, scores.COLUMNS))
        if len(rows) and len(state.leads) != rows.shape[1]:
            state.leads = memory.start_leads(rows.shape[1])
        known = scored["sample"] / rate
        last = bool(len(rows) and scored["last"][-1])
        changes = decisions.decide(state.memory, state.leads, LIMITS, rows, known, marks, last)
        found = []
        for time, now, before, after in changes.tolist():
            at = max(round(time * rate), round(now * rate) - math.floor(self._lag() * scored.fs))
            for code, edge, details in ((before, "end", _ENDS), (after, "start", _STARTS)):
                if code != memory.NONE:
                    found.append((at, memory.KINDS[int(code)], edge, details[int(code)]))
        return events(found)

    # What follows puts `ScoreFrames` in front of the join's first port.

    @cached_property
    def _scoring(self) -> ScoreFrames:
        return ScoreFrames(lead=self.lead, time_scale=self.time_scale)

    def _lag(self) -> float:
        return (_LATENCY - dangerous_frames.LAG) * self.time_scale

    def port_latency(self, port: str) -> float:
        return self.latency() if port == "signal" else self._lag()

    def open(self, name: str, ports: Sequence[str]) -> StreamState:
        stream = super().open(name, ports)
        stream.extra = _Ports(**vars(stream.extra), scoring=self._scoring.open(name, ["signal"]))
        return stream

    def receive(self, stream: StreamState, port: str, message: Message) -> list[Message]:
        if port != "signal":
            return super().receive(stream, port, message)
        out = []
        for item in self._scoring.receive(stream.extra.scoring, port, message):
            out += super().receive(stream, port, item)
        return out

    def _restored(self, stream: StreamState, ports: Sequence[str]) -> None:
        scoring: StreamState = stream.extra.scoring
        scoring.stale |= stream.stale
        try:
            self._scoring._restored(scoring, ["signal"])
        except StateError:
            scoring.state, scoring.started, scoring.running = None, False, False
            raise
        super()._restored(stream, ports)


def _marks(beats: Table | None, quality: Table | None, rate: float) -> Floats:
    """The beats and the edges of flagged spans, as rows of time and code, in order."""
    marks = np.empty((0 if beats is None else len(beats), 2))
    if beats is not None and len(beats):
        marks[:, 0], marks[:, 1] = beats["sample"] / rate, decisions.BEAT
        if "label" in beats:
            marks[beats["label"] == "S", 1] = decisions.S_BEAT
            marks[beats["label"] == "V", 1] = decisions.V_BEAT
    if quality is not None and len(quality):
        rows = zip(*(quality[name].tolist() for name in ("sample", "kind", "edge")), strict=True)
        edges = [(row[0] / rate, _EDGES[row[1:]]) for row in rows if row[1:] in _EDGES]
        marks = np.concatenate((marks, np.reshape(edges, (-1, 2))))
        marks = marks[np.argsort(marks[:, 0], kind="stable")]
    return marks
