"""The recordings that the detector learns from, all brought to one rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import wfdb
from scipy.signal import resample_poly

from ecgflow.dsp.beats.detector import stream
from ecgflow.scoring.beats import BEAT_SYMBOLS
from training import datasets

FS = 360


@dataclass
class Recording:
    """Leads in which every beat is marked."""

    database: str
    name: str
    signal: np.ndarray
    """Leads x samples, at `FS`."""
    beats: np.ndarray
    ectopic: np.ndarray
    unknown: np.ndarray
    """Spans of ventricular flutter, or that cannot be read."""
    validation: bool


def sources() -> Iterator[tuple[str, str, str | None, bool]]:
    """List what may be trained or tuned on.

    Yields the database, the record, its annotator if that marks only some beats, and whether it is
    a validation patient.
    """
    for name in datasets.MITDB:
        if name not in datasets.DETECTOR_NEVER:
            yield "mitdb", name, None, name in datasets.DETECTOR_VALIDATION_MITDB
    for n, name in enumerate(datasets.QTDB):
        if name not in datasets.QTDB_FROM_MITDB:
            yield "qtdb", name, None if name in datasets.QTDB_WITH_BEATS else "q1c", n % 4 == 0
    for n, name in enumerate(datasets.record_names("ludb")):
        yield "ludb", name, "ii", n % 4 == 0
    for name in datasets.ECGID_FIRST_TWO:
        yield "ecgiddb", name, "atr", int(name.split("/")[0][-2:]) % 4 == 0
    for database, names in (
        ("svdb", datasets.SVDB_TRAIN),
        ("tele", datasets.TELE_TRAIN),
        ("chapman", datasets.CHAPMAN_TRAIN),
        ("ptbxl", datasets.PTBXL_TRAIN),
    ):
        for n, name in enumerate(names):
            yield database, name, None, n % 4 == 0


def load_recordings(every: int = 1) -> list[Recording]:
    """Read all `sources`, or one in `every`."""
    recordings = []
    for database, name, partial, validation in list(sources())[::every]:
        if partial:
            recordings.append(_excerpt(database, name, partial, validation))
        else:
            read = _voted if database in ("chapman", "ptbxl") else _annotated
            recordings.append(read(database, name, validation))
    return [recording for recording in recordings if len(recording.beats) >= 4]


def load_noise() -> dict[str, list[np.ndarray]]:
    """Read the real noise at unit power, without the channel of `em` that the noise test uses."""
    noise = {}
    for name, channels in (("em", [1]), ("ma", [0, 1]), ("bw", [0, 1])):
        record = datasets.load_record("nstdb", name)
        noise[name] = []
        for channel in channels:
            x = record.lead(channel)
            seconds = x[: len(x) // FS * FS].reshape(-1, FS)
            noise[name].append((x - x.mean()) / np.sqrt(seconds.var(axis=1).mean()))
    return noise


def _read(database: str, name: str) -> tuple[np.ndarray, float]:
    record = datasets.load_record(database, name)
    ratio = Fraction(FS, round(record.fs))
    signal = np.nan_to_num(record.signal.T)
    signal = resample_poly(signal, ratio.numerator, ratio.denominator, axis=1, padtype="line")
    return np.ascontiguousarray(signal, dtype=np.float32), float(ratio)


def _annotated(database: str, name: str, validation: bool) -> Recording:
    signal, ratio = _read(database, name)
    samples, symbols, flutter = datasets.load_beats(database, name)
    beats = np.round(samples * ratio).astype(int)
    inside = beats < signal.shape[1]
    ectopic = ~np.isin(symbols, list("NLR/"))
    unknown = np.minimum(flutter * ratio, signal.shape[1])
    return Recording(database, name, signal, beats[inside], ectopic[inside], unknown, validation)


def _voted(database: str, name: str, validation: bool) -> Recording:
    """Label twelve leads with the installed detector: a beat is what most of them show."""
    signal, _ = _read(database, name)
    marks = np.sort(np.concatenate([stream.detect(lead, FS)[0] for lead in signal]))
    groups = np.split(marks, np.flatnonzero(np.diff(marks) > 0.09 * FS) + 1)
    edge = FS // 2  # where all leads may miss a beat alike
    signal = signal[:, edge:-edge].copy()
    votes = np.array([len(group) for group in groups])
    times = np.array([round(np.median(group)) for group in groups]) - edge
    agreed = (votes >= 8) & (votes <= 12)
    beats = times[agreed & (times >= 0) & (times < signal.shape[1])]
    unknown = times[~agreed & (votes >= 3), None] + [-0.2 * FS, 0.2 * FS]
    return Recording(database, name, signal, beats, np.zeros(len(beats), bool), unknown, validation)


def _excerpt(database: str, name: str, annotator: str, validation: bool) -> Recording:
    """Cut out the longest run of consecutive marks from a record that is only partly marked."""
    signal, ratio = _read(database, name)
    marks = wfdb.rdann(str(datasets.record_path(database, name)), annotator)
    beats = np.round(marks.sample[np.isin(marks.symbol, list(BEAT_SYMBOLS))] * ratio).astype(int)
    usual = np.median(np.diff(beats))
    beats = max(np.split(beats, np.flatnonzero(np.diff(beats) > 1.6 * usual) + 1), key=len)
    first = max(beats[0] - int(0.4 * usual), 0)
    signal = signal[:, first : beats[-1] + int(0.5 * usual)].copy()
    ectopic = np.zeros(len(beats), dtype=bool)
    return Recording(database, name, signal, beats - first, ectopic, np.zeros((0, 2)), validation)
