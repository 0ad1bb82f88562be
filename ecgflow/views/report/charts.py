"""Charts as stretchable SVG with HTML labels, so that their text stays legible at any width."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from html import escape
from typing import Any

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.views import legend
from ecgflow.views.report.paper import path
from ecgflow.views.report.tallies import RR_STEP_MS, Intervals, Series

_SIZE = 4000
"""The side of a chart in its own units."""
_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 21_600)
_DAY = 86_400
_DENSITIES = ("#7fb0dc", "#3f86c6", "#1b5b9c", "#0b2f57")


@dataclass(frozen=True)
class Axis:
    """A range and its labelled ticks."""

    low: float
    high: float
    ticks: Mapping[float, str]

    @classmethod
    def around(cls, low: float, high: float, least: float) -> "Axis":
        """An axis with round ends that holds `low` to `high`, and spans `least` or more."""
        pad = max(least - (high - low), 0) / 2
        low, high = max(low - pad, min(low, 0)), high + pad
        power = 10.0 ** math.floor(math.log10((high - low) / 5))
        step = next(n * power for n in (1, 2, 5, 10) if (high - low) / (n * power) <= 5)
        ticks = [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
        return cls(ticks[0], ticks[-1], {tick: f"{tick:g}" for tick in ticks})

    def across(self, values: Any) -> Any:
        """Chart units from the left."""
        return (values - self.low) / (self.high - self.low) * _SIZE

    def down(self, values: Any) -> Any:
        """Chart units from the top."""
        return _SIZE - self.across(values)


def parse_date(text: str | None) -> datetime | None:
    """A recording's start, if it is known and in ISO 8601."""
    try:
        return datetime.fromisoformat(text or "")
    except ValueError:
        return None


