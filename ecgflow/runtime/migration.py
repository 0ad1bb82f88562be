"""Brings a version 1 checkpoint, which named classes by their modules, to version 2."""

from typing import Any

from ecgflow.core.clock import Clock
from ecgflow.core.messages import Anchor, Signal
from ecgflow.core.outputs import for_stream
from ecgflow.core.state import snapshot
from ecgflow.core.transform import StreamState
from ecgflow.runtime.graph import Graph, TransformVertex, Vertex
from ecgflow.runtime.identity import checksum, identity, kept_settings

RELEASED_WEIGHTS = {
    "detect_beats": "da53ce0121bdadbd",
    "delineate": "2e3153d0f16608bc",
    "classify_beats": "c29f0d7cff34a11b",
    "signal_quality": "567d71b5918b15fe",
    "detect_af": "62b7783d65905aef",
}
"""The hash of each model that version 1 was written with, by node type."""

_TAGS = {
    "core.messages.Signal": "signal",
    "core.messages.Table": "table",
    "core.messages.Gap": "gap",
    "core.messages.Anchor": "anchor",
    "core.messages.End": "end",
    "core.clock.Clock": "clock",
    "core.transform.Track": "stream",
    "core.detector._Progress": "detector.progress",
    "core.join.Backlog": "join.backlog",
    "core.join._Aligner": "join.aligner",
    "core.per_beat._Run": "per_beat.run",
    "core.per_beat._History": "per_beat.history",
    "dsp.baseline.Tracker": "baseline",
    "dsp.resampling.Resampler": "resampler",
    "dsp.variance.Window": "variance",
    "dsp.summary._Finding": "summary.finding",
    "dsp.summary._Totals": "summary.totals",
    "dsp.summary.Summary": "summary",
    "dsp.delineator.window.Templates": "delineator.templates",
    "dsp.detector.stream.DetectorState": "detector",
    "dsp.methods.energy.Memory": "energy.memory",
    "dsp.methods.windows.Memory": "windows.memory",
    "dsp.methods.search.Search": "search",
    "dsp.methods.polygon.Sections": "polygon.sections",
    "dsp.rhythm.fibrillation.Episodes": "af.test",
    "dsp.rhythm.flags.Flags": "flags",
    "dsp.rhythm.quality.Judge": "quality.judge",
    "dsp.rhythm.variability.Variability": "hrv.intervals",
    "formats.writing.rows._SignalStream": "rows.signal",
    "formats.writing.rows.Rows": "rows",
    "formats.writing.wfdb_annotations.Annotations": "wfdb.annotations",
    "formats.writing.wfdb_signal.SignalRecord": "wfdb.signal",
    "nodes.sinks.wfdb._Record": "wfdb.record",
    "nodes.transforms.af._State": "af",
    "nodes.transforms.alarms._State": "alarms",
    "nodes.transforms.classify._Patient": "classifier",
    "nodes.transforms.filters._FilterState": "filter",
    "nodes.transforms.hrv._State": "hrv",
    "nodes.transforms.polygonal._Compression": "polygon",
    "nodes.transforms.quality._Run": "quality",
    "views.monitor.scene._Episode": "monitor.episode",
    "views.report.digest.Example": "report.example",
    "views.report.digest.Finding": "report.finding",
    "views.report.digest.Digest": "report",
    "views.report.document.Document": "report.document",
    "views.report.pager.Edge": "report.edge",
    "views.report.pager.Pager": "report.pager",
    "views.report.tallies.Trends": "report.trends",
    "views.report.tallies.Intervals": "report.intervals",
    "views.report.tallies.Shapes": "report.shapes",
    "views.strip.Span": "view.span",
    "views.strip.Strip": "view.strip",
    "views.tape.Trace": "view.trace",
    "views.tape.Tape": "view.samples",
}
"""The tag of each class, by the name that it had under ``ecgflow``."""


