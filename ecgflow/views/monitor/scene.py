"""The last moments of every stream, for any number of viewers.

The graph only records into the scene. Each viewer takes what is new when it is ready, so a slow
one skips ahead, and nothing is queued for it.
"""

import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ecgflow.core.columns import ASYSTOLE, DANGEROUS, NO_BEATS, VT
from ecgflow.core.leads import Leads
from ecgflow.core.messages import Anchor, Array, Columns, End, Gap, Message, Signal, Table, reached
from ecgflow.core.precedence import EXCLUDES
from ecgflow.core.state import restore, snapshot, tagged
from ecgflow.views import legend
from ecgflow.views.buffers import SampleBuffer, appended, between, in_seconds, labels, shown_leads

HISTORY = 45.0
"""Seconds of signal that are kept, and that a new viewer gets."""

_BEATS_KEPT = 400
_ENDED_KEPT = 12
_EPISODES_KEPT = 24
"""How many that have ended are listed. Dangerous rhythms are counted apart, so they stay."""
_AVERAGED = 8
"""How many recent beats make the heart rate and each interval."""
_FRESH = 12.0
"""Seconds after which a beat no longer counts towards them."""
_NO_RATE = 4.0
"""Seconds without a beat after which there is no heart rate."""
_SILENCE = 3.0
"""Seconds past its usual pace after which a stream has stalled."""
_BEAT_COLUMNS = ("at", "rr_ms", *(f"{w}_{e}" for w in legend.WAVE_COLOURS for e in ("on", "off")))
_MEANINGLESS = {
    "af": ("pr_ms", "sdnn_ms", "rmssd_ms"),
    VT: ("pr_ms", "qrs_ms", "qtc_ms", "sdnn_ms", "rmssd_ms"),
    ASYSTOLE: ("rate", "pr_ms", "qrs_ms", "qtc_ms", "sdnn_ms", "rmssd_ms"),
}
"""The figures that are not shown during each kind of episode."""


def _numbers(values: Array, digits: int) -> list[float | None]:
    return [v if math.isfinite(v) else None for v in np.round(values, digits).tolist()]


@tagged("monitor.episode")
@dataclass
class _Episode:
    kind: str
    start: float
    detail: str
    stop: float | None = None
    heard: float | None = None
    """How far the stream had come when the end, which may be dated back, became known."""


def _outside(episode: _Episode, over: _Episode) -> Iterator[_Episode]:
    """The parts of an episode that lie before and after another."""
    stop, resumes = (math.inf if e.stop is None else e.stop for e in (episode, over))
    if stop <= over.start or episode.start >= resumes:
        yield episode
        return
    if episode.start < over.start:
        yield replace(episode, stop=over.start, heard=None)
    if stop > resumes:
        yield replace(episode, start=resumes)


def _settled(episodes: list[_Episode]) -> list[_Episode]:
    """The episodes in order, less the times in which a graver one excludes them.

    The ports are not merged, so that no alarm waits, and nothing has settled this before.
    """
    for kind, excluded in EXCLUDES.items():
        for over in [episode for episode in episodes if episode.kind == kind]:
            episodes = [
                piece
                for episode in episodes
                for piece in (_outside(episode, over) if episode.kind in excluded else [episode])
            ]
    return sorted(episodes, key=lambda episode: episode.start)


@dataclass
class _Sent:
    """How much of one channel a viewer has."""

    point: int = 0
    beats: int = 0
    state: dict[str, Any] | None = None