@dataclass(frozen=True)
class Calendar:
    """Words the times of one recording: by the clock if its start is known, or else as elapsed."""

    duration: float
    began: datetime | None

    def moment(self, seconds: float) -> str:
        """One time, to the second."""
        whole = int(seconds)
        elapsed = f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"
        if self.began is None:
            return elapsed
        return f"{self.began + timedelta(seconds=seconds):%H:%M:%S} (+{elapsed})"

    def axis(self) -> tuple[Axis, str]:
        """The time axis, and what its labels are."""
        length = max(self.duration, 1.0)
        steps = (*_TIME_STEPS, _DAY // 2, _DAY * math.ceil(length / 6 / _DAY))
        step = next(step for step in steps if length / step <= 6.5)
        if self.began is None:
            unit, name = (60, "h:min") if length >= 3600 else (1, "min:s")
            at = range(0, int(length) + 1, step)
            ticks = {float(t): f"{t // unit // 60}:{t // unit % 60:02}" for t in at}
            return Axis(0, length, ticks), f"elapsed time, {name}"
        midnight = self.began.replace(hour=0, minute=0, second=0, microsecond=0)
        form = "%H:%M:%S" if step < 60 else "%H:%M" if step < _DAY else "%m-%d"
        times = np.arange((midnight - self.began).total_seconds() % step, length, step).tolist()
        ticks = {t: format(self.began + timedelta(seconds=t), form) for t in times}
        return Axis(0, length, ticks), "time of day" if step < _DAY else "date"


def _labels(axis: Axis, style: str, side: str) -> str:
    spans = (
        f'<span style="{side}:{100 * axis.across(tick) / _SIZE:.2f}%">{text}</span>'
        for tick, text in axis.ticks.items()
    )
    return f'<div class="{style}">{"".join(spans)}</div>'


def _canvas(x: Axis, y: Axis | None, name: str, marks: Iterable[str]) -> str:
    rules = [f"M{x.across(tick):.0f} 0v{_SIZE}" for tick in x.ticks]
    rules += [f"M0 {y.down(tick):.0f}h{_SIZE}" for tick in y.ticks] if y else []
    return (
        f'<svg viewBox="0 0 {_SIZE} {_SIZE}" preserveAspectRatio="none" role="img" '
        f'aria-label="{escape(name)}"><path class="rule" d="{"".join(rules)}"/>'
        f"{''.join(marks)}</svg>"
    )


def _chart(x: Axis, y: Axis, name: str, marks: Iterable[str], style: str) -> str:
    parts = (_labels(y, "y", "bottom"), _canvas(x, y, name, marks), _labels(x, "x", "left"))
    return f'<div class="chart {style}">{"".join(parts)}</div>'


def trend(time: Axis, name: str, lines: Mapping[str, Series], least: float, silence: float) -> str:
    """Lines by their colour. A lone one also gets its range. They break at `silence` seconds."""
    banded = len(lines) == 1
    low = min((line.low if banded else line.mean).min() for line in lines.values())
    high = max((line.high if banded else line.mean).max() for line in lines.values())
    axis, marks = Axis.around(low, high, least), []
    for colour, line in lines.items():
        x = time.across(np.minimum(line.at, time.high))
        breaks = np.flatnonzero(np.diff(line.at) > max(silence, 1.5 * line.width)) + 1
        runs = np.split(np.arange(len(x)), breaks)
        if banded:
            top, bottom = axis.down(line.high), axis.down(line.low)
            outline = "".join(
                path(np.append(x[run], x[run[::-1]]), np.append(top[run], bottom[run[::-1]]))
                for run in runs
            )
            marks.append(f'<path fill="{colour}" opacity=".2" d="{outline}"/>')
        drawn = "".join(path(x[run], axis.down(line.mean[run])) for run in runs)
        marks.append(f'<path class="line" stroke="{colour}" d="{drawn}"/>')
    return _chart(time, axis, name, marks, "trend")


def lane(time: Axis, name: str, colour: str, series: Series, full: float) -> str:
    """One row of the timeline. A bin is darker the nearer its total is to `full`."""
    shades = np.ceil(3 * series.total / full - 1e-6).clip(1, 3)
    marks = []
    for shade, opacity in ((1, 0.5), (2, 0.75), (3, 1)):
        at = series.at[shades == shade]
        runs = np.split(at, np.flatnonzero(np.diff(at) > 1.5 * series.width) + 1) if len(at) else []
        ends = (time.across(run[[0, -1]] + [-series.width / 2, series.width / 2]) for run in runs)
        if bars := "".join(f"M{a:.0f} 700H{min(b, _SIZE):.0f}v2600H{a:.0f}z" for a, b in ends):
            marks.append(f'<path class="span" color="{colour}" opacity="{opacity}" d="{bars}"/>')
    return f'<div class="lane"><b>{escape(name)}</b>{_canvas(time, None, name, marks)}</div>'


def timeline(time: Axis, lanes: Iterable[str]) -> str:
    """Lanes above one time axis."""
    return f'<div class="lanes">{"".join(lanes)}{_labels(time, "x", "left")}</div>'


def _rr_axis(intervals: Intervals) -> Axis:
    used = np.flatnonzero(sum(intervals.by_class.values()))
    return Axis.around(used[0] * RR_STEP_MS, (used[-1] + 1) * RR_STEP_MS, 400)


def histogram(intervals: Intervals) -> str:
    """The RR intervals, stacked by class, with the rarer classes at the foot."""
    total: Array = np.sum(list(intervals.by_class.values()), axis=0)
    x, y = _rr_axis(intervals), Axis.around(0, 1.02 * total.max(), 5)
    marks: list[str] = []
    below = np.zeros_like(total)
    for label in reversed(legend.CLASS_NAMES):
        if (counts := intervals.by_class.get(label)) is not None:
            bars = "".join(
                f"M{x.across(cell * RR_STEP_MS):.0f} {y.down(below[cell]):.0f}"
                f"V{y.down(below[cell] + counts[cell]):.0f}H{x.across((cell + 1) * RR_STEP_MS):.0f}"
                f"V{y.down(below[cell]):.0f}z"
                for cell in np.flatnonzero(counts)
            )
            marks.insert(0, f'<path class="bar" color="{legend.CLASS_COLOURS[label]}" d="{bars}"/>')
            below = below + counts
    return _chart(x, y, "RR histogram", marks, "square")


def poincare(intervals: Intervals) -> str:
    """Each RR interval against the one before it, darker where there are more."""
    axis, pairs = _rr_axis(intervals), intervals.pairs
    cells = np.argwhere(pairs)
    depth: Floats = np.log(pairs[pairs > 0]) / math.log(max(int(pairs.max()), 2) + 1)
    marks = [f'<path class="identity" d="M0 {_SIZE}L{_SIZE} 0"/>']
    for shade, colour in enumerate(_DENSITIES):
        before, after = (
            (cells[(depth * len(_DENSITIES)).astype(int) == shade] + 0.5) * RR_STEP_MS
        ).T
        points = np.rint(np.column_stack((axis.across(before), axis.down(after)))).astype(int)
        steps = np.diff(points, axis=0, prepend=[[0, 0]]).tolist()
        if dots := "".join(f"m{dx} {dy}h0" for dx, dy in steps).replace(" -", "-"):
            marks.append(f'<path class="dots" stroke="{colour}" d="{dots}"/>')
    return _chart(axis, axis, "Poincaré plot", marks, "square")
