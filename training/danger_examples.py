"""Examples for the dangerous-rhythm network: strips that are joined, damaged and cut to frames."""

from collections import defaultdict
from functools import cache

import numpy as np
from scipy.signal import butter, lfilter

from ecgflow.dsp.dangerous import frames
from training import danger_data as data
from training import danger_drawn as drawn
from training.danger_data import FS, Recording
from training.danger_drawn import LENGTH, WAVE_TIME, Strip, log_uniform

FRAMES = 48
"""Frames in an example."""

_DANGEROUS = (data.VT, data.VF, data.VT_OR_VF)
_HARMLESS = {"mitdb": 0.2, "svdb": 0.15, "qtdb": 0.08, "chapman": 0.1, "ptbxl": 0.11}
_HARMLESS |= {"cinc2017": 0.11, "cinc2015": 0.18, "tele": 0.04, "bidmc": 0.03}
_RATES = (50, 64, 100, 125, 128, 130)


class Examples:
    """Draws examples. Each takes from at most one record of vfdb or cudb, so folds can share."""

    def __init__(self, recordings: list[Recording], seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.by_database = defaultdict(list)
        for recording in recordings:
            self.by_database[recording.database].append(recording)
        self.patients = self.by_database["vfdb"] + self.by_database["cudb"]
        self.with_labels = self.by_database["mitdb"] + self.by_database["svdb"]
        self.with_ectopy = [r for r in self.with_labels if (r.symbols == "V").sum() >= 20]
        self.with_block = [r for r in self.by_database["ptbxl"] if "L" in r.symbols]
        self.dangerous = {id(r): _seconds(r, _DANGEROUS) for r in self.patients + self.with_labels}
        self.with_runs = [r for r in self.with_labels if len(self.dangerous[id(r)]) >= 4]

    def draw(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
        """The network's input, each frame's rhythm and QRS label, and the vfdb or cudb record."""
        rng = self.rng
        patient = self._pick(self.patients) if rng.random() < 0.38 else None
        strip = self._patient(patient) if patient else self._other()
        if rng.random() < 0.3:
            strip = self._join(strip, self._harmless() if rng.random() < 0.7 else self._still())
        x, fs = self._record(strip)
        inputs = frames.cut(frames.start(x[0]), fs, x)[0][:FRAMES]
        step = round(frames.SECONDS * FS)
        rhythm = strip.rhythm[step // 2 :: step][:FRAMES]
        qrs = strip.qrs[: FRAMES * step].reshape(FRAMES, step).max(axis=1)
        return (
            inputs.ravel().astype(np.float16),
            rhythm.copy(),
            qrs,
            patient.name if patient else "",
        )

    def _pick(self, items: list | np.ndarray):
        return items[self.rng.integers(len(items))]

    def _cut(self, recording: Recording, centre: float | None, speed: float) -> Strip:
        """A stretch of one lead or of a mixture of two. A short record is played back and forth."""
        rng, length = self.rng, len(recording.rhythm)
        span = int(LENGTH * speed) + 2
        first = rng.integers(max(length - span, 1)) if centre is None else centre - span // 2
        first = int(max(min(first, length - span), 0))
        at = np.arange(LENGTH) * speed
        window = np.arange(first, first + span)
        leads = recording.signal
        x = leads[rng.integers(len(leads))].take(window, mode="wrap")
        if len(leads) > 1 and rng.random() < 0.4:
            x = x + rng.uniform(-0.8, 0.8) * leads[rng.integers(len(leads))].take(
                window, mode="wrap"
            )
        for seam in range(length - first, span, length):
            x[seam:] += x[seam - 1] - x[seam]
        nearest = (first + at.astype(int)) % length
        x = np.interp(at, np.arange(span), x)
        return Strip(x / (data.size(x) or 1.0), recording.rhythm[nearest], recording.qrs[nearest])

    def _patient(self, recording: Recording) -> Strip:
        rng, seconds, centre = self.rng, self.dangerous[id(recording)], None
        if len(seconds) and rng.random() < 0.62 * min(len(seconds) / 60, 1) ** 0.5:
            centre = (self._pick(seconds) + rng.uniform(-4, 4)) * FS
        strip = self._cut(recording, centre, log_uniform(rng, 0.82, 1.25))
        if (strip.rhythm == data.VF).all() and rng.random() < 0.3:
            strip.signal = strip.signal[::-1].copy()
        if rng.random() < 0.1:  # a tape recorder smears them
            strip.signal += log_uniform(rng, 0.5, 4) * drawn.pacing_spikes(rng, 0.005)
        if rng.random() < 0.15:
            strip.signal += log_uniform(rng, 0.3, 3) * self._recorded_noise("bw")
        return strip

    def _other(self) -> Strip:
        makers = {
            self._harmless: 0.53,
            self._no_heart: 0.13,
            lambda: self._join(self._harmless(), self._still()): 0.04,
            lambda: drawn.exercise(self.rng): 0.05,
            lambda: drawn.pulse_wave(self.rng): 0.01,
            lambda: drawn.wide_rhythm(self.rng, self._ectopic_beat()): 0.055,
            lambda: drawn.tachycardia(self.rng, self._ectopic_beat()): 0.055,
            lambda: drawn.fibrillation(self.rng): 0.035,
            self._short_run: 0.06,
            self._real_run: 0.035,
        }
        return list(makers)[self.rng.choice(len(makers), p=list(makers.values()))]()

    def _no_heart(self) -> Strip:
        x = self._noise() if self.rng.random() < 0.85 else drawn.slow_wave(self.rng)
        return drawn.labelled(x / (data.size(x) or 1.0), data.OTHER, data.NO_QRS)

    def _ectopic_beat(self) -> np.ndarray | None:
        """A real ventricular beat, or one of bundle branch block; None asks for a drawn one."""
        symbol = self.rng.choice(("V", "L", ""), p=(0.6, 0.17, 0.23))
        return self._wave(symbol, -0.12, 0.45) if symbol else None

    def _real_run(self) -> Strip:
        recording = self._pick(self.with_runs)
        centre = (self._pick(self.dangerous[id(recording)]) + self.rng.uniform(-4, 4)) * FS
        return self._cut(recording, centre, log_uniform(self.rng, 0.95, 1.3))

    def _short_run(self) -> Strip:
        """Five to ten ventricular beats, in another rhythm."""
        rng, run = self.rng, drawn.tachycardia(self.rng, self._ectopic_beat())
        beats = np.flatnonzero(np.diff(run.qrs) > 0)
        first = rng.integers(7, len(beats) - 14)
        start, stop = beats[first] - FS // 12, beats[first + rng.integers(5, 11)] - FS // 12
        return self._insert(self._harmless(), run, start, stop, log_uniform(rng, 0.7, 2.5))

    def _harmless(self) -> Strip:
        rng = self.rng
        if rng.random() < 0.2:
            return drawn.heart(rng)
        database = rng.choice(list(_HARMLESS), p=list(_HARMLESS.values()))
        recording, centre = self._pick(self.by_database[database]), None
        if database == "cinc2015" and rng.random() < 0.6:
            centre = len(recording.rhythm) - rng.uniform(8, 14) * FS
        speed = log_uniform(rng, 0.7, 1.3)
        if database in ("chapman", "qtdb") and rng.random() < 0.25:
            speed = rng.uniform(1.3, 3.0)  # an infant's heart, or a wrong rate
        return self._cut(recording, centre, speed)

    def _still(self) -> Strip:
        real = self.rng.random() < 0.4
        return drawn.standstill(self.rng, self._wave("N", -0.29, -0.07) if real else None)

    def _wave(self, symbol: str, begin: float, end: float) -> np.ndarray | None:
        """Part of a real beat that has room round it, at unit size."""
        recording = self._pick(self.with_block if symbol == "L" else self.with_ectopy)
        beats, gaps = recording.beats[2:-2], np.diff(recording.beats)
        before, after = gaps[1:-2] > (0.42 - begin) * FS * 0.9, gaps[2:-1] > (end + 0.15) * FS
        beats = beats[(recording.symbols[2:-2] == symbol) & before & after]
        if not len(beats):
            return None
        x = self._pick(recording.signal)[self._pick(beats) - drawn.BEFORE :][: len(WAVE_TIME)]
        x = x - np.interp(WAVE_TIME, (begin, end), np.interp((begin, end), WAVE_TIME, x))
        x = x * ((begin < WAVE_TIME) & (end > WAVE_TIME))
        return x / (np.ptp(x) or 1.0)

    def _join(self, first: Strip, second: Strip) -> Strip:
        """One strip, then the other, and sometimes the first again."""
        rng = self.rng
        if rng.random() < 0.5:
            first, second = second, first
        start = int(rng.uniform(2, 12) * FS)
        stop = start + int(rng.uniform(2.5, 8) * FS) if rng.random() < 0.4 else LENGTH
        gain = log_uniform(rng, 0.5, 2) if rng.random() < 0.8 else log_uniform(rng, 0.1, 10)
        return self._insert(first, second, start, stop, gain)

    def _insert(self, first: Strip, second: Strip, start: int, stop: int, gain: float) -> Strip:
        x, y = first.signal, second.signal * gain * self.rng.choice((-1, 1))
        y += x[start] - y[start]
        if stop < LENGTH:
            x[stop:] += y[stop] - x[stop]
        x[start:stop] = y[start:stop]
        first.rhythm[start:stop] = second.rhythm[start:stop]
        first.qrs[start:stop] = second.qrs[start:stop]
        return first

    def _recorded_noise(self, name: str) -> np.ndarray:
        recording = next(r for r in self.by_database["nstdb"] if r.name == name)
        x = self._cut(recording, None, log_uniform(self.rng, 0.6, 1.7)).signal
        return x[:: self.rng.choice((-1, 1))] * self.rng.choice((-1, 1))

    def _noise(self) -> np.ndarray:
        """Noise of about unit size."""
        kind = self.rng.choice(7, p=(0.36, 0.18, 0.08, 0.1, 0.1, 0.05, 0.13))
        if kind < 3:
            return self._recorded_noise(("em", "ma", "bw")[kind])
        make = (drawn.coloured_noise, drawn.knocks, drawn.mains, drawn.motion)[kind - 3]
        return (0.2, 1.0, 0.5, 0.25)[kind - 3] * make(self.rng)

    def _add_noise(self, strip: Strip) -> np.ndarray:
        """A dangerous rhythm gets less, since one that noise hides is not to be called."""
        rng, x = self.rng, strip.signal
        dangerous = np.isin(strip.rhythm[::50], _DANGEROUS).any()
        still = (strip.rhythm[::50] == data.STANDSTILL).any()
        most = 0.06 if still else 0.5 if dangerous else 2.5
        for _ in range(rng.choice(3, p=(0.35, 0.45, 0.2))):
            size = log_uniform(rng, most / 25, most)
            if rng.random() < 0.18 and not dangerous and (strip.qrs == data.QRS).any():
                noise, size = drawn.sway(rng), min(log_uniform(rng, 0.1, 1.0), most)
            else:
                noise = self._noise()
            if rng.random() < 0.3:
                start = rng.uniform(-2, 14)
                edges = start + np.array([0, 0.2, 0.2, 0.4]) + rng.uniform(1, 8) * np.r_[0, 0, 1, 1]
                noise = noise * np.interp(drawn.TIME, edges, (0, 1, 1, 0))
            x = x + size * noise
        return x

    def _record(self, strip: Strip) -> tuple[np.ndarray, float]:
        """What a recorder makes of a strip: noise, filters, clipping, lost packets, its rate."""
        rng, x = self.rng, self._add_noise(strip)
        if rng.random() < 0.3:
            x = lfilter(
                *_filter(rng.integers(1, 3), rng.choice((0.5, 1, 1, 2, 3)), "high"), x - x[0]
            )
        if rng.random() < 0.2:  # another balance of slow and fast waves
            slow = lfilter(*_filter(1, rng.choice((2, 4, 8)), "low"), x - x[0])
            x = x + rng.uniform(-0.6, 1.2) * slow
        wide_band = (strip.rhythm[::50] == data.STANDSTILL).any()  # else a spike is like a QRS
        if rng.random() < 0.3 and not wide_band:
            x = lfilter(*_filter(rng.choice((2, 4)), rng.choice((15, 20, 30, 40)), "low"), x - x[0])
        if rng.random() < 0.08:
            low, high = np.quantile(
                x[::5], (0.15 * rng.random() ** 2, 1 - 0.15 * rng.random() ** 2)
            )
            x = np.clip(x, low - 0.1, high + 0.1)
        if rng.random() < 0.15:
            for start in rng.integers(1, LENGTH - FS, rng.integers(1, 5)):
                stop = start + int(log_uniform(rng, 0.02, 0.5) * FS)
                x[start:stop] = np.linspace(x[start - 1], x[stop], stop - start)
                strip.qrs[start:stop] = data.MAYBE_QRS
        fs = FS
        if rng.random() < 0.2:
            fs = rng.choice(_RATES[3:] if wide_band else _RATES)
            if rng.random() < 0.7:
                x = lfilter(*_filter(4, 0.42 * fs, "low"), x - x[0])
            x = np.interp(np.arange(0, LENGTH - 1, FS / fs), np.arange(LENGTH), x)
        if rng.random() < 0.15:
            step = log_uniform(rng, 0.003, 0.04)
            x = np.round(x / step) * step
        return np.ascontiguousarray(x, float), float(fs)


def _seconds(recording: Recording, rhythms: tuple[int, ...]) -> np.ndarray:
    return np.flatnonzero(np.isin(recording.rhythm[::FS], rhythms))


@cache
def _filter(order: int, hz: float, kind: str) -> tuple[np.ndarray, np.ndarray]:
    return butter(order, hz, kind, fs=FS)
