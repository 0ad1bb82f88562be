"""The part of a report that is about one stream."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

from ecgflow.dsp.summary import clock_text
from ecgflow.dsp.withheld import by_reason
from ecgflow.views import legend
from ecgflow.views.report import charts, resting, strips
from ecgflow.views.report.digest import RATE_BEATS, Digest
from ecgflow.views.report.examples import RUNS
from ecgflow.views.report.markup import figure, key, percent, section, table
from ecgflow.views.report.medians import median_beats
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
_WALD = "#8a4fd3"
_LONGEST_RESTING, _LONGEST_ON_ONE_PAGE = 60.0, 12.0
"""Seconds of twelve leads that get the page of a resting ECG, and that get no trends or strips."""
_NONE = "\N{EN DASH}"


def article(digest: Digest, figures: Mapping[str, Any]) -> str:
    """The HTML for a finished digest and the figures of its summary."""
    calendar = charts.Calendar(digest.pager.duration, charts.parse_date(figures["start"]))
    view = _View(digest, figures, calendar, *calendar.axis())
    twelve, page = digest.examples.get("twelve leads"), ""
    if twelve and twelve.strip and calendar.duration <= _LONGEST_RESTING:
        page = resting.twelve_lead_page(twelve.strip)
    whole = bool(page) and calendar.duration <= _LONGEST_ON_ONE_PAGE
    has_rate = view.shows("mean_hr_bpm")
    parts = [
        view.heading(),
        strips.dangerous_rhythms(digest, calendar, with_strips=not whole),
        view.cards(at_rest=bool(page)),
        page,
        view.tables(),
    ]
    medians = median_beats(digest, figures)
    if whole:
        parts.append(medians)
    else:
        parts += [
            section("trends", "Trends", "".join(view.trends()), view.time_name),
            section("timeline", "Timeline", view.timeline(), "darker where there is more"),
            digest.hours.html(calendar, has_rate) if digest.hours else "",
            view.intervals(),
            medians,
            strips.other_strips(digest, calendar, has_rate),
        ]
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
                legend.leads_title([each.lead for each in self.digest.pager.buffers]),
                f"{buffer.fs:g} Hz",
                buffer.unit or "uncalibrated",
            ]
        elif "signal" not in self.digest.pager.complete:
            facts.append("beats only")
        name = escape(self.figures["stream"])
        return f'<header class="title"><h1>{name}</h1><p>{escape(" · ".join(facts))}</p></header>'

    def cards(self, at_rest: bool) -> str:
        figures, examples = self.figures, self.digest.examples
        if "beats" not in self.digest.pager.complete:
            why = "This report was given no beats, so it shows only the signal."
            return f'<p class="reason">{why}</p>'
        rates = [f"{examples[end].value:.0f}" for end in ("slowest", "fastest") if end in examples]
        in_vf = self.digest.marks_in_vf
        cards = [
            ("Mean rate", figures["mean_hr_bpm"], "bpm"),
            ("Range", _NONE.join(rates) if rates and self.shows("mean_hr_bpm") else None, "bpm"),
            ("Beats outside VF" if in_vf else "Beats", f"{figures['beats'] - in_vf:,}", ""),
            *(
                (f"Median {_INTERVALS[name][0]}", figures[f"median_{name}"], "ms")
                for name in ("pr_ms", "qrs_ms", "qtc_ms")
            ),
        ]
        if at_rest:
            del cards[1:3]
            cards.insert(3, ("Median QT", figures["median_qt_ms"], "ms"))
        if at_rest or figures.get("qrs_axis_deg") is not None:
            cards.append(("QRS axis", figures.get("qrs_axis_deg"), "degrees"))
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
        return f'<dl class="cards" style="--cards:{len(cards)}">{shown}</dl>{why}'

    def tables(self) -> str:
        left, right = self.findings() + self.runs(), self.classes() + self.variability()
        return f'<div class="tables"><div>{left}</div><div>{right}</div></div>'

    def runs(self) -> str:
        rows = [
            (
                f"{which} {label}",
                f"{run.beats:,}",
                f"{run.rate:.0f} bpm",
                self.calendar.moment(run.at),
            )
            for kind, label in RUNS.items()
            if (finding := self.digest.findings.get(kind))
            for which, run in (("Longest", finding.longest_run), ("Fastest", finding.fastest_run))
            if run is not None
        ]
        return table(("Runs", "Beats", "Rate", "At"), rows) if rows else ""

    def findings(self) -> str:
        rows = []
        for kind in legend.gravest_first(self.digest.findings):
            finding = self.digest.findings[kind]
            times = [
                clock_text(finding.longest.value if finding.longest else 0),
                clock_text(finding.seconds),
                percent(finding.seconds, self.calendar.duration),
            ]
            name = key(legend.LEVEL_COLOURS[legend.level(kind)], legend.title(kind))
            rows.append(
                (name, f"{finding.episodes:,}", *([""] * 3 if kind in legend.INSTANTS else times))
            )
        if not rows:
            sought = "events" in self.digest.pager.complete
            return table(
                ["Findings"],
                [["No rhythm event was found." if sought else "No events were connected."]],
            )
        return table(("Findings", "Count", "Longest", "Total", "Time"), rows)

    def classes(self) -> str:
        counts = self.figures["classes"]
        if not (total := sum(counts.values())):
            return ""
        names = {label: f"{legend.CLASS_NAMES[label]} ({label})" for label in counts}
        if paced := self.figures["paced_beats"]:
            names |= {
                "N": "Normal or paced (N)",
                legend.PACED: f"Paced ({legend.PACED}), of all beats",
            }
            counts = {**counts, legend.PACED: paced}
        rows = [
            (key(legend.CLASS_COLOURS[label], names[label]), f"{count:,}", percent(count, total))
            for label, count in counts.items()
            if count or label != "Q"
        ]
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
            lines = {
                names[name]: line for name in names if (line := trends.series(name, factor=factor))
            }
            if any(len(line.at) > 1 for line in lines.values()):
                coloured = {colour: line for (_, colour), line in lines.items()}
                keys = "".join(key(colour, name) for name, colour in lines)
                yield figure(title, keys, charts.trend(self.time, title, coloured, 30, silence))

    def timeline(self) -> str:
        trends, lanes = self.digest.trends, []
        for kind in legend.gravest_first(self.digest.findings):
            if series := trends.series(f"event {kind}"):
                colour = legend.LEVEL_COLOURS[legend.level(kind)]
                lanes.append(
                    charts.lane(self.time, legend.title(kind), colour, series, series.width)
                )
        counted = {f"class {c}": (f"{c} beats", legend.CLASS_COLOURS[c]) for c in "VS"}
        counted[f"class {legend.PACED}"] = ("Paced beats", legend.CLASS_COLOURS[legend.PACED])
        for trend, (name, colour) in counted.items():
            if series := trends.series(trend):
                lanes.append(charts.lane(self.time, name, colour, series, series.total.max()))
        changes = [name for name in trends.bins if name.startswith("wald") and "H1" in name]
        if series := trends.series(*changes):
            lanes.append(
                charts.lane(self.time, "Changes (Wald)", _WALD, series, series.total.max())
            )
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
