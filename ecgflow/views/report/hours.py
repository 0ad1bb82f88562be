"""The hourly table of a long recording."""

import math
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np

from ecgflow.core.columns import DANGEROUS, UNREADABLE
from ecgflow.core.messages import Floats
from ecgflow.core.state import tagged
from ecgflow.views.report.charts import Calendar, parse_date
from ecgflow.views.report.markup import section, table
from ecgflow.views.report.tallies import Trends

HOUR = 3600.0

_MOST_ROWS = 192
"""Eight days. In a longer recording a row is of two hours, then four, and so on."""
_COUNTS = {
    "V": "V",
    "couplet": "Couplets",
    "ventricular_run": "V runs",
    "S": "S",
    "supraventricular_run": "S runs",
    "pause": "Pauses",
}
_DANGERS = dict(zip(DANGEROUS, ("VF", "VT", "Asystole"), strict=True))
_MINUTES = {"af": "AF, min", "unreadable": "Unreadable, min"}


@tagged("report.hours")
@dataclass
class Hours:
    """Counts and rates for each hour: of the clock if the start is known, or else elapsed."""

    offset: float
    """Seconds past the hour at which the recording starts."""
    since: float = 0.0
    """What lies before this was read by an earlier release, and not counted."""
    tallies: Trends = field(default_factory=lambda: Trends(HOUR, size=_MOST_ROWS))
    unreadable_to: float = 0.0

    @classmethod
    def open(cls, date: str | None, since: float) -> "Hours":
        """An empty table, given the recording's start."""
        if (began := parse_date(date)) is None:
            return cls(0.0, since)
        return cls(60 * began.minute + began.second + began.microsecond / 1e6, since)

    def add(self, name: str, at: Floats, values: Floats | None = None) -> None:
        """Count moments, or take in the values at them."""
        self.tallies.add(name, at + self.offset, np.ones(len(at)) if values is None else values)

    def add_episode(self, kind: str, start: float, stop: float) -> None:
        """Take in an episode that has ended."""
        if kind in _COUNTS or kind in _DANGERS:
            self.add(kind, np.array([start]))
        if kind in UNREADABLE:  # a gap may lie inside noise
            kind, start = "unreadable", max(start, self.unreadable_to)
            self.unreadable_to = max(stop, self.unreadable_to)
        if kind in _MINUTES and stop > start:
            self.tallies.cover(kind, start + self.offset, stop + self.offset)

    def html(self, calendar: Calendar, has_rate: bool) -> str:
        """The table; nothing for a recording of an hour or less."""
        if calendar.duration <= HOUR:
            return ""
        self.tallies.reach(calendar.duration + self.offset)
        bins, width = self.tallies.bins, self.tallies.width
        first, stop = (
            (seconds + self.offset) / width for seconds in (self.since, calendar.duration)
        )
        rows = range(int(first), math.ceil(stop))
        empty = np.zeros((4, _MOST_ROWS))

        def counts(name: str, form: str = "{}") -> list[str]:
            return [form.format(f"{n:,.0f}") if n else "" for n in bins.get(name, empty)[0, rows]]

        columns = {"From": [self._time(calendar, row * width) for row in rows]}
        columns["Beats"] = counts("beats")
        if has_rate:
            rate, rr = (bins.get(name, empty)[:, rows] for name in ("rate", "rr"))
            mean = 60_000 * rr[0] / np.maximum(rr[1], 1)
            for name, values in (("Min", rate[2]), ("Mean", mean), ("Max", rate[3])):
                columns[name] = [f"{value:.0f}" if 0 < value < np.inf else "" for value in values]
        for name, title in _DANGERS.items():
            if name in bins:
                columns[title] = counts(name, '<b class="grave">{}</b>')
        columns |= {title: counts(name) for name, title in _COUNTS.items()}
        for name, title in _MINUTES.items():
            seconds = bins.get(name, empty)[1, rows]
            columns[title] = [f"{max(s / 60, 0.1):.1f}" if s else "" for s in seconds]
        aside = "readable beats; rates in bpm; an episode counts where it starts"
        if self.since:
            aside += f"; counted from {calendar.moment(self.since)} on"
        body = table(columns, zip(*columns.values(), strict=True))
        return section("hours", "Hour by hour", f'<div class="scroll">{body}</div>', aside)

    def _time(self, calendar: Calendar, seconds: float) -> str:
        seconds = max(seconds - self.offset, 0.0)
        if calendar.began is None:
            return f"{seconds // HOUR:.0f}:00"
        return f"{calendar.began + timedelta(seconds=round(seconds, 6)):%a %H:%M}"
