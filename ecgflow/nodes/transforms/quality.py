"""The `signal_quality` node."""

from collections.abc import Collection
from typing import ClassVar

from pydantic import Field

from ecgflow.core.columns import events
from ecgflow.core.episodes import EpisodeTransform
from ecgflow.core.messages import Columns, Gap, Signal
from ecgflow.dsp.quality.judge import LOOK_AHEAD, WARMUP, Change, Judge
from ecgflow.dsp.quality.verdicts import GOOD, REASONS
from ecgflow.nn.model import load


class SignalQuality(EpisodeTransform):
    """Marks the spans that cannot be read: `gap`, `flat`, `lead_off`, `saturated` and `noise`.

    Give it the unfiltered signal. It looks at the signal alone, since detectors agree on noise too.
    A quiet baseline after a clear heartbeat is not flagged: that is a pause.
    """

    sees_invalid_leads: ClassVar[bool] = True

    lead: int | str = 0
    """The lead to use, by position or name."""
    time_scale: float = Field(default=1.0, ge=0.05, le=4.0)
    """How long this heart's waves last, relative to a human's: about 0.2 for a mouse."""

    def reports_gaps(self) -> bool:
        return True

    def latency(self) -> float:
        return LOOK_AHEAD * self.time_scale + 0.1  # frames end on whole samples

    def warmup(self) -> float:
        return WARMUP * self.time_scale + 0.1

    def weights_hash(self) -> str:
        return load("quality").hash

    def start(self, block: Signal) -> Judge:
        return Judge(block.fs * self.time_scale, float(block.lead(self.lead)[0]), block.start)

    def resume(self, state: Judge, block: Signal) -> Judge:
        fresh = self.start(block)
        if self.bridges(Gap(block.stream, state.stop(), block.start, block.fs, "")):
            state.resume(block.start, fresh.origin)
            return state
        fresh.memory = state.memory
        return fresh

    def carry_over(self, state: Judge, kinds: Collection[str], gap: Gap | None) -> None:
        if REASONS[state.shown][0] not in kinds:
            state.shown = next((k for k, (kind, _) in enumerate(REASONS) if kind in kinds), GOOD)

    def process(self, state: Judge, block: Signal) -> Columns | None:
        return _events(state.add(block.lead(self.lead)))

    def flush(self, state: Judge, stop: int) -> Columns | None:
        return _events(state.interrupt())


def _events(changes: list[Change]) -> Columns | None:
    rows = []
    for sample, *verdicts in changes:
        for verdict, edge in zip(verdicts, ("end", "start"), strict=True):
            if verdict != GOOD:
                kind, reason = REASONS[verdict]
                rows.append((sample, kind, edge, reason))
    return events(rows)
