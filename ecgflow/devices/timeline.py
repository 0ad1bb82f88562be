"""Gives each packet its place in a stream. No clock is read here: arrival times are passed in."""

import math
import time
from datetime import datetime, timedelta

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Anchor, Floats, Gap, Message, Signal
from ecgflow.devices.base import Device, Packet
from ecgflow.devices.drift import DriftTracker

LOST, LINK_DOWN, LEAD_OFF, CLOCK_STEP = "lost packets", "link down", "lead off", "clock step"

_LATE = 5.0
"""Seconds by which a packet may arrive after it was sampled."""
_RATE_ERROR = 0.02
"""How far a sensor's clock may run from the host's."""
_MAX_LEAP = 600.0
"""Seconds by which a stamp may outrun the host before it counts as a clock that was set."""


def host_time() -> float:
    """Seconds on a clock that never steps, and that runs on while the computer sleeps."""
    clock = getattr(time, "CLOCK_BOOTTIME", getattr(time, "CLOCK_MONOTONIC", None))
    return time.monotonic() if clock is None else time.clock_gettime(clock)


def _tolerance(elapsed: float) -> float:
    return _LATE + _RATE_ERROR * elapsed


class Timeline:
    """One sensor's stream: how far it has come, and whether its connection is down."""

    def __init__(self, stream: str, device: Device) -> None:
        self.stream, self.device, self.fs = stream, device, device.fs
        self.position = 0
        """Index after the last sample or gap sent."""
        self.began: float | None = None
        """Host time of the first packet."""
        self._heard = 0.0
        self._heard_stop = 0
        self._broken = False
        self._reason = LINK_DOWN
        """Why it is broken."""

    def place(self, packet: Packet, arrival: float) -> list[Message]:
        """The messages for one packet, with any gap before it."""
        raise NotImplementedError

    def interrupt(self) -> list[Message]:
        """The connection was lost."""
        self._broken = self.began is not None
        return []

    def idle(self, now: float) -> list[Message]:
        """As much of the gap as is certain by now, so that an outage shows while it lasts."""
        if not self._broken:
            return []
        elapsed = now - self._heard
        stop = self._heard_stop + math.floor((elapsed - _tolerance(elapsed)) * self.fs)
        return self._gap(stop, self._reason) if stop >= self.position + self.fs else []

    def finish(self, now: float) -> list[Message]:
        """The run is over: the rest of an outage that `idle` has begun to report."""
        if not self._broken or self.position == self._heard_stop:
            return []
        return self._gap(self._heard_stop + round((now - self._heard) * self.fs), self._reason)

    def _gap(self, stop: int, reason: str) -> list[Message]:
        if stop <= self.position:
            return []
        start, self.position = self.position, stop
        return [Gap(self.stream, start, stop, self.fs, reason)]

    def _open(self, arrival: float, seconds_old: float) -> Anchor:
        self.began = self._heard = arrival
        date = datetime.now().astimezone() - timedelta(seconds=seconds_old)
        return Anchor(self.stream, 0, 0.0, self.fs, self.fs, date.isoformat("T", "milliseconds"))


