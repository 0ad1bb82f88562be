"""Turn clean strips into the network's examples, through noise, filters and sampling."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.signal import butter, resample_poly, sosfilt

from ecgflow.dsp.waves import window as front
from training import delineator_data as data
from training.datasets import DELINEATOR_MITDB, load_record
from training.delineator_data import FS, QRS_OFF, QRS_ON, R, Strip, pick, spread

RATES = (50, 64, 100, 128, 128, 130, 200, 250, 250, 250, 250, 360, 360, 360, *[500] * 8)


class Examples(NamedTuple):
    pairs: np.ndarray
    """Examples x window x (beat, template)."""
    marks: np.ndarray
    """Window samples, NaN where unknown."""
    present: np.ndarray
    weights: np.ndarray
    """Less for a noisy example, whose errors would otherwise outweigh the rest."""


@cache
def _noises() -> list[np.ndarray]:
    """Real noise of unit size. Channel 0 of `em` is left for the noise test."""
    sources = [("bw", 0), ("bw", 1), ("ma", 0), ("ma", 1), ("em", 1), ("em", 1)]
    noises = [resample_poly(load_record("nstdb", name).lead(i), 25, 18) for name, i in sources]
    return [(noise - noise.mean()) / noise.std() for noise in noises]


@cache
def _filter(order: int, hertz: float, kind: str) -> np.ndarray:
    return butter(order, hertz, kind, fs=FS, output="sos")


def _both_ways(sos, signal):
    return sosfilt(sos, sosfilt(sos, signal - signal[0])[::-1])[::-1]


def _record(rng, strip: Strip, noise: float) -> tuple[np.ndarray, np.ndarray, int]:
    """What a device makes of a strip: its samples, the marks in seconds, and its rate."""
    signal, marks = strip.signal, strip.marks
    size = len(signal)
    time = np.arange(size) / FS
    if noise:
        for source, scale in zip(_noises(), (2.5, 2.5, 1, 1, 0.8, 0.8), strict=True):
            if rng.random() < 0.35:
                start = rng.integers(len(source) - size)
                signal = signal + noise * scale * rng.normal() * source[start : start + size]
        signal = signal + noise * rng.uniform(0, 0.5) * rng.standard_normal(size)
        if rng.random() < 0.15:
            hertz = pick(rng, (50, 60)) + rng.normal(0, 0.15)
            signal = signal + spread(rng, 0.01, 0.5) * np.sin(2 * np.pi * hertz * time)
        if rng.random() < 0.04:
            since = time - rng.uniform(0, time[-1])
            signal = signal + rng.normal(0, 3) * (since > 0) * np.exp(-np.abs(since) / 0.3)
    if rng.random() < 0.25:
        sos = _filter(pick(rng, (1, 2)), pick(rng, (0.15, 0.3, 0.5, 0.5, 0.67, 1)), "highpass")
        signal = sosfilt(sos, signal - signal[0])
    if rng.random() < 0.15:
        order, hertz = pick(rng, ((2, 25), (2, 40), (4, 35), (4, 40), (2, 70)))
        signal = sosfilt(_filter(order, hertz, "lowpass"), signal - signal[0])
        marks = marks + {2: 1.414, 4: 2.613}[order] / (2 * np.pi * hertz)
    elif rng.random() < 0.1:
        signal = _both_ways(_filter(2, pick(rng, (25, 35, 45)), "lowpass"), signal)
    fs = pick(rng, RATES)
    if fs < 200 and (fs < 100 or rng.random() < 0.7):
        signal = _both_ways(_filter(4, 0.45 * fs, "lowpass"), signal)
    signal = np.interp(np.arange(0, time[-1], 1 / fs), time, signal)
    if rng.random() < 0.03:
        signal = np.clip(signal, *np.percentile(signal, [1, 99]))
    if noise and rng.random() < 0.25:
        level = spread(rng, 0.002, 0.02)
        signal = np.round(signal / level) * level
    return signal, marks, fs


def _detections(rng, signal, marks, fs) -> np.ndarray:
    """Where some detector might put the beats: on the marked peak, the largest, or beside it."""
    beats = marks[:, R].copy()
    marked = np.isfinite(marks[:, QRS_ON]).all()
    choice = rng.random()
    if marked and choice < 0.5:
        inside = np.linspace(marks[:, QRS_ON], marks[:, QRS_OFF], 48).T
        values = np.interp(inside * fs, np.arange(len(signal)), signal)
        values -= values[:, :1]
        sign = np.sign(values.max(axis=1).mean() + values.min(axis=1).mean() + rng.normal(0, 0.15))
        usable = np.max(sign * values, axis=1) > 0.3 * np.ptp(values, axis=1)
        peaks = inside[np.arange(len(beats)), np.argmax(sign * values, axis=1)]
        beats = np.where(usable, peaks, beats)
    elif marked and choice < 0.7:
        inset = rng.uniform(0.2, 0.7) * np.median(marks[:, QRS_OFF] - marks[:, QRS_ON])
        beats += inset - np.median(beats - marks[:, QRS_ON])
    beats += rng.normal(0, 0.003) + rng.normal(0, spread(rng, 0.0003, 0.004), len(beats))
    beats += rng.normal(0, 0.02, len(beats)) * (rng.random(len(beats)) < 0.02)
    return np.clip(np.round(beats * fs), 0, len(signal) - 1).astype(np.int64)


@njit
def _read_pair(signal, beat, sampler, templates, scratch, pair) -> bool:
    """The kernel's own front end, whose routines Python cannot call. False on a flat line."""
    window = np.zeros(front.LENGTH, np.float32)
    readable = front.read_window(signal, beat, sampler, scratch, window)
    if readable:
        front.pair_with_template(window, templates, pair)
    return readable


