"""Draws a strip with matplotlib."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ecgflow.core.columns import VF
from ecgflow.core.errors import EcgflowError, InputError
from ecgflow.core.messages import Message, Signal, Table
from ecgflow.views import legend
from ecgflow.views.buffers import SampleBuffer, between, in_seconds, labels
from ecgflow.views.strip import MM_PER_SECOND, Strip, outside, spans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_RULED = 30.0
"""Seconds. A longer strip gets no ECG grid, and labels only on beats that are not normal."""
_INCHES_WIDE = 12.0


def cut_strip(
    messages: Iterable[Message], beats: Table, events: Table, start: float, stop: float
) -> Strip:
    """The strip between two times, from a recording's messages and what was found in it."""
    buffer = None
    for block in messages:
        if isinstance(block, Signal):
            if buffer is None:
                buffer = SampleBuffer.for_lead(block, 0)
            first, last = (max(math.ceil(t * block.fs) - block.start, 0) for t in (start, stop))
            if len(piece := block.samples[first:last, 0]):
                buffer.write(block.start + first, piece)
            if block.stop >= stop * block.fs:
                break
    if buffer is None:
        raise InputError("the recording has no samples to plot")
    shown = [s for s in spans(in_seconds(events), stop) if s.start < stop and s.stop >= start]
    near = between(in_seconds(beats), start - 1, stop + 1)
    near = outside(near, (span for span in shown if span.kind == VF))
    return Strip(
        start, stop, buffer.trace(start, stop), buffer.lead, buffer.unit, near, tuple(shown)
    )


def draw(strip: Strip, ax: "Axes | None") -> "Axes":
    """Draw on `ax`, or on a new figure, and return the axes."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise EcgflowError(
            "plot needs matplotlib, which comes with ecgflow's plot extra: pip install matplotlib"
        ) from None
    gain, floor, height = strip.layout()
    duration = strip.stop - strip.start
    ruled = duration <= _LONGEST_RULED
    if ax is None:
        tall = min(_INCHES_WIDE * height / (duration * MM_PER_SECOND), 5.0) if ruled else 2.2
        ax = pyplot.subplots(figsize=(_INCHES_WIDE, tall + 1.0), layout="constrained")[1]
    ax.plot(strip.trace.times(), strip.trace.samples, color=legend.PAPER["ink"], linewidth=0.9)
    ax.set(xlim=(strip.start, strip.stop), ylim=(floor, floor + height / gain))
    ax.set(xlabel="seconds", ylabel=f"{strip.lead} ({strip.unit or 'uncalibrated'})")
    if ruled:
        _rule(ax, gain)
    _mark_waves(ax, strip)
    _mark_beats(ax, strip, all_of_them=ruled)
    _mark_events(ax, strip)
    return ax


def _rule(ax: "Axes", gain: float) -> None:
    """ECG paper, with square squares."""
    ax.set(facecolor=legend.PAPER["ground"], aspect=gain / MM_PER_SECOND)
    for colour, millimetres in ((legend.PAPER["fine"], 1), (legend.PAPER["bold"], 5)):
        for lines, (low, high), across, step in (
            (ax.vlines, ax.get_xlim(), ax.get_ylim(), millimetres / MM_PER_SECOND),
            (ax.hlines, ax.get_ylim(), ax.get_xlim(), millimetres / gain),
        ):
            at = np.arange(math.ceil(low / step), high / step) * step
            lines(at, *across, colors=colour, linewidth=0.5, zorder=0)


def _mark_waves(ax: "Axes", strip: Strip) -> None:
    marked = list(strip.waves())
    for wave, colour in legend.WAVE_COLOURS.items():
        if bars := [(on, off - on) for name, on, off in marked if name == wave]:
            where = ax.get_xaxis_transform()
            ax.broken_barh(bars, (0.04, 0.035), color=colour, transform=where, label=wave.upper())
            ax.broken_barh(bars, (0.04, 0.82), color=colour, transform=where, alpha=0.1, lw=0)
    if marked:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)


def _mark_beats(ax: "Axes", strip: Strip, all_of_them: bool) -> None:
    beats = between(strip.beats, strip.start, strip.stop)
    for at, label in zip(beats["at"].tolist(), labels(beats).tolist(), strict=True):
        if all_of_them or label not in ("N", ""):
            colour = legend.CLASS_COLOURS.get(label, legend.PAPER["ink"])
            where = ax.get_xaxis_transform()
            ax.text(
                at, 0.9, label or "•", color=colour, transform=where, ha="center", weight="bold"
            )


def _mark_events(ax: "Axes", strip: Strip) -> None:
    for kind, start, stop in strip.spans:
        colour = legend.LEVEL_COLOURS[legend.level(kind)]
        ax.axvspan(max(start, strip.start), min(stop, strip.stop), color=colour, alpha=0.12, lw=0)
    if kinds := dict.fromkeys(legend.title(span.kind) for span in strip.spans):
        ax.set_title(", ".join(kinds), loc="left", fontsize="medium", parse_math=False)
