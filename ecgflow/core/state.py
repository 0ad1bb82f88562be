"""Saves a node's state as plain data, and makes it again. No code is stored or run.

Plain data is None, booleans, numbers, strings, bytes and lists, so any serialiser can carry it.
Everything else becomes a list that starts with its kind. A class of ecgflow's is saved under its
tag, and any other under its module and name. Fields are saved by name.
"""

import dataclasses
import functools
import sys
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

UNSAVED = ["unsaved"]
"""Stands in for state that could not be saved. `restore` refuses it."""

_PLAIN = {type(None), bool, int, float, str, bytes}
_Class = TypeVar("_Class", bound=type)


class StateError(ValueError):
    """The state cannot be saved, or does not fit today's code."""


class _Tag(NamedTuple):
    name: str
    renamed: Mapping[str, str | None]
    growing: tuple[str, ...]


_TAGS: dict[type, _Tag] = {}
_CLASSES: dict[str, type] = {}


def tagged(
    tag: str, renamed: Mapping[str, str | None] | None = None, growing: tuple[str, ...] = ()
) -> Callable[[_Class], _Class]:
    """Give a dataclass or named tuple the name that checkpoints know it by, for good.

    The class may then move, change its name, and gain fields that have defaults.

    Parameters
    ----------
    renamed
        Today's name of each field that was saved under another; None for one that is dropped.
    growing
        The arrays whose length varies, other than those that start empty.
    """

    def register(kind: _Class) -> _Class:
        _TAGS[kind], _CLASSES[tag] = _Tag(tag, renamed or {}, growing), kind
        return kind

    return register


def snapshot(value: Any) -> Any:
    """A copy of `value` as plain data."""
    kind: Any = type(value)
    if kind in _PLAIN:
        return value
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject:
            raise StateError("an array of Python objects cannot be saved")
        form = "array" if isinstance(value, np.ndarray) else "scalar"
        return [form, _describe(value.dtype), list(value.shape), value.tobytes()]
    if isinstance(value, int | float | str | bytes):  # a subclass, such as an enum
        return value
    if (names := _field_names(kind)) is not None:
        fields = [[name, snapshot(getattr(value, name))] for name in names]
        if kind in _TAGS:
            return ["record", _TAGS[kind].name, fields]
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


def restore(data: Any, module: str = "") -> Any:
    """The value that `snapshot` made `data` from. Raises `StateError`.

    A class with no tag that has moved or changed its name is looked for in `module`, by its fields.
    """
    again = functools.partial(restore, module=module)
    try:
        match data:
            case ["array" | "scalar" as form, descr, shape, raw]:
                dtype = descr_to_dtype(restore(descr))
                if dtype.hasobject:
                    raise StateError("an array of Python objects cannot be restored")
                array = np.ndarray(shape, dtype, bytearray(raw))
                return array.copy() if form == "array" else array[()]
            case ["record", tag, fields]:
                if tag not in _CLASSES:
                    raise StateError(f"no state is tagged '{tag}'")
                renamed = _TAGS[_CLASSES[tag]].renamed
                names = ((renamed.get(key, key), item) for key, item in fields)
                return _build(_CLASSES[tag], {key: again(item) for key, item in names if key})
            case ["object", home, name, fields]:
                values = {key: again(item) for key, item in fields}
                return _build(_find_class(home, name, module, set(values)), values)
            case ["dict", items]:
                return {again(key): again(item) for key, item in items}
            case ["deque", items, maxlen]:
                return deque(map(again, items), maxlen)
            case ["list" | "tuple" | "set" as form, items]:
                return {"list": list, "tuple": tuple, "set": set}[form](map(again, items))
            case list():
                raise StateError("the saved state is damaged")
    except (TypeError, ValueError) as error:
        raise StateError(str(error)) from None
    return data


def check_arrays(value: Any, fresh: Any, name: str = "state", grows: bool = False) -> None:
    """Raise `StateError` unless each array in `value` has the type and shape of that in `fresh`.

    Kernels check no bounds. An axis that is empty in `fresh` may have any length.
    """
    kind: Any = type(fresh)
    if kind in _PLAIN or isinstance(fresh, np.generic):
        return
    if not isinstance(value, kind) or (isinstance(fresh, tuple) and len(value) != len(fresh)):
        raise StateError(f"{name} is not the {kind.__name__} that is due")
    if isinstance(fresh, np.ndarray):
        unlike = sum(due not in (0, n) for n, due in zip(value.shape, fresh.shape, strict=False))
        is_text = value.dtype.kind == fresh.dtype.kind == "U"
        if (value.dtype != fresh.dtype and not is_text) or value.ndim != fresh.ndim:
            raise StateError(f"{name} is an array of another type than is due")
        if unlike > grows:
            raise StateError(f"{name} has the shape {value.shape}, where {fresh.shape} is due")
    elif (fields := _field_names(kind)) is not None:
        growing = _TAGS[kind].growing if kind in _TAGS else ()
        for key in fields:
            check_arrays(getattr(value, key), getattr(fresh, key), f"{name}.{key}", key in growing)
    elif isinstance(fresh, tuple | list):
        for index, pair in enumerate(zip(value, fresh, strict=False)):
            check_arrays(*pair, f"{name}[{index}]")


@functools.lru_cache(256)
def _describe(dtype: np.dtype[Any]) -> Any:
    return snapshot(dtype_to_descr(dtype))


@functools.lru_cache(256)
def _field_names(kind: Any) -> tuple[str, ...] | None:
    """Those of a dataclass or a named tuple; None for any other class."""
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return getattr(kind, "_fields", None) if issubclass(kind, tuple) else None


def _find_class(home: str, name: str, module: str, fields: set[str]) -> Any:
    kind: Any = sys.modules.get(home)
    for part in name.split("."):
        kind = getattr(kind, part, None)
    if isinstance(kind, type) and _field_names(kind) is not None:
        return kind
    near = vars(sys.modules[module]).values() if module in sys.modules else ()
    alike = {k for k in near if isinstance(k, type) and set(_field_names(k) or ()) == fields}
    if len(alike) != 1:
        raise StateError(f"there is no class {home}.{name} now")
    return alike.pop()


def _build(kind: Any, values: dict[str, Any]) -> Any:
    """An instance with these fields, and defaults for the rest. A user's `__init__` is not run."""
    if kind in _TAGS or issubclass(kind, tuple):
        return kind(**values)
    value = object.__new__(kind)
    for field in dataclasses.fields(kind):
        if field.name in values:
            item = values.pop(field.name)
        elif callable(field.default_factory):
            item = field.default_factory()
        elif (item := field.default) is dataclasses.MISSING:
            raise StateError(f"{kind.__name__} has a new field '{field.name}' with no default")
        object.__setattr__(value, field.name, item)
    if values:
        raise StateError(f"{kind.__name__} has lost its field '{next(iter(values))}'")
    return value
