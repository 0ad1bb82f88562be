"""WFDB records, block by block.

Samples are decoded by the function under `wfdb.rdrecord`, because `rdrecord` itself cannot read a
part of a record with no length in its header, and restarts format 8 at every call.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Array, Floats
from ecgflow.core.units import millivolts_per
from ecgflow.formats import leads
from ecgflow.formats.leads import Channel
from ecgflow.formats.recording import BLOCK, Blocks, Recording, Request, quoted, settle_rate
from ecgflow.formats.wfdb_place import Place, locate

_MAX_VALUES = 2**21
"""Values of all signals decoded at a time."""
_ABSENT = "~"


def record_name(name: str) -> str:
    """A file's name without the extension of a header or a signal file."""
    stem, dot, extension = name.rpartition(".")
    return stem if dot and extension.lower() in ("hea", "dat", "mat") else name


@dataclass
class _Segment:
    """A record with signal files of its own."""

    place: Place
    header: Any
    frames: int

    def check(self, channels: Sequence[int]) -> None:
        """Refuse now what would fail part of the way through."""
        from wfdb.io import _signal

        header = self.header
        for channel in {header.file_name[c]: c for c in channels}.values():
            name, fmt = header.file_name[channel], header.fmt[channel]
            if fmt not in _signal.BYTES_PER_SAMPLE:
                raise InputError(f"{name} is in format {fmt}, which is not a WFDB signal format")
            if self.place.remote or fmt in _signal.COMPRESSED_FMTS:
                if self.frames:
                    self._digital([channel], self.frames - 1, self.frames, header.init_value)
            elif (held := _frames_in_file(self.place, header, channel)) < self.frames:
                raise InputError(
                    f"{name} is cut off: it holds {held:,} of the {self.frames:,} samples "
                    "that the header announces"
                )

    def read(self, channels: Sequence[int]) -> Iterator[Floats]:
        """Physical values of channels that share a rate, as samples x channels."""
        header = self.header
        per_frame = header.samps_per_frame[channels[0]]
        step = max(min(BLOCK // per_frame, _MAX_VALUES // sum(header.samps_per_frame)), 1)
        skews = [header.skew[channel] or 0 for channel in channels]
        latest = list(header.init_value)
        for first in range(0, self.frames, step):
            stop = min(first + step, self.frames)
            block = np.full(((stop - first) * per_frame, len(channels)), np.nan)
            for skew in set(skews):
                # Format 8 holds differences, so even the frames that a skew drops are read.
                begin, end = first and first + skew, min(stop + skew, self.frames)
                if begin >= end:
                    continue
                group = [c for c, own in zip(channels, skews, strict=True) if own == skew]
                for c, digital in zip(group, self._digital(group, begin, end, latest), strict=True):
                    latest[c] = int(digital[-1])
                    kept = digital[(first + skew - begin) * per_frame :]
                    block[: len(kept), channels.index(c)] = self._physical(c, kept)
            yield block

    def _digital(self, channels: list[int], first: int, stop: int, initial: Any) -> list[Array]:
        from wfdb.io import _signal

        header = self.header
        names = ", ".join(dict.fromkeys(header.file_name[channel] for channel in channels))
        with self.place.reading(names) as (folder, pn_dir):
            signals: list[Array] = _signal._rd_segment(
                file_name=header.file_name,
                dir_name=folder,
                pn_dir=pn_dir,
                fmt=header.fmt,
                n_sig=header.n_sig,
                sig_len=self.frames,
                byte_offset=header.byte_offset,
                samps_per_frame=header.samps_per_frame,
                skew=header.skew,
                init_value=initial,
                sampfrom=first,
                sampto=stop,
                channels=channels,
                ignore_skew=True,
            )
        return signals

    def _physical(self, channel: int, digital: Array) -> Floats:
        from wfdb.io import _signal

        values = digital.astype(np.float64)
        values -= self.header.baseline[channel]
        values /= self.header.adc_gain[channel]
        if (invalid := _signal.INVALID_SAMPLE_VALUE[self.header.fmt[channel]]) is not None:
            values[digital == invalid] = np.nan
        return values


def _frames_in_file(place: Place, header: Any, channel: int) -> int:
    from wfdb.io import _signal

    name, fmt = header.file_name[channel], header.fmt[channel]
    if not _signal.BYTES_PER_SAMPLE.get(fmt):
        raise InputError(f"the header gives no length, and that of format {fmt} cannot be told")
    shared = [c for c in range(header.n_sig) if header.file_name[c] == name]
    per_frame = sum(header.samps_per_frame[c] for c in shared)
    with place.reading(name) as (folder, pn_dir):
        offset = header.byte_offset[shared[0]]
        return max(int(_signal._infer_sig_len(name, fmt, per_frame, offset, folder, pn_dir)), 0)


def _channels(header: Any) -> list[Channel]:
    return [
        Channel(index, (header.sig_name[index] or "").strip() or f"signal {index}", unit)
        for index, unit in enumerate(header.units or ())
    ]


class _Record:
    """A record of one segment or many, as one."""

    def __init__(self, place: Place, name: str) -> None:
        self.place = place
        self.header = header = place.header(name)
        self.files = dict.fromkeys(place.local(f"{name}.hea"))
        self.segmented = hasattr(header, "seg_name")
        if not header.n_sig:
            raise InputError("the record has no signals; read_beats reads its annotations")
        if self.segmented:
            self.parts = list(zip(header.seg_name, header.seg_len, strict=True))
            first = next((part for part, _ in self.parts if part != _ABSENT), None)
            if first is None:
                raise InputError("every segment of the record is empty")
            self.layout = self._part_header(first)
        else:
            self.parts = [(name, header.sig_len or _frames_in_file(place, header, 0))]
            self.layout = header
            self.files |= dict.fromkeys(place.local(*header.file_name))
        if min(self.layout.samps_per_frame) < 1:
            raise InputError("the header gives a signal no samples per frame")

    def _part_header(self, name: str) -> Any:
        header = self.place.header(name)
        if hasattr(header, "seg_name") or not header.n_sig:
            raise InputError(f"segment {name} has no signals of its own")
        self.files |= dict.fromkeys(self.place.local(f"{name}.hea", *header.file_name))
        return header

    def obstacle(self, first: Channel, other: Channel) -> str | None:
        """Why one lead cannot be read beside another, if it cannot."""
        per_frame = self.layout.samps_per_frame
        if why := leads.other_rate(per_frame[first.position], per_frame[other.position]):
            return why
        try:
            self.check([other])
        except (InputError, OSError) as error:
            return str(error)
        return None

    def check(self, chosen: list[Channel]) -> None:
        """Refuse now what would fail part of the way through."""
        if not (self.place.remote and self.segmented):  # those may have thousands of headers
            for _, segment, positions in self.segments(chosen):
                segment.check(list(positions.values()))

    def segments(self, chosen: list[Channel]) -> Iterator[tuple[int, _Segment, dict[int, int]]]:
        """Each segment that has any of `chosen`: its first frame, and where in it each one is."""
        stop = 0
        for name, frames in self.parts:
            first, stop = stop, stop + frames
            if name == _ABSENT or not frames:
                continue
            header = self._part_header(name) if self.segmented else self.header
            positions = {k: channel.position for k, channel in enumerate(chosen)}
            if self.segmented and self.header.layout == "variable":
                names = [channel.name for channel in _channels(header)]
                positions = {
                    k: names.index(c.name) for k, c in enumerate(chosen) if c.name in names
                }
            per_frame = self.layout.samps_per_frame[chosen[0].position]
            if any(
                p >= header.n_sig or header.samps_per_frame[p] != per_frame
                for p in positions.values()
            ):
                raise InputError(f"segment {name} does not have the record's signals and rates")
            if positions := {k: p for k, p in positions.items() if header.file_name[p] != _ABSENT}:
                yield first, _Segment(self.place, header, frames), positions


def _to_record_unit(own: str | None, channel: Channel) -> float:
    """The factor from a segment's unit to that of the whole record."""
    here, there = (millivolts_per(leads.voltage_unit(unit)) for unit in (own, channel.unit))
    if here and there:
        return here / there
    if there:
        raise InputError(f"{quoted(channel.name)} changes its unit from {channel.unit} to {own}")
    return 1.0


def open_wfdb(path: str, request: Request) -> Recording:
    """Open a record by its name, or by the path or URL of its header or signal file."""
    place, name = locate(path)
    record = _Record(place, record_name(name))
    header, channels = record.header, _channels(record.layout)
    if request.leads is None:
        chosen = leads.pick_ecg(channels, request, first_will_do=True, obstacle=record.obstacle)
    else:
        chosen = leads.find_leads(channels, request.leads)
    per_frame = [record.layout.samps_per_frame[channel.position] for channel in chosen]
    stated = leads.common_rate(chosen, [header.fs * count for count in per_frame])
    fs = settle_rate(stated, "the header" if header.rate_stated else "WFDB's default", request)
    scale, unit = leads.settle_unit(chosen, request)
    if any(channel.position in record.layout.uncalibrated for channel in chosen):
        request.note("the header gives no gain; amplitudes assume WFDB's default of 200 per mV")
    record.check(chosen)

    def blocks() -> Blocks:
        for frame, segment, positions in record.segments(chosen):
            units = segment.header.units
            factors = [
                scale[k] * _to_record_unit(units[p], chosen[k]) for k, p in positions.items()
            ]
            start = frame * per_frame[0]
            for block in segment.read(list(positions.values())):
                block = block if set(factors) == {1} else block * factors
                if len(positions) < len(chosen):  # the others are invalid here
                    present, block = block, np.full((len(block), len(chosen)), np.nan)
                    block[:, list(positions)] = present
                yield start, block
                start += len(block)

    dated = header.base_date is not None and header.base_time is not None
    return Recording(
        fs=fs,
        leads=leads.lead_names(chosen),
        unit=unit,
        length=sum(frames for _, frames in record.parts) * per_frame[0],
        blocks=blocks,
        date=f"{header.base_date}T{header.base_time}" if dated else None,
        files=tuple(record.files),
    )
