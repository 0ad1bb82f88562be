"""The base of the nodes that read beats and leave flagged spans out."""

from collections.abc import Mapping
from typing import Any, ClassVar

from ecgflow.core.join import Join
from ecgflow.core.messages import Block, Message, Table
from ecgflow.core.node import Port
from ecgflow.core.transform import Track


class RhythmJoin(Join):
    """A join of beats and optional quality events, whose state lasts across gaps.

    The state has `flags`, a `Flags`.
    """

    inputs: ClassVar[Mapping[str, Port]] = {
        "beats": Port(Table, ("rr_ms",)),
        "quality": Port(Table, ("kind", "edge"), optional=True),
    }

    def resume(self, state: Any, block: Table) -> Any:
        return state

    def _enter(self, track: Track, block: Block, out: list[Message]) -> None:
        after_gap = track.gap is not None
        super()._enter(track, block, out)
        if after_gap:
            track.state.flags.gap(track.position)
