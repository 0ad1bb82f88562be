"""The node behind a list of inputs, such as ``input: [quality, alarms]``."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ecgflow.core.join import Join
from ecgflow.core.messages import Block, Message, Table, concat
from ecgflow.core.node import Port
from ecgflow.core.transform import Result, StreamState


class Merge(Join):
    """Interleave tables that have the same columns, by sample and then in the order listed."""

    extends: ClassVar[bool] = True

    count: int = 2
    """How many tables."""

    def ports(self) -> Mapping[str, Port]:
        return {str(index): Port(Table) for index in range(self.count)}

    def combine(self, state: Any, tables: Mapping[str, Table]) -> Result:
        rows = concat(list(tables.values()))
        return rows.take(np.argsort(rows["sample"], kind="stable")).columns if len(rows) else None

    def _emit(self, stream: StreamState, block: Block, result: Result, out: list[Message]) -> None:
        assert isinstance(block, Table)
        assert not isinstance(result, np.ndarray)
        stream.position = max(stream.position, block.final)
        out.append(self._table(stream, result, block.fs))
