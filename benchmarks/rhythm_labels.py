"""The rhythm labels of the public databases."""

from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import datasets

FOLD_MODELS = Path(__file__).with_name("af_folds.npz")
"""The fibrillation model, trained without each of `afdb_folds` in turn by ``training.af``."""


def afdb_folds() -> list[list[str]]:
    """The records of ``afdb``, each a patient, dealt into five folds in order of name."""
    names = datasets.record_names("afdb", "qrs")
    return [names[k::5] for k in range(5)]


@cache
def rhythm_changes(database: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The samples at which a record's rhythm changes, and its name from there on (``AFIB``)."""
    import wfdb

    marks = wfdb.rdann(str(datasets.record_path(database, name)), "atr")
    rows = [i for i, symbol in enumerate(marks.symbol) if symbol == "+"]
    return marks.sample[rows], np.array(["N", *(marks.aux_note[i].strip("(\0") for i in rows)])[1:]


def rhythm_at(database: str, name: str, samples: np.ndarray) -> np.ndarray:
    """The name of the rhythm at each sample."""
    changes, names = rhythm_changes(database, name)
    return np.append("N", names)[np.searchsorted(changes, samples, side="right")]


def inside(edges, samples: np.ndarray) -> np.ndarray:
    """Which samples lie in a span, given the spans' starts and ends in turn."""
    return np.searchsorted(edges, samples, side="right") % 2 == 1
