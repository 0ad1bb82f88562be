"""What a whole recording comes to: its figures, and those that are withheld."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecgflow.core.columns import AXIS, DANGEROUS, INTERVALS
from ecgflow.core.join import Join
from ecgflow.core.messages import Anchor, End, Message, Signal, Table
from ecgflow.core.node import Port
from ecgflow.core.state import tagged
from ecgflow.core.transform import Result, StreamState
from ecgflow.dsp import withheld
from ecgflow.dsp.totals import Burden, Totals

_SPOKEN = {"af": "atrial fibrillation", "long_qtc": "long QTc"}
_ASIDE = ("signal", "hrv")
"""The ports that are not read in step with the beats."""
_FEWEST_BEATS = 3
_MOST_NOISE, _SHORTEST_STRETCH = 0.8, 20.0
"""With more than this share of noise, some stretch without it must last this many seconds."""
_LIKELY_RATES = (30, 170)
"""Beats a minute between which an adult's mean rate lies, but for a ventricular rhythm."""
_LIKELY_WITHOUT_QRS = 140
"""The upper limit where no QRS can be measured either, as when every wave is played too fast."""


class _Summarizer(Join):
    inputs = {"beats": Port(Table, ("rr_ms",)), "events": Port(Table, optional=True)}

    def start(self, block: Table) -> Totals:
        return Totals(block.fs)

    def resume(self, state: Totals, block: Table) -> Totals:
        return state

    def combine(self, state: Totals, tables: Mapping[str, Table]) -> Result:
        state.add(tables["beats"], tables.get("events"))
        return None


_SUMMARIZER = _Summarizer()


@tagged("summary", renamed={"track": "join", "ended": "beats_ended"})
@dataclass
class Summary:
    """Takes one stream's messages from the ports of `write_summary`."""

    join: StreamState
    fs: float | None = None
    stop: int = 0
    date: str | None = None
    beats_ended: bool = False
    awaited: list[str] = field(default_factory=list)
    """The ports of `_ASIDE` on which the stream has not ended."""
    leads: tuple[str, ...] = ()
    hrv_withheld: str = ""

    @classmethod
    def open(cls, stream: str, ports: Sequence[str]) -> "Summary":
        """An empty summary, given the ports that are connected."""
        return cls(_SUMMARIZER.open(stream, ports), awaited=[p for p in _ASIDE if p in ports])

    @property
    def ended(self) -> bool:
        """Whether the stream has ended on every port."""
        return self.beats_ended and not self.awaited

    def reconnect(self, ports: Sequence[str]) -> None:
        """After a checkpoint: take in the ports that are connected now."""
        _SUMMARIZER._restored(self.join, ports)
        self.awaited = [port for port in _ASIDE if port in ports]

    def add(self, port: str, message: Message) -> None:
        """Take one message."""
        if port in _ASIDE:
            if isinstance(message, Signal):
                self.leads = message.leads
            elif isinstance(message, End):
                self.awaited = [other for other in self.awaited if other != port]
            elif isinstance(message, Table) and len(message) and "withheld" in message:
                self.hrv_withheld = str(message["withheld"][-1])  # the last row is of the whole
            return
        if isinstance(message, Anchor):
            self.date = self.date or message.date
        self.fs = message.fs
        out = _SUMMARIZER.receive(self.join, port, message)
        self.stop = self.join.position
        self.beats_ended = bool(out) and isinstance(out[-1], End)

    def result(self) -> dict[str, Any]:
        """The figures so far, as plain data."""
        totals: Totals = self.join.state or Totals(self.fs or 1.0)
        reasons = self._withheld(totals)
        rate = 60e6 * totals.intervals / max(totals.interval_us, 1)
        result = {
            "stream": self.join.name,
            "fs": self.fs,
            "start": self.date,
            "duration_s": round(self.stop / totals.fs, 3),
            "beats": totals.beats,
            "mean_hr_bpm": round(rate, 1),
            "classes": totals.labels,
            **{f"median_{name}": _median(totals, name) for name in INTERVALS},
            "findings": {k: self._burden(f, totals.fs) for k, f in sorted(totals.findings.items())},
            "couplets": totals.couplets + (totals.v_in_a_row == 2) if totals.labels else None,
            "paced_beats": totals.paced,
            "leads": list(self.leads),
            **totals.amplitudes.result(not reasons.keys() & {"mean_hr_bpm", "median_qrs_ms"}),
            "withheld": reasons,
        }
        result.update(dict.fromkeys(reasons.keys() & result))
        if "mean_hr_bpm" in reasons:
            result["reason"] = reasons["mean_hr_bpm"]
        return result

    def _withheld(self, totals: Totals) -> dict[str, str]:
        of_all = self._unreadable(totals)
        reasons = {"mean_hr_bpm": of_all}
        for name in totals.histograms:
            reasons[f"median_{name}"] = of_all or _interval_withheld(totals, name)
        if totals.amplitudes.has_limb_leads():
            of_qrs = of_all or reasons.get("median_qrs_ms")
            reasons[AXIS] = of_qrs or totals.amplitudes.axis_withheld(totals.normal)
        reasons["hrv"] = self.hrv_withheld and (of_all or self.hrv_withheld)
        return {figure: reason for figure, reason in reasons.items() if reason}

    def _unreadable(self, totals: Totals) -> str | None:
        """Why not even the rate can be given."""
        if not self.stop:
            return withheld.NO_SAMPLES
        if not totals.interval_us:
            fibrillating = totals.left_out.get("ventricular", 0) > totals.beats / 2
            return withheld.MOSTLY["ventricular"] if fibrillating else withheld.NO_BEATS
        noise = totals.findings.get("noise", Burden())
        last = 0 if totals.during("noise") else self.stop - totals.noise_free_from
        brief = max(totals.longest_noise_free, last) < _SHORTEST_STRETCH * totals.fs
        return (
            withheld.NOISE if brief and noise.total(self.stop) > _MOST_NOISE * self.stop else None
        )

    def _burden(self, burden: Burden, fs: float) -> dict[str, float]:
        samples = burden.total(self.stop)
        return {
            "episodes": burden.episodes,
            "duration_s": round(samples / fs, 2),
            "percent": round(100 * samples / max(self.stop, 1), 2),
        }


