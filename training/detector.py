"""Remake the weights of `detect_beats`: ``python -m training.detector``.

Features depend on the detector's earlier decisions, so training goes in rounds: the kernel runs
with the current weights on fresh signals, and the network learns from what the kernel saw.
"""

import argparse
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from ecgflow.dsp.beats.detector import layout, stream
from ecgflow.nn import one_row
from ecgflow.nn.model import WEIGHTS, Model
from ecgflow.scoring.beats import Score, match_beats
from training.datasets import NOISES, by_database
from training.detector_damage import Noise
from training.detector_data import FS, Recording, load_noise, load_recordings
from training.detector_examples import SignalGenerator, find_hard_places, make_examples
from training.network import Twin, export

ROUNDS = 80
FINE_TUNING_ROUNDS = 24
SIGNALS = 3000
"""Per round."""
STEPS = 250
BATCH = 2048
REPLAY = 50
"""How many rounds of examples are kept."""

Report = Callable[[int, Twin, float], None]
"""Called now and then with the rounds done, the model and its loss."""


def packed(model: Twin) -> np.ndarray:
    """Return the weights as the kernel takes them."""
    return stream.pack(export(model, {}, bfloat16=True))


def train(
    model: Twin,
    signals: SignalGenerator,
    recordings: list[Recording],
    rounds: int,
    report: Report,
    fresh: bool = True,
) -> None:
    """Train a `fresh` model, or continue a trained one at a tenth of the learning rate."""
    matrices = list(model.matrices)[:-1]
    others = [p for p in model.parameters() if all(p is not matrix for matrix in matrices)]
    optimisers = [
        torch.optim.Muon(matrices, weight_decay=0.06, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, weight_decay=0.0),
    ]
    replay: deque[torch.Tensor] = deque(maxlen=REPLAY)
    for n in range(rounds):
        weights = packed(model)
        if n % 20 == (5 if fresh else 0):
            signals.hard = find_hard_places(recordings, weights)
        if n == 0 and not fresh:
            replay.extend(
                torch.from_numpy(make_examples(signals, weights, SIGNALS)) for _ in range(20)
            )
        early = fresh and n < 3
        if fresh and n in (1, 2, 3):
            replay.popleft()  # the first rounds come from nearly random weights
        replay.append(
            torch.from_numpy(make_examples(signals, weights, SIGNALS // 6 if early else SIGNALS))
        )
        losses = []
        for step in range(STEPS):
            progress = (n + step / STEPS) / rounds
            parts = [replay[k] for k in torch.randint(len(replay), (8,)).tolist()]
            rows = torch.cat(
                [p.index_select(0, torch.randint(len(p), (BATCH // 8,))) for p in parts]
            ).float()
            logits = model(rows[:, :-2])[:, 0]
            loss = torch.nn.functional.binary_cross_entropy_with_logits(
                logits, rows[:, -2], rows[:, -1]
            )
            loss.backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = (5e-3 if fresh else 5e-4) * (1.005 - progress)
                optimiser.step()
                optimiser.zero_grad()
            losses.append(loss.item() / rows[:, -1].mean().item())
        if n % 10 == 9 or n == rounds - 1:
            report(n + 1, model, float(np.mean(losses)))


def fine_tune(
    trained: Model,
    recordings: list[Recording],
    noise: Noise,
    seed: int,
    report: Report,
) -> Twin:
    """Fine-tune on pulse trains and tachycardia."""
    torch.manual_seed(seed)
    model = Twin.of(trained)
    signals = SignalGenerator(recordings, noise, seed)
    signals.extremes = 0.08
    train(model, signals, recordings, FINE_TUNING_ROUNDS, report, fresh=False)
    return model


def validate(recordings: list[Recording], motion: np.ndarray, weights: np.ndarray) -> str:
    """Score whole leads as they are, and first leads of MIT-BIH under electrode motion."""
    scores: dict[str, Score] = {}

    def add(key: str, recording: Recording, signal: np.ndarray) -> None:
        found, _ = stream.detect(signal, FS, weights)
        matches = match_beats(recording.beats, found, FS, exclude=recording.flutter)
        scores[key] = scores.get(key, Score()) + matches.score

    for recording in recordings:
        for lead, signal in enumerate(recording.signal):
            add(
                recording.database + (f"/{lead}" if recording.database == "mitdb" else ""),
                recording,
                signal,
            )
        if recording.database == "mitdb":
            signal = recording.signal[0]
            size = np.median(
                np.ptp(signal[recording.beats[1:-1, None] + np.arange(-18, 19)], axis=1)
            )
            for decibels in (6, 0, -6):
                gain = size / np.sqrt(8) / 10 ** (decibels / 20)
                add(f"{decibels} dB", recording, signal + gain * np.resize(motion, len(signal)))
    return ", ".join(
        f"{key} {score.error:.3%} ({score.fp}+{score.fn})" for key, score in scores.items()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=WEIGHTS / "detector.npz")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--holdout", action="store_true", help="leave out the validation patients and noise"
    )
    options = parser.parse_args()
    torch.manual_seed(options.seed)
    torch.set_num_threads(1)

    recordings, noise = load_recordings(), load_noise()
    validation = [recording for recording in recordings if recording.validation]
    motion = noise["em"][0][-6 * 60 * FS :]
    if options.holdout:
        recordings = [recording for recording in recordings if not recording.validation]
        noise["em"] = [noise["em"][0][: -len(motion)]]

    def report(rounds: int, model: Twin, loss: float) -> None:
        weights = packed(model)
        errors = (
            f"; error (false+missed): {validate(validation, motion, weights)}"
            if options.holdout
            else ""
        )
        print(
            f"round {rounds}, {time.process_time():.0f} s, loss {loss:.4f}{errors}",
            flush=True,
        )

    records = by_database((each.database, each.name) for each in recordings) | {"nstdb": NOISES}
    architecture = one_row.architecture(layout.FEATURE_COUNT, layout.WIDTH, layout.DEPTH)
    model = Twin(architecture).start_as_linear()
    train(
        model, SignalGenerator(recordings, noise, options.seed), recordings, options.rounds, report
    )
    model = fine_tune(
        export(model, records, bfloat16=True), recordings, noise, options.seed + 1, report
    )
    export(model, records, bfloat16=True).save(options.out)


if __name__ == "__main__":
    main()
