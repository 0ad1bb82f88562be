"""Accuracy and latency of R detection, beside the peers: ``python -m benchmarks.detection``.

Whole records, one-to-one matches within 150 ms, ventricular flutter left out.
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ecgflow
from benchmarks.tables import print_table
from ecgflow.scoring.beats import Score, match_beats
from training.datasets import DS2, MITDB, NOISE_TEST, load_beats, load_record

FS = 360
Detect = Callable[[np.ndarray, float], np.ndarray]


def detect_beats(samples: np.ndarray, fs: float) -> np.ndarray:
    """Return the samples of the beats that ecgflow's default detector finds."""
    found = [np.zeros(0, dtype=np.int64)]
    with _pipeline(fs) as pipeline:
        pipeline.subscribe("beats", lambda table: found.append(table["sample"]))
        pipeline.push("ecg", samples)
    return np.concatenate(found)


def _pipeline(fs: float) -> ecgflow.Pipeline:
    nodes = {"ecg": {"type": "push", "fs": fs}, "beats": {"type": "detect_beats", "input": "ecg"}}
    return ecgflow.load({"nodes": nodes})


def sleepecg(samples: np.ndarray, fs: float) -> np.ndarray:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(samples, fs)


def xqrs(samples: np.ndarray, fs: float) -> np.ndarray:
    from wfdb.processing import xqrs_detect

    return xqrs_detect(samples, fs, verbose=False)


def neurokit(method: str) -> Detect:
    def detect(samples: np.ndarray, fs: float) -> np.ndarray:
        import neurokit2

        clean = neurokit2.ecg_clean(samples, sampling_rate=fs, method=method)
        return neurokit2.ecg_peaks(clean, sampling_rate=fs, method=method)[1]["ECG_R_Peaks"]

    return detect


class Method(NamedTuple):
    name: str
    detect: Detect
    package: str | None = None
    """A peer's package. Its results are cached by version."""
    slow: bool = False


OURS = Method("`detect_beats`", detect_beats)
PEERS = (
    Method("wfdb XQRS", xqrs, "wfdb", slow=True),
    Method("NeuroKit2 `emrich2023`", neurokit("emrich2023"), "neurokit2", slow=True),
    Method("sleepecg", sleepecg, "sleepecg"),
    Method("NeuroKit2 default", neurokit("neurokit"), "neurokit2", slow=True),
)


def cache_folder() -> Path:
    """Return the folder that keeps slow peers' results: ``ECGFLOW_BENCHMARK_CACHE``, if set."""
    default = Path.home() / ".cache" / "ecgflow-benchmarks"
    folder = Path(os.environ.get("ECGFLOW_BENCHMARK_CACHE", default))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _cache_file(method: Method, name: str, lead: int = 0, fs: int = FS):
    label = "".join(filter(str.isalnum, method.name))
    return cache_folder() / f"{label}-{metadata.version(method.package)}-{name}-{lead}-{fs}.npy"


def find(method: Method, database: str, name: str, lead: int = 0, fs: int = FS) -> np.ndarray:
    """Run a method on one lead resampled to `fs`. Return positions on the record's own clock."""
    file = _cache_file(method, name, lead, fs) if method.package else None
    if file and file.exists():
        return np.load(file)
    samples = load_record(database, name).lead(lead)
    if fs != FS:
        from scipy.signal import resample_poly

        ratio = Fraction(fs, FS)
        samples = resample_poly(samples, ratio.numerator, ratio.denominator, padtype="line")
    with warnings.catch_warnings():
        if method.package:
            warnings.simplefilter("ignore")
        found = np.asarray(method.detect(samples, fs)) * (FS / fs)
    if file:
        np.save(file, found)
    return found


def score(
    method: Method, database: str, names: Iterable[str], lead: int = 0, fs: int = FS
) -> dict[str, Score]:
    """Score a method on each record."""
    return {
        name: match_beats(
            load_beats(database, name), find(method, database, name, lead, fs), FS
        ).score
        for name in names
    }


def pooled(scores: Iterable[Score]) -> Score:
    return sum(scores, Score())


def delays(samples: np.ndarray, fs: float) -> np.ndarray:
    """Push one sample at a time. Return each beat's time, and the signal's when it came out."""
    rows = []
    with _pipeline(fs) as pipeline:
        pipeline.subscribe(
            "beats", lambda table: rows.extend((t, pushed / fs) for t in table["time"])
        )
        for pushed in range(1, len(samples) + 1):
            pipeline.push("ecg", samples[pushed - 1 : pushed])
        return np.array(rows)


def _available(method: Method, slow: bool) -> bool:
    try:
        cached = _cache_file(method, NOISE_TEST[-1]).exists()
    except metadata.PackageNotFoundError:
        print(f"Left out: {method.name}, as {method.package} is not installed.\n")
        return False
    if method.slow and not (slow or cached):
        print(f"Left out: {method.name}, which takes minutes the first time. Add --slow.\n")
        return False
    return True


def _errors(result: Score) -> str:
    return f"{result.error:.3%} ({result.fp} + {result.fn})"


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slow", action="store_true", help="also run the slow peers")
    parser.add_argument("--records", action="store_true", help="list the errors of each record")
    options = parser.parse_args(arguments)
    methods = [*(peer for peer in PEERS if _available(peer, options.slow)), OURS]

    rows = []
    for method in methods:
        scores = score(method, "mitdb", MITDB)
        noise = score(method, "nstdb", NOISE_TEST)
        unseen = pooled(scores[name] for name in DS2)
        f1 = f"{100 * pooled(noise.values()).f1:.1f}"
        rows.append((method.name, _errors(unseen), _errors(pooled(scores.values())), f1))
    header = ("", "DS2: error (false + missed)", "All 48 records: error", "Noise test: F1")
    print_table(header, rows, "R detection")
    print("`detect_beats` saw no patient of DS2 or the noise test. It trained on 24 of the 48.\n")

    if options.records:
        listed = {**scores, **noise}.items()
        rows = [(name, s.tp + s.fn, s.fp, s.fn) for name, s in listed if s.error]
        print_table(("Record", "Beats", "False", "Missed"), rows, "Errors of `detect_beats`")

    cases = {"128 Hz": (0, 128), "50 Hz": (0, 50), "1,000 Hz": (0, 1000), "Second lead": (1, FS)}
    rows = [
        (method.name, *(_other_input(method, *case) for case in cases.values()))
        for method in methods
        if not method.slow
    ]
    print_table(("", *cases), rows, "DS2 error on other input")

    times, out = delays(load_record("mitdb", "203").lead()[: 120 * FS], FS).T
    late = (out - times)[times > 2]
    row = (f"{np.median(late):.3f} s", f"{late.max():.3f} s", f"{out[0]:.3f} s")
    print_table(("Median delay", "Longest", "First report"), [row], "Latency, sample by sample")


def _other_input(method: Method, lead: int, fs: int) -> str:
    try:
        return f"{pooled(score(method, 'mitdb', DS2, lead, fs).values()).error:.2%}"
    except ValueError:
        if method is OURS:
            raise
        return "refused"


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
