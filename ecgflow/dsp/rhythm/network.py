"""A small fully connected network, for use inside kernels."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ecgflow.core.messages import Ints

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


@njit(cache=True, nogil=True)
def _dense(weights: Singles, inputs: Singles, outputs: Singles, floor: float) -> None:
    width = len(outputs)
    for j in range(width):
        outputs[j] = weights[j]
    for i in range(0, len(inputs), 4):
        rows = weights[(i + 1) * width :]
        w0, w1, w2, w3 = rows, rows[width:], rows[2 * width :], rows[3 * width :]
        x0, x1, x2, x3 = inputs[i], inputs[i + 1], inputs[i + 2], inputs[i + 3]
        for j in range(width):
            outputs[j] += (x0 * w0[j] + x1 * w1[j]) + (x2 * w2[j] + x3 * w3[j])
    for j in range(width):
        outputs[j] = max(outputs[j], np.float32(floor))


@njit(cache=True, nogil=True)
def forward(sizes: Ints, weights: Singles, inputs: Singles) -> Singles:
    """The outputs for each row of `inputs`. Every width but the last is a multiple of four.

    Sums run in a fixed order, so a row's result does not depend on the rows around it.
    """
    for layer in range(1, len(sizes)):
        outputs = np.empty((len(inputs), sizes[layer]), np.float32)
        floor = 0.0 if layer < len(sizes) - 1 else -np.inf
        for row in range(len(inputs)):
            _dense(weights, inputs[row], outputs[row], floor)
        weights = weights[(sizes[layer - 1] + 1) * sizes[layer] :]
        inputs = outputs
    return inputs
