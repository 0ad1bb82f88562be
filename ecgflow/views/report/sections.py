"""The part of a report that is about one stream."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from html import escape
from typing import Any

from ecgflow.dsp.summary import clock_text
from ecgflow.dsp.withheld import by_reason
from ecgflow.views import legend
from ecgflow.views.report import charts, paper, strips
from ecgflow.views.report.digest import DECISIONS, RATE_BEATS, Digest
from ecgflow.views.report.markup import figure, key, section, table
from ecgflow.views.report.tallies import RR_CELLS, RR_STEP_MS

_BLUE = "#1b5b9c"
_WAVES = legend.WAVE_COLOURS
_INTERVALS = {
    "qtc_ms": ("QTc", _WAVES["t"]),
    "pr_ms": ("PR", _WAVES["p"]),
    "qrs_ms": ("QRS", _WAVES["qrs"]),
}
_VARIABILITY = {"sdnn_ms": ("SDNN", _BLUE), "rmssd_ms": ("RMSSD", "#12a0a8")}
_HRV = {
    "sdnn_ms": ("SDNN", "{:.0f} ms"),
    "rmssd_ms": ("RMSSD", "{:.0f} ms"),
    "pnn50_pct": ("pNN50", "{:.1f}%"),
    "sd1_ms": ("SD1", "{:.0f} ms"),
    "sd2_ms": ("SD2", "{:.0f} ms"),
    "lf_ms2": ("LF", "{:,.0f} ms²"),
    "hf_ms2": ("HF", "{:,.0f} ms²"),
    "lf_hf": ("LF/HF", "{:.2f}"),
}
_LENGTHS = {
    "p": ("PR", "p_on", "qrs_on"),
    "qrs": ("QRS", "qrs_on", "qrs_off"),
    "t": ("QT", "qrs_on", "t_off"),
}
"""By wave: the interval that rests on its boundaries, and the points that it runs between."""
_H0, _H1 = "#8a94a0", "#8a4fd3"
_NONE = "\N{EN DASH}"


def _date(text: str | None) -> datetime | None:
    try:
        return datetime.fromisoformat(text or "")
    except ValueError:
        return None


def article(digest: Digest, figures: Mapping[str, Any], tests: Mapping[str, str]) -> str:
    """The HTML for a finished digest and the figures of its summary."""
    calendar = charts.Calendar(digest.pager.duration, _date(figures["start"]))
    view = _View(digest, figures, calendar, *calendar.axis())
    parts = (
        view.heading(),
        strips.dangerous_rhythms(digest, calendar),
        view.summary(),
        section("trends", "Trends", "".join(view.trends()), view.time_name),
        section("timeline", "Timeline", view.timeline(tests), "darker where there is more"),
        view.intervals(),
        view.median_beats(),
        strips.other_strips(digest, calendar, view.shows("mean_hr_bpm")),
    )
    return "<article>\n" + "\n".join(parts) + "\n</article>"


@dataclass(frozen=True)
class _View:
    digest: Digest
    figures: Mapping[str, Any]
    calendar: charts.Calendar
    time: charts.Axis
    time_name: str

    def shows(self, name: str) -> bool:
        """Whether a figure, and so all that is drawn from the same values, may be shown."""
        return name not in self.figures["withheld"]

    def heading(self) -> str:
        buffer, began = self.digest.pager.buffer, self.calendar.began
        facts = [clock_text(self.calendar.duration)]
        if began is not None:
            facts.append(f"from {began:%Y-%m-%d %H:%M:%S %Z}".strip())
        if buffer is not None:
            facts += [
                legend.lead_title(buffer.lead),
                f"{buffer.fs:g} Hz",
                buffer.unit or "uncalibrated",
            ]
        elif "signal" not in self.digest.pager.complete:
            facts.append("beats only")
        name = escape(self.figures["stream"])
        return f'<header class="title"><h1>{name}</h1><p>{escape(" · ".join(facts))}</p></header>'

    def summary(self) -> str:
        figures, examples = self.figures, self.digest.examples
        if "beats" not in self.digest.pager.complete:
            why = "This report was given no beats, so it shows only the signal."
            return f'<p class="reason">{why}</p><div class="tables">{self.findings()}</div>'
        rates = [f"{examples[end].value:.0f}" for end in ("slowest", "fastest") if end in examples]
        cards = [
            ("Mean rate", figures["mean_hr_bpm"], "bpm"),
            ("Range", _NONE.join(rates) if rates and self.shows("mean_hr_bpm") else None, "bpm"),
            ("Beats", f"{figures['beats']:,}", ""),
            *(
                (f"Median {_INTERVALS[name][0]}", figures[f"median_{name}"], "ms")
                for name in ("pr_ms", "qrs_ms", "qtc_ms")
            ),
        ]
        shown = "".join(
            f"<div><dt>{name}</dt><dd>"
            + (_NONE if value is None else f"{value}<small>{unit}</small>")
            + "</dd></div>"
            for name, value, unit in cards
        )
        why = "".join(
            f"<p><b>{names[0].upper()}{names[1:]} withheld:</b> {escape(reason)}.</p>"
            for names, reason in by_reason(figures).items()
        )
        why = why and f'<div class="reason">{why}</div>'
        tables = f"{self.findings()}<div>{self.classes()}{self.variability()}</div>"
        return f'<dl class="cards">{shown}</dl>{why}<div class="tables">{tables}</div>'

    def findings(self) -> str:
        rows = [
            (
                key(legend.LEVEL_COLOURS[legend.level(kind)], legend.title(kind)),
                f"{finding.episodes:,}",
                clock_text(finding.longest.value if finding.longest else 0),
                clock_text(finding.seconds),
                f"{100 * finding.seconds / (self.calendar.duration or 1):.1f}%",
            )
            for kind in legend.gravest_first(self.digest.findings)
            for finding in [self.digest.findings[kind]]
        ]
        if not rows:
            sought = "events" in self.digest.pager.complete
            return table(["Findings"], [["None" if sought else "No events were connected."]])
        return table(("Findings", "Count", "Longest", "Total", "Time"), rows)

    def classes(self) -> str:
        counts = self.figures["classes"]
        if not (total := sum(counts.values())):
            return ""
        rows = [
            (
                key(legend.CLASS_COLOURS[label], f"{legend.CLASS_NAMES[label]} ({label})"),
                f"{count:,}",
                f"{100 * count / total:.1f}%",
            )
            for label, count in counts.items()
        ]
        if paced := self.figures["paced_beats"]:
            name = key(legend.CLASS_COLOURS[legend.PACED], f"Of these, paced ({legend.PACED})")
            rows.append((name, f"{paced:,}", f"{100 * paced / total:.1f}%"))
        if couplets := self.figures["couplets"]:
            rows.append(("Ventricular couplets", f"{couplets:,}", ""))
        return table(("Readable beats", "Count", "Share"), rows)

    def variability(self) -> str:
        cells = "".join(
            f"<div><dt>{name}</dt><dd>{form.format(self.digest.hrv[column])}</dd></div>"
            for column, (name, form) in _HRV.items()
            if column in self.digest.hrv and self.shows("hrv")
        )
        return cells and f'<h4>Variability</h4><dl class="hrv">{cells}</dl>'

    def trends(self) -> Iterator[str]:
        trends = self.digest.trends
        if self.shows("mean_hr_bpm") and (rate := trends.series("rate")):
            chart = charts.trend(self.time, "Heart rate", {_BLUE: rate}, 30, 8)
            yield figure("Heart rate, bpm", f"mean of {RATE_BEATS} intervals", chart)
        intervals = {name: v for name, v in _INTERVALS.items() if self.shows(f"median_{name}")}
        for title, names, factor, silence in (
            ("Intervals of normal beats, ms", intervals, 4, 8),
            ("Variability, ms", _VARIABILITY if self.shows("hrv") else {}, 1, 400),
        ):
            lines = {names[name]: line for name in names if (line := trends.series(name, factor))}
            if any(len(line.at) > 1 for line in lines.values()):
                coloured = {colour: line for (_, colour), line in lines.items()}
                keys = "".join(key(colour, name) for name, colour in lines)
                yield figure(title, keys, charts.trend(self.time, title, coloured, 30, silence))

    def timeline(self, tests: Mapping[str, str]) -> str:
        trends, lanes = self.digest.trends, []
        for kind in legend.gravest_first(self.digest.findings):
            if series := trends.series(f"event {kind}"):
                colour = legend.LEVEL_COLOURS[legend.level(kind)]
                lanes.append(
                    charts.lane(self.time, legend.title(kind), colour, series, series.width)
                )
        counted = {f"class {c}": (f"{c} beats", legend.CLASS_COLOURS[c]) for c in "VS"}
        counted[f"class {legend.PACED}"] = ("Paced beats", legend.CLASS_COLOURS[legend.PACED])
        for port, test in tests.items():
            for sort in DECISIONS:
                counted[f"{port} {sort}"] = (f"{test}, {sort}", _H0 if sort == "H0" else _H1)
        for trend, (name, colour) in counted.items():
            if series := trends.series(trend):
                lanes.append(charts.lane(self.time, name, colour, series, series.total.max()))
        return charts.timeline(self.time, lanes) if lanes else ""

    def intervals(self) -> str:
        intervals = self.digest.intervals
        present = [c for c in legend.CLASS_NAMES if c in intervals.by_class]
        if not self.shows("mean_hr_bpm") or not any(intervals.by_class[c].any() for c in present):
            return ""
        keys = "".join(key(legend.CLASS_COLOURS[label], label) for label in present if label)
        body = figure("Histogram", keys, charts.histogram(intervals))
        body += figure("Poincaré plot", "each against the one before", charts.poincare(intervals))
        aside = f"ms, in steps of {RR_STEP_MS}"
        if any(counts[-1] for counts in intervals.by_class.values()):
            aside += f"; longer ones are drawn at {RR_CELLS * RR_STEP_MS}"
        return section("rr", "RR intervals", f'<div class="pair">{body}</div>', aside)

    def median_beats(self) -> str:
        held, buffer = self.digest.shapes, self.digest.pager.buffer
        classes = {c: held[c] for c in legend.CLASS_NAMES if c in held and len(held[c].order)}
        if buffer is None or not classes:
            return ""
        waves = [w for w, (name, *_) in _LENGTHS.items() if self.shows(f"median_{name.lower()}_ms")]
        sheets, scale = paper.median_beats(classes, buffer, waves)
        body = ""
        for label, shapes in classes.items():
            points = shapes.boundaries()
            lengths = " · ".join(
                f"{name}&nbsp;<b>{1000 * (points[off] - points[on]):.0f}</b>"
                for name, on, off in map(_LENGTHS.__getitem__, waves)
                if on in points and off in points
            )
            used = f"{len(shapes.order):,} of {shapes.seen:,}"
            below = lengths and f"<p>{lengths}&nbsp;ms</p>"
            body += figure(legend.CLASS_NAMES[label], used, sheets[label] + below)
        aside = f"with quartiles · {escape(scale)}"
        return section("medians", "Median beats", f'<div class="beats">{body}</div>', aside)
