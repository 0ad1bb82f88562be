"""EDF, EDF+ and BDF, through edfio.

edfio loads a BDF file whole and maps an EDF file, so it is given a few data records at a time, each
lot behind a copy of the header. Only what it takes to cut the file so is parsed here.
"""

import math
import re
import warnings
from typing import IO, Any

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.formats import leads
from ecgflow.formats.content import Content
from ecgflow.formats.decoding import decode
from ecgflow.formats.leads import Channel
from ecgflow.formats.recording import (
    BLOCK,
    MAX_GAP,
    Blocks,
    Recording,
    Request,
    check_lead_count,
    quoted,
    settle_rate,
)

MAX_RECORD = 2**24
"""Bytes in one data record."""

_LOT = 2**21
"""Bytes decoded at a time."""
_COUNT, _DURATION, _SIGNALS = slice(236, 244), slice(244, 252), slice(252, 256)
_ONSET = re.compile(rb"([+-]\d+\.?\d*)[\x14\x15]")


def is_edf(head: bytes) -> bool:
    """Whether a file that starts with `head` is EDF or BDF."""
    return head.startswith(b"\xffBIOSEMI") or (head[:8] == b"0       " and b"\n" not in head[:256])


def _number(field: bytes | bytearray, what: str) -> float:
    try:
        if math.isfinite(value := float(field)):
            return value
    except ValueError:
        pass
    raise InputError(f"the header's {what} is {quoted(field.decode('latin-1').strip())}")


