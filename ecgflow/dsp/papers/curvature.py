"""Delineation by slope walks and curvature (The Open Bioinformatics Journal 11:208, 2018).

From each peak a walk goes outward to where the slope dies away, and the curvature filters choose
among the places where it could stop. A `step` of -1 walks to an onset and +1 to an offset; `sign`
is -1 for a downward wave.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgflow.core.columns import POINTS
from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.papers import beatwise, fir
from ecgflow.dsp.papers.beatwise import P_ON, Q_PEAK, QRS_OFF, QRS_ON, S_PEAK, T_ON, smoothed
from ecgflow.dsp.papers.curvature_filters import normalised_filter, odd_order
from ecgflow.dsp.papers.peaks import DOWNWARD, largest, main_wave
from ecgflow.nn.compiling import kernel

TURN = 0.016
"""Seconds within which the signal must turn back for there to be a Q or S wave."""
SMALL, DEEP = 0.02, 0.3
"""The depth of the smallest Q or S wave, and of a deep S, as shares of the fall from R."""
PQ_GAP, ST_GAP = 0.02, 0.03
"""The least seconds from the QRS complex to a P peak, and to a T peak."""

_QRS, _P, _T, _FINE = range(4)
"""The order of the smoothing filters, and of the curvature filters."""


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
        self.rules = _Rules(
            before=fir.span(self.p_range + self.p_side, fs),
            after=fir.span(self.t_range + self.t_side, fs),
            snap=fir.span(beatwise.SNAP, fs),
            level=fir.span(beatwise.LEVEL, fs),
            qrs_range=fir.span(self.qrs_range, fs),
            turn=fir.span(TURN, fs),
            pq=fir.span(PQ_GAP, fs),
            st=fir.span(ST_GAP, fs),
            p_range=fir.span(self.p_range, fs),
            t_range=fir.span(self.t_range, fs),
            p_side=fir.span(self.p_side, fs),
            t_side=fir.span(self.t_side, fs),
            qrs_flat=self.qrs_flat,
            wave_flat=self.wave_flat,
            min_wave=self.min_wave,
        )
        self.bells = tuple(
            fir.bell(sigma, fs)
            for sigma in (
                self.qrs_smoothing,
                self.p_smoothing,
                self.t_smoothing,
                self.qrs_smoothing / 3,
            )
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


@kernel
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
        found = points[:, beat]
        onset, offset = _qrs(rules, window, bells[_QRS], bells[_FINE], bends[_QRS], found)
        if onset == offset:
            continue
        first = centre - rules.p_range
        if previous[beat]:
            first = max(first, centre - int(beatwise.P_SHARE * previous[beat]))
        last, end = centre + rules.t_range, len(window) - 1
        if following[beat]:
            last = min(last, centre + int(beatwise.T_SHARE * following[beat]))
            end = min(end, centre + following[beat] - rules.level)
        # Each wave is smoothed apart from the QRS complex, which would spill into it.
        for wave, row, left, right, low, high, side in (
            (_P, P_ON, 0, onset, first, onset - rules.pq, rules.p_side),
            (_T, T_ON, offset, end, offset + rules.st, min(last, end - 1), rules.t_side),
        ):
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
                found[row + k] = left + point - centre


@kernel
def _qrs(
    rules: _Rules, window: Floats, bell: Floats, fine_bell: Floats, taps: Floats, found: Floats
) -> tuple[int, int]:
    """Put the points of the complex in `found`, and return its edges; they are equal if flat."""
    centre = rules.before
    signal, fine = smoothed(window, bell), smoothed(window, fine_bell)
    bend = smoothed(signal, taps)
    r, sign = main_wave(signal, centre, rules.snap, rules.level)
    if signal[r] == signal[centre - rules.level] == signal[centre + rules.level]:
        return r, r
    q, onset = _qrs_side(rules, signal, bend, r, centre - rules.qrs_range, sign)
    s, offset = _qrs_side(rules, signal, bend, r, centre + rules.qrs_range, sign)
    if q < 0:
        q, onset = _small_wave(rules, fine, r, onset, -1, sign)
    if s < 0:
        s, offset = _small_wave(rules, fine, r, offset, 1, sign)
    if sign < 0:  # the main wave is itself an S after a small R, or else a Q
        q, s = (-1, r) if q >= 0 else (r, -1)
    for row, point in ((QRS_ON, onset), (Q_PEAK, q), (S_PEAK, s), (QRS_OFF, offset)):
        if point >= 0:
            found[row] = point - centre
    return onset, offset


@kernel
def _steepest(signal: Floats, start: int, limit: int, step: int, sign: float) -> tuple[int, float]:
    """Where the signal falls fastest on the way from `start` to `limit`, and by how much."""
    best, most = start, 0.0
    for i in range(start, limit, step):
        fall = sign * (signal[i] - signal[i + step])
        if fall > most:
            best, most = i, fall
    return best, most


@kernel
def _walk(signal: Floats, start: int, limit: int, step: int, sign: float, flat: float) -> int:
    """Go on from `start` while the signal falls by more than `flat` a sample."""
    while start != limit and sign * (signal[start] - signal[start + step]) > flat:
        start += step
    return start


@kernel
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
    # A deep S may have a round bottom, and is given longer.
    depth = sign * (signal[rules.before - rules.level] - signal[foot])
    deep = step > 0 and depth > DEEP * sign * (signal[r] - signal[foot])
    turn = foot + step * min(rules.turn * (3 if deep else 1), abs(limit - foot))
    climb, rise = _steepest(signal, foot, turn, step, -sign)
    if rise > flat:
        trough = _walk(signal, foot, climb, step, sign, 0.0)
        steep, foot, sign = climb, _walk(signal, climb, limit, step, -sign, flat), -sign
    # Curvature settles the last few milliseconds.
    assist = max(rules.turn // 4, 1)
    near = foot - step * min(assist, abs(foot - steep))
    far = foot + step * min(assist, abs(limit - foot))
    return trough, largest(bend, min(near, far), max(near, far) + 1, sign)


@kernel
def _small_wave(
    rules: _Rules, fine: Floats, r: int, edge: int, step: int, sign: float
) -> tuple[int, int]:
    """A Q or S wave at the `edge` of the complex that smoothing hid, and the edge beyond it."""
    outer = edge + step * (rules.turn // 2)
    trough = largest(fine, min(r, outer), max(r, outer) + 1, -sign)
    end = _walk(fine, trough, trough + step * rules.turn, step, -sign, 0.0)
    depth = sign * (fine[end] - fine[trough])
    if depth <= max(SMALL * sign * (fine[r] - fine[trough]), rules.min_wave):
        return -1, edge
    return trough, max(end, edge) if step > 0 else min(end, edge)


@kernel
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


@kernel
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
