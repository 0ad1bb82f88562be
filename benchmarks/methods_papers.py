"""Each paper's own experiments. Every function prints its tables and returns its checks."""

import numpy as np
import wfdb

from benchmarks import methods_published as published
from benchmarks.half_ellipse import order_trial
from benchmarks.methods_running import Check, detected, run, shipped, wave_score
from benchmarks.tables import print_table
from ecgflow import Table
from ecgflow.dsp.papers.curvature_filters import curvature_filter
from ecgflow.nodes.transforms.wald import WaldTest
from ecgflow.scoring.beats import Score, match_beats
from training.datasets import (
    DS2,
    MITDB,
    QTDB_UNSEEN,
    load_beats,
    load_record,
    record_names,
    record_path,
)

ECGID_GOALS = {
    "R within 10 ms": ("N", "sample", 0.01, 97),
    "T within 10 ms": ("t", "t_peak", 0.01, 90),
    "R within 150 ms": ("N", "sample", 0.15, 99.5),
}


def _ecgid_counts(name: str, lead: int, nodes: dict) -> list[tuple[int, int, int]]:
    """For each goal: the marks found, all marks, and the marks that have a signal under them."""
    record = load_record("ecgiddb", name)
    marks = wfdb.rdann(str(record_path("ecgiddb", name)), "atr")
    samples = record.lead(lead)
    # Some records, as published, start with seconds of one constant value, and have marks there.
    begins = np.argmax(samples != samples[0])
    (waves,) = run(nodes, samples, record.fs, "waves")
    counts = []
    for symbol, column, limit, _ in ECGID_GOALS.values():
        found = waves.columns.get(column, np.empty(0))
        truth = marks.sample[np.array(marks.symbol) == symbol]
        matched = truth[match_beats(truth, found[np.isfinite(found)], record.fs, limit).reference]
        counts.append((np.sum(matched >= begins), len(truth), np.sum(truth >= begins)))
    return counts


def parabola() -> list[Check]:
    """Aspuru et al.: R and T against the automatic marks of ECG-ID."""
    names = record_names("ecgiddb")
    unseen = np.array([int(name.split("/")[0][-2:]) % 5 != 1 for name in names])
    nodes = shipped("parabola", "waves")
    notched = {**nodes, "smooth": {**nodes["smooth"], "input": "notch"}}
    notched["notch"] = {"type": "notch", "input": "ecg", "frequency": 50, "quality": 10}
    filtered, raw, no_hum = (
        np.array([_ecgid_counts(name, lead, graph) for name in names])
        for lead, graph in ((1, nodes), (0, nodes), (0, notched))
    )
    rows = []
    for label, counts in {
        "Filtered lead": filtered,
        "Filtered lead, people not tuned on": filtered[unseen],
        "Raw lead": raw,
        "Raw lead after a 50 Hz notch": no_hum,
    }.items():
        cells = (f"{hit / every:.2%} ({hit / real:.2%})" for hit, every, real in counts.sum(axis=0))
        rows.append([label, *cells])
    title = "Parabola regression: of all marks (of those with a signal under them)"
    print_table(["ECG-ID", *ECGID_GOALS], rows, title)
    checks = []
    for (what, (*_, goal)), counts in zip(ECGID_GOALS.items(), filtered.sum(axis=0), strict=True):
        hit, every, real = counts
        what, share = f"Parabola, ECG-ID: {what}", 100 * hit / every
        if 100 * real / every < goal:
            ours = f"{share:.2f}%; {every - real} of {every} marks lie on a flat line"
            checks.append(Check(what, f"≥ {goal}%", ours, None))
            what, share = f"{what}, of the other marks", 100 * hit / real
        checks.append(Check(what, f"≥ {goal}%", f"{share:.2f}%", share >= goal))
    return checks


def curvature() -> list[Check]:
    """The curvature filters' Table 2, and the half-ellipse experiment."""
    same = orthogonal = 0
    for order, (norm, printed) in published.CURVATURE_TABLE.items():
        entries = curvature_filter(order)
        right = [published.CURVATURE_MISPRINTS.get((order, k), v) for k, v in enumerate(printed, 1)]
        same += entries.tolist() == right and entries @ entries == norm
        orthogonal += entries.sum() == 0 and entries @ np.arange(order) == 0
    # The paper gives its noise both as a variance of 1.33e-4 mV², which is uniform within
    # ±0.02 mV, and as an amplitude of 0.01 mV.
    trials, quieter = (
        {width: order_trial(width, noise=noise) for width in range(10, 101)}
        for noise in (0.02, 0.01)
    )
    rows = []
    for width in (15, 30, 55, 57, 80, 100):
        trial = trials[width]
        best = trial.sd_optimal
        errors = (trial.mean_error[order - 3] for order in (3, best, width))
        rows.append(
            [
                width,
                trial.mean_optimal,
                f"{best} ({best / width:.0%})",
                *(f"{e:.1f}" for e in errors),
            ]
        )
    header = [
        "Wave, samples",
        "Best order by mean",
        "By SD (share of wave)",
        "Error at order 3",
        "At that order",
        "At the wave's width",
    ]
    print_table(header, rows, "Curvature filters: the half ellipse")
    share, quieter_share = (
        np.median([trial.sd_optimal / width for width, trial in each.items()])
        for each in (trials, quieter)
    )
    count = len(published.CURVATURE_TABLE)
    return [
        Check(
            "Curvature: filters and norms equal to Table 2", f"{count}", f"{same}", same == count
        ),
        Check(
            "Curvature: filters orthogonal to straight lines",
            f"{count}",
            f"{orthogonal}",
            orthogonal == count,
        ),
        Check(
            "Curvature: median best order, waves of 10-100 samples",
            "15-30% of the wave",
            f"{share:.0%} ({quieter_share:.0%} at half the noise)",
            0.15 <= share <= 0.3,
        ),
    ]


