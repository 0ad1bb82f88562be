"""Band-limited resampling between any two rates, with a windowed sinc."""

import math
from dataclasses import dataclass

import numpy as np

from ecgflow.core.clock import convert
from ecgflow.core.messages import Floats
from ecgflow.core.state import tagged
from ecgflow.nn.compiling import kernel

_STEPS = 4096
_KAISER_BETA = 7.0
_CUTOFF = 0.45
"""As a share of the lower rate."""


@tagged("resampler", growing=("history",))
@dataclass
class Resampler:
    """One run on its way to another rate. Output `k` lies at input ``k * fs / new_fs``."""

    fs: float
    new_fs: float
    reach: float
    """Input samples used on either side of an output."""
    kernel: Floats
    """One side of the impulse response, in `_STEPS` steps over `reach`."""
    history: Floats
    offset: int
    """The input index of ``history[0]``."""
    next_output: int


def start(first: Floats, index: int, fs: float, new_fs: float, seconds: float) -> Resampler:
    """A resampler that looks `seconds` each way, for a run whose `first` sample is at `index`."""
    reach = max(seconds * fs, 1.0)
    along = np.arange(_STEPS + 2) / _STEPS
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - along**2, 0))) - 1
    kernel = np.sinc(2 * _CUTOFF * min(new_fs / fs, 1.0) * reach * along) * window
    margin = math.ceil(reach) + 1
    history = np.tile(first, (margin, 1))
    return Resampler(fs, new_fs, reach, kernel, history, index - margin, convert(index, fs, new_fs))


def process(state: Resampler, samples: Floats, stop: int | None = None) -> Floats:
    """The outputs that `samples` complete, up to output `stop` at most."""
    history = np.concatenate((state.history, samples))
    step = state.fs / state.new_fs
    room = int(len(history) / step) + 2 if stop is None else stop - state.next_output
    out = np.empty((room, history.shape[1]))
    made = _interpolate(
        history, state.offset, state.next_output, step, state.reach, state.kernel, out
    )
    state.next_output += made
    spent = min(math.floor(state.next_output * step - state.reach) - state.offset, len(history) - 1)
    state.history, state.offset = history[max(spent, 0) :].copy(), state.offset + max(spent, 0)
    return out[:made]


def finish(state: Resampler, stop: int) -> Floats:
    """The remaining outputs of a run that ends at input `stop`, its last value held."""
    padding = np.tile(state.history[-1], (math.ceil(state.reach) + 1, 1))
    return process(state, padding, convert(stop, state.fs, state.new_fs))


@kernel
def _interpolate(
    history: Floats, offset: int, first: int, step: float, reach: float, kernel: Floats, out: Floats
) -> int:
    for row in range(len(out)):
        centre = (first + row) * step
        last = math.floor(centre + reach)
        if last - offset >= len(history):
            return row
        for lead in range(out.shape[1]):
            total = weights = 0.0
            for index in range(math.ceil(centre - reach), last + 1):
                place = abs(index - centre) / reach * _STEPS
                cell = int(place)
                weight = kernel[cell] + (kernel[cell + 1] - kernel[cell]) * (place - cell)
                total += weight * history[index - offset, lead]
                weights += weight
            out[row, lead] = total / weights
    return len(out)
