"""The node behind a list of inputs, such as ``input: [quality, alarms]``."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ecgflow.core.join import Join
from ecgflow.core.messages import Block, Message, Table, concat
from ecgflow.core.node import Port
from ecgflow.core.precedence import Claims
from ecgflow.core.transform import Result, StreamState


class Merge(Join):
    """Interleave tables that have the same columns, by sample and then in the order listed.

    Events are also settled, so that they give one account of each moment.
    """

    extends: ClassVar[bool] = True

    count: int = 2
    """How many tables."""

    def ports(self) -> Mapping[str, Port]:
        return {str(index): Port(Table) for index in range(self.count)}

    def start(self, block: Table) -> Claims:
        return Claims()

    def resume(self, state: Claims, block: Table) -> Claims:
        return state

    def combine(self, state: Claims, tables: Mapping[str, Table]) -> Result:
        if not len(rows := concat(list(tables.values()))):
            return None
        rows = rows.take(np.argsort(rows["sample"], kind="stable"))
        return state.settle(rows) if "kind" in rows and "edge" in rows else rows.columns

    def _emit(self, stream: StreamState, block: Block, result: Result, out: list[Message]) -> None:
        assert isinstance(block, Table)
        assert not isinstance(result, np.ndarray)
        stream.position = max(stream.position, block.final)
        out.append(self._table(stream, result, block.fs))
