"""What travels along an edge. Every message is immutable and names its stream.

A stream is a sequence of blocks (all `Signal`, or all `Table`) with `Gap` and `Anchor` marks among
them, closed by one `End`. The blocks between two gaps are called a run.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ecgflow.core.errors import InputError, suggest
from ecgflow.core.state import tagged

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Columns = Mapping[str, Array]


def _read_only(array: Array) -> Array:
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array


@tagged("signal")
@dataclass(frozen=True, slots=True, eq=False)
class Signal:
    """Consecutive samples of one stream.

    Parameters
    ----------
    stream
        The name of the patient, device or file.
    start
        The index of the first sample.
    samples
        float64, samples x leads. The block's own view of them is read-only.
    fs
        The nominal sampling rate in hertz.
    leads
        The name of each lead.
    unit
        ``"mV"``, or None where the scale is unknown.
    delay
        Seconds by which the filters so far have moved a QRS complex to the right.

    Examples
    --------
    >>> block = ecgflow.Signal("bed-4", 500, np.zeros((25, 2)), 250.0, ("I", "II"), "mV")
    >>> len(block), block.stop
    (25, 525)
    """

    stream: str
    start: int
    """Index of the first sample."""
    samples: Floats
    """Read-only float64, samples x leads."""
    fs: float
    leads: tuple[str, ...] = ("ecg",)
    unit: str | None = None
    """``"mV"``, or None where the scale is unknown."""
    delay: float = 0.0
    """Seconds by which the filters so far have moved a QRS complex to the right."""
    invalid: tuple[int, ...] = ()
    """The positions of leads that are NaN throughout. Only a node that asks gets such a block."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", _read_only(self.samples))

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def stop(self) -> int:
        """Index after the last sample."""
        return self.start + len(self.samples)

    def with_samples(self, samples: Floats, start: int) -> Signal:
        """Another block of the same stream, rate, leads and unit.

        Parameters
        ----------
        samples
            float64, samples x leads.
        start
            The index of the first of them.

        Returns
        -------
        Signal
            The new block.

        Examples
        --------
        >>> block = ecgflow.Signal("bed-4", 0, np.zeros((25, 1)), 250.0)
        >>> block.with_samples(np.ones((10, 1)), block.stop).stop
        35
        """
        return Signal(
            self.stream, start, samples, self.fs, self.leads, self.unit, self.delay, self.invalid
        )

    def lead(self, which: int | str) -> Floats:
        """The samples of one lead.

        Parameters
        ----------
        which
            The lead's position or name.

        Returns
        -------
        numpy.ndarray
            A writable, contiguous, 1-D copy.

        Examples
        --------
        >>> ecgflow.Signal("bed-4", 0, np.eye(2), 250.0, ("I", "II")).lead("II")
        array([0., 1.])
        """
        if isinstance(which, str):
            if which not in self.leads:
                raise InputError(
                    f"there is no lead '{which}'. {suggest(which, self.leads)} "
                    "A file's other leads are read only if the source's `leads` names them."
                )
            which = self.leads.index(which)
        elif not 0 <= which < len(self.leads):
            raise InputError(f"there is no lead {which}; the leads are {', '.join(self.leads)}")
        return self.samples[:, which].copy()


