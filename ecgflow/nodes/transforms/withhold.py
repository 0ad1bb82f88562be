"""The `withhold_intervals` node."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ecgflow.core.columns import INTERVALS, POINTS, UNREADABLE, VF, is_amplitude
from ecgflow.core.join import Join
from ecgflow.core.messages import Columns, Table
from ecgflow.core.node import Port
from ecgflow.core.state import tagged
from ecgflow.dsp.quality.flags import Spans


@tagged("withhold")
@dataclass
class _State:
    spans: Spans = field(default_factory=Spans)
    after_vf: bool = False
    """Whether the latest beat was in ventricular fibrillation."""


class WithholdIntervals(Join):
    """Empties the measurements of beats that lie in unreadable signal or ventricular fibrillation.

    In an unreadable span a beat loses its PR, QRS, QT, QTc, axis, ST levels and R heights. In
    fibrillation there are no true beats, so a mark also loses its wave points and ``rr_ms``, and
    its label is Q. Every row is kept.
    """

    inputs: ClassVar[Mapping[str, Port]] = {
        "beats": Port(Table, ("rr_ms",)),
        "events": Port(Table, ("kind", "edge")),
    }
    extends: ClassVar[bool] = True

    def start(self, block: Table) -> _State:
        return _State()

    def resume(self, state: _State, block: Table) -> _State:
        return state

    def combine(self, state: _State, tables: Mapping[str, Table]) -> Columns | None:
        beats, events = tables["beats"], tables.get("events")
        if not len(beats) and (events is None or not len(events)):
            return None
        unreadable, vf = state.spans.follow(beats["sample"], events, (UNREADABLE, (VF,)))
        if not len(beats):
            return None
        after_vf = np.append(state.after_vf, vf[:-1])
        state.after_vf = bool(vf[-1])
        if not (unreadable | vf | after_vf).any():
            return {}
        emptied = {
            **dict.fromkeys((*INTERVALS, *filter(is_amplitude, beats.columns)), unreadable | vf),
            **dict.fromkeys(POINTS, vf),
            "rr_ms": vf | after_vf,
        }
        columns = {k: np.where(rows, np.nan, beats[k]) for k, rows in emptied.items() if k in beats}
        for name, rows, blank in (("label", vf, "Q"), ("paced", unreadable | vf, False)):
            if name in beats:
                columns[name] = np.where(rows, blank, beats[name])
        return columns
