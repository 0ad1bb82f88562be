"""How loops are compiled, and when their cached code is out of date."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
_BARE: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^(?:from|import) (ecgflow[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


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
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename)):08x}"
    return cast(_Function, njit(cache=True, nogil=True, **options)(function))


def sources(path: Path) -> set[Path]:
    """A source file, and all of ecgflow's that it imports, directly or through others."""
    found, new = set[Path](), {path}
    while new:
        found |= new
        new = {other for each in new for other in _imports(each)} - found
    return found


@cache
def _imports(path: Path) -> list[Path]:
    files = []
    for module, names in _IMPORT.findall(path.read_text("utf-8")):
        base = _ROOT.joinpath(*module.split("."))
        inner = ["__init__", *re.findall(r"\w+", names)] if base.is_dir() else []
        files += [base.with_suffix(".py"), *(base / f"{name}.py" for name in inner)]
    return [file for file in files if file.is_file()]


@cache
def _checksum(path: Path) -> int:
    return zlib.crc32(b"".join(sorted(source.read_bytes() for source in sources(path))))
