"""What a connection tells its source, and how that becomes a stream."""

from dataclasses import dataclass, replace

from ecgflow.core.context import Context, log
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Anchor, Gap, Message, Signal, Table
from ecgflow.devices.base import Packet
from ecgflow.devices.timeline import LEAD_OFF, Timeline

FIRST_WAIT, LONGEST_WAIT = 0.1, 10.0
"""Seconds between attempts to reconnect."""
_NO_INTERVALS = 30
"""Notifications on the skin without one RR interval, after which none is to be expected."""
_GRACE = 2.0
"""Seconds past `duration` that the last packets get to arrive."""


@dataclass(frozen=True)
class Received:
    """A packet came."""

    packet: Packet
    arrival: float


@dataclass(frozen=True)
class Disconnected:
    """The connection is lost, or an attempt to get it back has failed."""

    cause: str


@dataclass(frozen=True)
class Damaged:
    """Something came that could not be decoded."""

    count: int = 1


Event = Received | Disconnected | Damaged | Exception


@dataclass
class Backoff:
    """Waits that double with each failure."""

    failures: int = 0

    def next_wait(self) -> float:
        self.failures += 1
        return min(FIRST_WAIT * 2.0 ** min(self.failures - 1, 30), LONGEST_WAIT)


class SensorStream:
    """Turns one connection's events into messages and status, for `duration` seconds if given."""

    def __init__(self, timeline: Timeline, context: Context, duration: float | None) -> None:
        self.timeline, self._context, self._duration = timeline, context, duration
        self._cause: str | None = None
        self._empty = 0
        self._status("connecting")

    def take(self, event: Event) -> list[Message]:
        if isinstance(event, Exception):
            raise event
        if isinstance(event, Damaged):
            self._context.counters["damaged"] += event.count
            return []
        if isinstance(event, Disconnected):
            return self._down(event.cause)
        self._cause = None
        self._context.counters["packets"] += 1
        self._status(LEAD_OFF if event.packet.lead_off else "connected")
        self._empty += not event.packet.lead_off
        if self.timeline.began is None and self._empty > _NO_INTERVALS:
            raise InputError(
                f"{self.timeline.stream} sends a heart rate but no beat-to-beat intervals, "
                "as most optical sensors do; beats need a chest strap"
            )
        return self._cut(self.timeline.place(event.packet, event.arrival))

    def idle(self, now: float) -> list[Message]:
        return self._cut(self.timeline.idle(now))

    def finish(self, now: float) -> list[Message]:
        self._status("stopped")
        return self._cut(self.timeline.finish(now))

    def is_over(self, now: float) -> bool:
        """Whether `duration` has passed: in signal, or, if that stalls, since the first packet."""
        if self._duration is None or self.timeline.began is None:
            return False
        overdue = now - self.timeline.began >= self._duration * 1.02 + _GRACE
        return overdue or self.timeline.position >= round(self._duration * self.timeline.fs)

    def _status(self, state: str) -> None:
        self._context.status(self.timeline.stream, state)

    def _down(self, cause: str) -> list[Message]:
        if cause != self._cause:
            log.info("%s: %s", self.timeline.stream, cause)
        if self.timeline.began is not None:
            self._context.counters["drops"] += self._cause is None
            self._status("reconnecting")
        self._cause = cause
        return self._cut(self.timeline.interrupt())

    def _cut(self, messages: list[Message]) -> list[Message]:
        """`messages`, less what lies past `duration`."""
        if self._duration is None:
            return messages
        limit = round(self._duration * self.timeline.fs)
        kept: list[Message] = []
        for message in messages:
            if isinstance(message, Signal) and message.start < limit:
                kept.append(
                    message.with_samples(message.samples[: limit - message.start], message.start)
                )
            elif isinstance(message, Gap) and message.start < limit:
                kept.append(replace(message, stop=min(message.stop, limit)))
            elif isinstance(message, Anchor) and message.sample < limit:
                kept.append(message)
            elif isinstance(message, Table) and message["sample"][0] < limit:
                kept.append(message.take(message["sample"] < limit, min(message.final, limit)))
        return kept
