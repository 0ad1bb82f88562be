"""The frames of a lossless link. docs/wire.md is the specification.

A position counts bytes in all that a sender has sent: each record takes its length plus `OVERHEAD`.
"""

from typing import Any, NamedTuple

from ecgflow.transport import wire
from ecgflow.transport.wire import WireError

OVERHEAD = 8
MAX_FRAME = wire.MAX_MESSAGE + 2**18
"""Bytes in one frame: the largest message, after a batch of small ones."""


class Hello(NamedTuple):
    """The sender's greeting and heartbeat."""

    session: str
    origin: str
    """The same for all the links of one sending process."""
    gives: str
    oldest: int
    """The sender no longer has what lies before this position."""
    sent: int
    round: int
    """How often the sender has gone back to send again."""
    leaving: bool


class Data(NamedTuple):
    """Consecutive records."""

    session: str
    after: int
    """Where the record before these ends."""
    start: int
    """Where these begin: `after`, or further on if the sender restarted in between."""
    bodies: list[bytes]


class Ack(NamedTuple):
    """The receiver's answer and heartbeat."""

    session: str
    received: int
    durable: int
    credit: int
    """The sender may go on while what it has sent ends before this position."""
    sent: int
    round: int
    """With `sent`, as in the last `Hello`."""
    left: bool
    """Whether a `Hello` said `leaving`."""


class Refusal(NamedTuple):
    """The receiver will not take this sender, for now."""

    session: str
    reason: str


class Call(NamedTuple):
    """A receiver that dials its sender asks to be sent to."""

    session: str = ""
    """The receiver's own, by which it is known when it dials again."""


Frame = Hello | Data | Ack | Refusal | Call

_NAMES = {Hello: "hello", Data: "data", Ack: "ack", Refusal: "refusal", Call: "call"}
_KINDS: dict[str, Any] = {name: kind for kind, name in _NAMES.items()}


def encode(channel: str, frame: Frame) -> bytes:
    """One frame, as one ZeroMQ message part."""
    return wire.pack([wire.VERSION, _NAMES[type(frame)], channel, *frame])


def decode(raw: bytes) -> tuple[str, Frame]:
    """The channel and the frame. Raises `WireError`."""
    items = wire.unpack(raw)
    if type(items) is not list or len(items) < 3 or type(items[0]) is not int:
        raise WireError("it is not a frame")
    version, name, channel, *values = items
    if name == "refusal" and len(values) == 2:  # the same in every version
        return wire.text(channel), Refusal(wire.text(values[0]), wire.text(values[1]))
    if version != wire.VERSION:
        raise WireError(f"it is in wire version {version}; this side speaks {wire.VERSION}")
    kind = _KINDS.get(wire.text(name))
    if kind is None or len(values) < len(kind._fields):
        raise WireError("its kind is unknown, or it lacks a field")
    checked = map(_check, values, kind.__annotations__.values())
    return wire.text(channel), kind(*checked)


def _check(value: Any, kind: Any) -> Any:
    if kind is int:
        return wire.whole(value, 0, 2**63 - 1)
    if kind is str:
        return wire.text(value)
    if kind is bool:
        return wire.typed(value, bool)
    return [wire.typed(body, bytes) for body in wire.typed(value, list)]
