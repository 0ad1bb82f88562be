"""Strips of one lead with a class for each beat: real ones, and ones composed of real waves."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.ndimage import gaussian_filter1d

from training import classifier_rhythms as rhythms
from training import classifier_waves as waves
from training.classifier_patients import FS, N, S, V
from training.classifier_rhythms import ABERRANT, CONDUCTED, FOCUS, PACED


class Strip(NamedTuple):
    signal: np.ndarray
    beats: np.ndarray
    classes: np.ndarray


def _leads(rng, count):
    """Weights x 2: a lead, most often near the first of two, and the way breathing turns it."""
    weights = np.zeros((count, 2), np.float32)
    if count == 2:
        angle = rng.normal(0, 0.25) if rng.random() < 0.55 else rng.uniform(0, np.pi)
        weights[:] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    else:
        weights[1 if rng.random() < 0.15 else rng.integers(count), 0] = 1
        weights[rng.integers(count), 1] = 1
    return weights


def real(rng, patient, count=200):
    """Consecutive beats of a patient, more often from where there are ectopic ones."""
    lead = _leads(rng, patient.signal.shape[1])[:, 0]
    if len(patient.beats) < 100:
        return Strip(patient.signal @ lead, patient.beats, patient.classes)
    odd = np.flatnonzero((patient.classes == V) | (patient.classes == S))
    ectopic = len(odd) and rng.random() < 0.5
    around = rng.choice(odd) if ectopic else rng.integers(len(patient.beats))
    first = max(min(around - rng.integers(count), len(patient.beats) - count), 0)
    beats, classes = patient.beats[first : first + count], patient.classes[first : first + count]
    start = beats[0] - FS // 4
    leads = patient.signal[start : beats[-1] + FS // 3]
    signal = leads @ lead
    if rng.random() < 0.12:  # a change of posture, or a moved electrode
        change = rng.integers(len(signal))
        signal[change:] += leads[change:] @ rng.normal(0, 0.7, 2).astype(np.float32)
    return Strip(signal, beats - start, classes)


@njit(cache=True)
def _draw(signal, shapes, times, which, gains, turns, stretches):
    """Add `shapes[which]` at each time, its ST-T stretched, and turned towards a second lead."""
    for k in range(len(times)):
        shape, first = shapes[which[k]], int(times[k]) - waves.BEFORE + 1
        for i in range(max(first, 0), min(first + 300, len(signal))):
            offset = i - times[k]
            position = waves.BEFORE + (offset if offset < 15 else 15 + (offset - 15) / stretches[k])
            j = int(position)
            if j >= shape.shape[1] - 1:
                break
            left = shape[0, j] + turns[k] * shape[1, j]
            right = shape[0, j + 1] + turns[k] * shape[1, j + 1]
            signal[i] += gains[k] * (left + (position - j) * (right - left))


def _warp(wave, stretch, shift=0.0):
    return np.array([np.interp((waves.TIME - shift) / stretch, waves.TIME, w, 0, 0) for w in wave])


def _unit(wave):
    return wave / (np.ptp(wave[0, waves.BEFORE - 25 : waves.BEFORE + 25]) + 0.05)


def _bump(centre, width):
    return np.exp(-0.5 * ((waves.TIME - centre) / width) ** 2) * np.array([[1.0], [0.0]])


class Composer:
    """Sets patients' waves in made-up rhythms."""

    def __init__(self, hearts):
        self.hearts = [heart for heart in hearts if not heart.paced]
        self.sinus = [heart for heart in hearts if heart.p is not None]
        self.paced = [heart for heart in hearts if heart.paced]
        self.ectopic = [heart for heart in hearts if heart.ventricular]

    def _any(self, rng, hearts, part):
        """A wave of any of these hearts, in any lead."""
        wave = getattr(hearts[rng.integers(len(hearts))], part)
        wave = wave[rng.integers(len(wave))] if isinstance(wave, list) else wave
        return _leads(rng, len(wave)).T @ wave

    def _qrs_shapes(self, rng, heart, leads, subtle):
        normal = leads @ heart.qrst
        size = np.ptp(normal[0]) + 0.05
        shapes = np.empty((FOCUS + 3, *normal.shape))
        shapes[CONDUCTED] = normal
        other = _warp(_unit(self._any(rng, self.hearts, "qrst")), rng.uniform(0.9, 1.3))
        late = _bump(rng.uniform(0.03, 0.06), rng.uniform(0.014, 0.025)) - 0.25 * _bump(0.25, 0.05)
        change = other - normal / size if rng.random() < 0.5 else late * rng.choice((-0.7, 0.7))
        shapes[ABERRANT] = normal + size * rng.uniform(0.25, 0.9) * change
        own = heart.ventricular and rng.random() < 0.7
        for focus in range(FOCUS, FOCUS + 3):
            if own:
                wave = leads @ heart.ventricular[rng.integers(len(heart.ventricular))]
            else:
                wave = _unit(self._any(rng, self.ectopic, "ventricular"))
                wave *= size * rng.choice((-1, 1)) * np.exp(rng.normal(0.15, 0.45))
            shapes[focus] = _warp(wave, rng.uniform(0.88, 1.15))
            if rng.random() < subtle:  # in one lead it may look much like the normal beat
                shapes[focus] += rng.uniform(0.4, 0.7) * (normal - shapes[focus])
        if rng.random() < 0.7:
            paced = _unit(self._any(rng, self.paced, "qrst"))
        else:
            paced = _warp(_unit(self._any(rng, self.ectopic, "ventricular")), rng.uniform(1, 1.25))
            paced += rng.choice((-1, 1)) * rng.uniform(0.3, 2) * _bump(-0.08, 0.003)
        shapes[PACED] = paced * size * np.exp(rng.normal(0.1, 0.3))
        return shapes / size, size

    def _p_shapes(self, rng, heart, leads, size, alike):
        sinus = self._any(rng, self.sinus, "p") if heart.p is None else leads @ heart.p / size
        if rng.random() < 0.08:
            sinus = _bump(rng.uniform(-0.2, -0.13), rng.uniform(0.017, 0.027)) * rng.uniform(
                0.05, 0.2
            )
        sinus = _warp(sinus * np.exp(rng.normal(0, 0.25)), 1, min(rng.normal(0, 0.015), 0.015))
        shapes = [sinus]
        for _ in range(2):
            other = self._any(rng, self.sinus, "p")
            other *= np.ptp(sinus[0]) / (np.ptp(other[0]) + 1e-3)
            mixed = rng.uniform(-0.8, 1.1) * sinus + rng.normal(0, 0.6) * other
            mixed = _warp(mixed, 1, rng.uniform(-0.04, 0.04))
            shapes.append(sinus + (mixed - sinus) * (0.3 * rng.random() if alike else 1))
        return np.array(shapes)

    def _fibrillation(self, rng, signal, spans):
        for start, stop, rate, flutter in spans:
            part = signal[int(start * FS) : int(stop * FS)]
            knots = np.arange(0, len(part) + 50, 50)
            wobble = np.cumsum(rng.normal(0, 0.02 if flutter else 1.2, len(knots)))
            at = np.arange(len(part))
            phase = (2 * np.pi * rate / FS * at + np.interp(at, knots, wobble)).astype(np.float32)
            size = rng.uniform(0.02, 0.16) if flutter else 0.07 * rng.random() ** 2
            part += size * (np.sin(phase) + 0.35 * np.sin(2 * phase))

    def compose(self, rng, count=200, kind=None):
        kind = kind or rng.choice(list(rhythms.KINDS), p=list(rhythms.KINDS.values()))
        count *= 2 if kind in ("exercise", "ventricular_tachycardia") and rng.random() < 0.4 else 1
        rhythm = rhythms.made_up(rng, kind, count)
        times, classes, shapes = map(np.array, zip(*rhythm.beats[:count], strict=True))
        hosts = self.ectopic if rng.random() < 0.3 else self.hearts
        heart = hosts[rng.integers(len(hosts))]
        leads = _leads(rng, len(heart.qrst)).T
        qrs, size = self._qrs_shapes(rng, heart, leads, 0.25 if kind == "ectopy" else 0)
        qrs[CONDUCTED] = _warp(qrs[CONDUCTED], rng.uniform(0.85, 1.15))
        if rng.random() < 0.12:  # a bundle branch block that comes and goes
            blocked = np.cumsum(rng.random(len(times)) < rng.choice((0.02, 0.1))) % 3 == 1
            shapes[blocked & (shapes == CONDUCTED) & (classes == N)] = ABERRANT

        def breathing(at, depth):
            slow = np.sin(2 * np.pi * at / rhythm.breath + rng.uniform(0, 6))
            return depth * rng.random() * (slow + 0.5 * rng.standard_normal(len(at)))

        steps = np.clip(np.diff(times, prepend=times[0] - rhythm.base), 0.25, 1.3)
        pace = 0.3 * steps + 0.7 * gaussian_filter1d(steps, 3.0)
        stretches = np.where(shapes >= PACED, pace / 0.8, pace / heart.interval) ** 0.55
        stretches *= np.exp(rng.normal(0, 0.08) + rng.normal(0, 0.01, len(times)))
        gains = 1 + breathing(times, 0.12) + rng.normal(0, 0.07, len(times)) * (classes == V)
        hurried = np.maximum(1 - steps / pace, 0) * rng.normal(
            0, 0.4
        )  # early beats conduct less well
        turns = breathing(times, 0.15) * np.where(classes == V, 2, 1) + hurried
        signal = np.zeros(int((times[-1] + 0.4) * FS), np.float32)
        _draw(signal, qrs, times * FS, shapes, gains, turns, stretches)
        if rhythm.p_waves:
            at, which = map(np.array, zip(*rhythm.p_waves, strict=True))
            at = at + 0.06 * np.maximum(0.7 - np.interp(at, times, pace), 0) * rng.uniform(0, 2)
            at += rng.normal(0, 0.002, len(at))
            alike = kind in ("ectopy", "atrial_tachycardia") and rng.random() < 0.2
            p = self._p_shapes(rng, heart, leads, size, alike)
            _draw(signal, p, at * FS, which, 1 + breathing(at, 0.2), breathing(at, 0.3), 1 + 0 * at)
        self._fibrillation(rng, signal, rhythm.fibrillation)
        return Strip(signal, np.round(times * FS).astype(np.int64), classes)
