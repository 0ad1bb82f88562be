"""Runs a dense model on a single row, for a kernel that needs each answer before its next input."""

from functools import lru_cache

import numpy as np

from ecgflow.nn import vectors
from ecgflow.nn.compiling import inlined
from ecgflow.nn.model import LINEAR, Architecture, Layer, Model
from ecgflow.nn.vectors import LANES, Singles, aligned, load, maximum, splat, store, total


def architecture(inputs: int, width: int, depth: int) -> Architecture:
    """What `run_row` runs: `depth` ReLU layers of `width` units, in whole vectors; one output."""
    return Architecture(inputs, (*[Layer(width)] * depth, Layer(1, activation=LINEAR)))


@lru_cache(maxsize=4)
def pack(model: Model, inputs: int, width: int, depth: int) -> Singles:
    """Lay out the weights for `run_row` with these sizes.

    Fetching weights is most of its time, so those of the hidden layers are bfloat16, two to a word.
    """
    parts = []
    shapes = [(inputs, width), *[(width, width)] * (depth - 1), (width, 1)]
    for n, (matrix, bias, shape) in enumerate(
        zip(model.matrices, model.biases, shapes, strict=True)
    ):
        if matrix.shape != shape or bias.shape != (1, shape[1]):
            raise ValueError(f"layer {n} has shape {matrix.shape}, not {shape}")
        bits = matrix.view(np.uint32) >> 16
        words = (bits[0::2] | bits[1::2] << 16).view(np.float32) if n < depth else matrix
        parts += [words.ravel(), bias[0]]
    return aligned(np.concatenate(parts))


@inlined
def run_row(
    weights: Singles, work: Singles, source: int, hidden: int, inputs: int, width: int, depth: int
) -> float:
    """The output for the row at ``work[source:]``. It uses two widths of ``work[hidden:]``."""
    w, first, count = 0, source, inputs
    for layer in range(depth):
        target, biases = hidden + layer % 2 * width, w + count // 2 * width
        for units in range(0, width, LANES):  # a vector at a time fits narrow registers too
            # Even and odd inputs are summed apart, so that the additions overlap in time.
            even = odd = splat(0)
            row = w + units
            for j in range(first, first + count, 2):
                pairs = load(weights, row)
                even = even + vectors.lower_half(pairs) * work[np.uint64(j)]
                odd = odd + vectors.upper_half(pairs) * work[np.uint64(j + 1)]
                row += width
            store(work, target + units, maximum(even + odd + load(weights, biases + units), 0))
        w, first, count = biases + width, target, width
    sums = splat(0)
    for units in range(0, width, LANES):
        sums = sums + load(work, first + units) * load(weights, w + units)
    output: float = total(sums) + weights[w + width]
    return output
