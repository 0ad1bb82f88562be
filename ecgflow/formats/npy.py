"""NumPy's ``.npy`` files: one lead, samples x leads, leads x samples, or named fields."""

import tokenize
from collections.abc import Iterator, Sequence

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Array, Floats
from ecgflow.formats.content import Content
from ecgflow.formats.leads import Channel
from ecgflow.formats.number_table import HEAD_ROWS, NumberTable, open_table
from ecgflow.formats.recording import BLOCK, Recording, Request, check_lead_count
from ecgflow.formats.text.preamble import unit_in_name

_LOT = 2**22
"""Bytes read at a time."""


def open_npy(content: Content, request: Request) -> Recording:
    """Open an array. The longer of two axes is time. Nothing is unpickled."""
    with content.open() as file:
        try:
            if np.lib.format.read_magic(file) == (1, 0):
                shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
            raise InputError(f"the array's header is damaged ({error})") from error
        offset = file.tell()
        size = file.seek(0, 2) - offset
    fields = dtype.names or ()
    if any(part.kind not in "iuf" for part in [dtype[name] for name in fields] or [dtype]):
        raise InputError(f"the array holds {dtype}, not real numbers")
    axes = [length for length in shape if length != 1] or [1]
    if len(axes) > (1 if fields else 2) or min(axes) < 0:
        raise InputError(f"the array has shape {shape}; it must be one lead, or samples x leads")
    count, width = (0, 1) if 0 in axes else (max(axes), min(axes) if len(axes) == 2 else 1)
    check_lead_count(len(fields) or width)
    if size < count * width * dtype.itemsize:
        raise InputError(f"the file is cut off: it is too short for an array of shape {shape}")
    lead_by_lead = width > 1 and (axes[0] < axes[1]) != fortran

    def rows(positions: Sequence[int], step: int = BLOCK) -> Iterator[Floats]:
        step = max(min(step, _LOT // (width * dtype.itemsize)), 1)
        with content.open() as file:

            def values(first: int, length: int) -> Array:
                file.seek(offset + first * dtype.itemsize)
                return np.frombuffer(file.read(length * dtype.itemsize), dtype)

            for first in range(0, count, step):
                length = min(step, count - first)
                if lead_by_lead:
                    columns = [values(p * count + first, length) for p in positions]
                else:
                    lot = values(first * width, length * width)
                    columns = [lot[fields[p]] if fields else lot[p::width] for p in positions]
                yield np.column_stack([column.astype(np.float64) for column in columns])

    channels = [Channel(p, name, unit_in_name(name)) for p, name in enumerate(fields)]
    channels = channels or [Channel(p, f"column {p}") for p in range(width)]
    head = next(rows(range(len(channels)), HEAD_ROWS), np.empty((0, len(channels))))
    return open_table(NumberTable(channels, head, rows), request)
