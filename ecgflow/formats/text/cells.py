"""One cell of a text file: a number, a time, nothing, or words."""

import csv
import functools
import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from typing import Literal

Kind = Literal["number", "stamp", "missing", "text"]

SPACES = " "
"""The delimiter that stands for any run of white space."""
NO_DELIMITER = "\x1f"
COMMENTS = ("#", "%", "//")

_MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "?", "!"}
    | {"inf", "+inf", "-inf", "infinity", "-infinity"}
)
_TIDY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{ARABIC DECIMAL SEPARATOR}": "."}
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u061c\x1a", "")
)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_STAMP = re.compile(
    r"\[?(?:\d{1,3} days? |(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)[T_ ]+"
    r"|(?P<local>(?:\d\d?[-/. ](?:\d\d?|[^\W\d]{3,9})|[^\W\d]{3,9} \d\d?,?)[-/. ]\d{2,4}),?[T_ ]+)?"
    r"(?P<a>\d{1,4}):(?P<b>\d\d?)(?::(?P<c>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?(?: \d\d?/\d\d?/\d{4})?\]?"
)


def tidy(cell: str) -> str:
    """A cell without padding, quotes or typographic signs."""
    if not cell.isascii() or "\x1a" in cell:
        cell = cell.translate(_TIDY)
    return cell.strip().strip("'\"").strip()


def split(line: str, delimiter: str) -> list[str]:
    """The tidy cells of a line."""
    if delimiter == SPACES and '"' not in line:
        return [tidy(cell) for cell in line.split()]
    if delimiter == SPACES:
        line = line.strip().replace("\t", " ")
    if '"' not in line:
        return [tidy(cell) for cell in line.split(delimiter)]
    return [
        tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def trimmed(cells: list[str]) -> list[str]:
    """`cells` without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return cells[:count]


def is_blank(line: str) -> bool:
    """Whether a line holds only delimiters. A lone ``""`` is how pandas writes a missing value."""
    return not line.strip(' \t,;|"\0\x1a\u00a0') and line != '""'


def is_comment(line: str) -> bool:
    """Whether a line is a remark. A spreadsheet's ``#N/A`` or ``#VALUE!`` is not."""
    return line.lstrip(' "').startswith(COMMENTS) and not re.match(
        r'"?#(N/A|[A-Z/0]+[!?]|###)', line
    )


def kind_of(cell: str) -> Kind:
    """What a tidy cell holds."""
    if _NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell):
        return "number"
    if cell.lower() in _MISSING:
        return "missing"
    return "stamp" if _STAMP.fullmatch(cell) else "text"


def group_mark(cells: Sequence[str]) -> str:
    """The comma or point that separates thousands in a column of numbers, if one does."""
    for mark in ",.":
        marked = [cell for cell in cells if mark in cell]
        if not marked or not all((m := _GROUPED.fullmatch(c)) and m[1] == mark for c in marked):
            continue
        if any(sum(map(cell.count, ",.")) > 1 for cell in marked):
            return mark
        # Among values such as 987, a 1.024 is a thousand and more, not a sudden drop to one.
        plain = [abs(to_number(cell, "", True)) for cell in cells if mark not in cell]
        just_above = any(cell.lstrip("+-").startswith(f"1{mark}") for cell in marked)
        if just_above and 500 <= max(plain, default=0) < 1000:
            return mark
    return ""


def to_number(cell: str, group: str, decimal_comma: bool) -> float:
    """The value of a tidy cell; NaN if it is missing. Raises ValueError with the reason.

    `group` is the column's mark for thousands, and `decimal_comma` whether the file has been seen
    to use decimal commas.
    """
    grouped = _GROUPED.fullmatch(cell)
    if grouped and (grouped[1] == group or not _NUMBER.fullmatch(cell)):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    if _NUMBER.fullmatch(cell):
        if group and group in cell:
            raise ValueError(f"has a decimal '{group}', which elsewhere separates thousands")
        if grouped and grouped[1] == "," and not (decimal_comma or group):
            raise ValueError("has a comma that may mark either decimals or thousands")
        return float(cell.replace(",", "."))
    if cell.lower() in _MISSING:
        return math.nan
    raise ValueError("is not a number")


@functools.lru_cache(maxsize=16)
def _midnight(year: str, month: str, day: str) -> int:
    return (
        date(int(year), int(month), int(day)).toordinal() - date(1970, 1, 1).toordinal()
    ) * 86400


def _clock_face(match: re.Match[str]) -> tuple[int, int, int]:
    a, b = int(match["a"]), int(match["b"])
    if match["c"] is None and not (match["year"] or match["local"] or match["half"]):
        return 0, a, b
    if match["half"]:
        a = a % 12 + (12 if match["half"].lower() == "pm" else 0)
    return a, b, int(match["c"] or 0)


def _zone_seconds(zone: str | None) -> int:
    if not zone or zone[0] not in "+-":
        return 0
    return int(f"{zone[0]}1") * (int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60)


def to_seconds(cell: str) -> float:
    """A time as seconds; NaN if it is missing. A date counts only if its year comes first."""
    cell = tidy(cell)
    if not (match := _STAMP.fullmatch(cell)):
        if cell.lower() in _MISSING:
            return math.nan
        raise ValueError("is not a time")
    hours, minutes, seconds = _clock_face(match)
    whole = hours * 3600 + minutes * 60 + seconds - _zone_seconds(match["zone"])
    if match["year"]:
        try:
            whole += _midnight(match["year"], match["month"], match["day"])
        except ValueError:
            raise ValueError("is not a date") from None
    return whole + float(f"0.{match['fraction'] or 0}")


def wrap_of(cell: str) -> float:
    """The seconds after which times written like `cell` start again; zero if they never do."""
    match = _STAMP.fullmatch(cell)
    if not match or match["year"]:
        return 0.0
    return 86400.0 if match["c"] or match["local"] else 3600.0


def to_date(text: str) -> str | None:
    """The first date and time in `text` as ISO 8601, if there is one with its year first."""
    match = next((m for m in _STAMP.finditer(tidy(text)) if m["year"]), None)
    if match is None:
        return None
    day = (int(match["year"]), int(match["month"]), int(match["day"]))
    micro = int(f"{match['fraction'] or ''}000000"[:6])
    try:
        moment = datetime(*day, *_clock_face(match), micro)
        zone = (match["zone"] or "").replace("UTC", "Z")
        return datetime.fromisoformat(moment.isoformat() + zone).isoformat()
    except ValueError:
        return None
