"""A small fully connected network, whose result for a row never depends on the batch."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgflow.core.messages import Ints
from ecgflow.dsp.compiling import bare_kernel

Singles = NDArray[np.float32]

WEIGHTS = Path(__file__).parent / "weights"


class Network(NamedTuple):
    """Dense layers with a ReLU between each two."""

    sizes: Ints
    """The width of the input, then of each layer."""
    weights: Singles
    """Layer after layer: its biases, then a row of weights for each of its inputs."""


@cache
def load(name: str) -> Network:
    """The shipped network of that name. Shared: do not change."""
    with np.load(WEIGHTS / f"{name}.npz") as file:
        return Network(file["sizes"], file["weights"])


@bare_kernel
def _dense(weights: Singles, inputs: Singles, outputs: Singles, floor: float) -> None:
    width = outputs.shape[1]
    for row in range(len(inputs)):
        x, out = inputs[row], outputs[row]
        for j in range(width):
            out[j] = weights[j]
        for i in range(0, len(x), 4):
            rows = weights[(i + 1) * width :]
            w0, w1, w2, w3 = rows, rows[width:], rows[2 * width :], rows[3 * width :]
            x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
            for j in range(width):
                out[j] += (x0 * w0[j] + x1 * w1[j]) + (x2 * w2[j] + x3 * w3[j])
        for j in range(width):
            out[j] = out[j] if out[j] > floor else floor


def forward(sizes: Ints, weights: Singles, inputs: Singles) -> Singles:
    """The outputs for each row of `inputs`. Every width but the last is a multiple of four.

    Sums run in a fixed order, so a row's result does not depend on the rows around it.
    """
    for layer, width in enumerate(sizes.tolist()[1:], start=2):
        outputs = np.empty((len(inputs), width), np.float32)
        _dense(weights, inputs, outputs, 0.0 if layer < len(sizes) else -np.inf)
        weights, inputs = weights[(inputs.shape[1] + 1) * width :], outputs
    return inputs
