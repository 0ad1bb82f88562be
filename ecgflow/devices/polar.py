"""The Polar H10's measurement data service."""

import numpy as np

from ecgflow.devices.base import Device, DeviceError, Packet

_ECG = 0x00
_HEADER_BYTES = 10
_REPLY, _STOPPED = 0xF0, 0x01
_ACCEPTED = (0, 6)  # done, or already so
_REFUSALS = {
    5: "it does not accept the stream's settings",
    10: "the Bluetooth adapter's packets are too small (it needs an MTU of 232)",
    13: "it is charging",
}


def decode_frame(data: bytes) -> Packet | None:
    """An ECG frame in mV, with the nanosecond stamp of its last sample. None for another type."""
    if data[0] != _ECG:
        return None
    if len(data) <= _HEADER_BYTES or data[9] != 0 or (len(data) - _HEADER_BYTES) % 3:
        raise ValueError("not a frame of 24-bit samples")
    triples = np.frombuffer(data, np.uint8, offset=_HEADER_BYTES).reshape(-1, 3)
    unsigned = triples.astype(np.int64) @ (1, 1 << 8, 1 << 16)
    microvolts = (unsigned ^ 0x800000) - 0x800000
    return Packet(microvolts / 1000, int.from_bytes(data[1:9], "little"))


def reply_status(data: bytes) -> int | None:
    """The status in a control-point reply; None if this is not a reply."""
    return data[3] if len(data) >= 4 and data[0] == _REPLY else None


class PolarH10(Device):
    """Polar H10 chest strap."""

    service = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
    control = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
    data = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
    start_command = bytes.fromhex("02 00 00 01 82 00 01 01 0e 00")  # ECG, 130 Hz, 14 bits
    stop_command = bytes.fromhex("03 00")
    name_prefix = "Polar H10"
    first_packet_wait = 60.0
    fs = 130.0
    stamp_hz = 1e9
    stamp_bits = 64
    stamps_last_sample = True

    def decode(self, data: bytes) -> Packet | None:
        return decode_frame(data)

    def check_reply(self, data: bytes) -> None:
        if data[0] == _STOPPED and _ECG in data[1:]:
            raise DeviceError("it stopped the stream")
        status = reply_status(data)
        if status is not None and status not in _ACCEPTED:
            raise DeviceError(_REFUSALS.get(status, f"it answered with status {status}"))
