"""Runs a detector over a stream, so that the detector itself can be written for a plain array.

A `Finder` judges positions in order, and says how much signal it needs on each side of one. A
`Search` keeps that much history, and hands it each new stretch with its margins.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.core.state import tagged


class Stretch(NamedTuple):
    """Samples of which those from index `start` up to `stop` are to be judged now."""

    samples: Floats
    start: int
    stop: int
    origin: int
    """The position in the run of ``samples[0]``. Before the run, its first sample repeats."""


class Finder:
    """A detector at one sampling rate. It holds constants only; lengths are in samples."""

    back: int
    ahead: int
    """The signal needed before and after a position to judge it."""
    lag: int
    """The furthest that a beat can lie before the position at which it is reported."""
    learn: int
    """The first stretch has at least this many positions to judge."""

    def new_memory(self, first_sample: float) -> Any:
        """What the detector carries from one stretch to the next."""
        raise NotImplementedError

    def prepare(self, memory: Any, samples: Floats) -> Floats:
        """What to keep of new samples, time on the last axis. Recursive filters go here."""
        return samples

    def find(self, memory: Any, stretch: Stretch) -> Floats:
        """The beats that are now certain, as fractional positions in the run."""
        raise NotImplementedError


@tagged("search", growing=("history",))
@dataclass
class Search:
    """The state of one run."""

    fs: float
    memory: Any
    history: Floats
    last_sample: float
    seen: int = 0
    judged: int = 0


def start(finder: Finder, fs: float, first_sample: float) -> Search:
    """A search that has seen `first_sample` for ever."""
    memory = finder.new_memory(first_sample)
    history = finder.prepare(memory, np.full(finder.back, first_sample))
    return Search(fs, memory, history, first_sample)


def advance(finder: Finder, search: Search, samples: Floats) -> Floats:
    """Take the next samples, and return the beats that are now certain."""
    search.last_sample = float(samples[-1])
    search.seen += len(samples)
    search.history = np.concatenate((search.history, finder.prepare(search.memory, samples)), -1)
    count = search.seen - finder.ahead - search.judged
    if count < (1 if search.judged else finder.learn):
        return np.empty(0)
    stretch = Stretch(search.history, finder.back, finder.back + count, search.judged - finder.back)
    search.history = search.history[..., count:].copy()
    search.judged += count
    return finder.find(search.memory, stretch)


def finish(finder: Finder, search: Search) -> Floats:
    """The remaining beats, found by holding the last sample."""
    last = search.seen - 1
    padding = finder.ahead + max(finder.lag, finder.learn - search.seen)
    beats = advance(finder, search, np.full(padding, search.last_sample))
    return beats[beats <= last]
