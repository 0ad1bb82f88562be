"""The sink behind ``summary.json``."""

import json
from pathlib import Path
from typing import Any

from pydantic import Field

from ecgflow.core.context import Context, RunContext
from ecgflow.core.endpoints import Sink, Writer
from ecgflow.core.messages import Message, Signal, Table
from ecgflow.core.node import Port
from ecgflow.core.outputs import for_stream
from ecgflow.core.state import restore, snapshot
from ecgflow.core.version import VERSION
from ecgflow.dsp.summary import Summary, describe, doubt_of_rate
from ecgflow.formats.writing.appending import replace_whole

SUMMARY_VERSION = 1

_STREAMS_SHOWN = 10


class WriteSummary(Sink):
    """Write what each recording comes to as JSON, with the version and the resolved pipeline.

    It holds the duration, the number of beats, the mean heart rate, the count of each class, median
    intervals and the burden of each kind of event. Unreadable spans are left out of the rate. A
    figure that would mean nothing is null, and ``withheld`` says why; for HRV, connect `hrv`. With
    `signal` it lists the ``leads``.
    """

    inputs = {
        "beats": Port(Table, ("rr_ms",)),
        "events": Port(Table, ("kind", "edge"), optional=True),
        "hrv": Port(Table, ("scope",), optional=True),
        "signal": Port(Signal, optional=True),
    }
    sees_invalid_leads = True

    path: str = Field(min_length=1)
    """The file. With `{stream}` in it each stream gets its own; without, several make a list."""

    def open(self, context: Context) -> Writer:
        return _SummaryWriter(self.path, context)


def document(result: dict[str, Any], run: RunContext) -> dict[str, Any]:
    """A stream's summary, with how it was made."""
    return {
        **result,
        "notes": list(run.notes),
        "format_version": SUMMARY_VERSION,
        "version": VERSION,
        "pipeline": run.pipeline,
    }


class _SummaryWriter(Writer):
    def __init__(self, path: str, context: Context) -> None:
        self.path = path
        self.context = context
        self.open: dict[str, Summary] = {}
        self.done: list[dict[str, Any]] = []
        """The results that share the one file."""
        self.shown = 0
        if context.resume is not None:
            self.open, self.done = restore(context.resume)
        for summary in self.open.values():
            summary.reconnect(context.ports)
        if "{stream}" not in path:
            context.writes(for_stream(path, ""))

    def write(self, port: str, message: Message) -> None:
        stream = message.stream
        if stream not in self.open:
            self.open[stream] = Summary.open(stream, self.context.ports)
        self.open[stream].add(port, message)
        if self.open[stream].ended:
            self._finish(stream)

    def _finish(self, stream: str) -> None:
        result = self.open.pop(stream).result()
        if doubt := doubt_of_rate(result):
            self.context.note(doubt)
        self.shown += 1
        if self.shown <= _STREAMS_SHOWN:
            self.context.run.closing += describe(result)
        if "{stream}" in self.path:
            self._write(for_stream(self.path, stream), [result])
        else:
            self.done.append(result)

    def _write(self, path: Path, results: list[dict[str, Any]]) -> None:
        documents = [document(result, self.context.run) for result in results]
        text = json.dumps(documents[0] if len(documents) == 1 else documents, indent=2)
        replace_whole(self.context.writes(path), text.encode() + b"\n")

    def save(self) -> Any:
        return snapshot((self.open, self.done))

    def close(self) -> None:
        for stream in list(self.open):
            self._finish(stream)
        if self.done:
            self._write(for_stream(self.path, ""), self.done)
