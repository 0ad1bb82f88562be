"""The source for Bluetooth sensors."""

import contextlib
import queue
import re
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.context import Context, log
from ecgflow.core.endpoints import Source
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Message, Signal, Table
from ecgflow.core.node import Kind
from ecgflow.core.units import Rate, Seconds
from ecgflow.devices.beat_timeline import BeatTimeline
from ecgflow.devices.catalog import find_device
from ecgflow.devices.sensor_stream import Event, SensorStream
from ecgflow.devices.timeline import SampleTimeline, Timeline, host_time

if TYPE_CHECKING:
    from ecgflow.devices.radio import Sighting

_TICK = 0.1


class ReadBle(Source):
    """Read Bluetooth ECG sensors or heart-rate straps, one stream each.

    Lost packets become gaps of the right length, and a lost connection is restored while the
    pipeline runs. The output is a signal, or with ``device: heart_rate`` a table of beats.
    """

    live: ClassVar[bool] = True

    device: str
    """``polar_h10``, ``movesense``, ``heart_rate``, ``ecgflow``, or ``package.module:Class``."""
    name: str | list[str] = ""
    """The sensor's name, or a part of it; a list for several. Not needed if it is the only one."""
    address: str | list[str] = ""
    """The sensor's address, or a list of them, instead of `name`."""
    stream: str | list[str] = ""
    """What to call the stream of each sensor. By default it is called after the sensor."""
    duration: Annotated[Seconds, Field(gt=0)] | None = None
    """Stop after this much signal. Without it, run until interrupted."""
    fs: Rate | None = None
    """The sampling rate, for a sensor that offers a choice. A Movesense uses 250 Hz by default."""
    gain: Annotated[float, Field(gt=0)] | None = None
    """ADC counts per millivolt, for a sensor that sends counts."""
    search: Annotated[Seconds, Field(gt=0)] = 15.0
    """How long to look for each sensor at the start."""
    silence: Annotated[Seconds, Field(gt=0)] = 5.0
    """How long a connection may be silent before it is made anew."""

    @field_validator("device")
    @classmethod
    def _known_device(cls, device: str) -> str:
        find_device(device)
        return device

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kind = find_device(self.device)
        if self.fs is not None and self.fs not in (kind.rates or (kind.fs,)):
            offered = ", ".join(f"{rate:g}" for rate in kind.rates or (kind.fs,))
            raise ValueError(f"fs cannot be {self.fs:g}: {self.device} offers {offered} Hz")
        if self.gain is not None and kind.unit is not None:
            raise ValueError(f"{self.device} does not send ADC counts, so it takes no gain")
        if self.name and self.address:
            raise ValueError("give name or address, not both")
        sensors, streams = _listed(self.name or self.address) or [""], _listed(self.stream)
        if streams and not len(sensors) == len(streams) == len(set(streams)):
            raise ValueError(f"stream needs {len(sensors)} different names, one for each sensor")
        return self

    def output_kind(self) -> Kind:
        return Table if find_device(self.device).gives_beats else Signal

    def added_columns(self) -> ColumnTypes:
        return {"rr_ms": np.float64} if find_device(self.device).gives_beats else {}

    def read(self, context: Context) -> Iterator[Message]:
        context.duration = self.duration
        return self._follow(self._find(context), context)

    def _find(self, context: Context) -> dict[str, "Sighting"]:
        """The sensors by stream. They are looked for first, so that a miss leaves no empty file."""
        from ecgflow.devices.radio import Radio
        from ecgflow.devices.search import Wanted, find

        kind = find_device(self.device)
        wanted = [Wanted(kind, name=name) for name in _listed(self.name)]
        wanted += [Wanted(kind, address=address) for address in _listed(self.address)]
        wanted = wanted or [Wanted(kind)]
        log.info("looking for the %s", " and the ".join(map(str, wanted)))
        with Radio.shared() as radio:
            searches = [find(radio, one, self.search, context.stopping.is_set) for one in wanted]
            results = [radio.submit(search) for search in searches]
            sensors = [sensor for result in results if (sensor := result.result())]
        if context.stopping.is_set():
            return {}
        if len({sensor.address for sensor in sensors}) < len(sensors):
            raise InputError(f"the same sensor is listed twice: {', '.join(map(str, sensors))}")
        streams = _listed(self.stream) or _stream_names(sensors)
        return dict(zip(streams, sensors, strict=True))

    def _follow(self, sensors: dict[str, "Sighting"], context: Context) -> Iterator[Message]:
        from ecgflow.devices.ble_connection import BleConnection
        from ecgflow.devices.radio import Radio

        events: queue.SimpleQueue[tuple[SensorStream, Event]] = queue.SimpleQueue()

        def tell(incoming: SensorStream, event: Event) -> None:
            events.put((incoming, event))

        streams = [
            SensorStream(self._timeline(stream), context, self.duration) for stream in sensors
        ]
        with Radio.shared() as radio, contextlib.ExitStack() as connections:
            for incoming, sensor in zip(streams, sensors.values(), strict=True):
                connection = BleConnection(
                    radio, incoming.timeline.device, sensor, self.silence, partial(tell, incoming)
                )
                radio.submit(connection.start()).result()
                connections.callback(
                    lambda connection: radio.submit(connection.stop()).result(), connection
                )
            while not context.stopping.is_set():
                with contextlib.suppress(queue.Empty):
                    incoming, event = events.get(timeout=_TICK)
                    yield from incoming.take(event)
                if events.empty():
                    now = host_time()
                    for incoming in streams:
                        yield from incoming.idle(now)
                    if all(incoming.is_over(now) for incoming in streams):
                        break
            for _ in range(events.qsize()):
                incoming, event = events.get()
                yield from incoming.take(event)
            for incoming in streams:
                yield from incoming.finish(host_time())

    def _timeline(self, stream: str) -> Timeline:
        device = find_device(self.device)()
        device.fs = self.fs or device.fs
        if device.gives_beats:
            return BeatTimeline(stream, device)
        return SampleTimeline(stream, device, self.gain)


def _listed(value: str | list[str]) -> list[str]:
    return [item for item in ([value] if isinstance(value, str) else value) if item]


def _stream_names(sensors: list["Sighting"]) -> list[str]:
    """Names that suit a file. One with no serial number in it gets the end of the address."""
    names = [re.sub(r"[^A-Za-z0-9]+", "-", sensor.name).strip("-") for sensor in sensors]
    return [
        name
        if re.search(r"\d", name) and names.count(name) == 1
        else f"{name or 'sensor'}-{sensor.address.replace(':', '')[-6:]}"
        for name, sensor in zip(names, sensors, strict=True)
    ]
