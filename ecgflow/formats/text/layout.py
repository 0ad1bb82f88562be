"""How a text file is laid out, judged from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ecgflow.core.errors import InputError
from ecgflow.formats.leads import voltage_unit
from ecgflow.formats.recording import check_lead_count, quoted
from ecgflow.formats.text import cells
from ecgflow.formats.text.cells import NO_DELIMITER, SPACES, Kind

_SAMPLED_CELLS = 20_000
_SAMPLED_LINES = 1500
_DAMAGED = re.compile(r"#.*|.*\d\W*")
_PAIR = re.compile(r"([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)")


@dataclass(frozen=True)
class Layout:
    """The shape of the rows of values."""

    delimiter: str
    kinds: tuple[Kind, ...]
    """What each column holds; ``missing`` if nothing has been seen in it."""
    least: int
    """The cells in the shortest usual row."""
    groups: tuple[str, ...]
    """Each column's mark for thousands."""
    decimal_comma: bool
    start: int
    """The index of the first line of values."""


def _content(lines: Sequence[str]) -> list[int]:
    return [
        i for i, line in enumerate(lines) if not (cells.is_blank(line) or cells.is_comment(line))
    ]


def _sample(lines: Sequence[str]) -> list[str]:
    """Lines that are probably values, from all over `lines`."""
    numeric = [line for line in lines if re.search(r"\d|^\W*nan\W*$", line, re.IGNORECASE)]
    if len(numeric) < 200:
        return numeric[len(numeric) // 2 :] if len(numeric) > 1 else numeric
    body = numeric[len(numeric) // 10 : -1]
    wanted = max(min(_SAMPLED_LINES, _SAMPLED_CELLS * 6 // len(body[-1])), 8)
    return body[:: max(len(body) // wanted, 1) | 1]


def _numeric_share(sample: Sequence[str], delimiter: str) -> float:
    kinds = Counter(
        cells.kind_of(cell)
        for line in sample[-40:]
        for cell in cells.split(line, delimiter)
        if cell
    )
    return 1 - kinds["text"] / kinds.total() if kinds["number"] or kinds["missing"] else 0.0


def _comma_is_decimal(lines: Sequence[str], sample: Sequence[str], lead_given: bool) -> bool:
    """Whether lines such as ``27,648`` are one number each."""

    def bare(line: str) -> str:
        return cells.tidy(line).rstrip(",")

    values = list(map(bare, sample))
    numbers = [value for value in values if cells.kind_of(value) == "number"]
    if len(numbers) < 0.8 * len(values) or any('","' in line for line in sample):
        return False
    pairs = [match for value in numbers if (match := _PAIR.fullmatch(value))]
    marked = sum("," in value for value in numbers)
    if not marked:
        return False
    first = next(i for i, line in enumerate(lines) if cells.kind_of(bare(line)) == "number")
    above = cells.trimmed(cells.split(lines[first - 1], ",")) if first else []
    if len(above) > 1 and not voltage_unit(above[-1]) and not re.match(r"[\d.]", above[-1]):
        return False
    if len(pairs) > 1:
        wholes = [float(pair[1]) for pair in pairs]
        if sum(b > a for a, b in pairwise(wholes)) > 0.9 * (len(wholes) - 1):
            return False
    if len(pairs) < marked:
        return len(numbers) - marked > len(numbers) / 20
    if any(re.match(r"-0$|0\d", pair[2]) or pair[1] == "-0" for pair in pairs):
        return not any(re.match(r"-?0\d", pair[1]) for pair in pairs)
    if len(above) == 1 or len(numbers) - marked > max(len(numbers) / 20, 1):
        return True
    if lead_given or above:
        return False
    raise InputError(
        f"{quoted(pairs[0][0])} may be two columns, or one number with a decimal comma; "
        "give --lead 0 or --lead 1 for a column, or put one name above the values for a number"
    )


def _delimiter(lines: Sequence[str], sample: Sequence[str], lead_given: bool) -> str:
    def is_common(mark: str) -> bool:
        found = (len(line.split()) > 1 if mark == SPACES else mark in line for line in sample)
        return sum(found) > len(sample) / 2

    marks = [mark for mark in ("\t", ";", "|", SPACES, ",") if is_common(mark)]
    if SPACES in marks and not any(re.search(r"\S[ \t]+\S", line) for line in sample):
        marks.remove(SPACES)  # those are no-break spaces between thousands
    if SPACES in marks and is_common(", "):
        marks.remove(SPACES)
    shares = {mark: _numeric_share(sample, mark) for mark in marks}
    best = max(marks, key=shares.__getitem__, default=NO_DELIMITER)
    if best == "," and _comma_is_decimal(lines, sample, lead_given):
        return NO_DELIMITER
    return best if shares.get(best) else NO_DELIMITER


def _column_kind(column: Sequence[str]) -> Kind:
    counts = Counter(cells.kind_of(cell) for cell in column)
    del counts["missing"]
    if counts["number"] > counts.total() / 5:
        return "number"
    if counts.total():
        return counts.most_common(1)[0][0]
    return "number" if any(column) else "missing"


def _fits(row: list[str], kinds: Sequence[Kind], least: int) -> bool:
    """Whether `row` is a row of values, even a damaged one, which the parser will then name."""
    if len(row) < least:
        return False
    pairs = [(c, kind) for c, kind in zip(row, kinds, strict=False) if kind in ("number", "stamp")]
    wrong = [cell for cell, kind in pairs if cells.kind_of(cell) not in (kind, "missing")]
    if not wrong:
        return any(cell.strip("-?") for cell, _ in pairs)
    sound = any(cells.kind_of(cell) == kind for cell, kind in pairs)
    return sound and all(_DAMAGED.fullmatch(cell) for cell in wrong)


def _is_pandas_header(row: list[str], below: Sequence[list[str]]) -> bool:
    """Whether `row` is the 0, 1, 2 that pandas writes above columns with no names."""
    names = row[1:] if not row[0] else row
    if not names or names != [str(index) for index in range(len(names))]:
        return False
    return not row[0] or all(re.search(r"[.,]", "".join(other)) for other in below)


def _check_not_interleaved(rows: Sequence[list[str]], kinds: Sequence[Kind]) -> None:
    for position, kind in enumerate(kinds):
        if kind != "text":
            continue
        column = [row[position] for row in rows if len(row) > position]
        labels = list(dict.fromkeys(column))
        cycle = len(labels)
        if 1 < cycle <= len(column) / 4 and all(column) and column[cycle:] == column[:-cycle]:
            names = ", ".join(map(quoted, labels[:4]))
            raise InputError(f"its rows take turns between {names}; give each signal a column")


def _number_marks(rows: Sequence[list[str]], width: int) -> tuple[tuple[str, ...], bool]:
    """Each column's mark for thousands, and whether any has decimal commas."""
    groups, decimal_comma = [], False
    for position in range(width):
        column = [row[position] for row in rows if position < len(row)]
        numbers = [cell for cell in column if cells.kind_of(cell) == "number"]
        groups.append(cells.group_mark(numbers))
        decimal_comma |= groups[-1] != "," and any("," in cell for cell in numbers)
    return tuple(groups), decimal_comma


def find_layout(lines: Sequence[str], lead_given: bool) -> Layout | None:
    """The layout of a file that starts with `lines`; None if they hold no values."""
    indices = _content(lines)
    content = [lines[index] for index in indices]
    if not (sample := _sample(content)):
        return None
    delimiter = _delimiter(content, sample, lead_given)
    rows = [cells.split(line, delimiter) for line in sample]
    lengths = Counter(map(len, rows))
    usual = [length for length, count in lengths.items() if count >= max(lengths.values()) / 10]
    width = max(len(cells.trimmed(row)) for row in rows if len(row) in usual)
    check_lead_count(width)
    columns = [[row[p] for row in rows if len(row) in usual and p < len(row)] for p in range(width)]
    kinds = tuple(map(_column_kind, columns))
    if "number" not in kinds or (kinds[0] == "text" and len(sample) < 4):
        return None
    least = min(*usual, width)
    for at, index in enumerate(indices):
        if not _fits(row := cells.split(content[at], delimiter), kinds, least):
            continue
        below = [cells.split(line, delimiter) for line in content[at + 1 : at + 65]]
        fitting = sum(_fits(other, kinds, least) for other in below[:10])
        if fitting < len(below[:10]) // 2 or (at == 0 and below and _is_pandas_header(row, below)):
            continue
        _check_not_interleaved(below, kinds)
        first = content[at : at + min(_SAMPLED_LINES, _SAMPLED_CELLS // width)]
        marks = _number_marks([cells.split(line, delimiter) for line in first] + rows, width)
        return Layout(delimiter, kinds, least, *marks, index)
    return None
