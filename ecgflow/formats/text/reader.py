"""Opens a text file: its lines, then its layout, then its preamble, then its rows."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Floats
from ecgflow.formats import leads
from ecgflow.formats.content import PIECE, Content, Piped
from ecgflow.formats.decoding import decode_pieces, detect_encoding
from ecgflow.formats.leads import Channel
from ecgflow.formats.number_table import HEAD_ROWS, NumberTable, open_table
from ecgflow.formats.recording import MAX_LEADS, Blocks, Recording, Request, quoted, settle_rate
from ecgflow.formats.roles import STAMP
from ecgflow.formats.text import cells
from ecgflow.formats.text.layout import Layout, find_layout
from ecgflow.formats.text.lines import Labels, find_across, find_labels, split_lines
from ecgflow.formats.text.preamble import Facts, names_a_rate, read_preamble, unit_in_name
from ecgflow.formats.text.rows import Parser


def open_text(content: Content, request: Request) -> Recording:
    """Open delimited text."""
    encoding = detect_encoding(content.head, content.whole)
    start = "".join(decode_pieces([content.head], encoding))
    across, labels = find_across(start), find_labels(start)

    def lots(pieces: Iterable[bytes]) -> Iterator[list[str]]:
        text = decode_pieces(pieces, encoding)
        lines = split_lines(across.as_column(text) if across else text)
        return map(labels.removed, lines) if labels else lines

    lines = [line for lot in lots([content.head]) for line in lot]
    if not content.whole:
        del lines[-1:]
    layout = find_layout(lines, request.leads is not None)
    if layout is None:
        return _no_samples(lines, content.whole, request)
    facts = read_preamble(lines[: layout.start], layout, request)
    if labels:
        _name_by_labels(labels, layout, facts)
    _note_marks(layout, request)
    parser = Parser(
        layout,
        width=MAX_LEADS if facts.ragged else len(facts.names),
        preamble=frozenset(lines[: layout.start]),
        note=request.note,
        unit="value" if across else "line",
    )
    channels = _channels(layout, facts)
    body = lines[layout.start : layout.start + HEAD_ROWS]
    head = parser.head(body, [channel.position for channel in channels])
    if content.whole and len(channels) > max(4 * len(head), 16):
        raise InputError(
            f"it has {len(head)} rows of {len(channels)} values; "
            "if each row is a signal, save them as columns"
        )

    def rows(positions: Sequence[int]) -> Iterator[Floats]:
        return parser.rows(lots(content.pieces()), positions)

    first = cells.split(body[0], layout.delimiter)
    stamps = {p: cell for p, cell in enumerate(first) if layout.kinds[p : p + 1] == ("stamp",)}
    table = NumberTable(
        channels,
        head,
        rows,
        fs=next(iter(facts.rates), None) or _rate_column(channels, head),
        date=next(filter(None, map(cells.to_date, stamps.values())), facts.date),
        wraps={position: cells.wrap_of(cell) for position, cell in stamps.items()},
    )
    if isinstance(content, Piped) and not content.whole and len(channels) == 1:
        return _as_it_comes(
            table, parser.rows(lots(content.arriving()), [channels[0].position]), request
        )
    return open_table(table, request)


def _name_by_labels(labels: Labels, layout: Layout, facts: Facts) -> None:
    numbers = [position for position, kind in enumerate(layout.kinds) if kind == "number"]
    if len(numbers) == len(labels.names):
        for position, name in zip(numbers, labels.names, strict=True):
            facts.names[position] = name
            facts.units[position] = unit_in_name(name) or facts.units[position]


def _channels(layout: Layout, facts: Facts) -> list[Channel]:
    channels = []
    for position, name in enumerate(facts.names):
        held = layout.kinds[position] if position < len(layout.kinds) else "missing"
        channel = Channel(
            position,
            name or f"column {position}",
            None if held == "stamp" else facts.units[position],
            STAMP if held == "stamp" else facts.kinds[position],
        )
        if held in ("number", "stamp") or (held == "missing" and leads.likelihood(channel) == 3):
            channels.append(channel)
        elif held == "text" and leads.likelihood(channel) > 1 and leads.voltage_unit(channel.unit):
            channels.append(channel)  # so that its first bad cell is named
    return channels


def _rate_column(channels: list[Channel], head: Floats) -> float | None:
    """The rate, from a column that repeats it or gives it once."""
    for channel, column in zip(channels, head.T, strict=True):
        values = np.unique(column[np.isfinite(column)])
        if len(values) == 1 and names_a_rate(channel.name):
            return float(values[0])
    return None


def _note_marks(layout: Layout, request: Request) -> None:
    if layout.decimal_comma:
        request.note("took the comma as the decimal mark")
    for mark in sorted(set(layout.groups) - {""}):
        request.note(f"took '{mark}' as the mark between thousands")


def _no_samples(lines: list[str], whole: bool, request: Request) -> Recording:
    filled = [line for line in lines if not cells.is_blank(line)]
    if not whole:
        shown = f"; they end with {quoted(filled[-1])}" if filled else ""
        raise InputError(f"there are no rows of numbers in the first {PIECE:,} bytes{shown}")
    facts = read_preamble(lines, None, request)
    stated = next(iter(facts.rates), None)
    numbered = sum(any(map(str.isdigit, line)) for line in filled)
    if numbered > 12 or (len(filled) > 2 and stated is None):
        raise InputError(f"it holds no rows of numbers; it ends with {quoted(filled[-1])}")
    if not (stated or request.fs):
        raise InputError("it holds no samples")
    return Recording(
        settle_rate(stated, "the header", request), ("ecg",), None, 0, lambda: iter(())
    )


def _as_it_comes(table: NumberTable, rows: Iterator[Floats], request: Request) -> Recording:
    """A single column needs no first pass, so a pipe can be followed live."""
    if request.leads is None:
        leads.pick_ecg(table.channels, request)
    else:
        leads.find_leads(table.channels, request.leads)
    fs = settle_rate(table.fs, "the header", request)
    scale, unit = leads.settle_unit(table.channels, request)

    def blocks() -> Blocks:
        start = 0
        for samples in rows:
            yield start, samples * scale
            start += len(samples)

    return Recording(fs, leads.lead_names(table.channels), unit, None, blocks, table.date)
