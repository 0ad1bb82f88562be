"""Read wave-boundary annotations, and compare a delineation with them.

A delineation is a mapping of columns with one row per beat: ``sample`` and any of `POINTS`, as
sample positions with NaN for an absent point. `compare_best_lead` and `compare_one_lead` judge one
record; `summarize` turns the comparisons of a database into figures.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Columns = Mapping[str, ArrayLike]

POINTS = ("p_on", "p_peak", "p_off", "qrs_on", "qrs_off", "t_on", "t_peak", "t_off")
WAVES = {
    "p": ("p_on", "p_peak", "p_off"),
    "qrs": ("qrs_on", "sample", "qrs_off"),
    "t": ("t_on", "t_peak", "t_off"),
}
TOLERANCE = 0.15
"""Seconds within which a found point matches a mark."""

_WAVE_OF_SYMBOL = {"p": "p", "t": "t"} | dict.fromkeys("NLRBAaJSVrFejnE/fQ?", "qrs")


@dataclass(frozen=True)
class Comparison:
    """One record's result."""

    errors_ms: dict[str, Floats]
    """Found minus marked, for each matched mark of each of `POINTS`."""
    counts: dict[str, tuple[int, int, int]]
    """Matched, missed and false waves, for each of `WAVES`."""


@dataclass(frozen=True)
class WaveScore:
    """A database's figures: errors by point and percentages by wave, NaN where nothing counts."""

    mean_ms: dict[str, float]
    sd_ms: dict[str, float]
    matched: dict[str, int]
    found: dict[str, float]
    f1: dict[str, float]


def wave_columns(samples: Iterable[float], symbols: Iterable[str]) -> dict[str, Floats]:
    """Turn marks such as ``( p ) ( N ) t )`` into one row per beat.

    A bracket belongs to the peak beside it, and U waves are left out. A P or T wave without a
    marked QRS complex gets a row whose ``sample`` is NaN.
    """
    marks = list(zip(samples, symbols, strict=True))
    rank = {wave: i for i, wave in enumerate(WAVES)}
    rows: list[dict[str, float]] = []
    last = len(rank)
    for i, (position, symbol) in enumerate(marks):
        wave = _WAVE_OF_SYMBOL.get(symbol)
        if wave is None:
            continue
        on, peak, off = WAVES[wave]
        second_phase = wave != "qrs" and i > 0 and marks[i - 1][1] == symbol
        if not second_phase:
            if rank[wave] <= last:
                rows.append({})
            rows[-1][peak] = position
        last = rank[wave]
        if i > 0 and marks[i - 1][1] == "(":
            rows[-1][on] = marks[i - 1][0]
        if i + 1 < len(marks) and marks[i + 1][1] == ")":
            rows[-1][off] = marks[i + 1][0]
    return {
        name: np.array([row.get(name, np.nan) for row in rows], dtype=np.float64)
        for name in ("sample", *POINTS)
    }


def read_waves(record: str | Path, annotator: str) -> dict[str, Floats]:
    """Read a WFDB annotation file, such as QTDB's ``q1c`` or LUDB's ``ii``, into columns."""
    import wfdb

    marks = wfdb.rdann(str(record), annotator)
    return wave_columns(marks.sample, marks.symbol)


def compare_best_lead(reference: Columns, leads: Sequence[Columns], fs: float) -> Comparison:
    """The QTDB rule: each mark is judged by the lead that comes closest to it.

    Only some beats are marked, so no found wave counts as false.
    """

    def errors(marks: Floats, found: list[Floats]) -> Floats:
        each = np.array([_match(marks, points, TOLERANCE * fs) for points in found])
        best = np.argmin(np.nan_to_num(np.abs(each), nan=np.inf), axis=0)
        chosen = each[best, np.arange(len(marks))]
        return _present(chosen) * (1000 / fs)

    counts = {}
    for wave in WAVES:
        marks = _centres(reference, wave)
        matched = len(errors(marks, [_centres(lead, wave) for lead in leads]))
        counts[wave] = (matched, len(marks) - matched, 0)
    return Comparison(
        {p: errors(_points(reference, p), [_points(lead, p) for lead in leads]) for p in POINTS},
        counts,
    )


def compare_one_lead(reference: Columns, found: Columns, fs: float) -> Comparison:
    """The LUDB rule: between the first and the last mark, a wave that nobody marked is false."""
    window = TOLERANCE * fs
    every_mark = np.concatenate([_points(reference, name) for name in ("sample", *POINTS)])
    first, last = every_mark.min(initial=np.inf), every_mark.max(initial=-np.inf)
    counts = {}
    for wave in WAVES:
        marks, centres = _centres(reference, wave), _centres(found, wave)
        partners = _partners(marks, centres, window)
        partners = partners[partners >= 0]
        spare = np.delete(centres, partners)
        false = int(np.count_nonzero((spare >= first) & (spare <= last)))
        counts[wave] = (len(partners), len(marks) - len(partners), false)
    errors = {
        p: _present(_match(_points(reference, p), _points(found, p), window)) * (1000 / fs)
        for p in POINTS
    }
    return Comparison(errors, counts)


def summarize(comparisons: Iterable[Comparison], *, pooled: bool) -> WaveScore:
    """Combine records. The SD is over all errors if `pooled` (LUDB), else averaged (QTDB)."""
    records = list(comparisons)
    mean, sd, matched, found, f1 = {}, {}, {}, {}, {}
    for point in POINTS:
        each = [record.errors_ms[point] for record in records]
        everything = np.concatenate([np.empty(0), *each])
        spreads = [np.std(e) for e in ([everything] if pooled else each) if len(e) > 1]
        matched[point] = len(everything)
        mean[point] = float(np.mean(everything)) if len(everything) else np.nan
        sd[point] = float(np.mean(spreads)) if spreads else np.nan
    for wave in WAVES:
        hit, missed, false = (sum(r.counts[wave][i] for r in records) for i in range(3))
        found[wave] = 100 * hit / (hit + missed) if hit + missed else np.nan
        total = 2 * hit + missed + false
        f1[wave] = 200 * hit / total if total else np.nan
    return WaveScore(mean, sd, matched, found, f1)


def _present(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _points(columns: Columns, name: str) -> Floats:
    """The sorted positions in a column, which a method may leave out altogether."""
    return np.sort(_present(np.asarray(columns.get(name, ()), dtype=np.float64)))


def _centres(columns: Columns, wave: str) -> Floats:
    """Where the waves are: at their peaks, or for a method without peaks, at a boundary."""
    on, peak, off = WAVES[wave]
    return _points(columns, next((name for name in (peak, off, on) if name in columns), peak))


def _partners(marks: Floats, found: Floats, window: float) -> NDArray[np.int64]:
    """For each mark the index of its found point, or -1: one to one, closest pairs first."""
    starts = np.searchsorted(found, marks - window, side="left")
    stops = np.searchsorted(found, marks + window, side="right")
    pairs = sorted(
        (abs(found[j] - mark), i, j)
        for i, mark in enumerate(marks)
        for j in range(starts[i], stops[i])
    )
    partners = np.full(len(marks), -1, dtype=np.int64)
    taken = set()
    for _, i, j in pairs:
        if partners[i] < 0 and j not in taken:
            partners[i] = j
            taken.add(j)
    return partners


def _match(marks: Floats, found: Floats, window: float) -> Floats:
    """For each mark its error in samples, NaN if it has no partner."""
    errors: Floats = np.append(found, np.nan)[_partners(marks, found, window)] - marks
    return errors
