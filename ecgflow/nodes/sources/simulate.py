"""A simulated recording."""

import itertools
import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ecgflow.core.columns import POINTS, ColumnTypes
from ecgflow.core.context import Context
from ecgflow.core.endpoints import Source, paced
from ecgflow.core.messages import Message, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.core.units import Rate, Seconds
from ecgflow.dsp import simulation

_LAST_WAVE = 0.1
"""Seconds. A beat this close to the end would be cut in two, and is left out."""


class Change(BaseModel):
    """A new rate or rhythm."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    at: Seconds
    """When it starts."""
    heart_rate: float | None = Field(default=None, ge=15, le=300)
    """Beats a minute; by default the rate so far, or 180 for a ventricular tachycardia."""
    rhythm: simulation.Rhythm = "sinus"
    """The rhythm from then on."""


class Simulate(Source):
    """A seeded, synthetic lead II in mV, with known fiducial points.

    A second node with the same settings and `gives: beats` gives the truth to compare with.
    """

    duration: Seconds | None = 60.0
    """How long the recording is; null for no end."""
    fs: Rate = 360.0
    """The sampling rate in hertz."""
    heart_rate: float = Field(default=70.0, ge=15, le=300)
    """Beats a minute at the start."""
    changes: tuple[Change, ...] = ()
    """Later rates and rhythms, each as `{at: 60s, heart_rate: 120, rhythm: af}`. A rhythm is
    sinus, af, bigeminy, ventricular, ventricular_tachycardia, ventricular_fibrillation, asystole,
    paced, mobitz_2 or wenckebach."""
    variability: float = Field(default=0.03, ge=0, le=0.2)
    """The standard deviation of RR, as a share of it."""
    ectopic: float = Field(default=0.0, ge=0, le=1)
    """The chance that a normal beat is followed by an early one; three in five are ventricular."""
    wander: float = Field(default=0.1, ge=0)
    """The amplitude of baseline wander, in mV."""
    hum: float = Field(default=0.01, ge=0)
    """The amplitude of mains hum, in mV."""
    mains: float = Field(default=50.0, gt=0)
    """The frequency of the hum, in hertz."""
    noise: float = Field(default=0.01, ge=0)
    """The standard deviation of white noise, in mV."""
    seed: int = Field(default=0, ge=0)
    """The same seed gives the same recording."""
    gives: Literal["signal", "beats"] = "signal"
    """The signal, or the table of its true beats with their points and labels."""
    stream: str = "simulated"
    """The stream's name."""
    block: Seconds | None = Field(default=None, gt=0, le=3600)
    """The duration of each block; by default 60 s, or 100 ms when paced."""
    speed: float | None = Field(default=None, gt=0)
    """A multiple of real time; by default, flat out."""

    def output_kind(self) -> Kind:
        return Signal if self.gives == "signal" else Table

    def added_columns(self) -> ColumnTypes:
        return {**dict.fromkeys(("rr_ms", *POINTS), np.float64), "label": np.str_}

    def read(self, context: Context) -> Iterator[Message]:
        context.duration = self.duration
        return paced(self.blocks(), self.speed, context)

    def blocks(self) -> Iterator[Signal] | Iterator[Table]:
        """The recording, flat out."""
        changes = [simulation.Change(0.0, self.heart_rate, "sinus")]
        usual = self.heart_rate
        for change in sorted(self.changes, key=lambda change: change.at):
            if change.rhythm == "ventricular_tachycardia":
                rate = change.heart_rate or simulation.VT_RATE
            else:
                rate = usual = change.heart_rate or usual
            changes = [earlier for earlier in changes if earlier.at < change.at]
            changes.append(simulation.Change(change.at, rate, change.rhythm))
        last = math.inf if self.duration is None else self.duration - _LAST_WAVE
        beats = itertools.takewhile(
            lambda beat: beat.time < last,
            simulation.heartbeats(changes, self.variability, self.ectopic, self.seed),
        )
        if self.gives == "signal":
            return self._signal(beats, changes)
        return self._truth(beat for beat in beats if beat.label)

    def _spans(self) -> Iterator[tuple[int, int]]:
        size = max(round((self.block or (0.1 if self.speed else 60.0)) * self.fs), 1)
        total = 2**62 if self.duration is None else round(self.duration * self.fs)
        return ((start, min(start + size, total)) for start in range(0, total, size))

    def _signal(
        self, beats: Iterator[simulation.Beat], changes: list[simulation.Change]
    ) -> Iterator[Signal]:
        extra = simulation.Interference(self.wander, self.hum, self.mains, self.noise)
        renderer = simulation.Renderer(beats, changes, extra, self.seed)
        for start, stop in self._spans():
            samples = np.round(renderer.render(np.arange(start, stop) / self.fs), 6)
            yield Signal(self.stream, start, samples[:, None], self.fs, ("II",), "mV")

    def _truth(self, beats: Iterator[simulation.Beat]) -> Iterator[Table]:
        beat, before = next(beats, None), math.nan
        types = {"sample": np.int64, "time": np.float64, **self.added_columns()}
        for _, stop in self._spans():
            rows = []
            while beat is not None and (sample := round(beat.time * self.fs)) < stop:
                points = {k: (beat.time + v) * self.fs for k, v in beat.points().items()}
                timing = {"time": beat.time, "rr_ms": (beat.time - before) * 1000}
                rows.append({"sample": sample, **timing, **points, "label": beat.label})
                before = beat.time
                beat = next(beats, None)
            columns = {k: np.array([row[k] for row in rows], dtype) for k, dtype in types.items()}
            yield Table(self.stream, columns, stop, self.fs)