def from_version_1(saved: dict[str, Any], graph: Graph) -> dict[str, Any]:
    """The same checkpoint in version 2. Version 1 kept one hash of a node, so it takes `graph`."""
    entries = saved["nodes"]
    known = {name: graph.vertices[name] for name in entries if name in graph.vertices}
    nodes = {name: _entry(entries, graph, vertex) for name, vertex in known.items()}
    return {**saved, "nodes": nodes, "finished": _finished(entries, graph)}


def _entry(entries: dict[str, Any], graph: Graph, vertex: Vertex) -> dict[str, Any]:
    spec = vertex.spec
    entry = dict(entries[spec.name])
    facts = [spec.type, *kept_settings(spec), dict(spec.inputs)]
    entry["identity"] = identity(spec) if entry.pop("print") == checksum(facts) else None
    if "intake" in entry:
        entry["open"] = entry.pop("intake")
    if "saved" in entry:
        entry["saved"] = _with_tags(entry["saved"])
    if isinstance(vertex, TransformVertex):
        entry["weights"] = RELEASED_WEIGHTS.get(spec.type, "")
        if (tracks := entry.pop("tracks", None)) is None:  # a user's state that had no plain form
            entry["identity"] = None
            entry["streams"] = {name: _clock(name, a) for name, a in entry["clocks"].items()}
        else:
            entry["streams"] = {
                stream: _stream(dict(_with_tags(track)[2]), entries, graph, vertex)
                for stream, track in tracks.items()
            }
    return entry


def _stream(
    fields: dict[str, Any], entries: dict[str, Any], graph: Graph, vertex: TransformVertex
) -> list[Any]:
    """One stream at a node, and apart from it the node's own state.

    Version 1 did not save the rate and the leads that the state was made for. They follow from
    the source's rate, and from the node's output or its `lead`.
    """
    state, fields["state"] = fields["state"], None
    fields["fs"] = _rate(fields["stream"], entries, graph, vertex)
    if next(iter(vertex.node.ports().values())).kind is Signal:
        lead, blank = getattr(vertex.node, "lead", 0), fields["blank"]
        fields["leads"] = ["tuple", [lead] if isinstance(lead, str) else ["ecg"] * (lead + 1)]
        if blank is not None and blank[1] == "signal":
            fields["leads"] = dict(blank[2])["leads"]
    return [["record", "stream", list(fields.items())], state]


def _clock(stream: str, anchors: list[Any]) -> list[Any]:
    """A stream of which only the clock was saved."""
    return [snapshot(StreamState(stream, clock=Clock([Anchor(*a) for a in anchors]))), None]


def _rate(stream: str, entries: dict[str, Any], graph: Graph, vertex: Vertex) -> float:
    """The rate at which a stream reaches a node."""
    above = graph.vertices[next(iter(vertex.spec.inputs.values()))]
    if isinstance(above, TransformVertex):
        return above.node.output_rate(_rate(stream, entries, graph, above))
    streams = entries.get(above.spec.name, {}).get("intake", {}).get("streams", {})
    return float(streams[stream][1]) if stream in streams else 0.0


def _with_tags(data: Any) -> Any:
    """Saved state with a tag for each class of ours. Users' classes stay as they are."""
    match data:
        case ["object", str(module), str(name), list(fields)] if module.startswith("ecgflow."):
            tag = _TAGS.get(f"{module.removeprefix('ecgflow.')}.{name}", name)
            return ["record", tag, _with_tags(fields)]
        case list():
            return [_with_tags(item) for item in data]
    return data


def _finished(entries: dict[str, Any], graph: Graph) -> bool:
    """Whether every recording was read to its end, and the files written last are there."""
    positions = [entries.get(source.spec.name, {}).get("saved") for source in graph.sources]
    if not all(isinstance(position, dict) and position.get("done") for position in positions):
        return False
    last = (s.spec.node for s in graph.sinks if s.spec.type in ("write_summary", "report"))
    paths = [str(node.model_dump()["path"]) for node in last]
    return all("{stream}" in path or for_stream(path, "").exists() for path in paths)
