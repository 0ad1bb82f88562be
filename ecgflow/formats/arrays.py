"""The ECG in samples that are already in memory: an array, a list, or a frame with columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgflow.core.errors import InputError, suggest
from ecgflow.core.leads import ALL, Leads
from ecgflow.core.messages import Array
from ecgflow.formats import leads
from ecgflow.formats.recording import Request


def ecg_leads(
    samples: ArrayLike, lead: Leads | None, fs: float, note: Callable[[str], None]
) -> tuple[Array, tuple[str, ...] | None]:
    """The chosen leads as samples x leads, and their names if they have any.

    By default that is the first, or all if every column is named as ECG. What may not be an
    evenly sampled ECG is refused.
    """
    _check_index(getattr(samples, "index", None), fs)
    names = [str(name) for name in getattr(samples, "columns", ())]
    wanted = lead if isinstance(lead, tuple) else (lead,)
    if len(names) > 1 or (names and isinstance(lead, str | tuple)):  # a frame, perhaps with times
        return _columns(samples, names, wanted, note)
    array = _samples_by_leads(samples)
    width = array.shape[1]
    if lead in (None, ALL) and width > 1 and _only_rises(array[:, 0]):
        raise InputError("column 0 only rises, as times do; choose the ECG with lead=")
    if lead == ALL:
        return array, None
    if lead is None and width > 1:
        note(f"took the first of {width} unnamed columns as the ECG; lead='all' uses them all")
    for one in wanted:
        if one is not None and one not in range(width):
            raise InputError(f"there is no lead {one!r}; give a position from 0 to {width - 1}")
    chosen = list(dict.fromkeys(int(one or 0) for one in wanted))
    if len(chosen) == 1:
        return array[:, chosen[0], None], None
    return array[:, chosen], tuple(f"ecg{position}" for position in chosen)


def _columns(
    frame: Any, names: list[str], wanted: tuple[int | str | None, ...], note: Callable[[str], None]
) -> tuple[Array, tuple[str, ...]]:
    def column(position: int) -> Array:
        values = frame.iloc[:, position] if hasattr(frame, "iloc") else frame[:, position]
        return _samples_by_leads(values)[:, 0]

    channels = [leads.Channel(position, name) for position, name in enumerate(names)]
    if wanted == (None,) or (wanted == (ALL,) and ALL not in names):
        if wanted == (None,) and min(map(leads.likelihood, channels)) < 3:
            raise InputError(f"choose one of the columns {', '.join(names)} with lead=")
        signals = [c for c in channels if column(c.position).dtype.kind in "iuf"]
        signals = [c for c in signals if not _only_rises(column(c.position))]
        chosen = leads.pick_ecg(signals, Request(note=note, beside="all"))
    else:
        chosen = []
        for one in wanted:
            position = names.index(one) if isinstance(one, str) and one in names else one
            if position not in range(len(names)):
                raise InputError(f"there is no column {one!r}. {suggest(one, names)}")
            chosen.append(channels[int(position or 0)])
        chosen = list(dict.fromkeys(chosen))
    return np.column_stack([column(c.position) for c in chosen]), leads.lead_names(chosen)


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
