"""`analyze`: the holter pipeline, with its results in memory."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ecgflow.config import document
from ecgflow.config.spec import Spec, build
from ecgflow.core.columns import POSITION
from ecgflow.core.context import Context
from ecgflow.core.endpoints import Sink, Source
from ecgflow.core.errors import InputError, PipelineError
from ecgflow.core.messages import End, Message, Signal, Table, concat
from ecgflow.dsp.summary import Summary, doubt_of_rate
from ecgflow.formats.arrays import ecg_leads
from ecgflow.nodes.sinks.summary import document as summary_document
from ecgflow.nodes.sources.push import Push
from ecgflow.runtime.runner import Runner
from ecgflow.runtime.validator import MAX_BLOCK
from ecgflow.views.plot import cut_strip, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOURCE = "ecg"
_TABLES = {"beats": "beats_csv", "events": "events_csv", "wald": "wald_csv", "hrv": "hrv_csv"}
"""The tables of an `Analysis`, each with the sink that the command writes it to."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """What `analyze` found. The tables are those that ``ecgflow analyze`` writes.

    Examples
    --------
    >>> t = np.arange(20 * 250) / 250
    >>> result = ecgflow.analyze(np.exp(-(((t % 0.8 - 0.4) / 0.012) ** 2)), fs=250)
    >>> result.beats["sample"][:3].tolist()
    [100, 300, 500]
    >>> result.summary["duration_s"]
    20.0
    """

    beats: Table
    """A row for each beat, with its fiducial points, intervals and class."""
    events: Table
    """The start and end of each gap, unreadable span and rhythm finding."""
    wald: Table
    """The decisions of the sequential tests on RR."""
    hrv: Table
    """Heart-rate variability, in windows and for the whole recording."""
    segments: Table
    """The signal around each beat, in the 2-D column ``segment``."""
    summary: dict[str, Any]
    """What ``summary.json`` holds."""
    _source: Spec | Signal = field(repr=False)
    """The samples, or the pipeline that read them."""

    def plot(self, start: float = 0, duration: float = 10, ax: "Axes | None" = None) -> "Axes":
        """Draw a strip on ECG paper with its beats, waves and events, and return the axes.

        It needs matplotlib. A recording that was a file is read again.

        Parameters
        ----------
        start, duration
            In seconds. The strip stops where the recording does.
        ax
            The axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> t = np.arange(20 * 250) / 250
        >>> result = ecgflow.analyze(np.exp(-(((t % 0.8 - 0.4) / 0.012) ** 2)), fs=250)
        >>> result.plot(start=4, duration=6).figure.savefig("strip.png")
        """
        length = self.summary["duration_s"]
        if not 0 <= start < length:
            raise InputError(f"start is {start:g} s, but the recording runs from 0 to {length:g} s")
        if math.isnan(duration) or duration <= 0:
            raise InputError(f"duration is {duration:g} s; it must be more than 0")
        stop = min(start + duration, length)
        return draw(cut_strip(self._samples(), self.beats, self.events, start, stop), ax)

    def _samples(self) -> Iterable[Message]:
        if isinstance(self._source, Signal):
            return [self._source]
        reader = self._source.nodes[_SOURCE].node
        assert isinstance(reader, Source)
        if getattr(reader, "path", None) == "-":
            raise InputError("standard input cannot be read again; analyze a file to plot it")
        return reader.read(Context(_SOURCE))


def analyze(
    recording: ArrayLike | str | os.PathLike[str],
    fs: float | None = None,
    *,
    lead: int | str | Sequence[int | str] | None = None,
    unit: str | None = None,
) -> Analysis:
    """Find the beats, waves and rhythms of one recording.

    Parameters
    ----------
    recording
        A file, or samples: 1-D, or samples x leads. NaN marks a missing sample.
    fs
        The sampling rate in hertz. Samples need it; so does a file that does not state it.
    lead
        The lead to use, by position, or by name in a file or a DataFrame; a list of them; or
        ``"all"``. By default, every lead that is named as ECG, or else the first.
    unit
        V, mV, uV or nV. Without a known unit, ``st_mv`` is empty.

    Returns
    -------
    Analysis
        The beats, events, HRV and summary. No file is written.

    Raises
    ------
    InputError
        If the recording cannot be read, or its rate is unknown.

    Examples
    --------
    >>> t = np.arange(20 * 250) / 250
    >>> samples = np.exp(-(((t % 0.8 - 0.4) / 0.012) ** 2))  # a pulse every 0.8 s
    >>> result = ecgflow.analyze(samples, fs=250)
    >>> len(result.beats), result.summary["mean_hr_bpm"]
    (25, 75.0)
    """
    if isinstance(recording, str | os.PathLike):
        spec = holter_for(record=recording, lead=lead, fs=fs, unit=unit)
        runner, gathered = _prepare(spec)
        runner.drive()
        return _result(runner, gathered, spec)
    if fs is None:
        raise InputError("samples need their rate: analyze(samples, fs=...)")
    try:
        rate = float(fs)
    except (TypeError, ValueError):
        raise InputError(f"fs is {fs!r}: it should be a number of hertz") from None
    notes: list[str] = []
    wanted = tuple(lead) if isinstance(lead, Sequence) and not isinstance(lead, str) else lead
    if wanted == ():
        raise InputError("lead is an empty list; name at least one")
    samples, names = ecg_leads(recording, wanted, rate, notes.append)
    spec = _pushed(rate, unit, names)
    source = spec.nodes[_SOURCE].node
    assert isinstance(source, Push)
    signal = source.block(samples, _SOURCE, 0)
    runner, gathered = _prepare(spec)
    for text in notes:
        Context(_SOURCE, runner.context).note(text)
    vertex = runner.graph.sources[0]
    for start in range(0, len(signal), MAX_BLOCK):
        runner.graph.emit(vertex, signal.with_samples(signal.samples[start:][:MAX_BLOCK], start))
    runner.graph.emit(vertex, End(_SOURCE, len(signal), signal.fs))
    return _result(runner, gathered, signal)


@cache
def _holter() -> document.Document:
    return document.read(document.shipped()["holter"])


def holter_for(nodes: Mapping[str, Any] | None = None, **params: Any) -> Spec:
    """The holter pipeline with these params, and any `nodes` added or replaced."""
    data = _holter().data
    written = document.Document({**data, "nodes": {**data["nodes"], **(nodes or {})}}, "holter")
    try:
        return build(written, {"record": "-", **params})
    except PipelineError as error:  # the caller gave options, and wrote no pipeline
        raise InputError(str(error).partition(f"node '{_SOURCE}': ")[2] or str(error)) from None


@lru_cache
def _pushed(fs: float, unit: str | None, leads: tuple[str, ...] | None) -> Spec:
    return holter_for({_SOURCE: {"type": "push", "fs": fs, "unit": unit, "leads": leads}})


@dataclass
class _Gathered:
    ports: tuple[str, ...]
    tables: dict[str, list[Table]] = field(default_factory=dict)
    summary: Summary | None = None

    def keep(self, name: str, message: Message) -> None:
        if isinstance(message, Table):
            kept = self.tables.setdefault(name, [])
            if kept and not len(kept[-1]):
                kept.pop()
            kept.append(message)

    def summarise(self, port: str, message: Message) -> None:
        self.summary = self.summary or Summary.open(message.stream, self.ports)
        self.summary.add(port, message)


def _prepare(spec: Spec) -> tuple[Runner, _Gathered]:
    """A runner for the graph without its sinks, and what listens in their place."""
    working = {name: node for name, node in spec.nodes.items() if not isinstance(node.node, Sink)}
    runner = Runner(replace(spec, nodes=working))
    vertices, summarised = runner.graph.vertices, spec.nodes["summary"].inputs
    gathered = _Gathered(tuple(summarised))
    upstreams = {
        k: spec.nodes[sink].inputs["rows"] for k, sink in _TABLES.items() if sink in spec.nodes
    }
    for name, upstream in {**upstreams, "segments": "segments"}.items():
        vertices[upstream].listeners.append(partial(gathered.keep, name))
    for port, upstream in summarised.items():
        vertices[upstream].listeners.append(partial(gathered.summarise, port))
    return runner, gathered


def _result(runner: Runner, gathered: _Gathered, source: Spec | Signal) -> Analysis:
    if gathered.summary is None:
        raise InputError("the recording has no samples")
    result = gathered.summary.result()
    if doubt := doubt_of_rate(result):
        Context("summary", runner.context).note(doubt)
    summary = summary_document(result, runner.context)
    blank = {name: np.empty(0, dtype) for name, dtype in POSITION.items()}
    nothing = [Table(summary["stream"], blank, 0, summary["fs"])]
    tables = {name: concat(gathered.tables.get(name, nothing)) for name in (*_TABLES, "segments")}
    return Analysis(**tables, summary=summary, _source=source)
