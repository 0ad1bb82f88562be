"""A synthetic ECG whose every wave starts, peaks and ends at a known time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ecgflow.core.messages import Floats

Rhythm = Literal[
    "sinus",
    "af",
    "bigeminy",
    "ventricular",
    "asystole",
    "ventricular_tachycardia",
    "ventricular_fibrillation",
    "paced",
    "mobitz_2",
    "wenckebach",
]

VT_RATE = 180.0
"""Beats a minute of a ventricular tachycardia that is given no rate."""

_NO_BEATS = ("asystole", "ventricular_fibrillation")
_STEADY = ("ventricular", "ventricular_tachycardia", "paced")
_ADDED_PR = {"mobitz_2": (0.0,) * 5 + (None,), "wenckebach": (0.0, 0.08, 0.12, None)}
"""Seconds added to PR for each P wave of a cycle; None for the one that is not conducted."""
_FIBRILLATION_HZ = 5.0
_FIBRILLATION_MV = 0.45
_FADE = 0.15
"""Seconds in which ventricular fibrillation sets in and dies away."""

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
    """One heartbeat: the time of its R peak, its class, and those of P, Q, R, S and T it has.

    A non-conducted P wave is a beat with an empty label and no other wave.
    """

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


def _beat(time: float, label: str, rr: float, rhythm: Rhythm, gain: float, count: int) -> Beat:
    """The beat that is due at `time`, as the `count`th of its rhythm."""
    if rhythm == "ventricular_tachycardia":  # each complex runs into the next
        end = min(rr - 0.07, 0.36)
        waves = {
            "r": Wave(-0.085, 0.0, 0.07, 1.3 * gain, 1.2),
            "s": Wave(0.04, 0.085, 0.13, -0.4 * gain),
            "t": Wave(0.07, 0.07 + 0.5 * (end - 0.07), end, -0.65 * gain, 1.1),
        }
        return Beat(time, "V", waves)
    if rhythm == "paced":
        spike = Wave(-0.084, -0.078, -0.07, 1.4)
        return Beat(time, "N", {**_waves("V", rr, False, -0.8 * gain), "spike": spike})
    waves = _waves(label, rr, rhythm != "af", gain)
    if rhythm in _ADDED_PR:
        added, p = _ADDED_PR[rhythm][count % len(_ADDED_PR[rhythm])], waves["p"]
        if added is None:
            return Beat(time, "", {"p": p})
        waves["p"] = p._replace(on=p.on - added, peak=p.peak - added, off=p.off - added)
        time += added
    return Beat(time, label, waves)


def _in_force(changes: Sequence[Change], time: float) -> Change:
    return max((change for change in changes if change.at <= time), key=lambda c: c.at)


def heartbeats(
    changes: Sequence[Change], variability: float, ectopic: float, seed: int
) -> Iterator[Beat]:
    """Beats in order, for ever unless the last change is to a rhythm that has none."""
    random = np.random.default_rng([seed, 0])
    time, rr, label, count = 0.5, 60 / changes[0].heart_rate, "N", 0
    first_of: dict[Change, int] = {}
    while True:
        now = _in_force(changes, time)
        if now.rhythm in _NO_BEATS:
            later = [change.at for change in changes if change.at > time]
            if not later:
                return
            time = min(later)
            continue
        if now.rhythm == "ventricular":
            label = "V"
        elif now.rhythm in ("ventricular_tachycardia", "paced", *_ADDED_PR):
            label, rr = "N", 60 / now.heart_rate
        breath = math.sin(2 * math.pi * _BREATHS * time)
        number = count - first_of.setdefault(now, count)
        yield _beat(time, label, rr, now.rhythm, 1 + 0.05 * breath, number)

        rr += (60 / now.heart_rate - rr) * (1.0 if now.rhythm == "ventricular" else 0.3)
        sway = 0.9 * breath + 0.7 * math.sin(2 * math.pi * _PRESSURE_WAVES * time)
        step = rr * max(1 + variability * (sway + 0.6 * random.normal()), 0.5)
        chance, count = random.random(), count + 1
        if now.rhythm == "af":
            step, label = rr * (0.55 + random.gamma(3.5, 0.45 / 3.5)), "N"
        elif now.rhythm in _STEADY:
            step, label = rr, "N"
        elif now.rhythm in _ADDED_PR:
            pass  # the P waves go on, and none is early
        elif label != "N":  # the pause after an early beat
            step, label = step * (1.38 if label == "V" else 1.1), "N"
        elif now.rhythm == "bigeminy" or (chance < ectopic and count > 8):
            label = "V" if now.rhythm == "bigeminy" or chance < 0.6 * ectopic else "S"
            step *= 0.62 if label == "V" else 0.68
        if now.rhythm == "ventricular_tachycardia" and _in_force(changes, time + step) is not now:
            step = rr = 60 / _in_force(changes, time + step).heart_rate  # the pause after it
        time += max(step, 0.2)


class Fibrillation:
    """The waves of ventricular fibrillation: an oscillation whose rate, size and shape wander."""

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng([seed, 2])
        self._hertz = _FIBRILLATION_HZ * random.uniform(0.88, 1.12)
        self._slow = random.uniform(0.15, 1.6, (3, 8))
        self._fast = random.uniform(2.0, 9.0, 16)
        self._slow_phases = random.uniform(0, 2 * np.pi, self._slow.shape)
        self._fast_phases = random.uniform(0, 2 * np.pi, self._fast.shape)

    def at(self, times: Floats) -> Floats:
        """The waves in mV."""

        def noise(hertz: Floats, phases: Floats) -> Floats:
            tones = (np.sin(2 * np.pi * f * times + p) for f, p in zip(hertz, phases, strict=True))
            return np.asarray(sum(tones) * math.sqrt(2 / len(hertz)))

        drift, size, skew = map(noise, self._slow, self._slow_phases)
        phase = 2 * np.pi * self._hertz * times + 0.9 * drift
        wave = np.exp(0.35 * size) * (np.sin(phase) + 0.2 * np.sin(2 * phase + skew))
        return np.asarray(_FIBRILLATION_MV * (wave + 0.25 * noise(self._fast, self._fast_phases)))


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
        self._fibrillation = Fibrillation(seed)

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
        starts = [change.at for change in self._changes] + [math.inf]
        for index in range(latest[0], latest[-1] + 1):
            if self._changes[index].rhythm == "ventricular_fibrillation":
                inside = np.minimum(times - starts[index], starts[index + 1] - times)
                samples += self._fibrillation.at(times) * np.clip(inside / _FADE, 0, 1)
        return samples
