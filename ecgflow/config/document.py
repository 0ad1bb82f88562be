"""Reads a pipeline file into plain data that remembers its line numbers."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ecgflow.core.errors import PipelineError, suggest
from ecgflow.formats.decoding import FALLBACK, decode, detect_encoding

MAX_BYTES = 256 * 1024
MAX_DEPTH = 20
MAX_ALIASES = 1000
MAX_VALUES = 100_000
"""Counted with aliases expanded."""

Key = tuple[str | int, ...]
"""The way to a value from the top of the document."""

_PACKAGE = Path(__file__).resolve().parent.parent
_RECORDINGS = (".csv", ".tsv", ".edf", ".bdf", ".npy", ".hea", ".dat")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_QUOTES = (
    "\N{LEFT DOUBLE QUOTATION MARK}\N{LEFT SINGLE QUOTATION MARK}\N{DOUBLE LOW-9 QUOTATION MARK}"
)


@dataclass(frozen=True)
class Document:
    """A pipeline as written, before params are filled in."""

    data: Any
    origin: str = "pipeline"
    """The file's name, for messages."""
    lines: Mapping[Key, int] = field(default_factory=dict)
    folder: Path | None = None

    def error(self, key: Key, text: str) -> PipelineError:
        """An error that points at the line of `key`, or of the nearest thing that holds it."""
        while key and key not in self.lines:
            key = key[:-1]
        place = f"{self.origin}:{self.lines[key]}" if key in self.lines else self.origin
        return PipelineError(f"{place}: {text}")


def shipped() -> dict[str, Path]:
    """The ready-made pipelines, by name."""
    folder = _PACKAGE / "pipelines"
    if not folder.is_dir():  # a checkout keeps them beside the package
        folder = _PACKAGE.parent / "pipelines"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def read(source: str | Path | Mapping[str, Any]) -> Document:
    """The document for a file, a shipped pipeline's name, or data already in memory."""
    if isinstance(source, Mapping):
        return Document(source)
    path = Path(source)
    try:
        if isinstance(source, str) and source in shipped() and not path.is_file():
            path = shipped()[source]
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise PipelineError(
            f"there is no pipeline file or shipped pipeline '{source}'. "
            + suggest(path.stem, shipped())
        ) from None
    except OSError as error:
        raise PipelineError(f"cannot read the pipeline {source}: {error.strerror}") from None
    if path.suffix.lower() in _RECORDINGS:
        raise PipelineError(f"{path} is a recording, not a pipeline; try: ecgflow analyze {path}")
    if len(raw) > MAX_BYTES:
        raise PipelineError(f"{path}: a pipeline file may hold at most {MAX_BYTES // 1024} KiB")
    text = decode(raw)
    if detect_encoding(raw, whole=True) == FALLBACK or "\ufffd" in text:
        # A guess at the code page could change a path or a name unnoticed.
        lines = text if "\ufffd" in text else raw.decode(errors="replace")
        line = lines.partition("\ufffd")[0].count("\n") + 1
        raise PipelineError(f"{path}:{line}: this is not Unicode text; save the file as UTF-8")
    return parse(text, str(path), path.resolve().parent)


def parse(text: str, origin: str, folder: Path | None = None) -> Document:
    """The document for YAML text."""
    builder = _Builder(origin)
    try:
        data = builder.document(yaml.parse(text, yaml.SafeLoader))
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, origin) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise PipelineError(f"{origin}:{line}: a control character; is this a text file?") from None
    except (ValueError, OverflowError):  # an escape beyond Unicode
        raise PipelineError(f"{origin}: a quoted text has a bad backslash escape") from None
    return Document(data, origin, builder.lines, folder)


def scalar(text: str) -> Any:
    """What unquoted text means.

    Text becomes a number only if that number reads back as the same text, so the record ``04015``
    keeps its zero; a numeric setting still takes ``0.50`` or ``1e-3``. ``no`` and ``on`` are text.
    """
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]{1,18})?", text):
        number = float(text) if "." in text else int(text)
        if str(number) == text:
            return number
    return text


