"""Curvature filters (The Open Bioinformatics Journal 11:208, 2018, section 2.1).

Filter ``n`` is a sampled parabola without its mean, so it sees neither level nor slope.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgflow.core.messages import Floats, Ints


def curvature_filter(order: int) -> Ints:
    """The filter's entries as mutually prime integers: the paper's Table 2."""
    if order < 3:
        raise ValueError(f"a curvature filter has at least 3 entries, not {order}")
    entries = 3 * (2 * np.arange(1, order + 1, dtype=np.int64) - order - 1) ** 2 - (order**2 - 1)
    return np.asarray(entries // np.gcd.reduce(entries))


def normalised_filter(order: int) -> Floats:
    """The filter scaled to unit length, so that different orders can be compared."""
    entries = curvature_filter(order).astype(np.float64)
    return np.asarray(entries / np.linalg.norm(entries))


def odd_order(seconds: float, fs: float, least: int) -> int:
    """The odd order nearest to a duration, and no lower than `least`."""
    return max(2 * round((seconds * fs - 1) / 2) + 1, least)


def coefficients(signals: Floats, order: int) -> Floats:
    """Normalised curvature along the last axis, NaN where the filter does not fit.

    An even filter has no middle entry; its value goes to the left one of the middle two.
    """
    out = np.full(signals.shape, np.nan)
    inner = sliding_window_view(signals, order, axis=-1) @ normalised_filter(order)
    first = (order - 1) // 2
    out[..., first : first + inner.shape[-1]] = inner
    return out


class OrderTrial(NamedTuple):
    """How far from a wave's true offset each order puts it, in samples."""

    orders: Ints
    mean_error: Floats
    error_sd: Floats
    mean_optimal: int
    """The first order, up to the wave's width, with the least mean error."""
    sd_optimal: int | None
    """The paper's choice: the first local minimum of the SD that is below 2, if there is one."""


def order_trial(
    width: int, height: float = 0.15, noise: float = 0.02, trials: int = 100, seed: int = 0
) -> OrderTrial:
    """The experiment of section 2.1.1: find the end of a noisy half ellipse, with every order.

    The wave is `width` samples long and `height` mV high, and as many zeros follow it. The
    noise is uniform within ±`noise` mV; the default has the variance that the paper states.
    """
    wave = np.zeros(2 * width)
    wave[:width] = height * np.sqrt(np.maximum(1 - np.linspace(-1, 1, width) ** 2, 0))
    signals = wave + np.random.default_rng(seed).uniform(-noise, noise, (trials, 2 * width))
    orders = np.arange(3, 2 * width)
    offsets = np.array([np.nanargmax(coefficients(signals, n), axis=1) for n in orders.tolist()])
    errors = np.abs(offsets - (width - 1))
    mean, sd = errors.mean(axis=1), errors.std(axis=1, ddof=1)
    settled = orders[:-1][(sd[:-1] <= sd[1:]) & (sd[:-1] < 2)]
    best = int(orders[np.argmin(mean[orders <= width])])
    return OrderTrial(orders, mean, sd, best, int(settled[0]) if len(settled) else None)
