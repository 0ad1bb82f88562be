"""Small sums and ratios that the classifier's kernels share."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Record = Any
"""One row of a structured array."""
_Function = TypeVar("_Function", bound=Callable[..., Any])
TINY = 1e-12


def vectorised(function: _Function) -> _Function:
    """A loop that is put into its caller, where its length is a constant and it becomes SIMD.

    Its sums are reordered, but in the same way for every beat.
    """
    options: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True}
    flags = {"reassoc", "contract"}
    return cast(_Function, njit(fastmath=flags, forceinline=True, **options)(function))


@vectorised
def dot(a: Singles, b: Singles, length: int) -> float:
    """The product of the first `length` points of two waves."""
    total = np.float32(0.0)
    for k in range(length):
        total += a[k] * b[k]
    return np.float64(total)


@vectorised
def mean(a: Singles, length: int) -> float:
    """The mean of the first `length` points."""
    total = np.float32(0.0)
    for k in range(length):
        total += a[k]
    return np.float64(total) * (1.0 / length)


@vectorised
def moments(a: Singles, b: Singles, length: int) -> tuple[float, float, float]:
    """The energies of two waves, and their product, each about its own mean."""
    mean_a, mean_b = mean(a, length), mean(b, length)
    return (
        abs(dot(a, a, length) - length * mean_a * mean_a) + TINY,
        abs(dot(b, b, length) - length * mean_b * mean_b) + TINY,
        dot(a, b, length) - length * mean_a * mean_b,
    )


@vectorised
def blend(average: Singles, wave: Singles, gain: float, length: int) -> None:
    """Move a running average towards `wave`. A gain of 1 copies it."""
    new, old = np.float32(gain), np.float32(1.0 - gain)
    for k in range(length):
        average[k] = old * average[k] + new * wave[k]


@vectorised
def clip(value: float, low: float, high: float) -> float:
    """`value`, kept between two limits."""
    return min(max(value, low), high)


@vectorised
def log(value: float) -> float:
    """The natural logarithm in single precision, which is quicker."""
    return np.float64(math.log(np.float32(value)))


@vectorised
def contrast(a: float, b: float) -> float:
    """Nearly ``log(a / b)`` for positive values that are alike, and never beyond ±2."""
    return 2.0 * (a - b) / (a + b)


@vectorised
def store(values: tuple[float, ...], out: Singles) -> None:
    """Write `values` at the start of `out`."""
    for k in range(len(values)):
        out[k] = values[k]