def _median(totals: Totals, name: str) -> int | None:
    if (counts := totals.histograms.get(name)) is None or not counts.any():
        return None
    return int(np.searchsorted(np.cumsum(counts), counts.sum() / 2))


def _interval_withheld(totals: Totals, name: str) -> str | None:
    """Why the median of one interval would mislead, if it would."""
    counts, others = dict(totals.left_out), totals.normal
    in_af = counts.pop("af", 0)
    if name == "pr_ms":
        counts["af"], others = in_af, others - in_af
    if reason := withheld.mostly(counts, others):
        return reason
    measured = {key: int(histogram.sum()) for key, histogram in totals.histograms.items()}
    if totals.normal >= _FEWEST_BEATS:
        for lacking in ("qrs_ms", name):  # without a QRS there is no other interval
            if 2 * measured.get(lacking, totals.normal) <= totals.normal:
                return withheld.NO_WAVE[lacking]
    return withheld.FEW_BEATS if measured[name] < _FEWEST_BEATS else None


def doubt_of_rate(result: Mapping[str, Any]) -> str | None:
    """A note, if the heart is so fast or so slow throughout that the sampling rate may be wrong."""
    rate, (low, high), classes = result["mean_hr_bpm"], _LIKELY_RATES, result["classes"]
    if result["withheld"].get("median_qrs_ms") == withheld.NO_WAVE["qrs_ms"]:
        high = _LIKELY_WITHOUT_QRS
    if rate is None or low <= rate <= high or 2 * classes.get("V", 0) > sum(classes.values()):
        return None
    if rate < low and result["findings"].get("pause", {}).get("percent", 0) > 50:
        return None  # the heart stood still
    return (
        f"{result['stream']}: a mean rate of {rate:.0f} a minute is rare in an adult. Is the "
        f"sampling rate of {result['fs']:g} Hz right? For another kind of heart, set time_scale"
    )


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
    length += f" on {len(result['leads'])} leads" if result["leads"][1:] else ""
    burdens = {}
    for kind, burden in result["findings"].items():
        times = "once" if burden["episodes"] == 1 else f"{burden['episodes']:,} times"
        burdens[kind] = f"{times}, {clock_text(burden['duration_s'])} ({burden['percent']:g}%)"
    rows = {k.replace("_", " ").upper(): burdens.pop(k) for k in DANGEROUS if k in burdens}
    if classes := [f"{count:,} {label}" for label, count in result["classes"].items() if count]:
        rows["classes"] = ", ".join(classes)
    for name, key in (("paced beats", "paced_beats"), ("couplets", "couplets")):
        if result[key]:
            rows[name] = f"{result[key]:,}"
    medians = {"PR": "median_pr_ms", "QRS": "median_qrs_ms", "QTc": "median_qtc_ms"}
    if known := [f"{k} {result[key]} ms" for k, key in medians.items() if result[key] is not None]:
        rows["medians"] = ", ".join(known)
    if result.get(AXIS) is not None:
        rows["QRS axis"] = f"{result[AXIS]} degrees"
    rows |= {_SPOKEN.get(kind, kind.replace("_", " ")): text for kind, text in burdens.items()}
    width = max(map(len, rows), default=0)
    return [
        f"{result['stream']}: {length}, {result['beats']:,} beats, {verdict}",
        *(f"  {name:<{width}}  {text}" for name, text in rows.items()),
        *(f"  {names} withheld: {reason}" for names, reason in withheld.by_reason(result).items()),
    ]
