"""Sensors for the fake BlueZ, and their packets. Written from the protocols, not from ecgflow."""

import binascii
import struct
import time

import numpy as np

HEART_RATE = "0000180d-0000-1000-8000-00805f9b34fb"


def wait_until(condition, what="the condition", timeout=60):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.005)


def polar_frame(stamp_ns, microvolts):
    samples = b"".join(int(v).to_bytes(3, "little", signed=True) for v in microvolts)
    return struct.pack("<BQB", 0, stamp_ns, 0) + samples


def polar_frames(microvolts, fs=130.0, first_ns=599_616_554_640_998_550):
    ends = range(73, len(microvolts) + 1, 73)
    return [polar_frame(first_ns + round(n * 1e9 / fs), microvolts[n - 73 : n]) for n in ends]


def movesense_packets(counts, fs, first_ms=122_090, reference=99):
    return [
        struct.pack(
            "<BBI16i", 2, reference, (first_ms + int(n * 1000 / fs)) % 2**32, *counts[n : n + 16]
        )
        for n in range(0, len(counts) - 15, 16)
    ]


def heart_rate_packet(*rr_1024, flags=0x16):
    return struct.pack(f"<BB{len(rr_1024)}H", flags, 60, *rr_1024)


def own_frames(codes, first=0, flags=0x24):
    frames = []
    for n in range(0, len(codes) - 12, 13):
        bits = sum(int(code) << 10 * i for i, code in enumerate(codes[n : n + 13]))
        frames.append(struct.pack("<HB", (first + n) % 65536, flags) + bits.to_bytes(17, "little"))
    return frames


def on_the_wire(frame):
    return b"\xa5\x5a" + frame + struct.pack("<H", binascii.crc_hqx(frame, 0xFFFF))


def heartbeat(fs, seconds, rr=0.8):
    """A plain ECG in mV, and the times of its R peaks."""
    t = np.arange(round(fs * seconds)) / fs
    count = np.arange(int(seconds / rr) + 1)
    peaks = 0.5 + rr * count + 0.03 * np.sin(count)
    peaks = peaks[peaks < seconds - 0.4]
    waves = [(-0.17, 0.022, 0.13), (-0.03, 0.008, -0.1), (0, 0.011, 1.1), (0.03, 0.009, -0.25)]
    signal = np.random.default_rng(5).normal(0, 0.008, len(t))
    for peak in peaks:
        for offset, width, height in (*waves, (0.26, 0.045, 0.3)):
            signal += height * np.exp(-0.5 * ((t - peak - offset) / width) ** 2)
    return signal, peaks


class Peripheral:
    """A sensor that streams once it is subscribed to. The test decides what it sends, and when."""

    advertised = ()

    def __init__(self, name, address="A0:9E:1A:00:00:01"):
        self.name, self.address = name, address
        self.in_range = True
        self.failed_connects = 0
        self.connects = 0
        self.written = []
        self.on_disconnect()

    def on_connect(self):
        self.connects += 1
        self.connected = True

    def on_disconnect(self):
        self.connected = self.streaming = False
        self.subscribed = {}

    def on_subscribe(self):
        self.streaming = True

    def on_write(self, data):
        pass

    def send(self, packets, connection=1):
        """Send one burst, once the host has made its nth connection and started the stream."""
        wait_until(lambda: self.connects >= connection and self.streaming, "the stream to start")
        packets = list(packets)
        for n in range(0, len(packets), 50):  # dbus-fast drops a connection whose socket is full
            self.bluez.call(self._notify, packets[n : n + 50])

    def _notify(self, packets):
        for packet in packets:
            self.bluez.notify(self, self.data, packet)

    def drop(self):
        self.bluez.call(self.bluez.disconnect, self)


class Strap(Peripheral):
    service = HEART_RATE
    data = "00002a37-0000-1000-8000-00805f9b34fb"
    characteristics = {data: ["notify"]}
    advertised = (HEART_RATE,)


class Commanded(Peripheral):
    """A sensor that waits to be told."""

    def on_subscribe(self):
        pass


class Polar(Commanded):
    service, control, data = (f"fb005c8{x}-02e7-f387-1cad-8acd2d8df0c8" for x in "012")
    characteristics = {control: ["read", "write", "indicate"], data: ["notify"]}
    advertised = (HEART_RATE, "0000feee-0000-1000-8000-00805f9b34fb")
    stop = b"\x03\x00"
    refusal = 0

    def on_write(self, data):
        if data == self.stop:
            status = 0 if self.streaming else 6
            self.streaming = False
        elif data != bytes.fromhex("02000001820001010e00") or len(self.subscribed) < 2:
            status = 5
        else:
            status = self.refusal or (6 if self.streaming else 0)
            self.streaming = not self.refusal
        self.bluez.notify(self, self.control, bytes([0xF0, data[0], 0, status, 0]))


class Movesense(Commanded):
    service, control, data = (
        f"3480{x}-7185-4d5d-b431-630e7050e8f0" for x in ("2252", "0001", "0002")
    )
    characteristics = {control: ["write"], data: ["notify"]}
    advertised = ("0000fdf3-0000-1000-8000-00805f9b34fb",)
    stop = bytes([2, 99])
    status = 200  # None for older firmware, which does not reply

    def on_write(self, data):
        self.streaming = data[0] == 1 and data[1] != 0 and self.status in (200, None)
        if data[0] == 1 and self.status:
            self.bluez.notify(self, self.data, struct.pack("<BBH", 1, data[1], self.status))


class BlendMicro(Commanded):
    service, data, control = (f"713d000{x}-503e-4c75-ba94-3148f18d941e" for x in "023")
    characteristics = {control: ["write-without-response"], data: ["notify"]}
    advertised = (service,)
    stop = b"\x00"

    def on_write(self, data):
        self.streaming = data == b"\x01"


class NordicUart(BlendMicro):
    service, control, data = (f"6e40000{x}-b5a3-f393-e0a9-e50e24dcca9e" for x in "123")
    characteristics = {control: ["write", "write-without-response"], data: ["notify"]}
    advertised = (service,)
