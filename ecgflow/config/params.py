"""Fills in ``${name}``, ``${env:NAME}`` and ``${now}``, after parsing: a value is never syntax."""

import os
import re
from collections.abc import Mapping
from typing import Any

from ecgflow.config.document import MAX_BYTES, Document, Key, scalar
from ecgflow.core.errors import PipelineError, suggest
from ecgflow.core.outputs import timestamp

_REFERENCE = re.compile(r"\$\$\{|\$\{([^${}]*)\}")
_MISTYPED = re.compile(r"\$(\w+)|(?<!\$)\{(\w+)\}")


class Params:
    """The values of a document's params: those given, or else its defaults."""

    def __init__(self, document: Document, given: Mapping[str, Any], now: str | None = None):
        self.document = document
        self.values: dict[str, Any] = {}
        self.now = now or timestamp()
        self._room = 16 * MAX_BYTES
        declared = document.data.get("params") or {}
        if not isinstance(declared, Mapping):
            raise document.error(("params",), "params must map names to default values")
        for name in given:
            if name not in declared:
                raise document.error(
                    ("params",), f"there is no param '{name}'. {suggest(name, declared)}"
                )
        for name, default in declared.items():
            if given.get(name) is not None:
                value = given[name]
                self.values[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
            elif default is None:
                raise document.error(
                    ("params", name), f"the param '{name}' is required; give it as {name}=VALUE"
                )
            else:
                self.values[name] = self.fill(default, ("params", name))

    def fill(self, value: Any, key: Key) -> Any:
        """`value` with every reference replaced. A key set to an empty param is left out."""
        self._spend(len(value) if isinstance(value, str) else 1, key)
        if isinstance(value, Mapping):
            filled = {name: self.fill(item, (*key, name)) for name, item in value.items()}
            return {k: v for k, v in filled.items() if not (_is_empty(v) and value[k] != "")}
        if isinstance(value, list | tuple):
            return [self.fill(item, (*key, index)) for index, item in enumerate(value)]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if not isinstance(value, str):
            return value
        for match in _MISTYPED.finditer(value):
            if (name := match[1] or match[2]) in self.values and match[0] != "{stream}":
                raise self.document.error(key, f"write the param as ${{{name}}}, not {match[0]}")
        if (whole := _REFERENCE.fullmatch(value)) and whole[1] is not None:
            return self._look_up(whole[1], key)
        folder = re.match(r"\$\{([^${}]*)\}/", value)
        if folder and _is_empty(self._look_up(folder[1], key)):
            raise self.document.error(key, f"'{folder[1]}' is empty, so {value} would start at /")
        return _REFERENCE.sub(
            lambda match: "${" if match[1] is None else str(self._look_up(match[1], key)), value
        )

    def _spend(self, size: int, key: Key) -> None:
        self._room -= size
        if self._room < 0:
            raise self.document.error(key, "params expand past the limit of 4 MiB")

    def _look_up(self, name: str, key: Key) -> Any:
        if name.startswith("env:"):
            if name[4:] not in os.environ:
                raise self.document.error(key, f"the environment variable {name[4:]} is not set")
            return from_text(os.environ[name[4:]])
        if name == "now" and name not in self.values:
            return self.now
        if name not in self.values:
            raise self.document.error(
                key, f"there is no param '{name}' above this line. {suggest(name, self.values)}"
            )
        self._spend(len(str(self.values[name])), key)
        return self.values[name]


def _is_empty(value: Any) -> bool:
    return isinstance(value, str) and not value


def from_text(text: str) -> Any:
    """A value typed on a command line: a whole number, a decimal, a ``[list]``, or else text."""
    if text.startswith("[") and text.endswith("]"):
        return [from_text(item.strip()) for item in text[1:-1].split(",") if item.strip()]
    value = scalar(text)
    return text if value is None or isinstance(value, bool) else value


def from_pairs(pairs: tuple[str, ...]) -> dict[str, Any]:
    """Params from ``name=value`` words."""
    params = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise PipelineError(f"'{pair}' is not a param; write it as name=value")
        params[name] = from_text(text)
    return params


def declared_params(document: Document) -> Mapping[str, Any]:
    """The params and their defaults, in a document that may not have been checked yet."""
    declared = document.data.get("params") if isinstance(document.data, Mapping) else None
    return declared if isinstance(declared, Mapping) else {}


def stand_ins(document: Document) -> dict[str, str]:
    """A dummy, good as a name or a number, for each required param of a pipeline not to be run."""
    return {name: "100" for name, default in declared_params(document).items() if default is None}
