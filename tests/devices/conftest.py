"""Every test here sees a private system bus, or none: never the machine's own."""

import shutil
import tempfile
from pathlib import Path

import pytest
from fake_bluez import FakeBluez, PrivateBus

from ecgflow.devices import search, sensor_stream


@pytest.fixture(autouse=True)
def bus_folder(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={folder}/bus")
        yield Path(folder)


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(search, "SETTLE", 0.1)
    monkeypatch.setattr(sensor_stream, "FIRST_WAIT", 0.005)


@pytest.fixture
def bus(bus_folder):
    if not shutil.which("dbus-daemon"):
        pytest.skip("needs dbus-daemon")
    bus = PrivateBus(bus_folder)
    bus.start()
    yield bus
    bus.stop()


@pytest.fixture
def bluez(bus):
    fake = FakeBluez(bus.address)
    fake.start()
    yield fake
    fake.close()
