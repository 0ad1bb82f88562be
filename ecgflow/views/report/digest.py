"""All that a report shows of one stream, gathered as it streams and in bounded memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgflow.core.columns import DANGEROUS, NO_BEATS, VF
from ecgflow.core.leads import Leads
from ecgflow.core.messages import Array, Columns, Floats, Message, Signal, Table, reached
from ecgflow.core.state import tagged
from ecgflow.dsp.summary import Summary
from ecgflow.views.buffers import between, labels
from ecgflow.views.legend import CLASS_NAMES, PACED, TWELVE_LEADS, lead_name, level
from ecgflow.views.report import resting
from ecgflow.views.report.examples import BEFORE_ONSET, RUNS, STRIP_SECONDS, Example, Finding, cut
from ecgflow.views.report.hours import Hours
from ecgflow.views.report.pager import MARGIN, Edge, Page, Pager
from ecgflow.views.report.tallies import Intervals, Shapes, Trends
from ecgflow.views.strip import Span, outside

RATE_BEATS = 6
"""The heart rate that is plotted is the mean over this many intervals."""
INTERVAL_TRENDS = ("qtc_ms", "pr_ms", "qrs_ms")
HRV_TRENDS = ("sdnn_ms", "rmssd_ms")

_OTHER_SHAPES = 32
"""How many beats make the median of each further lead."""
_LEFT_OUT = (*NO_BEATS, "af")
_MOST_KINDS = 24
"""Further kinds of event are counted in the summary, but get no lane and no strip."""


@tagged("report")
@dataclass
class Digest:
    """Takes one stream's messages from the ports of a report."""

    pager: Pager
    summary: Summary
    trends: Trends = field(default_factory=Trends)
    intervals: Intervals = field(default_factory=Intervals)
    shapes: dict[str, Shapes] = field(default_factory=dict)
    findings: dict[str, Finding] = field(default_factory=dict)
    examples: dict[str, Example] = field(default_factory=dict)
    """Under ``first``, ``fastest``, ``slowest``, ``couplet``, ``twelve leads``, S, V and P."""
    hrv: dict[str, float] = field(default_factory=dict)
    """The variability of the whole recording."""
    recent_rr: Floats = field(default_factory=lambda: np.full(RATE_BEATS - 1, np.nan))
    last_beat: float = -1.0
    readable_from: float = -1.0
    """When the latest span ended that was unreadable, or ventricular fibrillation."""
    other_shapes: dict[str, list[Shapes]] = field(default_factory=dict)
    """As `shapes`, for each further lead."""
    hours: Hours | None = None
    marks_in_vf: int = 0
    """Rows of the beats that are not beats."""

    @classmethod
    def open(cls, stream: str, ports: Sequence[str], lead: Leads) -> "Digest":
        """An empty digest, given the ports that are connected."""
        return cls(Pager.open(ports, lead), Summary.open(stream, _summarised(ports)))

    def reconnect(self, ports: Sequence[str]) -> None:
        """After a checkpoint: take in the ports that are connected now."""
        self.summary.reconnect(_summarised(ports))

    def add(self, port: str, message: Message) -> None:
        """Take one message."""
        self.pager.add(port, message)
        if "beats" not in self.pager.complete:
            if port == "signal":
                self.summary.add("beats", _without_beats(message))
        elif port in ("beats", "events", "hrv"):
            self.summary.add(port, message)
        for page in self.pager.pages():
            self._read(page)

    def finish(self) -> dict[str, Any]:
        """Take in what is left, and return the figures of the summary."""
        for page in self.pager.pages(finish=True):
            self._read(page)
        for kind in self.findings:
            self._end_episode(None, Edge(self.pager.duration, kind, False, ""))
        self.trends.reach(self.pager.duration)
        return self.summary.result()

    def _read(self, page: Page) -> None:
        if self.hours is None:
            resumed = self.last_beat >= 0 or self.findings
            self.hours = Hours.open(self.summary.date, page.start if resumed else 0.0)
        marks, page = len(page.rows("beats")["at"]), self._without_fibrillation(page)
        self.marks_in_vf += marks - len(page.rows("beats")["at"])
        readable_from, spans = self.readable_from, self._read_edges(page)
        if page.buffers and "first" not in self.examples:
            self._find_first_strip(page)
        if len((beats := page.rows("beats"))["at"]):
            self._read_beats(page, beats, spans, readable_from)
        for port in page.tables:
            if port.startswith("wald"):
                self._read_decisions(page.rows(port))
        if len((hrv := page.rows("hrv"))["at"]):
            self._read_hrv(hrv)

    def _without_fibrillation(self, page: Page) -> Page:
        """The page without what was taken for beats in fibrillation, or tested on them."""
        edges = []
        if (events := page.tables.get("events")) is not None:
            rows = events["kind"] == VF
            edges = list(zip(events["at"][rows], events["edge"][rows] == "start", strict=True))
        going_on = VF in self.findings and self.findings[VF].current
        if not edges[0][1] if edges else going_on:
            edges.insert(0, (-math.inf, True))
        following = pairwise([*edges, (math.inf, False)])
        spans = [Span(VF, at, stop) for (at, starts), (stop, _) in following if starts]
        of_beats = [port for port in page.tables if spans and port.startswith(("beats", "wald"))]
        tables = {port: outside(page.tables[port], spans) for port in of_beats}
        return page._replace(tables=page.tables | tables)

    def _read_edges(self, page: Page) -> list[Span]:
        """Follow the episodes, and return those in the page that keep beats or PR from counting."""
        spans = []
        for edge in page.edges:
            if edge.starts:
                self._start_episode(page, edge)
            elif (span := self._end_episode(page, edge)) and span.kind in _LEFT_OUT:
                spans.append(span)
                if span.kind in NO_BEATS:
                    self.readable_from = span.stop
        for kind in RUNS.keys() & self.findings.keys():
            self.findings[kind].count_beats(page, RUNS[kind], page.stop)
        current = (
            (kind, self.findings[kind].current) for kind in _LEFT_OUT if kind in self.findings
        )
        return spans + [Span(kind, now.at, math.inf) for kind, now in current if now is not None]

    def _start_episode(self, page: Page, edge: Edge) -> None:
        if (
            edge.kind in self.findings
            or edge.kind in (*NO_BEATS, *DANGEROUS)
            or len(self.findings) < _MOST_KINDS
        ):
            finding = self.findings.setdefault(edge.kind, Finding())
            if finding.current is None:
                finding.begin(page, edge.at, edge.detail)

    def _end_episode(self, page: Page | None, edge: Edge) -> Span | None:
        finding = self.findings.get(edge.kind)
        if finding is None or finding.current is None:
            return None
        span = Span(edge.kind, finding.current.at, edge.at)
        if page is not None and edge.kind in RUNS:
            finding.count_beats(page, RUNS[edge.kind], min(edge.at + 1e-6, page.stop))
        finding.end(None if level(edge.kind) == "quality" else page, edge.at, edge.detail)
        self.trends.cover(f"event {edge.kind}", span.start, span.stop)
        if self.hours is not None:
            self.hours.add_episode(*span)
        return span

    def _find_first_strip(self, page: Page) -> None:
        traces = [buffer.trace(page.start, page.stop) for buffer in page.buffers]
        if (present := np.isfinite([trace.samples for trace in traces]).any(axis=0)).any():
            at = max(traces[0].start + present.argmax() / traces[0].fs, 0.0)
            self.examples["first"] = Example(at, cut(page, at))
            if tuple(lead_name(buffer.lead) for buffer in page.buffers) == TWELVE_LEADS:
                self.examples["twelve leads"] = Example(at, cut(page, at, resting.SECONDS))

    def _read_beats(self, page: Page, beats: Columns, spans: list[Span], since: float) -> None:
        at, bad = beats["at"], [span for span in spans if span.kind in NO_BEATS]
        earlier, self.last_beat = np.append(self.last_beat, at[:-1]), float(at[-1])
        begun = np.searchsorted(sorted(span.start for span in bad), at, "right")
        stops = sorted(span.stop for span in bad)
        readable = begun == np.searchsorted(stops, at, "right")
        unbroken = (begun == np.searchsorted(stops, earlier, "right")) & (earlier >= since)
        rr = np.where(unbroken & (beats["rr_ms"] > 0), beats["rr_ms"], np.nan)
        run = np.append(self.recent_rr, rr)
        self.recent_rr = run[1 - RATE_BEATS :]

        names = labels(beats)
        classes = {label: readable & (names == label) for label in CLASS_NAMES}
        classes = {label: chosen for label, chosen in classes.items() if chosen.any()}
        self.intervals.add(rr, run[RATE_BEATS - 2 : -1], classes)
        rates = 60_000 / sliding_window_view(run, RATE_BEATS).mean(axis=1)
        self._read_rates(page, at, rates)
        normal = readable & ((names == "N") | (names == ""))
        sinus = normal.copy()
        for span in (span for span in spans if span.kind == "af"):
            sinus &= (at < span.start) | (at >= span.stop)
        for name in INTERVAL_TRENDS:
            if name in beats:
                rows = sinus if name == "pr_ms" else normal
                self.trends.add(name, at[rows], beats[name][rows])
        for label, chosen in classes.items():
            self._read_class(page, label, beats, np.flatnonzero(chosen))
        ventricular = at[readable & (names == "V")]
        couplets = _couplets(page, ventricular)
        if len(couplets) and "couplet" not in self.examples:
            first = float(couplets[0])
            self.examples["couplet"] = Example(first, cut(page, first - BEFORE_ONSET))
        assert self.hours is not None
        self.hours.add("rate", at, rates)
        self.hours.add("rr", at, rr)
        counted = {"beats": at[readable], "S": at[readable & (names == "S")], "V": ventricular}
        for name, times in {**counted, "couplet": couplets}.items():
            self.hours.add(name, times)

    def _read_rates(self, page: Page, at: Floats, rates: Floats) -> None:
        if np.isnan(rates).all():
            return
        self.trends.add("rate", at, rates)
        for name, sign in (("fastest", 1), ("slowest", -1)):
            row = np.nanargmax(sign * rates)
            if name not in self.examples or sign * rates[row] > sign * self.examples[name].value:
                slack = max(STRIP_SECONDS - RATE_BEATS * 60 / rates[row], 1.0)
                strip = cut(page, at[row] + slack / 2 - STRIP_SECONDS)
                self.examples[name] = Example(float(at[row]), strip, float(rates[row]))

    def _read_class(self, page: Page, label: str, beats: Columns, rows: Array) -> None:
        at = beats["at"][rows]
        if label in ("S", "V", PACED):
            self.trends.add(f"class {label}", at, np.ones(len(at)))
            if label not in self.examples:
                self.examples[label] = Example(float(at[0]), cut(page, at[0] - BEFORE_ONSET))
        if page.buffers:
            if label not in self.shapes:
                self.shapes[label] = Shapes()
                self.other_shapes[label] = [Shapes(most=_OTHER_SHAPES) for _ in page.buffers[1:]]
            every = (self.shapes[label], *self.other_shapes.get(label, ()))
            for shapes, buffer in zip(every, page.buffers, strict=False):
                shapes.add(beats, rows, buffer)

    def _read_decisions(self, rows: Columns) -> None:
        at = rows["at"][rows["decision"] == "h1"]
        self.trends.add("wald H1", at, np.ones(len(at)))

    def _read_hrv(self, rows: Columns) -> None:
        whole = rows["scope"] == "recording"
        for name in HRV_TRENDS:
            self.trends.add(name, rows["at"][~whole], rows[name][~whole])
        if whole.any():
            numbers = {k: v[whole][-1] for k, v in rows.items() if v.dtype.kind == "f"}
            self.hrv = {name: float(value) for name, value in numbers.items() if np.isfinite(value)}


def _summarised(ports: Sequence[str]) -> Sequence[str]:
    """The ports of the summary, which gets empty tables if the report has no beats."""
    return ports if "beats" in ports else ("beats",)


def _couplets(page: Page, ventricular: Floats) -> Floats:
    """Those of the page's readable V beats that are the first of just two in a row."""
    near = between(page.tables["beats"], page.start - MARGIN, page.stop + MARGIN)
    v = np.concatenate(([False], labels(near) == "V", [False, False]))
    firsts = near["at"][~v[:-3] & v[1:-2] & v[2:-1] & ~v[3:]]
    return np.intersect1d(firsts, ventricular)


def _without_beats(message: Message) -> Message:
    """A signal's message as it would be on a port of beats, if there were none."""
    if not isinstance(message, Signal):
        return message
    columns = {"sample": np.empty(0, np.int64), "time": np.empty(0), "rr_ms": np.empty(0)}
    return Table(message.stream, columns, reached(message), message.fs)
