"""Nodes that the tests name in their pipelines."""

import itertools
from dataclasses import replace

import numpy as np

from ecgflow.core.endpoints import Source, paced
from ecgflow.core.messages import Anchor, Signal
from ecgflow.core.transform import Transform
from ecgflow.nodes.sources.simulate import Simulate


class Rough(Simulate):
    """A simulated recording with a date, a drifting clock and runs of missing samples."""

    def read(self, context):
        return paced(self._roughened(), self.speed, context)

    def _roughened(self):
        rate, date = self.fs * 1.0001, "2024-05-06T07:08:09"
        for block in self.blocks():
            for at in range(block.start + -block.start % 3000, block.stop, 3000):
                yield Anchor(block.stream, at, at / rate + at * 1e-7, rate, self.fs, date)
            seconds = np.arange(block.start, block.stop)[:, None] / self.fs
            yield replace(block, samples=np.where(seconds % 47 > 45.5, np.nan, block.samples))


class Sensor(Source):
    """A live source that counts from zero each time it starts. A sample's value is `level`."""

    live = True

    level: float = 1.0
    blocks: int | None = None

    def read(self, context):
        yield Anchor("bed", 0, 0.0, 250.0, 250.0, f"2024-01-0{self.level:.0f}T00:00:00")
        for number in itertools.islice(itertools.count(), self.blocks):
            if context.stopping.wait(0.02):
                return
            yield Signal("bed", 5 * number, np.full((5, 1), self.level), 250.0)


class Fussy(Transform):
    """Fails on any block with a sample over 100."""

    def process(self, state, block):
        if block.samples.max() > 100:
            raise ArithmeticError("too large")
        return block.samples


class Total(Transform):
    """The running sum, which shows whether state has lasted."""

    def start(self, block):
        return {"sum": 0.0, "large": 2**70}

    def resume(self, state, block):
        return state

    def process(self, state, block):
        sums = state["sum"] + np.cumsum(block.samples[:, 0])
        state["sum"] = float(sums[-1])
        return sums
