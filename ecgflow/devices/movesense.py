"""Movesense's GATT sensor data protocol."""

import struct

import numpy as np

from ecgflow.devices.base import Device, DeviceError, Packet

_SUBSCRIBE, _UNSUBSCRIBE = 1, 2
_REPLY, _DATA = 1, 2
_REFERENCE = 99
_SAMPLES = 16
_MILLIVOLTS_PER_COUNT = 0.38147e-3


def decode_payload(payload: bytes) -> Packet:
    """Sixteen samples in mV and a millisecond stamp, from the raw path or from ``/mV``."""
    (stamp,) = struct.unpack_from("<I", payload)
    if len(payload) == 4 + 2 * _SAMPLES:
        return Packet(np.frombuffer(payload, "<i2", offset=4) / 1000, stamp)
    if len(payload) == 4 + 4 * _SAMPLES:
        counts = np.frombuffer(payload, "<i4", offset=4)
        return Packet(counts * _MILLIVOLTS_PER_COUNT, stamp)
    raise ValueError("not a packet of 16 samples")


class Movesense(Device):
    """Movesense sensor."""

    service = "34802252-7185-4d5d-b431-630e7050e8f0"
    control = "34800001-7185-4d5d-b431-630e7050e8f0"
    data = "34800002-7185-4d5d-b431-630e7050e8f0"
    stop_command = bytes([_UNSUBSCRIBE, _REFERENCE])
    name_prefix = "Movesense"
    fs = 250.0
    rates = (125, 128, 200, 250, 256, 500, 512)
    stamp_hz = 1000.0

    @property
    def start_command(self) -> bytes:  # type: ignore[override]
        return bytes([_SUBSCRIBE, _REFERENCE]) + f"/Meas/ECG/{self.fs:g}".encode()

    def decode(self, data: bytes) -> Packet | None:
        if data[1] != _REFERENCE:
            return None
        if data[0] == _REPLY:
            (status,) = struct.unpack_from("<H", data, 2)
            if status >= 300:
                raise DeviceError(f"it refused ECG at {self.fs:g} Hz with status {status}")
        return decode_payload(data[2:]) if data[0] == _DATA else None
