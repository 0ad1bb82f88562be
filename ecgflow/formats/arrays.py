"""The ECG in samples that are already in memory: an array, a list, or a frame with columns."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgflow.core.errors import InputError, suggest
from ecgflow.core.messages import Array


def one_lead(samples: ArrayLike, lead: int | str | None, fs: float) -> ArrayLike:
    """The chosen lead, or the first. What may not be an evenly sampled ECG is refused."""
    _check_index(getattr(samples, "index", None), fs)
    names = [str(name) for name in getattr(samples, "columns", ())]
    if len(names) > 1 or (names and isinstance(lead, str)):  # a DataFrame, perhaps with times
        samples, lead = _column(samples, names, lead), 0
    array = _samples_by_leads(samples)
    width = array.shape[1]
    if lead is None and width > 1 and _only_rises(array[:, 0]):
        raise InputError("column 0 only rises, as times do; choose the ECG with lead=")
    if lead is not None and lead not in range(width):
        raise InputError(f"there is no lead {lead!r}; give a position from 0 to {width - 1}")
    return array[:, int(lead or 0)]


def _column(frame: Any, names: list[str], lead: int | str | None) -> Any:
    if lead is None:
        raise InputError(f"choose one of the columns {', '.join(names)} with lead=")
    position = names.index(lead) if isinstance(lead, str) and lead in names else lead
    if position not in range(len(names)):
        raise InputError(f"there is no column {lead!r}. {suggest(lead, names)}")
    return frame.iloc[:, position] if hasattr(frame, "iloc") else frame[:, position]


def _samples_by_leads(samples: ArrayLike) -> Array:
    try:
        array = np.asanyarray(samples)
    except ValueError as error:
        raise InputError(f"samples must be an array of numbers: {error}") from None
    if not array.ndim:
        raise InputError(f"give a path or an array of samples, not a {type(samples).__name__}")
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or 1 < array.shape[0] < array.shape[1]:
        hint = ": transpose them" if array.ndim == 2 else ""
        raise InputError(
            f"samples have the shape {array.shape}; give 1-D, or samples x leads{hint}"
        )
    return array.T if array.shape[0] == 1 else array


def _only_rises(column: Array) -> bool:
    if column.dtype.kind not in "iuf" or len(column) < 16:
        return False
    return bool(column[-1] > column[0] and np.all(column[1:] >= column[:-1]))


def _check_index(index: Any, fs: float) -> None:
    """Refuse a pandas index of times that shows holes, or another rate."""
    if getattr(getattr(index, "dtype", None), "kind", "") not in ("m", "M") or len(index) < 2:
        return
    span, expected = (index[-1] - index[0]).total_seconds(), (len(index) - 1) / fs
    if abs(span - expected) > 1 + 0.01 * expected:
        raise InputError(
            f"the index spans {span:.1f} s, but its samples last {expected:.1f} s at {fs:g} Hz; "
            "put NaN where samples are missing, or pass the values alone to ignore the index"
        )
