"""A whole report file: its streams, the notes of the run and the settings used."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from ecgflow.core.columns import DANGEROUS
from ecgflow.core.state import tagged
from ecgflow.core.version import VERSION
from ecgflow.dsp.summary import clock_text
from ecgflow.views import legend
from ecgflow.views.report.digest import Digest
from ecgflow.views.report.markup import table
from ecgflow.views.report.sections import article

MOST_STREAMS = 5
"""How many streams one file shows in full, which keeps it small. The rest get a line each."""


@tagged("report.document")
@dataclass
class Document:
    """The finished streams of one file, in the order of their names."""

    articles: list[tuple[str, str]] = field(default_factory=list)
    lines: list[tuple[str, ...]] = field(default_factory=list)

    def add(self, digest: Digest) -> None:
        """Finish a stream and take it in."""
        figures = digest.finish()
        name, rate = figures["stream"], figures["mean_hr_bpm"]
        self.articles.append((name, article(digest, figures)))
        self.articles = sorted(self.articles)[:MOST_STREAMS]
        self.lines.append(
            (
                name,
                clock_text(digest.pager.duration),
                f"{figures['beats'] - digest.marks_in_vf:,}",
                "" if rate is None else f"{rate:g} bpm",
                ", ".join(map(legend.title, legend.gravest_first(digest.findings))),
            )
        )

    def html(self, pipeline: Mapping[str, Any], notes: Sequence[str]) -> bytes:
        """The file."""
        folder = files(__package__)
        names = [name for name, _ in self.articles]
        colours = {**legend.PAPER, "danger": legend.LEVEL_COLOURS["danger"]}
        remarks = "".join(f"<li>{escape(note)}</li>" for note in sorted(notes))
        text = Template((folder / "report.html").read_text("utf-8")).substitute(
            title=escape(names[0] if len(names) == 1 else f"{len(self.lines)} streams"),
            colours="".join(f"--{name}:{colour};" for name, colour in colours.items()),
            style=(folder / "report.css").read_text("utf-8"),
            disclaimer=legend.DISCLAIMER,
            overview=self._overview(),
            articles="\n".join(body for _, body in self.articles),
            notes=remarks
            and f"<section><header><h2>Notes</h2></header><ul>{remarks}</ul></section>",
            settings=_settings(pipeline),
            version=VERSION,
        )
        return text.encode(errors="replace")

    def _overview(self) -> str:
        if not self.lines:
            return '<p class="reason">No samples and no beats reached this report.</p>'
        if len(self.lines) == 1:
            return ""
        head = ("Stream", "Length", "Beats", "Mean rate", "Findings")
        grave = tuple(map(legend.title, DANGEROUS))
        lines = sorted(self.lines, key=lambda line: (not line[-1].startswith(grave), line))
        rows = [[escape(cell) for cell in line] for line in lines]
        for row in rows:
            if row[-1].startswith(grave):
                row[-1] = f'<b class="grave">{row[-1]}</b>'
        overview = table(head, rows)
        if len(self.lines) > MOST_STREAMS:
            overview += (
                f'<p class="reason">The first {MOST_STREAMS} by name follow in full. '
                "Put {stream} in the report's path for a file on each.</p>"
            )
        return f'<div class="overview">{overview}</div>'


def _settings(pipeline: Mapping[str, Any]) -> str:
    rows = []
    for name, node in pipeline.get("nodes", {}).items():
        settings = (
            f"<span><i>{escape(key)}</i> {escape(_plain(value))}</span>"
            for key, value in node.items()
            if key != "type" and value is not None
        )
        rows.append((escape(name), escape(node["type"]), " ".join(settings)))
    return table(("Node", "Type", "Settings"), rows)


def _plain(value: Any) -> str:
    """A setting much as it is written in YAML."""
    if isinstance(value, Mapping):
        pairs = (f"{key}: {_plain(item)}" for key, item in value.items() if item is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_plain, value)) + "]"
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")
