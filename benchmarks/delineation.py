"""Delineation accuracy on QTDB and LUDB: ``python -m benchmarks.delineation``.

A method is any ``(samples, fs) -> columns`` that finds its own beats; the columns are ``sample``
and wave points, as sample positions with NaN when absent.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

import ecgflow
from benchmarks.tables import print_table
from ecgflow.core.columns import POINTS
from ecgflow.dsp.waves.delineation import delineate_beats
from ecgflow.dsp.waves.window import design_sampler, new_templates
from ecgflow.nn.model import load
from ecgflow.scoring.waves import (
    WAVES,
    Columns,
    Comparison,
    WaveScore,
    compare_best_lead,
    compare_one_lead,
    read_waves,
    summarize,
)
from training.datasets import LUDB_FOLDS, QTDB_UNSEEN, load_record, record_names, record_path

Method = Callable[[np.ndarray, float], Columns]

BOUNDARIES = {
    "p_on": "P on",
    "p_off": "P off",
    "qrs_on": "QRS on",
    "qrs_off": "QRS off",
    "t_off": "T off",
}
TUNING_FOLD = 1
MARGIN = 10.0
"""Seconds of a QTDB record kept round its marks: NeuroKit2 takes 20 s over a whole one."""
LUDB_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")


@cache
def _marks(database: str, name: str, annotator: str) -> dict[str, np.ndarray]:
    return read_waves(record_path(database, name), annotator)


def compare_qtdb(method: Method, name: str, margin: float | None = None) -> Comparison:
    """Run a method on both leads of a record, or only to `margin` seconds round its marks."""
    record, marks = load_record("qtdb", name), _marks("qtdb", name, "q1c")
    start, stop = 0, len(record.signal)
    if margin is not None:
        start = max(0, int(np.nanmin(marks["sample"]) - margin * record.fs))
        stop = int(np.nanmax(marks["sample"]) + margin * record.fs)
    leads = [method(record.lead(i)[start:stop], record.fs) for i in (0, 1)]
    return compare_best_lead({k: v - start for k, v in marks.items()}, leads, record.fs)


def compare_ludb(method: Method, name: str, lead: str = "ii") -> Comparison:
    """Run a method on one lead of a record."""
    record = load_record("ludb", name)
    found = method(record.lead(record.leads.index(lead)), record.fs)
    return compare_one_lead(_marks("ludb", name, lead), found, record.fs)


def score_qtdb(
    method: Method, names: Iterable[str] | None = None, margin: float | None = None
) -> WaveScore:
    """The better lead for each ``q1c`` mark, SD averaged over records (by default all 105)."""
    names = record_names("qtdb") if names is None else names
    return summarize((compare_qtdb(method, name, margin) for name in names), pooled=False)


def score_ludb(
    method: Method, names: Iterable[str] | None = None, leads: Iterable[str] = ("ii",)
) -> WaveScore:
    """SD pooled over records (by default all) and leads; an unmarked wave is false."""
    names, leads = record_names("ludb") if names is None else names, tuple(leads)
    return summarize((compare_ludb(method, n, lead) for n in names for lead in leads), pooled=True)


def print_scores(title: str, scores: Mapping[str, WaveScore], *, f1: bool) -> None:
    """Print mean ± SD in ms for each method, and its F1 (LUDB) or the share found (QTDB)."""
    rows = [
        [
            method,
            *(f"{score.mean_ms[p]:.1f} ± {score.sd_ms[p]:.1f}" for p in BOUNDARIES),
            " / ".join(f"{(score.f1 if f1 else score.found)[wave]:.1f}" for wave in WAVES),
        ]
        for method, score in scores.items()
    ]
    last = f"{'F1' if f1 else 'Found'}: P / QRS / T"
    print_table(["Method", *BOUNDARIES.values(), last], rows, title)


def prominence(samples: np.ndarray, fs: float) -> Columns:
    """prominence-delineator, with its own cleaning, on the R peaks of sleepecg."""
    from prominence_delineator import ProminenceDelineator
    from sleepecg import detect_heartbeats

    delineator = ProminenceDelineator(fs)
    with warnings.catch_warnings(action="ignore"):
        clean = delineator.clean_ecg(samples)
        waves = delineator.find_waves(clean, detect_heartbeats(samples, fs))
    names = {"R": "sample", "P": "p_peak", "T": "t_peak", "R_on": "qrs_on", "R_off": "qrs_off"}
    return {names.get(key, key.lower()): np.array(v, dtype=float) for key, v in waves.items()}


def neurokit_dwt(samples: np.ndarray, fs: float) -> Columns:
    """NeuroKit2's default cleaning, R peaks and wavelet delineator. A failure finds nothing."""
    import neurokit2 as nk

    with warnings.catch_warnings(action="ignore"):
        clean = nk.ecg_clean(samples, sampling_rate=fs)
        beats = nk.ecg_peaks(clean, sampling_rate=fs)[1]["ECG_R_Peaks"]
        try:
            waves = nk.ecg_delineate(clean, beats, sampling_rate=fs, method="dwt")[1]
        except (ValueError, IndexError, ZeroDivisionError):
            return {}
    columns = {"sample": beats}
    for wave, letter in (("p", "P"), ("qrs", "R"), ("t", "T")):
        for point, key in zip(WAVES[wave], ("Onsets", "Peaks", "Offsets"), strict=True):
            if point != "sample":
                columns[point] = np.array(waves[f"ECG_{letter}_{key}"], dtype=float)
    return columns