def polygonal() -> list[Check]:
    """Lee et al.: QTDB, their Table 2, and the polygon as a compressed signal."""
    rows = []
    for symbol, records in published.POLYGONAL_TABLE.items():
        spreads = []
        for name, paper in records.items():
            record, truth = load_record("mitdb", name), load_beats("mitdb", name)
            (waves,) = run(shipped("polygonal", "waves"), record.lead(0), record.fs, "waves")
            matches = match_beats(truth, waves["sample"], record.fs)
            chosen = waves.take(matches.found[truth.symbols[matches.reference] == symbol])
            ours = [
                np.nanstd(chosen[p] - chosen["sample"]) * 1000 / record.fs
                for p in ("qrs_on", "qrs_off")
            ]
            spreads.append((ours[0], paper[0], ours[1], paper[1]))
            rows.append([name, f"{len(chosen)} {symbol}", *(f"{sd:.1f}" for sd in spreads[-1])])
        rows.append(["Mean", symbol, *(f"{sd:.1f}" for sd in np.mean(spreads, axis=0))])
    header = ["Record", "Beats", "Onset SD, ms", "Paper", "Offset SD, ms", "Paper"]
    print_table(header, rows, "Polygonal approximation: the paper's Table 2")
    print_table(
        ["Tolerance, mV", "Samples per vertex", "RMS error, mV", "PRD", "Largest error, mV"],
        [_compression(tolerance) for tolerance in (0.01, 0.025, 0.05)],
        "The polygon as a compressed signal: DS2, first 5 min, 1-25 Hz",
    )
    checks = []
    for label, records in (("all", None), ("not tuned on", tuple(QTDB_UNSEEN))):
        score = wave_score("polygonal", "qtdb", records)
        for point, (mean, sd) in published.POLYGONAL_QTDB.items():
            ours = f"{score.mean_ms[point]:.2f} ± {score.sd_ms[point]:.2f} ms"
            goal = f"SD ≤ {sd + 1:.2f} (paper {mean} ± {sd})"
            checks.append(
                Check(
                    f"Polygonal, QTDB {label}: `{point}`", goal, ours, score.sd_ms[point] <= sd + 1
                )
            )
    return checks


def _compression(tolerance: float) -> list[str]:
    # The band is filtered apart, so that vertices and samples are on the same clock.
    signals, errors, count = [], [], 0
    for name in DS2:
        record = load_record("mitdb", name)
        (band,) = run(shipped("polygonal", "band"), record.lead(0)[:108_000], record.fs, "band")
        node = {"type": "approximate_polygon", "input": "ecg", "tolerance": tolerance}
        (vertices,) = run({"vertices": node}, band, record.fs, "vertices")
        signals.append(band)
        errors.append(np.interp(np.arange(len(band)), vertices["sample"], vertices["value"]) - band)
        count += len(vertices)
    signal, error = np.concatenate(signals), np.concatenate(errors)
    rms = np.sqrt(np.mean(error**2))
    figures = f"{len(signal) / count:.1f}", f"{rms:.4f}", f"{rms / signal.std():.1%}"
    return [f"{tolerance:g}", *figures, f"{np.abs(error).max():.3f}"]


