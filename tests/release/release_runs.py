"""The runs that the release began, and that today's code must finish."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

import ecgflow

FIXTURES = Path(__file__).resolve().parent / "fixtures"

HOLTER = {
    "duration": 540,
    "fs": 200,
    "ectopic": 0.04,
    "noise": 0.003,
    "hum": 0,
    "seed": 3,
    "changes": [
        {"at": 60, "heart_rate": 135},
        {"at": 100, "heart_rate": 70},
        {"at": 220, "heart_rate": 130, "rhythm": "af"},
        {"at": 350, "heart_rate": 70},
    ],
}
"""The simulation in ``recording.zip``. The kill falls in fast atrial fibrillation."""
HOLTER_PARAMS = {"record": "recording/sim", "out": "out"}
HOLTER_KILLED_AT = 300

STRAP = {
    "duration": 120,
    "fs": 130,
    "ectopic": 0.04,
    "seed": 5,
    "changes": [{"at": 25, "heart_rate": 135}, {"at": 85, "heart_rate": 70}],
}
STRAP_KILLED_AT = 60

WARD = {"duration": 60}
WARD_PARAMS = {"source": "simulate", "device": "", "stream": "bed-1", **WARD}
WARD_SERVER_KILLED_AT = 25

OVERFLOW_FS = 250
OVERFLOW_SAMPLES = 20_000
"""A ramp of this length was pushed into a spool that holds about a third of it."""

SHORT = {"type": "simulate", "duration": 50, "fs": 200, "ectopic": 0.05, "seed": 7, "block": 5}
SHORT_KILLED_AT = 25


def collect(nodes: dict[str, Any], name: str) -> list[Any]:
    """Run a graph, and return the blocks that one node gave."""
    blocks: list[Any] = []
    pipeline = ecgflow.load({"nodes": nodes})
    pipeline.subscribe(name, blocks.append)
    pipeline.run()
    return blocks


def simulate(settings: dict[str, Any]) -> np.ndarray:
    """The samples of a simulation."""
    blocks = collect({"ecg": {"type": "simulate", **settings}}, "ecg")
    return np.concatenate([block.samples[:, 0] for block in blocks])


def true_beats(settings: dict[str, Any]) -> np.ndarray:
    """The times of a simulation's beats."""
    tables = collect({"ecg": {"type": "simulate", "gives": "beats", **settings}}, "ecg")
    return np.concatenate([table["time"] for table in tables])


def shipped(name: str) -> dict[str, Any]:
    """A shipped pipeline of the ecgflow that is imported."""
    folder = Path(ecgflow.__file__).parent.parent / "pipelines"
    return yaml.safe_load((folder / f"{name}.yaml").read_text("utf-8"))


def pushed_strap() -> ecgflow.Pipeline:
    """The shipped ``strap``, with ``push`` in place of the sensor."""
    document = shipped("strap")
    document["nodes"]["ecg"] = {"type": "push", "fs": STRAP["fs"], "unit": "mV"}
    return ecgflow.load(document, folder="out", monitor=0)


def overflowing(address: str) -> ecgflow.Pipeline:
    """A live sender with a small spool."""
    nodes = {
        "ecg": {"type": "push", "fs": OVERFLOW_FS},
        "link": {"type": "write_zmq", "input": "ecg", "address": address, "spool_mb": 0.05},
    }
    return ecgflow.load({"nodes": nodes})


def own_node(out: str) -> ecgflow.Pipeline:
    """A user's node, whose state is nested dataclasses."""
    nodes = {
        "beats": {**SHORT, "gives": "beats"},
        "count": {"type": "release_nodes:CountBeats", "input": "beats"},
        "table": {"type": "write_csv", "input": "count", "path": f"{out}/count.csv"},
    }
    return ecgflow.load({"nodes": nodes})


def methods(out: str) -> ecgflow.Pipeline:
    """Every transform that ``holter`` lacks. None has a model, so none may lose its state."""
    beats = {"signal": "level", "beats": "pan_tompkins"}
    signals = {
        "ecg": SHORT,
        "notch": {"type": "notch", "input": "ecg", "frequency": 50},
        "band": {"type": "butterworth", "input": "notch", "low": 0.5, "high": 40},
        "level": {"type": "track_baseline", "input": "band"},
        "slow": {"type": "resample", "input": "band", "fs": 50},
    }
    written = {
        "variance": {"type": "running_variance", "input": "slow"},
        "polygon": {"type": "approximate_polygon", "input": "band"},
        "pan_tompkins": {"type": "detect_pan_tompkins", "input": "level"},
        "parabola": {"type": "detect_parabola", "input": "level"},
        "energy": {"type": "detect_energy", "input": "band"},
        "windows": {"type": "detect_windows", "input": "band"},
        "spline": {"type": "detect_spline", "input": "band"},
        "segments": {"type": "segment_beats", "input": beats, "window": "mean_rr"},
        "parabola_waves": {"type": "delineate_parabola", "input": beats},
        "curvature_waves": {"type": "delineate_curvature", "input": beats},
        "polygonal_waves": {"type": "delineate_polygonal", "input": beats},
        "wald": {"type": "wald_test", "input": "pan_tompkins"},
    }
    sinks = {
        f"{name}_csv": {"type": "write_csv", "input": name, "path": f"{out}/{name}.csv"}
        for name in written
    }
    sinks["lines"] = {"type": "write_jsonl", "input": "energy", "path": f"{out}/energy.jsonl"}
    return ecgflow.load({"nodes": signals | written | sinks})
