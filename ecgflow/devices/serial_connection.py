"""Keeps a board on a serial port streaming."""

import errno
import threading
from collections.abc import Callable, Generator, Iterator

import serial

from ecgflow.core.errors import InputError
from ecgflow.devices.lines import LineParser
from ecgflow.devices.own_sensor import FrameParser
from ecgflow.devices.sensor_stream import Backoff, Damaged, Disconnected, Event, Received
from ecgflow.devices.timeline import host_time

FIRST_SAMPLE_WAIT = 10.0
"""Seconds. Opening the port resets an Arduino, which then spends two in its bootloader."""
_READ_WAIT = 0.05
_READ_BYTES = 4096
_GARBAGE_BYTES = 8192
"""As many bytes with no sample in them mean wrong settings, and are no start-up banner."""

Parser = LineParser | FrameParser


def usb_ports() -> list[tuple[str, str]]:
    """The name and description of each serial port that is a USB device."""
    from serial.tools import list_ports

    return sorted((p.device, p.description) for p in list_ports.comports() if p.vid is not None)


def open_port(name: str, baud: int) -> serial.Serial:
    """The open port, or an InputError that says what to do."""
    try:
        return serial.Serial(name, baud, timeout=_READ_WAIT, exclusive=True)
    except (OSError, ValueError) as error:
        code = getattr(error, "errno", None)
        if code == errno.ENOENT:
            known = ", ".join(port for port, _ in usb_ports())
            advice = f"These are plugged in: {known}" if known else "Is the board plugged in?"
            raise InputError(f"there is no serial port {name}. {advice}") from error
        if code == errno.EACCES:
            cause = "permission denied. On Linux, join the dialout group and log in again"
        elif code in (errno.EBUSY, errno.EAGAIN):
            cause = "another program has it open, perhaps the Arduino serial monitor"
        else:
            cause = str(error)
        raise InputError(f"cannot use {name} as a serial port: {cause}") from error


class SerialConnection:
    """Reads a port, and opens it again when the board is unplugged or falls silent."""

    def __init__(
        self, port: serial.Serial, new_parser: Callable[[], Parser], silence: float
    ) -> None:
        self._port, self._new_parser, self._silence = port, new_parser, silence
        self._backoff = Backoff()
        self._streamed = False

    def events(self, stopping: threading.Event) -> Generator[Event | None, None, None]:
        """What happens on the line, with None at least twice a second."""
        name, baud = self._port.port, self._port.baudrate
        while not stopping.is_set():
            try:
                if not self._port.is_open:
                    self._port = open_port(name, baud)
                with self._port:
                    yield from self._listen(stopping)
                return
            except InputError as error:
                if not self._streamed:
                    raise
                yield Disconnected(str(error))
            except OSError as error:
                if not self._streamed:
                    raise InputError(f"{name} was lost before its first sample: {error}") from error
                yield Disconnected("the port was lost")
            resume = host_time() + self._backoff.next_wait()
            while (left := resume - host_time()) > 0 and not stopping.wait(min(left, 0.25)):
                yield None

    def _listen(self, stopping: threading.Event) -> Iterator[Event | None]:
        parser = self._new_parser()
        patience = max(FIRST_SAMPLE_WAIT, self._silence)
        heard, unused = host_time(), 0
        while not stopping.is_set():
            asked = host_time()
            data = self._port.read(1)
            if data:
                data += self._port.read(min(self._port.in_waiting, _READ_BYTES))
            packets = parser.add(data)
            if parser.damaged:
                yield Damaged(parser.damaged)
                parser.damaged = 0
            now, unused = host_time(), unused + len(data)
            for packet in packets:
                yield Received(packet, now)
            if packets:
                self._streamed, self._backoff.failures = True, 0
                heard, patience, unused = now, self._silence, 0
            elif unused > _GARBAGE_BYTES or asked - heard > patience:
                raise InputError(self._complaint(parser, unused, patience))
            yield None
            if 0 < len(data) < _READ_BYTES / 8:
                stopping.wait(_READ_WAIT)  # lets a block gather

    def _complaint(self, parser: Parser, unused: int, patience: float) -> str:
        if not unused:
            return f"{self._port.port} sent nothing for {patience:g} s"
        return (
            f"{self._port.port} sends no samples, only bytes such as {parser.example[:32]!r}. "
            f"Check baud (now {self._port.baudrate}), format, column and bits"
        )
