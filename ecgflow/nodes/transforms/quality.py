"""The `signal_quality` node."""

from collections.abc import Collection
from typing import ClassVar

from pydantic import Field

from ecgflow.core.columns import events
from ecgflow.core.episodes import EpisodeTransform
from ecgflow.core.leads import Leads, positions, select
from ecgflow.core.messages import Columns, Gap, Signal
from ecgflow.dsp.quality.judge import LOOK_AHEAD, WARMUP, Change, Judge
from ecgflow.dsp.quality.leads import LeadJudges
from ecgflow.dsp.quality.verdicts import GOOD, REASONS
from ecgflow.nn.model import load


class SignalQuality(EpisodeTransform):
    """Marks the spans that cannot be read: `gap`, `flat`, `lead_off`, `saturated` and `noise`.

    Give it the unfiltered signal. It looks at the signal alone, since detectors agree on noise too.
    A quiet baseline after a clear heartbeat is not flagged: that is a pause. With several
    leads, these spans need all of them to be bad; while only some are, `bad_lead` names them.
    """

    sees_invalid_leads: ClassVar[bool] = True

    lead: Leads = 0
    """The lead to use, by position or name; a list of leads; or `all`."""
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

    def start(self, block: Signal) -> Judge | LeadJudges:
        used, fs = self._used(block), block.fs * self.time_scale
        if len(used.leads) > 1:
            return LeadJudges.start(used, fs)
        return Judge(fs, float(used.samples[0, 0]), block.start)

    def resume(self, state: Judge | LeadJudges, block: Signal) -> Judge | LeadJudges:
        if not self.bridges(Gap(block.stream, _judges(state)[0].stop(), block.start, block.fs, "")):
            fresh = self.start(block)
            for new, old in zip(_judges(fresh), _judges(state), strict=True):
                new.memory = old.memory
            return fresh
        if isinstance(state, Judge):
            state.resume(block.start, float(self._used(block).samples[0, 0]))
        else:
            state.resume(self._used(block))
        return state

    def carry_over(
        self, state: Judge | LeadJudges, kinds: Collection[str], gap: Gap | None
    ) -> None:
        if isinstance(state, LeadJudges):
            if state.shown[0] not in kinds:
                state.shown = (next(iter(kinds), ""), "")
        elif REASONS[state.shown][0] not in kinds:
            state.shown = next((k for k, (kind, _) in enumerate(REASONS) if kind in kinds), GOOD)

    def process(self, state: Judge | LeadJudges, block: Signal) -> Columns | None:
        if isinstance(state, Judge):
            return _events(state.add(block.samples[:, positions(self.lead, block.leads)[0]]))
        return events(state.add(self._used(block)))

    def flush(self, state: Judge | LeadJudges, stop: int) -> Columns | None:
        return _events(state.interrupt()) if isinstance(state, Judge) else events(state.interrupt())

    def _used(self, block: Signal) -> Signal:
        return select(block, positions(self.lead, block.leads))


def _judges(state: Judge | LeadJudges) -> list[Judge]:
    return [state] if isinstance(state, Judge) else state.judges


def _events(changes: list[Change]) -> Columns | None:
    rows = []
    for sample, *verdicts in changes:
        for verdict, edge in zip(verdicts, ("end", "start"), strict=True):
            if verdict != GOOD:
                kind, reason = REASONS[verdict]
                rows.append((sample, kind, edge, reason))
    return events(rows)
