"""The `detect_dropped_beats` node."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from ecgflow.core.columns import EVENT, ColumnTypes, events
from ecgflow.core.leads import Leads
from ecgflow.core.messages import Columns, Message, Signal, Table
from ecgflow.core.node import Kind, Port
from ecgflow.core.per_beat import BeatTransform, BeatView
from ecgflow.core.transform import StreamState, Transform
from ecgflow.dsp.rhythm import dropped_beats
from ecgflow.nn.model import load

_COLUMNS = ("first_dropped_p", "second_dropped_p")


class _MarkDroppedP(BeatTransform):
    """Gives each beat the samples of the non-conducted P waves since the beat before."""

    adds: ClassVar[ColumnTypes] = dict.fromkeys(_COLUMNS, np.float64)

    lead: Leads = 0
    time_scale: float

    def reach(self) -> tuple[float, float]:
        return dropped_beats.LOOK_BACK * self.time_scale, 0.0

    def start(self, block: Signal) -> list[dropped_beats.Conduction]:
        return [dropped_beats.Conduction() for _ in block.leads]

    def measure(self, state: list[dropped_beats.Conduction], view: BeatView) -> Columns:
        fs = view.fs * self.time_scale
        found = dropped_beats.find_dropped(state, view, fs, load("dropped_beats"))
        return dict(zip(_COLUMNS, found, strict=True))


class DetectDroppedBeats(Transform):
    """Finds the P waves of second-degree AV block that no QRS follows: a `dropped_beat` for each.

    It needs delineated beats, and reads the signal where the sinus node's next P wave was due. It
    finds Mobitz II, Wenckebach, and sustained 2:1 or 3:1 block. An event spans its P wave, and is
    sent with the next beat.
    """

    inputs: ClassVar[Mapping[str, Port]] = {
        "signal": Port(Signal),
        "beats": Port(Table, ("rr_ms", "p_peak", "qrs_on", "t_off")),
    }
    output: ClassVar[Kind | None] = Table
    adds: ClassVar[ColumnTypes] = EVENT
    sees_invalid_leads: ClassVar[bool] = True

    lead: Leads = 0
    """The lead to use, by position or name; a list of them; or ``all``."""
    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    @cached_property
    def _marker(self) -> _MarkDroppedP:
        return _MarkDroppedP(lead=self.lead, time_scale=self.time_scale)

    def latency(self) -> float:
        return dropped_beats.LONGEST * self.time_scale

    def weights_hash(self) -> str:
        return load("dropped_beats").hash

    def open(self, stream: str, ports: Sequence[str]) -> StreamState:
        return StreamState(stream, extra=self._marker.open(stream, ports))

    def _restored(self, stream: StreamState, ports: Sequence[str]) -> None:
        stream.extra.stale |= stream.stale
        self._marker._restored(stream.extra, ports)
        super()._restored(stream, ports)

    def receive(self, stream: StreamState, port: str, message: Message) -> list[Message]:
        out: list[Message] = []
        for marked in self._marker.receive(stream.extra, port, message):
            out += super().receive(stream, "beats", marked)
        return out

    def process(self, state: None, block: Table) -> Columns | None:
        if not len(block):
            return None
        peaks = np.column_stack([block[name] for name in _COLUMNS])
        half = dropped_beats.HALF_WAVE * self.time_scale * block.fs
        return events(
            [
                (peak + side * half, "dropped_beat", edge, "a non-conducted P wave")
                for peak in peaks[np.isfinite(peaks)].tolist()
                for side, edge in ((-1, "start"), (1, "end"))
            ]
        )