def run_graph(samples: np.ndarray, fs: float, **nodes: dict) -> Columns:
    """Push samples through `detect_beats` and `delineate`; `nodes` replace or add to these."""
    graph = {
        "ecg": {"type": "push", "fs": fs},
        "beats": {"type": "detect_beats", "input": "ecg"},
        "waves": {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}},
    }
    tables = []
    with ecgflow.load({"version": 1, "nodes": graph | nodes}) as pipeline:
        pipeline.subscribe("waves", tables.append)
        pipeline.push("ecg", samples)
    return {
        name: np.concatenate([np.empty(0), *(table[name] for table in tables)])
        for name in ("sample", *POINTS)
    }


def at_beats(
    samples: np.ndarray, fs: float, beats: np.ndarray, weights: str | Path = "delineator"
) -> Columns:
    """The delineator's kernel, on given beats and with given weights."""
    margin, beats = int(fs) + 1, beats.astype(np.int64)
    padded = np.pad(samples, margin, mode="edge")
    network = load(weights)
    offsets = delineate_beats(padded, beats + margin, design_sampler(fs), network, new_templates())
    return dict(zip(POINTS, offsets + beats, strict=True), sample=beats)


def on_sleepecg_beats(samples: np.ndarray, fs: float) -> Columns:
    """`delineate` after a detector that was trained on nothing."""
    from sleepecg import detect_heartbeats

    return at_beats(samples, fs, detect_heartbeats(samples, fs))


def with_weights(weights: str | Path, samples: np.ndarray, fs: float) -> Columns:
    """`detect_beats`, then the delineator with other weights."""
    return at_beats(samples, fs, run_graph(samples, fs)["sample"], weights)


def cross_validate(folder: Path, peers: Mapping[str, Method]) -> None:
    """Score each LUDB fold but the tuning one, with the weights ``foldK.npz`` that left it out."""
    folds = [k for k in range(len(LUDB_FOLDS)) if k != TUNING_FOLD]
    comparisons = []
    for k in folds:
        weights = folder / f"fold{k}.npz" if k else "delineator"
        if set(load(weights).records["ludb"]) & set(LUDB_FOLDS[k]):
            raise SystemExit(f"{weights} was trained on patients of fold {k}")
        comparisons += [compare_ludb(partial(with_weights, weights), n) for n in LUDB_FOLDS[k]]
    names = [name for k in folds for name in LUDB_FOLDS[k]]
    scores = {"`delineate`": summarize(comparisons, pooled=True)}
    scores |= {label: score_ludb(method, names) for label, method in peers.items()}
    print_scores(f"LUDB, lead II, {len(names)} patients, cross-validated", scores, f1=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Delineation accuracy on QTDB and LUDB.")
    parser.add_argument("--no-peers", action="store_true", help="score ecgflow alone")
    parser.add_argument("--folds", type=Path, help="a folder of fold2.npz, fold3.npz and fold4.npz")
    args = parser.parse_args(arguments)
    peers = {} if args.no_peers else {"prominence": prominence, "NeuroKit2 `dwt`": neurokit_dwt}
    methods: dict[str, Method] = {"`delineate`": run_graph}
    if peers:
        methods |= {"`delineate` on sleepecg's beats": on_sleepecg_beats, **peers}

    everyone = record_names("qtdb")
    qtdb = {
        label: {n: compare_qtdb(m, n, MARGIN) for n in everyone} for label, m in methods.items()
    }
    for title, names in (("records not used for tuning", QTDB_UNSEEN), ("records", everyone)):
        scores = {k: summarize((each[n] for n in names), pooled=False) for k, each in qtdb.items()}
        print_scores(f"QTDB, {len(names)} {title}", scores, f1=False)
    for title, leads in (("lead II", ("ii",)), ("all 12 leads", LUDB_LEADS)):
        scores = {label: score_ludb(m, LUDB_FOLDS[0], leads) for label, m in methods.items()}
        print_scores(f"LUDB, {title}, {len(LUDB_FOLDS[0])} held-out patients", scores, f1=True)
    if args.folds:
        cross_validate(args.folds, peers)


if __name__ == "__main__":
    main()