@dataclass
class _Channel:
    """One stream."""

    number: int
    complete: dict[str, float]
    """The seconds up to which each port is complete. The first port sets the pace."""
    running: set[str]
    """The ports that have not ended."""
    buffers: list[SampleBuffer] = field(default_factory=list)
    beats: Columns | None = None
    beat_count: int = 0
    current: dict[str, _Episode] = field(default_factory=dict)
    past: deque[_Episode] = field(default_factory=lambda: deque(maxlen=_EPISODES_KEPT))
    past_dangers: deque[_Episode] = field(default_factory=lambda: deque(maxlen=_EPISODES_KEPT))
    readable_from: float = -math.inf
    variability: dict[str, float | None] = field(default_factory=dict)
    decisions: dict[str, str] = field(default_factory=dict)
    """The newest on each Wald port."""
    due: float = math.inf
    """The monotonic time by which more should have come."""

    @property
    def now(self) -> float:
        return next(iter(self.complete.values()))

    def add(self, port: str, message: Signal | Table | Gap | End, lead: Leads) -> None:
        now = reached(message) / message.fs
        if port == next(iter(self.complete)):
            self._follow(message, now - self.complete[port])
        self.complete[port] = now
        if isinstance(message, End):
            self.running.discard(port)
        elif isinstance(message, Signal):
            shown = shown_leads(lead, message.leads)
            self.buffers = self.buffers or [SampleBuffer.for_lead(message, k) for k in shown]
            skipped = max(len(message) - math.ceil(HISTORY * message.fs), 0)
            for buffer, position in zip(self.buffers, shown, strict=False):
                buffer.write(message.start + skipped, message.samples[skipped:, position])
                buffer.forget(now - HISTORY)
        elif isinstance(message, Table) and len(message):
            self._add_rows(port, in_seconds(message))

    def _follow(self, message: Signal | Table | Gap | End, advance: float) -> None:
        self.due = time.monotonic() + _SILENCE + min(advance, HISTORY)
        if isinstance(message, Gap):
            self._edge("gap", message.start / message.fs, True, message.reason)
            self.current["gap"].detail = message.reason
        elif isinstance(message, Signal) or advance > 0:
            self._edge("gap", reached(message) / message.fs - advance, False, "")

    def _add_rows(self, port: str, rows: Columns) -> None:
        if port == "beats":
            self.beat_count += len(rows["at"])
            self.beats = {k: v[-_BEATS_KEPT:].copy() for k, v in appended(self.beats, rows).items()}
        elif port.startswith("events"):
            details = rows.get("detail", np.full(len(rows["at"]), ""))
            columns = (rows["kind"], rows["at"], rows["edge"] == "start", details.astype(str))
            for kind, *rest in zip(*(column.tolist() for column in columns), strict=True):
                if kind != "gap":
                    self._edge(kind, *rest)
        elif port.startswith("wald"):
            way = rows["direction"][-1] if "direction" in rows else ""
            self.decisions[port] = f"{str(rows['decision'][-1]).upper()} {way}".strip()
        else:
            self.variability = {k: _numbers(rows[k][-1:], 0)[0] for k in ("sdnn_ms", "rmssd_ms")}

    def _edge(self, kind: str, at: float, starts: bool, detail: str) -> None:
        if starts:
            self.current.setdefault(kind, _Episode(kind, at, detail))
        elif (episode := self.current.pop(kind, None)) is not None:
            episode.stop, episode.heard = at, self.now
            (self.past_dangers if kind in DANGEROUS else self.past).append(episode)
            if kind in NO_BEATS:
                self.readable_from = max(self.readable_from, at)

    def news(self, sent: _Sent) -> dict[str, Any]:
        """What a viewer lacks, as plain data; `sent` is brought up to date."""
        news: dict[str, Any] = {}
        if self.buffers:
            buffer = self.buffers[0]
            stop = round(self.complete["signal"] * buffer.fs) // buffer.step
            if stop > sent.point:
                first = max(sent.point, stop - int(HISTORY * buffer.fs / buffer.step))
                trace, sent.point = buffer.read(first, stop), stop
                news["trace"] = {"start": trace.start, "fs": trace.fs, "samples": trace.samples}
                news["trace"]["others"] = [b.read(first, stop).samples for b in self.buffers[1:]]
        if self.beats is not None and (fresh := self.beat_count - sent.beats):
            rows = {name: values[-fresh:] for name, values in self.beats.items()}
            news["beats"] = {k: _numbers(rows[k], 3) for k in _BEAT_COLUMNS if k in rows}
            news["beats"]["label"], sent.beats = labels(rows).tolist(), self.beat_count
        return news

    def state(self, link: str | None, tests: Mapping[str, str]) -> dict[str, Any]:
        """All that is shown beside the trace."""
        pace = "ended" if not self.running else "stalled" if time.monotonic() > self.due else "live"
        episodes = _settled([*self.past, *self.past_dangers, *self.current.values()])
        readable = pace == "live" and not self.current.keys() & NO_BEATS
        vitals = {**self.variability, **self._vitals()} if readable else {}
        for kind in self.current.keys() & _MEANINGLESS.keys():
            vitals = {name: v for name, v in vitals.items() if name not in _MEANINGLESS[kind]}
        names = [buffer.lead for buffer in self.buffers]
        return {
            "now": self.now,
            "pace": pace,
            "link": link,
            "lead": legend.leads_title(names) if names else None,
            "leads": [{"name": name, "title": legend.lead_name(name)} for name in names],
            "unit": self.buffers[0].unit if names else None,
            "vitals": vitals,
            "tests": [
                (title, self.decisions.get(port) if readable else None)
                for port, title in tests.items()
                if port in self.complete
            ],
            "episodes": [
                {
                    **vars(e),
                    "title": legend.title(e.kind),
                    "level": legend.level(e.kind),
                    "rank": legend.rank(e.kind),
                }
                for e in episodes
            ],
        }

    def _vitals(self) -> dict[str, int]:
        now = self.complete.get("beats", 0.0)
        beats = between(self.beats, max(now - _FRESH, self.readable_from), math.inf)
        if not len(beats["at"]) or now - beats["at"][-1] > _NO_RATE or self.now - now > _FRESH:
            return {}
        rr = beats["rr_ms"]
        rr = rr[(rr > 0) & (beats["at"] - rr / 1000 >= self.readable_from)][-_AVERAGED:]
        vitals = {"rate": round(60_000 / float(rr.mean()))} if len(rr) > 1 else {}
        normal = np.isin(labels(beats), ("N", "", legend.PACED))
        for name in ("pr_ms", "qrs_ms", "qtc_ms"):
            values = beats[name][normal][-_AVERAGED:] if name in beats else np.empty(0)
            if 2 * np.isfinite(values).sum() > len(values):
                vitals[name] = round(float(np.median(values[np.isfinite(values)])))
        return vitals


