"""Durations, sampling rates and voltages."""

import math
import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

MIN_RATE = 20.0
MAX_RATE = 50_000.0

_SECONDS = {"": 1.0, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_DURATION = r"^\s*(\d+\.?\d*|\.\d+)\s*(ms|s|min|h|)\s*$"
_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}


def parse_duration(value: object) -> object:
    """Seconds from text such as ``250ms`` or ``2 min``; numbers pass through."""
    if not isinstance(value, str):
        return value
    match = re.match(_DURATION, value)
    if match is None:
        raise ValueError("a duration is a number of seconds, or carries ms, s, min or h")
    return float(match[1]) * _SECONDS[match[2]]


def check_rate(fs: float) -> float:
    """Return `fs`, or raise ValueError if no ECG is sampled at that rate."""
    if not (math.isfinite(fs) and MIN_RATE <= fs <= MAX_RATE):
        raise ValueError(
            f"a sampling rate of {fs:g} Hz is not plausible for an ECG; "
            f"the limits are {MIN_RATE:g} and {MAX_RATE:g} Hz"
        )
    return fs


def millivolts_per(unit: str | None) -> float | None:
    """Millivolts in one `unit`, or None if that is not a voltage."""
    if unit is None:
        return None
    plain = unit.strip().lower().replace("\N{MICRO SIGN}", "u")
    return _MILLIVOLTS.get(plain.replace("\N{GREEK SMALL LETTER MU}", "u"))


def _check_unit(unit: str) -> str:
    if millivolts_per(unit) is None:
        raise ValueError("a unit is V, mV, uV or nV; leave it out for ADC counts")
    return unit


Seconds = Annotated[
    float,
    Field(ge=0),
    BeforeValidator(parse_duration),
    WithJsonSchema(
        {
            "anyOf": [{"type": "number", "minimum": 0}, {"type": "string", "pattern": _DURATION}],
            "format": "duration-seconds",
        }
    ),
]
"""A setting that is a duration: seconds, or text with ms, s, min or h.

Examples
--------
>>> class Smooth(ecgflow.Transform):
...     window: ecgflow.Seconds = 1.0
>>> Smooth(window="250ms").window
0.25
"""

Rate = Annotated[float, AfterValidator(check_rate)]
"""A setting that is a sampling rate in hertz."""

Unit = Annotated[str, AfterValidator(_check_unit)]
"""A setting that names a voltage unit."""