class SampleTimeline(Timeline):
    """Places samples by the device's stamps; by the host's clock only where they must be wrong."""

    def __init__(self, stream: str, device: Device, scale: float | None = None) -> None:
        """`scale` is the number of the device's units in a millivolt, if the user gave it."""
        super().__init__(stream, device)
        self._scale = scale
        self._unit = device.unit if scale is None else "mV"
        self._stamp: int | None = None
        self._stamped = 0
        """Index of the sample that `_stamp` belongs to."""
        self._last: Floats = np.empty(0)
        self._drift: DriftTracker

    def place(self, packet: Packet, arrival: float) -> list[Message]:
        samples = np.array(packet.samples, np.float64).reshape(-1)
        if not len(samples) or self._is_repeat(packet, samples):
            return []
        count = len(samples)
        offset = count - 1 if self.device.stamps_last_sample else 0
        out: list[Message] = []
        if self.began is None:
            self.fs = packet.fs or self.fs
            opening = self._open(arrival, count / self.fs)
            self._drift = DriftTracker(opening, offset, self.device.stamp_hz)
            out.append(opening)
        elif packet.fs not in (None, self.fs):
            raise InputError(f"{self.stream} changed its rate from {self.fs:g} to {packet.fs:g} Hz")
        else:
            out += self._advance(packet.stamp, count, offset, arrival - self._heard)

        self._stamp, self._stamped, self._last = packet.stamp, self.position + offset, samples
        if packet.lead_off:
            out += self._gap(self.position + count, LEAD_OFF)
        else:
            values = samples / (self._scale or 1)
            if self._unit == "mV":  # whole nanovolts, which a recording holds exactly
                values = np.rint(values * 1e6) / 1e6
            out.append(
                Signal(self.stream, self.position, values[:, None], self.fs, ("ECG",), self._unit)
            )
            self.position += count
        self._heard, self._heard_stop, self._broken = arrival, self.position, False
        return out

    def _is_repeat(self, packet: Packet, samples: Floats) -> bool:
        same_stamp = packet.stamp is not None and packet.stamp == self._stamp
        return same_stamp and np.array_equal(samples, self._last)

    def _advance(self, stamp: int | None, count: int, offset: int, waited: float) -> list[Message]:
        """Move to the packet's first sample, and keep time true to its stamp."""
        period = self._drift.period
        expected = self._heard_stop + offset - self._stamped
        elapsed = self._by_stamp(stamp, expected * period, count * period, waited)
        if elapsed is not None:
            missing = self._missing(elapsed / period - expected, count)
            reason = LINK_DOWN if self._broken else LOST
        elif self._broken:
            missing, reason = max(round(waited / period) - count, 1), LINK_DOWN
        elif stamp is not None:
            # Nothing proves that the samples join up, so no beat interval may span this point.
            late = waited - count * period
            missing, reason = round(late / period) if late > 1 else 1, CLOCK_STEP
        else:
            return []
        out = self._gap(self._heard_stop + missing, reason)
        if self.position != self._heard_stop + missing:
            elapsed = None
        joined = self.position == self._heard_stop
        anchor = self._drift.follow(self.position, self.position + offset, elapsed, joined)
        return out if anchor is None else [*out, anchor]

    def _by_stamp(self, stamp: int | None, due: float, span: float, waited: float) -> float | None:
        """Seconds since the previous stamp by the device's clock; None if that is not credible.

        `due` is what it would be with nothing lost, `span` the length of this packet, and `waited`
        the time between the two arrivals.
        """
        if stamp is None or self._stamp is None:
            return None
        hertz = self.device.stamp_hz or self.fs
        ticks = 1 << self.device.stamp_bits
        elapsed, lap = (int(stamp) - int(self._stamp)) % ticks / hertz, ticks / hertz
        if abs(elapsed - due) < self._jitter(span) and not self._broken:
            return elapsed
        with_laps = elapsed + max(round((waited - elapsed) / lap), 0) * lap
        if abs(with_laps - waited) < _tolerance(waited):
            elapsed = with_laps
        # A short counter that restarts looks like a leap forward, so it gets less of the benefit.
        too_late = elapsed > waited + max(min(_MAX_LEAP, lap / 32), _tolerance(waited))
        too_early = self._broken and elapsed < waited - _tolerance(waited)
        if too_late or too_early or elapsed > waited + lap / 2:
            return None
        return elapsed if elapsed > due - self._jitter(span) else None

    def _jitter(self, span: float) -> float:
        """Seconds by which the stamp of a packet that follows on may be off."""
        return 0.5 * (1 / self.fs if self.device.stamp_hz is None else span)

    def _missing(self, estimate: float, count: int) -> int:
        """The samples lost. Within one connection a clock's estimate is cut to whole packets."""
        if self.device.stamp_hz is None:
            return round(estimate)
        whole = round(estimate / count) * count
        if whole == 0 or (not self._broken and abs(estimate - whole) < count / 4):
            return whole
        return round(estimate)
