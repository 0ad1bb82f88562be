"""The delineator's network: a one-dimensional U-Net from a window to a heat map for each point."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgflow.dsp.alignment import aligned_zeros
from ecgflow.dsp.compiling import kernel
from ecgflow.dsp.delineator.simd import LANES, LINEAR, RELU, SOFTSIGN, TILE, layer_tile
from ecgflow.dsp.delineator.window import LENGTH, Singles

WEIGHTS = Path(__file__).with_name("weights.npz")
WEIGHTS_VERSION = 1
INPUTS = 2
MAPS = ("p_on", "p_peak", "p_off", "qrs_on", "qrs_off", "t_on", "t_peak", "t_off")
CELLS = LENGTH // 2
"""Cells in a heat map. Cell ``i`` lies at window sample ``2 i + 0.5``."""


class Layer(NamedTuple):
    """A zero-padded convolution of the previous layer's output, which is rows x channels."""

    kernel: int
    stride: int
    channels: int
    upsample: int = 1
    """Output rows made at each step."""
    skip: int | None = None
    """The layer whose output is added before the activation."""
    placed: bool = False
    """Whether each row has its own bias, which tells the network how far it is from the beat."""
    activation: int = RELU


LAYERS = (
    Layer(16, 4, 32, activation=SOFTSIGN),
    Layer(3, 1, 16),
    Layer(4, 2, 16, placed=True),
    Layer(4, 2, 32),
    Layer(4, 2, 32, placed=True),
    Layer(5, 1, 32, skip=4),
    Layer(3, 1, 32, upsample=2, skip=3),
    Layer(3, 1, 16, upsample=2, skip=2),
    Layer(3, 1, 16, upsample=2, skip=1),
    Layer(3, 1, 16, skip=8),
    Layer(3, 1, len(MAPS), upsample=2, placed=True, activation=LINEAR),
)

_MARGIN = 64
"""Zeros between layers in memory: every convolution's padding, and the skip of a layer without."""
INPUT_START = _MARGIN


class Network(NamedTuple):
    """Weights and addresses, laid out for `run_network`."""

    weights: Singles
    plan: NDArray[np.int64]
    """A row for every `LANES` columns of every layer: its rows, then `layer_tile`'s addresses."""
    output_start: int
    memory_size: int


def lay_out(arrays: Mapping[str, Singles]) -> Network:
    """Lay out ``matrix0``, ``bias0``, ...: (kernel x inputs) x outputs, and rows x outputs."""
    pieces: list[Singles] = []
    outputs: list[int] = []
    plan = []
    source, rows, channels = INPUT_START, LENGTH, INPUTS
    for i, layer in enumerate(LAYERS):
        matrix, bias = arrays[f"matrix{i}"], arrays[f"bias{i}"]
        steps, width = rows // layer.stride, layer.channels * layer.upsample
        depth = layer.kernel * channels
        if matrix.shape != (depth, width) or bias.shape != (steps if layer.placed else 1, width):
            raise ValueError(f"the weights do not fit layer {i} of the delineator")
        first = source - (layer.kernel - layer.stride) // 2 * channels
        out = source + rows * channels + _MARGIN
        for column in range(0, width, LANES):
            at = sum(piece.size for piece in pieces)
            pieces += [matrix[:, column : column + LANES], bias[:, column : column + LANES]]
            skip = (0, 0) if layer.skip is None else (outputs[layer.skip] + column, width)
            plan.append(
                (
                    *(steps, first, layer.stride * channels, depth),
                    *(at, at + depth * LANES, LANES * layer.placed),
                    *(*skip, out + column, width, layer.activation),
                )
            )
        outputs.append(out)
        source, rows, channels = out, steps * layer.upsample, layer.channels
    flat = np.concatenate([piece.ravel() for piece in pieces])
    weights = aligned_zeros(len(flat))
    weights[:] = flat
    return Network(weights, np.array(plan, np.int64), source, source + rows * channels)


@cache
def load_network(path: Path = WEIGHTS) -> Network:
    """Read a weights file made by ``training/delineator.py``."""
    with np.load(path, allow_pickle=False) as arrays:
        if arrays["version"] != WEIGHTS_VERSION:
            raise ValueError(f"{path} is not version {WEIGHTS_VERSION} of the delineator's weights")
        return lay_out(arrays)


@kernel
def run_network(weights: Singles, plan: NDArray[np.int64], memory: Singles) -> None:
    """Run every layer in `memory`, which holds the input at `INPUT_START` and zero margins."""
    for i in range(len(plan)):
        step, bias_step, skip_step, out_step = plan[i, 2], plan[i, 6], plan[i, 8], plan[i, 10]
        for row in range(0, plan[i, 0], TILE):
            where = (
                plan[i, 1] + row * step,
                step,
                plan[i, 3],
                plan[i, 4],
                plan[i, 5] + row * bias_step,
                bias_step,
                plan[i, 7] + row * skip_step,
                skip_step,
                plan[i, 9] + row * out_step,
                out_step,
                plan[i, 11],
            )
            layer_tile(memory, weights, where)
