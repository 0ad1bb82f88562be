"""How loops are compiled. A kernel calls compiled code only from its own folder."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
_BARE: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """A loop that is cached on disk, and runs without the GIL."""
    return _cached(function)


def bare_kernel(function: _Function) -> _Function:
    """A `kernel` that allocates nothing: its caller passes the arrays to fill.

    Without reference counting it compiles in half the time, and slices cost nothing.
    """
    return _cached(function, **_BARE)


def routine(function: _Function) -> _Function:
    """A function that allocates nothing, for kernels only: a call from Python crashes."""
    options: dict[str, Any] = {**_BARE, "no_cpython_wrapper": True}
    return cast(_Function, njit(**options)(function))


def inlined(function: _Function) -> _Function:
    """A small function whose body is put into each kernel that calls it."""
    return cast(_Function, njit(inline="always")(function))


def _cached(function: _Function, **options: Any) -> _Function:
    # numba's cache watches a kernel's own file, but not the functions and constants that it takes
    # from others. With their checksum in its name, an upgrade cannot leave stale code in use.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename).parent):08x}"
    return cast(_Function, njit(cache=True, nogil=True, **options)(function))


@cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))
