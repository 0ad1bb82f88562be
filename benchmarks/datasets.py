"""The public databases: where they are, how they are split, and cached loaders."""

import os
import sys
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgflow.scoring.beats import ReferenceBeats, reference_beats

DS1 = (
    *("101", "106", "108", "109", "112", "114", "115", "116", "118", "119", "122"),
    *("124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230"),
)
DS2 = (
    *("100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210"),
    *("212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234"),
)
"""Never trained or tuned on. Record 202 here and record 201 of DS1 are one patient."""
PACED = ("102", "104", "107", "217")
MITDB = tuple(sorted(DS1 + DS2 + PACED))
QTDB_FROM_DS2 = tuple(
    f"sel{n}" for n in ("100", "103", "117", "123", "213", "221", "231", "232", "233")
)
NOISE_TEST = ("118e24", "118e18", "118e12", "118e06", "118e00", "118e_6")
"""Record 118 plus the noise of `em`, from 24 dB down to -6 dB."""


class Record(NamedTuple):
    """A recording in physical units. `signal` is samples x leads, and read-only."""

    signal: np.ndarray
    fs: float
    leads: tuple[str, ...]

    def lead(self, index: int = 0) -> np.ndarray:
        """Return one lead as a contiguous array of the caller's own."""
        return self.signal[:, index].copy()


def data_folder() -> Path:
    """Return ``ECGFLOW_DATA``, by default ``../shared/data`` beside the checkout."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    return Path(os.environ.get("ECGFLOW_DATA", default))


def cache_folder() -> Path:
    """Return the folder that keeps slow peers' results: ``ECGFLOW_BENCHMARK_CACHE``, if set."""
    default = Path.home() / ".cache" / "ecgflow-benchmarks"
    folder = Path(os.environ.get("ECGFLOW_BENCHMARK_CACHE", default))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def database_folder(database: str) -> Path:
    """Return the folder of a database, or exit with a message if it is not there."""
    folder = data_folder() / database
    if not folder.is_dir():
        sys.exit(f"{folder} not found: point ECGFLOW_DATA at a folder of PhysioNet databases.")
    return folder


def record_path(database: str, name: str) -> Path:
    """Return the path of a record, without an extension."""
    return database_folder(database) / name


def record_names(database: str, extension: str = "hea") -> list[str]:
    """Return the sorted names of the records that have a file with this extension."""
    folder = database_folder(database)
    paths = folder.rglob(f"*.{extension}")
    return sorted(path.relative_to(folder).with_suffix("").as_posix() for path in paths)


@lru_cache(maxsize=64)
def load_record(database: str, name: str) -> Record:
    """Read a whole record."""
    import wfdb

    record = wfdb.rdrecord(str(record_path(database, name)))
    record.p_signal.flags.writeable = False
    return Record(record.p_signal, float(record.fs), tuple(record.sig_name))


@cache
def load_beats(database: str, name: str, annotator: str = "atr") -> ReferenceBeats:
    """Read the reference beats of a record."""
    return reference_beats(record_path(database, name), annotator)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format a Markdown table."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    lines.insert(1, "|" + "---|" * len(header))
    return "\n".join(lines)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a Markdown table, under a heading if there is a title."""
    if title:
        print(f"### {title}\n")
    print(markdown_table(header, rows), end="\n\n", flush=True)
