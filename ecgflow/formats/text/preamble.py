"""What the lines above the values say: column names, units, the rate and the start."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ecgflow.core.errors import InputError
from ecgflow.core.units import MIN_RATE
from ecgflow.formats.leads import voltage_unit
from ecgflow.formats.recording import Request, quoted
from ecgflow.formats.roles import named_as_time, time_unit
from ecgflow.formats.text import cells
from ecgflow.formats.text.cells import NO_DELIMITER, SPACES
from ecgflow.formats.text.layout import Layout

_KEPT = 256
"""Characters of a name or a ``key, value`` line that are looked at."""
_VALUE = r"(?<![\d.])(\d{1,3}(?:[ ']\d{3})+|\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_RATE_KEY = (
    r"sampl\w*[ _-]?(?:rate|freq\w*)|sampled at|\b(?:fs|sfreq|srate|sps)\b|^\W*(?:rate|frequency)\b"
    r"|abtast(?:rate|frequenz)|messrate|[ée]chantillonnage|muestreo|campionamento|amostragem"
    r"|samplefrequentie|próbkowania|дискретизации"
    r"|采样[率频]率?|取樣[率頻]率?|サンプ[ルリ]\w*|샘플\w* ?\w*"
)
_RATE = re.compile(rf"(?:{_RATE_KEY})(?P<between>[^\d\n]{{0,16}}?){_VALUE}\W{{0,2}}(?P<unit>\w*)")
_INTERVAL = re.compile(
    rf"sampl\w*[ _-]?(?:interval|period)(?P<between>[^\d\n]{{0,16}}?){_VALUE}\s?(?P<unit>\w*)"
)
_HERTZ = re.compile(rf"{_VALUE}\s?(?:hz|her[tc]\w*|гц|герц|赫|ヘルツ|헤르츠|هرتز|הרץ|เฮิรตซ์)")
_FILTER = re.compile(
    r"filt|notch|pass|mains|line|band|cut|power|netz|\b(?:[lh]pf?|[lh]f|bw|bpf?)\b"
)
_OTHER_SENSOR = re.compile(
    r"(?!.*e[ck]g)\D*?(?<![a-z])"
    r"(?:acc(?:el\w*)?|gyr\w*|mag\w*|imu|ppg|resp\w*|temp\w*|eda|hr)(?![a-z])"
)
_FILTER_CORNERS = (70, 75, 100, 150, 300)
_BANNER = re.compile(r"\d\d\.\d\d\.\d{4}\.\d\d\.\d\d(\d{2,4})\W*$")
_DECORATION = re.compile(r'"?sep=.?"?\W*|\W*([-=*_])\1{2}\W*')
_OTHER_UNIT = re.compile(r"[\[(].*[\])]|no_units|[hm:s.y/d_ -]{4,}|\S{0,8}|[\d.,e-]+ ?\w+")


@dataclass
class Facts:
    """What a file says of itself. The lists have an item for each column."""

    names: list[str]
    units: list[str | None]
    kinds: list[str]
    rates: list[float] = field(default_factory=list)
    date: str | None = None
    ragged: bool = False
    """Whether rows may have cells beyond the named columns."""


def unit_in_name(name: str) -> str | None:
    """The unit in a name such as ``ecg [uV]`` or ``time_ms``."""
    if match := re.search(r"[(\[]([^()\[\]]*)[)\]]\W*$", name):
        return match[1]
    words = re.split(r"[\s_/,-]+", re.sub(r"(?<=[a-z]{2})(?=Ms$|Millis|Micros|Sec)", " ", name))
    if voltage_unit(words[-1]) and (words[-1].lower() != "v" or "volt" in name.lower()):
        return words[-1]
    return words[-1] if time_unit(words[-1]) and words[-1] != "min" else None


def names_a_rate(name: str) -> bool:
    """Whether a column's name says that it holds the sampling rate."""
    return re.search(_RATE_KEY, name.lower()) is not None and name.lower() != "rate"