def _syntax_error(error: yaml.MarkedYAMLError, text: str, origin: str) -> PipelineError:
    mark = error.problem_mark or error.context_mark
    number = mark.line if mark else 0
    line = (text.splitlines()[number : number + 1] or [""])[0]
    problem = str(error.problem)
    if "\t" in line:
        problem = "YAML does not allow a tab here; use spaces"
    elif "\N{NO-BREAK SPACE}" in line:
        problem = "this line has a no-break space; use plain spaces"
    elif "escape" in problem or "hexadecimal" in problem:
        problem += ". Write a Windows path in single quotes, or with forward slashes"
    elif re.search(r"[:,\[]\s*\$\{", line):
        problem += '. Inside {...} or [...], put quotes round a value such as "${name}"'
    elif error.context_mark and error.context_mark.line != number:
        problem += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return PipelineError(f"{origin}:{number + 1}: not valid YAML: {problem}")


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    """Builds data from parser events, and stops as soon as a limit is passed."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.lines: dict[Key, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.values = self.aliases = self.deepest = 0

    def document(self, events: Iterator[Any]) -> Any:
        found: list[Any] = []
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                if found:
                    raise self.error(event, "a second YAML document; a file holds one pipeline")
                found.append(self.value(next(events), events, ()))
        return found[0] if found else None

    def error(self, event: Any, text: str) -> PipelineError:
        return PipelineError(f"{self.origin}:{_line(event)}: {text}")

    def grow(self, event: Any, values: int, depth: int) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self.error(event, f"nested more than the limit of {MAX_DEPTH} levels")
        if self.values > MAX_VALUES:
            raise self.error(event, f"more than the limit of {MAX_VALUES:,} values, with aliases")

    def value(self, event: Any, events: Iterator[Any], key: Key) -> Any:
        self.lines.setdefault(key, _line(event))
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, key)
        if event.tag is not None:
            raise self.error(event, f"tags such as {event.tag} are not supported")
        values, outer, self.deepest = self.values, self.deepest, 0
        self.grow(event, 1, len(key))
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = self.text(event) if event.style else scalar(self.text(event))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(events), yaml.SequenceEndEvent):
                value.append(self.value(item, events, (*key, len(value))))
        else:
            value = self.mapping(events, key)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.values - values, self.deepest - len(key))
        self.deepest = max(self.deepest, outer)
        return value

    def alias(self, event: Any, key: Key) -> Any:
        self.aliases += 1
        if self.aliases > MAX_ALIASES:
            raise self.error(event, f"more than the limit of {MAX_ALIASES:,} aliases")
        if event.anchor not in self.anchors:
            raise self.error(event, f"*{event.anchor} does not follow a finished &{event.anchor}")
        value, size, depth = self.anchors[event.anchor]
        self.grow(event, size, len(key) + depth)
        return value

    def text(self, event: Any) -> str:
        text: str = event.value
        if not event.style and text[:1] and text[0] in _QUOTES:
            raise self.error(event, f"{text} has typographic quotes; use plain ones")
        if not event.style and "\N{NO-BREAK SPACE}" in text:
            raise self.error(event, "this line has a no-break space; use plain spaces")
        return text

    def mapping(self, events: Iterator[Any], key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, "a key must be plain text")
            name = self.text(event)
            if name in own:
                first = self.lines[(*key, name)]
                raise self.error(event, f"the key '{name}' is already on line {first}")
            self.lines[(*key, name)] = _line(event)
            own[name] = self.value(next(events), events, (*key, name))
            if own[name] is None and re.match(r"[0-9]", name):
                raise self.error(event, f"a stray '{name}'; write a decimal point, not a comma")
            if own[name] is None and re.match(r"\w+:\S", name):
                raise self.error(event, f"'{name}' needs a space after its colon")
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self.error(event, "<< takes a mapping, or a list of mappings")
            own = {**base, **own}
        return own
