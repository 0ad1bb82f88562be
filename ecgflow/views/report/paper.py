"""ECG paper as SVG, in millimetres, so that it prints to scale."""

from collections.abc import Iterable
from html import escape

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.views import legend
from ecgflow.views.buffers import SampleBuffer, Trace, between, labels
from ecgflow.views.report.tallies import BEAT_TIMES, Shapes
from ecgflow.views.strip import MM_PER_SECOND, Span, Strip

_MARGIN = 10.0
"""Millimetres at the left of a strip, for the calibration pulse."""
_FINE = 50
"""Steps to a millimetre in the path of a trace."""
_BEAT_ZOOM = 2


def path(x: Floats, y: Floats) -> str:
    """Path data in whole numbers, with a break at each NaN. A lone point is drawn as a dot."""
    present = np.isfinite(y)
    pieces = []
    for first, stop in np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2):
        points = np.rint(np.column_stack((x[first:stop], y[first:stop]))).astype(np.int64)
        steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())) or "0 0"
        pieces.append(f"M{points[0, 0]} {points[0, 1]}l{steps}")
    return "".join(pieces).replace(" -", "-")


def _sheet(width: float, height: float, name: str, marks: Iterable[str]) -> str:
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


def _curve(style: str, x: Floats, y: Floats) -> str:
    return (
        f'<path class="{style}" transform="scale({1 / _FINE})" d="{path(x * _FINE, y * _FINE)}"/>'
    )


def _bar(left: float, right: float, top: float, height: float, paint: str) -> str:
    return (
        f'<rect x="{left:.2f}" y="{top:g}" width="{right - left:.2f}" height="{height:g}" {paint}/>'
    )


def _text(x: float, y: float, style: str, text: str, colour: str = "") -> str:
    fill = f' style="fill:{colour}"' if colour else ""
    return f'<text class="{style}" x="{x:.1f}" y="{y:g}"{fill}>{escape(text)}</text>'


def strip(shown: Strip, name: str, episode: Span | None) -> str:
    """A strip with its beats, intervals and waves, and the span of an episode along its top."""
    gain, floor, height = shown.layout()
    width = _MARGIN + (shown.stop - shown.start) * MM_PER_SECOND

    def x(seconds: float) -> float:
        return min(_MARGIN + max(seconds - shown.start, 0) * MM_PER_SECOND, width)

    marks = []
    if episode is not None:
        left = x(episode.start)
        right = max(x(episode.stop), left + 0.5)
        paint = f'fill="{legend.LEVEL_COLOURS[legend.level(episode.kind)]}"'
        marks += [_bar(left, right, 0, height, f'{paint} opacity=".08"')]
        marks += [_bar(left, right, 0, 0.8, paint)]
    if shown.unit == "mV":
        marks.append(f'<path class="pulse" d="M1 {height - 10:g}h1.5v{-gain:g}h5v{gain:g}h1.5"/>')
    for wave, on, off in shown.waves():
        marks.append(_bar(x(on), x(off), height - 2.4, 0.9, f'fill="{legend.WAVE_COLOURS[wave]}"'))
    beats = between(shown.beats, shown.start, shown.stop)
    for row, (at, label) in enumerate(zip(beats["at"], labels(beats).tolist(), strict=True)):
        marks.append(_text(x(at), 4, "label", label or "•", legend.CLASS_COLOURS.get(label, "")))
        rr = beats["rr_ms"][row] / 1000
        if rr > 0.3 and at - rr >= shown.start:
            marks.append(_text(x(at - rr / 2), 3.8, "rr", f"{rr * 1000:.0f}"))
    across = _MARGIN + (shown.trace.times() - shown.start) * MM_PER_SECOND
    marks.append(_curve("trace", across, height - (shown.trace.samples - floor) * gain))
    return _sheet(width, height, name, marks)


def median_beats(
    classes: dict[str, Shapes], buffer: SampleBuffer, waves: Iterable[str]
) -> tuple[dict[str, str], str]:
    """Each class's median beat, with its quartiles and the boundaries of `waves`, and the scale."""
    quartiles = {label: shapes.quartiles() for label, shapes in classes.items()}
    medians = Trace(0, 1, np.concatenate([curves[1] for curves in quartiles.values()]))
    together = Strip(0, 1, medians, buffer.lead, buffer.unit, {})
    gain, floor, height = together.layout()
    gain, speed, height = gain * _BEAT_ZOOM, MM_PER_SECOND * _BEAT_ZOOM, height * _BEAT_ZOOM - 10
    floor += 5 / gain
    across = (BEAT_TIMES - BEAT_TIMES[0]) * speed
    sheets = {}
    for label, curves in quartiles.items():
        lower, median, upper = (height - (curves - floor) * gain).clip(0, height)
        marks, points = [], classes[label].boundaries()
        for wave in waves:
            colour = legend.WAVE_COLOURS[wave]
            if points.get(f"{wave}_on", np.inf) < points.get(f"{wave}_off", -np.inf):
                on, off = (
                    (points[f"{wave}_{end}"] - BEAT_TIMES[0]) * speed for end in ("on", "off")
                )
                marks += [
                    _bar(on, off, 5, height - 5, f'fill="{colour}" opacity=".1"'),
                    f'<path class="bound" stroke="{colour}" d="M{on:.2f} 5V{height:g}'
                    f'M{off:.2f} 5V{height:g}"/>',
                    _text((on + off) / 2, 3.7, "wave", wave.upper(), colour),
                ]
        marks.append(
            _curve("spread", np.append(across, across[::-1]), np.append(lower, upper[::-1]))
        )
        marks.append(_curve("trace", across, median))
        sheets[label] = _sheet(across[-1], height, f"{legend.CLASS_NAMES[label]}: median", marks)
    return sheets, together.scale(_BEAT_ZOOM)
