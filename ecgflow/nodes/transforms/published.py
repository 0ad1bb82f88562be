"""What the nodes from published papers have in common."""

from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from ecgflow.core.detector import Detector
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Columns, Floats, Signal
from ecgflow.core.node import Node
from ecgflow.core.per_beat import BeatView, Delineator
from ecgflow.dsp.papers import peaks, search

LOWEST_RATE = 60.0
ROUNDING = 4 / LOWEST_RATE
"""Seconds added to a latency for the few samples that rounding and neighbours take."""


@lru_cache(maxsize=64)
def at_rate(method: Any, node: Node, fs: float) -> Any:
    """`method` built for a sampling rate, from the node's settings of the same names."""
    if fs < LOWEST_RATE:
        raise InputError(f"this method needs at least {LOWEST_RATE:g} Hz, not {fs:g} Hz")
    return method(fs, **node.model_dump(exclude={"lead"}))


class PublishedDetector(Detector):
    """A detector that is a `Finder`. Name it in `finder`, and write the settings and `latency`."""

    finder: ClassVar[Any]

    def warmup(self) -> float:
        return peaks.LEARNING + self.latency()

    def _finder(self, fs: float) -> search.Finder:
        finder: search.Finder = at_rate(self.finder, self, fs)
        return finder

    def start(self, block: Signal) -> search.Search:
        return search.start(self._finder(block.fs), block.fs, float(block.lead(self.lead)[0]))

    def detect(self, state: search.Search, samples: Floats) -> Columns:
        return {"sample": search.advance(self._finder(state.fs), state, samples)}

    def flush(self, state: search.Search, stop: int) -> Columns:
        return {"sample": search.finish(self._finder(state.fs), state)}


class PublishedDelineator(Delineator):
    """A delineator whose `method` class is built from its settings. Write those and `reach`."""

    method: ClassVar[Any]

    def horizon(self) -> float:
        return self.reach()[1]

    def start(self, block: Signal) -> tuple[Floats, ...]:
        """The arrays that the method carries from beat to beat."""
        return ()

    def measure(self, state: tuple[Floats, ...], view: BeatView) -> Columns:
        previous = np.zeros(len(view.at), np.int64)
        if "rr_ms" in view.beats:
            previous[:] = np.rint(np.nan_to_num(view.beats["rr_ms"]) * (view.fs / 1000))
        method = at_rate(self.method, self, view.fs)
        rows = method.delineate(*state, view.samples, view.at, previous, view.following)
        return dict(zip(self.added_columns(), rows, strict=True))
