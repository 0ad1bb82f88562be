"""The recordings that the dangerous-rhythm network learns from, with a label for every sample."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import wfdb
from scipy.signal import resample_poly, welch

from ecgflow import End, Signal, Table
from ecgflow.nodes.transforms.detect_beats import DetectBeats
from training import datasets

FS = 250

OTHER, VT, VF, VT_OR_VF, NOT_VF, UNKNOWN, STANDSTILL = range(7)
"""What is known of the rhythm. `STANDSTILL` is P waves or pacing spikes with no QRS."""
NO_QRS, QRS, MAYBE_QRS = range(3)

_BEATS = list("NLRBAaJSVrFejnE/fQ?")
_VFDB = {"VF": VF, "VFIB": VF, "VFL": VF, "VT": VT_OR_VF, "NOISE": UNKNOWN, "HGEA": NOT_VF}


@dataclass
class Recording:
    """Leads x samples at `FS`, each lead of about unit size, and the labels of the samples."""

    database: str
    name: str
    signal: np.ndarray
    rhythm: np.ndarray
    qrs: np.ndarray
    beats: np.ndarray
    symbols: np.ndarray


def training_records() -> dict[str, list[str]]:
    """The records that are learned from, by database, with all folds of vfdb and cudb."""
    names = datasets.record_names
    # The other QTDB records are cut from MIT-BIH, from svdb, or from the tapes that vfdb is from.
    own = ("sele", "sel14", "sel15", "sel16", "sel17")
    return {
        "vfdb": names("vfdb"),
        "cudb": names("cudb"),
        "mitdb": [n for n in datasets.DS1 + datasets.PACED if n not in ("118", "201")],
        "svdb": list(datasets.SVDB_TRAIN),
        "qtdb": [n for n in names("qtdb") if n.startswith(own)],
        "chapman": list(datasets.CHAPMAN_TRAIN),
        "ptbxl": list(datasets.PTBXL_TRAIN),
        "cinc2017": list(datasets.CINC2017_TRAIN),
        "cinc2015": list(datasets.CINC2015_TRAIN),
        "bidmc": names("bidmc"),
        "tele": list(datasets.TELE_TRAIN),
        "nstdb": ["bw", "em", "ma"],
    }


def mark_qrs(beats: np.ndarray, length: int) -> np.ndarray:
    """The QRS label of each sample, given every beat."""
    qrs = np.full(length, NO_QRS, np.int8)
    near = (np.asarray(beats, int)[:, None] + np.arange(-6, 7)).ravel()
    qrs[near[(near >= 0) & (near < length)]] = QRS
    return qrs


def load(database: str, name: str) -> Recording:
    """Read and label one record."""
    path = str(datasets.record_path(database, name))
    record = wfdb.rdrecord(path, channels=[1] if name == "em" else None)
    signal = np.array([_prepare(lead, record.fs) for lead in record.p_signal.T], np.float32)
    length = signal.shape[1]
    rhythm, qrs = np.full(length, OTHER, np.int8), np.full(length, MAYBE_QRS, np.int8)
    out = Recording(database, name, signal, rhythm, qrs, np.empty(0, int), np.empty(0, str))
    if database == "vfdb":
        _label_vfdb(out, wfdb.rdann(path, "atr"))
    elif database in ("cudb", "mitdb", "svdb", "qtdb", "tele"):
        _label_beats(out, wfdb.rdann(path, "atr"), FS / record.fs)
    elif database in ("chapman", "ptbxl", "bidmc"):  # model-labelled, in lead II
        out.beats = _detect(signal[min(1, len(signal) - 1)])
        out.symbols = np.full(len(out.beats), "L" if "CLBBB" in str(record.comments) else "?")
        out.qrs = mark_qrs(out.beats, length)
    elif database == "cinc2015":
        true = "True alarm" in record.comments
        if name[0] in "vf":  # only the alarm's own last seconds were judged
            rhythm[:] = UNKNOWN if true else NOT_VF
            if name[0] == "v" and not true:
                rhythm[-20 * FS :] = OTHER
        elif name[0] == "t":
            rhythm[: -20 * FS] = NOT_VF
    elif database == "nstdb":
        qrs[:] = NO_QRS
    if database == "cudb":  # fibrillation is marked right through a shock, when nothing shows
        raw = record.p_signal[:, 0]
        overloaded = np.convolve(~(np.abs(raw) < 5.0), np.ones(2 * FS), "same") > FS // 2
        rhythm[overloaded & (rhythm == VF)] = UNKNOWN
    return out


def _detect(lead: np.ndarray) -> np.ndarray:
    node = DetectBeats()
    stream = node.open("s", ["signal"])
    messages = Signal("s", 0, lead[:, None].astype(float), FS), End("s", len(lead), FS)
    out = [each for message in messages for each in node.receive(stream, "signal", message)]
    return np.concatenate([each["sample"] for each in out if isinstance(each, Table)])


def _prepare(lead: np.ndarray, fs: float) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(lead))
    if not len(known):
        lead, known = np.zeros(len(lead)), np.arange(len(lead))
    lead = np.interp(np.arange(len(lead)), known, lead[known])
    ratio = Fraction(FS, round(fs))
    lead = resample_poly(lead - np.median(lead), *ratio.as_integer_ratio(), padtype="edge")
    return lead / (size(lead) or 1.0)


def size(x: np.ndarray) -> float:
    """The usual range of a second and a half of signal."""
    step = 3 * FS // 2
    return float(np.median(np.ptp(x[: len(x) // step * step].reshape(-1, step), axis=1)))


def _label_vfdb(out: Recording, marks: wfdb.Annotation) -> None:
    stops = [*marks.sample[1:], len(out.rhythm)]
    for start, stop, note in zip(marks.sample, stops, marks.aux_note, strict=True):
        label = _VFDB.get(note.strip("(\0"), OTHER)
        if label == VT_OR_VF and stop - start > 4 * FS:  # much of it looks like fibrillation
            hz, power = welch(np.diff(out.signal[:, start:stop]), FS, nperseg=4 * FS)
            power = power.sum(axis=0)[hz > 1.5] / hz[hz > 1.5]
            label = VT if hz[hz > 1.5][power.argmax()] < 2.8 else label
        out.rhythm[start:stop] = label


def _label_beats(out: Recording, marks: wfdb.Annotation, ratio: float) -> None:
    at, symbols = np.round(marks.sample * ratio).astype(int), np.array(marks.symbol)
    is_beat = np.isin(symbols, _BEATS)
    beats = out.beats = at[is_beat]
    out.symbols, out.qrs = symbols[is_beat], mark_qrs(beats, len(out.rhythm))
    intervals = np.diff(beats) / FS
    ventricular = np.isin(out.symbols, ("V", "F"))
    for first, stop in _runs(ventricular[1:] & ventricular[:-1] & (intervals < 0.7)):
        if stop - first >= 2:
            sure = stop - first >= 4 and intervals[first:stop].mean() < 0.58
            out.rhythm[max(beats[first] - 25, 0) : beats[stop] + 60] = VT if sure else NOT_VF
    if out.database == "cudb":  # its tachycardias and its noise are not marked
        for first, stop in _runs(intervals < 0.45):
            if stop - first >= 3:
                out.rhythm[beats[first] : beats[stop]] = NOT_VF
        out.qrs[:] = MAYBE_QRS
        for first, stop in _runs(intervals < 2.0):
            span = slice(beats[first], beats[stop])
            out.qrs[span] = mark_qrs(beats, len(out.rhythm))[span]
    for start in at[symbols == "["]:
        stop = min(at[(symbols == "]") & (at > start)], default=len(out.rhythm))
        out.qrs[start:stop] = MAYBE_QRS
        if out.database != "tele":  # where the brackets mean that it cannot be read
            out.rhythm[max(start - FS, 0) : stop + 2 * FS] = UNKNOWN
            out.rhythm[start:stop] = VF


def _runs(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
