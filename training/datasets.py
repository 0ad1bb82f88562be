"""The public databases: where they are, how they are split, and cached loaders.

Every record is named here or in ``records/``, so that other files in a folder change no model and
no figure. A split is by patient, and is fixed before anything is trained on it.
"""

import os
import sys
from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgflow.scoring.beats import ReferenceBeats, reference_beats

HELD_OUT_WEIGHTS = Path(__file__).resolve().parents[1] / "benchmarks" / "weights"
"""Models trained without a part of the data, by which that part is scored."""


def record_names(database: str) -> list[str]:
    """Return the names of the records that the project uses of a database, sorted as strings."""
    return (Path(__file__).with_name("records") / f"{database}.txt").read_text().split()


# MIT-BIH Arrhythmia, and the Noise Stress Test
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
PACED_FOLDS = (("102", "107"), ("104", "217"))
MITDB = tuple(sorted(DS1 + DS2 + PACED))
MITDB_TRAIN = tuple(name for name in DS1 + PACED if name != "201")
MITDB_BLOCKED_P = ("108", "118", "201", "219", "231")
"""The records in which non-conducted P waves are marked, as ``x``."""
DETECTOR_NEVER = (*DS2, "118", "201")
"""DS2, the patient of the noise test, and 201, who is also 202 of DS2."""
DETECTOR_VALIDATION_MITDB = ("104", "106", "108", "114", "208", "209", "223")
"""With every fourth patient of the other databases, these are left out under ``--holdout``."""
DELINEATOR_MITDB = (
    *("101", "106", "107", "108", "109", "112", "115", "119", "122"),
    *("124", "203", "205", "207", "208", "209", "215", "217", "220"),
)
"""Patients who are in neither DS2, QTDB nor the noise test."""
NOISES = ("bw", "em", "ma")
NOISE_TEST = ("118e24", "118e18", "118e12", "118e06", "118e00", "118e_6")
"""Record 118 plus the noise of `em`, from 24 dB down to -6 dB."""

# The QT Database
QTDB = tuple(record_names("qtdb"))
QTDB_FROM_MITDB = tuple(name for name in QTDB if name.removeprefix("sel") in MITDB)
QTDB_FROM_DS2 = tuple(name for name in QTDB if name.removeprefix("sel") in DS2)
QTDB_WITH_BEATS = tuple(
    name for name in QTDB if name not in {"sel233", *(f"sel{n}" for n in range(30, 53))}
)
"""The records in which every beat is labelled."""
QTDB_TUNING = tuple(name for name in QTDB if name not in QTDB_FROM_DS2)[::3]
"""The third on which the delineator's design was chosen. It is trained on none."""
QTDB_UNSEEN = tuple(name for name in QTDB if name not in QTDB_TUNING)

# LUDB: the odd-numbered patients
LUDB_FOLDS = tuple(tuple(map(str, range(1, 200, 2)[k::5])) for k in range(5))
"""The shipped delineator never saw fold 0. Its design was chosen on fold 1."""
LUDB_PACED = ("45", "93", "95", "111")

# ECG-ID
ECGID_FIRST_TWO = tuple(name for name in record_names("ecgiddb") if name.endswith(("_1", "_2")))
"""The first two records of each volunteer."""

# MIT-BIH Atrial Fibrillation: a record is a patient
AFDB_FOLDS = tuple(tuple(record_names("afdb")[k::5]) for k in range(5))

# MIT-BIH Supraventricular Arrhythmia
SVDB_TEST = (
    *("801", "807", "823", "827", "841", "845", "851", "857"),
    *("861", "865", "869", "877", "881", "887", "893"),
)
SVDB_TRAIN = tuple(n for n in record_names("svdb") if n not in SVDB_TEST)
SVDB_LIKE_AF = ("867",)
"""It has no rhythm labels; this record is irregular and shows no P waves. Model-labelled."""

# Short strips: alternate records. Their headers do not name the patient.
CINC2017_TRAIN, CINC2017_TEST = (tuple(record_names("cinc2017")[k::2]) for k in (0, 1))
CHAPMAN_TRAIN, CHAPMAN_TEST = (tuple(record_names("chapman")[k::2]) for k in (0, 1))
PTBXL_TRAIN, PTBXL_TEST = (tuple(record_names("ptbxl")[k::2]) for k in (0, 1))
PTBXL_PARTLY_PACED = ("05540_hr", "10518_hr", "11626_hr", "13247_hr")
"""Training records with a pacemaker, in which some or all beats are not paced. Model-labelled."""

