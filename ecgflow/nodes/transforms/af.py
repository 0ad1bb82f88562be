"""The `detect_af` node."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from ecgflow.core.columns import events
from ecgflow.core.episodes import EpisodeTransform
from ecgflow.core.messages import Columns, Gap, Table
from ecgflow.core.state import tagged
from ecgflow.dsp.quality.flags import Flags
from ecgflow.dsp.rhythm import fibrillation
from ecgflow.nn.model import load
from ecgflow.nodes.transforms.rhythm_join import RhythmJoin

_DETAILS = {
    (True, fibrillation.CHANGED): "irregular rhythm",
    (True, fibrillation.RESUMED): "resumed",
    (False, fibrillation.CHANGED): "rhythm changed",
    (False, fibrillation.INTERRUPTED): "no more usable beats",
}


@tagged("af")
@dataclass
class _State:
    episodes: fibrillation.Episodes
    flags: Flags = field(default_factory=Flags)
    last_conducted: bool = True


class DetectAf(EpisodeTransform, RhythmJoin):
    """Finds episodes of atrial fibrillation, by a CUSUM test on the irregularity of the intervals.

    It works on ``rr_ms`` alone. With ``label`` it leaves out the intervals around V and Q beats,
    and with ``p_peak`` steady P waves count against fibrillation. An event is sent as soon as it
    is decided, and dated back to where the change began.
    """

    threshold: float = Field(default=fibrillation.THRESHOLD, gt=0)
    """The summed log-likelihood ratio that starts or ends an episode. Lower is quicker."""
    p_waves: bool = True
    """Whether to use the P waves, where the beats have them."""

    def latency(self) -> float:
        return fibrillation.LOOK_BACK

    def weights_hash(self) -> str:
        return load("af").hash

    def start(self, block: Table) -> _State:
        return _State(fibrillation.Episodes.start(block.fs, self.threshold))

    def combine(self, state: _State, tables: Mapping[str, Table]) -> Columns | None:
        beats = tables["beats"]
        usable, _ = state.flags.follow(beats, tables.get("quality"))
        found = []
        if len(beats):
            if "label" in beats:
                conducted = (beats["label"] != "V") & (beats["label"] != "Q")
                usable &= conducted & np.concatenate(([state.last_conducted], conducted[:-1]))
                state.last_conducted = bool(conducted[-1])
            p_lead = None
            if self.p_waves and "p_peak" in beats:
                if "qrs_on" in beats and "t_peak" in beats:
                    # With no wave at all it is a pulse, or a small heart: not what the model knows.
                    usable &= ~np.isnan(np.fmax(beats["qrs_on"], beats["t_peak"]))
                p_lead = (beats["sample"] - beats["p_peak"])[usable] / beats.fs
            intervals = beats["rr_ms"][usable] / 1000.0
            found = state.episodes.add(beats["sample"][usable], intervals, p_lead)
        return _columns(found + state.episodes.wait(beats.final))

    def carry_over(self, state: _State, kinds: Collection[str], gap: Gap | None) -> None:
        test = state.episodes.test
        test["shown"] = "af" in kinds
        if "af" in kinds and state.episodes.last < 0 and gap is not None:  # a new state
            test["fibrillating"], state.episodes.last = True, gap.stop


def _columns(found: list[fibrillation.Event]) -> Columns | None:
    return events(
        [(at, "af", "start" if on else "end", _DETAILS[on, why]) for at, on, why, _ in found]
    )
