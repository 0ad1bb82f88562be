"""Places RR intervals, which come with no stamp or counter, by adding them up.

The sum of the intervals trails the host's clock by an amount that stays within about one interval
of its floor. A lost notification raises that lag for good; a delayed one only until the rest of its
burst has come. So a packet that lags is held back until it is clear which of the two happened.
"""

from collections import deque
from statistics import median

import numpy as np

from ecgflow.core.messages import Message, Table
from ecgflow.devices.base import Device, Packet
from ecgflow.devices.timeline import LEAD_OFF, LINK_DOWN, LOST, Timeline

_HOLD = 1.5
"""Seconds that a burst gets to catch up."""
_JITTER = 0.3
"""Seconds of extra lag that mean nothing while notifications keep their pace."""
_CLOCK_ERROR = 1e-3
"""How fast the floor of the lag may rise, in seconds a second."""


class BeatTimeline(Timeline):
    """Turns intervals into a table of beats, with a gap where some are missing."""

    def __init__(self, stream: str, device: Device) -> None:
        super().__init__(stream, device)
        self._beat = 0
        """Position of the latest beat."""
        self._floor = 0.0
        self._held: list[tuple[float, list[int]]] = []
        self._notified: float | None = None
        self._pauses: deque[float] = deque(maxlen=15)
        self._owed = 0.0
        """Notifications that were due since the latest beat was sent, and have not come."""

    def place(self, packet: Packet, arrival: float) -> list[Message]:
        self._note_pace(arrival)
        if packet.lead_off:
            out = self.interrupt()
            self._reason = LEAD_OFF
            return out
        intervals = [round(value) for value in packet.samples if value >= 1]
        if not intervals:
            return []
        self._held.append((arrival, intervals))
        if self.began is None:
            return [self._open(arrival, sum(intervals) / self.fs), *self._release(0)]
        if self._broken:
            return self._release(max(self._beat + round(self._excess()), self.position + 1))
        interval = max(intervals)
        allowed = 0.85 * interval if self._owed > 0.6 else interval + _JITTER * self.fs
        if self._excess() < allowed:
            return self._release(None)
        return self._give_up() if arrival - self._held[0][0] >= _HOLD else []

    def interrupt(self) -> list[Message]:
        out = self._give_up()
        self._reason = LINK_DOWN
        return out + super().interrupt()

    def finish(self, now: float) -> list[Message]:
        return self._give_up() + super().finish(now)

    def _note_pace(self, arrival: float) -> None:
        if self._notified is not None:
            pause = arrival - self._notified
            if self._pauses:
                self._owed += pause / max(median(self._pauses), _JITTER / 3) - 1
            self._pauses.append(pause)
        self._notified = arrival

    def _lag(self) -> float:
        """The least by which a held packet trails the host, in seconds."""
        ends = self._beat + np.cumsum([sum(intervals) for _, intervals in self._held])
        return float(np.min([arrival for arrival, _ in self._held] - ends / self.fs))

    def _excess(self) -> float:
        """The lag above its floor, in the device's ticks."""
        return (self._lag() - self._floor) * self.fs

    def _give_up(self) -> list[Message]:
        """Release what is held after a gap of the likeliest number of beats."""
        if not self._held:
            return []
        interval = median(value for _, intervals in self._held for value in intervals)
        beats = max(int(self._excess() / interval + 0.15), 1)
        self._reason = LOST
        return self._release(self._beat + max(round(beats * interval), 2))

    def _release(self, restart: int | None) -> list[Message]:
        """Send the held beats. With `restart`, the first interval begins there, after a gap."""
        out: list[Message] = []
        arrival = self._held[-1][0]
        intervals = np.array([value for _, values in self._held for value in values], np.int64)
        rr_ms = intervals * (1000 / self.fs)
        if restart is None:
            self._floor = min(self._floor + _CLOCK_ERROR * (arrival - self._heard), self._lag())
        else:
            out += self._gap(restart, self._reason)
            self._beat = restart
            self._floor = self._lag()
            intervals, rr_ms = np.append(0, intervals), np.append(np.nan, rr_ms)
        sample = self._beat + np.cumsum(intervals)
        self._beat = int(sample[-1])
        self.position = self._heard_stop = self._beat + 1
        self._heard, self._broken, self._owed = arrival, False, 0.0
        self._held.clear()
        columns = {"sample": sample, "time": sample / self.fs, "rr_ms": rr_ms}
        return [*out, Table(self.stream, columns, self.position, self.fs)]
