"""Keeps a run from destroying its own input, or the results of an earlier run."""

import contextlib
import hashlib
import logging
import os
import time
from pathlib import Path
from urllib.parse import quote

from ecgflow.core.errors import InputError, PipelineError

EARLIER = ".earlier"
"""The folder, beside each output, that holds the earlier run's file until this run succeeds."""
PARTIAL = "partial"
"""The folder that a failed run's files move to, where they had replaced earlier ones."""

_MAX_NAME = 120


def file_name(text: str) -> str:
    """Any text as one harmless path component. Different texts give different names."""
    name = "".join(c if c.isalnum() or c in "-_." else quote(c, safe="") for c in text) or "%"
    if name.startswith("."):
        name = "%2E" + name[1:]
    if len(name.encode()) > _MAX_NAME:
        name = f"{name[:24]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return name


def timestamp() -> str:
    """The local date and time, fit for a file name."""
    return time.strftime("%Y-%m-%d_%H%M%S")


def for_stream(path: str, stream: str) -> Path:
    """`path` with ``{stream}`` filled in."""
    return Path(path.replace("{stream}", file_name(stream))).expanduser()


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


class Outputs:
    """The files that one run reads and writes."""

    def __init__(self) -> None:
        self.written: dict[Path, str] = {}
        """Each file claimed, with the node that writes it."""
        self.live = False
        """Whether the input cannot be had again. Earlier files are then kept for good."""
        self._kept: set[Path] = set()
        self._keep_in = f"before-{timestamp()}"
        self._owners: dict[str, str] = {}
        self._inputs: set[tuple[int, int] | None] = set()
        self._set_aside: list[Path] = []

    def protect(self, *paths: str | Path) -> None:
        """Mark files as inputs."""
        self._inputs |= {_identity(Path(path)) for path in paths if path} - {None}

    def claim(self, path: Path, node: str, keep: bool = False) -> Path:
        """Make `path` ready for `node` to write. With `keep`, a file there stays in place."""
        if path.exists() and not path.is_file() and not path.is_dir():
            return path  # a device or a pipe
        owner = self._owners.setdefault(os.path.realpath(path), node)
        if owner != node:
            raise PipelineError(f"'{owner}' and '{node}' would both write {path}")
        if path in self.written:
            return path
        if _identity(path) in self._inputs:
            raise InputError(f"{path} is an input of this run; write the results somewhere else")
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.parent.is_file():
            raise InputError(f"cannot write {path}: {path.parent} is a file, not a folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        if not keep and not path.is_symlink():
            self._make_way(path)
        self.written[path] = node
        return path

    def _make_way(self, path: Path) -> None:
        earlier = path.parent / EARLIER / path.name
        of_the_input = _identity(path.with_suffix(".hea")) in self._inputs  # such as its .qrs
        if self.live or of_the_input:
            if path.is_file() and path.stat().st_size:
                self._keep(path, path.parent)
        elif earlier.is_file():  # the run before was killed, so the whole results are those
            if path.is_file():
                path.unlink()
            self._set_aside.append(path)
        elif path.is_file():
            _move(path, earlier)
            self._set_aside.append(path)

    def _keep(self, path: Path, inside: Path) -> None:
        folder = inside / self._keep_in
        while (folder / path.name).exists():
            folder = folder.with_name(folder.name + "+")
        _move(path, folder / path.name)
        if folder not in self._kept:
            self._kept.add(folder)
            logging.getLogger("ecgflow").info("the files of an earlier run are now in %s", folder)

    def commit(self) -> None:
        """The run succeeded: drop the files that it replaced."""
        for path in self._set_aside:
            (path.parent / EARLIER / path.name).unlink(missing_ok=True)
        self._tidy()

    def keep_both(self) -> None:
        """The run was stopped early: its files stay, and so do those that it replaced."""
        for path in self._set_aside:
            self._keep(path.parent / EARLIER / path.name, path.parent)
        self._tidy()

    def roll_back(self) -> list[Path]:
        """The run failed: put earlier results back. Return the folders that now hold its own."""
        folders = {path.parent for path in self._set_aside}
        partial = set()
        for path in self.written:
            if path.parent in folders and path.is_file() and not path.is_symlink():
                with contextlib.suppress(OSError):  # a full disk may have no room for the folder
                    if path.stat().st_size:
                        _move(path, path.parent / PARTIAL / path.name)
                        partial.add(path.parent / PARTIAL)
        for path in self._set_aside:
            (path.parent / EARLIER / path.name).replace(path)
        self._tidy()
        return sorted(partial)

    def _tidy(self) -> None:
        for folder in {path.parent / EARLIER for path in self._set_aside}:
            with contextlib.suppress(OSError):  # another run may be using it
                folder.rmdir()
        self._set_aside.clear()


def _move(path: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    path.replace(target)
