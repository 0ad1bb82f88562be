"""Signals with second-degree AV block, and others that look like it, with the answer known."""

import numpy as np

from training import datasets
from training import delineator_data as pieces
from training.delineator_data import pick, spread

FS = 250


def remove_beats(signal, fs, beats, rows, with_p=False):
    """Take the QRS and T of these beats out of a real signal, by subtracting the median beat.

    That leaves their P waves and the noise. `with_p` takes the P waves too: a sinus pause.
    """
    marks, signal = beats["sample"], signal.copy()
    p_on, onset, end = (np.nanmedian(beats[k] - marks) for k in ("p_on", "qrs_on", "qrs_off"))
    first = p_on - 0.02 * fs if with_p else onset - 0.01 * fs
    span = np.arange(int(first), int(np.median(np.diff(marks)) + p_on - 0.02 * fs))
    whole = (marks + span[0] >= 0) & (marks + span[-1] < len(signal))
    median = np.median([signal[at + span] - signal[at + span[0]] for at in marks[whole]], axis=0)
    median -= np.linspace(0, median[-3:].mean(), len(span))
    for at in marks[rows][whole[rows]]:
        signal[at + span] -= median
        a, b = at + int(onset - 0.01 * fs), min(at + int(end + 0.02 * fs), len(signal) - 1)
        signal[a:b] = np.linspace(signal[a], signal[b], b - a)
    return signal


def is_plain_sinus(beats):
    """Whether these beats are regular and normal, each with a P wave and room for its T wave."""
    intervals = np.diff(beats["sample"]) / beats.fs
    return bool(
        len(beats) >= 7
        and (beats["label"][1:-1] == "N").all()
        and np.isfinite(beats["p_peak"][1:]).all()
        and np.ptp(intervals) < 0.3 * np.median(intervals)
        and 0.48 < np.median(intervals) < 1.4
    )


def wave_donors():
    """The P waves and the QRS-T complexes of each lead of LUDB that has both."""
    strips = (s for name in datasets.record_names("ludb") for s in pieces.ludb_strips(name))
    return [both for both in map(pieces.cut_pieces, strips) if all(both)]


def _delays(rng, count, kind):
    """How much later than usual each P wave is conducted; NaN if it is not."""
    if kind in ("slow", "pauses", "ectopy"):
        return np.zeros(count)
    delays = []
    usual, growth = rng.integers(2, 6), rng.uniform(0.04, 0.22) * (kind == "wenckebach")
    while len(delays) < count + 8:
        run = 1 if kind in ("2:1", "3:1") else usual + rng.integers(-1, 2)
        dropped = 2 if kind == "3:1" or (kind == "mobitz" and rng.random() < 0.15) else 1
        delays += [*(growth * (1 - 0.45 ** np.arange(run))), *[np.nan] * dropped]
    return np.array(delays[rng.integers(8) :][:count])


def composed(rng, donors, noises, seconds=24):
    """A signal at `FS` made of a patient's waves, and the seconds of its non-conducted P waves."""
    kinds = ("wenckebach", "mobitz", "2:1", "3:1", "slow", "pauses", "ectopy")
    kind = rng.choice(kinds, p=(0.22, 0.1, 0.2, 0.05, 0.28, 0.07, 0.08))
    period = spread(rng, 0.95, 2.0) if kind == "slow" else spread(rng, 0.45, 1.15)
    count, swing = int(seconds / period), rng.uniform(0, 0.2 if kind == "slow" else 0.06)
    periods = period * np.exp(swing * np.sin(rng.uniform(0.8, 2) * np.arange(count)))
    periods *= rng.normal(1, 0.012, count)
    delays = _delays(rng, count, kind)
    # The interval that holds a QRS is often a little shorter than the one that does not.
    periods[1:] *= np.where(np.isnan(delays[:-1]), rng.uniform(1, 1.1), 1)
    odd = (rng.random(count) < 0.2) & (kind in ("pauses", "ectopy"))
    odd[1:] &= ~odd[:-1]
    if kind == "pauses":
        periods[odd] *= rng.choice((2, 3, rng.uniform(1.4, 3)), p=(0.5, 0.1, 0.4))
    if kind == "ectopy":
        periods[odd] *= rng.uniform(0.65, 0.85)
        periods[1:][odd[:-1]] *= rng.uniform(1.1, 1.5)

    atrial, ventricular = pick(rng, donors)
    rr = period * count / np.isfinite(delays).sum() if ":" in kind else period
    make = pieces.complex_maker(rng, [ventricular], min(rr, period * 1.4), ectopic=False)
    if rng.random() < 0.15:  # a clean P wave
        t = np.arange(-0.25, -0.02, 0.002)
        bell = 0.12 * np.exp(-0.5 * ((t + 0.13) / rng.uniform(0.016, 0.03)) ** 2)
        atrial = [pieces.Piece(t, bell, np.full(len(pieces.MARKS), -0.13))]
    gain, pr = rng.choice((-1, 1)) * spread(rng, 0.6, 1.8), 0.12 * rng.random() ** 3
    u_wave = rng.random() < (0.6 if kind in ("slow", "pauses") else 0.15)
    u_height, u_width = u_wave * rng.normal(0, 0.1), rng.uniform(0.035, 0.06)
    time = np.arange(int((periods.sum() + 1.2) * FS)) / FS
    signal, dropped, u_delay = np.zeros(len(time)), [], rng.uniform(0.05, 0.16)

    def add(at, values):
        span = slice(*np.searchsorted(time, at[[0, -1]]))
        signal[span] += np.interp(time[span], at, values)

    for at, delay in zip(np.cumsum(periods), delays, strict=True):
        wave = pick(rng, atrial)
        add(wave.time + at, gain * wave.values)
        if np.isnan(delay):
            dropped.append(at + wave.marks[pieces.P_PEAK])
            continue
        beat, onset, t = make(), at + pr + delay, np.linspace(-3, 3, 25)
        add(beat.time + onset, beat.values)
        u_peak = onset + np.nan_to_num(beat.marks[pieces.T_OFF], nan=0.4) + u_delay
        add(u_peak + u_width * t, u_height * np.exp(-0.5 * t * t))
    level = spread(rng, 0.002, 0.03)
    for noise, scale in zip(noises, (4, 1, 1), strict=True):
        start = rng.integers(len(noise) - len(time))
        signal += level * scale * rng.normal() * noise[start : start + len(time)]
    return signal + level * rng.uniform(0, 0.7) * rng.normal(size=len(time)), np.array(dropped)