@tagged("table")
@dataclass(frozen=True, slots=True, eq=False)
class Table:
    """Rows of one stream, such as beats or events, in the order of their ``sample`` column.

    Parameters
    ----------
    stream
        The name of the patient, device or file.
    columns
        Arrays of one length by name, starting with ``sample`` (int64) and ``time`` (seconds).
    final
        No later table has a row before this sample.
    fs
        The rate in hertz at which ``sample`` counts.

    Examples
    --------
    >>> columns = {"sample": np.array([100, 300]), "time": np.array([0.4, 1.2])}
    >>> beats = ecgflow.Table("bed-4", columns, final=400, fs=250.0)
    >>> len(beats), "rr_ms" in beats, beats["time"]
    (2, False, array([0.4, 1.2]))
    """

    stream: str
    columns: Columns
    """Read-only arrays by name, starting with ``sample`` (int64) and ``time`` (seconds)."""
    final: int
    """No later table has a row before this sample. Rows past it may be here already."""
    fs: float

    def __post_init__(self) -> None:
        if type(self.columns) is not MappingProxyType:
            frozen = {name: _read_only(values) for name, values in self.columns.items()}
            object.__setattr__(self, "columns", MappingProxyType(frozen))

    def __len__(self) -> int:
        return len(self.columns["sample"])

    def __getitem__(self, name: str) -> Array:
        try:
            return self.columns[name]
        except KeyError:
            if name == "stream":
                return np.full(len(self), self.stream)
            raise KeyError(f"there is no column '{name}'. {suggest(name, self.columns)}") from None

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __repr__(self) -> str:
        return f"<Table '{self.stream}': {len(self)} rows of {', '.join(self.columns)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.stream, dict(self.columns), self.final, self.fs)

    def take(self, rows: slice | Array, final: int | None = None) -> Table:
        """Some of the rows.

        Parameters
        ----------
        rows
            A slice, an array of indices or a mask.
        final
            The new table's `final`; by default, this one's.

        Returns
        -------
        Table
            Those rows, with every column.

        Examples
        --------
        >>> columns = {"sample": np.array([100, 300]), "time": np.array([0.4, 1.2])}
        >>> beats = ecgflow.Table("bed-4", columns, 400, 250.0)
        >>> beats.take(beats["time"] > 1)
        <Table 'bed-4': 1 rows of sample, time>
        """
        columns = {name: values[rows] for name, values in self.columns.items()}
        frozen = (
            MappingProxyType(columns) if isinstance(rows, slice) else columns
        )  # read-only already
        return Table(self.stream, frozen, self.final if final is None else final, self.fs)

    def to_pandas(self) -> pd.DataFrame:
        """A copy of the rows for pandas.

        Returns
        -------
        pandas.DataFrame
            The columns, after one called ``stream``. A 2-D column holds an array in each row.

        Examples
        --------
        >>> columns = {"sample": np.array([100, 300]), "time": np.array([0.4, 1.2])}
        >>> ecgflow.Table("bed-4", columns, 400, 250.0).to_pandas()
          stream  sample  time
        0  bed-4     100   0.4
        1  bed-4     300   1.2
        """
        import pandas as pd

        columns = {k: v.copy() if v.ndim == 1 else list(v) for k, v in self.columns.items()}
        return pd.DataFrame({"stream": self["stream"], **columns})


@tagged("gap")
@dataclass(frozen=True, slots=True)
class Gap:
    """Samples are missing. A long gap may come in pieces.

    Parameters
    ----------
    stream
        The stream's name.
    start, stop
        The index of the first missing sample, and the index after the last.
    fs
        The nominal sampling rate in hertz.
    reason
        The cause, in a word or two. It becomes the ``detail`` of the ``gap`` event.

    Examples
    --------
    >>> gap = ecgflow.Gap("bed-4", 500, 625, 250.0, "lead off")
    >>> (gap.stop - gap.start) / gap.fs
    0.5
    """

    stream: str
    start: int
    stop: int
    fs: float
    reason: str


@tagged("anchor")
@dataclass(frozen=True, slots=True)
class Anchor:
    """Ties samples to time, from `sample` on. It comes before the block with that sample.

    Parameters
    ----------
    stream
        The stream's name.
    sample, time
        A position, which may be fractional, and the seconds since the stream began there.
    rate, fs
        The true samples per second from there on, and the nominal rate.
    date
        When time zero was, in ISO 8601, if that is known.

    Examples
    --------
    A sensor that should sample at 130 Hz runs at 131 Hz:

    >>> anchor = ecgflow.Anchor("strap", sample=1310, time=10.0, rate=131.0, fs=130.0)
    >>> anchor.time + (1441 - anchor.sample) / anchor.rate  # the time of sample 1441
    11.0
    """

    stream: str
    sample: float
    time: float
    """Seconds since the stream began."""
    rate: float
    """True samples per second from here on."""
    fs: float
    """The nominal rate."""
    date: str | None = None
    """When time zero was, in ISO 8601, if that is known."""


@tagged("end")
@dataclass(frozen=True, slots=True)
class End:
    """The stream is over.

    Parameters
    ----------
    stream
        The stream's name.
    stop
        The index after its last sample.
    fs
        The nominal sampling rate in hertz.

    Examples
    --------
    >>> end = ecgflow.End("bed-4", 15_000, 250.0)
    >>> end.stop / end.fs
    60.0
    """

    stream: str
    stop: int
    fs: float


Block = Signal | Table
Message = Signal | Table | Gap | Anchor | End


def reached(message: Signal | Table | Gap | End) -> int:
    """The sample up to which a stream is complete once `message` has arrived."""
    return message.final if isinstance(message, Table) else message.stop


def concat(tables: Sequence[Table]) -> Table:
    """Consecutive tables of one stream as one."""
    last = tables[-1]
    filled = [table for table in tables if len(table)]
    if not filled:
        return last
    columns = filled[0].columns
    if len(filled) > 1:
        parts = [table.columns for table in filled]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in columns}
    return Table(last.stream, columns, last.final, last.fs)
