"""A fake org.bluez on a private dbus-daemon, for bleak's unmodified BlueZ back end to talk to."""

import asyncio
import contextlib
import subprocess
import threading

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

ADAPTER = "/org/bluez/hci0"
ADAPTER1, DEVICE1 = "org.bluez.Adapter1", "org.bluez.Device1"
SERVICE1, CHARACTERISTIC1 = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
MANAGER, PROPERTIES = "org.freedesktop.DBus.ObjectManager", "org.freedesktop.DBus.Properties"
SIGNATURES = {"RSSI": "n", "MTU": "q", "Value": "ay", "Adapter": "o", "Device": "o", "Service": "o"}
CONFIG = """<busconfig>
  <listen>unix:path={socket}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>"""


class PrivateBus:
    """A dbus-daemon that listens on a socket in `folder`."""

    def __init__(self, folder):
        self.address = f"unix:path={folder}/bus"
        self.config = folder / "bus.conf"
        self.config.write_text(CONFIG.format(socket=folder / "bus"))

    def start(self):
        command = ["dbus-daemon", "--nofork", "--print-address", f"--config-file={self.config}"]
        self.daemon = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        with self.daemon.stdout:
            assert self.daemon.stdout.readline(), "dbus-daemon did not start"

    def stop(self):
        self.daemon.terminate()
        self.daemon.wait()


def variants(properties):
    kinds = {bool: "b", str: "s", list: "as"}
    return {k: Variant(SIGNATURES.get(k) or kinds[type(v)], v) for k, v in properties.items()}


class BluezError(Exception):
    pass


