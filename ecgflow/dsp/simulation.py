"""A synthetic ECG whose every wave starts, peaks and ends at a known time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ecgflow.core.messages import Floats

Rhythm = Literal["sinus", "af", "bigeminy", "ventricular", "asystole"]

_BREATHS = 0.25
_PRESSURE_WAVES = 0.1
"""Hertz, of the two rhythms that modulate the heart rate."""


class Change(NamedTuple):
    """The rate and rhythm from one moment on."""

    at: float
    heart_rate: float
    rhythm: Rhythm


class Wave(NamedTuple):
    """A smooth hump. Times are seconds from the R peak, and the height is in mV."""

    on: float
    peak: float
    off: float
    height: float
    sharpness: float = 1.5

    def at(self, times: Floats) -> Floats:
        """The wave's value at each time."""
        rise = (times - self.on) / (self.peak - self.on)
        fall = (self.off - times) / (self.off - self.peak)
        phase = np.clip(np.minimum(rise, fall), 0, 1)
        return np.asarray(self.height * np.sin(phase * np.pi / 2) ** self.sharpness)


@dataclass(frozen=True)
class Beat:
    """One heartbeat: the time of its R peak, its class, and those of P, Q, R, S and T it has."""

    time: float
    label: str
    waves: dict[str, Wave]

    def points(self) -> dict[str, float]:
        """Seconds from R of each fiducial point; NaN where the wave is absent."""
        absent = Wave(math.nan, math.nan, math.nan, 0.0)
        p, q, r, s, t = (self.waves.get(name, absent) for name in "pqrst")
        return {
            "p_on": p.on,
            "p_peak": p.peak,
            "p_off": p.off,
            "qrs_on": r.on if q is absent else q.on,
            "q_peak": q.peak,
            "s_peak": s.peak,
            "qrs_off": s.off,
            "t_on": t.on,
            "t_peak": t.peak,
            "t_off": t.off,
        }


def _waves(label: str, rr: float, has_p: bool, gain: float) -> dict[str, Wave]:
    """The shape of a beat. Its QT follows the prevailing RR, by Fridericia's rule."""
    qt = 0.40 * min(rr, 1.5) ** (1 / 3) * min(1.0, rr / 0.4) ** 0.7
    if label == "V":
        end = max(qt - 0.02, 0.2)
        return {
            "r": Wave(-0.07, 0.0, 0.05, 1.6 * gain),
            "s": Wave(0.035, 0.06, 0.095, -0.45 * gain),
            "t": Wave(0.10, 0.1 + 0.55 * (end - 0.1), end, -0.5 * gain),
        }
    end = max(qt - 0.042, 0.13)
    length = min(0.55 * qt, end - 0.06)
    waves = {
        "q": Wave(-0.042, -0.028, -0.016, -0.10 * gain),
        "r": Wave(-0.028, 0.0, 0.026, 1.2 * gain, 2.0),
        "s": Wave(0.014, 0.027, 0.048, -0.28 * gain),
        "t": Wave(end - length, end - 0.38 * length, end, 0.32 * gain, 1.7),
    }
    if has_p:
        pr = 0.16 * min(rr / 0.8, 1.1) ** 0.4 * (0.85 if label == "S" else 1.0)
        on, width = -0.042 - pr, 0.62 * pr
        waves["p"] = Wave(on, on + width / 2, on + width, -0.1 if label == "S" else 0.14, 1.3)
    return waves


def heartbeats(
    changes: Sequence[Change], variability: float, ectopic: float, seed: int
) -> Iterator[Beat]:
    """Beats in order, for ever unless the last change is to asystole."""
    random = np.random.default_rng([seed, 0])
    time, rr, label, count = 0.5, 60 / changes[0].heart_rate, "N", 0
    while True:
        now = max((change for change in changes if change.at <= time), key=lambda c: c.at)
        if now.rhythm == "asystole":
            later = [change.at for change in changes if change.at > time]
            if not later:
                return
            time = min(later)
            continue
        if now.rhythm == "ventricular":
            label = "V"
        breath = math.sin(2 * math.pi * _BREATHS * time)
        yield Beat(time, label, _waves(label, rr, now.rhythm != "af", 1 + 0.05 * breath))

        rr += (60 / now.heart_rate - rr) * (1.0 if now.rhythm == "ventricular" else 0.3)
        sway = 0.9 * breath + 0.7 * math.sin(2 * math.pi * _PRESSURE_WAVES * time)
        step = rr * max(1 + variability * (sway + 0.6 * random.normal()), 0.5)
        chance, count = random.random(), count + 1
        if now.rhythm == "af":
            step, label = rr * (0.55 + random.gamma(3.5, 0.45 / 3.5)), "N"
        elif now.rhythm == "ventricular":
            step, label = rr, "N"
        elif label != "N":  # the pause after an early beat
            step, label = step * (1.38 if label == "V" else 1.1), "N"
        elif now.rhythm == "bigeminy" or (chance < ectopic and count > 8):
            label = "V" if now.rhythm == "bigeminy" or chance < 0.6 * ectopic else "S"
            step *= 0.62 if label == "V" else 0.68
        time += max(step, 0.2)


@dataclass(frozen=True)
class Interference:
    """What is added to the heart's signal. Amplitudes are in mV."""

    wander: float
    hum: float
    mains: float
    noise: float


class Renderer:
    """Turns beats into samples, in blocks of any size and with the same result."""

    def __init__(
        self, beats: Iterator[Beat], changes: Sequence[Change], extra: Interference, seed: int
    ) -> None:
        self._beats = beats
        self._near: list[Beat] = []
        self._changes = changes
        self._extra = extra
        self._random = np.random.default_rng([seed, 1])
        self._phases = self._random.uniform(0, 2 * np.pi, 4)

    def render(self, times: Floats) -> Floats:
        """The signal at `times`, which follow those of the last call."""
        while not self._near or self._near[-1].time < times[-1] + 1:
            if (beat := next(self._beats, None)) is None:
                break
            self._near.append(beat)
        self._near = [beat for beat in self._near if beat.time > times[0] - 1]
        samples = self._background(times)
        for beat in self._near:
            for wave in beat.waves.values():
                first, stop = np.searchsorted(times, (beat.time + wave.on, beat.time + wave.off))
                if stop > first:
                    samples[first:stop] += wave.at(times[first:stop] - beat.time)
        return samples

    def _background(self, times: Floats) -> Floats:
        extra, turn = self._extra, 2 * np.pi * times
        slow = zip((0.6, 0.3, 0.25), (_BREATHS, 0.07, 0.16), self._phases, strict=False)
        samples = extra.noise * self._random.standard_normal(len(times))
        samples += extra.wander * sum(a * np.sin(f * turn + phase) for a, f, phase in slow)
        samples += extra.hum * np.sin(extra.mains * turn + self._phases[3])
        latest = np.searchsorted([change.at for change in self._changes], times, "right") - 1
        in_af = np.array([change.rhythm == "af" for change in self._changes])[latest]
        if in_af.any():
            ripple = np.sin(6.3 * turn + 2.5 * np.sin(0.43 * turn)) * (1 + 0.5 * np.sin(0.8 * turn))
            samples += 0.03 * ripple * in_af
        return samples
