"""Follows the quality of one lead through blocks and gaps."""

from dataclasses import dataclass, field

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.core.state import tagged
from ecgflow.dsp.quality import frames
from ecgflow.dsp.quality.features import SECONDS, WINDOW, describe
from ecgflow.dsp.quality.frames import HIGH, LOW, RATE
from ecgflow.dsp.quality.verdicts import FLAT, GOOD, HUM, MEMORY, NOISE, judge_seconds
from ecgflow.nn.model import load
from ecgflow.nn.network import forward

LOOK_AHEAD = 2.0
WARMUP = float(SECONDS)

_LONGEST_BRIDGE = 0.2
"""Seconds of a gap that are filled in. The rest is left out: a longer line is like a pause."""
_SHORTEST_RUN = 3 * RATE // 2
"""Frames below which a signal is too short to be called noise."""

Change = tuple[int, int, int]
"""A sample of the stream, and the verdicts before it and from it on."""


def bridge(recent: Floats, before: float, after: float, count: int) -> Floats:
    """Samples for a gap: a straight line, as thick as the hiss of the `recent` frames.

    They alternate about the line, which puts nothing into the QRS band.
    """
    hiss = float((recent[-4:, HIGH] - recent[-4:, LOW]).min()) if len(recent) else 0.0
    return np.linspace(before, after, count + 2)[1:-1] + hiss * (np.arange(count) % 2 - 0.5)


@tagged("quality.lead")
@dataclass
class Judge:
    """The quality of one lead. It knows nothing of any other, so each lead may have its own."""

    fs: float
    """The sampling rate, as if the heart were human."""
    origin: float
    """The first sample's value, from which the frames' levels count."""
    offset: int
    """What to add to the number of samples taken to get a place in the stream."""
    memory: Array = field(default_factory=lambda: np.zeros(1, MEMORY))
    filter: Floats = field(default_factory=frames.new_filter)
    waiting: Floats = field(default_factory=lambda: np.empty(0))
    """Samples that are not yet in a frame."""
    last: float = 0.0
    """The latest sample's value."""
    held: Floats = field(default_factory=lambda: np.empty((0, frames.COLUMNS)))
    dropped: int = 0
    """Frames that came before those held."""
    judged: int = 0
    """Frames that `memory` has taken in."""
    settled: int = 0
    """Frames before the end of the latest gap: their verdicts have been given."""
    shown: int = GOOD

    def add(self, samples: Floats) -> list[Change]:
        """Take the next samples."""
        self.waiting, self.last = np.concatenate((self.waiting, samples)), float(samples[-1])
        if self._taken() < frames.first_sample(max(WINDOW, self.judged + 2 * RATE), self.fs):
            return []
        count = (self._reduce() - self.judged) // RATE - 1
        changes = self._judge(count, self.memory)
        self.judged += RATE * count
        spent = max(self.judged - WINDOW - self.dropped, 0)
        self.held, self.dropped = self.held[spent:].copy(), self.dropped + spent
        return changes

    def interrupt(self) -> list[Change]:
        """Judge the last seconds before a gap or the end. The verdict on the last one stays."""
        total = self._reduce()
        if total < RATE // 2:
            return []
        memory = self.memory.copy()  # after a short gap they are judged again, with what follows
        if self.shown in (HUM, NOISE):  # without that, no span is ended
            memory["doubt"] = np.inf
        return self._judge(-((self.judged - total) // RATE), memory)

    def resume(self, start: int, first: float) -> None:
        """Go on after a short gap as if there were none. Sample `start` has the value `first`."""
        count = min(start - self.stop(), round(_LONGEST_BRIDGE * self.fs))
        if self.shown == FLAT:  # a slope would give a flickering converter values that it never had
            filling = np.full(count, self.last)
        else:
            filling = bridge(self.held, self.last, first, count)
        self.waiting = np.concatenate((self.waiting, filling))
        self.offset = start - self._taken()
        self.settled = frames.count(self._taken() - 1, self.fs) + 1

    def stop(self) -> int:
        """The place in the stream after the latest sample."""
        return self.offset + self._taken()

    def decided(self) -> int:
        """The place in the stream before which `add` will report no more changes."""
        return self.offset + frames.first_sample(self.judged, self.fs)

    def _taken(self) -> int:
        return frames.first_sample(self.dropped + len(self.held), self.fs) + len(self.waiting)

    def _reduce(self) -> int:
        """Turn the waiting samples into frames. Return how many frames there have been."""
        made, total = self.dropped + len(self.held), frames.count(self._taken(), self.fs)
        held = np.empty((total - self.dropped, frames.COLUMNS))
        held[: len(self.held)] = self.held
        frames.reduce(self.filter, self.fs, self.origin, self.waiting, made, held[len(self.held) :])
        used = frames.first_sample(total, self.fs) - frames.first_sample(made, self.fs)
        self.held, self.waiting = held, self.waiting[used:].copy()
        return total

    def _judge(self, count: int, memory: Array) -> list[Change]:
        """Judge the next `count` seconds."""
        first = self.judged - self.dropped
        firsts = np.arange(first, first + RATE * count, RATE)
        features, levels = describe(self.held, firsts)
        chances = forward(load("quality"), features)
        if len(self.held) < _SHORTEST_RUN:
            chances[:] = np.nan
        found, settled = np.empty((RATE * count, 2), np.int64), self.settled - self.dropped
        count = judge_seconds(
            memory, self.held, firsts, chances, levels, self.origin, settled, self.shown, found
        )
        changes = []
        for frame, verdict in found[:count].tolist():
            sample = self.offset + frames.first_sample(frame + self.dropped, self.fs)
            changes.append((sample, self.shown, verdict))
            self.shown = verdict
        return changes
