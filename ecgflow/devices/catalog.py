"""Finds a device class by its name."""

import importlib
from collections.abc import Collection

from ecgflow.core.errors import suggest
from ecgflow.devices.base import Device
from ecgflow.devices.heart_rate import HeartRate
from ecgflow.devices.movesense import Movesense
from ecgflow.devices.own_sensor import OwnSensor
from ecgflow.devices.polar import PolarH10

BUILT_IN: dict[str, type[Device]] = {
    "polar_h10": PolarH10,
    "movesense": Movesense,
    "ecgflow": OwnSensor,
    "heart_rate": HeartRate,  # last, since the straps above offer this service too
}


def find_device(name: str) -> type[Device]:
    """The class for a built-in name or ``package.module:Class``. Raises ValueError."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    module_name, colon, class_name = name.partition(":")
    if not colon:
        raise ValueError(f"unknown device '{name}'. {suggest(name, BUILT_IN)}")
    try:
        found = getattr(importlib.import_module(module_name), class_name)
    except Exception as error:
        raise ValueError(f"cannot import '{name}': {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Device)):
        raise ValueError(f"'{name}' is not a subclass of ecgflow.Device")
    if missing := [field for field in ("service", "data", "fs") if not hasattr(found, field)]:
        raise ValueError(f"'{name}' must set {' and '.join(missing)}")
    return found


def identify(name: str, services: Collection[str]) -> str | None:
    """The built-in device that gets the most from the sensor with this advertisement."""
    return next((key for key, kind in BUILT_IN.items() if kind.recognises(name, services)), None)
