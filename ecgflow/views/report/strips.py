"""The parts of a report that show the trace: the dangerous rhythms, and a strip for the rest."""

from html import escape

from ecgflow.core.columns import DANGEROUS, VF
from ecgflow.dsp.summary import clock_text
from ecgflow.views import legend
from ecgflow.views.report import paper
from ecgflow.views.report.charts import Calendar
from ecgflow.views.report.digest import Digest, Example, Finding
from ecgflow.views.report.markup import figure, key, section
from ecgflow.views.strip import Span

_FIRST_BEATS = {
    "couplet": "Ventricular couplet",
    "V": "Ventricular beat",
    "S": "Supraventricular beat",
    legend.PACED: "Paced beat",
}


def dangerous_rhythms(digest: Digest, calendar: Calendar) -> str:
    """A red box for each dangerous rhythm, with the onset of its longest episode."""
    boxes = []
    for kind in legend.gravest_first(digest.findings.keys() & DANGEROUS):
        finding = digest.findings[kind]
        count = "One episode" if finding.episodes == 1 else f"{finding.episodes:,} episodes"
        share = 100 * finding.seconds / (calendar.duration or 1)
        facts = f"{count}, {clock_text(finding.seconds)} ({share:.1f}% of the time)"
        if finding.first_at is not None:
            facts += f", {'at' if finding.episodes == 1 else 'the first at'} "
            facts += calendar.moment(finding.first_at)
        heading = f"<header><h2>{legend.title(kind)}</h2><span>{facts}</span></header>"
        strip = _longest("Onset", kind, finding, calendar)
        if kind == VF:
            strip += "<p>No rate, interval or variability below is taken from this time.</p>"
        boxes.append(f'<section class="danger">{heading}{strip}</section>')
    return "\n".join(boxes)


def other_strips(digest: Digest, calendar: Calendar, has_rate: bool) -> str:
    """A strip for each other finding, each sort of beat and the extremes of the rate."""
    examples = digest.examples
    shown = [
        _longest(legend.title(kind), kind, digest.findings[kind], calendar)
        for kind in legend.gravest_first(digest.findings.keys() - DANGEROUS)
    ]
    for name, title in _FIRST_BEATS.items():
        if name in examples:
            shown.append(_strip(title, "the first", examples[name], calendar))
    for end in ("fastest", "slowest"):
        if has_rate and end in examples:
            rate = f"{examples[end].value:.0f} bpm"
            shown.append(_strip(f"{end.capitalize()} rate", rate, examples[end], calendar))
    if "first" in examples:
        shown.append(_strip("Start of the recording", "", examples["first"], calendar))
    aside = '<span class="narrow">Swipe a strip for the rest of it. </span>'
    if digest.last_beat >= 0:
        aside += "RR in ms" + "".join(key(c, w.upper()) for w, c in legend.WAVE_COLOURS.items())
    return section("strips", "Strips", "".join(shown), aside)


def _longest(title: str, kind: str, finding: Finding, calendar: Calendar) -> str:
    if (longest := finding.longest) is None:
        return ""
    which = f", the longest of {finding.episodes:,}" if finding.episodes > 1 else ""
    length = clock_text(longest.value)
    detail = f" · {longest.detail}" if longest.detail not in ("", length) else ""
    episode = Span(kind, longest.at, longest.at + longest.value)
    return _strip(title, length + which + detail, longest, calendar, episode)


def _strip(
    title: str, about: str, example: Example, calendar: Calendar, episode: Span | None = None
) -> str:
    if example.strip is None:
        return ""
    facts = (calendar.moment(example.at), about[:200], example.strip.scale())
    sheet = f'<div class="scroll">{paper.strip(example.strip, title, episode)}</div>'
    return figure(title, escape(" · ".join(filter(None, facts))), sheet)
