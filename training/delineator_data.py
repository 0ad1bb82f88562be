"""Labelled strips of ECG for training the delineator: real, warped, and pieced together.

A strip is a clean signal at `FS` with a row of marks for each beat. Marks are in seconds, NaN where
nobody placed one. Whether a beat has a P and a T wave is 1, 0, or NaN for unknown.
"""

from typing import NamedTuple

import numpy as np
import wfdb
from scipy.ndimage import uniform_filter1d
from scipy.signal import resample_poly

from ecgflow.dsp.waves.points import MAPS
from ecgflow.scoring.waves import read_waves
from training.datasets import ECGID_FIRST_TWO, load_record, record_path

FS = 500
MARKS = (*MAPS, "sample")
P_ON, P_PEAK, P_OFF, QRS_ON, QRS_OFF, T_ON, T_PEAK, T_OFF, R = range(len(MARKS))


class Strip(NamedTuple):
    signal: np.ndarray
    marks: np.ndarray
    present: np.ndarray


class Piece(NamedTuple):
    """One wave or complex that starts and ends at zero, timed from its own QRS onset."""

    time: np.ndarray
    values: np.ndarray
    marks: np.ndarray


def ludb_strips(name: str) -> list[Strip]:
    """The twelve leads of a patient, each with its own marks and a QRS of height one."""
    record, strips = load_record("ludb", name), []
    for i, lead in enumerate(record.leads):
        waves = read_waves(record_path("ludb", name), lead)
        marks = np.column_stack([waves[mark] for mark in MARKS]) / FS
        marks = marks[np.isfinite(marks[:, [QRS_ON, QRS_OFF, R]]).all(axis=1)]
        if len(marks) < 3:
            continue
        present = np.isfinite(marks[:, [P_PEAK, T_PEAK]]).astype(float)
        # Marking starts at a QRS and ends at one.
        present[0, 0], present[-1, 1] = present[0, 0] or np.nan, present[-1, 1] or np.nan
        strips.append(Strip(_unit_height(record.lead(i), marks[:, R]), marks, present))
    return strips


def rhythm_strips(name: str) -> list[Strip]:
    """Both leads of a MIT-BIH record. Beat and rhythm labels say only if there is a P wave."""
    record, notes = load_record("mitdb", name), wfdb.rdann(str(record_path("mitdb", name)), "atr")
    rhythm, beats, has_p = "", [], []
    for sample, symbol, note in zip(notes.sample, notes.symbol, notes.aux_note, strict=True):
        if symbol == "+":
            rhythm = note.rstrip("\0")
        elif symbol in "NLRAaJSVFejE/f":
            beats.append(sample / record.fs)
            if symbol in "VE" or rhythm in ("(AFIB", "(AFL"):
                has_p.append(0.0)
            else:
                has_p.append(1.0 if symbol in "NLR" and rhythm in ("(N", "(B", "(T") else np.nan)
    return [
        _unmarked(resample_poly(record.lead(i), 25, 18), np.array(beats), has_p) for i in (0, 1)
    ]


def ecgid_strips() -> list[Strip]:
    """Raw lead I of the ECG-ID volunteers, two records each, all taken to be in sinus rhythm."""
    strips = []
    for name in ECGID_FIRST_TWO:
        notes = wfdb.rdann(str(record_path("ecgiddb", name)), "atr")
        beats = notes.sample[np.array(notes.symbol) == "N"] / FS
        strips.append(_unmarked(load_record("ecgiddb", name).lead(), beats, 1.0))
    return strips


def _unmarked(signal, beats, has_p) -> Strip:
    marks = np.full((len(beats), len(MARKS)), np.nan)
    marks[:, R] = beats
    present = np.ones((len(beats), 2))
    present[:, 0] = has_p
    return Strip(_unit_height(signal, beats), marks, present)


def _unit_height(signal, beats):
    near = np.clip((beats[:, None] * FS).astype(int) + np.arange(-50, 50), 0, len(signal) - 1)
    return (signal - np.median(signal)) / np.median(np.ptp(signal[near], axis=1))


def spread(rng, low, high):
    """A random factor, uniform in its logarithm."""
    return low * (high / low) ** rng.random()


def pick(rng, items):
    return items[rng.integers(len(items))]


