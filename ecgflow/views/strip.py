"""A few seconds of ECG with their marks, and how they fit on paper."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Columns
from ecgflow.core.state import tagged
from ecgflow.views.buffers import Trace
from ecgflow.views.legend import WAVE_COLOURS, leads_title

MM_PER_SECOND = 25.0
MM_PER_MILLIVOLT = 10.0
FEW_LEADS = 3
"""More leads than this are drawn smaller."""

_HEADROOM, _FOOTROOM = 7.0, 5.0
"""Millimetres kept clear for the beats' labels above the trace, and their waves below it."""
_BETWEEN_LEADS = 1.0
_LEAST_HEIGHT = 30.0
_LEAST_ROW = 15.0
_TALLEST_STACK = 200.0
_TALLEST_TRACE = 45.0
_UNCALIBRATED_TRACE = 17.0


@tagged("view.span")
class Span(NamedTuple):
    """An episode of some kind of event."""

    kind: str
    start: float
    stop: float


class Layout(NamedTuple):
    """Where the values of a trace go on paper."""

    gain: float
    """Millimetres for one unit."""
    floor: float
    """The value at the lower edge."""
    height: float
    """Millimetres, in whole large squares."""


@tagged("view.strip")
@dataclass(frozen=True)
class Strip:
    """What one strip shows. All times are seconds."""

    start: float
    stop: float
    trace: Trace
    lead: str
    unit: str | None
    beats: Columns
    spans: tuple[Span, ...] = ()
    others: tuple["Strip", ...] = ()
    """The same seconds in each further lead, without the marks."""

    def leads(self) -> tuple["Strip", ...]:
        """This strip and the `others`."""
        return (self, *self.others)

    def layout(self, row: int = 0) -> Layout:
        """10 mm/mV, halved until a lead's trace fits. Without a unit, what fills the paper."""
        samples, count = self.leads()[row].trace.samples, len(self.leads())
        present = samples[np.isfinite(samples)]
        low, high = (float(present.min()), float(present.max())) if len(present) else (0.0, 0.0)
        tallest = min(_TALLEST_TRACE, _TALLEST_STACK / count)
        gain = MM_PER_MILLIVOLT
        if self.unit != "mV" and high > low:
            gain = min(_UNCALIBRATED_TRACE, tallest - 1) / (high - low)
        while (high - low) * gain > tallest:
            gain /= 2
        foot = _FOOTROOM if row == count - 1 else _BETWEEN_LEADS
        needed = (high - low) * gain + foot + (_BETWEEN_LEADS if row else _HEADROOM)
        height = max(5 * math.ceil(needed / 5), _LEAST_ROW if self.others else _LEAST_HEIGHT)
        return Layout(gain, low - (foot + (height - needed) / 2) / gain, height)

    def scale(self) -> str:
        """The leads, speed and gain, as they are written on a strip."""
        gain = max(self.layout(row).gain for row in range(len(self.leads())))
        names = leads_title([lead.lead for lead in self.leads()])
        words = f"{gain:.3g} mm/mV" if self.unit == "mV" else "uncalibrated"
        return f"{names} · {MM_PER_SECOND:g} mm/s · {words}"

    def waves(self) -> Iterator[tuple[str, float, float]]:
        """The name, start and end of each wave that has both."""
        for wave in WAVE_COLOURS:
            if f"{wave}_on" in self.beats and f"{wave}_off" in self.beats:
                for on, off in zip(
                    *(self.beats[f"{wave}_{e}"] for e in ("on", "off")), strict=True
                ):
                    if on < off:
                        yield wave, float(on), float(off)


def outside(beats: Columns, left_out: Iterable[Span]) -> Columns:
    """The beats that lie in none of the spans, with no RR that reaches into one."""
    at = beats["at"]
    kept, rr = np.ones(len(at), bool), np.array(beats.get("rr_ms", at * np.nan))
    for span in left_out:
        kept &= (at < span.start) | (at >= span.stop)
        rr[(at >= span.stop) & (at - rr / 1000 < span.stop)] = np.nan
    return {name: values[kept] for name, values in {**beats, "rr_ms": rr}.items()}


def spans(events: Columns, stop: float) -> tuple[Span, ...]:
    """The episodes in a table of events. One that never ends lasts until `stop`."""
    if not len(events["at"]):
        return ()
    done, since = [], dict[str, float]()
    for at, kind, edge in zip(*(events[n].tolist() for n in ("at", "kind", "edge")), strict=True):
        if edge == "start":
            since.setdefault(kind, at)
        elif kind in since:
            done.append(Span(kind, since.pop(kind), at))
    return (*done, *(Span(kind, at, stop) for kind, at in since.items()))