class FakeBluez:
    """bluetoothd and the air around it. Public methods may be called from any other thread."""

    def __init__(self, address):
        self.address = address
        self.peripherals = {}
        self.objects = {}
        self.discovering = set()
        self.bus = None
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()

    def start(self, adapter=True):
        self._wait(self._start(adapter))

    def vanish(self):
        """Leave the bus without a word, as a crashed bluetoothd does."""
        self._wait(self._vanish())

    def close(self):
        self.vanish()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()

    def add(self, peripheral):
        peripheral.bluez = self
        peripheral.path = f"{ADAPTER}/dev_{peripheral.address.replace(':', '_')}"
        self.call(self.peripherals.__setitem__, peripheral.path, peripheral)
        return peripheral

    def power(self, on):
        self.call(self._power, on)

    def connections(self):
        """How many clients the daemon has, this one included."""
        daemon = "org.freedesktop.DBus"

        async def ask():
            question = Message(daemon, "/org/freedesktop/DBus", daemon, "ListNames")
            return sum(name[0] == ":" for name in (await self.bus.call(question)).body[0])

        return self._wait(ask())

    def call(self, function, *arguments):
        """Run `function` on the fake's own thread, and wait until what it sent has left."""

        async def call():
            function(*arguments)
            if self.bus:
                daemon = "org.freedesktop.DBus"
                await self.bus.call(Message(daemon, "/org/freedesktop/DBus", daemon, "GetId"))

        self._wait(call())

    def _wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(60)

    async def _start(self, adapter):
        self.bus = await MessageBus(bus_address=self.address).connect()
        self.bus.add_message_handler(self._on_message)
        await self.bus.request_name("org.bluez")
        if adapter:
            self._export(
                ADAPTER, ADAPTER1, Address="00:00:00:00:00:01", Powered=True, Roles=["central"]
            )
        self.advertiser = asyncio.create_task(self._advertise())

    async def _vanish(self):
        if self.bus is None:
            return
        self.advertiser.cancel()
        bus, self.bus = self.bus, None
        bus.disconnect()
        with contextlib.suppress(Exception):
            await bus.wait_for_disconnect()
        self.objects.clear()
        self.discovering.clear()
        for peripheral in self.peripherals.values():
            peripheral.on_disconnect()

    async def _advertise(self):
        while True:
            for path, peripheral in self.peripherals.items():
                if not self.discovering or not peripheral.in_range or peripheral.connected:
                    continue
                if path in self.objects:
                    self._change(path, RSSI=-121 - self.objects[path][1]["RSSI"])
                    continue
                self._export(
                    path,
                    DEVICE1,
                    Address=peripheral.address,
                    Alias=peripheral.name or peripheral.address.replace(":", "-"),
                    Adapter=ADAPTER,
                    UUIDs=list(peripheral.advertised),
                    RSSI=-60,
                    Connected=False,
                    Paired=False,
                    ServicesResolved=False,
                    **({"Name": peripheral.name} if peripheral.name else {}),
                )
            await asyncio.sleep(0.01)

    def _signal(self, path, interface, member, signature, *body):
        self.bus.send(Message.new_signal(path, interface, member, signature, list(body)))

    def _export(self, path, interface, **properties):
        self.objects[path] = (interface, properties)
        added = {interface: variants(properties)}
        self._signal("/", MANAGER, "InterfacesAdded", "oa{sa{sv}}", path, added)

    def _change(self, path, **changes):
        interface, properties = self.objects[path]
        properties.update(changes)
        changed = variants(changes)
        self._signal(path, PROPERTIES, "PropertiesChanged", "sa{sv}as", interface, changed, [])

    def _power(self, on):
        self._change(ADAPTER, Powered=on)
        if not on:
            self.discovering.clear()
            for peripheral in self.peripherals.values():
                self.disconnect(peripheral)

    def _connect(self, peripheral):
        if peripheral.failed_connects or not peripheral.in_range:
            peripheral.failed_connects = max(0, peripheral.failed_connects - 1)
            raise BluezError("Failed", "Software caused connection abort")
        peripheral.on_connect()
        self._change(peripheral.path, Connected=True)
        service = f"{peripheral.path}/service0010"
        self._export(service, SERVICE1, UUID=peripheral.service, Device=peripheral.path)
        for handle, (uuid, flags) in enumerate(peripheral.characteristics.items(), 0x11):
            path = f"{service}/char{handle:04x}"
            self._export(
                path, CHARACTERISTIC1, UUID=uuid, Service=service, Flags=flags, MTU=232, Value=b""
            )
        uuids = [*peripheral.advertised, peripheral.service]
        self._change(peripheral.path, UUIDs=uuids, ServicesResolved=True)

    def disconnect(self, peripheral):
        """On the fake's thread: end the link, as either side may."""
        if not peripheral.connected:
            return
        peripheral.on_disconnect()
        self._change(peripheral.path, ServicesResolved=False, Connected=False)
        for path in sorted(self.objects, reverse=True):
            if path.startswith(f"{peripheral.path}/"):
                interface, _ = self.objects.pop(path)
                self._signal("/", MANAGER, "InterfacesRemoved", "oas", path, [interface])

    def notify(self, peripheral, uuid, data):
        """On the fake's thread: deliver a notification, if the host asked for them."""
        if uuid in peripheral.subscribed:
            self._change(peripheral.subscribed[uuid], Value=data)

    def _on_message(self, message):
        if message.message_type != MessageType.METHOD_CALL:
            return None
        if message.member == "GetManagedObjects":
            tree = {path: {i: variants(p)} for path, (i, p) in self.objects.items()}
            return Message.new_method_return(message, "a{oa{sa{sv}}}", [tree])
        if message.path not in self.objects:
            return Message.new_error(message, "org.freedesktop.DBus.Error.UnknownObject", "gone")
        try:
            if message.interface == ADAPTER1:
                self._on_adapter_call(message)
            else:
                self._on_device_call(message)
        except BluezError as error:
            return Message.new_error(message, f"org.bluez.Error.{error.args[0]}", error.args[1])
        return Message.new_method_return(message)

    def _on_adapter_call(self, message):
        if not self.objects[ADAPTER][1]["Powered"]:
            raise BluezError("NotReady", "Resource Not Ready")
        if message.member == "StartDiscovery":
            if message.sender in self.discovering:
                raise BluezError("InProgress", "Operation already in progress")
            self.discovering.add(message.sender)
        elif message.member == "StopDiscovery":
            if message.sender not in self.discovering:
                raise BluezError("Failed", "No discovery started")
            self.discovering.remove(message.sender)

    def _on_device_call(self, message):
        peripheral = self.peripherals[message.path.split("/service")[0]]
        properties = self.objects[message.path][1]
        if message.member == "Connect":
            self._connect(peripheral)
        elif message.member == "Disconnect":
            self.disconnect(peripheral)
        elif message.member == "StartNotify":
            peripheral.subscribed[properties["UUID"]] = message.path
            peripheral.on_subscribe()
        elif message.member == "StopNotify":
            peripheral.subscribed.pop(properties["UUID"], None)
        elif message.member == "WriteValue":
            data, options = message.body
            needed = {"request": "write", "command": "write-without-response"}
            if needed[options["type"].value] not in properties["Flags"]:
                raise BluezError("NotSupported", "Operation is not supported")
            peripheral.written.append(bytes(data))
            peripheral.on_write(bytes(data))
        else:
            raise BluezError("NotSupported", message.member)
