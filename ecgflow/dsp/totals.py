"""What the beats and events of a recording add up to, in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from ecgflow.core.columns import INTERVALS, NO_BEATS
from ecgflow.core.messages import Array, Ints, Table
from ecgflow.core.state import tagged
from ecgflow.dsp.amplitude_totals import AmplitudeTotals
from ecgflow.dsp.withheld import RHYTHMS

_LONGEST_MS = 1500
_DIVIDING = {*NO_BEATS, *(kind for kinds in RHYTHMS.values() for kind in kinds)}
"""The kinds of event that change how a beat is counted."""


@tagged("summary.finding")
@dataclass
class Burden:
    """The episodes of one kind of event."""

    episodes: int = 0
    samples: int = 0
    since: int | None = None

    def total(self, stop: int) -> int:
        """The samples that they cover, up to `stop`."""
        return self.samples + (0 if self.since is None else stop - self.since)


@tagged("summary.totals")
@dataclass
class Totals:
    """The sums of one stream."""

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
    """Of each interval that the beats have, in whole ms, over the beats that it means much for."""
    findings: dict[str, Burden] = field(default_factory=dict)
    normal: int = 0
    """Readable normal beats that are not paced, outside ventricular rhythms."""
    left_out: dict[str, int] = field(default_factory=dict)
    """Beats by the causes of `withheld.MOSTLY`. Those in ``af`` are among the `normal` ones."""
    paced: int | None = None
    couplets: int = 0
    v_in_a_row: int = 0
    noise_free_from: int = 0
    longest_noise_free: int = 0
    amplitudes: AmplitudeTotals = field(default_factory=AmplitudeTotals)

    def add(self, beats: Table, events: Table | None) -> None:
        """Take the next rows of both."""
        if not self.histograms:
            self.histograms = {
                k: np.zeros(_LONGEST_MS + 1, np.int64) for k in INTERVALS if k in beats
            }
        if not self.amplitudes.counts:
            self.amplitudes.expect(beats)
        done = 0
        if events is not None and len(events):
            columns = (events[name].tolist() for name in ("sample", "kind", "edge"))
            for sample, kind, edge in zip(*columns, strict=True):
                if kind in _DIVIDING:
                    count = int(np.searchsorted(beats["sample"], sample))
                    self._add_beats(beats, slice(done, count))
                    done = max(done, count)
                self._add_event(sample, kind, edge)
        self._add_beats(beats, slice(done, len(beats)))

    def during(self, *kinds: str) -> bool:
        """Whether an episode of any of these kinds is open."""
        return any(f.since is not None for kind, f in self.findings.items() if kind in kinds)

    def _add_event(self, sample: int, kind: str, edge: str) -> None:
        burden = self.findings.setdefault(kind, Burden())
        if kind in NO_BEATS:
            self.readable_from = sample
            self._end_ventricular_beats()
        if kind == "noise":
            if burden.since is None:
                stretch = sample - self.noise_free_from
                self.longest_noise_free = max(self.longest_noise_free, stretch)
            self.noise_free_from = sample
        if edge == "start" and burden.since is None:
            burden.episodes, burden.since = burden.episodes + 1, sample
        elif edge == "end" and burden.since is not None:
            burden.samples, burden.since = burden.total(sample), None

    def _add_beats(self, beats: Table, rows: slice) -> None:
        """Count beats between which no dividing event starts or ends."""
        positions = beats["sample"][rows]
        if not len(positions):
            return
        earlier = np.concatenate(([self.last_beat], positions[:-1]))
        self.beats, self.last_beat = self.beats + len(positions), int(positions[-1])
        if ventricular := self.during(*RHYTHMS["ventricular"]):
            self._leave_out("ventricular", len(positions))
        if self.during(*NO_BEATS):
            return
        rr = beats["rr_ms"][rows]
        rr = rr[np.isfinite(rr) & (earlier >= self.readable_from)]
        self.intervals += len(rr)
        self.interval_us += int(np.rint(rr * 1000).astype(np.int64).sum())
        normal = np.full(len(positions), not ventricular)
        if "label" in beats:
            self._add_labels(beats["label"][rows])
            normal &= beats["label"][rows] == "N"
        if "paced" in beats:
            paced = beats["paced"][rows].astype(bool)
            self.paced = (self.paced or 0) + int(paced.sum())
            self._leave_out("paced", int(paced.sum()))
            normal &= ~paced
        self._add_intervals(beats, rows, normal)
        self.amplitudes.add(beats, rows, normal)

    def _add_intervals(self, beats: Table, rows: slice, normal: Array) -> None:
        count, in_af = int(normal.sum()), self.during("af")
        self.normal += count
        self._leave_out("af", count * in_af)
        for name, counts in self.histograms.items():
            if name in beats and not (in_af and name == "pr_ms"):
                values = beats[name][rows][normal]
                whole = np.rint(values[(values >= 0) & (values <= _LONGEST_MS)]).astype(np.int64)
                counts += np.bincount(whole, minlength=_LONGEST_MS + 1)

    def _leave_out(self, cause: str, count: int) -> None:
        self.left_out[cause] = self.left_out.get(cause, 0) + count

    def _add_labels(self, labels: Array) -> None:
        for label in "NSVQ":
            self.labels[label] = self.labels.get(label, 0) + int((labels == label).sum())
        others = np.flatnonzero(labels != "V")
        if len(others):
            in_a_row = np.diff(others, prepend=-1 - self.v_in_a_row) - 1
            self.couplets += int((in_a_row == 2).sum())
            self.v_in_a_row = len(labels) - 1 - int(others[-1])
        else:
            self.v_in_a_row += len(labels)

    def _end_ventricular_beats(self) -> None:
        self.couplets, self.v_in_a_row = self.couplets + (self.v_in_a_row == 2), 0
