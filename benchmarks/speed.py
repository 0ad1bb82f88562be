"""Speed and memory, as ratios beside the peers: ``python -m benchmarks.speed [PART...]``.

Each side runs warm, on one core and through its public API. Times are CPU times, the best of
several rounds that alternate between the two sides.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ecgflow
from benchmarks.tables import print_table
from training.datasets import load_record

RECORDS = ("100", "105", "119", "203", "213", "232")
FS = 360

DETECT = {"ecg": {"type": "push", "fs": FS}, "beats": {"type": "detect_beats", "input": "ecg"}}
DELINEATE = DETECT | {"waves": {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}}}

Work = Callable[[np.ndarray], object]

_LAUNCHER = """
import json, os, subprocess, sys, time
began = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
print(json.dumps([status, time.perf_counter() - began, megabytes]))
"""
"""A child's peak memory counts its parent's at the fork, so a small process starts it."""

_PEER_COMMAND = """
import sys, wfdb
from benchmarks.speed import pair
pair(wfdb.rdrecord(sys.argv[1], channels=[0]).p_signal[:, 0])
"""


def ours(nodes: dict[str, object], packet: int | None = None) -> Work:
    """Load a graph, push a recording through it, and collect the last node's tables."""

    def work(samples: np.ndarray) -> object:
        tables: list[ecgflow.Table] = []
        size = packet or len(samples)
        with ecgflow.load({"nodes": nodes}) as pipeline:
            pipeline.subscribe(list(nodes)[-1], tables.append)
            for at in range(0, len(samples), size):
                pipeline.push("ecg", samples[at : at + size])
        return tables

    return work


def sleepecg(samples: np.ndarray) -> object:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(samples, FS)


def pair(samples: np.ndarray) -> object:
    """sleepecg, then prominence-delineator on its own cleaned signal."""
    from prominence_delineator import ProminenceDelineator

    delineator = ProminenceDelineator(FS)
    return delineator.find_waves(delineator.clean_ecg(samples), sleepecg(samples))


def pair_live(samples: np.ndarray) -> object:
    """The pair on the last 10 s, once for each second of signal."""
    ends = np.maximum(np.arange(FS, len(samples) + 1, FS), 10 * FS)
    return [pair(samples[end - 10 * FS : end]) for end in ends]


def neurokit(samples: np.ndarray) -> object:
    import neurokit2

    return neurokit2.ecg_process(samples, sampling_rate=FS)


def cpu_seconds(work: Work, samples: np.ndarray) -> float:
    began = time.process_time()
    work(samples)
    return time.process_time() - began


def race(mine: Work, peer: Work, signals: list[np.ndarray], rounds: int) -> list[str]:
    """Nanoseconds a sample for the peer and for ecgflow, and the ratio."""
    for work in (mine, peer):
        work(signals[0][: 60 * FS])
    best = np.zeros(2)
    for samples in signals:
        times = [[cpu_seconds(work, samples) for work in (peer, mine)] for _ in range(rounds)]
        best += np.min(times, axis=0)
    theirs, own = best * 1e9 / sum(map(len, signals))
    return [f"{theirs:,.0f}", f"{own:,.1f}", f"{theirs / own:.1f}x"]


def in_memory(whole_graph: bool) -> None:
    signals = [load_record("mitdb", name).lead() for name in RECORDS]
    minutes = [samples[: 120 * FS] for samples in signals]
    races = [
        ("`detect_beats`", "sleepecg", ours(DETECT), sleepecg, signals, 7),
        ("Detect and delineate", "sleepecg + prominence", ours(DELINEATE), pair, signals, 3),
        (
            "The same, live in 100 ms packets",
            "that pair on a 10 s window, once a second",
            ours(DELINEATE, FS // 10),
            pair_live,
            minutes,
            3,
        ),
    ]
    if whole_graph:

        def analyze(samples: np.ndarray) -> object:
            return ecgflow.analyze(samples, fs=FS, unit="mV")

        races.append(("`analyze`", "`neurokit2.ecg_process`", analyze, neurokit, signals[:3], 2))
    rows = [[work, peer, *race(*sides)] for work, peer, *sides in races]
    print_table(["Work", "Peer", "Peer, ns a sample", "ecgflow", "Ratio"], rows, "In memory")


def measured(*words: object, **environment: str) -> tuple[float, float]:
    """The wall seconds and peak megabytes of a Python command."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, words)]
    status, seconds, megabytes = json.loads(
        subprocess.check_output(command, env=os.environ | environment)
    )
    if status:
        sys.exit(f"failed: python {' '.join(map(str, words))}")
    return seconds, megabytes


def long_record(folder: Path, hours: float, leads: int) -> Path:
    """A record of that length in format 16, made of the benchmark's records end to end.

    They have two leads; a third is the difference of those.
    """
    both = np.concatenate([load_record("mitdb", name).signal for name in RECORDS]) * 200
    steps = np.rint(np.column_stack((both, both[:, 0] - both[:, 1]))[:, :leads]).astype("<i2")
    length, path = round(hours * 3600 * FS), folder / f"long{hours * 10:.0f}x{leads}"
    np.resize(steps, (length, leads)).tofile(path.with_suffix(".dat"))
    lines = (f"{path.name}.dat 16 200/mV 16 0 0 0 0 ECG{k + 1}\n" for k in range(leads))
    path.with_suffix(".hea").write_text(f"{path.name} {leads} {FS} {length}\n{''.join(lines)}")
    return path


def from_disk() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        measured("-m", "ecgflow", "analyze", long_record(folder, 0.5, 3), "--out", folder)
        measured("-m", "ecgflow", "demo", "--out", folder)
        for leads, hours in itertools.product((1, 3), (2.4, 24)):
            record = long_record(folder, hours, leads)
            runs = [measured("-m", "ecgflow", "analyze", record, "--out", folder)]
            if leads == 1:
                runs.append(measured("-c", _PEER_COMMAND, record))
            report = (folder / "report.html").stat().st_size / 1e6
            cells = [f"{seconds:.1f} s, {megabytes:,.0f} MB" for seconds, megabytes in runs]
            rows.append([f"{hours:g} h", leads, *[*cells, ""][:2], f"{report:.2f} MB"])
    header = ["Record", "Leads", "`ecgflow analyze`", "sleepecg + prominence", "`report.html`"]
    print_table(header, rows, "From disk, with start-up")


def start_up() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        demo = ("-m", "ecgflow", "demo", "--out", Path(scratch) / "out")
        first, second = (measured(*demo, NUMBA_CACHE_DIR=scratch)[0] for _ in range(2))
    quickest = min(measured("-m", "ecgflow", "--help")[0] for _ in range(5))
    rows = [
        ["`ecgflow --help`", f"{quickest:.2f} s"],
        ["`ecgflow demo`", f"{second:.1f} s"],
        ["The first run's compile, on top of that", f"{first - second:.0f} s"],
    ]
    print_table(["Command", "Wall time"], rows, "Start-up")


def main() -> None:
    parts = {
        "memory": lambda: in_memory(whole_graph=not options.quick),
        "disk": from_disk,
        "start": start_up,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--quick", action="store_true", help="leave out NeuroKit2, which is slow")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part {unknown.pop()}")
    warnings.simplefilter("ignore")
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