def _split_names(line: str, layout: Layout) -> list[str]:
    """The cells of a line that may name the columns, even if it is a comment or split otherwise."""
    width = len(layout.kinds)
    if cells.is_comment(line) and not line.startswith(("#,", "#;", "#\t")):
        line = line.lstrip("#%/ ")
    if layout.delimiter == NO_DELIMITER:
        return cells.trimmed(re.split(r"[,;\t]", cells.tidy(line)))
    own = cells.trimmed(cells.split(line, layout.delimiter))
    if len(own) != width and (layout.delimiter == SPACES or len(own) == 1):
        for rule in (r"\s{2,}|\t", r"\s+(?![(\[])", "[,;]"):
            if len(other := re.split(rule, line.strip())) == width:
                return [cells.tidy(cell) for cell in other]
    return own


def _are_names(row: list[str], line: str, layout: Layout) -> bool:
    width = len(layout.kinds)
    if width == 1:
        if len(row) > 1 and layout.delimiter == ",":
            return bool(re.fullmatch(r"(?i)time\w*|t", row[0])) and row[1][:1].isalpha()
        return len(row) == 1 and not re.search(r"[:=]|\d\s?[Hh]z|.{48}|^\W*\d", row[0])
    numbers = sum(cells.kind_of(cell) in ("number", "stamp") for cell in row)
    if (numbers and not named_as_time(row[0])) or re.search(r"\w\s?:?=", line):
        return False
    exact = layout.delimiter == SPACES or cells.is_comment(line)
    return len(row) == width or (len(row) > width and not exact)


def _are_units(row: list[str]) -> bool:
    if not row or any(named_as_time(cell) for cell in row) or re.match("(?i)unit|einheit", row[0]):
        return False
    if any(map(voltage_unit, row)) or all(cells.kind_of(cell) == "missing" for cell in row):
        return True
    return any(map(time_unit, row)) and all(time_unit(c) or _OTHER_UNIT.fullmatch(c) for c in row)


def _read_names(lines: list[str], layout: Layout, facts: Facts, request: Request) -> list[str]:
    """Take the names and units from the last of `lines`, and return the lines above them."""
    width = len(layout.kinds)
    rows = [[cell[:_KEPT] for cell in _split_names(line, layout)] for line in lines[-3:]]
    if rows and rows[-1] and not cells.is_comment(lines[-1]):
        pandas = rows[-1][-1] in (str(width - 1), str(width - 2))
        if cells.kind_of(rows[-1][0]) in ("number", "stamp") and not pandas:
            request.note(f"left out {quoted(lines[-1])}, a damaged line before the first sample")
            lines, rows = lines[:-1], rows[:-1]
    units: list[str] = []
    two_rows = len(rows) > 1 and len(rows[-1]) <= len(rows[-2])
    if two_rows and _are_units(rows[-1]) and _are_names(rows[-2], lines[-2], layout):
        units, lines, rows = rows[-1], lines[:-1], rows[:-1]
    if not rows:
        return lines
    names = rows[-1]
    if not _are_names(names, lines[-1], layout):
        words = len(names) > 1 and all(cells.kind_of(cell) == "text" for cell in names)
        if not words or len(names) >= width or cells.is_comment(lines[-1]):
            return lines
        if (
            layout.delimiter != SPACES
            and any(map(named_as_time, names))
            and not layout.least < width
        ):
            raise InputError(
                f"the header names {len(names)} columns, but the rows have {width}; "
                "if numbers have decimal commas, separate the columns with semicolons"
            )
        return lines
    for column in (facts.names, facts.kinds):
        column += [""] * (len(names) - width)
    facts.names[: len(names)] = names
    facts.units[:] = map(unit_in_name, facts.names)
    for position, unit in enumerate(units):
        if voltage_unit(unit) or time_unit(unit) or not facts.units[position]:
            facts.units[position] = unit
        facts.rates += _rates(f"{names[position]} {unit}".lower(), request)
    return lines[:-1]


