"""Makes one node from its entry in a pipeline, and words what is wrong with it."""

import contextlib
import math
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ecgflow.config.document import Document, Key
from ecgflow.core.endpoints import Sink, Source
from ecgflow.core.errors import PipelineError, suggest
from ecgflow.core.node import Node
from ecgflow.core.transform import Transform
from ecgflow.nodes import registry

WIRING = ("type", "input", "host")
"""The keys of a node's entry that are not its settings."""

_CLASS = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_]\w*")

Model = TypeVar("Model", bound=BaseModel)


def make_node(document: Document, name: str, entry: Any) -> tuple[str, Node]:
    """The type name and the validated node for one entry under ``nodes``."""
    key = ("nodes", name)
    if not isinstance(entry, Mapping) or not isinstance(entry.get("type"), str | type):
        raise document.error(key, f"node '{name}' needs a type, as in {{type: detect_beats}}")
    kind = entry["type"]
    type_name = kind if isinstance(kind, str) else f"{kind.__module__}:{kind.__qualname__}"
    if isinstance(kind, str):
        try:
            with _importable(document, ":" in kind):
                kind = registry.find(kind)
        except PipelineError as error:
            raise document.error((*key, "type"), f"node '{name}': {error}") from error.__cause__
    if not issubclass(kind, Source | Transform | Sink):
        raise document.error((*key, "type"), f"{type_name} is not a Source, Transform or Sink")
    settings = {k: v for k, v in entry.items() if k not in WIRING}
    names_a_class = any(isinstance(v, str) and _CLASS.fullmatch(v) for v in settings.values())
    with _importable(document, names_a_class):
        node = validate(kind, settings, document, key, f"node '{name}'", WIRING)
    if isinstance(node, Transform):
        for method in (node.latency, node.warmup):
            try:
                if not 0 <= method() < math.inf:
                    raise ValueError(f"it gave {method()}")
            except Exception as error:
                text = f"node '{name}': {method.__name__}() must give a number of seconds: {error}"
                raise document.error(key, text) from error
    return type_name, node


def validate(
    model: type[Model],
    values: Mapping[str, Any],
    document: Document,
    key: Key,
    what: str,
    other_keys: tuple[str, ...] = (),
) -> Model:
    """`values` as a `model`, or an error that points at the line of the first wrong one."""
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        # A mistyped key also makes the right one missing: report the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    setting = error["loc"][0] if error["loc"] else None
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if setting is None:
        text = cause
    elif error["type"] == "extra_forbidden":
        text = f"unknown key '{setting}'. {suggest(setting, [*model.model_fields, *other_keys])}"
    elif error["type"] == "missing":
        about = model.model_fields[str(setting)].description or ""
        text = f"'{setting}' is missing. {' '.join(about.split())}".strip()
    else:
        value = error["input"]
        if isinstance(value, str) and re.fullmatch(r"-?\d+,\d+\s*\w*", value):
            cause = "write a decimal point, not a comma"
        elif isinstance(value, bool) and error["type"] == "string_type":
            cause = "it should be text; put it in quotes"
        text = f"{setting} is {repr(value)[:80]}: {cause}"
    raise document.error((*key, *error["loc"]), f"{what}: {text}")


@contextlib.contextmanager
def _importable(document: Document, wanted: bool) -> Iterator[None]:
    """Let a user's module be found beside the pipeline file, or in the working folder."""
    folders = [str(f) for f in (document.folder, Path.cwd()) if f is not None] if wanted else []
    sys.path.extend(folders)
    try:
        yield
    finally:
        for folder in folders:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
