"""The parts of a report that show the trace: the dangerous rhythms, and a strip for the rest."""

import math
from html import escape
from itertools import pairwise

from ecgflow.core.columns import DANGEROUS, VF
from ecgflow.dsp.summary import clock_text
from ecgflow.views import legend
from ecgflow.views.report import paper
from ecgflow.views.report.charts import Calendar
from ecgflow.views.report.digest import Digest
from ecgflow.views.report.examples import Example, Finding
from ecgflow.views.report.markup import figure, key, percent, section
from ecgflow.views.strip import Span, Strip

_FIRST_BEATS = {
    "couplet": "Ventricular couplet",
    "V": "Ventricular beat",
    "S": "Supraventricular beat",
    legend.PACED: "Paced beat",
}


def dangerous_rhythms(digest: Digest, calendar: Calendar, with_strips: bool) -> str:
    """A red box that names each dangerous rhythm, and then shows its longest episode."""
    headings = body = ""
    for kind in legend.gravest_first(digest.findings.keys() & DANGEROUS):
        finding = digest.findings[kind]
        count = "One episode" if finding.episodes == 1 else f"{finding.episodes:,} episodes"
        share = percent(finding.seconds, calendar.duration)
        facts = f"{count}, {clock_text(finding.seconds)} ({share} of the time)"
        if finding.first_at is not None:
            facts += f", {'at' if finding.episodes == 1 else 'the first at'} "
            facts += calendar.moment(finding.first_at)
        headings += f"<header><h2>{legend.title(kind)}</h2><span>{facts}</span></header>"
        if with_strips:
            body += _longest(legend.title(kind), kind, finding, calendar)
    if VF in digest.findings:
        headings += (
            "<p>Flutter counts as fibrillation. No beat, rate, interval or variability in this "
            "report is taken from either.</p>"
        )
    return headings and f'<section class="danger">{headings}{body}</section>'


def other_strips(digest: Digest, calendar: Calendar, has_rate: bool) -> str:
    """A strip for each other finding, each sort of beat and the extremes of the rate."""
    examples = digest.examples
    shown = []
    for kind in legend.gravest_first(digest.findings.keys() - DANGEROUS):
        finding, title = digest.findings[kind], legend.title(kind)
        if finding.longest_run is None or finding.fastest_run is None:
            shown.append(_longest(title, kind, finding, calendar))
        elif finding.longest_run.at == finding.fastest_run.at:
            which = ", the longest and fastest" if finding.episodes > 1 else ""
            shown.append(_run(title, which, kind, finding.longest_run, calendar))
        else:
            shown.append(_run(title, ", the longest", kind, finding.longest_run, calendar))
            shown.append(_run(title, ", the fastest", kind, finding.fastest_run, calendar))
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


def _run(title: str, which: str, kind: str, run: Example, calendar: Calendar) -> str:
    about = f"{run.beats:,} beats at {run.rate:.0f} bpm{which}"
    return _strip(title, about, run, calendar, Span(kind, run.at, run.at + run.value))


def _longest(title: str, kind: str, finding: Finding, calendar: Calendar) -> str:
    if (longest := finding.longest) is None:
        return ""
    which = f", the longest of {finding.episodes:,}" if finding.episodes > 1 else ""
    length = clock_text(longest.value)
    detail = f" · {longest.detail}" if longest.detail not in ("", length) else ""
    episode = Span(kind, longest.at, longest.at + longest.value)
    if kind in legend.INSTANTS:
        return _strip(title, longest.detail, longest, calendar, episode)
    return _strip(title, length + which + detail, longest, calendar, episode)


def _strip(
    title: str, about: str, example: Example, calendar: Calendar, episode: Span | None = None
) -> str:
    if example.strip is None:
        return ""
    facts = (calendar.moment(example.at), about[:200], example.strip.scale())

    def sheet(strip: Strip) -> str:
        return f'<div class="scroll">{paper.strip(strip, title, episode)}</div>'

    figures = [figure(title, escape(" · ".join(filter(None, facts))), sheet(example.strip))]
    for before, strip in pairwise((example.strip, *example.following)):
        scale = "" if strip.scale() == example.strip.scale() else f" · {strip.scale()}"
        caption = "continued"
        if episode is not None and not math.isclose(strip.start, before.stop):
            caption = f"its end, at {calendar.moment(episode.stop)}"
            if math.isclose(episode.stop, calendar.duration):
                caption = "still going on when the recording ends"
        figures.append(figure("", escape(caption + scale), sheet(strip)))
    return "".join(figures)
