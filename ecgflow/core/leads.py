"""Which leads a node uses, and what it sees when some of them are invalid."""

from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from ecgflow.core.errors import InputError, suggest
from ecgflow.core.messages import Gap, Message, Signal

ALL = "all"
INVALID = "invalid samples"
"""The reason of a gap that stands for NaN."""

Leads = int | str | Annotated[tuple[int | str, ...], Field(min_length=1)]
"""A setting that names leads: one by position or name, a list of them, or ``all``."""
if TYPE_CHECKING:  # a subclass may widen the setting to `Leads`
    OneLead = Any
else:
    OneLead = int | str


@lru_cache(maxsize=256)
def positions(lead: Leads, names: tuple[str, ...]) -> tuple[int, ...]:
    """Where the leads that a setting names lie among `names`."""
    if lead == ALL and ALL not in names:
        return tuple(range(len(names)))
    found = []
    for one in lead if isinstance(lead, tuple) else (lead,):
        if isinstance(one, str) and one not in names:
            raise InputError(
                f"there is no lead '{one}'. {suggest(one, names)} "
                "A file's other leads are read only if the source's `leads` names them."
            )
        if isinstance(one, int) and not 0 <= one < len(names):
            raise InputError(f"there is no lead {one}; the leads are {', '.join(names)}")
        found.append(names.index(one) if isinstance(one, str) else one)
    return tuple(dict.fromkeys(found))


def as_gap(block: Signal) -> Gap:
    """The gap that stands in for a block with invalid leads."""
    return Gap(block.stream, block.start, block.stop, block.fs, INVALID)


def as_seen_by(node: Any, block: Signal) -> Signal | Gap:
    """A block, or a gap if the node cannot do with its valid leads."""
    if not block.invalid:
        return block
    if node.sees_invalid_leads:
        used = positions(getattr(node, "lead", ALL), block.leads)
        if not set(used) <= set(block.invalid):
            return block
    return as_gap(block)


def select(block: Signal, chosen: tuple[int, ...]) -> Signal:
    """Some of a block's leads, in that order."""
    if chosen == tuple(range(len(block.leads))):
        return block
    samples = block.samples[:, chosen[0], None] if len(chosen) == 1 else block.samples[:, chosen]
    names = tuple(block.leads[k] for k in chosen)
    invalid = tuple(n for n, k in enumerate(chosen) if k in block.invalid)
    return Signal(
        block.stream, block.start, samples, block.fs, names, block.unit, block.delay, invalid
    )


def one_lead(message: Message, position: int) -> Message:
    """A message as it would be in a stream of that lead alone."""
    if not isinstance(message, Signal):
        return message
    return as_gap(message) if position in message.invalid else select(message, (position,))
