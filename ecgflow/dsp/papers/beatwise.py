"""What the published delineators share: the order of their points, and a beat's surroundings."""

import numpy as np

from ecgflow.core.columns import POINTS
from ecgflow.core.messages import Floats
from ecgflow.dsp.papers.fir import correlate
from ecgflow.nn.compiling import kernel

P_ON, P_PEAK, P_OFF, QRS_ON, Q_PEAK, S_PEAK, QRS_OFF, T_ON, T_PEAK, T_OFF = range(len(POINTS))

SNAP = 0.04
"""Seconds around a detector's mark in which a delineator looks for its own R peak."""
LEVEL = 0.1
"""Seconds from that mark at which the level is read that tells an upward wave from a downward."""
P_SHARE, T_SHARE = 0.35, 0.7
"""How far from R a P and a T peak may lie, as shares of the RR interval on their side."""


@kernel
def smoothed(window: Floats, taps: Floats) -> Floats:
    """`window` filtered by `taps`, as if its first and last values went on."""
    half = len(taps) // 2
    padded = np.empty(len(window) + 2 * half)
    for i in range(len(padded)):
        padded[i] = window[min(max(i - half, 0), len(window) - 1)]
    return correlate(padded, taps)[half : half + len(window)]
