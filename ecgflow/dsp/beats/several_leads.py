"""Runs the detector on each of several leads, which may come and go, and fuses what they find."""

import math
from dataclasses import dataclass

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.core.state import tagged
from ecgflow.dsp.beats import fusion
from ecgflow.dsp.beats.detector import layout, stream
from ecgflow.dsp.beats.detector.traces import half_window

_LONGEST_ABSENCE = 1.0
"""Seconds. A lead that was away for longer goes on as if it had been only this long."""
_KEPT = 1.0
"""Seconds of candidates that are kept behind the latest that are known."""


@tagged("detector.leads")
@dataclass
class SeveralLeads:
    """The detectors of one stream. Positions count samples from the stream's start."""

    fs: float
    detectors: list[stream.DetectorState]
    origins: list[int]
    """Where each lead last became valid."""
    leads: Floats
    rhythm: Floats
    candidates: Floats
    holes: Floats
    run_start: int
    stop: int

    @classmethod
    def start(cls, fs: float, leads: int, at: int) -> "SeveralLeads":
        """The state for a stream that begins at a sample."""
        detectors = [stream.start(fs) for _ in range(leads)]
        table, rhythm = fusion.start(leads)
        empty = np.empty((0, fusion.CANDIDATE_COLUMNS)), np.empty((0, 3))
        return cls(fs, detectors, [at] * leads, table, rhythm, *empty, at, at)

    def add(self, samples: Floats, invalid: tuple[int, ...], start: int) -> Floats:
        """Take samples x leads. Returns the new beats' positions and log-odds."""
        found = [self.candidates]
        self.stop, warming = start + len(samples), False
        for k in range(len(self.detectors)):
            if k in invalid:
                found.append(self._leave(k, start))
                self._note_hole(k, start)
                continue
            lead = samples[:, k].copy()
            detector = self._return(k, start, lead[0])
            found.append(self._rows(k, stream.candidates(detector, lead)))
            warming |= detector.clock[layout.TICKS] < layout.WARMUP
        return self._fuse(found, -math.inf if warming else self.stop / self.fs - self._wait())

    def flush(self) -> Floats:
        """Decide what is left, since no lead goes on."""
        found = [self._leave(k, self.stop) for k in range(len(self.detectors))]
        return self._fuse([self.candidates, *found], math.inf)

    def _wait(self) -> float:
        """Seconds until a detector has judged a peak."""
        return (layout.LOOK_AHEAD + 1) / layout.RATE + (half_window(self.fs) + 1) / self.fs

    def _leave(self, k: int, at: int) -> Floats:
        detector = self.detectors[k]
        if detector.gap_start is not None or not detector.clock[layout.SAMPLES]:
            return self.candidates[:0]
        detector.gap_start = at
        return self._rows(k, stream.candidates(detector, None))

    def _return(self, k: int, at: int, first: float) -> stream.DetectorState:
        detector = self.detectors[k]
        away = detector.gap_start is not None or not detector.clock[layout.SAMPLES]
        if away and detector.clock[layout.TICKS] < layout.WARMUP and at > self.run_start:
            # The others are under way, so it cannot have a warm-up. It starts after a flat line.
            detector = self.detectors[k] = stream.start(self.fs)
            stream.process(detector, np.full(math.ceil(stream.WARMUP * self.fs), first))
            stream.finish(detector)
            detector.gap_start = at
        if detector.gap_start is not None:
            missing = min(at - detector.gap_start, round(_LONGEST_ABSENCE * self.fs))
            stream.resume(detector, missing, first)
            detector.gap_start, self.origins[k] = None, at
        elif not detector.clock[layout.SAMPLES]:
            self.origins[k] = at
        return detector

    def _note_hole(self, k: int, start: int) -> None:
        going_on = (self.holes[:, 0] == k) & (self.holes[:, 2] == start / self.fs)
        self.holes[going_on, 2] = self.stop / self.fs
        if not going_on.any():
            self.holes = np.vstack((self.holes, (k, start / self.fs, self.stop / self.fs)))

    def _rows(self, k: int, found: Floats) -> Floats:
        rows = np.zeros((len(found), fusion.CANDIDATE_COLUMNS))
        rows[:, : fusion.LOG_ODDS] = (found[:, :2] + self.origins[k]) / self.fs
        rows[:, fusion.LOG_ODDS], rows[:, fusion.LEAD] = found[:, 2], k
        return rows

    def _fuse(self, found: list[Floats], known: float) -> Floats:
        rows = np.concatenate(found)
        rows = rows[np.lexsort((rows[:, fusion.LEAD], rows[:, fusion.PEAK]))]
        horizon = stream.LATENCY - self._wait() - 1.5 / self.fs
        beats = fusion.fuse(rows, self.holes, self.leads, self.rhythm, known, horizon)
        self.candidates = rows[rows[:, fusion.PEAK] >= known - _KEPT]
        self.holes = self.holes[self.holes[:, 2] >= known - _KEPT]
        beats[:, 0] *= self.fs
        return beats