def _rates(line: str, request: Request) -> list[float]:
    """The rate that a line states under a key, as a rate or as an interval."""
    if (match := _RATE.search(line)) and not _FILTER.search(match["between"]):
        kilo = "khz" in match["between"] + match["unit"]
        return [_hertz(match[2], 1000 if kilo else 1)]
    if match := _INTERVAL.search(line):
        unit = time_unit(match["unit"]) or time_unit(match["between"].strip(" :=,;\t"))
        scale = {"s": 1.0, "ms": 1e3, "us": 1e6}.get(unit or "")
        text = re.sub("[ ']", "", match[2]).replace(",", ".")
        if scale and 1e-9 < (value := float(text)) < 1e9:
            rate = scale / value
            error = 0.5 * 10.0 ** -len(text.partition(".")[2]) / value
            if abs(rate - round(rate)) < (1e-9 if error > 0.01 else rate * error):
                return [float(round(rate))]
            if error <= 0.01:
                return [rate]
            if request.fs is None:
                raise InputError(f"the sample interval of {text} {unit} is too rounded; give --fs")
    return []


def _hertz(text: str, scale: int = 1) -> float:
    value = float(re.sub("[ ']", "", text).replace(",", ".")) * scale
    thousands = value < MIN_RATE and re.fullmatch(r"[1-9]\d?[.,]\d00", text)
    return value * 1000 if thousands else value


def _read_keys(lines: Sequence[str], facts: Facts, request: Request) -> None:
    """Take what lines of the kind ``key, value`` say."""
    plain = [cells.tidy(line).replace('"', "").lower() for line in lines]
    plain = [line for line in plain if not _OTHER_SENSOR.match(line)]
    for line in plain:
        facts.rates += _rates(line, request)
    if not facts.rates:
        loose = [m for line in plain if not _FILTER.search(line) if (m := _HERTZ.search(line))]
        # With no key that we know, these are as likely the mains or the corner of a filter.
        rates = [_hertz(match[1]) for match in loose]
        facts.rates += [rate for rate in rates if rate > 60 and rate not in _FILTER_CORNERS]
    stated = set()
    for line in lines:
        parts = cells.trimmed([cells.tidy(part) for part in re.split(r"[,;\t:=]+", line)])
        unit = voltage_unit(parts[-1]) if 0 < len(parts) < 3 else None
        if unit and (unit != "V" or re.search("(?i)unit|einheit", line)):
            stated.add(unit)
        if not re.search("(?i)birth|geburt|naiss|nacim|nasc|export|end|stop|creat", line):
            facts.date = facts.date or cells.to_date(line)
    if len(stated) == 1:
        facts.units[:] = [unit or min(stated) for unit in facts.units]


def _apple_watch(lines: Sequence[str], layout: Layout | None, facts: Facts) -> None:
    """The keys are in the user's language, but their order is fixed."""
    at = next((i for i, line in enumerate(lines) if re.search(r"Watch\d+[,;]\d", line)), None)
    if at is None:
        return
    if layout and layout.kinds.count("number") > 1:
        raise InputError(
            "a spreadsheet has split the decimal commas of this Apple Watch export into two "
            "columns; use the file as the watch exported it"
        )
    position = layout.kinds.index("number") if layout else 0
    values = [cells.tidy(re.split(r"[,;\t]", line, maxsplit=1)[-1].strip(",;\t")) for line in lines]
    below = values[at + 1 :]
    if below and (match := re.search(_VALUE, below[0])):
        facts.rates[:] = facts.rates or [_hertz(match[1])]
    if len(below) == 3:
        facts.names[position], facts.kinds[position] = below[1], "ECG"
    facts.units[position] = facts.units[position] or "uV"


