"""Finds out what kind of file a path names, and opens it."""

import dataclasses
import re
from pathlib import Path

from ecgflow.core.errors import InputError, suggest
from ecgflow.formats.content import Content, Piped, Stored, Unzipped
from ecgflow.formats.decoding import decode
from ecgflow.formats.edf import is_edf, open_edf
from ecgflow.formats.movesense import is_json, open_movesense
from ecgflow.formats.npy import open_npy
from ecgflow.formats.recording import Recording, Request
from ecgflow.formats.text import open_text
from ecgflow.formats.wfdb_place import is_remote
from ecgflow.formats.wfdb_signals import open_wfdb, record_name

_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|log|json|edf|bdf|rec|npy))?(\.gz)?$", re.IGNORECASE)
_UNREAD = {
    rb"PK\x03\x04": "a spreadsheet or a zip archive; save the sheet as CSV, or unpack it",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"%PDF": "a PDF; export the samples from the app, usually as CSV",
    rb"\x89PNG|\xff\xd8\xff": "a picture; export the samples from the app, usually as CSV",
    rb"\x89HDF": "an HDF5 file; export it as text or EDF",
    rb"MATLAB ": "a MATLAB file with no WFDB header beside it; save it as CSV",
    rb"(?s).{128}DICM": "a DICOM file; convert it to EDF, WFDB or CSV",
    rb"RIFF....WAVE": "a WAV file; convert it to EDF, WFDB or CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file itself",
    rb"(\xef\xbb\xbf)?\s*<(?i:\?xml|!doctype|html)": "XML or a web page; export CSV or EDF",
}
_MAX_SIBLINGS = 2000


def recording_name(path: str) -> str:
    """What to call the recording at `path`: its file name without the extension."""
    name = Path(path.partition("?")[0] if is_remote(path) else path).name
    return "stdin" if path == "-" else _EXTENSIONS.sub("", record_name(name)) or name


def open_recording(path: str, request: Request) -> Recording:
    """Open a recording in any format, which is told from its content."""
    if path == "-":
        recording = _open_content(Piped(None, request), request)
        return dataclasses.replace(recording, files=(Path("/dev/stdin"),))
    if is_remote(path):
        return open_wfdb(path, request)
    file = Path(path).expanduser()
    record = record_name(file.name)
    has_header = (file.parent / f"{record}.hea").is_file()
    if has_header and (record != file.name or not file.is_file()):
        return open_wfdb(path, request)
    if file.is_dir():
        raise InputError("this is a folder; name one recording in it")
    if not file.exists():
        raise InputError(f"there is no such file or WFDB record. {_hint(file)}".strip())
    content = Stored(file) if file.is_file() else Piped(file, request)
    if file.suffix.lower() == ".dat" and not is_edf(content.head) and _is_binary(content.head):
        raise InputError(f"its header {record}.hea is missing")
    return dataclasses.replace(_open_content(content, request), files=(file,))


def _hint(file: Path) -> str:
    if file.with_name(f"{record_name(file.name)}.dat").exists():
        return f"{record_name(file.name)}.hea is missing."
    if not file.parent.is_dir():
        return f"There is no folder {file.parent}."
    names = [
        path.name for path, _ in zip(file.parent.iterdir(), range(_MAX_SIBLINGS), strict=False)
    ]
    hint = suggest(file.name, names)
    return hint if hint.startswith("Did") else ""


def _is_binary(head: bytes) -> bool:
    text = decode(head[:4096])
    unprintable = sum(not (c.isprintable() or c.isspace()) for c in text.rstrip("\0"))
    return unprintable > max(len(text) / 20, 2)


def _open_content(content: Content, request: Request) -> Recording:
    if content.head.startswith(b"\x1f\x8b"):
        content = Unzipped(content)
    head = content.head
    if is_edf(head):
        return open_edf(content, request)
    if head.startswith(b"\x93NUMPY"):
        return open_npy(content, request)
    for signature, what in _UNREAD.items():
        if re.match(signature, head):
            raise InputError(f"this is {what}")
    if _is_binary(head):
        raise InputError("this is not text, nor WFDB, EDF, BDF or NumPy data")
    if is_json(head):
        return open_movesense(content, request)
    return open_text(content, request)
