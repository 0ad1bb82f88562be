"""Messages as msgpack, and back. docs/wire.md is the specification.

Nothing that arrives is trusted: every field is checked, and no code is stored or run.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import msgpack
import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.leads import INVALID
from ecgflow.core.messages import Anchor, Array, End, Gap, Message, Signal, Table
from ecgflow.core.units import MAX_RATE, MIN_RATE

VERSION = 1

MAX_MESSAGE = 2**20
"""Bytes in one encoded message."""
PIECE = 2**15
"""A block with more bytes than this is sent as several, which a poor link can get through."""
MAX_NAME = 256
MAX_TEXT = 4096
MAX_COLUMNS = 256
"""Leads of a signal, or columns of a table."""
MAX_ITEMS = 4096
"""Items in any msgpack array or map."""
MAX_SAMPLE = 2**53

_MAX_ROW = 2**16
_MAX_DELAY = 60.0
_DTYPE = re.compile(r"\|(b1|i1|u1)|<([iu][248]|f[248]|U[1-9][0-9]{0,3})")

Value = TypeVar("Value")


class WireError(ValueError):
    """What arrived is not what the format allows."""


@dataclass(frozen=True, slots=True)
class Open:
    """The next message of this stream is its first."""

    stream: str


@dataclass(frozen=True, slots=True)
class Note:
    """A line that the sending part put in the run's notes."""

    text: str


@dataclass(frozen=True, slots=True)
class Bye:
    """The sender has no more to send; if it failed, `error` says why."""

    error: str | None = None


Word = Open | Note | Bye
"""What a link says beside the messages."""
Record = Message | Word

KINDS = {Signal: "signal", Table: "table", Gap: "gap", Anchor: "anchor", End: "end", Open: "open"}
"""What each record of a stream is called on the wire."""


def pack(value: Any) -> bytes:
    """Plain data as msgpack."""
    packed: bytes = msgpack.packb(value, unicode_errors="replace")
    return packed


