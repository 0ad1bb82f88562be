"""ECG paper as SVG, in millimetres, so that it prints to scale."""

from collections.abc import Iterable
from html import escape

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.views import legend
from ecgflow.views.buffers import between, labels
from ecgflow.views.strip import MM_PER_SECOND, Span, Strip

MARGIN = 10.0
"""Millimetres at the left of a strip, for the calibration pulse."""
_FINE = 50
"""Steps to a millimetre in the path of a trace."""


def path(x: Floats, y: Floats) -> str:
    """Path data in whole numbers, with a break at each NaN. A lone point is drawn as a dot."""
    present = np.isfinite(y)
    pieces = []
    for first, stop in np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2):
        points = np.rint(np.column_stack((x[first:stop], y[first:stop]))).astype(np.int64)
        steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())) or "0 0"
        pieces.append(f"M{points[0, 0]} {points[0, 1]}l{steps}")
    return "".join(pieces).replace(" -", "-")


def sheet(width: float, height: float, name: str, marks: Iterable[str]) -> str:
    """Marks on ruled paper."""
    rules = [
        f'<path class="{weight}" d="'
        + "".join(f"M{x} 0v{height:g}" for x in range(0, int(width) + 1, step))
        + "".join(f"M0 {y}h{width:g}" for y in range(0, int(height) + 1, step))
        + '"/>'
        for weight, step in (("fine", 1), ("bold", 5))
    ]
    return (
        f'<svg class="paper" viewBox="0 0 {width:g} {height:g}" style="--mm:{width:g}" '
        f'role="img" aria-label="{escape(name)}">{"".join((*rules, *marks))}</svg>'
    )


def curve(style: str, x: Floats, y: Floats) -> str:
    """A line through points."""
    return (
        f'<path class="{style}" transform="scale({1 / _FINE})" d="{path(x * _FINE, y * _FINE)}"/>'
    )


def bar(left: float, right: float, top: float, height: float, paint: str) -> str:
    """A rectangle."""
    return (
        f'<rect x="{left:.2f}" y="{top:g}" width="{right - left:.2f}" height="{height:g}" {paint}/>'
    )


def text(x: float, y: float, style: str, words: str, colour: str = "") -> str:
    """Words in one of the style sheet's classes."""
    fill = f' style="fill:{colour}"' if colour else ""
    return f'<text class="{style}" x="{x:.1f}" y="{y:g}"{fill}>{escape(words)}</text>'


def pulse(base: float, gain: float) -> str:
    """The calibration pulse of 1 mV, in the margin."""
    return f'<path class="pulse" d="M1 {base:g}h1.5v{-gain:g}h5v{gain:g}h1.5"/>'


def _across(shown: Strip, seconds: float) -> float:
    return MARGIN + (min(max(seconds, shown.start), shown.stop) - shown.start) * MM_PER_SECOND


def beat_labels(shown: Strip, top: float) -> list[str]:
    """Each beat's class, and the RR intervals between them."""
    beats, marks = between(shown.beats, shown.start, shown.stop), []
    for row, (at, label) in enumerate(zip(beats["at"], labels(beats).tolist(), strict=True)):
        colour = legend.CLASS_COLOURS.get(label, "")
        marks.append(text(_across(shown, at), top + 4, "label", label or "•", colour))
        rr = beats["rr_ms"][row] / 1000
        if rr > 0.3 and at - rr >= shown.start:
            marks.append(text(_across(shown, at - rr / 2), top + 3.8, "rr", f"{rr * 1000:.0f}"))
    return marks


def wave_bars(shown: Strip, bottom: float) -> list[str]:
    """A bar under each P, QRS and T."""
    return [
        bar(_across(shown, on), _across(shown, off), bottom - 2.4, 0.9, f'fill="{colour}"')
        for wave, on, off in shown.waves()
        for colour in [legend.WAVE_COLOURS[wave]]
    ]


def strip(shown: Strip, name: str, episode: Span | None) -> str:
    """A strip's leads with its beats, intervals and waves, and an episode's span along its top."""
    layouts = [shown.layout(row) for row in range(len(shown.leads()))]
    height, usual = sum(row.height for row in layouts), max(row.gain for row in layouts)
    marks, bottom = [], 0.0
    if episode is not None and episode.stop >= shown.start:
        left = _across(shown, episode.start)
        right = max(_across(shown, episode.stop), left + 0.5)
        paint = f'fill="{legend.LEVEL_COLOURS[legend.level(episode.kind)]}"'
        marks += [bar(left, right, 0, height, f'{paint} opacity=".08"')]
        marks += [bar(left, right, 0, 0.8, paint)]
    marks += [*wave_bars(shown, height), *beat_labels(shown, 0)]
    across = MARGIN + (shown.trace.times() - shown.start) * MM_PER_SECOND
    for lead, (gain, floor, tall) in zip(shown.leads(), layouts, strict=True):
        bottom += tall
        if shown.unit == "mV":
            marks.append(pulse(bottom - (4 if shown.others else 10), gain))
        if shown.others:
            smaller = f", {gain:.3g} mm/mV" if shown.unit == "mV" and gain != usual else ""
            marks.append(text(1, bottom - 1, "lead", legend.lead_name(lead.lead) + smaller))
        marks.append(curve("trace", across, bottom - (lead.trace.samples - floor) * gain))
    return sheet(_across(shown, shown.stop), height, name, marks)
