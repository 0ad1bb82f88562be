"""The source for boards on a serial port."""

import contextlib
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Source
from ecgflow.core.messages import Message
from ecgflow.core.units import Rate, Seconds, Unit, millivolts_per
from ecgflow.devices.base import Device
from ecgflow.devices.lines import LineParser, RateCheck
from ecgflow.devices.own_sensor import FrameParser, OwnSensor
from ecgflow.devices.sensor_stream import Disconnected, Received, SensorStream
from ecgflow.devices.timeline import SampleTimeline, host_time

if TYPE_CHECKING:
    from ecgflow.devices.serial_connection import SerialConnection


class _LineBoard(Device):
    unit = None

    def __init__(self, fs: float) -> None:
        self.fs = fs


class ReadSerial(Source):
    """Read a board on a serial port, such as an Arduino with an AD8232.

    A garbled line is a gap of one sample, and so is the ``!`` that such boards print while a lead
    is off. A board that is unplugged is opened again when it comes back.
    """

    live: ClassVar[bool] = True

    port: Annotated[str, Field(min_length=1)]
    """Such as ``/dev/ttyACM0`` or ``COM3``."""
    baud: Annotated[int, Field(gt=0)] = 115200
    """The speed that the sketch gives to ``Serial.begin``."""
    format: Literal["lines", "frames"] = "lines"
    """``lines`` for a number a line; ``frames`` for the firmware in ``sensor/``."""
    fs: Rate | None = None
    """Lines per second. Frames state their own rate."""
    column: Annotated[int, Field(ge=0)] | None = None
    """Which number is the ECG, from 0, where a line has several."""
    bits: Annotated[int, Field(ge=1, le=32)] | None = None
    """The width of the ADC. A number that it cannot have made counts as a garbled line."""
    unit: Unit | None = None
    """The unit, if the board prints a voltage."""
    gain: Annotated[float, Field(gt=0)] | None = None
    """ADC counts per millivolt, if that is known."""
    stream: str = ""
    """What to call the stream. By default it is called after the port."""
    duration: Annotated[Seconds, Field(gt=0)] | None = None
    """Stop after this much signal. Without it, run until interrupted."""
    silence: Annotated[Seconds, Field(gt=0)] = 2.0
    """How long the board may be silent before the port is opened anew."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.unit is not None and self.gain is not None:
            raise ValueError("give unit or gain, not both")
        if self.format == "lines" and self.fs is None:
            raise ValueError(
                "lines carry no time, so fs must say how many the board prints a second"
            )
        if self.format == "frames":
            for setting in ("fs", "column", "bits", "unit"):
                if getattr(self, setting) is not None:
                    raise ValueError(f"{setting} applies only to format: lines")
        return self

    def read(self, context: Context) -> Iterator[Message]:
        from ecgflow.devices.serial_connection import SerialConnection, open_port

        context.duration = self.duration
        port = open_port(self.port, self.baud)
        return self._follow(SerialConnection(port, self._parser, self.silence), context)

    def _parser(self) -> LineParser | FrameParser:
        return FrameParser() if self.format == "frames" else LineParser(self.column, self.bits)

    def _follow(self, connection: "SerialConnection", context: Context) -> Iterator[Message]:
        stream = self.stream or re.split(r"[\\/]", self.port)[-1]
        device = OwnSensor() if self.fs is None else _LineBoard(self.fs)
        millivolts = millivolts_per(self.unit)
        timeline = SampleTimeline(stream, device, 1 / millivolts if millivolts else self.gain)
        incoming = SensorStream(timeline, context, self.duration)
        rate = None if self.fs is None else RateCheck(self.fs)
        with contextlib.closing(connection.events(context.stopping)) as events:
            for event in events:
                if event is not None:
                    yield from incoming.take(event)
                if (
                    rate
                    and isinstance(event, Received | Disconnected)
                    and (measured := rate.take(event))
                ):
                    context.note(
                        f"{self.port} prints about {measured:.0f} lines a second, but fs is "
                        f"{self.fs:g}: times and heart rates are wrong until the two agree"
                    )
                yield from incoming.idle(host_time())
                if incoming.is_over(host_time()):
                    break
        yield from incoming.finish(host_time())
