"""Global points, intervals and the QRS axis: ``python -m benchmarks.global_measurements``."""

import argparse
from collections.abc import Sequence

import numpy as np

import ecgflow
from benchmarks.delineation import LUDB_LEADS, MARGIN, print_scores, run_graph
from benchmarks.tables import print_table
from ecgflow.scoring import waves
from training import datasets
from training.datasets import header_fields, load_record, record_path
from training.lead_weights_examples import trimmed

Lead = int | str


def mark(samples: np.ndarray, fs: float, names: Sequence[str], lead: Lead, beats: Lead = 0):
    """`delineate` on `lead`. The beats are those of one lead, so that only the marking differs."""
    return run_graph(
        samples,
        fs,
        ecg={"type": "push", "fs": fs, "leads": list(names)},
        beats={"type": "detect_beats", "input": "ecg", "lead": beats},
        waves={"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}, "lead": lead},
    )


def against_carts(names: Sequence[str], lead: Lead) -> dict[str, np.ndarray]:
    """For each Chapman record, the summary's figure less the cart's; NaN where it is withheld.

    ``pr`` is instead whether the summary has a PR, and ``sinus`` whether the record is in sinus
    rhythm.
    """
    rows = []
    for name in names:
        cart = header_fields("chapman", name)
        ours = ecgflow.analyze(record_path("chapman", name), lead=lead).summary
        figures = np.array(
            [ours["median_qrs_ms"], ours["median_qt_ms"], ours["qrs_axis_deg"]], float
        )
        qrs, qt, axis = figures - [float(cart[key]) for key in ("qrs_ms", "qt_ms", "qrs_axis_deg")]
        has_pr, sinus = ours["median_pr_ms"] is not None, cart["rhythm"].startswith("S")
        rows.append((qrs, qt, (axis + 180) % 360 - 180, has_pr, sinus))
    return dict(
        zip(
            ("qrs", "qt", "axis", "pr", "sinus"),
            map(np.array, zip(*rows, strict=True)),
            strict=True,
        )
    )


def compare_qtdb(name: str, lead: Lead) -> waves.Comparison:
    """One set of points against the ``q1c`` marks, which were made with both leads in view."""
    record, marks = load_record("qtdb", name), waves.read_waves(record_path("qtdb", name), "q1c")
    start = max(0, int(np.nanmin(marks["sample"]) - MARGIN * record.fs))
    stop = int(np.nanmax(marks["sample"]) + MARGIN * record.fs)
    found = mark(record.signal[start:stop], record.fs, ("first", "second"), lead)
    return waves.compare_best_lead({k: v - start for k, v in marks.items()}, [found], record.fs)


def ludb_medians(name: str) -> dict[str, np.ndarray]:
    """The median of the twelve leads' marks, for each point that at least half of them have."""
    leads = [waves.read_waves(record_path("ludb", name), lead) for lead in LUDB_LEADS]
    reach, medians = waves.TOLERANCE * load_record("ludb", name).fs, {}
    for point in ("sample", *waves.POINTS):
        marks = np.sort(np.concatenate([lead[point] for lead in leads]))
        marks = marks[np.isfinite(marks)]
        groups = np.split(marks, np.flatnonzero(np.diff(marks) > reach) + 1)
        medians[point] = np.array([np.median(g) for g in groups if 2 * len(g) >= len(leads)])
    return medians


def compare_ludb(name: str, lead: Lead) -> waves.Comparison:
    """One set of points against `ludb_medians`."""
    record = load_record("ludb", name)
    found = mark(record.signal, record.fs, record.leads, lead, beats="ii")
    return waves.compare_one_lead(ludb_medians(name), found, record.fs)


def print_chapman(names: Sequence[str]) -> None:
    rows = []
    for label, lead in (("Lead II", "II"), ("All 12", "all")):
        errors = against_carts(names, lead)
        spreads = (
            f"{e.mean():.1f} ± {e.std():.1f}" for e in map(trimmed, (errors["qrs"], errors["qt"]))
        )
        axis = f"{np.mean(abs(errors['axis']) <= 15):.1%}" if lead == "all" else ""
        with_pr = (
            f"{errors['pr'][r].sum()} of {r.sum()}" for r in (errors["sinus"], ~errors["sinus"])
        )
        rows.append([label, *spreads, axis, *with_pr])
    header = ["Leads", "QRS", "QT", "Axis within 15°", "PR in sinus rhythm", "PR in AF or flutter"]
    print_table(header, rows, f"Chapman, {len(names)} records")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Measurements from all leads.")
    parser.add_argument("--tuning", action="store_true", help="score the tuning records instead")
    tuning = parser.parse_args(arguments).tuning
    print_chapman(datasets.CHAPMAN_TRAIN if tuning else datasets.CHAPMAN_TEST)
    names = datasets.QTDB_TUNING if tuning else datasets.QTDB_UNSEEN
    scores = {
        label: waves.summarize((compare_qtdb(name, lead) for name in names), pooled=False)
        for label, lead in (("First lead", 0), ("Second lead", 1), ("Both", "all"))
    }
    print_scores(f"QTDB, {len(names)} records", scores, f1=False)
    names = datasets.LUDB_FOLDS[int(tuning)]
    scores = {
        label: waves.summarize((compare_ludb(name, lead) for name in names), pooled=True)
        for label, lead in (("Lead II", "ii"), ("All 12", "all"))
    }
    print_scores(f"LUDB, {len(names)} patients", scores, f1=True)


if __name__ == "__main__":
    main()
