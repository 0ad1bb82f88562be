"""Compare detected beats with reference annotations, one to one."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

BEAT_SYMBOLS = "NLRBAaJSVrFejnE/fQ?"
"""The WFDB annotation symbols that stand for a beat."""


class ReferenceBeats(NamedTuple):
    """The beats of an annotation file."""

    samples: NDArray[np.int64]
    symbols: NDArray[np.str_]
    flutter: NDArray[np.int64]
    """Spans of ventricular flutter, a row of (first, last) sample each. They are not scored."""


@dataclass(frozen=True)
class Score:
    """Counts of matched, false and missed beats. ``sum(scores, Score())`` pools records.

    Ratios are fractions of one, and NaN when there is nothing to divide by.
    """

    tp: int = 0
    fp: int = 0
    fn: int = 0

    def __add__(self, other: Score) -> Score:
        return Score(self.tp + other.tp, self.fp + other.fp, self.fn + other.fn)

    @property
    def sensitivity(self) -> float:
        """The share of reference beats that were found."""
        return _ratio(self.tp, self.tp + self.fn)

    @property
    def precision(self) -> float:
        """The share of detections that are beats."""
        return _ratio(self.tp, self.tp + self.fp)

    @property
    def f1(self) -> float:
        """The harmonic mean of sensitivity and precision."""
        return _ratio(2 * self.tp, 2 * self.tp + self.fp + self.fn)

    @property
    def error(self) -> float:
        """False plus missed beats, per reference beat."""
        return _ratio(self.fp + self.fn, self.tp + self.fn)


class Matches(NamedTuple):
    """The outcome of `match_beats`. The arrays are indices into its two inputs."""

    reference: NDArray[np.int64]
    """Reference beat ``reference[i]`` is detection ``found[i]``."""
    found: NDArray[np.int64]
    missed: NDArray[np.int64]
    """Reference beats with no detection."""
    false: NDArray[np.int64]
    """Detections with no reference beat."""
    score: Score


def reference_beats(record_path: str | os.PathLike[str], annotator: str = "atr") -> ReferenceBeats:
    """Read the beats of ``record_path.annotator``, and its flutter spans (``[`` to ``]``)."""
    import wfdb

    marks = wfdb.rdann(os.fspath(record_path), annotator)
    samples = np.asarray(marks.sample, dtype=np.int64)
    symbols = np.asarray(marks.symbol, dtype=np.str_)
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    return ReferenceBeats(samples[is_beat], symbols[is_beat], flutter_spans(samples, symbols))


def flutter_spans(samples: NDArray[np.int64], symbols: NDArray[np.str_]) -> NDArray[np.int64]:
    """Return the spans from each ``[`` to the next ``]``. One left open runs to the end."""
    spans = []
    first = None
    for i in np.flatnonzero(np.isin(symbols, ["[", "]"])):
        if symbols[i] == "[" and first is None:
            first = samples[i]
        elif symbols[i] == "]" and first is not None:
            spans.append((first, samples[i]))
            first = None
    if first is not None:
        spans.append((first, np.iinfo(np.int64).max))
    return np.array(spans, dtype=np.int64).reshape(-1, 2)


def match_beats(
    reference: ReferenceBeats | ArrayLike,
    found: ArrayLike,
    fs: float,
    tolerance: float = 0.15,
    exclude: ArrayLike | None = None,
) -> Matches:
    """Pair detections with reference beats, closest pairs first, each beat at most once.

    Parameters
    ----------
    reference
        What `reference_beats` returns, or sample positions.
    found
        Sample positions, whole or fractional, in any order.
    fs
        The sampling rate of both, in hertz.
    tolerance
        The largest distance within a pair, in seconds.
    exclude
        Rows of (first, last) sample in which nothing is counted. By default, the
        flutter spans of ``reference``.
    """
    if isinstance(reference, ReferenceBeats):
        exclude = reference.flutter if exclude is None else exclude
        reference = reference.samples
    truth = np.asarray(reference, dtype=np.float64)
    marks = np.asarray(found, dtype=np.float64)
    spans = np.asarray([] if exclude is None else exclude, dtype=np.float64).reshape(-1, 2)

    scored = np.flatnonzero(~_inside(truth, spans))
    rows, columns = _closest_pairs(truth[scored], marks, tolerance * fs)
    rows = scored[rows]
    missed = np.setdiff1d(scored, rows)
    false = np.setdiff1d(np.flatnonzero(~_inside(marks, spans)), columns)
    return Matches(rows, columns, missed, false, Score(len(rows), len(false), len(missed)))


def _closest_pairs(
    truth: NDArray[np.float64], marks: NDArray[np.float64], reach: float
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    order = np.argsort(marks, kind="stable")
    reach += 1e-9  # a pair exactly at the tolerance counts, however the product rounds
    low = np.searchsorted(marks[order], truth - reach, side="left")
    counts = np.searchsorted(marks[order], truth + reach, side="right") - low
    rows = np.repeat(np.arange(len(truth)), counts)
    columns = order[np.arange(len(rows)) + np.repeat(low - np.cumsum(counts) + counts, counts)]

    # Nearly all pairs have no rival; only the rest need settling one by one.
    keep = (counts[rows] == 1) & (np.bincount(columns, minlength=len(marks))[columns] == 1)
    contested = np.flatnonzero(~keep)
    distance = np.abs(truth[rows[contested]] - marks[columns[contested]])
    row_taken = np.zeros(len(truth), dtype=bool)
    column_taken = np.zeros(len(marks), dtype=bool)
    for pair in contested[np.argsort(distance, kind="stable")]:
        if not (row_taken[rows[pair]] or column_taken[columns[pair]]):
            keep[pair] = row_taken[rows[pair]] = column_taken[columns[pair]] = True
    return rows[keep], columns[keep]


def _inside(positions: NDArray[np.float64], spans: NDArray[np.float64]) -> NDArray[np.bool_]:
    inside = np.zeros(len(positions), dtype=bool)
    for first, last in spans:
        inside |= (positions >= first) & (positions <= last)
    return inside


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else float("nan")
