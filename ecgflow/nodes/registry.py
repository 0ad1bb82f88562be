"""Finds a node class by its type name. Only the types in use are imported."""

import importlib
from importlib.metadata import entry_points

from ecgflow.core.errors import PipelineError, suggest
from ecgflow.core.node import Node

ENTRY_POINT_GROUP = "ecgflow.nodes"

BUILT_IN = {
    "Sources": {
        "read_file": "sources.files:ReadFile",
        "read_wfdb": "sources.files:ReadWfdb",
        "read_beats": "sources.files:ReadBeats",
        "simulate": "sources.simulate:Simulate",
        "push": "sources.push:Push",
        "read_ble": "sources.ble:ReadBle",
        "read_serial": "sources.serial:ReadSerial",
        "read_zmq": "sources.zmq:ReadZmq",
    },
    "Signal": {
        "butterworth": "transforms.filters:Butterworth",
        "notch": "transforms.filters:Notch",
        "resample": "transforms.resample:Resample",
        "track_baseline": "transforms.baseline:TrackBaseline",
        "running_variance": "transforms.variance:RunningVariance",
        "signal_quality": "transforms.quality:SignalQuality",
        "approximate_polygon": "transforms.polygonal:ApproximatePolygon",
    },
    "R detection": {
        "detect_beats": "transforms.detect_beats:DetectBeats",
        "detect_pan_tompkins": "transforms.pan_tompkins:DetectPanTompkins",
        "detect_parabola": "transforms.parabola:DetectParabola",
        "detect_energy": "transforms.curvature:DetectEnergy",
        "detect_windows": "transforms.windows:DetectWindows",
        "detect_spline": "transforms.spline:DetectSpline",
    },
    "Beats": {
        "segment_beats": "transforms.segments:SegmentBeats",
        "delineate": "transforms.delineate:Delineate",
        "delineate_parabola": "transforms.parabola:DelineateParabola",
        "delineate_curvature": "transforms.curvature:DelineateCurvature",
        "delineate_polygonal": "transforms.polygonal:DelineatePolygonal",
        "measure_intervals": "transforms.intervals:MeasureIntervals",
        "measure_leads": "transforms.measure_leads:MeasureLeads",
        "classify_beats": "transforms.classify:ClassifyBeats",
        "detect_pacing": "transforms.pacing:DetectPacing",
        "withhold_intervals": "transforms.withhold:WithholdIntervals",
    },
    "Rhythm": {
        "wald_test": "transforms.wald:WaldTest",
        "hrv": "transforms.hrv:Hrv",
        "detect_af": "transforms.af:DetectAf",
        "detect_dropped_beats": "transforms.dropped_beats:DetectDroppedBeats",
        "rhythm_alarms": "transforms.alarms:RhythmAlarms",
        "detect_dangerous_rhythms": "transforms.dangerous:DetectDangerousRhythms",
    },
    "Sinks": {
        "write_csv": "sinks.text:WriteCsv",
        "write_jsonl": "sinks.text:WriteJsonl",
        "write_wfdb": "sinks.wfdb:WriteWfdb",
        "write_summary": "sinks.summary:WriteSummary",
        "write_tcp": "sinks.tcp:WriteTcp",
        "write_zmq": "sinks.zmq:WriteZmq",
        "report": "sinks.report:Report",
        "monitor": "sinks.monitor:Monitor",
    },
}

_TARGETS = {
    name: f"ecgflow.nodes.{target}" for group in BUILT_IN.values() for name, target in group.items()
}


def _plugins() -> dict[str, str]:
    found = entry_points(group=ENTRY_POINT_GROUP)
    return {point.name: point.value for point in found if point.name not in _TARGETS}


def groups() -> dict[str, list[str]]:
    """Every type name, under its heading."""
    names = {heading: list(group) for heading, group in BUILT_IN.items()}
    if plugins := sorted(_plugins()):
        names["Plug-ins"] = plugins
    return names


def find(name: str) -> type[Node]:
    """The class for a built-in name, an entry point's name or ``package.module:Class``."""
    target = name if ":" in name else _TARGETS.get(name) or _plugins().get(name)
    if target is None:
        raise PipelineError(f"unknown type '{name}'. {suggest(name, [*_TARGETS, *_plugins()])}")
    module_name, _, class_name = target.partition(":")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise PipelineError(f"cannot import '{module_name}' for type '{name}': {cause}") from error
    found = getattr(module, class_name, None)
    if isinstance(found, type) and issubclass(found, Node):
        return found
    nodes = [k for k, v in vars(module).items() if isinstance(v, type) and issubclass(v, Node)]
    raise PipelineError(
        f"'{module_name}' has no node class '{class_name}'. {suggest(class_name, nodes)}"
    )
