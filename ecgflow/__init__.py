"""A dataflow framework for streaming ECG. Not a medical device.

The names in ``__all__`` are the whole public API. They are imported on first use, which keeps the
command line quick. Their examples take ``import ecgflow`` and ``import numpy as np`` as given.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ecgflow.core.version import VERSION as __version__  # noqa: N811

if TYPE_CHECKING:
    from ecgflow.api.analysis import Analysis, analyze
    from ecgflow.api.pipeline import Pipeline, load
    from ecgflow.core.context import Context
    from ecgflow.core.endpoints import Sink, Source, Writer
    from ecgflow.core.errors import EcgflowError, InputError, PipelineError, RunError
    from ecgflow.core.messages import Anchor, End, Gap, Signal, Table
    from ecgflow.core.node import Port
    from ecgflow.core.transform import Transform
    from ecgflow.core.units import Seconds
    from ecgflow.devices.base import Device, Packet

_MODULES = {
    "core.context": ("Context",),
    "core.endpoints": ("Sink", "Source", "Writer"),
    "core.errors": ("EcgflowError", "InputError", "PipelineError", "RunError"),
    "core.messages": ("Anchor", "End", "Gap", "Signal", "Table"),
    "core.node": ("Port",),
    "core.transform": ("Transform",),
    "core.units": ("Seconds",),
    "devices.base": ("Device", "Packet"),
    "api.analysis": ("Analysis", "analyze"),
    "api.pipeline": ("Pipeline", "load"),
}

__all__ = [
    "Analysis",
    "Anchor",
    "Context",
    "Device",
    "EcgflowError",
    "End",
    "Gap",
    "InputError",
    "Packet",
    "Pipeline",
    "PipelineError",
    "Port",
    "RunError",
    "Seconds",
    "Signal",
    "Sink",
    "Source",
    "Table",
    "Transform",
    "Writer",
    "__version__",
    "analyze",
    "load",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"ecgflow.{module}"), name)
    raise AttributeError(f"module 'ecgflow' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
