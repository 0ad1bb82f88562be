"""The median beat of each class, in each lead."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.views import legend
from ecgflow.views.buffers import Trace
from ecgflow.views.report import paper
from ecgflow.views.report.digest import Digest
from ecgflow.views.report.markup import figure, section
from ecgflow.views.report.tallies import BEAT_TIMES, Shapes
from ecgflow.views.strip import FEW_LEADS, MM_PER_SECOND, Strip

_SPEED = 2 * MM_PER_SECOND
_LENGTHS = {
    "p": ("PR", "p_on", "qrs_on"),
    "qrs": ("QRS", "qrs_on", "qrs_off"),
    "t": ("QT", "qrs_on", "t_off"),
}
"""By wave: the interval that rests on its boundaries, and the points that it runs between."""


def median_beats(digest: Digest, figures: Mapping[str, Any]) -> str:
    """The section. Q has no one shape, and of many leads only two classes are shown."""
    buffers, withheld = digest.pager.buffers, figures["withheld"]
    classes: dict[str, dict[int, Shapes]] = {}
    for label in (label for label in legend.CLASS_NAMES if label in digest.shapes.keys() - {"Q"}):
        every = (digest.shapes[label], *digest.other_shapes.get(label, ()))
        if held := {lead: shapes for lead, shapes in enumerate(every) if len(shapes.order)}:
            classes[label] = held
    if many := len(buffers) > FEW_LEADS:
        commonest = sorted(classes, key=lambda label: -digest.shapes[label].seen)
        classes = {label: classes[label] for label in commonest[:2]}
    if not classes:
        return ""
    waves = [w for w, (name, *_) in _LENGTHS.items() if f"median_{name.lower()}_ms" not in withheld]
    curves = {(c, k): shapes.quartiles() for c in classes for k, shapes in classes[c].items()}
    medians = Trace(0, 1, np.concatenate([quartiles[1] for quartiles in curves.values()]))
    gain, floor, height = Strip(0, 1, medians, "", buffers[0].unit, {}).layout()
    if not many:
        gain, height = 2 * gain, 2 * height - 10
        floor += 5 / gain

    body, width = "", np.ptp(BEAT_TIMES) * _SPEED
    for label, leads in classes.items():
        fullest = max(leads.values(), key=lambda shapes: len(shapes.order))
        points, title = fullest.boundaries(), legend.CLASS_NAMES[label]
        lengths = " · ".join(
            f"{name}&nbsp;<b>{1000 * (points[off] - points[on]):.0f}</b>"
            for name, on, off in map(_LENGTHS.__getitem__, waves)
            if on in points and off in points
        )
        sheets = ""
        for lead in leads:
            marks = _marks((height - (curves[label, lead] - floor) * gain), height, points, waves)
            if len(buffers) > 1:
                marks.append(
                    paper.text(1, height - 1.2, "lead", legend.lead_name(buffers[lead].lead))
                )
            if label in ("N", "") and (
                levels := figures.get("by_lead", {}).get(buffers[lead].lead)
            ):
                marks.append(paper.text(width - 1, height - 1.2, "levels", _levels(levels)))
            sheets += paper.sheet(width, height, f"{title}: median", marks)
        used = f"{len(fullest.order):,} of {fullest.seen:,}"
        if len(buffers) == 1:
            body += figure(title, used, sheets + (lengths and f"<p>{lengths}&nbsp;ms</p>"))
        else:
            used += lengths and f" · {lengths}&nbsp;ms"
            body += figure(title, used, f'<div class="leads">{sheets}</div>')
    facts = ["with quartiles", f"{_SPEED:g} mm/s"]
    facts.append(f"{gain:.3g} mm/mV" if buffers[0].unit == "mV" else "uncalibrated")
    if len(buffers) == 1:
        facts.insert(1, legend.lead_title(buffers[0].lead))
    style = "beats" if len(buffers) == 1 else "beats many" if many else "beats few"
    body = f'<div class="{style}" style="--leads:{len(buffers)}">{body}</div>'
    return section("medians", "Median beats", body, escape(" · ".join(facts)))


def _levels(levels: Mapping[str, float | None]) -> str:
    """One lead's ST level and R height in words."""
    forms = {"st_mv": "ST {:+z.2f}", "r_mv": "R {:z.2f}"}
    known = [form.format(levels[name]) for name, form in forms.items() if levels[name] is not None]
    return f"{' · '.join(known)} mV" if known else ""


def _marks(
    quartiles: Floats, height: float, points: Mapping[str, float], waves: Sequence[str]
) -> list[str]:
    """One lead's median between its quartiles, given in millimetres, and the waves' boundaries."""
    marks = []
    for wave in waves:
        if points.get(f"{wave}_on", np.inf) < points.get(f"{wave}_off", -np.inf):
            on, off = ((points[f"{wave}_{end}"] - BEAT_TIMES[0]) * _SPEED for end in ("on", "off"))
            colour = legend.WAVE_COLOURS[wave]
            marks += [
                paper.bar(on, off, 5, height - 5, f'fill="{colour}" opacity=".1"'),
                f'<path class="bound" stroke="{colour}" d="M{on:.2f} 5V{height:g}'
                f'M{off:.2f} 5V{height:g}"/>',
                paper.text((on + off) / 2, 3.7, "wave", wave.upper(), colour),
            ]
    across = (BEAT_TIMES - BEAT_TIMES[0]) * _SPEED
    lower, median, upper = quartiles.clip(0, height)
    outline = paper.curve("spread", np.append(across, across[::-1]), np.append(lower, upper[::-1]))
    return [*marks, outline, paper.curve("trace", across, median)]