class _Frame:
    """How the file is cut into data records."""

    def __init__(self, file: IO[bytes]) -> None:
        header = bytearray(file.read(256))
        if len(header) < 256:
            raise InputError("the file is cut off within its header")
        count = int(_number(header[_SIGNALS].strip(b"\0"), "number of signals"))
        check_lead_count(count)
        if count < 1:
            raise InputError("it holds no signal")
        header += file.read(256 * count)
        if len(header) < 256 * (count + 1):
            raise InputError("the file is cut off within its header")
        header = header.replace(b"\0", b" ")
        for numbers in (_DURATION, slice(256 + 104 * count, 256 + 136 * count)):
            header[numbers] = header[numbers].replace(b",", b".")
        header[184:192] = b"%-8d" % len(header)
        self.header = header

        def fields(offset: int, width: int) -> list[bytes]:
            starts = (256 + offset * count + width * index for index in range(count))
            return [bytes(header[start : start + width]).strip() for start in starts]

        self.width = 3 if header[0] == 0xFF else 2
        self.duration = _number(header[_DURATION], "record duration")
        if self.duration <= 0:
            raise InputError("it holds no signal: its data records have no duration")
        lengths = [_number(field, "samples per record") for field in fields(216, 8)]
        if any(length < 0 or length % 1 for length in lengths) or not sum(lengths):
            raise InputError("the header's numbers of samples per record are not counts")
        for index, length in enumerate(lengths):
            at = 256 + 216 * count + 8 * index
            header[at : at + 8] = b"%-8d" % min(length, 99_999_999)
        ends = np.cumsum([0, *lengths]) * self.width
        if ends[-1] > MAX_RECORD:
            raise InputError(f"a data record is longer than the limit of {MAX_RECORD:,} bytes")
        self.size = int(ends[-1])

        annotations = b"BDF Annotations" if self.width == 3 else b"EDF Annotations"
        self.channels: list[Channel] = []
        self.lengths: list[int] = []
        self.onsets: slice | None = None
        described = zip(fields(0, 16), fields(96, 8), fields(16, 80), strict=True)
        for index, (label, unit, transducer) in enumerate(described):
            if label != annotations:
                position = len(self.channels)
                kind = "ECG" if transducer.upper() in (b"ECG", b"EKG") else ""
                name = decode(label) or f"signal {position}"
                self.channels.append(Channel(position, name, decode(unit), kind))
                self.lengths.append(int(lengths[index]))
            elif self.onsets is None and header[195:197] == b"+D":
                self.onsets = slice(int(ends[index]), int(ends[index + 1]))
        if header[195:197] == b"+D" and self.onsets is None:
            raise InputError("it is marked discontinuous, but its data records carry no times")

    def decode(self, records: bytes) -> Any:
        """Whole data records as an `edfio.Edf` or `edfio.Bdf`."""
        import edfio

        self.header[_COUNT] = b"%-8d" % (len(records) // self.size)
        read = edfio.read_bdf if self.width == 3 else edfio.read_edf
        try:
            return read(bytes(self.header) + records, header_encoding="latin-1")
        except ValueError as error:
            raise InputError(f"the header is damaged ({error})") from error

    def onset(self, record: bytes) -> float:
        """Seconds from the start of a discontinuous file to this data record."""
        if not (match := _ONSET.match(record[self.onsets or slice(0)])):
            raise InputError("it is marked discontinuous, but a data record carries no time")
        return float(match[1])


def _flaw(signal: Any) -> str | None:
    """Why a channel's samples cannot be used, if they cannot."""
    try:
        spans = (signal.digital_max - signal.digital_min, signal.physical_max - signal.physical_min)
    except ValueError:
        return "its range is not a number"
    if not all(span and math.isfinite(span) for span in spans):
        return "its range is empty"
    return None if signal.samples_per_data_record else "it has no samples"


def _start(edf: Any) -> str | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return f"{edf.startdate}T{edf.starttime}"
        except (ValueError, IndexError, OverflowError):  # left out, or not a date
            return None


def _count_records(frame: _Frame, size: int, request: Request) -> int:
    held, left_over = divmod(size - len(frame.header), frame.size)
    field = frame.header[_COUNT].strip()
    stated = int(field) if field.isdigit() else -1
    if stated > held:
        request.note(f"the file is cut off: read {held:,} of its {stated:,} data records")
    elif stated < held:
        request.note(f"the header counts {stated} data records; read the {held:,} in the file")
    if left_over and stated <= held:
        request.note(f"left out {left_over:,} bytes of an incomplete data record at the end")
    return held


def _choose(frame: _Frame, signals: Any, request: Request) -> list[Channel]:
    flaws = {c: flaw for c in frame.channels if (flaw := _flaw(signals[c.position]))}
    if request.leads is not None:
        chosen = leads.find_leads(frame.channels, request.leads)
    else:
        best = leads.most_likely(frame.channels)
        sound = [channel for channel in frame.channels if channel not in flaws]
        all_broken = best and all(channel in flaws for channel in best)

        def obstacle(*pair: Channel) -> str | None:
            return leads.other_rate(*(frame.lengths[channel.position] for channel in pair))

        chosen = best[:1] if all_broken else leads.pick_ecg(sound, request, obstacle=obstacle)
    for channel, flaw in flaws.items():
        if channel in chosen:
            raise InputError(f"signal {quoted(channel.name)} cannot be read: {flaw}")
        request.note(f"the unused signal {quoted(channel.name)} is broken: {flaw}")
    return chosen


def open_edf(content: Content, request: Request) -> Recording:
    """Open an EDF or BDF file, continuous or not."""
    with content.open() as file:
        frame = _Frame(file)
        first = file.read(frame.size)
        count = _count_records(frame, file.seek(0, 2), request)
        file.seek(len(frame.header) + max(count - 1, 0) * frame.size)
        last = file.read(frame.size)
    edf = frame.decode(first if count else bytes(frame.size))
    chosen = _choose(frame, edf.signals, request)
    rates = [round(frame.lengths[c.position] / frame.duration, 9) for c in chosen]
    stated = leads.common_rate(chosen, rates)
    fs = settle_rate(stated, "the header", request)
    scale, unit = leads.settle_unit(chosen, request)
    per_record = frame.lengths[chosen[0].position]
    origin = frame.onset(first) if frame.onsets and count else 0.0

    def position(record: bytes) -> int:
        if abs(seconds := frame.onset(record) - origin) > MAX_GAP:
            raise InputError(f"a data record is timed {seconds:g} s from the first, past the limit")
        return round(seconds * stated)

    def blocks() -> Blocks:
        step, stop = max(min(_LOT // frame.size, BLOCK // per_record), 1), 0
        with content.open() as file:
            file.seek(len(frame.header))
            for done in range(0, count, step):
                records = file.read(min(step, count - done) * frame.size)
                signals = frame.decode(records).signals
                samples = np.column_stack([signals[c.position].data for c in chosen]) * scale
                taken = 0
                for index in range(len(records) // frame.size if frame.onsets else 0):
                    start = position(records[index * frame.size : (index + 1) * frame.size])
                    row = index * per_record
                    late = start - (stop + row - taken)
                    if late < -1:  # one sample either way may be the rounding of the time
                        raise InputError(f"data record {done + index + 1} overlaps the one before")
                    if late > 1:
                        if row > taken:
                            yield stop, samples[taken:row]
                        stop, taken = start, row
                yield stop, samples[taken:]
                stop += len(samples) - taken

    length = count * per_record
    if frame.onsets and count:
        length = max(length, position(last) + per_record - 1)  # less the rounding allowed above
    return Recording(fs, leads.lead_names(chosen), unit, length, blocks, _start(edf))
