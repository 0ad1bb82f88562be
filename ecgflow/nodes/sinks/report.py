"""The sink behind ``report.html``."""

from pathlib import Path
from typing import Any

from pydantic import Field

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Writer
from ecgflow.core.messages import Message
from ecgflow.core.outputs import for_stream
from ecgflow.core.state import restore, snapshot
from ecgflow.formats.writing.appending import replace_whole
from ecgflow.nodes.sinks.viewing import ViewSink
from ecgflow.views.report.digest import Digest
from ecgflow.views.report.document import Document


class Report(ViewSink):
    """Write one self-contained HTML file that prints to scale, when the stream ends.

    Dangerous rhythms come first. Then it has a summary, trends, a timeline, an hourly table, RR
    plots, median beats, strips of each kind of finding, and the settings. Ten seconds of twelve
    leads get the page of a resting ECG. It needs `signal` or `beats`.
    """

    path: str = Field(min_length=1)
    """The file. With `{stream}` in it each stream gets its own; without, they share it."""

    def open(self, context: Context) -> Writer:
        return _ReportWriter(self, context)


class _ReportWriter(Writer):
    def __init__(self, node: Report, context: Context) -> None:
        self.node = node
        self.context = context
        self.open: dict[str, Digest] = {}
        self.shared: Document | None = None if "{stream}" in node.path else Document()
        if context.resume is not None:
            self.open, self.shared = restore(context.resume)
            for digest in self.open.values():
                digest.reconnect(context.ports)
        if self.shared is not None:
            context.writes(for_stream(node.path, ""))

    def write(self, port: str, message: Message) -> None:
        stream = message.stream
        if stream not in self.open:
            self.open[stream] = Digest.open(stream, self.context.ports, self.node.lead)
        self.open[stream].add(port, message)
        if self.open[stream].pager.ended:
            self._finish(stream)

    def _finish(self, stream: str) -> None:
        document = self.shared or Document()
        document.add(self.open.pop(stream))
        if self.shared is None:
            self._write(for_stream(self.node.path, stream), document)

    def _write(self, path: Path, document: Document) -> None:
        run = self.context.run
        replace_whole(self.context.writes(path), document.html(run.pipeline, run.notes))

    def save(self) -> Any:
        return snapshot((self.open, self.shared))

    def close(self) -> None:
        for stream in list(self.open):
            self._finish(stream)
        if self.shared is not None:
            self._write(for_stream(self.node.path, ""), self.shared)
