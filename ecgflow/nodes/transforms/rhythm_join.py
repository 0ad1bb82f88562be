"""The base of the nodes that read beats and leave flagged spans out."""

from collections.abc import Mapping
from typing import Any, ClassVar

from ecgflow.core.join import Join
from ecgflow.core.messages import Block, Message, Table
from ecgflow.core.node import Port
from ecgflow.core.transform import StreamState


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

    def _enter(self, stream: StreamState, block: Block, out: list[Message]) -> None:
        gap = stream.gap
        super()._enter(stream, block, out)
        if gap is not None:
            stream.state.flags.gap(gap.stop)
