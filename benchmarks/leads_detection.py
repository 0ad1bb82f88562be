"""Beats from two leads, also while they fail in turn: ``python -m benchmarks.leads_detection``."""

import numpy as np

import ecgflow
from benchmarks.tables import print_table
from ecgflow.core.messages import concat
from ecgflow.scoring.beats import Score, match_beats
from training import datasets
from training.fusion import in_turn, noise_like

SETS = {"DS2": ("mitdb", datasets.DS2), "svdb": ("svdb", datasets.SVDB_TEST)}
DAMAGE = {
    "none": "As recorded",
    "missing": "NaN, in each lead for 20 s of a minute",
    "motion": "Electrode motion at 0 dB, likewise",
    "heavy motion": "Electrode motion at -6 dB, likewise",
}


def spoiled(database: str, name: str, damage: str) -> np.ndarray:
    """A record in which one lead at a time is spoiled, for 40 s of each minute."""
    record = datasets.load_record(database, name)
    signal, beats = record.signal.copy(), datasets.load_beats(database, name).samples
    for k in range(2 * (damage != "none")):
        where = in_turn(len(signal), record.fs, k)
        if damage == "missing":
            signal[where, k] = np.nan
        else:
            motion = datasets.load_record("nstdb", "em").lead(0)
            noise = noise_like(motion, signal[:, k], record.fs, beats)
            signal[:, k] += noise * where * (2 if damage == "heavy motion" else 1)
    return signal


def detect(signal: np.ndarray, fs: float, lead: int | str = "all") -> np.ndarray:
    """The time of each beat, in samples."""
    nodes = {
        "ecg": {"type": "push", "fs": fs},
        "beats": {"type": "detect_beats", "input": "ecg", "lead": lead},
    }
    tables: list[ecgflow.Table] = []
    with ecgflow.load({"nodes": nodes}) as pipeline:
        pipeline.subscribe("beats", tables.append)
        pipeline.push("ecg", signal)
    return concat(tables)["time"] * fs


def score(database: str, names, damage: str, lead: int | str = "all") -> Score:
    total = Score()
    for name in names:
        fs = datasets.load_record(database, name).fs
        found = detect(spoiled(database, name, damage), fs, lead)
        total += match_beats(datasets.load_beats(database, name), found, fs).score
    return total


def main() -> None:
    rows = [
        (
            title,
            *(
                f"{100 * score(*SETS[k], damage, lead).error:.3f}"
                for k in SETS
                for lead in (0, "all")
            ),
        )
        for damage, title in DAMAGE.items()
    ]
    header = ("Signal", *(f"{k}, {leads}" for k in SETS for leads in ("first lead", "both")))
    print_table(header, rows, "Beats false or missed from two leads, %")


if __name__ == "__main__":
    main()