def unpack(raw: bytes) -> Any:
    """The plain data in `raw`."""
    try:
        return msgpack.unpackb(raw, max_array_len=MAX_ITEMS, max_map_len=MAX_ITEMS, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise WireError("it is not msgpack within the limits") from None


def encode(record: Record, row: int = 0, **extra: Any) -> bytes:
    """One record. `row` is how many rows its stream has had before it."""
    body = pack(_fields(record, row) | extra)
    if len(body) > MAX_MESSAGE:
        raise InputError(f"one row takes {len(body):,} bytes; the limit is {MAX_MESSAGE:,}")
    return body


def pieces(message: Message) -> Iterator[Message]:
    """`message`, cut up if it is a long block."""
    if isinstance(message, Signal) and message.samples.nbytes > PIECE:
        step = max(PIECE // message.samples[0].nbytes, 1)
        for at in range(0, len(message), step):
            yield message.with_samples(message.samples[at : at + step], message.start + at)
    elif isinstance(message, Table) and len(message) > 1:
        step = max(PIECE // sum(values[:1].nbytes for values in message.columns.values()), 1)
        for at in range(0, len(message), step):
            following = message["sample"][at + step : at + step + 1].tolist()
            yield message.take(slice(at, at + step), min([message.final, *following]))
    else:
        yield message


def _fields(record: Record, row: int) -> dict[str, Any]:
    if isinstance(record, Note):
        return {"kind": "note", "text": record.text[:MAX_TEXT]}
    if isinstance(record, Bye):
        return {"kind": "bye", "error": record.error and record.error[:MAX_TEXT]}
    if len(record.stream) > MAX_NAME:
        raise InputError(f"a stream's name may have at most {MAX_NAME} characters on a link")
    fields: dict[str, Any] = {"kind": KINDS[type(record)], "stream": record.stream}
    if isinstance(record, Open):
        return fields
    fields["fs"] = float(record.fs)
    if isinstance(record, Signal):
        fields.update(start=int(record.start), leads=record.leads, unit=record.unit)
        fields.update(delay=float(record.delay), samples=_from_array(record.samples))
        if record.invalid:  # to a reader that knows nothing of invalid leads, this is a gap
            fields.update(kind="gap", stop=int(record.stop), reason=INVALID)
    elif isinstance(record, Table):
        columns = {name: _from_array(values) for name, values in record.columns.items()}
        fields.update(final=int(record.final), row=row, columns=columns)
    elif isinstance(record, Gap):
        fields.update(start=int(record.start), stop=int(record.stop))
        fields.update(reason=record.reason[:MAX_TEXT])
    elif isinstance(record, Anchor):
        fields.update(sample=float(record.sample), time=float(record.time))
        fields.update(rate=float(record.rate), date=record.date)
    else:
        fields.update(stop=int(record.stop))
    return fields


def _from_array(array: Array) -> list[Any]:
    dtype = array.dtype.str
    if dtype != "<f8":
        array = array.astype(array.dtype.newbyteorder("<"), copy=False)
        dtype = array.dtype.str
        if not _DTYPE.fullmatch(dtype):
            raise InputError(f"a column of {array.dtype} cannot be sent; use numbers or text")
    return [dtype, array.shape, array.tobytes()]


def decode(body: bytes) -> tuple[Record, dict[str, Any]]:
    """The record in `body`, and the map that it came from. Raises `WireError`."""
    if len(body) > MAX_MESSAGE:
        raise WireError(f"it is over the limit of {MAX_MESSAGE:,} bytes")
    fields = unpack(body)
    if type(fields) is not dict:
        raise WireError("it is not a map")
    try:
        return _record(fields), fields
    except KeyError as error:
        raise WireError(f"it has no field {error}") from None


def _record(fields: dict[str, Any]) -> Record:
    kind = fields["kind"]
    if kind == "note":
        return Note(text(fields["text"], MAX_TEXT))
    if kind == "bye":
        return Bye(_optional_text(fields.get("error"), MAX_TEXT))
    stream = text(fields["stream"])
    if kind == "open":
        return Open(stream)
    fs = _real(fields["fs"], MIN_RATE, MAX_RATE)
    if kind == "signal" or (kind == "gap" and "samples" in fields):
        return _signal(stream, fs, fields)
    if kind == "table":
        whole(fields.setdefault("row", 0))
        return _table(stream, fs, fields)
    if kind == "gap":
        start = whole(fields["start"])
        stop = whole(fields["stop"], start)
        return Gap(stream, start, stop, fs, text(fields["reason"], MAX_TEXT))
    if kind == "anchor":
        sample, time = (_real(fields[k], -MAX_SAMPLE, MAX_SAMPLE) for k in ("sample", "time"))
        rate = _real(fields["rate"], fs / 100, fs * 100)
        return Anchor(stream, sample, time, rate, fs, _optional_text(fields.get("date")))
    if kind == "end":
        return End(stream, whole(fields["stop"]), fs)
    raise WireError("its kind is unknown")


def _signal(stream: str, fs: float, fields: dict[str, Any]) -> Signal:
    leads = tuple(map(text, typed(fields["leads"], list)))
    samples = _to_array(fields["samples"])
    if samples.shape[1:] != (len(leads),) or not 0 < len(leads) <= MAX_COLUMNS:
        raise WireError(f"its samples are not samples x leads, with 1 to {MAX_COLUMNS} leads")
    if samples.dtype.char != "d":
        if samples.dtype.kind not in "fiu":
            raise WireError("its samples are not numbers")
        samples = samples.astype(np.float64)
    unit = _optional_text(fields.get("unit"))
    delay = _real(fields.get("delay", 0.0), -_MAX_DELAY, _MAX_DELAY)
    return Signal(stream, whole(fields["start"]), samples, fs, leads, unit, delay)


def _table(stream: str, fs: float, fields: dict[str, Any]) -> Table:
    if len(typed(fields["columns"], dict)) > MAX_COLUMNS:
        raise WireError(f"it has more than {MAX_COLUMNS} columns")
    columns = {text(name): _to_array(values) for name, values in fields["columns"].items()}
    sample, time = columns["sample"], columns["time"]
    if sample.dtype != np.int64 or time.dtype != np.float64 or sample.ndim + time.ndim != 2:
        raise WireError("its sample and time columns are not 1-D <i8 and <f8")
    if any(len(values) != len(sample) for values in columns.values()):
        raise WireError("its columns differ in length")
    if len(sample) > 1 and (sample[1:] < sample[:-1]).any():
        raise WireError("its rows are out of order")
    return Table(stream, columns, whole(fields["final"], -MAX_SAMPLE), fs)


def _to_array(value: Any) -> Array:
    if len(typed(value, list)) != 3:
        raise WireError("an array is not [dtype, shape, bytes]")
    name, shape, raw = text(value[0]), typed(value[1], list), typed(value[2], bytes)
    if name != "<f8" and not _DTYPE.fullmatch(name):
        raise WireError("an array's dtype is not on the list")
    if not 0 < len(shape) <= 3 or math.prod([whole(n) or 1 for n in shape[1:]]) > _MAX_ROW:
        raise WireError("an array's shape is beyond the limits")
    dtype = np.dtype(name)
    if whole(shape[0], 0, MAX_MESSAGE) * math.prod(shape[1:]) * dtype.itemsize != len(raw):
        raise WireError("an array's bytes do not fit its shape")
    if dtype.kind == "U" and raw and np.frombuffer(raw, "<u4").max() > 0x10FFFF:
        raise WireError("an array's text is not Unicode")
    return np.ndarray(shape, dtype, raw)


def typed(value: Any, kind: type[Value]) -> Value:
    """`value`, if it is of exactly that type."""
    if type(value) is not kind:
        raise WireError(f"a field is {type(value).__name__} where {kind.__name__} is due")
    return value


def whole(value: Any, low: int = 0, high: int = MAX_SAMPLE) -> int:
    """`value`, if it is an integer in that range."""
    if type(value) is not int or not low <= value <= high:
        raise WireError(f"a field is not an integer from {low} to {high}")
    return value


def text(value: Any, most: int = MAX_NAME) -> str:
    """`value`, if it is text of no more than `most` characters."""
    if type(value) is not str or len(value) > most:
        raise WireError(f"a field is not text of at most {most} characters")
    return value


def _optional_text(value: Any, most: int = MAX_NAME) -> str | None:
    return None if value is None else text(value, most)


def _real(value: Any, low: float, high: float) -> float:
    if type(value) not in (float, int) or not low <= value <= high:
        raise WireError(f"a field is not a number from {low:g} to {high:g}")
    return float(value)
