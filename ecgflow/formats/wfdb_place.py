"""Where a WFDB record is, on disk or on a web server, and its headers."""

import contextlib
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgflow.core.errors import InputError
from ecgflow.formats.decoding import decode
from ecgflow.formats.recording import check_lead_count, quoted

MAX_HEADER = 2**22
"""Bytes in a header file."""

_PHYSIONET = "physionet:"
_RECORD_LINE = re.compile(r"\S+\s+\d+(\s+[\d.]+(/\S+)?(\s+\d+(\s.*)?)?)?")
_server_lock = threading.Lock()


def is_remote(path: str) -> bool:
    """Whether `path` names a record on a server."""
    return path.startswith((_PHYSIONET, "http://", "https://"))


@dataclass(frozen=True)
class Place:
    """The folder of a record: an absolute path, or a URL."""

    folder: str

    @property
    def remote(self) -> bool:
        return is_remote(self.folder)

    def local(self, *names: str) -> tuple[Path, ...]:
        """The paths of these files, if they are on disk."""
        return () if self.remote else tuple(Path(self.folder, name) for name in names)

    @contextlib.contextmanager
    def reading(self, name: str) -> Iterator[tuple[str, str | None]]:
        """Give wfdb's ``dir_name`` and ``pn_dir``, and put its failures on file `name` in words."""
        from wfdb.io import download

        with _explained(name):
            if not self.remote:
                yield self.folder, None
                return
            with _server_lock:  # wfdb keeps the server's address in a global
                usual = download.config.db_index_url
                download.set_db_index_url(self.folder)
                try:
                    yield "", "."
                finally:
                    download.set_db_index_url(usual)

    def header(self, record: str) -> Any:
        """The header of `record`, as a `wfdb.Record` or `wfdb.MultiRecord`."""
        import wfdb

        name = f"{record}.hea"
        with self.reading(name) as (folder, pn_dir):
            lines = [] if self.remote else _header_lines(Path(folder, name))
            header = wfdb.rdheader(os.path.join(folder, record), pn_dir=pn_dir)
        check_lead_count(header.n_sig)
        header.rate_stated = not lines or len(lines[0].split()) > 2
        if isinstance(header, wfdb.MultiRecord):
            promised, found, what = header.n_seg, len(header.seg_name), "segments"
        else:
            promised, found, what = header.n_sig, len(header.file_name or ()), "signals"
        if promised != found:
            raise InputError(f"{name} announces {promised} {what} but describes {found}")
        if what == "signals":
            header.uncalibrated = set()
            for index, line in enumerate(lines[1:]):
                gain = [*line.split(), "0", "0"][2]
                if re.search("/[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]V", gain):
                    header.units[index] = "uV"  # wfdb drops what is not ASCII, leaving volts
                if re.fullmatch(r"0(\.0*)?([(/].*)?", gain):
                    header.uncalibrated.add(index)
        return header


def locate(path: str) -> tuple[Place, str]:
    """The folder and the last part of a path, a URL or ``physionet:DATABASE/RECORD``."""
    if path.startswith(_PHYSIONET):
        from wfdb.io import download

        database, *rest = path.removeprefix(_PHYSIONET).strip("/").split("/")
        if not rest:
            raise InputError("name a database and a record, as in physionet:mitdb/100")
        if not re.fullmatch(r"\d+(\.\d+)+", rest[0]):
            with _explained(f"the page of database {quoted(database)}"):
                rest.insert(0, download.get_version(database))
        with _server_lock:
            path = "/".join([download.config.db_index_url.rstrip("/"), database, *rest])
    if is_remote(path):
        folder, _, name = path.partition("?")[0].rpartition("/")
        return Place(folder), name
    folder, name = os.path.split(os.path.abspath(os.path.expanduser(path)))
    return Place(folder), name


def _header_lines(path: Path) -> list[str]:
    if path.stat().st_size > MAX_HEADER:
        raise InputError(f"{path.name} is longer than the limit of {MAX_HEADER:,} bytes")
    lines = [line.strip() for line in decode(path.read_bytes()).split("\n")]
    lines = [line for line in lines if line and not line.startswith("#")]
    if not lines:
        raise InputError(f"{path.name} is empty")
    if not _RECORD_LINE.fullmatch(lines[0]):
        raise InputError(f"{path.name} is not a WFDB header: it starts with {quoted(lines[0])}")
    for line in lines[1:]:
        if "," in [*line.split(), "", ""][2]:
            raise InputError(f"{path.name} has a comma in a gain: {quoted(line)}")
    return lines


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name} is missing") from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from error
    except Exception as error:  # wfdb raises whatever a bad file happens to cause
        raise InputError(f"{name} is damaged or cut off ({error})") from error
