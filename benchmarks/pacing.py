"""Accuracy of the `paced` column: ``python -m benchmarks.pacing``."""

import numpy as np

from benchmarks.tables import print_table
from ecgflow.dsp.beats import pacing
from ecgflow.nn.model import load
from training import analysis, datasets

RESTING_LEADS = {"I": 0, "II": 1, "V1": 6, "V5": 10}


def paced(database, name, lead=0, weights="pacing") -> np.ndarray:
    """Which of the beats that `detect_beats` finds in a lead are called paced."""
    record, beats = datasets.load_record(database, name), analysis.analysed(database, name, lead)[0]
    margin = int(record.fs)
    signal, at = np.pad(record.lead(lead), margin, "edge"), beats["sample"] + margin
    return pacing.find_paced(pacing.Recent(), signal, at, record.fs, load(weights))


def mitdb_counts(name, lead=0, weights="pacing") -> tuple[int, int, int, int]:
    """Paced beats and those found; other beats and those called paced. Fusion counts as neither."""
    reference, said = datasets.load_beats("mitdb", name), paced("mitdb", name, lead, weights)
    middles = (reference.samples[1:] + reference.samples[:-1]) // 2
    nearest = np.searchsorted(middles, analysis.analysed("mitdb", name, lead)[0]["sample"])
    symbols = np.asarray(reference.symbols)[nearest]
    truth, other = symbols == "/", ~np.isin(symbols, list("/fQ"))
    return truth.sum(), said[truth].sum(), other.sum(), said[other].sum()


def print_paced_patients() -> None:
    rows = []
    for k, fold in enumerate(datasets.PACED_FOLDS):
        twin = datasets.HELD_OUT_WEIGHTS / f"pacing_fold{k}.npz"
        for name in fold:
            counts = [mitdb_counts(name, lead, w) for w in (twin, "pacing") for lead in (0, 1)]
            found = (f"{100 * hit / there:.1f}" for there, hit, _, _ in counts)
            rows.append((name, *found, f"{counts[0][3]} of {counts[0][2]}"))
    header = (
        "Record",
        "Held out, lead 1",
        "Held out, lead 2",
        "Shipped, lead 1",
        "Shipped, lead 2",
    )
    print_table((*header, "Other beats called paced"), rows, "Paced beats found on MIT-BIH, %")


def print_strips() -> None:
    strips = [("ptbxl", n) for n in datasets.PTBXL_TEST]
    strips += [("chapman", n) for n in datasets.CHAPMAN_TEST]
    groups = {"With a pacemaker": [], "Bundle branch block": [], "All others": []}
    for database, name in strips:
        words = datasets.header_words(database, name)
        kind = 0 if "PACE" in words else 1 if words & {"LBBB", "RBBB", "CLBBB", "CRBBB"} else 2
        hits = [paced(database, name, lead).sum() >= 3 for lead in RESTING_LEADS.values()]
        list(groups.values())[kind].append(hits)
    rows = [(group, len(hits), *np.sum(hits, axis=0)) for group, hits in groups.items()]
    title = "Unseen ptbxl and chapman records with three or more beats called paced"
    print_table(("Records", "Number", *RESTING_LEADS), rows, title)


def print_unpaced() -> None:
    sets = {
        "MIT-BIH DS2": ("mitdb", datasets.DS2),
        "svdb, unseen": ("svdb", datasets.SVDB_TEST),
        "cinc2017, unseen, with noise": ("cinc2017", datasets.CINC2017_TEST),
    }
    rows = []
    for title, (database, names) in sets.items():
        said = np.concatenate([paced(database, name) for name in names])
        rows.append((title, f"{len(said):,}", said.sum()))
    print_table(("Recordings", "Beats", "Called paced"), rows, "Without a known pacemaker")


def main() -> None:
    print_paced_patients()
    print_strips()
    print_unpaced()


if __name__ == "__main__":
    main()