class Scene:
    """Every stream of one monitor. `add` and `updates` may run in different threads."""

    def __init__(
        self,
        ports: Sequence[str],
        lead: Leads,
        links: Mapping[str, str],
        tests: Mapping[str, str],
    ) -> None:
        self.ports, self._lead, self._links = tuple(ports), lead, links
        self._tests = tests
        """The title of the test on each Wald port."""
        self._channels: dict[str, _Channel] = {}
        self._numbers = itertools.count()
        self._lock = threading.Lock()
        self._resumed: dict[str, dict[str, _Episode]] = {}

    def save(self) -> Any:
        """The episodes that are under way, whose starts would not be sent again after a restart."""
        with self._lock:
            current = {name: c.current for name, c in self._channels.items() if c.running}
            return snapshot(self._resumed | current)

    def resume(self, saved: Any) -> None:
        """Go on from what `save` returned."""
        self._resumed = restore(saved)

    def add(self, port: str, message: Message) -> None:
        """Record one message. A stream that comes back after its end starts afresh."""
        if isinstance(message, Anchor):
            return
        with self._lock:
            channel = self._channels.get(message.stream)
            if channel is None or port not in channel.running:
                complete = dict.fromkeys(self.ports, 0.0)
                channel = _Channel(next(self._numbers), complete, set(self.ports))
                channel.current = self._resumed.pop(message.stream, {})
                self._channels[message.stream] = channel
            channel.add(port, message, self._lead)
            if not channel.running:
                ended = [name for name, other in self._channels.items() if not other.running]
                for name in ended[:-_ENDED_KEPT]:
                    del self._channels[name]

    def updates(self) -> Iterator[dict[str, Any]]:
        """For one viewer: each time, the streams that there are, with what has changed in them."""
        sent: dict[int, _Sent] = {}
        while True:
            with self._lock:
                channels = dict(self._channels)
            links, streams = dict(self._links), []
            sent = {c.number: sent.get(c.number) or _Sent() for c in channels.values()}
            for name, channel in sorted(channels.items()):
                has = sent[channel.number]
                with self._lock:
                    news, state = (
                        channel.news(has),
                        channel.state(links.pop(name, None), self._tests),
                    )
                if "trace" in news:
                    news["trace"]["samples"] = _rounded(news["trace"]["samples"])
                    news["trace"]["others"] = [*map(_rounded, news["trace"]["others"])]
                changed = {k: v for k, v in state.items() if has.state is None or has.state[k] != v}
                has.state = state
                streams.append({"id": channel.number, "name": name, **news, "state": changed})
            yield {"streams": streams, "links": links}


def _rounded(samples: Array) -> list[float | None]:
    """Samples to a thousandth of a unit, or finer where the unit is large for the signal."""
    present = np.abs(samples[np.isfinite(samples)])
    largest = float(present.max()) if len(present) else 0.0
    return _numbers(samples, max(3, 2 - math.floor(math.log10(largest))) if largest else 3)