def make_examples(patients: list[str], count: int, seed: int) -> Examples:
    """Make `count` examples from these LUDB patients and the records without boundary marks."""
    rng = np.random.default_rng(seed)
    ludb = [data.ludb_strips(name) for name in patients]
    pieces = [data.cut_pieces(strip) for patient in ludb for strip in patient]
    atria, ventricles = ([lead[i] for lead in pieces if lead[i]] for i in (0, 1))
    holters = [strip for name in DELINEATOR_MITDB for strip in data.rhythm_strips(name)]
    volunteers = data.ecgid_strips()

    out = Examples(
        np.zeros((count, front.LENGTH, 2), np.float16),
        np.zeros((count, R), np.float32),
        np.zeros((count, 2), np.float32),
        np.zeros(count, np.float32),
    )
    scratch = np.zeros(2 * FS, np.float32)
    pair = np.zeros(2 * front.LENGTH, np.float32)
    made = 0
    while made < count:
        kind = rng.random()
        noise = spread(rng, 0.004, 0.12)
        if kind < 0.44:
            strip = data.warped(rng, pick(rng, ludb))
            noise *= rng.random() < 0.6
        elif kind < 0.86:
            strip = data.composed(rng, atria, ventricles)
        else:
            strip = data.excerpt(rng, pick(rng, holters if kind < 0.98 else volunteers))
            noise *= 0.5
        if not len(strip.marks):
            continue
        signal, marks, fs = _record(rng, strip, noise)
        beats = _detections(rng, signal, marks, fs)
        sampler, templates = front.design_sampler(float(fs)), front.new_templates()
        if rng.random() < 0.1:
            # A recording may start or end anywhere beside a beat.
            first = max(0, beats[0] - int(rng.uniform(0.05, 0.5) * fs))
            last = min(len(signal) - 1, beats[-1] + int(rng.uniform(0.1, 0.8) * fs))
            signal[:first], signal[last:] = signal[first], signal[last]
            cut = [marks[:, data.P_ON] < first / fs, marks[:, data.T_OFF] > last / fs]
            present = np.where(np.transpose(cut), np.nan, strip.present)
            marks = marks.copy()
            marks[cut[0], : data.P_OFF + 1] = marks[cut[1], data.T_ON : data.T_OFF + 1] = np.nan
        else:
            present = strip.present
        padded = np.pad(signal, fs, mode="edge")
        places = (marks[:, :R] * fs - beats[:, None]) / sampler.step + front.CENTRE
        places[(places < 1) | (places > front.LENGTH - 2)] = np.nan
        for i, beat in enumerate(beats[: count - made]):
            if _read_pair(padded, beat + fs, sampler, templates, scratch, pair):
                out.pairs[made] = np.clip(pair, -1000, 1000).reshape(-1, 2)
                out.marks[made], out.present[made] = places[i], present[i]
                out.weights[made] = 1 / (1 + noise / 0.06)
                made += 1
    return out
