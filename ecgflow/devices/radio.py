"""The computer's Bluetooth adapter: one thread for all sensors, scanning, and plain errors."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import AsyncIterator, Coroutine, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from bleak import BleakAdapter, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from ecgflow.core.errors import InputError

T = TypeVar("T")

log = logging.getLogger("ecgflow")

CALL_TIMEOUT = 10.0
"""Seconds that the Bluetooth stack gets to answer a call."""

_OFF = "Bluetooth is off. Turn it on and try again"
_DENIED = "this program may not use Bluetooth. Allow it in the system's privacy or group settings"
_NO_BLUEZ = "the Bluetooth service is not running. Start it with: sudo systemctl start bluetooth"
_EXPLANATIONS: dict[Reason | str, str] = {
    Reason.NO_BLUETOOTH: "this computer has no Bluetooth adapter",
    Reason.NO_BLE_CENTRAL_ROLE: "the Bluetooth adapter does not support Bluetooth Low Energy",
    Reason.POWERED_OFF: _OFF,
    Reason.DENIED_BY_USER: _DENIED,
    Reason.DENIED_BY_SYSTEM: _DENIED,
    Reason.DENIED_BY_UNKNOWN: _DENIED,
    "org.bluez.Error.NotReady": _OFF,
    "org.freedesktop.DBus.Error.AccessDenied": _DENIED,
    "org.freedesktop.DBus.Error.ServiceUnknown": _NO_BLUEZ,
    "org.freedesktop.DBus.Error.NameHasNoOwner": _NO_BLUEZ,
    "org.freedesktop.systemd1.NoSuchUnit": _NO_BLUEZ,
}


def explain(error: Exception) -> str:
    """What went wrong in the Bluetooth stack, for a user."""
    if isinstance(error, BleakBluetoothNotAvailableError):
        return _EXPLANATIONS.get(error.reason, "Bluetooth is not available")
    if isinstance(error, BleakDBusError) and error.dbus_error in _EXPLANATIONS:
        return _EXPLANATIONS[error.dbus_error]
    if isinstance(error, FileNotFoundError | ConnectionRefusedError):
        return (
            "Bluetooth cannot be reached, because the system's D-Bus is not running. "
            "In a container, mount the host's /run/dbus"
        )
    if isinstance(error, TimeoutError):
        return "Bluetooth did not answer in time"
    return f"Bluetooth failed: {str(error) or type(error).__name__}"


@dataclass(frozen=True)
class Sighting:
    """A Bluetooth device within reach."""

    handle: BLEDevice
    name: str
    services: frozenset[str]
    rssi: int | None
    """None for a device that does not advertise, because this computer is connected to it."""

    @property
    def address(self) -> str:
        return self.handle.address

    def __str__(self) -> str:
        return f"{self.name} ({self.address})" if self.name else self.address


class Radio:
    """An event loop on its own thread, with one scan that all who are searching share.

    The stack refuses a second scan or a second connection attempt while one is under way, and
    bleak keeps state that belongs to one loop. So a process has one radio: see `shared`.
    """

    _guard: ClassVar[threading.Lock] = threading.Lock()
    _shared: ClassVar["Radio | None"] = None

    def __init__(self) -> None:
        self.connecting = asyncio.Lock()
        self.in_use: set[str] = set()
        """Addresses of the sensors that this process reads."""
        self._users = 0
        self._scanner: BleakScanner | None = None
        self._scanner_lock = asyncio.Lock()
        self._watchers: list[dict[str, Sighting]] = []
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda _, context: log.debug("Bluetooth: %s", context))
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="ecgflow-bluetooth", daemon=True)
        self._thread.start()

    @classmethod
    @contextlib.contextmanager
    def shared(cls) -> Iterator["Radio"]:
        """The process's radio, which lasts until its last user leaves."""
        with cls._guard:
            radio = cls._shared = cls._shared or cls()
            radio._users += 1
        try:
            yield radio
        finally:
            with cls._guard:
                radio._users -= 1
                if not radio._users:
                    cls._shared = None
                    radio._loop.call_soon_threadsafe(radio._closing.set)
                    radio._thread.join()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._closing.wait())

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        """Run `work` on the radio's thread."""
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    @contextlib.asynccontextmanager
    async def watch(self) -> AsyncIterator[dict[str, Sighting]]:
        """Scan, and keep a dict of the devices seen, by address. Raises InputError if it cannot."""
        seen: dict[str, Sighting] = {}
        self._watchers.append(seen)
        try:
            async with self._scanner_lock:
                await self._stop_scan()  # it may have died with the adapter, which nothing reports
                await self._start_scan()
            yield seen
        finally:
            self._watchers = [other for other in self._watchers if other is not seen]
            async with self._scanner_lock:
                if not self._watchers:
                    await self._stop_scan()

    async def _start_scan(self) -> None:
        try:
            self._scanner = BleakScanner(self._on_advertisement)
            await asyncio.wait_for(self._scanner.start(), CALL_TIMEOUT)
        except Exception as error:
            raise InputError(explain(error)) from error

    async def _stop_scan(self) -> None:
        scanner, self._scanner = self._scanner, None
        if scanner is not None:
            with contextlib.suppress(Exception):  # the adapter or its service has gone
                await asyncio.wait_for(scanner.stop(), CALL_TIMEOUT)

    def _on_advertisement(self, device: BLEDevice, data: AdvertisementData) -> None:
        name = _printable(data.local_name or device.name)
        for seen in self._watchers:
            seen[device.address] = Sighting(device, name, frozenset(data.service_uuids), data.rssi)


async def connected(services: Iterable[str]) -> dict[str, Sighting]:
    """The devices with one of `services` that this computer is connected to already.

    They do not advertise. A sensor stays so after the program that read it was killed.
    """
    found: dict[str, Sighting] = {}
    with contextlib.suppress(Exception):  # a scan says better what is wrong
        async with asyncio.timeout(CALL_TIMEOUT):
            adapter = await BleakAdapter.get()
            for service in services:
                for device in await adapter.get_connected_devices([service]):
                    known = found[device.address].services if device.address in found else ()
                    offered = frozenset((*known, service))
                    found[device.address] = Sighting(device, _printable(device.name), offered, None)
    return found


def _printable(name: str | None) -> str:
    return "".join(filter(str.isprintable, name or "")).strip()