def windows() -> list[Check]:
    """Torres-Cisneros et al.: Table 2 by their rules (250 ms, flutter counts) and at 150 ms."""
    labels = ("`detect_windows`, adjacent", "`detect_windows`, overlapped", "`detect_pan_tompkins`")
    strict = [f"{label}, `equal: 1`" for label in labels[:2]]
    scores, strict_scores = {}, [Score(), Score()]
    for name in MITDB:
        marks = wfdb.rdann(str(record_path("mitdb", name)), "atr")
        flutter_waves = marks.sample[np.array(marks.symbol) == "!"]
        truth = np.sort(np.concatenate((load_beats("mitdb", name).samples, flutter_waves)))
        for i, label in enumerate(strict):
            strict_scores[i] += match_beats(truth, detected(label, "mitdb", name), 360, 0.25).score
        scores[name] = [
            [
                match_beats(truth, detected(label, "mitdb", name), 360, limit).score
                for limit in (0.25, 0.15)
            ]
            for label in labels
        ]

    def errors(names) -> list[list[float]]:
        return [
            [100 * sum((scores[n][i][j] for n in names), Score()).error for j in (0, 1)]
            for i in range(3)
        ]

    def row(label: str, names, paper) -> list[str]:
        cells = zip(errors(names), paper, strict=True)
        return [
            label,
            *(f"{wide:.2f} / {narrow:.2f} / {theirs:.2f}" for (wide, narrow), theirs in cells),
        ]

    beats = {name: scores[name][0][0].tp + scores[name][0][0].fn for name in MITDB}
    paper_ds2 = np.average([published.WINDOWS_TABLE[n] for n in DS2], 0, [beats[n] for n in DS2])
    rows = [row(name, [name], published.WINDOWS_TABLE[name]) for name in MITDB]
    rows += [
        row("DS2", DS2, paper_ds2),
        row(f"All {sum(beats.values()):,} beats", MITDB, published.WINDOWS_TOTALS),
    ]
    rows.append(["All, with `equal: 1`", *(f"{100 * s.error:.2f}" for s in strict_scores), ""])
    title = "Energy windows: error in %, at 250 ms / at 150 ms / in the paper"
    print_table(["Record", "Adjacent", "Overlapped", "Pan-Tompkins"], rows, title)
    return [
        Check(
            f"MIT-BIH error by the windows paper's rules: {label}",
            f"≤ {goal}%",
            f"{ours:.2f}%",
            ours <= goal,
        )
        for label, (ours, _), goal in zip(
            labels, errors(MITDB), published.WINDOWS_TOTALS, strict=True
        )
    ]


def spline() -> list[Check]:
    """Krak et al.: the RR statistics of their two records."""
    nodes = shipped("spline", "wald_variance")
    (beats,) = run(nodes, load_record("mitdb", "100").lead(0)[:21_600], 360, "beats")
    healthy = beats["rr_ms"][1:] * 0.36
    mean, variance = healthy.mean(), healthy.var(ddof=1)
    samples = load_record("mitdb", "106").lead(0)[:108_000]
    beats, decisions = run(nodes, samples, 360, "beats", "wald_variance")
    raised = np.searchsorted(beats["sample"], decisions["sample"][decisions["direction"] == "up"])
    rows, flags = [], []
    sections = (
        (1, 90, 323.8, 1142.8),
        (91, 203, 329.2, 25957.2),
        (204, len(beats) - 1, 358.9, 1363.5),
    )
    for first, last, *paper in sections:
        rr = beats["rr_ms"][first : last + 1] * 0.36
        flags.append(np.count_nonzero((raised >= first) & (raised <= last)))
        rows.append(
            [
                f"{first}-{last}",
                f"{rr.mean():.1f}",
                paper[0],
                f"{rr.var(ddof=1):.1f}",
                paper[1],
                flags[-1],
            ]
        )
    header = ["RR intervals", "Mean, samples", "Paper", "Variance", "Paper", "Rises flagged"]
    print_table(header, rows, "Spline: the first five minutes of record 106")
    return [
        Check(
            "Spline, first minute of 100: mean RR",
            "292.42 ± 0.5",
            f"{mean:.2f}",
            abs(mean - 292.42) <= 0.5,
        ),
        Check(
            "Spline, first minute of 100: RR variance",
            "182.30 ± 5%",
            f"{variance:.2f}",
            abs(variance / 182.3 - 1) <= 0.05,
        ),
        Check(
            "Wald, 106: variance rises flagged in the middle section",
            "≥ 1",
            f"{flags[1]}",
            flags[1] >= 1,
        ),
    ]


def wald_decisions(node: WaldTest, values: np.ndarray) -> np.ndarray:
    """The node's decisions on `values`, taken as RR intervals."""
    position = np.arange(len(values))
    table = Table("", {"sample": position, "time": position, "rr_ms": values}, len(values), 1.0)
    return (node.process(node.start(table), table) or {"decision": np.empty(0, str)})["decision"]


def wald(observations: int = 2_000_000, alpha: float = 0.01, beta: float = 0.05) -> list[Check]:
    """Error rates on simulated normal intervals, against Wald's bounds."""
    random = np.random.default_rng(0)
    cases = {
        "mean": ({"mu1": 850}, (850, 50)),
        "mean, both ways": ({}, (750, 50)),
        "variance": ({"test": "variance", "sigma1": 100}, (800, 100)),
        "variance, both ways": ({"test": "variance"}, (800, 25)),
    }
    bounds = alpha / (1 - beta), beta / (1 - alpha)
    checks = []
    for label, (settings, h1) in cases.items():
        node = WaldTest(mu0=800, sigma=50, alpha=alpha, beta=beta, **settings)
        rates = [
            np.mean(wald_decisions(node, random.normal(*truth, observations)) == wrong)
            for truth, wrong in (((800, 50), "h1"), (h1, "h0"))
        ]
        goal, ours = (", ".join(f"{rate:.2%}" for rate in pair) for pair in (bounds, rates))
        holds = rates[0] <= bounds[0] and rates[1] <= bounds[1]
        checks.append(Check(f"Wald, {label}: false h1, false h0", f"≤ {goal}", ours, holds))
    return checks
