"""The beats of a WFDB annotation file."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Array, Ints
from ecgflow.formats.recording import Request, settle_rate
from ecgflow.formats.wfdb_place import Place, locate
from ecgflow.formats.wfdb_signals import record_name

_CLASSES = {"N": "NLRBej", "S": "AaJSn", "V": "VrE", "Q": "F/fQ?"}
_LABELS = {symbol: label for label, symbols in _CLASSES.items() for symbol in symbols}
_RESOLUTION = re.compile(r"## time resolution: (\d+\.?\d*)")


@dataclass(frozen=True)
class Beats:
    """Annotated beats, in order."""

    record: str
    samples: Ints
    labels: Array
    """``N``, ``S``, ``V`` or ``Q``."""
    fs: float
    length: int
    """The index after the end of the record, or after the last beat if that is not known."""
    date: str | None
    files: tuple[Path, ...]


def _split_name(place: Place, name: str, annotator: str | None) -> tuple[str, str]:
    name = record_name(name)
    if annotator is not None:
        return name.removesuffix(f".{annotator}"), annotator
    stem, dot, extension = name.rpartition(".")
    if dot and not any(path.exists() for path in place.local(f"{name}.atr")):
        return stem, extension
    return name, "atr"


def open_beats(path: str, annotator: str | None, request: Request) -> Beats:
    """Read the beats of a record, or of the annotation file that `path` names."""
    # These are the steps of wfdb.rdann, which never returns from an unknown "## " note.
    from wfdb.io import annotation

    place, name = locate(path)
    record, annotator = _split_name(place, name, annotator)
    name = f"{record}.{annotator}"
    if annotator.lower() in ("csv", "tsv", "jsonl"):
        raise InputError("read_beats takes a WFDB annotation file, such as the .qrs of a run")
    with place.reading(name) as (folder, pn_dir):
        pairs = annotation.load_byte_pairs(str(Path(folder, record)), annotator, pn_dir)
        if not len(pairs) or pairs[-1].any():
            raise InputError(f"{name} is cut off, or is not a WFDB annotation file")
        positions, codes, *_, notes = annotation.proc_ann_bytes(pairs, None)
    known = {mark.label_store: _LABELS.get(mark.symbol, "") for mark in annotation.ann_labels}
    labels = np.array([known.get(code, "") for code in codes], "U1")
    samples, first = np.unique(np.array(positions, np.int64)[labels != ""], return_index=True)
    if len(samples) and samples[0] < 0:
        raise InputError(f"{name} has a beat before the start of the record")

    header = None
    with contextlib.suppress(InputError):
        header = place.header(record)
    stated, origin = (float(header.fs), "the header") if header else (None, "")
    if own := next(filter(None, (_RESOLUTION.match(note or "") for note in notes[:8])), None):
        stated, origin = float(own[1]), name
    if stated is None and request.fs is None:
        raise InputError(f"{name} states no rate and there is no readable {record}.hea; give fs")
    fs = settle_rate(stated, origin, request)
    length, date = int(samples[-1]) + 1 if len(samples) else 0, None
    if header and stated and header.fs:
        length = max(length, round((header.sig_len or 0) * stated / header.fs))
        if header.base_date is not None and header.base_time is not None:
            date = f"{header.base_date}T{header.base_time}"
    files = place.local(name, f"{record}.hea")
    return Beats(record, samples, labels[labels != ""][first], fs, length, date, files)