def excerpt(rng, strip: Strip, beats: int = 10) -> Strip:
    """A few beats of a long strip, a little faster or slower."""
    first = rng.integers(max(1, len(strip.marks) - beats))
    marks = strip.marks[first : first + beats]
    start = max(0, int((marks[0, R] - 1) * FS))
    signal = strip.signal[start : int((marks[-1, R] + 1.2) * FS)]
    stretch = spread(rng, 0.85, 1.2)
    signal = np.interp(np.arange(0, len(signal), 1 / stretch), np.arange(len(signal)), signal)
    return Strip(signal, (marks - start / FS) * stretch, strip.present[first : first + beats])


def warped(rng, patient: list[Strip]) -> Strip:
    """A real lead, perhaps turned towards another, with its waves stretched and scaled."""
    signal, marks, present = pick(rng, patient)
    if rng.random() < 0.4:
        other = pick(rng, patient)
        if len(other.marks) == len(marks) and np.abs(other.marks - marks)[:, R].max() < 0.1:
            share = rng.uniform(0, 0.5)
            mixed = (1 - share) * signal + rng.choice([-1, 1]) * share * other.signal
            if np.std(np.diff(mixed)) > 0.5 * np.std(np.diff(signal)):
                signal = mixed
                marks = marks + share * np.nan_to_num(other.marks - marks)
    time = np.arange(len(signal)) / FS
    pace = np.full(len(signal), spread(rng, 0.85, 1.2))
    if rng.random() < 0.6:
        # Changes are smoothed and set off from the marks, so that they do not give the marks away.
        edges = marks[:, [QRS_ON, QRS_OFF, T_OFF]] + rng.uniform(0, 0.04, 3) * [-1, 1, 2]
        edges[:, 2] = np.where(np.isnan(edges[:, 2]), edges[:, 1] + 0.3, edges[:, 2])
        edges = np.maximum.accumulate(edges.ravel())
        part = np.searchsorted(edges, time) % 3
        factors = np.array([spread(rng, 0.8, 1.25), spread(rng, 0.85, 1.25), spread(rng, 0.8, 1.3)])
        pace *= uniform_filter1d(factors[part], 25)
        onsets = marks[:, QRS_ON]
        baseline = np.interp(time, onsets, np.interp(onsets, time, signal))
        gains = np.array([spread(rng, 0.4, 1.8), 1, spread(rng, 0.5, 2)])
        signal = baseline + (signal - baseline) * uniform_filter1d(gains[part], 25)
    moved = np.cumsum(pace) / FS - pace[0] / FS
    signal = np.interp(np.arange(0, moved[-1], 1 / FS), moved, signal)
    return Strip(signal, np.interp(marks, time, moved), present)


def cut_pieces(strip: Strip) -> tuple[list[Piece], list[Piece]]:
    """The P waves of a lead, and its QRS-T complexes, each with the quiet signal round it."""
    atrial, ventricular = [], []
    for i, marks in enumerate(strip.marks):
        onset = marks[QRS_ON]
        if i > 0 and np.isfinite(marks[[P_ON, P_OFF]]).all():
            start = np.fmax(marks[P_ON] - 0.08, strip.marks[i - 1, T_OFF])
            if start < marks[P_ON] - 0.02 and marks[P_OFF] < onset - 0.008:
                atrial.append(_piece(strip.signal, start, onset - 0.006, marks))
        if i + 1 < len(strip.marks) and np.isfinite(marks[[T_ON, T_OFF]]).all():
            stop = min(marks[T_OFF] + 0.3, np.nanmin(strip.marks[i + 1]) - 0.01)
            start = min(np.fmax(onset - 0.04, marks[P_OFF]), onset - 0.012)
            if stop > marks[T_OFF] + 0.03:
                ventricular.append(_piece(strip.signal, start, stop, marks))
    return atrial, ventricular


def _piece(signal, start, stop, marks) -> Piece:
    index = np.arange(round(start * FS), round(stop * FS))
    values = signal[index]
    values = values - np.linspace(values[:4].mean(), values[-4:].mean(), len(values))
    values[:4] *= [0, 0.25, 0.5, 0.75]
    values[-4:] *= [0.75, 0.5, 0.25, 0]
    return Piece(index / FS - marks[QRS_ON], values, marks - marks[QRS_ON])


