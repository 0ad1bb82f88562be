"""Delineation by slope walks and curvature (The Open Bioinformatics Journal 11:208, 2018).

From each peak a walk goes outward to where the slope dies away, and the curvature filters choose
among the places where it could stop. A `step` of -1 walks to an onset and +1 to an offset; `sign`
is -1 for a downward wave.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from ecgflow.core.columns import POINTS
from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.methods import beatwise, fir
from ecgflow.dsp.methods.beatwise import P_ON, Q_PEAK, QRS_OFF, QRS_ON, S_PEAK, T_ON, smoothed
from ecgflow.dsp.methods.curvature_filters import normalised_filter, odd_order
from ecgflow.dsp.methods.peaks import DOWNWARD, largest, main_wave

TURN = 0.016
"""Seconds within which the signal must turn back for there to be a Q or S wave."""
PQ_GAP, ST_GAP = 0.02, 0.03
"""The least seconds from the QRS complex to a P peak, and to a T peak."""
P_SHARE, T_SHARE = 0.35, 0.7
"""How far from R a P and a T peak may lie, as shares of the RR interval on their side."""


class _Rules(NamedTuple):
    before: int
    after: int
    snap: int
    level: int
    qrs_range: int
    turn: int
    pq: int
    st: int
    p_range: int
    t_range: int
    p_side: int
    t_side: int
    qrs_flat: float
    wave_flat: float
    min_wave: float


@dataclass
class Curvature:
    """The delineator at one sampling rate."""

    fs: float
    qrs_filter: float
    p_filter: float
    t_filter: float
    qrs_smoothing: float
    p_smoothing: float
    t_smoothing: float
    qrs_range: float
    p_range: float
    t_range: float
    p_side: float
    t_side: float
    qrs_flat: float
    wave_flat: float
    min_wave: float

    def __post_init__(self) -> None:
        fs = self.fs
        durations = (
            *(
                self.p_range + self.p_side,
                self.t_range + self.t_side,
                beatwise.SNAP,
                beatwise.LEVEL,
            ),
            *(self.qrs_range, TURN, PQ_GAP, ST_GAP),
            *(self.p_range, self.t_range, self.p_side, self.t_side),
        )
        lengths = [fir.span(seconds, fs) for seconds in durations]
        self.rules = _Rules(*lengths, self.qrs_flat, self.wave_flat, self.min_wave)
        self.bells = tuple(
            fir.bell(sigma, fs)
            for sigma in (self.qrs_smoothing, self.p_smoothing, self.t_smoothing)
        )
        self.bends = tuple(
            normalised_filter(odd_order(seconds, fs, least))
            for seconds, least in ((self.qrs_filter, 3), (self.p_filter, 5), (self.t_filter, 5))
        )

    def delineate(self, samples: Floats, at: Ints, previous: Ints, following: Ints) -> Floats:
        """`POINTS` x beats, as offsets from `at`. Distances to other beats are 0 if unknown."""
        points = np.full((len(POINTS), len(at)), np.nan)
        _delineate(self.rules, self.bells, self.bends, samples, at, previous, following, points)
        return points


@njit(cache=True, nogil=True)
def _delineate(
    rules: _Rules,
    bells: tuple[Floats, ...],
    bends: tuple[Floats, ...],
    samples: Floats,
    at: Ints,
    previous: Ints,
    following: Ints,
    points: Floats,
) -> None:
    centre = rules.before
    for beat in range(len(at)):
        window = samples[at[beat] - centre : at[beat] + rules.after + 1]
        sharp = smoothed(window, bells[0])
        bend = smoothed(sharp, bends[0])
        r, sign = main_wave(sharp, centre, rules.snap, rules.level)
        if sharp[r] == sharp[centre - rules.level] == sharp[centre + rules.level]:
            continue  # a flat line
        q, onset = _qrs_side(rules, sharp, bend, r, centre - rules.qrs_range, sign)
        s, offset = _qrs_side(rules, sharp, bend, r, centre + rules.qrs_range, sign)
        points[QRS_ON, beat], points[QRS_OFF, beat] = onset - centre, offset - centre
        if q >= 0 and sign > 0:
            points[Q_PEAK, beat] = q - centre
        if s >= 0 and sign > 0:
            points[S_PEAK, beat] = s - centre
        if sign < 0:  # the main wave is itself an S after a small R, or else a Q
            points[S_PEAK if q >= 0 else Q_PEAK, beat] = r - centre

        # Each wave is smoothed apart from the QRS complex, which would spill into it.
        first = centre - rules.p_range
        if previous[beat]:
            first = max(first, centre - int(P_SHARE * previous[beat]))
        last, end = centre + rules.t_range, len(window) - 1
        if following[beat]:
            last = min(last, centre + int(T_SHARE * following[beat]))
            end = min(end, centre + following[beat] - rules.level)
        for wave in range(1, 3):
            if wave == 1:
                left, right, low, high = 0, onset, first, onset - rules.pq
                row, side = P_ON, rules.p_side
            else:
                left, right, low, high = offset, end, offset + rules.st, min(last, end - 1)
                row, side = T_ON, rules.t_side
            if high - low < 2:
                continue
            part = smoothed(window[left : right + 1], bells[wave])
            peak, sign = _wave_peak(part, low - left, high - left, rules.min_wave)
            if peak < 0:
                continue
            bend = smoothed(part, bends[wave])
            on = _wave_side(part, bend, peak, max(peak - side, 0), sign, rules.wave_flat)
            limit = min(peak + side, len(part) - 1)
            off = _wave_side(part, bend, peak, limit, sign, rules.wave_flat)
            for k, point in enumerate((on, peak, off)):
                points[row + k, beat] = left + point - centre


@njit(cache=True, nogil=True)
def _steepest(signal: Floats, start: int, limit: int, step: int, sign: float) -> tuple[int, float]:
    """Where the signal falls fastest on the way from `start` to `limit`, and by how much."""
    best, most = start, 0.0
    for i in range(start, limit, step):
        fall = sign * (signal[i] - signal[i + step])
        if fall > most:
            best, most = i, fall
    return best, most


@njit(cache=True, nogil=True)
def _walk(signal: Floats, start: int, limit: int, step: int, sign: float, flat: float) -> int:
    """Go on from `start` while the signal falls by more than `flat` a sample."""
    while start != limit and sign * (signal[start] - signal[start + step]) > flat:
        start += step
    return start


@njit(cache=True, nogil=True)
def _qrs_side(
    rules: _Rules, signal: Floats, bend: Floats, r: int, limit: int, sign: float
) -> tuple[int, int]:
    """The Q or S peak (-1 if there is none) and the boundary, on one side of the R peak."""
    step = 1 if limit > r else -1
    steep, fall = _steepest(signal, r, r + (limit - r) * 2 // 3, step, sign)
    flat = rules.qrs_flat * fall
    foot = _walk(signal, steep, limit, step, sign, flat)
    trough = -1
    # A Q or S wave is there if the signal soon turns and climbs at more than a flat slope.
    turn = foot + step * min(rules.turn, abs(limit - foot))
    climb, rise = _steepest(signal, foot, turn, step, -sign)
    if rise > flat:
        trough = _walk(signal, foot, climb, step, sign, 0.0)
        steep, foot, sign = climb, _walk(signal, climb, limit, step, -sign, flat), -sign
    # Curvature settles the last few milliseconds.
    assist = max(rules.turn // 4, 1)
    near = foot - step * min(assist, abs(foot - steep))
    far = foot + step * min(assist, abs(limit - foot))
    return trough, largest(bend, min(near, far), max(near, far) + 1, sign)


@njit(cache=True, nogil=True)
def _wave_peak(signal: Floats, low: int, high: int, least: float) -> tuple[int, float]:
    """The turning point from `low` to `high` that is furthest from their chord, and its sign."""
    best, sign, most = -1, 1.0, least
    slope = (signal[high] - signal[low]) / (high - low)
    for i in range(low + 1, high):
        height = signal[i] - signal[low] - slope * (i - low)
        rise, fall = signal[i] - signal[i - 1], signal[i] - signal[i + 1]
        size = height if height > 0 else -DOWNWARD * height
        if size > most and height * rise > 0 and height * fall >= 0:
            best, sign, most = i, (1.0 if height > 0 else -1.0), size
    return best, sign


@njit(cache=True, nogil=True)
def _wave_side(
    signal: Floats, bend: Floats, peak: int, limit: int, sign: float, flat: float
) -> int:
    """Of the flat places beyond the wave's flank, the one with the greatest curvature."""
    step = 1 if limit > peak else -1
    steep, fall = _steepest(signal, peak, peak + (limit - peak) * 2 // 3, step, sign)
    best, falling = limit, True
    most = -np.inf
    for i in range(steep + step, limit, step):
        was_falling, falling = falling, sign * (signal[i] - signal[i + step]) > flat * fall
        if was_falling and not falling and sign * bend[i] > most:
            best, most = i, sign * bend[i]
    return best
