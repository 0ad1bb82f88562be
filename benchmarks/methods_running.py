"""Runs the published methods on arrays, through the public API and the shipped pipelines."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

import ecgflow
from benchmarks.delineation import score_ludb, score_qtdb
from ecgflow.core.messages import concat
from training.datasets import load_record

PIPELINES = Path(__file__).resolve().parent.parent / "pipelines"

DETECTORS = {
    "`detect_pan_tompkins`": {"type": "detect_pan_tompkins"},
    "`detect_parabola`": {"type": "detect_parabola"},
    "`detect_energy`": {"type": "detect_energy"},
    "`detect_windows`, adjacent": {"type": "detect_windows", "overlap": False},
    "`detect_windows`, overlapped": {"type": "detect_windows", "overlap": True},
    "`detect_spline`": {"type": "detect_spline"},
    "`detect_beats` (default)": {"type": "detect_beats"},
}

AS_PRINTED = {
    "`detect_parabola`, `threshold: 0`": {"type": "detect_parabola", "threshold": 0},
    "`detect_windows`, adjacent, `equal: 1`": {
        "type": "detect_windows",
        "overlap": False,
        "equal": 1,
    },
    "`detect_windows`, overlapped, `equal: 1`": {"type": "detect_windows", "equal": 1},
}
"""Detectors with a rule of ours switched off."""

DEFAULT_GRAPH = {
    "beats": {"type": "detect_beats", "input": "ecg"},
    "waves": {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}},
}


class Check(NamedTuple):
    """One figure that a method has to reach."""

    what: str
    goal: str
    ours: str
    holds: bool | None
    """None if the data put the goal out of reach of any method."""


def shipped(name: str, *outputs: str) -> dict:
    """The nodes of a shipped pipeline that `outputs` depend on, without its source."""
    nodes = yaml.safe_load((PIPELINES / f"{name}.yaml").read_text())["nodes"]
    needed, queue = {}, list(outputs)
    while queue:
        if (node := queue.pop()) != "ecg":
            needed[node] = nodes[node]
            inputs = nodes[node]["input"]
            queue += inputs.values() if isinstance(inputs, dict) else [inputs]
    return needed


def detector(settings: dict) -> dict:
    """A graph of one detector, called ``beats``, on the signal as it comes."""
    return {"beats": {**settings, "input": "ecg"}}


def load(nodes: dict, fs: float) -> ecgflow.Pipeline:
    """A graph with a ``push`` source called ``ecg`` in front."""
    return ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": fs, "unit": "mV"}, **nodes}})


def run(nodes: dict, samples: np.ndarray, fs: float, *outputs: str) -> list:
    """For each of `outputs`, its whole table or the first lead of its signal."""
    found = [[] for _ in outputs]
    with load(nodes, fs) as pipeline:
        for name, blocks in zip(outputs, found, strict=True):
            pipeline.subscribe(name, blocks.append)
        pipeline.push("ecg", samples)
    return [_joined(blocks, fs) for blocks in found]


def _joined(blocks: list, fs: float):
    if not blocks:
        return ecgflow.Table("", {"sample": np.empty(0, np.int64)}, 0, fs)
    if isinstance(blocks[0], ecgflow.Table):
        return concat(blocks)
    return np.concatenate([block.samples[:, 0] for block in blocks])


@cache
def detected(label: str, database: str, name: str) -> np.ndarray:
    """The beats that a detector finds in the first lead of a record."""
    record = load_record(database, name)
    return run(detector((DETECTORS | AS_PRINTED)[label]), record.lead(0), record.fs, "beats")[0][
        "sample"
    ]


def wave_graph(name: str) -> dict:
    """The detector and delineator of a shipped pipeline, or ecgflow's own for ``default``."""
    return DEFAULT_GRAPH if name == "default" else shipped(name, "waves")


@cache
def wave_score(name: str, database: str, records: tuple[str, ...] | None = None):
    """How `wave_graph` does on QTDB or LUDB. Points that it never gives are left out."""
    nodes = wave_graph(name)

    def method(samples: np.ndarray, fs: float) -> dict:
        columns = run(nodes, samples, fs, "waves")[0].columns
        return {key: values for key, values in columns.items() if np.isfinite(values).any()}

    return score_qtdb(method, records, 30) if database == "qtdb" else score_ludb(method, records)
