"""The page of a resting ECG: twelve leads in three rows of four, above a rhythm strip."""

import math
from html import escape

import numpy as np

from ecgflow.views import legend
from ecgflow.views.report import paper
from ecgflow.views.report.markup import key, section
from ecgflow.views.strip import MM_PER_MILLIVOLT, MM_PER_SECOND, Strip

SECONDS = 10.0

_COLUMNS, _ROWS = 4, 3
_RHYTHM_LEAD = 1
_LEAST_ROOM = 10.0
"""Millimetres above and below the baseline of a row."""
_TALLEST_PAGE = 140.0


def twelve_lead_page(strip: Strip) -> str:
    """The page, from a strip whose leads are `legend.TWELVE_LEADS`."""
    leads, step = strip.leads(), SECONDS / _COLUMNS
    rows = [
        [(_ROWS * column + row, column * step, step) for column in range(_COLUMNS)]
        for row in range(_ROWS)
    ]
    present = [np.isfinite(lead.trace.samples).mean() for lead in leads]
    rhythm = _RHYTHM_LEAD if present[_RHYTHM_LEAD] == max(present) else int(np.argmax(present))
    rows.append([(rhythm, 0.0, SECONDS)])
    times = strip.trace.times() - strip.start
    pieces = {}
    for position, start, seconds in (cell for row in rows for cell in row):
        samples = leads[position].trace.samples
        level = np.nanmedian(samples) if present[position] else 0.0
        inside = (times >= start) & (times < start + seconds)
        pieces[position, start, seconds] = np.where(inside, samples - level, np.nan)
    values = [np.nan_to_num([pieces[cell] for cell in row]) for row in rows]
    reach = np.array([(row.max(), -row.min()) for row in values])

    gain = MM_PER_MILLIVOLT if strip.unit == "mV" else 90 / (reach.sum() or 1.0)
    while (room := np.maximum(reach * gain + 1, _LEAST_ROOM)).sum() > _TALLEST_PAGE:
        gain /= 2
    marks, top = [], 0.0
    for row, (above, below) in zip(rows, room.tolist(), strict=True):
        if row is rows[-1]:
            marks += paper.beat_labels(strip, top)
            top += 4
        base = math.ceil(top + above)
        if strip.unit == "mV":
            marks.append(paper.pulse(base, gain))
        for cell in row:
            left, down = paper.MARGIN + cell[1] * MM_PER_SECOND, base - pieces[cell] * gain
            marks.append(paper.curve("trace", paper.MARGIN + times * MM_PER_SECOND, down))
            marks.append(paper.text(left + 1, base + 6.5, "lead", legend.TWELVE_LEADS[cell[0]]))
            if cell[1]:
                marks.append(f'<path class="pulse" d="M{left:g} {base - 6}v3m0 6v3"/>')
        top = base + below
    height = 5 * math.ceil((top + 3) / 5)
    marks += paper.wave_bars(strip, height)
    sheet = paper.sheet(paper.MARGIN + SECONDS * MM_PER_SECOND, height, "Twelve leads", marks)
    scale = f"{gain:.3g} mm/mV" if strip.unit == "mV" else "uncalibrated"
    aside = escape(f"{step:g} s a column, one after another · {MM_PER_SECOND:g} mm/s · {scale}")
    aside += "".join(key(colour, wave.upper()) for wave, colour in legend.WAVE_COLOURS.items())
    return section("resting", "Twelve leads", f'<div class="scroll">{sheet}</div>', aside)
