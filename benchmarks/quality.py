"""Accuracy of `signal_quality` on patients it never saw: ``python -m benchmarks.quality``."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise

import numpy as np

from benchmarks.tables import print_table
from ecgflow import End, Gap, Signal, Table
from ecgflow.core.messages import concat
from ecgflow.nodes.transforms.quality import SignalQuality
from training import datasets
from training.datasets import DS2, load_record

GRID = 10
"""Moments scored in a second."""


def quality_events(samples: np.ndarray, fs: float, **settings) -> Table:
    """The node's events for one lead, or samples x leads. NaN in any is a gap."""
    columns = np.array(samples, np.float64).reshape(len(samples), -1)
    names = tuple(map(str, range(columns.shape[1])))
    node, known = SignalQuality(**settings), np.isfinite(columns).all(axis=1)
    edges = [0, *(np.flatnonzero(np.diff(known)) + 1).tolist(), len(samples)]
    messages = [
        Signal("", a, columns[a:b], float(fs), names)
        if known[a]
        else Gap("", a, b, float(fs), "NaN")
        for a, b in pairwise(edges)
    ]
    stream, end = node.open("", ["signal"]), End("", len(samples), float(fs))
    out = [item for each in (*messages, end) for item in node.receive(stream, "signal", each)]
    return concat([item for item in out if isinstance(item, Table)])


def within(edges: np.ndarray, count: int) -> np.ndarray:
    """Which of `count` moments lie in a span, given starts and ends in turn, in seconds."""
    return np.searchsorted(edges, (np.arange(count) + 0.5) / GRID) % 2 == 1


def flagged(samples: np.ndarray, fs: float, **settings) -> np.ndarray:
    """Which moments are in an unreadable span other than a gap."""
    events = quality_events(samples, fs, **settings)
    return within(
        events["time"][~np.isin(events["kind"], ("gap", "bad_lead"))], int(len(samples) / fs * GRID)
    )


@cache
def flagged_record(database: str, name: str, lead: int = 0) -> np.ndarray:
    record = load_record(database, name)
    return flagged(record.lead(lead), record.fs)


def every_lead(database: str, names: Iterable[str]) -> list[np.ndarray]:
    return [
        flagged_record(database, name, lead)
        for name in names
        for lead in range(len(load_record(database, name).leads))
    ]


def all_leads(database: str, names: Iterable[str]) -> list[np.ndarray]:
    """The moments at which no lead of a record can be read."""
    records = (load_record(database, name) for name in names)
    return [flagged(record.signal, record.fs, lead="all") for record in records]


def header(database: str, name: str) -> str:
    return datasets.record_path(database, name).with_suffix(".hea").read_text()


def marked_clean(name: str) -> np.ndarray:
    """The flags of an MIT-BIH record's first channel, where the annotators found it clean."""
    import wfdb

    marks, flags = (
        wfdb.rdann(str(datasets.record_path("mitdb", name)), "atr"),
        flagged_record("mitdb", name),
    )
    rows = np.array(marks.symbol) == "~"
    clean = np.append(True, marks.subtype[rows] & 0x11 == 0)
    return flags[
        clean[np.searchsorted(marks.sample[rows] / marks.fs, np.arange(len(flags)) / GRID)]
    ]


def hand_held(label: str) -> list[np.ndarray]:
    names = (n for n in datasets.CINC2017_TEST if f"class: {label}" in header("cinc2017", n))
    return every_lead("cinc2017", names)


def dry_electrodes(masked: bool) -> list[np.ndarray]:
    parts = []
    for name in datasets.TELE_TEST:
        flags, edges = flagged_record("tele", name), datasets.bracketed("tele", name)
        parts.append(flags[within(edges / load_record("tele", name).fs, len(flags)) == masked])
    return parts


def ventricular(*rhythms: str) -> list[np.ndarray]:
    """The flags of the first lead of `vfdb`, during these rhythms."""
    parts = []
    for name in datasets.QUALITY_VFDB_TEST:
        flags = flagged_record("vfdb", name)
        samples = np.arange(len(flags)) * load_record("vfdb", name).fs / GRID
        parts.append(flags[np.isin(datasets.rhythm_at("vfdb", name, samples), rhythms)])
    return parts


