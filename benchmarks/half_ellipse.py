"""The experiment that chooses the order of a curvature filter (section 2.1.1 of its paper)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgflow.core.messages import Floats, Ints
from ecgflow.dsp.papers.curvature_filters import normalised_filter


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
