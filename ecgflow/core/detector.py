"""The base of every R detector."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.leads import OneLead
from ecgflow.core.messages import Array, Columns, End, Floats, Gap, Message, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.core.state import tagged
from ecgflow.core.transform import Result, StreamState, Transform, as_columns

_SAME_BEAT = 0.15
"""Seconds within which marks on both sides of a gap are one beat that the gap cut in two."""


@tagged("detector.progress")
@dataclass
class _Progress:
    stop: int = 0
    """Index after the newest sample of the run."""
    last_time: float = -np.inf
    """When the latest beat was."""
    in_run: bool = False
    """Whether that beat is in the open run."""


class Detector(Transform):
    """A node that finds beats.

    Write `start`, `detect`, `flush` and `latency`. Both `detect` and `flush` return None, or
    columns whose ``sample`` is the fractional position of each beat, counted from the first sample
    of the run (which is the last block given to `start` or `resume`). ``rr_ms`` is added here;
    `adds` names any further columns.
    """

    output: ClassVar[Kind | None] = Table
    sees_invalid_leads: ClassVar[bool] = True

    lead: OneLead = 0
    """The lead to use, by position or name."""

    def detect(self, state: Any, samples: Floats) -> Columns | None:
        """Take the next samples, a writable 1-D array, and return the beats that are now certain.

        Once it has had ``n`` samples, past the warm-up, it may report no beat before
        ``n - floor(latency() * fs)`` in any later call.
        """
        raise NotImplementedError(f"{type(self).__name__} has no detect method")

    def added_columns(self) -> ColumnTypes:
        return {"rr_ms": np.float64, **self.adds}

    def process(self, state: Any, block: Signal) -> Result:
        return self.detect(state, block.lead(self.lead))

    def open(self, stream: str, ports: Sequence[str]) -> StreamState:
        return StreamState(stream, extra=_Progress())

    def receive(self, stream: StreamState, port: str, message: Message) -> list[Message]:
        if isinstance(message, Signal):
            stream.extra.stop = message.stop
        out = super().receive(stream, port, message)
        if isinstance(message, Gap | End):
            stream.extra.in_run = False
        return out

    def _rows(self, stream: StreamState, result: Array | Columns, fs: float) -> Columns | None:
        if not isinstance(result, np.ndarray) and not len(result["sample"]):
            return None
        progress: _Progress = stream.extra
        found = as_columns(result)
        last = progress.stop - 1 + min(stream.shift, 0.0)
        found["sample"] = np.clip(found["sample"] + float(stream.run_start), stream.run_start, last)
        rows = super()._rows(stream, found, fs)
        assert rows is not None
        time = rows["time"].round(6)
        earliest = progress.last_time + (0.0 if progress.in_run else _SAME_BEAT)
        keep = time > np.maximum.accumulate(np.concatenate(([earliest], time[:-1])))
        if not keep.all():
            if not keep.any():
                return None
            rows = {name: values[keep] for name, values in rows.items()}
            time = time[keep]
        before = np.concatenate(([progress.last_time if progress.in_run else np.nan], time[:-1]))
        progress.last_time, progress.in_run = float(time[-1]), True
        return {**rows, "time": time, "rr_ms": ((time - before) * 1000.0).round(3)}
