"""Finite filters, centred so that they delay nothing."""

import math

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.nn.compiling import kernel

_TILE = 1024


def span(seconds: float, fs: float) -> int:
    """The whole samples that fit in `seconds`, but at least one."""
    return max(math.floor(seconds * fs + 1e-9), 1)


def box(length: int) -> Floats:
    """A moving average."""
    return np.full(length, 1 / length)


def low_pass(cutoff: float, half: int, fs: float) -> Floats:
    """A Hamming-windowed sinc of order ``2 * half``, with a gain of one at 0 Hz."""
    taps = np.sinc(2 * min(cutoff / fs, 0.5) * np.arange(-half, half + 1)) * np.hamming(
        2 * half + 1
    )
    return np.asarray(taps / taps.sum())


def bell(sigma: float, fs: float) -> Floats:
    """A Gaussian of `sigma` seconds, cut at three of them. Zero gives no smoothing."""
    half = math.floor(3 * sigma * fs)
    if not half:
        return np.ones(1)
    taps = np.exp(-0.5 * (np.arange(-half, half + 1) / (sigma * fs)) ** 2)
    return np.asarray(taps / taps.sum())


@kernel
def correlate(samples: Floats, taps: Floats) -> Floats:
    """Slide an odd number of `taps` over `samples`. Where they do not fit, the result is zero.

    Outputs are summed side by side, tap after tap: that vectorises, and every output still goes
    through the same arithmetic wherever it lies.
    """
    out = np.zeros(len(samples))
    half = len(taps) // 2
    for begin in range(half, len(samples) - half, _TILE):
        size = min(_TILE, len(samples) - half - begin)
        tile = out[begin : begin + size]
        for k in range(len(taps)):
            tap, shifted = taps[k], samples[begin - half + k : begin - half + k + size]
            for i in range(size):
                tile[i] += tap * shifted[i]
    return out