# Dry electrodes: blocks of 25 numbers, since neighbours may be one patient
TELE_TRAIN, TELE_TEST = (
    tuple(name for name in record_names("tele") if int(name) // 25 % 2 == k) for k in (0, 1)
)

# Ventricular arrhythmias. Neighbouring vfdb records may be of one patient, so they stay together.
VFDB_FOLDS = (
    ("418", "419", "420", "602"),
    ("423", "425", "610", "611"),
    ("427", "428", "429", "430", "614"),
)
CUDB_FOLDS = tuple(tuple(record_names("cudb")[k::3]) for k in range(3))
"""The design and the limits of the dangerous-rhythm node were chosen on fold 0 of both."""

# Intensive-care alarms: blocks of fifty numbers, since neighbours may be one patient
CINC2015_TRAIN, CINC2015_TEST = (
    tuple(name for name in record_names("cinc2015") if int(name[1:4]) // 50 % 2 == k)
    for k in (0, 1)
)

# Signal quality
QUALITY_MITDB = tuple(name for name in MITDB_TRAIN if name != "118")
QUALITY_VFDB_TRAIN = ("418", "419", "420", "423", "425", "427")
QUALITY_VFDB_TEST = ("428", "429", "430", "602", "610", "611", "614")
QUALITY_CUDB_TRAIN = tuple(record_names("cudb")[::2])
QUALITY_CHAPMAN_TRAIN = tuple(name for name in CHAPMAN_TRAIN if name != "JS00001")
"""The tests read that record."""
QUALITY_NOISE_SECONDS = 1200
"""The quality model is trained on this much of the start of each of `NOISES`."""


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


def database_folder(database: str) -> Path:
    """Return the folder of a database, or exit with a message if it is not there."""
    folder = data_folder() / database
    if not folder.is_dir():
        sys.exit(f"{folder} not found: point ECGFLOW_DATA at a folder of PhysioNet databases.")
    return folder


def record_path(database: str, name: str) -> Path:
    """Return the path of a record, without an extension."""
    return database_folder(database) / name


def by_database(records: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Group pairs of database and record name, as a weight file lists them."""
    groups: dict[str, list[str]] = {}
    for database, name in sorted(set(records)):
        groups.setdefault(database, []).append(name)
    return groups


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


def header_words(database: str, name: str) -> set[str]:
    """The class, rhythm, findings or statements in a short strip's header."""
    lines = record_path(database, f"{name}.hea").read_text().splitlines()
    keys = ("# class:", "# rhythm:", "# findings:", "# statements:")
    return {word for line in lines if line.startswith(keys) for word in line.split()[2:]}


@cache
def rhythm_changes(database: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The samples at which a record's rhythm changes, and its name from there on (``AFIB``)."""
    import wfdb

    marks = wfdb.rdann(str(record_path(database, name)), "atr")
    rows = [i for i, symbol in enumerate(marks.symbol) if symbol == "+"]
    return marks.sample[rows], np.array(["N", *(marks.aux_note[i].strip("(\0") for i in rows)])[1:]


def rhythm_at(database: str, name: str, samples: np.ndarray) -> np.ndarray:
    """The name of the rhythm at each sample."""
    changes, names = rhythm_changes(database, name)
    return np.append("N", names)[np.searchsorted(changes, samples, side="right")]


def bracketed(database: str, name: str) -> np.ndarray:
    """The starts and ends, in turn, of the spans between a record's ``[`` and ``]`` marks."""
    import wfdb

    path = str(record_path(database, name))
    marks = wfdb.rdann(path, "atr")
    edges = marks.sample[np.isin(marks.symbol, ("[", "]"))]
    return np.append(edges, wfdb.rdheader(path).sig_len) if len(edges) % 2 else edges


def header_fields(database: str, name: str) -> dict[str, str]:
    """The ``# key: value`` comments of a record's header."""
    lines = Path(f"{record_path(database, name)}.hea").read_text().splitlines()
    pairs = (line[1:].partition(":") for line in lines if line.startswith("#"))
    return {key.strip(): value.strip() for key, _, value in pairs}
