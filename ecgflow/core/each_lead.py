"""The base of the nodes that filter every lead of a signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ecgflow.core.leads import as_gap, one_lead
from ecgflow.core.messages import Anchor, End, Gap, Message, Signal
from ecgflow.core.state import tagged
from ecgflow.core.transform import StreamState, Transform


@tagged("each_lead")
@dataclass
class _Leads:
    names: tuple[str, ...]
    streams: list[StreamState]
    outputs: list[list[Signal | Gap]]
    """For each lead, what it has given beyond the lead that is furthest behind."""


class EachLead(Transform):
    """A transform from signal to signal that takes each lead as a stream of its own.

    A lead that is invalid stays so in the output, and starts afresh when it returns. The others
    are not disturbed.
    """

    sees_invalid_leads: ClassVar[bool] = True

    def receive(self, stream: StreamState, port: str, message: Message) -> list[Message]:
        if stream.extra is None and isinstance(message, Signal) and len(message.leads) > 1:
            if not stream.running:
                streams = [StreamState(stream.name) for _ in message.leads]
                stream.extra = _Leads(message.leads, streams, [[] for _ in streams])
            elif message.invalid:  # a version 1 checkpoint has one state for all leads
                message = as_gap(message)
        if stream.extra is None or isinstance(message, Anchor):
            return super().receive(stream, port, message)
        leads: _Leads = stream.extra
        end: list[Message] = []
        for position, (own, outputs) in enumerate(zip(leads.streams, leads.outputs, strict=True)):
            for item in super().receive(own, port, one_lead(message, position)):
                if isinstance(item, Signal | Gap):
                    outputs.append(item)
                elif isinstance(item, End):
                    end = [item]
        return _side_by_side(leads) + end

    def _restored(self, stream: StreamState, ports: Sequence[str]) -> None:
        leads, stream.extra = stream.extra, None  # if they do not fit, they are dropped
        for own in leads.streams if leads else [stream]:
            super()._restored(own, ports)
        stream.extra = leads


def _side_by_side(leads: _Leads) -> list[Message]:
    """Take what every lead has given, as blocks that are cut where any lead's validity changes."""
    out: list[Message] = []
    while all(leads.outputs):
        heads = [outputs[0] for outputs in leads.outputs]
        start, stop = max(head.start for head in heads), min(head.stop for head in heads)
        valid = {k: head for k, head in enumerate(heads) if isinstance(head, Signal)}
        if not valid:
            gap = heads[0]
            assert isinstance(gap, Gap)
            out.append(replace(gap, start=min(start, stop), stop=stop))
        elif stop > start:
            samples = np.full((stop - start, len(heads)), np.nan)
            for k, block in valid.items():
                samples[:, k] = block.samples[start - block.start : stop - block.start, 0]
            invalid = tuple(k for k in range(len(heads)) if k not in valid)
            out.append(
                replace(block, start=start, samples=samples, leads=leads.names, invalid=invalid)
            )
        for outputs, head in zip(leads.outputs, heads, strict=True):
            if head.stop == stop:
                del outputs[0]
    return out
