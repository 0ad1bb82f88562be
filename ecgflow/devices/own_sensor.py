"""The frames of the firmware in sensor/, whose README gives the format."""

import binascii
import struct
from collections.abc import Collection

from ecgflow.devices.base import Device, DeviceError, Packet, Profile

VERSION = 1
_FRAME_BYTES = 20
_SAMPLES = 13
_RATES = (125.0, 200.0, 250.0, 500.0)
_SYNC = b"\xa5\x5a"
_SERIAL_BYTES = len(_SYNC) + _FRAME_BYTES + 2

_NORDIC_UART = Profile(
    service="6e400001-b5a3-f393-e0a9-e50e24dcca9e",
    data="6e400003-b5a3-f393-e0a9-e50e24dcca9e",
    control="6e400002-b5a3-f393-e0a9-e50e24dcca9e",
)


def decode_frame(frame: bytes) -> Packet:
    """Thirteen ADC counts, with the index of the first."""
    index, flags, packed = struct.unpack("<HB17s", frame)
    if flags >> 5 != VERSION:
        raise ValueError(f"a frame of version {flags >> 5}, not {VERSION}")
    bits = int.from_bytes(packed, "little")
    counts = [bits >> 10 * i & 0x3FF for i in range(_SAMPLES)]
    return Packet(counts, index, lead_off=bool(flags & 1), fs=_RATES[flags >> 1 & 3])


class OwnSensor(Device):
    """ecgflow sensor."""

    service = "713d0000-503e-4c75-ba94-3148f18d941e"
    data = "713d0002-503e-4c75-ba94-3148f18d941e"
    control = "713d0003-503e-4c75-ba94-3148f18d941e"
    start_command = b"\x01"
    stop_command = b"\x00"
    fs = 250.0
    unit = None
    stamp_bits = 16

    def decode(self, data: bytes) -> Packet:
        return decode_frame(data)

    @classmethod
    def profiles(cls) -> tuple[Profile, ...]:
        return (*super().profiles(), _NORDIC_UART)

    @classmethod
    def recognises(cls, name: str, services: Collection[str]) -> bool:
        # All manner of gadgets offer the Nordic UART service, so that alone does not count.
        return name.lower().startswith("ecgflow") or cls.service in services


class FrameParser:
    """Finds frames in the bytes of a serial line."""

    def __init__(self) -> None:
        self._pending = b""
        self.damaged = 0
        self.example = b""
        """The latest bytes that were not understood."""

    def add(self, data: bytes) -> list[Packet]:
        """The frames that `data` completes. The index of the next shows any that were damaged."""
        buffer, at, packets = self._pending + data, 0, []
        while 0 <= (start := buffer.find(_SYNC, at)) <= len(buffer) - _SERIAL_BYTES:
            frame, crc = struct.unpack_from("<20sH", buffer, start + len(_SYNC))
            if binascii.crc_hqx(frame, 0xFFFF) != crc:
                self.damaged += 1
                at = start + 1
                continue
            try:
                packets.append(decode_frame(frame))
            except ValueError as error:
                raise DeviceError(f"the board sent {error}: update ecgflow") from error
            at = start + _SERIAL_BYTES
        self._pending = buffer[max(at, len(buffer) - _SERIAL_BYTES + 1) :]
        if not packets:
            self.example = buffer[-_SERIAL_BYTES:]
        return packets
