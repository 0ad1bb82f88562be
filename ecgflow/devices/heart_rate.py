"""The standard Heart Rate service, which every strap offers."""

import struct
from typing import NamedTuple

from ecgflow.devices.base import Device, Packet

_WIDE_RATE, _CONTACT, _CONTACT_KNOWN, _ENERGY, _RR = (1 << bit for bit in range(5))


class Measurement(NamedTuple):
    """One Heart Rate Measurement."""

    bpm: int
    contact: bool | None
    energy_kj: int | None
    rr_1024: tuple[int, ...]


def decode_measurement(data: bytes) -> Measurement:
    """Every field of a notification; None for those that it lacks."""
    flags = data[0]
    layout = "<x" + ("H" if flags & _WIDE_RATE else "B") + ("H" if flags & _ENERGY else "")
    bpm, *energy = struct.unpack_from(layout, data)
    rest = data[struct.calcsize(layout) :] if flags & _RR else b""
    return Measurement(
        bpm,
        bool(flags & _CONTACT) if flags & _CONTACT_KNOWN else None,
        energy[0] if energy else None,
        struct.unpack(f"<{len(rest) // 2}H", rest),
    )


class HeartRate(Device):
    """Heart-rate strap (beats only)."""

    service = "180d"
    data = "2a37"
    fs = 1024.0
    gives_beats = True

    def decode(self, data: bytes) -> Packet:
        measurement = decode_measurement(data)
        # A strap that does not report contact sends a rate of zero while it has none.
        idle = not measurement.bpm and not measurement.rr_1024
        return Packet(measurement.rr_1024, lead_off=idle or measurement.contact is False)
