"""From pieces of text to lines, also where all the values stand on one line or carry labels."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ecgflow.core.errors import InputError
from ecgflow.formats.text import cells

MAX_LINE = 2**16
"""Characters in a line, unless it is the one line that holds all the values."""

_MANY = 16
"""More numbers than this on a lone line are samples, not columns."""
_LABEL = re.compile(r"(?<![\w:])([A-Za-z]\w{0,31}) ?[:=] ?(?=[-+]?\d)")
_NO_BRACKETS = str.maketrans("", "", '[]"')


def split_lines(pieces: Iterable[str]) -> Iterator[list[str]]:
    """The whole lines that each piece completes."""
    rest, count = "", 0
    for piece in pieces:
        lines = (rest + piece).split("\n")
        if max(map(len, lines)) > MAX_LINE:
            number = count + 1 + [len(line) > MAX_LINE for line in lines].index(True)
            raise InputError(f"line {number:,} is longer than the limit of {MAX_LINE:,} characters")
        rest = lines.pop()
        count += len(lines)
        if lines:
            yield lines
    if rest:
        yield [rest]


@dataclass(frozen=True)
class Across:
    """A line that holds all the values."""

    offset: int
    """Characters before it."""
    separator: str

    def as_column(self, pieces: Iterable[str]) -> Iterator[str]:
        """The same text with one value to a line."""
        ahead, rest, ended = self.offset, "", False
        for piece in pieces:
            yield piece[:ahead]
            piece, ahead = piece[ahead:], max(ahead - len(piece), 0)
            after = piece
            if not ended:
                piece, newline, after = piece.partition("\n")
                ended = bool(newline)
                text = rest + piece
                values = (
                    re.split(r"\s+", text) if self.separator == " " else text.split(self.separator)
                )
                rest = values.pop()
                if len(rest) > MAX_LINE:
                    raise InputError(f"a value is longer than the limit of {MAX_LINE:,} characters")
                if self.separator != " ":
                    values = [value if value.strip() else "nan" for value in values]
                yield "\n".join([*values, ""]).translate(_NO_BRACKETS)
            if re.search(r"\d", after):
                raise InputError(
                    f"it has several lines longer than the limit of {MAX_LINE:,} characters; "
                    "if each is a signal, save them as columns"
                )
        yield rest.translate(_NO_BRACKETS) + "\n"


def find_across(head: str) -> Across | None:
    """The line with all the values, if the last line of `head` with a digit in it is one."""
    lines = head.split("\n")
    index = next((i for i in reversed(range(len(lines))) if re.search(r"\d", lines[i])), None)
    if index is None or cells.is_comment(lines[index]):
        return None
    line = lines[index][:MAX_LINE].strip()
    separator = next((mark for mark in ('","', ";", "\t") if mark in line), None)
    separator = separator or (
        "," if re.search(r",\s", line) or " " not in line[40:] + line[-40:] else " "
    )
    if separator == "," and "," not in line:
        separator = " "

    def numbers(text: str) -> int:
        values = text[:MAX_LINE].split(separator)[: 4 * _MANY]
        return sum(cells.kind_of(cells.tidy(v.translate(_NO_BRACKETS))) == "number" for v in values)

    if numbers(line) <= _MANY or any(numbers(other) > _MANY / 2 for other in lines[:index][-8:]):
        return None
    if index and lines[index - 1].count(separator) == line.count(separator):
        return None  # one row under its column names
    return Across(sum(len(other) + 1 for other in lines[:index]), separator)


@dataclass(frozen=True)
class Labels:
    """The names that stand before the values of every line, as in ``ECG:463,BPM:70``."""

    names: tuple[str, ...]

    def removed(self, lines: list[str]) -> list[str]:
        """The same lines with the values alone. A space keeps ``70, 463`` two numbers."""
        text = _LABEL.sub(lambda m: " " if m[1] in self.names else m[0], "\n".join(lines))
        return text.split("\n")


def find_labels(head: str) -> Labels | None:
    """The labels of the last lines of `head`, if nearly all of them have the same."""
    lines = [line[:1024] for line in head.split("\n")[-200:-1] if line.strip()]
    found = Counter(tuple(_LABEL.findall(line)) for line in lines)
    names, count = found.most_common(1)[0] if found else ((), 0)
    return Labels(names) if names and count >= max(0.9 * len(lines), 8) else None
