"""`detect_beats` under stress, on unseen patients: ``python -m benchmarks.detection_stress``.

Dry electrodes, short noisy strips, moved electrodes, standstill, lost packets and fast VT.
"""

from collections.abc import Iterator

import numpy as np
from scipy.signal import butter, resample_poly, sosfiltfilt

from benchmarks.detection import FS, OURS, detect_beats, pooled
from benchmarks.tables import print_table
from ecgflow.dsp.beats.detector import stream
from ecgflow.scoring.beats import Score, match_beats
from training import datasets
from training.datasets import load_beats, load_record

PATIENTS = [("mitdb", name) for name in datasets.DS2]
PATIENTS += [("svdb", name) for name in datasets.SVDB_TEST]


def excerpt(
    patient: tuple[str, str], first: int, seconds: int, lead: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return some seconds of a record at `FS`, and the samples of their beats."""
    record = load_record(*patient)
    fs = round(record.fs)
    x = resample_poly(record.signal[first * fs :][: seconds * fs, lead], FS, fs, padtype="line")
    beats = np.round(load_beats(*patient).samples * FS / fs - first * FS).astype(int)
    return x, beats[(beats >= 0) & (beats < len(x))]


def whole_records(database: str, names: tuple[str, ...]) -> Score:
    """Score the first lead, outside the spans that are marked as unreadable."""
    records = ((load_record(database, name), load_beats(database, name)) for name in names)
    return pooled(match_beats(b, OURS.detect(r.lead(), r.fs), r.fs).score for r, b in records)


def noisy_strips(decibels: float, count: int = 300) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield 10 s of either lead of `svdb`, with the noise test's electrode motion, and beats."""
    rng, motion = np.random.default_rng(0), load_record("nstdb", "em").lead(0)
    motion /= np.sqrt(motion[: 1800 * FS].reshape(-1, FS).var(axis=1).mean())
    for n in range(count):
        name = datasets.SVDB_TEST[n % len(datasets.SVDB_TEST)]
        x, beats = excerpt(("svdb", name), rng.integers(1790), 10, rng.integers(2))
        size = np.median([np.ptp(x[max(beat - 18, 0) : beat + 19]) for beat in beats])
        noise = motion[rng.integers(len(motion) - len(x)) :][: len(x)]
        yield x + noise * size / np.sqrt(8) / 10 ** (decibels / 20), beats


def strip_score(decibels: float) -> Score:
    strips = noisy_strips(decibels)
    return pooled(match_beats(b, stream.detect(x, FS)[0], FS, 0.075).score for x, b in strips)


def calibration() -> list[tuple[str, int, str, str]]:
    """Rows of: a range of confidence, its marks, their mean confidence, and the share of beats."""
    confidence, right = [], []
    for x, beats in (*noisy_strips(6), *noisy_strips(0)):
        found, chances = stream.detect(x, FS)
        confidence += list(chances)
        right += list(np.isin(np.arange(len(found)), match_beats(beats, found, FS).found))
    confidence, right, rows = np.array(confidence), np.array(right), []
    for low, high in ((0.5, 0.7), (0.7, 0.9), (0.9, 0.99), (0.99, 1.0)):
        inside = (confidence > low) & (confidence <= high)
        shares = (f"{values[inside].mean():.1%}" for values in (confidence, right))
        rows.append((f"{low} to {high}", inside.sum(), *shares))
    return rows


def electrode_moves(gain: float, count: int = 300) -> tuple[int, int, int]:
    """Follow 40 s of one patient by 30 s of another, `gain` times as large.

    Returns the pairs, those with 3 s unmarked around the change though the beats went on, and
    those with two or more errors after 10 s beyond what the second patient gives alone.
    """
    rng, pauses, worse = np.random.default_rng(0), 0, 0
    for _ in range(count):
        one, other = (PATIENTS[k] for k in rng.choice(len(PATIENTS), 2, replace=False))
        before, early = excerpt(one, rng.integers(1750), 40)
        after, beats = excerpt(other, rng.integers(1750), 30)
        found = stream.detect(np.append(before, (after - after[0]) * gain + before[-1]), FS)[0]
        found -= len(before)
        moved, alone = (
            match_beats(beats, marks, FS, exclude=[(-np.inf, 10 * FS), (29 * FS, np.inf)]).score
            for marks in (found, stream.detect(after, FS)[0])
        )
        worse += moved.fp + moved.fn >= alone.fp + alone.fn + 2
        longest = [
            np.diff(np.clip(np.append(marks, np.inf), -2 * FS, 12 * FS)).max()
            for marks in (found, np.append(early - len(before), beats))
        ]
        pauses += longest[0] > 3 * FS > longest[1]
    return count, pauses, worse


def standstill() -> tuple[int, int, int]:
    """Erase each QRS and T wave for 90 s. Count the leads, those with a mark, and with over ten."""
    marks = []
    for patient in PATIENTS:
        for lead in (0, 1):
            x, beats = excerpt(patient, 100, 121, lead)
            gone = np.zeros(len(x), dtype=bool)
            for beat in beats[beats > 30 * FS]:
                gone[beat - 32 : beat + 160] = True
            x[gone] = np.interp(np.flatnonzero(gone), np.flatnonzero(~gone), x[~gone])
            marks.append(np.sum(stream.detect(x[: 120 * FS], FS)[0] > 30.2 * FS))
    return len(marks), np.sum(np.array(marks) > 0), np.sum(np.array(marks) > 10)


def lost_packets(share: float) -> Score:
    """Lose 100 ms packets from 5 min of each patient. Score all but the beats that they cut."""
    rng, total = np.random.default_rng(0), Score()
    for patient in PATIENTS:
        x, beats = excerpt(patient, 0, 300)
        lost = np.flatnonzero(rng.random(3000) < share) * FS // 10
        x[lost[:, None] + np.arange(FS // 10)] = np.nan
        cut = lost[:, None] + [-0.05 * FS, 0.15 * FS]
        total += match_beats(beats, detect_beats(x, FS), FS, exclude=cut).score
    return total


def fast_rhythms() -> list[tuple[str, int, int, int]]:
    """Count marks in regular 4 s windows of VT and flutter, against their autocorrelation."""
    rates, ratios = [], []
    for name in datasets.record_names("vfdb"):
        x = np.nan_to_num(load_record("vfdb", name).lead())
        found = stream.detect(x, 250)[0]
        band = sosfiltfilt(butter(2, (1.5, 20), "band", fs=250, output="sos"), x)
        changes, rhythms = datasets.rhythm_changes("vfdb", name)
        for first, stop, rhythm in zip(changes, [*changes[1:], len(x)], rhythms, strict=True):
            for at in range(first + 250, stop - 1000, 1000) if rhythm in ("VT", "VFL") else ():
                alike = np.correlate(band[at : at + 1000], band[at : at + 1000], "full")[999:]
                lag = 45 + alike[45:150].argmax()
                if alike[lag] > 0.75 * alike[0] and alike[lag // 2] < 0.4 * alike[0]:
                    rates.append(60 * 250 / lag)
                    ratios.append(np.sum((found >= at) & (found < at + 1000)) * lag / 1000)
    rates, ratios, rows = np.array(rates), np.array(ratios), []
    for low in (100, 150, 200, 250):
        inside = ratios[(rates >= low) & (rates < low + 50)]
        rows.append((f"{low} to {low + 50}", len(inside), sum(inside < 0.85), sum(inside > 1.15)))
    return rows


def main() -> None:
    scores = {
        "`tele`, dry electrodes": whole_records("tele", datasets.TELE_TEST),
        "`svdb`": whole_records("svdb", datasets.SVDB_TEST),
        **{f"10 s strips at {db} dB, within 75 ms": strip_score(db) for db in (12, 6, 0)},
        **{f"{share:.0%} of packets lost": lost_packets(share) for share in (0, 0.01, 0.1)},
    }
    rows = [(k, s.tp + s.fn, s.fp, s.fn, f"{100 * s.f1:.2f}") for k, s in scores.items()]
    print_table(("", "Beats", "False", "Missed", "F1"), rows, "R detection under stress")
    gains = {"1/30": 1 / 30, "1/10": 0.1, "1/6": 1 / 6, "1": 1, "10": 10, "30": 30}
    rows = [(name, *electrode_moves(gain)) for name, gain in gains.items()]
    print_table(("Gain", "Pairs", "3 s unmarked", "Worse after 10 s"), rows, "A moved electrode")
    print_table(("Leads", "With a mark", "With over ten"), [standstill()], "90 s of standstill")
    print_table(("Rate", "Windows", "15% too few", "15% too many"), fast_rhythms(), "Regular VT")
    print_table(("`confidence`", "Marks", "Mean", "Real beats"), calibration(), "Calibration")


if __name__ == "__main__":
    main()
