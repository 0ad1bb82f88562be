"""Tables in which each row is a packet: several samples of one lead, side by side."""

from collections.abc import Sequence

import numpy as np

from ecgflow.core.messages import Floats

_FEWEST = 3


def are_consecutive(columns: Floats) -> bool:
    """Whether each column goes on from the one before it, and the first from the row above.

    Leads do the opposite: a value is nearer to the one above it than to its neighbour.
    """
    columns = columns[(np.abs(columns) < 1e30).all(axis=1)]
    if columns.shape[1] < _FEWEST or len(columns) < 16:
        return False
    along = np.abs(np.diff(columns, axis=1)).mean(axis=0)
    around = np.abs(columns[1:, 0] - columns[:-1, -1]).mean()
    down = np.abs(np.diff(columns, axis=0)).mean()
    return bool(along.min() > 0 and max(along.max(), around) < 0.7 * down)


def unpack(rows: Floats, size: int, picked: Sequence[int]) -> Floats:
    """A row for each sample. The first `size` columns become one, and the others are repeated."""
    others = np.repeat(rows[:, size:], size, axis=0)
    return np.column_stack((rows[:, :size].ravel(), others))[:, picked]
