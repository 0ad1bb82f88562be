"""Real P waves and QRS-T complexes, averaged and cut apart so that they fit any rhythm."""

from typing import NamedTuple

import numpy as np

from training.classifier_patients import FS, N, V

BEFORE, AFTER = 85, 140
"""Samples of a wave before and after the beat's mark."""
TIME = np.arange(-BEFORE, AFTER) / FS


class Heart(NamedTuple):
    """One patient's waves, each leads x samples."""

    p: np.ndarray | None
    qrst: np.ndarray
    ventricular: list[np.ndarray]
    interval: float
    """The seconds between beats at which the T wave has this length."""
    paced: bool


def _ramp(start, stop):
    return np.clip((TIME - start) / (stop - start), 0, 1).astype(np.float32)


def _cut(patient, rows):
    spans = patient.beats[rows, None] + np.arange(-BEFORE, AFTER)
    return patient.signal[np.clip(spans, 0, len(patient.signal) - 1)].transpose(0, 2, 1)


def _onset(beat):
    """Seconds from the mark back to the start of the QRS, where all leads are level."""
    slope = np.linalg.norm(beat[:, 2:] - beat[:, :-2], axis=0)
    slope = np.convolve(slope, np.ones(3), "same")
    search = slope[BEFORE - 30 : BEFORE - 7]
    level = np.flatnonzero(search < max(0.08 * slope.max(), 1.3 * search.min()))
    return (level[-1] - 30) / FS if len(level) else -0.12


def _between(beat, start, stop, fade_in, fade_out):
    """The part of a beat between two times, less the line through its ends."""
    first, last = np.searchsorted(TIME, (start, stop))
    left, right = (beat[:, max(k - 1, 0) : k + 2].mean(1, keepdims=True) for k in (first, last))
    level = beat - left - (right - left) * _ramp(start, stop)
    return level * _ramp(start, start + fade_in) * _ramp(stop, stop - fade_out)


def _ventricular(patient, rng, count):
    """Some ventricular beats, each averaged with the few most like it."""
    after = np.diff(patient.beats, append=len(patient.signal)) / FS
    rows = np.flatnonzero((patient.classes == V) & (after > 0.55) & (patient.beats > BEFORE))
    rows = rng.permutation(rows)[:100]
    cut = _cut(patient, rows)
    qrs = cut[:, :, BEFORE - 25 : BEFORE + 35]
    qrs = qrs - qrs.mean(axis=2, keepdims=True)
    found = []
    for one in qrs[:count]:
        misfit = ((qrs - one) ** 2).sum(axis=(1, 2)) / (one**2).sum()
        like = np.argsort(misfit)[: min(np.sum(misfit < 0.1), 6)]
        beat = cut[like].mean(axis=0)
        start = min(_onset(beat), -0.07) - 0.01
        found.append(_between(beat, start, min(after[rows[like]].min() - 0.15, 0.5), 0.01, 0.06))
    return found


def hearts_of(patient, rng):
    """A patient's waves, from a few places in a long record. None where the rate is too high."""
    steps = np.diff(patient.beats) / FS
    normal = patient.classes == N
    fit = normal[1:-1] & normal[2:] & (np.minimum(steps[:-1], steps[1:]) > 0.56)
    rows = 1 + np.flatnonzero(fit)
    hearts = []
    for _ in range(0 if len(rows) < 2 else 1 if len(patient.beats) < 100 else 3):
        some = rows[rng.integers(max(len(rows) - 16, 1)) :][:16]
        interval = min(np.median(steps[some]), 1.3)
        cut = _cut(patient, some)
        cut -= cut[:, :, BEFORE - 30 : BEFORE + 30].mean(axis=2, keepdims=True)
        beat = (np.median(cut, axis=0) + cut.mean(axis=0)) / 2
        onset, paced = _onset(beat), "paced" in patient.findings
        onset = -0.14 if paced else onset
        end = min(0.42 * interval**0.5 + 0.03, interval - 0.22, 0.54)
        p = _between(beat, max(end - interval, -0.33), onset, 0.03, 0.012)
        hearts.append(
            Heart(
                None if paced or "fibrillation" in patient.findings else p,
                _between(beat, onset, end, 0.008, 0.04),
                _ventricular(patient, rng, 6),
                interval,
                paced,
            )
        )
    return hearts