def complex_maker(rng, leads, rr: float, ectopic: bool):
    """Return a maker of one kind of QRS-T complex, fitted to a rhythm of `rr` seconds."""
    pieces = pick(rng, leads)
    width, qt = np.mean([piece.marks[[QRS_OFF, T_OFF]] for piece in pieces], axis=0)
    wide = ectopic or rng.random() < 0.15
    widen = max(1, rng.uniform(0.12, 0.19) / width) if wide else spread(rng, 0.8, 1.2)
    widen = min(widen, 2.2, 0.45 * rr / width)
    long_qt = rng.random() < 0.17
    wanted = 0.41 * min(rr, 1.6) ** 0.42 * spread(rng, *((1.15, 1.85) if long_qt else (0.85, 1.2)))
    wanted = min(wanted + 0.6 * width * (widen - 1), 0.92 * rr, 0.84)
    lengthen = np.clip((wanted - width * widen) / (qt - width), 0.35, 2.6)
    # A long QT is either a broad T wave, or an ordinary one after a long ST segment.
    delay = (lengthen - 1) * (qt - width) * rng.random() * (lengthen > 1.2 and rng.random() < 0.5)
    lengthen -= delay / (qt - width)
    t_gain = spread(rng, 0.5, 2.2) * (-1 if rng.random() < 0.2 else 1)
    if wide and rng.random() < 0.7:
        first = pieces[0]
        qrs_area = first.values[first.time < width].sum()
        t_height = np.interp(first.marks[T_PEAK], first.time, first.values)
        t_gain = -np.sign(qrs_area * t_height) * min(4, rng.uniform(0.15, 0.5) / abs(t_height))
    if not wide and rng.random() < 0.025:
        t_gain = 0.0
    st_shift = rng.normal(0, 0.12) * (t_gain != 0 and rng.random() < 0.2)
    u_height = rng.uniform(0, 0.3) * (rr > 0.7 and rng.random() < 0.3)
    u_delay, u_width = rng.uniform(0.07, 0.13), rng.uniform(0.03, 0.045)
    notch = rng.uniform(0.1, 0.6) * (rng.random() < (0.4 if long_qt else 0.04))
    notch_place = rng.uniform(0.45, 0.7)
    # Intervals change from beat to beat, or the network would read them off the template.
    unsteady = spread(rng, 0.01, 0.16) if rr > 0.5 else 0.015
    turn = rng.uniform(0.01, 0.05)
    gain = rng.choice([-1, 1]) * (spread(rng, 0.6, 2.2) if ectopic else 1)
    spike = rng.normal(0, 1.5) * (wide and not ectopic and rng.random() < 0.3)

    def make() -> Piece:
        time, values, marks = pick(rng, pieces)
        late = 1 / (1 + np.exp(-(time - marks[QRS_OFF] - turn) / 0.012))
        values = values * (1 + (t_gain - 1) * late)
        if st_shift:
            rise = np.clip((time - marks[R]) / (marks[QRS_OFF] - marks[R] + 1e-3), 0, 1)
            fall = np.clip((marks[T_OFF] - time) / (marks[T_OFF] - marks[T_ON]), 0, 1)
            values = values + st_shift * rise * (1 - np.cos(np.pi * fall)) / 2
        pace = widen + (lengthen * np.exp(rng.normal(0, unsteady)) - widen) * late
        segment = np.exp(-0.5 * ((time - (marks[QRS_OFF] + marks[T_ON]) / 2 - 0.01) / 0.02) ** 2)
        moved = np.cumsum(pace / FS + delay * segment / segment.sum())
        moved -= np.interp(0, time, moved)
        marks = np.interp(marks, time, moved)
        if notch:
            rise = (moved - marks[QRS_OFF]) / (marks[T_PEAK] - marks[QRS_OFF])
            bump = np.exp(-0.5 * ((rise - notch_place) / 0.13) ** 2)
            values += notch * np.interp(marks[T_PEAK], moved, values) * bump
            start = marks[QRS_OFF] + (notch_place - 0.26) * (marks[T_PEAK] - marks[QRS_OFF])
            marks[T_ON] = min(marks[T_ON], start)
        if u_height:
            moved = np.append(moved, moved[-1] + np.arange(1, 100) / FS)
            values = np.append(values, np.zeros(99))
            bump = np.exp(-0.5 * ((moved - marks[T_OFF] - u_delay) / u_width) ** 2)
            values += u_height * np.interp(marks[T_PEAK], moved, values) * bump
        if spike:
            values = values + spike * np.exp(-0.5 * ((moved - 0.004) / 0.002) ** 2)
        if t_gain == 0:
            marks[T_ON : T_OFF + 1] = np.nan
        return Piece(moved, gain * values, marks)

    return make


