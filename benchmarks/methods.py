"""The published methods side by side, and against their papers: ``python -m benchmarks.methods``.

It exits with 1 if a figure within reach is not reached. ``--speed`` runs the timings alone.
"""

import argparse
import sys
import time

import numpy as np

from benchmarks import methods_papers
from benchmarks.methods_running import (
    AS_PRINTED,
    DETECTORS,
    Check,
    detected,
    detector,
    load,
    run,
    shipped,
    wave_graph,
    wave_score,
)
from benchmarks.tables import print_table
from ecgflow.scoring.beats import Score, match_beats
from training.datasets import DS2, MITDB, NOISE_TEST, QTDB_UNSEEN, load_beats, load_record

DELINEATORS = {
    "`delineate_parabola`": "parabola",
    "`delineate_curvature`": "curvature",
    "`delineate_polygonal`": "polygonal",
    "`delineate` (default)": "default",
}
POINTS = ("p_on", "p_peak", "p_off", "qrs_on", "qrs_off", "t_peak", "t_off")
LEAST_SPEED = 10_000
VERDICTS = {True: "yes", False: "**no**", None: "**no**, out of reach"}


def _latency(nodes: dict) -> str:
    with load(nodes, 360) as pipeline:
        return f"{pipeline.latency:.2f} s"


def _score(label: str, database: str, names) -> Score:
    matches = (
        match_beats(load_beats(database, n), detected(label, database, n), 360) for n in names
    )
    return sum((match.score for match in matches), Score())


def detectors() -> list[Check]:
    """Every detector on the raw first lead, within 150 ms, flutter left out."""
    rows = [
        [
            label,
            *(f"{_score(label, 'mitdb', names).error:.2%}" for names in (MITDB, DS2)),
            f"{100 * _score(label, 'nstdb', NOISE_TEST).f1:.1f}",
            _latency(detector(settings)),
        ]
        for label, settings in (DETECTORS | AS_PRINTED).items()
    ]
    print_table(
        ["Detector", "MIT-BIH error", "DS2 error", "Noise test F1", "Latency"], rows, "Detectors"
    )
    f1 = 100 * _score("`detect_pan_tompkins`", "mitdb", ["100"]).f1
    return [Check("Pan-Tompkins, record 100: F1", "≥ 99.9", f"{f1:.2f}", f1 >= 99.9)]


def delineators() -> list[Check]:
    """Every delineator behind the filters and the detector of its own pipeline."""
    for title, database, records in (
        ("QTDB, records not tuned on: mean ± SD in ms, and % found", "qtdb", tuple(QTDB_UNSEEN)),
        ("LUDB, lead II: mean ± SD in ms, and F1", "ludb", None),
    ):
        rows = []
        for label, name in DELINEATORS.items():
            if (name, database) == ("default", "ludb"):
                continue  # it was trained there
            score = wave_score(name, database, records)
            errors = [
                f"{score.mean_ms[p]:.1f} ± {score.sd_ms[p]:.1f}" * bool(score.matched[p])
                for p in POINTS
            ]
            shares = (score.found if database == "qtdb" else score.f1).values()
            found = " / ".join(f"{share:.1f}" if share else "-" for share in shares)
            rows.append([label, *errors, found, _latency(wave_graph(name))])
        print_table(
            ["Delineator", *(f"`{p}`" for p in POINTS), "P / QRS / T", "Latency"], rows, title
        )
    return []


def baseline() -> list[Check]:
    """What `track_baseline` leaves of real wander: the noise test's ``bw`` record."""
    wander = load_record("nstdb", "bw").lead(1)
    paper = {"order": 8, "window": 20, "taper": 0}
    rows = [["None", f"{wander.std():.3f}"]]
    for label, settings in {
        "The default: order 4 over 6 s, tapered, 1 s ahead": {},
        "The paper's order 8 over 20 s, 1 s ahead": paper,
        "The same, 3 s ahead": {**paper, "look_ahead": 3},
        "The same, 10 s ahead": {**paper, "look_ahead": 10},
    }.items():
        nodes = {"level": {"type": "track_baseline", "input": "ecg", **settings}}
        rows.append([label, f"{run(nodes, wander, 360, 'level')[0].std():.3f}"])
    print_table(["Fit", "Wander left, mV RMS"], rows, "Baseline")
    return []


def _times_real_time(nodes: dict, samples: np.ndarray, block: int) -> float:
    """The best of three passes, the first of which also compiles."""
    best = np.inf
    for _ in range(3):
        pipeline = load(nodes, 360)
        began = time.perf_counter()
        with pipeline:
            for start in range(0, len(samples), block):
                pipeline.push("ecg", samples[start : start + block])
        best = min(best, time.perf_counter() - began)
    return len(samples) / 360 / best


def speed() -> list[Check]:
    """Multiples of real time on one core, for record 106 pushed from memory."""
    samples = load_record("mitdb", "106").lead(0)
    graphs = {label: detector(settings) for label, settings in DETECTORS.items()}
    graphs |= {
        f"{label}, with its detector": wave_graph(name) for label, name in DELINEATORS.items()
    }
    for kind in ("track_baseline", "running_variance"):
        graphs[f"`{kind}`"] = {"node": {"type": kind, "input": "ecg"}}
    graphs["`approximate_polygon`, with its band"] = shipped("polygonal", "vertices")
    rows, slowest = [], np.inf
    for label, nodes in graphs.items():
        whole = _times_real_time(nodes, samples, 21_600)
        rows.append(
            [label, f"{whole:,.0f}", f"{_times_real_time(nodes, samples[:43_200], 36):,.0f}"]
        )
        if label in DETECTORS:
            slowest = min(slowest, whole)
    print_table(["Times real time at 360 Hz", "60 s blocks", "100 ms packets"], rows, "Speed")
    return [
        Check(
            "The slowest detector, times real time",
            f"≥ {LEAST_SPEED:,}",
            f"{slowest:,.0f}",
            slowest >= LEAST_SPEED,
        )
    ]


PARTS = {
    "detectors": detectors,
    "delineators": delineators,
    "baseline": baseline,
    "parabola": methods_papers.parabola,
    "curvature": methods_papers.curvature,
    "polygonal": methods_papers.polygonal,
    "windows": methods_papers.windows,
    "spline": methods_papers.spline,
    "wald": methods_papers.wald,
    "speed": speed,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, part in PARTS.items():
        parser.add_argument(f"--{name}", action="store_true", help=part.__doc__.replace("%", "%%"))
    chosen = [name for name, wanted in vars(parser.parse_args()).items() if wanted] or PARTS
    checks = [check for name in chosen for check in PARTS[name]()]
    rows = [[what, goal, ours, VERDICTS[holds]] for what, goal, ours, holds in checks]
    if rows:
        print_table(["Figure", "Goal", "Ours", "Holds"], rows, "Against the papers")
    return int(any(check.holds is not None and not check.holds for check in checks))


if __name__ == "__main__":
    sys.exit(main())
