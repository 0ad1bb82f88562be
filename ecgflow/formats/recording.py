"""What every reader is asked, and what it answers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Floats
from ecgflow.core.units import check_rate

BLOCK = 2**17
"""Samples that a reader aims to hand over at a time."""
MAX_LEADS = 1024
"""Signals or columns in one file."""
MAX_GAP = 366 * 86400.0
"""Seconds missing from one recording. More is a damaged time, not a pause."""

Blocks = Iterator[tuple[int, Floats]]
"""The index of a first sample, and samples x leads. NaN or a jump in the index is a gap."""


@dataclass(frozen=True)
class Request:
    """What the user said about a file. It overrides what the file says."""

    leads: tuple[int | str, ...] | None = None
    fs: float | None = None
    unit: str | None = None
    note: Callable[[str], None] = lambda text: None
    """Gets each assumption and each flaw, as a sentence."""
    stopped: Callable[[], bool] = lambda: False
    """Whether to give up waiting for standard input."""
    beside: Literal["none", "named", "all"] = "none"
    """Without `leads`, what to read beside the first ECG lead: the others that are named as ECG,
    or all signals that are as likely to be."""


@dataclass(frozen=True)
class Recording:
    """An opened file. Nothing is held open until `blocks` is called."""

    fs: float
    leads: tuple[str, ...]
    unit: str | None
    length: int | None
    """The index after the last sample, where that is known beforehand."""
    blocks: Callable[[], Blocks]
    date: str | None = None
    """When the first sample was taken, in ISO 8601."""
    files: tuple[Path, ...] = ()


def settle_rate(stated: float | None, origin: str, request: Request) -> float:
    """The rate to use, given the one that the file states in `origin`. Says which it is."""
    if request.fs is not None:
        if stated and abs(stated / request.fs - 1) > 1e-3:
            request.note(f"rate {request.fs:g} Hz as given, though {origin} says {stated:g} Hz")
        return request.fs
    if stated is None:
        raise InputError("the file states no sampling rate and has no column of times; give --fs")
    try:
        check_rate(stated)
    except ValueError as error:
        raise InputError(f"by {origin}, {error}. If that is wrong, give --fs") from None
    request.note(f"rate {stated:g} Hz, from {origin}")
    return float(stated)


def check_lead_count(count: int) -> None:
    """Refuse a file with too many signals."""
    if count > MAX_LEADS:
        raise InputError(f"it has {count:,} signals or columns; the limit is {MAX_LEADS:,}")


def quoted(text: str, limit: int = 60) -> str:
    """A piece of a file, short and safe to show on a terminal."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def recut(blocks: Blocks, size: int) -> Blocks:
    """The same samples in blocks of at most `size`, which are full but for those before a jump."""
    held: list[Floats] = []
    start = count = 0
    for first, samples in blocks:
        if held and first != start + count:
            yield start, np.concatenate(held)
            held = []
        if not held:
            start, count = first, 0
        held.append(samples)
        count += len(samples)
        if count >= size:
            joined = held[0] if len(held) == 1 else np.concatenate(held)
            full = count - count % size
            for at in range(0, full, size):
                yield start + at, joined[at : at + size]
            start, count = start + full, count - full
            held = [joined[full:]] if count else []
    if held:
        yield start, np.concatenate(held)
