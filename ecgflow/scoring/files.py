"""Scores result files against an annotation file, as lines of text."""

import csv
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import wfdb

from ecgflow.core.context import log
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Floats
from ecgflow.formats.decoding import decode
from ecgflow.scoring import beats, waves

_PARTLY_MARKED = ("q1c", "q2c")
"""The QT Database's annotators, who marked only some beats."""


def _annotations(path: Path) -> wfdb.Annotation:
    if not path.is_file():
        raise InputError(f"there is no annotation file {path}")
    try:
        return wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    except Exception as error:
        raise InputError(f"{path} is not a WFDB annotation file: {error}") from error


def _found(path: Path, record: str, fs: float) -> dict[str, Floats]:
    """The beats in a results folder, a CSV file or an annotation file, as positions at `fs`."""
    if path.is_dir():
        path /= "beats.csv"
    if path.suffix.lower() != ".csv":
        marks = _annotations(path)
        columns, own = waves.wave_columns(marks.sample, marks.symbol), marks.fs or fs
    else:
        columns = _columns(path, record)
        own = _rate(columns["sample"], columns.pop("time", None), fs)
    if own != fs:
        log.warning("%s counts samples at %.5g Hz; they are scored at %g Hz", path, own, fs)
    return {name: positions * (fs / own) for name, positions in columns.items()}


def _rate(samples: Floats, times: Floats | None, expected: float) -> float:
    """The rate that relates the last row's sample to its time, unless `expected` fits as well."""
    if times is None or not len(times) or not (times[-1] > 0 and samples[-1] > 0):
        return expected
    fits = abs(samples[-1] - times[-1] * expected) <= 1 + 1e-3 * samples[-1]  # a sensor drifts
    return expected if fits else float(samples[-1] / times[-1])


def _columns(path: Path, record: str) -> dict[str, Floats]:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    reader = csv.DictReader(decode(path.read_bytes()).splitlines())
    header = set(reader.fieldnames or ())
    if header & {"edge", "decision", "scope"}:
        raise InputError(f"{path} holds events, decisions or HRV; give the file of beats")
    names = [name for name in ("sample", "time", *waves.POINTS) if name in header]
    if "sample" not in names:
        raise InputError(f"{path} has no 'sample' column; give a CSV file as ecgflow writes it")
    try:
        streams = defaultdict(list)
        for row in filter(lambda row: row["sample"], reader):
            streams[row.get("stream", record)].append([float(row[n] or "nan") for n in names])
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    if record not in streams and len(streams) > 1:
        raise InputError(f"{path} holds several streams, and none is called '{record}'")
    if record not in streams and streams:
        log.warning("%s holds the beats of '%s', not of '%s'", path, min(streams), record)
    rows = streams.get(record) or next(iter(streams.values()), [])
    return dict(zip(names, np.array(rows).reshape(-1, len(names)).T, strict=True))


def score(reference: Path, annotator: str, results: Sequence[Path]) -> list[str]:
    """Compare each of `results` with the marks of `reference`, a record or an annotation file."""
    if reference.suffix in (".hea", ".dat"):
        reference = reference.with_suffix("")
    if not reference.is_file():
        reference = Path(f"{reference}.{annotator}")
    marks = _annotations(reference)
    if not marks.fs:
        raise InputError(f"{reference} has no sampling rate; keep its .hea file beside it")
    found = [_found(path, reference.stem, marks.fs) for path in results]
    if "(" in marks.symbol or ")" in marks.symbol:
        marked = waves.wave_columns(marks.sample, marks.symbol)
        if reference.suffix[1:] in _PARTLY_MARKED:
            return _wave_lines(waves.compare_best_lead(marked, found, marks.fs), has_false=False)
        each = [_wave_lines(waves.compare_one_lead(marked, one, marks.fs), True) for one in found]
    else:
        truth = beats.reference_beats(reference.with_suffix(""), reference.suffix[1:])
        positions = [one["sample"][np.isfinite(one["sample"])] for one in found]
        each = [_beat_lines(beats.match_beats(truth, p, marks.fs).score) for p in positions]
    titles = [[str(path)] if len(results) > 1 else [] for path in results]
    return [line for title, lines in zip(titles, each, strict=True) for line in title + lines]


def _beat_lines(result: beats.Score) -> list[str]:
    return [
        f"Beats: {result.tp:,} matched, {result.fn:,} missed, {result.fp:,} false",
        f"Sensitivity {result.sensitivity:.2%}   Precision {result.precision:.2%}   "
        f"F1 {result.f1:.2%}   Error {result.error:.2%}",
    ]


def _wave_lines(comparison: waves.Comparison, has_false: bool) -> list[str]:
    result = waves.summarize([comparison], pooled=True)
    lines = [f"{'Point':<8} {'Matched':>8} {'Mean ms':>8} {'SD ms':>8}"]
    lines += [
        f"{name:<8} {count:>8} {result.mean_ms[name]:>8.1f} {result.sd_ms[name]:>8.1f}"
        for name, count in result.matched.items()
        if count
    ]
    for wave, (matched, missed, false) in comparison.counts.items():
        rest = f", {false} false, F1 {result.f1[wave]:.2f}%" if has_false and matched else ""
        lines.append(f"{wave.upper()} waves: {matched} matched, {missed} missed{rest}")
    return lines
