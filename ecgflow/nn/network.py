"""Runs a model a tile of rows at a time, over windows or over a stream.

Each sum is added up in one fixed order, so no result depends on how the rows are cut into calls.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Ints
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.model import Model
from ecgflow.nn.vectors import NARROW, TILE, Singles, aligned, layer_tile


class Network(NamedTuple):
    """A model laid out for `run_layers`, with every layer's rows in one zeroed array."""

    weights: Singles
    plan: Ints
    """A row of sizes and addresses for each layer."""
    rows: int
    """The most input rows that the memory holds."""
    input_start: int
    memory_size: int
    stride: int
    """The product of the layers' strides."""
    state_size: int


@lru_cache(maxsize=32)
def lay_out(model: Model) -> Network:
    """Check a model's arrays against its layers, and give everything an address."""
    channels, layers, window = model.architecture
    stride = math.prod(layer.stride for layer in layers)
    rows = capacity = window or 2 * TILE * stride
    pieces: list[Singles] = []
    outputs: dict[int | None, tuple[int, int, int]] = {}
    plan, state_size = [], 1
    start = source = _whole(NARROW + layers[0].kernel * channels)
    for i, (layer, matrix, bias) in enumerate(
        zip(layers, model.matrices, model.biases, strict=True)
    ):
        steps, width = rows // layer.stride, layer.channels * layer.upsample
        shape = (steps * layer.upsample, layer.channels)
        skip = (0, *shape) if layer.skip is None else outputs.get(layer.skip, (0, 0, 0))
        if (
            matrix.shape != (layer.kernel * channels, width)
            or bias.shape != (steps if layer.placed else 1, width)
            or skip[1:] != shape
            or not 0 < layer.stride <= min(layer.kernel, rows)
            or (not window and (layer.placed or layer.upsample > 1))
        ):
            raise ValueError(f"layer {i} does not fit its weights or the layers before it")
        # A layer's output starts past all of its input that a last, partial tile reads or wrote.
        overrun = TILE * max(layer.stride, layers[i - 1].upsample) + layer.kernel
        end = source + (rows + overrun) * channels
        out = _whole(end + NARROW + max(each.kernel for each in layers[i:][:2]) * layer.channels)
        behind = (layer.kernel - layer.stride) // (2 if window else 1)
        held = 0 if window else (layer.kernel - 1) * channels
        spare = -len(bias) % TILE * layer.placed
        block = np.pad(np.vstack([matrix, bias]), ((0, spare), (0, -width % NARROW)))
        sizes = (layer.kernel, layer.stride, channels, width, layer.upsample, behind, held)
        places = (source, out, skip[0], sum(map(len, pieces)), NARROW * len(block))
        plan.append((*sizes, *places, NARROW * layer.placed, layer.activation))
        pieces += [piece.ravel() for piece in np.hsplit(block, block.shape[1] // NARROW)]
        outputs[i] = (out, *shape)
        source, rows, channels, state_size = out, *shape, state_size + held
    size = _whole(source + (rows + TILE * layers[-1].upsample) * channels + NARROW)
    weights = aligned(np.concatenate(pieces))
    return Network(weights, np.array(plan, np.int64), capacity, start, size, stride, state_size)


def _whole(size: int) -> int:
    return size + -size % NARROW


def new_state(model: Model) -> Singles:
    """A stream's state before its first row: its place in the stride, then each layer's inputs."""
    return np.zeros(lay_out(model).state_size, np.float32)


def forward(model: Model, inputs: Singles, state: Singles | None = None) -> Singles:
    """Run a model on windows x rows x inputs, or on a stream's next rows x inputs.

    A stream gives an output row as soon as a whole stride of input rows is in, and `state` is
    updated in place. Without a state, the rows are a stream from its start.
    """
    weights, plan, rows, start, size, stride, state_size = lay_out(model)
    channels, layers, window = model.architecture
    state = np.zeros(state_size, np.float32) if state is None else state
    if inputs.shape[1:] != ((window, channels) if window else (channels,)):
        raise ValueError(f"an input of shape {inputs.shape} does not fit the model")
    if state.shape != (state_size,) or state.dtype != np.float32 or not 0 <= state[0] < stride:
        raise ValueError("the state does not fit the model")
    shape = [(int(state[0]) + len(inputs)) // stride]
    if window:
        for layer in layers:
            window = window // layer.stride * layer.upsample
        shape, stride = [len(inputs), window], 1
    outputs = np.empty((*shape, layers[-1].channels), np.float32)
    flat = np.ascontiguousarray(inputs, np.float32).ravel()
    memory = np.zeros(size + NARROW, np.float32)
    _forward(weights, plan, rows, start, stride, memory, state, flat, outputs.ravel())
    return outputs


@routine
def run_layers(
    weights: Singles, plan: Ints, memory: Singles, rows: int, seen: int, state: Singles
) -> tuple[int, int]:
    """Run every layer on the `rows` input rows in `memory`, and return the output's start and size.

    `seen` rows of the stream came before them. A window has none, and does not use `state`.
    """
    out = size = 0
    kept = state[1:]
    for i in range(len(plan)):
        kernel, stride, channels, width, upsample, behind, held = plan[i, :7]
        source, out, skip, first_block, block_size, bias_step, activation = plan[i, 7:]
        stop, phase = source + rows * channels, seen % stride
        _copy(kept, memory[source - held :], held)
        _copy(memory[stop - held :], kept, held)
        padding = memory[stop:]
        for k in range((kernel - 1) * channels):  # the last tile of the layer before ran over it
            padding[k] = 0
        steps, first = (phase + rows) // stride, source - (behind + phase) * channels
        step, depth = stride * channels, kernel * channels
        # A last, partial block of columns runs over into the next row, so it is written first.
        for block in range((width - 1) // NARROW, -1, -1):
            matrix = first_block + block * block_size
            for row in range(0, steps, TILE):
                bias, cell = matrix + depth * NARROW + row * bias_step, row * width + block * NARROW
                layer_tile(
                    memory, first + row * step, step, depth,
                    weights, matrix, weights, bias, bias_step,
                    memory, skip + cell if skip else 0, width if skip else 0,
                    memory, out + cell, width, activation,
                )  # fmt: skip
        rows, seen, size, kept = steps * upsample, seen // stride, steps * width, kept[held:]
    return out, size


@bare_kernel
def _forward(
    weights: Singles,
    plan: Ints,
    rows: int,
    start: int,
    stride: int,
    spare: Singles,
    state: Singles,
    inputs: Singles,
    outputs: Singles,
) -> None:
    memory, channels = spare[-np.int64(spare.ctypes.data // 4) % NARROW :], plan[0, 2]
    for first in range(0, len(inputs), rows * channels):
        count, seen = min(rows, (len(inputs) - first) // channels), int(state[0])
        _copy(inputs[first:], memory[start:], count * channels)
        out, size = run_layers(weights, plan, memory, count, seen, state)
        _copy(memory[out:], outputs, size)
        state[0], outputs = (seen + count) % stride, outputs[size:]


@routine
def _copy(source: Singles, target: Singles, count: int) -> None:
    for k in range(count):
        target[k] = source[k]