def _opensignals(lines: Sequence[str], facts: Facts) -> None:
    """A line of JSON describes each device; their columns stand side by side."""
    line = next((line for line in lines if re.match(r'"?#\s*\{.*sampling rate', line)), None)
    if line is None:
        return
    text = line[line.index("{") : line.rfind("}") + 1]
    try:
        devices = json.loads(text.replace('""', '"') if line[0] == '"' else text).values()
        names, kinds, units = [], [], []
        for device in sorted(devices, key=lambda device: int(device.get("position", 0))):
            sensors = [
                re.sub("BIT.*", "", str(sensor)[:_KEPT]) for sensor in device.get("sensor", ())
            ]
            columns = [str(name)[:_KEPT] for name in device["column"]]
            own = ["digital" if re.fullmatch(r"DI|[IO]\d", name) else "" for name in columns]
            if len(sensors) <= len(own):
                own[len(own) - len(sensors) :] = sensors
            converted = device.get("convertedValues") == 1
            units += ["mV" if converted and kind == "ECG" else None for kind in own]
            names += columns
            kinds += own
            facts.rates.append(float(device["sampling rate"]))
            facts.date = cells.to_date(f"{device.get('date')} {device.get('time')}")
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError("the JSON in its OpenSignals header is damaged") from None
    if len(names) != len(facts.names):
        raise InputError(f"the header names {len(names)} columns; the rows have {len(facts.names)}")
    facts.names, facts.kinds, facts.units = names, kinds, units


def _openbci(lines: Sequence[str], facts: Facts) -> None:
    """A sample index, then the channels in microvolts, then other things."""
    text = "\n".join(lines)
    if not re.search(r"%\s*(OpenBCI|OBCI)", text):
        return
    width = len(facts.names)
    stated = re.search(r"channels\W+(\d{1,3})", text)
    count = int(stated[1]) if stated else 16 if width > 16 else 8 if width > 8 else 4
    facts.names[0] = facts.names[0] or "Sample Index"
    for position in range(1, width):
        if position <= count:
            facts.names[position] = facts.names[position] or f"channel {position}"
            facts.units[position] = "uV"
        else:
            facts.kinds[position] = "other"
    facts.ragged = True


def _movesense(lines: Sequence[str], facts: Facts) -> None:
    """The app's banner ends in the date, the time and the rate, with nothing between them."""
    banners = (_BANNER.search(line) for line in lines if "ECG" in line)
    facts.rates += [float(match[1]) for match in banners if match]


def _shimmer(facts: Facts) -> None:
    """Channels 1 and 2 of the ExG chip are leads, whichever use the unit was set up for."""
    for position, name in enumerate(facts.names):
        if re.search(r"_(EMG|EXG\d?)_CH\d_\d\dBIT", name.replace(" ", "_"), re.IGNORECASE):
            facts.kinds[position] = "ECG"


def read_preamble(lines: Sequence[str], layout: Layout | None, request: Request) -> Facts:
    """The facts in the lines above the values."""
    width = len(layout.kinds) if layout else 1
    facts = Facts([""] * width, [None] * width, [""] * width)
    above = [
        line
        for line in lines
        if not cells.is_blank(line) and not _DECORATION.fullmatch(line[:_KEPT])
    ]
    lines_with_text = above
    if layout:
        # Shimmer Capture puts a row of these between the names and the units.
        above = [line for line in above if not re.fullmatch(r"((CAL|RAW)\b\W*){2,}", line)]
        described = any(re.search("EndOfHeader|%OpenBCI|%OBCI", line) for line in above)
        if not (described and cells.is_comment(above[-1])):
            above = _read_names(above, layout, facts, request)
        _opensignals(above, facts)
    above = [line[:_KEPT] for line in above]
    _read_keys([line for line in above if "{" not in line or not facts.rates], facts, request)
    _apple_watch([line[:_KEPT] for line in lines_with_text], layout, facts)
    _openbci(above, facts)
    _movesense(above, facts)
    _shimmer(facts)
    if len(set(facts.rates)) > 1 and request.fs is None:
        rates = " and ".join(f"{rate:g}" for rate in dict.fromkeys(facts.rates))
        raise InputError(f"the header states several rates, {rates} Hz; give --fs")
    return facts