def _atrial_waves(rng, time, period):
    """Flutter at a fixed `period`, or without one, fibrillation."""
    if period:
        phase, size = 2 * np.pi * time / period, spread(rng, 0.03, 0.3)
    else:
        knots = np.arange(0, time[-1] + 0.2, 0.15)
        hertz = rng.uniform(4.5, 8.5) + np.interp(time, knots, rng.normal(0, 1.3, len(knots)))
        phase = 2 * np.pi * np.cumsum(hertz) / FS
        size = spread(rng, 0.008, 0.12) * np.interp(time, knots, rng.uniform(0.3, 1.5, len(knots)))
    phase = phase + rng.uniform(0, 7)
    return size * (np.sin(phase) + rng.uniform(-0.5, 0.5) * np.sin(2 * phase + rng.uniform(-1, 1)))


def composed(rng, atria: list[list[Piece]], ventricles: list[list[Piece]]) -> Strip:
    """One patient's P waves and another's QRS-T, in a rhythm of 25 to 250 beats a minute."""
    rr = spread(rng, 0.24, 2.4) if rng.random() < 0.4 else spread(rng, 0.5, 1.3)
    rhythm = rng.choice(
        ["sinus", "wenckebach", "fibrillation", "flutter", "junctional"],
        p=[0.69, 0.05, 0.19, 0.04, 0.03],
    )
    usual, ectopic = (complex_maker(rng, ventricles, rr, kind) for kind in (False, True))
    ectopy = pick(rng, [0, 0, 0, 0.15, 0.35]) * (rr > 0.45)
    p_waves, dropped = pick(rng, atria), pick(rng, [0.02, 0.02, 0.2])
    p_gain = rng.choice([-1, 1]) * spread(rng, 0.3, 1.8)
    p_stretch = spread(rng, 0.85, 1.35) * min(1, rr / 0.55) ** 0.5
    delay = rng.uniform(0, 0.25) if rng.random() < 0.2 and rr > 0.6 else rng.uniform(-0.02, 0.04)
    unsteady = spread(rng, 0.001, 0.015)
    unevenness = 0.22 if rhythm == "fibrillation" else spread(rng, 0.005, 0.08)

    beats = 9
    time = np.arange(int((2.2 + 1.3 * beats * rr) * FS)) / FS
    signal = np.zeros(len(time))

    def add(at, values):
        span = slice(*np.searchsorted(time, at[[0, -1]]))
        signal[span] += np.interp(time[span], at, values)

    rows, present, onset, owed = [], [], 0.1 - rr, 0.0
    for beat in range(beats + 1):
        odd = rng.random() < ectopy
        early = rr > 0.55 and (odd or rng.random() < 0.04)
        interval = rr * (rng.uniform(0.6, 0.9) if early else np.exp(rng.normal(0, unevenness)))
        least = rows[-1][T_PEAK] + 0.04 if rows else 0
        onset, owed = np.fmax(onset + interval + owed, least), (rr - interval) * odd
        if onset > time[-1] - 1:
            break
        piece = (ectopic if odd else usual)()
        add(piece.time + onset, piece.values * rng.normal(1, 0.04))
        marks, has_p = piece.marks + onset, 0.0
        marks[: P_OFF + 1] = np.nan
        if rhythm in ("sinus", "wenckebach") and not odd and rng.random() > dropped:
            wave = pick(rng, atria[rng.integers(len(atria))] if early else p_waves)
            shift = delay + rng.normal(0, unsteady) + (rhythm == "wenckebach") * 0.04 * (beat % 4)
            shift = onset - max(shift, wave.marks[P_OFF] * p_stretch + 0.004)
            add(wave.time * p_stretch + shift, wave.values * p_gain)
            marks[: P_OFF + 1] = wave.marks[: P_OFF + 1] * p_stretch + shift
            buried = rows and marks[P_PEAK] < rows[-1][T_OFF] - 0.02
            has_p = np.nan if buried else 1.0
        rows.append(marks)
        present.append([has_p, float(np.isfinite(marks[T_PEAK]))])
    if rhythm in ("fibrillation", "flutter"):
        period = rr / max(1, round(rr / rng.uniform(0.19, 0.26))) if rhythm == "flutter" else 0
        signal += _atrial_waves(rng, time, period)
    # The first beat is there only to precede the second.
    return Strip(signal, np.array(rows[1:]), np.array(present[1:]))
