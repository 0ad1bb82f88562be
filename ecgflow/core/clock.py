"""From sample positions to seconds."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from ecgflow.core.messages import Anchor, Array, Floats
from ecgflow.core.state import tagged


@tagged("clock")
@dataclass
class Clock:
    """The recent anchors of one stream. With none, time is position over rate."""

    anchors: list[Anchor] = field(default_factory=list)

    def times(self, positions: Array, fs: float) -> Floats:
        """Seconds at each position, by the last anchor at or before it."""
        if not self.anchors:
            return np.asarray(positions / fs, np.float64)
        sample, time, rate = np.array([(a.sample, a.time, a.rate) for a in self.anchors]).T
        at = np.maximum(np.searchsorted(sample, positions, side="right") - 1, 0)
        return np.asarray(time[at] + (positions - sample[at]) / rate[at], np.float64)

    def forget(self, before: int) -> None:
        """Drop the anchors that no position from `before` on depends on."""
        while len(self.anchors) > 1 and self.anchors[1].sample < before - 1:
            del self.anchors[0]


def convert(position: int, fs: float, new_fs: float) -> int:
    """The first sample at rate `new_fs` that is not earlier than `position` at rate `fs`."""
    if fs == new_fs:
        return position
    return math.ceil(position * Fraction(new_fs) / Fraction(fs))
