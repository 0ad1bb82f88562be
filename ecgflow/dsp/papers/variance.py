"""Variance over a sliding window (Krak et al. 2020, equation 2), with no sum that can cancel.

The stream is cut into chunks one window long. A window is the end of the last chunk plus the
start of this one. Both parts are summed by Welford's rule and then merged, so nothing is ever
subtracted from a running total, and an artefact leaves no trace once it is out of the window.
"""

from dataclasses import dataclass

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.core.state import tagged
from ecgflow.nn.compiling import kernel


@tagged("variance")
@dataclass
class Window:
    """The state of one stream."""

    chunk: Floats
    """The samples of the open chunk, leads x window."""
    tails: Floats
    """The mean and squared deviations of the last chunk from each sample on, leads x window x 2."""
    head: Floats
    """The same for the open chunk, leads x 2."""
    seen: int = 0


def start(length: int, leads: int) -> Window:
    """An empty window of `length` samples."""
    return Window(np.zeros((leads, length)), np.zeros((leads, length, 2)), np.zeros((leads, 2)))


def slide(state: Window, samples: Floats) -> Floats:
    """The sample variance of the window that ends at each of `samples`; 0 for the very first."""
    out = samples.copy()
    _slide(out, state.chunk, state.tails, state.head, state.seen)
    state.seen += len(samples)
    return out


@kernel
def _slide(values: Floats, chunk: Floats, tails: Floats, head: Floats, seen: int) -> None:
    length = chunk.shape[1]
    for lead in range(values.shape[1]):
        mean, spread = head[lead, 0], head[lead, 1]
        filled = seen % length
        for i in range(len(values)):
            value = chunk[lead, filled] = values[i, lead]
            filled += 1
            step = value - mean
            mean += step / filled
            spread += step * (value - mean)
            if seen + i < length or filled == length:
                values[i, lead] = spread / max(filled - 1, 1)
            else:
                apart = mean - tails[lead, filled, 0]
                between = apart * apart * (filled * (length - filled) / length)
                values[i, lead] = (spread + tails[lead, filled, 1] + between) / (length - 1)
            if filled == length:
                mean = spread = 0.0
                for k in range(length - 1, 0, -1):
                    step = chunk[lead, k] - mean
                    mean += step / (length - k)
                    spread += step * (chunk[lead, k] - mean)
                    tails[lead, k, 0], tails[lead, k, 1] = mean, spread
                mean, spread, filled = 0.0, 0.0, 0
        head[lead, 0], head[lead, 1] = mean, spread
