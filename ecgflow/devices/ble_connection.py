"""Keeps one Bluetooth sensor streaming: connect, start, watch, stop, and again."""

import asyncio
import contextlib
import struct
from collections.abc import Callable
from dataclasses import dataclass

from bleak import BleakClient
from bleak.backends.characteristic import BleakGATTCharacteristic

from ecgflow.core.errors import InputError
from ecgflow.devices.base import Device, DeviceError, Packet, Profile, full_uuid
from ecgflow.devices.radio import CALL_TIMEOUT, Radio, Sighting, explain
from ecgflow.devices.search import Wanted, find
from ecgflow.devices.sensor_stream import Backoff, Damaged, Disconnected, Event, Received
from ecgflow.devices.timeline import host_time

_CONNECT_TIMEOUT = 30.0
_SEARCH_AGAIN = 20.0
"""Seconds of one scan for a sensor that was lost."""
_FIRST_ATTEMPTS = 4
"""Connections often fail once or twice, but a sensor that never streams is an error."""


@dataclass(frozen=True)
class _Notification:
    data: bytes
    arrival: float
    is_reply: bool


class _DroppedError(Exception):
    """The connection broke, and may well come back."""


class BleConnection:
    """One sensor's connection. It lives on the radio's thread, and reports through `tell`."""

    def __init__(
        self,
        radio: Radio,
        device: Device,
        sensor: Sighting,
        silence: float,
        tell: Callable[[Event], None],
    ) -> None:
        self._radio, self._device, self._sensor = radio, device, sensor
        self._silence, self._tell = silence, tell
        self._backoff = Backoff()
        self._streamed = False
        self._left_running = False
        """Whether the sensor was found connected, and so perhaps in the middle of a stream."""
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Begin. An error that ends the connection is told, like all else."""
        if self._sensor.address in self._radio.in_use:
            raise InputError(f"{self._sensor} is being read already; give each sensor one source")
        self._radio.in_use.add(self._sensor.address)
        self._task = asyncio.create_task(self._run())

    async def stop(self) -> None:
        """Stop the stream and disconnect."""
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])
            self._radio.in_use.discard(self._sensor.address)

    async def _run(self) -> None:
        try:
            while True:
                cause = await self._attempt()
                if not self._streamed and self._backoff.failures + 1 >= _FIRST_ATTEMPTS:
                    raise InputError(f"could not connect to {self._sensor}: {cause}")
                self._tell(Disconnected(cause))
                await asyncio.sleep(self._backoff.next_wait())
        except Exception as error:
            self._tell(error)

    async def _attempt(self) -> str:
        """Stream for as long as one connection lasts, and return why it ended."""
        wanted = Wanted(type(self._device), address=self._sensor.address)
        try:
            # After a drop the stack may have forgotten the device, so each attempt scans.
            sighting = await find(self._radio, wanted, _SEARCH_AGAIN, lambda: False)
        except InputError as error:
            return str(error).partition(". ")[0]
        assert sighting is not None
        self._left_running = sighting.rssi is None
        try:
            await self._connection(sighting)
        except _DroppedError as error:
            return str(error)
        except InputError as error:
            if not (self._streamed or self._left_running):
                raise InputError(f"{self._sensor} does not stream: {error}") from error
            return str(error)
        return "it disconnected"

    async def _connection(self, sighting: Sighting) -> None:
        inbox: asyncio.Queue[_Notification | None] = asyncio.Queue()
        client = BleakClient(
            sighting.handle, lambda _: inbox.put_nowait(None), timeout=_CONNECT_TIMEOUT
        )
        profile = None
        try:
            try:
                async with self._radio.connecting:
                    await client.connect()
                while not inbox.empty():  # bleak retries by itself, and reports each drop
                    inbox.get_nowait()
                profile = self._profile(client)
                await asyncio.wait_for(self._subscribe(client, profile, inbox), CALL_TIMEOUT)
            except DeviceError:
                raise
            except Exception as error:
                raise _DroppedError(explain(error)) from error
            await self._listen(inbox)
        finally:
            # Shielded, so that being stopped while hanging up does not leave the sensor running.
            closing = asyncio.create_task(self._hang_up(client, profile))
            try:
                await asyncio.shield(closing)
            except asyncio.CancelledError:
                await closing
                raise

    def _profile(self, client: BleakClient) -> Profile:
        profiles = self._device.profiles()
        for profile in profiles:
            needed = [uuid for uuid in (profile.data, profile.control) if uuid]
            service = client.services.get_service(full_uuid(profile.service))
            if service and all(service.get_characteristic(full_uuid(uuid)) for uuid in needed):
                return profile
        expected = " or ".join(profile.service for profile in profiles)
        raise DeviceError(
            f"it lacks the service of a {Wanted(type(self._device))} ({expected}). "
            "`ecgflow scan` shows which device setting fits it"
        )

    async def _subscribe(
        self, client: BleakClient, profile: Profile, inbox: asyncio.Queue[_Notification | None]
    ) -> None:
        def enqueue(sender: BleakGATTCharacteristic, data: bytearray) -> None:
            is_reply = sender.uuid != full_uuid(profile.data)
            inbox.put_nowait(_Notification(bytes(data), host_time(), is_reply))

        if profile.control not in (None, profile.data):
            control = client.services.get_characteristic(full_uuid(profile.control or ""))
            if control and {"notify", "indicate"} & set(control.properties):
                await client.start_notify(control, enqueue)
        await client.start_notify(full_uuid(profile.data), enqueue)
        await _command(client, profile, self._device.start_command)

    async def _listen(self, inbox: asyncio.Queue[_Notification | None]) -> None:
        """Pass packets on until the connection drops. Only data proves that it is alive."""
        clock = asyncio.get_running_loop().time
        patience = max(self._device.first_packet_wait, self._silence)
        deadline, damage = clock() + patience, ""
        while True:
            try:
                async with asyncio.timeout_at(deadline):
                    notification = await inbox.get()
            except TimeoutError:
                await asyncio.sleep(0.05)  # it may be this process that stood still
                if not inbox.empty() and not damage:
                    continue
                problem = f"it sent no samples for {patience:g} s{damage}"
                raise (_DroppedError if self._streamed else DeviceError)(problem) from None
            if notification is None:
                return
            try:
                packet = self._decode(notification)
            except (ValueError, IndexError, struct.error) as error:
                damage = f", only packets that make no sense ({error})"
                self._tell(Damaged())
                continue
            if packet is not None:
                self._tell(Received(packet, notification.arrival))
                self._streamed, self._backoff.failures = True, 0
                patience, damage = self._silence, ""
                deadline = clock() + patience

    def _decode(self, notification: _Notification) -> Packet | None:
        if not notification.is_reply:
            return self._device.decode(notification.data)
        self._device.check_reply(notification.data)
        return None

    async def _hang_up(self, client: BleakClient, profile: Profile | None) -> None:
        with contextlib.suppress(Exception):  # the connection may be gone
            if profile is not None and client.is_connected:
                stop = _command(client, profile, self._device.stop_command)
                await asyncio.wait_for(stop, CALL_TIMEOUT / 3)
        with contextlib.suppress(Exception):  # even then: this is what frees bleak's socket
            await asyncio.wait_for(client.disconnect(), CALL_TIMEOUT / 2)


async def _command(client: BleakClient, profile: Profile, command: bytes | None) -> None:
    if profile.control is not None and command is not None:
        await client.write_gatt_char(full_uuid(profile.control), command)
