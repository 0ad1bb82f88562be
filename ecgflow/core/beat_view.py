"""What a `BeatTransform` sees of some beats."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints, Table


@dataclass(frozen=True, slots=True)
class BeatView:
    """Some beats of one run, and the signal around them.

    Where a beat lies in `samples` depends on the blocks. For the same result every time, work in
    offsets from ``at[i]``, and read nothing outside the beat's own reach.
    """

    samples: Floats
    """One lead, 1-D and contiguous; or leads x samples, if the node uses several.

    Beyond the ends of the run it repeats the edge value, and an invalid lead holds its last.
    """
    at: Ints
    """Each beat's index in `samples`, with ``ceil(reach * fs)`` samples on either side."""
    first: int
    """Index of the run's first sample; negative once that has left the history."""
    stop: int
    """Index after the run's last sample so far."""
    following: Ints
    """Samples from each beat to the next, or 0 if none comes within the node's horizon."""
    beats: Table
    fs: float
    unit: str | None
    leads: tuple[str, ...] = ("ecg",)
    missing: Array | None = None
    """Leads x samples: where a lead is invalid. None for one lead."""

    def lead(self, position: int) -> "BeatView":
        """The view of one of `leads`."""
        if self.samples.ndim == 1:
            return self
        samples, names = np.ascontiguousarray(self.samples[position]), (self.leads[position],)
        return replace(self, samples=samples, leads=names, missing=None)

    def valid(self, before: float, after: float) -> Array:
        """Leads x beats: whether a lead is valid for these seconds round a beat, within reach."""
        valid = np.ones((len(self.leads), len(self.at)), np.bool_)
        if self.missing is not None:
            first = np.maximum(self.at - math.floor(before * self.fs), 0)
            stop = self.at + math.floor(after * self.fs) + 1
            for position in np.flatnonzero(self.missing.any(axis=1)):
                holes = np.flatnonzero(self.missing[position])
                valid[position] = holes.searchsorted(first) == holes.searchsorted(stop)
        return valid
