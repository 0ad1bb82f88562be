"""Fits the parameters of the vote among leads: ``python -m training.fusion``.

Two-lead records outside DS2 and the test part of ``svdb`` are taken as they are, with noise on one
lead at a time, with a lead that dies, and with one that has waves which pass for beats. A random
search lowers the beats false or missed.
"""

import numpy as np

from ecgflow.dsp.beats import fusion
from ecgflow.dsp.beats.detector import stream
from training import datasets

RECORDS = [
    *(("mitdb", name) for name in datasets.DS1 + datasets.PACED if name not in ("118", "201")),
    *(("svdb", name) for name in datasets.SVDB_TRAIN),
]
IMPORTANCE = {"plain": 4.0, "noise": 1.0, "dead": 1.0, "extra": 1.0}
HORIZON = 0.11
ROUNDS = 900


def in_turn(length: int, fs: float, lead: int, seconds: float = 20.0) -> np.ndarray:
    """Where one of two leads is spoiled: each for `seconds` of a minute, one after the other."""
    return (np.arange(length) / fs - lead * seconds) % 60 < seconds


def noise_like(noise: np.ndarray, signal: np.ndarray, fs: float, beats: np.ndarray) -> np.ndarray:
    """Recorded noise at 360 Hz, at a lead's rate and length, with the power of its QRS (0 dB)."""
    reach = round(0.05 * fs)
    inner = beats[(beats > reach) & (beats < len(signal) - reach)]
    size = np.median(np.ptp(signal[inner[:, None] + np.arange(-reach, reach)], axis=1))
    power = np.sqrt(noise[: len(noise) // 360 * 360].reshape(-1, 360).var(axis=1).mean())
    at = np.arange(len(signal)) * 360 / fs % (len(noise) - 1)
    return np.interp(at, np.arange(len(noise)), noise - noise.mean()) * size / np.sqrt(8) / power


def extra_waves(rng: np.random.Generator, lead: np.ndarray, fs: float, beats: np.ndarray):
    """Sharp waves about as tall as the QRS, as P is in V1: before beats, or on their own."""
    inner = beats[(beats > fs) & (beats < len(lead) - fs)]
    size = np.median(
        np.ptp(lead[inner[:, None] + np.arange(-fs // 20, fs // 20, dtype=int)], axis=1)
    )
    own = np.cumsum(rng.normal(rng.uniform(0.6, 2.5), 0.03, 1000)) * fs
    at = inner - rng.uniform(0.15, 0.3) * fs if rng.random() < 0.4 else own[own < len(lead) - 1]
    pulses = np.zeros(len(lead))
    pulses[at.astype(int)] = size * rng.uniform(0.3, 0.9)
    t = np.arange(-0.1, 0.1, 1 / fs) / rng.uniform(0.012, 0.028)
    wave = (rng.uniform(-1, 1) + t) * np.exp(-0.5 * t**2)
    return np.convolve(pulses, wave / np.ptp(wave), "same")


def candidates(signal: np.ndarray, fs: float) -> np.ndarray:
    parts = []
    for k, lead in enumerate(signal.T):
        found = stream.candidates(stream.start(fs), np.ascontiguousarray(lead))
        parts.append(np.c_[found[:, :2] / fs, found[:, 2], np.full((len(found), 3), (k, 0, 0))])
    rows = np.concatenate(parts)
    return rows[np.argsort(rows[:, fusion.PEAK], kind="stable")]


def examples(rng: np.random.Generator):
    """Yield the kind of damage, the candidates, the true beats, and the spans not to score."""
    noises = [datasets.load_record("nstdb", name).lead(1) for name in ("em", "em", "ma")]
    for database, name in RECORDS:
        record, reference = (
            datasets.load_record(database, name),
            datasets.load_beats(database, name),
        )
        signal, fs, beats = np.nan_to_num(record.signal), record.fs, reference.samples
        noisy, dead = (signal[: round(600 * fs)].copy() for _ in range(2))
        for k in range(2):
            noise = np.roll(noises[rng.integers(3)], rng.integers(600_000))
            noise = noise_like(noise, noisy[:, k], fs, beats) * 10 ** rng.uniform(-0.2, 0.7)
            noisy[:, k] += noise * in_turn(len(noisy), fs, k, rng.uniform(15, 30))
            off = in_turn(len(dead), fs, k, 25)
            dead[off, k] = rng.normal(0, rng.choice((0, 0.003, 0.02)), off.sum())
        extra = signal[: len(dead)].copy()
        k = rng.integers(2)
        extra[:, k] += extra_waves(rng, extra[:, k], fs, beats)
        for kind, leads in zip(IMPORTANCE, (signal, noisy, dead, extra), strict=True):
            true = beats[beats < len(leads) - fs] / fs
            yield kind, candidates(leads, fs), true, reference.flutter.ravel() / fs


def errors(made: list, parameters: np.ndarray) -> dict[str, float]:
    """Beats false or missed for each kind of damage, in per cent."""
    counts = {kind: np.zeros(2) for kind in IMPORTANCE}
    for kind, rows, true, flutter in made:
        state = fusion.start(2)
        found = fusion.fuse(rows.copy(), np.empty((0, 3)), *state, np.inf, HORIZON, parameters)[
            :, 0
        ]
        found = found[(found < true[-1] + 0.15) & (np.searchsorted(flutter, found) % 2 == 0)]
        hits = np.count_nonzero(found.searchsorted(true + 0.15) > found.searchsorted(true - 0.15))
        counts[kind] += len(true) + len(found) - 2 * hits, len(true)
    return {kind: round(float(100 * wrong / total), 4) for kind, (wrong, total) in counts.items()}


def main() -> None:
    rng = np.random.default_rng(0)
    made = list(examples(rng))

    def cost(parameters: np.ndarray) -> float:
        return sum(IMPORTANCE[kind] * error for kind, error in errors(made, parameters).items())

    best = fusion.PARAMETERS.copy()
    lowest = cost(best)
    for done in range(ROUNDS):
        step = rng.normal(0, 0.5 * (1.2 - done / ROUNDS), len(best)) * (
            rng.random(len(best)) < 0.25
        )
        trial = np.where(np.arange(len(best)) == fusion.BIAS, best + step, best * np.exp(step))
        if step.any() and (now := cost(trial)) < lowest:
            best, lowest = trial, now
        if done % 100 == 0 or done == ROUNDS - 1:
            print(done, errors(made, best), [float(f"{value:.3g}") for value in best], flush=True)


if __name__ == "__main__":
    main()
