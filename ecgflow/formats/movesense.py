"""Movesense's JSON: packets of ``Samples`` with a ``Timestamp`` in milliseconds."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Floats
from ecgflow.formats.content import Content
from ecgflow.formats.decoding import decode, decode_pieces, detect_encoding
from ecgflow.formats.leads import Channel
from ecgflow.formats.number_table import NumberTable, open_table
from ecgflow.formats.recording import Recording, Request, quoted

MAX_PACKET = 2**18
"""Characters in one packet."""

_LIST_OF_OBJECTS = re.compile(r'(?:"([^"]{0,80})"\s*:\s*)?\[\s*(?=\{)')
_BETWEEN = re.compile(r"[\s,]*")
_PACKETS = 2048
"""Packets handed over at a time."""


class _Packet(NamedTuple):
    time: float
    samples: list[Any]
    millivolts: bool


def is_json(head: bytes) -> bool:
    """Whether a file that starts with `head` is JSON with objects in it."""
    return re.match(r'\s*(\[\s*)?\{\s*["}]', decode(head[:1024])) is not None


def _items(content: Content, request: Request) -> Iterator[tuple[str, Any]]:
    """Each object in each outermost list of objects, with the key of that list."""
    pieces = decode_pieces(content.pieces(), detect_encoding(content.head, content.whole))
    parse = json.JSONDecoder().raw_decode
    text, at, ended = "", 0, False
    key: str | None = None
    while True:
        while not ended and len(text) - at < MAX_PACKET:
            piece = next(pieces, None)
            text, at, ended = text[at:] + (piece or ""), 0, piece is None
        if key is None:
            if match := _LIST_OF_OBJECTS.search(text, at):
                key, at = match[1] or "", match.end()
            elif ended:
                return
            else:
                at = len(text) - 256
        elif (gap := _BETWEEN.match(text, at)) and gap.end() > at:
            at = gap.end()
        elif text.startswith("]", at):
            key = None
        else:
            try:
                item, at = parse(text, at)
            except (ValueError, RecursionError):
                if ended and not re.search(r"\}\s*,\s*\{|\]\s*\}\s*\]", text[at:]):
                    request.note("the file is cut off; read the packets that are whole")
                    return
                raise InputError(
                    f"the JSON is damaged at {quoted(text[at : at + 61])}, "
                    f"or a packet is longer than the limit of {MAX_PACKET:,} characters"
                ) from None
            yield key, item


def _find(item: Any, key: str, path: str = "", depth: int = 4) -> tuple[Any, str]:
    """The value of `key` in nested objects, and the keys that lead to it."""
    if isinstance(item, dict) and depth:
        for name, value in item.items():
            if name.lower() == key:
                return value, path
        for name, value in item.items():
            found = _find(value, key, f"{path}/{name}", depth - 1)
            if found[0] is not None:
                return found
    return None, ""


def _packets(content: Content, request: Request) -> Iterator[_Packet]:
    for key, item in _items(content, request):
        samples, path = _find(item, "samples", key)
        if isinstance(samples, list) and samples and "ecg" in path.lower():
            time, _ = _find(item, "timestamp")
            if not isinstance(time, int | float) or not abs(time) < 2**63:
                raise InputError("an ECG packet has no Timestamp")
            yield _Packet(time, samples, "ecgmv" in path.lower())


def _date(content: Content, first: float) -> str | None:
    """When device time `first` was, if an early item ties that clock to UTC."""
    for _, item in itertools.islice(_items(content, Request()), 8):
        utc, relative = (_find(item, key)[0] for key in ("utctime", "relativetime"))
        if isinstance(utc, int) and isinstance(relative, int) and 0 <= relative < 2**32:
            seconds = min(abs(utc), 2**63) / 1e6 + (first - relative) / 1e3
            return datetime.fromtimestamp(seconds, UTC).isoformat() if 1e9 < seconds < 4e9 else None
    return None


def open_movesense(content: Content, request: Request) -> Recording:
    """Open what ``sbem2json``, the Showcase app or the logbook writes."""
    early = list(itertools.islice(_packets(content, request), 256))
    if not early:
        raise InputError(
            "this JSON holds no Movesense ECG packets; save other samples as CSV or as a plain list"
        )
    steps = [(b.time - a.time) / len(a.samples) for a, b in itertools.pairwise(early)]
    step = float(np.median(steps)) if steps else 0.0
    usual = [each for each in steps if abs(each - step) <= abs(step) / 4]
    step = float(np.mean(usual)) if usual else step

    def rows(positions: Sequence[int]) -> Iterator[Floats]:
        packets = _packets(content, request)
        while lot := list(itertools.islice(packets, _PACKETS)):
            lengths = np.array([len(packet.samples) for packet in lot])
            within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
            times = np.repeat([float(packet.time) for packet in lot], lengths) + within * step
            try:
                samples = np.fromiter((v for packet in lot for v in packet.samples), np.float64)
            except (TypeError, ValueError, OverflowError):
                raise InputError("an ECG packet has a sample that is not a number") from None
            yield np.column_stack([times, samples])[:, positions]

    head = next(rows([0, 1]))
    # The converter writes this same key over raw counts, which are whole numbers.
    calibrated = early[0].millivolts and bool(np.any(np.modf(head[:, 1])[0]))
    channels = [Channel(0, "Timestamp", "ms"), Channel(1, "ECG", "mV" if calibrated else None)]
    table = NumberTable(channels, head, rows, date=_date(content, early[0].time), blur=1.0)
    return open_table(table, request)
