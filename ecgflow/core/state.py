"""Saves a node's state as plain data, and makes it again. No code is stored or run.

Plain data is None, booleans, numbers, strings, bytes and lists, so any serialiser can carry it.
Everything else becomes a list that starts with a tag.
"""

import dataclasses
import functools
import sys
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

_PLAIN = {type(None), bool, int, float, str, bytes}


class StateError(ValueError):
    """The state cannot be saved, or does not fit today's code."""


def snapshot(value: Any) -> Any:
    """A copy of `value` as plain data."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject:
            raise StateError("an array of Python objects cannot be saved")
        tag = "array" if isinstance(value, np.ndarray) else "scalar"
        return [tag, _describe(value.dtype), list(value.shape), value.tobytes()]
    if isinstance(value, int | float | str | bytes):  # a subclass, such as an enum
        return value
    kind: Any = type(value)
    if dataclasses.is_dataclass(kind) or (isinstance(value, tuple) and hasattr(kind, "_fields")):
        fields = [[name, snapshot(getattr(value, name))] for name in _field_names(kind)]
        return ["object", kind.__module__, kind.__qualname__, fields]
    if isinstance(value, Mapping):
        return ["dict", [[snapshot(key), snapshot(item)] for key, item in value.items()]]
    if isinstance(value, deque):
        return ["deque", [snapshot(item) for item in value], value.maxlen]
    if kind in (list, tuple, set):
        return [kind.__name__, [snapshot(item) for item in value]]
    raise StateError(
        f"a {kind.__name__} cannot be saved; keep state in dataclasses, dicts, lists and arrays"
    )


def restore(data: Any) -> Any:
    """The value that `snapshot` made `data` from."""
    match data:
        case ["array" | "scalar" as tag, descr, shape, raw]:
            dtype = descr_to_dtype(restore(descr))
            array = np.ndarray(shape, dtype, bytearray(raw)) if raw else np.zeros(shape, dtype)
            return array.copy() if tag == "array" else array[()]
        case ["object", module, name, fields]:
            return _restore_object(module, name, {key: restore(item) for key, item in fields})
        case ["dict", items]:
            return {restore(key): restore(item) for key, item in items}
        case ["deque", items, maxlen]:
            return deque(map(restore, items), maxlen)
        case ["list" | "tuple" | "set" as tag, items]:
            return {"list": list, "tuple": tuple, "set": set}[tag](map(restore, items))
        case list():
            raise StateError("the saved state is damaged")
    return data


@functools.lru_cache(256)
def _describe(dtype: np.dtype[Any]) -> Any:
    return snapshot(dtype_to_descr(dtype))


@functools.lru_cache(256)
def _field_names(kind: Any) -> list[str]:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(getattr(kind, "_fields", ()))


def _restore_object(module: str, name: str, fields: dict[str, Any]) -> Any:
    kind: Any = sys.modules.get(module)
    for part in name.split("."):
        kind = getattr(kind, part, None)
    is_record = isinstance(kind, type) and (
        dataclasses.is_dataclass(kind) or issubclass(kind, tuple)
    )
    if not is_record or _field_names(kind) != list(fields):
        raise StateError(f"{module}.{name} has changed since the state was saved")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, fields.values())
    value = object.__new__(kind)
    for key, item in fields.items():
        object.__setattr__(value, key, item)
    if module == "ecgflow.core.messages" and hasattr(value, "__post_init__"):
        value.__post_init__()  # makes the arrays read-only again
    return value
