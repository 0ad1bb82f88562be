"""Curvature filters (The Open Bioinformatics Journal 11:208, 2018, section 2.1).

Filter ``n`` is a sampled parabola without its mean, so it sees neither level nor slope.
"""

import numpy as np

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
