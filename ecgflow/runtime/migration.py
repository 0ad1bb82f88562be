"""Brings a version 1 checkpoint, which named classes by their modules, to version 2."""

import functools
import itertools
from typing import Any

from ecgflow.config.wiring import NodeSpec
from ecgflow.core.clock import Clock
from ecgflow.core.episodes import Episodes
from ecgflow.core.messages import Anchor, Signal
from ecgflow.core.outputs import for_stream
from ecgflow.core.precedence import Claims
from ecgflow.core.state import restore, snapshot
from ecgflow.core.transform import StreamState
from ecgflow.runtime.graph import Graph, TransformVertex, Vertex
from ecgflow.runtime.identity import (
    checksum,
    earlier_inputs,
    identity,
    kept_settings,
    with_longer_lists,
)

RELEASED_WEIGHTS = {
    "detect_beats": "da53ce0121bdadbd",
    "delineate": "2e3153d0f16608bc",
    "classify_beats": "c29f0d7cff34a11b",
    "signal_quality": "567d71b5918b15fe",
    "detect_af": "62b7783d65905aef",
}
"""The hash of each model that version 1 was written with, by node type."""

_ALARMS = ("tachycardia", "bradycardia", "long_qtc", "ventricular_run", "bigeminy", "pause")
_VERDICTS = ("flat", "lead_off", "lead_off", "saturated", "noise")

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
    earlier = saved["nodes"]
    specs = {name: vertex.spec for name, vertex in graph.vertices.items()}
    entries = with_longer_lists(earlier, specs)
    nodes: dict[str, Any] = dict.fromkeys(earlier)
    for name in entries.keys() & specs:
        was = name if name in earlier else earlier_inputs(name, specs, earlier)[0]
        nodes[was] = _entry(entries, graph, graph.vertices[name])
        nodes[was]["identity"] = identity_from(entries[name]["print"], name, specs, earlier)
    return {**saved, "nodes": nodes, "finished": _finished(entries, graph)}


def identity_from(
    fingerprint: str, name: str, specs: dict[str, NodeSpec], known: dict[str, Any]
) -> dict[str, Any] | None:
    """The node's identity, with the inputs that give its version 1 hash, if any do."""
    spec = specs[name]
    choices = [[*earlier_inputs(up, specs, known), None] for up in spec.inputs.values()]
    for chosen in itertools.product(*choices):
        inputs = {port: up for port, up in zip(spec.inputs, chosen, strict=True) if up}
        if checksum([spec.type, *kept_settings(spec), inputs]) == fingerprint:
            return identity(spec) | {"inputs": inputs}
    return None


def _entry(entries: dict[str, Any], graph: Graph, vertex: Vertex) -> dict[str, Any]:
    spec = vertex.spec
    entry = dict(entries[spec.name])
    if "intake" in entry:
        entry["open"] = entry.pop("intake")
    if "saved" in entry:
        entry["saved"] = _with_tags(entry["saved"])
    if isinstance(vertex, TransformVertex):
        entry["weights"] = RELEASED_WEIGHTS.get(spec.type, "")
        if (tracks := entry.pop("tracks", None)) is None:  # a user's state that had no plain form
            entry["state_version"] = None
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
    if vertex.spec.type == "merge":
        state = snapshot(Claims())
    elif state is not None and (kinds := _open_episodes(vertex.spec.type, state)) is not None:
        at = fields["position"]
        gap = restore(fields["gap"])
        fields["episodes"] = snapshot(Episodes(kinds, [], gap.start if gap else 0, at, at))
    fields["fs"] = _rate(fields["stream"], entries, graph, vertex)
    if next(iter(vertex.node.ports().values())).kind is Signal:
        lead, blank = getattr(vertex.node, "lead", 0), fields["blank"]
        fields["leads"] = ["tuple", [lead] if isinstance(lead, str) else ["ecg"] * (lead + 1)]
        if blank is not None and blank[1] == "signal":
            fields["leads"] = dict(blank[2])["leads"]
    return [["record", "stream", list(fields.items())], state]


def _open_episodes(node_type: str, state: Any) -> list[str] | None:
    """The episodes that a node had started and not ended. Each kept them in its own state."""

    def field(*path: str) -> Any:
        return restore(functools.reduce(lambda record, name: dict(record[2])[name], path, state))

    if node_type == "rhythm_alarms":
        return list(itertools.compress(_ALARMS, field("watched")["shown"][0]))
    if node_type == "detect_af":
        return ["af"] if field("episodes", "test")["shown"][0] else []
    if node_type == "signal_quality":
        return [_VERDICTS[verdict - 1]] if (verdict := field("judge", "shown")) else []
    return None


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
