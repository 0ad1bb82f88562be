"""The `signal_quality` node."""

from dataclasses import dataclass
from typing import ClassVar

from pydantic import Field

from ecgflow.core.columns import EVENT, ColumnTypes, events
from ecgflow.core.messages import Columns, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.core.state import tagged
from ecgflow.core.transform import Transform
from ecgflow.dsp.quality import verdicts
from ecgflow.nn.model import load


@tagged("quality")
@dataclass
class _Run:
    start: int
    judge: verdicts.Judge


class SignalQuality(Transform):
    """Marks the spans that cannot be read: `gap`, `flat`, `lead_off`, `saturated` and `noise`.

    Give it the unfiltered signal. It looks at the signal alone, since detectors agree on noise too.
    A quiet baseline after a clear heartbeat is not flagged: that is a pause.
    """

    output: ClassVar[Kind | None] = Table
    adds: ClassVar[ColumnTypes] = EVENT

    lead: int | str = 0
    """The lead to use, by position or name."""
    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    def reports_gaps(self) -> bool:
        return True

    def latency(self) -> float:
        return verdicts.LOOK_AHEAD * self.time_scale + 0.1  # frames end on whole samples

    def warmup(self) -> float:
        return verdicts.WARMUP * self.time_scale + 0.1

    def weights_hash(self) -> str:
        return load("quality").hash

    def start(self, block: Signal) -> _Run:
        first = float(block.lead(self.lead)[0])
        return _Run(block.start, verdicts.Judge.start(block.fs * self.time_scale, first))

    def resume(self, state: _Run, block: Signal) -> _Run:
        run = self.start(block)
        run.judge.memory = state.judge.memory
        return run

    def process(self, state: _Run, block: Signal) -> Columns | None:
        return _events(state, state.judge.add(block.lead(self.lead)))

    def flush(self, state: _Run, stop: int) -> Columns | None:
        return _events(state, state.judge.close(stop - state.start))


def _events(run: _Run, changes: list[verdicts.Change]) -> Columns | None:
    rows = []
    for sample, *pair in changes:
        for verdict, edge in zip(pair, ("end", "start"), strict=True):
            if verdict != verdicts.GOOD:
                kind, reason = verdicts.REASONS[verdict]
                rows.append((run.start + sample, kind, edge, reason))
    return events(rows)
