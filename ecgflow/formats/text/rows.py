"""From lines to numbers. NumPy parses regular lines; the rest are taken one by one."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat, takewhile

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Floats
from ecgflow.formats.recording import quoted
from ecgflow.formats.text import cells
from ecgflow.formats.text.cells import SPACES
from ecgflow.formats.text.layout import Layout

MAX_FOOTER = 20
"""Lines of other things after the last row of values."""

_RUN = 2048
"""Lines parsed together, so that one odd line slows only its neighbours."""


@dataclass(frozen=True)
class Parser:
    """Reads some columns of the rows of a file."""

    layout: Layout
    width: int
    """The cells that a row may fill."""
    preamble: frozenset[str]
    """Lines that start a file, and so start another one that was appended."""
    note: Callable[[str], None]
    unit: str = "line"
    """What a line is to the user."""

    def rows(self, lots: Iterable[list[str]], positions: Sequence[int]) -> Iterator[Floats]:
        """The values at `positions`. A line that is not a row is an error, unless none follows."""
        seen, odd = 0, list[str]()
        empty = trailing = values = 0
        for lines in lots:
            parts = []
            for at in range(max(self.layout.start - seen, 0), len(lines), _RUN):
                run = lines[at : at + _RUN]
                part = None if odd else self._regular(run, positions)
                if part is None:
                    part = self._one_by_one(run, positions, seen + at + 1, odd)
                parts.append(part)
                if self.width == 1:
                    values += len(part)
                    empty += run.count("")
                    ending = sum(1 for _ in takewhile(operator.not_, reversed(run)))
                    trailing = ending + (trailing if ending == len(run) else 0)
            seen += len(lines)
            if any(map(len, parts)):
                yield np.concatenate(parts)
        if 0 < empty - trailing < values - 1:  # more would be a file with double spacing
            self.note(
                f"skipped {empty - trailing:,} empty rows among the values; "
                "if they are missing samples, write NaN in them"
            )
        if odd:
            self.note(f"left out what follows the last sample: {odd[0]}")

    def head(self, lines: Sequence[str], positions: Sequence[int]) -> Floats:
        """The values at `positions`, with NaN for whatever cannot be read."""
        lines = [line for line in lines if not (cells.is_blank(line) or cells.is_comment(line))]
        if (regular := self._regular(lines, positions)) is not None:
            return regular
        values = np.full((len(lines), len(positions)), np.nan)
        for index, line in enumerate(lines):
            row = cells.split(line, self.layout.delimiter)
            for column, position in enumerate(positions):
                try:
                    values[index, column] = self._value(row, position)
                except ValueError:
                    continue
        return values

    def _regular(self, lines: list[str], positions: Sequence[int]) -> Floats | None:
        layout = self.layout
        delimiter = layout.delimiter
        if any(p >= layout.least or layout.groups[p] for p in positions):
            return None
        lines = list(filter(None, lines))
        text = "\n" + "\n".join(lines)
        if not text.strip() or any(m[0] in text and f"\n{m}" in text for m in cells.COMMENTS):
            return None
        if delimiter == SPACES:
            counts = set(map(len, map(str.split, lines)))
        else:
            counts = {count + 1 for count in set(map(str.count, lines, repeat(delimiter)))}
        if len(counts) > 1 or min(counts) < layout.least:
            return None
        trailing = delimiter * (min(counts) - self.width)
        if trailing and not all(map(str.endswith, lines, repeat(trailing))):
            return None
        if layout.decimal_comma and delimiter != ",":
            lines = text[1:].replace(",", ".").split("\n")
        try:
            values: Floats = np.loadtxt(
                lines,
                delimiter=None if delimiter == SPACES else delimiter,
                comments=None,
                quotechar='"',
                usecols=positions,
                converters={p: cells.to_seconds for p in positions if layout.kinds[p] == "stamp"},
                ndmin=2,
            )
        except ValueError:
            return None
        return values if len(values) == len(lines) else None

    def _one_by_one(
        self, lines: list[str], positions: Sequence[int], first: int, odd: list[str]
    ) -> Floats:
        values = []
        for number, line in enumerate(lines, first):
            if cells.is_blank(line) or cells.is_comment(line):
                continue
            try:
                row = self._row(line, positions)
            except ValueError as error:
                where = f"{self.unit} {number - (self.unit != 'line') * self.layout.start:,}"
                again = line in self.preamble
                cause = "the header comes again; split the file there" if again else error
                odd.append(f"{where}: {cause}")
                if len(odd) <= MAX_FOOTER:
                    continue
            if odd:
                raise InputError(odd[0])
            values.append(row)
        return np.array(values, np.float64).reshape(-1, len(positions))

    def _row(self, line: str, positions: Sequence[int]) -> list[float]:
        row = cells.split(line, self.layout.delimiter)
        if len(row) < self.layout.least or any(row[self.width :]):
            count = len(cells.trimmed(row))
            raise ValueError(f"{quoted(line)} has {count} cells, not {len(self.layout.kinds)}")
        if self.layout.kinds[0] != "text" and cells.kind_of(row[0]) == "text":
            raise ValueError(f"{quoted(row[0])} is not a number")
        return [self._value(row, position) for position in positions]

    def _value(self, row: list[str], position: int) -> float:
        layout = self.layout
        if position >= len(row):
            return math.nan
        known = position < len(layout.kinds)
        try:
            if known and layout.kinds[position] == "stamp":
                return cells.to_seconds(row[position])
            group = layout.groups[position] if known else ""
            return cells.to_number(row[position], group, layout.decimal_comma)
        except ValueError as error:
            raise ValueError(f"{quoted(row[position])} {error}") from None
