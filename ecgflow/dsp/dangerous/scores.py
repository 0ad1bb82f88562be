"""Runs the network over one lead, and gives a row of scores and sizes for each frame."""

import math
from dataclasses import dataclass

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.core.state import tagged
from ecgflow.dsp.dangerous import frames
from ecgflow.nn.model import Model
from ecgflow.nn.network import forward, new_state

LOOK_AHEAD = 3
"""Frames that the network sees after the one that it scores."""

END, MISSING, DANGER, FIBRILLATION, QRS, STANDSTILL = range(
    frames.SIZES, COLUMNS := frames.SIZES + 6
)
"""The columns of a row, after the frame's sizes: its end in seconds, the share of it that was lost,
and four log-odds: of VT or VF, of VF given either, of a QRS in the frame, and that only P waves or
pacing spikes are to be seen."""


@tagged("danger.scorer")
@dataclass
class Scorer:
    """One lead on its way through the network. Short gaps are bridged by a straight line."""

    fs: float
    first: int
    """The index of the first sample."""
    stop: int
    """The index after the latest."""
    cutter: Array
    network: Array
    waiting: Floats
    """The rows of the latest `LOOK_AHEAD` frames, which have no scores yet."""
    count: int = 0
    lost: int = 0
    """Samples of the open frame that were bridged."""
    seen: bool = False
    """Whether the lead has had a valid sample."""

    @classmethod
    def start(cls, model: Model, fs: float, index: int) -> "Scorer":
        """The scorer of a signal whose first sample is at `index`."""
        waiting = np.zeros((LOOK_AHEAD, COLUMNS))
        return cls(fs, index, index, frames.start(0.0), new_state(model), waiting)

    def add(self, model: Model, samples: Floats, bridged: bool = False) -> Floats:
        """The rows that the next samples complete."""
        if not (self.seen or bridged):  # the lead was invalid so far, and so taken for flat
            self.cutter["origin"] = self.cutter["last"] = samples[0]
            self.seen = True
        inputs, sizes = frames.cut(self.cutter, self.fs, samples)
        before, self.stop = self.stop, self.stop + len(samples)
        if not len(sizes):
            self.lost += bridged * len(samples)
            return self.waiting[:0]
        rows = np.concatenate((self.waiting, np.zeros((len(sizes), COLUMNS))))
        new, length = rows[LOOK_AHEAD:], frames.SECONDS * self.fs
        ends = self.first + length * np.arange(self.count + 1, self.count + len(new) + 1)
        new[:, : frames.SIZES], new[:, END] = sizes, ends / self.fs
        new[0, MISSING], self.lost = self.lost, 0
        if bridged:  # counted in whole samples, which add up alike for any blocks
            edges = np.floor(ends + 0.25)
            new[:, MISSING] += np.diff(edges, prepend=before)
            self.lost = self.stop - int(edges[-1])
        new[:, MISSING] /= length
        scores = forward(model, inputs.reshape(-1, model.architecture.inputs), self.network)
        rows[:-LOOK_AHEAD, DANGER:] = scores
        unscored = max(LOOK_AHEAD - self.count, 0)
        self.waiting, self.count = rows[-LOOK_AHEAD:].copy(), self.count + len(new)
        return rows[unscored:-LOOK_AHEAD]

    def bridge(self, model: Model, index: int, value: float) -> Floats:
        """Fill a gap that ends with this `value` at `index`, and return the rows it completes."""
        if not self.seen or math.isnan(value):
            return self.skip(model, index - self.stop)
        line = np.linspace(self.cutter["last"][0], value, index - self.stop + 2)
        return self.add(model, line[1:-1].copy(), bridged=True)

    def skip(self, model: Model, count: int) -> Floats:
        """Hold the last value of an invalid lead, and return the rows that it completes."""
        return self.add(model, np.full(count, self.cutter["last"][0]), bridged=True)

    def finish(self) -> Floats:
        """The rows that the network cannot score, since nothing follows. They lean neither way."""
        return self.waiting[max(LOOK_AHEAD - self.count, 0) :]
