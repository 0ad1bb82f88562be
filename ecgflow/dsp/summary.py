"""What a whole recording comes to, gathered as it streams and in bounded memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecgflow.core.columns import UNREADABLE
from ecgflow.core.join import Join
from ecgflow.core.messages import Anchor, Array, End, Ints, Message, Table
from ecgflow.core.node import Port
from ecgflow.core.state import tagged
from ecgflow.core.transform import Result, StreamState

_INTERVALS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms")
_LONGEST_MS = 1500
_SPOKEN = {"af": "atrial fibrillation", "long_qtc": "long QTc"}


@tagged("summary.finding")
@dataclass
class _Finding:
    episodes: int = 0
    samples: int = 0
    since: int | None = None


@tagged("summary.totals")
@dataclass
class _Totals:
    fs: float
    beats: int = 0
    intervals: int = 0
    interval_us: int = 0
    """Whole microseconds, so that the sum does not depend on the blocks."""
    readable_from: int = 0
    """Where the latest unreadable span ended."""
    last_beat: int = -1
    labels: dict[str, int] = field(default_factory=dict)
    histograms: dict[str, Ints] = field(default_factory=dict)
    findings: dict[str, _Finding] = field(default_factory=dict)

    def unreadable(self) -> bool:
        return any(f.since is not None for k, f in self.findings.items() if k in UNREADABLE)


class _Summarizer(Join):
    inputs = {"beats": Port(Table, ("rr_ms",)), "events": Port(Table, optional=True)}

    def start(self, block: Table) -> _Totals:
        return _Totals(block.fs)

    def resume(self, state: _Totals, block: Table) -> _Totals:
        return state

    def combine(self, state: _Totals, tables: Mapping[str, Table]) -> Result:
        beats, done = tables["beats"], 0
        if "events" in tables and len(events := tables["events"]):
            columns = (events[name].tolist() for name in ("sample", "kind", "edge"))
            for sample, kind, edge in zip(*columns, strict=True):
                if kind in UNREADABLE:
                    count = int(np.searchsorted(beats["sample"], sample))
                    _add_beats(state, beats, slice(done, count))
                    done = max(done, count)
                    state.readable_from = sample
                _add_event(state.findings.setdefault(kind, _Finding()), sample, edge)
        _add_beats(state, beats, slice(done, len(beats)))
        return None


def _add_event(finding: _Finding, sample: int, edge: str) -> None:
    if edge == "start" and finding.since is None:
        finding.episodes, finding.since = finding.episodes + 1, sample
    elif edge == "end" and finding.since is not None:
        finding.samples, finding.since = finding.samples + sample - finding.since, None


def _add_beats(state: _Totals, beats: Table, rows: slice) -> None:
    """Count beats that are all readable, or all not."""
    positions = beats["sample"][rows]
    if not len(positions):
        return
    earlier = np.concatenate(([state.last_beat], positions[:-1]))
    state.beats, state.last_beat = state.beats + len(positions), int(positions[-1])
    if state.unreadable():
        return
    rr = beats["rr_ms"][rows]
    rr = rr[np.isfinite(rr) & (earlier >= state.readable_from)]
    state.intervals += len(rr)
    state.interval_us += int(np.rint(rr * 1000).astype(np.int64).sum())
    normal: Array | slice = slice(None)
    if "label" in beats:
        labels = beats["label"][rows]
        for label in "NSVQ":
            state.labels[label] = state.labels.get(label, 0) + int((labels == label).sum())
        normal = labels == "N"
    for name in _INTERVALS:
        if name in beats:
            values = beats[name][rows][normal]
            whole = np.rint(values[(values >= 0) & (values <= _LONGEST_MS)]).astype(np.int64)
            counts = np.bincount(whole, minlength=_LONGEST_MS + 1)
            state.histograms[name] = state.histograms.get(name, 0) + counts


def _median(counts: Ints | None) -> int | None:
    if counts is None or not counts.any():
        return None
    return int(np.searchsorted(np.cumsum(counts), counts.sum() / 2))


@tagged("summary", renamed={"track": "join"})
@dataclass
class Summary:
    """Takes one stream's messages from the ports ``beats`` and, if connected, ``events``."""

    join: StreamState
    fs: float | None = None
    stop: int = 0
    date: str | None = None
    ended: bool = False

    @classmethod
    def open(cls, stream: str, ports: Sequence[str]) -> "Summary":
        """An empty summary, given the ports that are connected."""
        return cls(_SUMMARIZER.open(stream, ports))

    def add(self, port: str, message: Message) -> None:
        """Take one message."""
        if isinstance(message, Anchor):
            self.date = self.date or message.date
        self.fs = message.fs
        out = _SUMMARIZER.receive(self.join, port, message)
        self.stop = self.join.position
        self.ended = bool(out) and isinstance(out[-1], End)

    def result(self) -> dict[str, Any]:
        """The figures so far, as plain data."""
        fs = self.fs or 1.0
        totals: _Totals = self.join.state or _Totals(fs)
        mean_rr = totals.interval_us / totals.intervals / 1e6 if totals.interval_us else None
        result = {
            "stream": self.join.name,
            "fs": self.fs,
            "start": self.date,
            "duration_s": round(self.stop / fs, 3),
            "beats": totals.beats,
            "mean_hr_bpm": None if mean_rr is None else round(60 / mean_rr, 1),
            "classes": totals.labels,
            **{f"median_{name}": _median(totals.histograms.get(name)) for name in _INTERVALS},
            "findings": {kind: self._burden(f, fs) for kind, f in sorted(totals.findings.items())},
        }
        if mean_rr is None:
            result["reason"] = (
                "the recording has no samples"
                if not self.stop
                else "no two beats in a row were found in readable signal"
            )
        return result

    def _burden(self, finding: _Finding, fs: float) -> dict[str, float]:
        samples = finding.samples + (0 if finding.since is None else self.stop - finding.since)
        return {
            "episodes": finding.episodes,
            "duration_s": round(samples / fs, 2),
            "percent": round(100 * samples / max(self.stop, 1), 2),
        }


_SUMMARIZER = _Summarizer()


def clock_text(seconds: float) -> str:
    """A duration as people say it."""
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def describe(result: Mapping[str, Any]) -> list[str]:
    """A summary as a few lines of text."""
    rate = result["mean_hr_bpm"]
    verdict = f"no heart rate: {result['reason']}" if rate is None else f"{rate:g} bpm"
    length = f"{clock_text(result['duration_s'])} at {result['fs']:g} Hz"
    rows = {}
    if classes := [f"{count:,} {label}" for label, count in result["classes"].items() if count]:
        rows["classes"] = ", ".join(classes)
    medians = {"PR": "median_pr_ms", "QRS": "median_qrs_ms", "QTc": "median_qtc_ms"}
    if known := [f"{k} {result[key]} ms" for k, key in medians.items() if result[key] is not None]:
        rows["medians"] = ", ".join(known)
    for kind, burden in result["findings"].items():
        times = "once" if burden["episodes"] == 1 else f"{burden['episodes']:,} times"
        rows[_SPOKEN.get(kind, kind.replace("_", " "))] = (
            f"{times}, {clock_text(burden['duration_s'])} ({burden['percent']:g}%)"
        )
    width = max(map(len, rows), default=0)
    return [
        f"{result['stream']}: {length}, {result['beats']:,} beats, {verdict}",
        *(f"  {name:<{width}}  {text}" for name, text in rows.items()),
    ]