def noise_test(name: str) -> list[np.ndarray]:
    """The flags in the noisy stretches: two minutes on and two off, after the first five."""
    flags = flagged_record("nstdb", name)
    seconds = np.arange(len(flags)) / GRID - 300
    return [flags[(seconds >= 0) & (seconds % 240 < 120)]]


def unseen_noise(name: str, after: Iterable[str] = ()) -> list[np.ndarray]:
    """The flags in the unseen part of a noise record: alone, or after a minute of each record."""
    noise = load_record("nstdb", name).lead(0)[datasets.QUALITY_NOISE_SECONDS * 360 :]
    hearts = [load_record("mitdb", record).lead(0)[: 60 * 360] for record in after]
    joined = [flagged(np.append(heart, noise), 360)[60 * GRID :] for heart in hearts]
    return joined or [flagged(noise, 360)]


def pauses(names: Iterable[str]) -> list[np.ndarray]:
    """The flags in each interval of over 2.5 s between reference beats of MIT-BIH."""
    parts = []
    for name in names:
        beats = datasets.load_beats("mitdb", name).samples * GRID // 360
        for k in np.flatnonzero(np.diff(beats) > 2.5 * GRID):
            parts.append(flagged_record("mitdb", name)[beats[k] : beats[k + 1]])
    return parts


def asystole_alarms(truth: str) -> list[np.ndarray]:
    """The flags of the first lead in the last 4 s before a monitor's asystole alarm."""
    names = (n for n in datasets.CINC2015_TEST if n[0] == "a" and truth in header("cinc2015", n))
    return [flagged_record("cinc2015", name)[-4 * GRID :] for name in names]


def print_parts(title: str, rows: dict[str, list[np.ndarray]]) -> None:
    table = []
    for label, parts in rows.items():
        shares = np.array([part.mean() for part in parts if len(part)])
        share = f"{100 * np.concatenate(parts).mean():.2f}"
        table.append((label, share, f"{np.sum(shares > 0.5)} of {len(shares):,}"))
    print_table(("Signal", "Time flagged %", "Flagged for over half"), table, title)


def main() -> None:
    readable = {
        "DS2, where the annotators marked it clean": [marked_clean(name) for name in DS2],
        "DS2, all of it": [flagged_record("mitdb", name) for name in DS2],
        "`chapman`, every lead": every_lead("chapman", datasets.CHAPMAN_TEST),
        "`ptbxl`, every lead": every_lead("ptbxl", datasets.PTBXL_TEST),
        "`chapman` and `ptbxl`, all twelve leads at once": all_leads(
            "chapman", datasets.CHAPMAN_TEST
        )
        + all_leads("ptbxl", datasets.PTBXL_TEST),
        "`cinc2017`, normal and other rhythms": hand_held("N") + hand_held("O"),
        "`cinc2017`, atrial fibrillation": hand_held("A"),
        "`tele`, outside the masked spans": dry_electrodes(False),
        "`vfdb`, ventricular tachycardia": ventricular("VT"),
        "`vfdb`, ventricular flutter and fibrillation": ventricular("VFL", "VF"),
        "Noise test at 18 dB": noise_test("118e18"),
    }
    print_parts("Readable signal", readable)
    silent = {
        "DS2, intervals over 2.5 s": pauses(DS2),
        "`cinc2015`, true asystole alarms": asystole_alarms("True"),
        "`vfdb`, asystole": ventricular("ASYS"),
    }
    print_parts("Pauses", silent)
    unreadable = {
        "Electrode motion alone": unseen_noise("em"),
        "Electrode motion after each DS2 record": unseen_noise("em", DS2),
        "Muscle noise alone": unseen_noise("ma"),
        "Muscle noise after each DS2 record": unseen_noise("ma", DS2),
        "Noise test at 6 dB": noise_test("118e06"),
        "Noise test at 0 dB": noise_test("118e00"),
        "`tele`, the masked spans": dry_electrodes(True),
        "`cinc2017`, too noisy to classify": hand_held("~"),
        "`cinc2015`, false asystole alarms": asystole_alarms("False"),
    }
    print_parts("Noise", unreadable)


if __name__ == "__main__":
    main()
