"""Remake the weights of `detect_beats`: ``python -m training.detector``.

Features depend on the detector's earlier decisions, so training goes in rounds: the kernel runs
with the current weights on fresh signals, and both networks learn from what the kernel saw.
"""

import argparse
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from ecgflow.dsp.beats.detector import layout, stream
from ecgflow.nn import one_row
from ecgflow.nn.model import WEIGHTS, load
from ecgflow.scoring.beats import Score, match_beats
from training import detector_examples as examples
from training.datasets import NOISES, by_database
from training.detector_data import FS, Recording, load_noise, load_recordings
from training.detector_signals import SignalGenerator
from training.network import Twin, export

SIGNALS = 2500
"""Per round."""
STEPS = 500
BATCH = 2048
BLEND = 0.525
"""The share of the earlier weights under ``--blend``."""
REPLAY = 40
"""How many rounds of examples are kept."""

Networks = tuple[Twin, Twin]
"""The main network and the memoryless one."""
Report = Callable[[int, np.ndarray], None]
"""Called now and then with the rounds done and the two losses."""


def packed(networks: Networks) -> np.ndarray:
    """Return the weights as the kernel takes them."""
    return stream.pack(*(export(network, {}, bfloat16=True) for network in networks))


def losses(networks: Networks, rows: torch.Tensor) -> torch.Tensor:
    """Return each network's loss. The main one gets the other's present opinion, not the logged."""
    main, memoryless = networks
    asked = rows[:, examples.ASKED].nonzero()[:, 0]
    some = rows.index_select(0, asked)
    opinions = memoryless(some[:, examples.MEMORYLESS_INPUTS])[:, 0]
    rows[asked, examples.OPINION] = opinions.detach().clamp(-8, 8) / 4
    logits = main(rows[:, examples.MAIN_INPUTS])[:, 0]
    parts = [
        binary_cross_entropy_with_logits(z, of[:, examples.LABEL], of[:, weight], reduction="sum")
        for z, of, weight in (
            (logits, rows, examples.WEIGHT),
            (opinions, some, examples.MEMORYLESS_WEIGHT),
        )
    ]
    return torch.stack(parts) / len(rows)


def train(
    networks: Networks,
    signals: SignalGenerator,
    recordings: list[Recording],
    rounds: int,
    rate: float,
    report: Report,
) -> None:
    """Train for some rounds, while the learning rate falls from `rate` to nothing."""
    matrices = [matrix for network in networks for matrix in list(network.matrices)[:-1]]
    others = [p for network in networks for p in (network.matrices[-1], *network.biases)]
    optimisers = [
        torch.optim.Muon(matrices, weight_decay=0.06, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, weight_decay=0.0),
    ]
    replay: deque[torch.Tensor] = deque(maxlen=REPLAY)
    for n in range(rounds):
        weights = packed(networks)
        if n % 20 == 0:
            signals.hard = examples.find_hard_places(recordings, weights)
        for _ in range(6 if n == 0 else 1):
            replay.append(torch.from_numpy(examples.make_examples(signals, weights, SIGNALS)))
        mean = np.zeros(2)
        for step in range(STEPS):
            parts = [replay[k] for k in torch.randint(len(replay), (8,)).tolist()]
            rows = torch.cat(
                [p.index_select(0, torch.randint(len(p), (BATCH // 8,))) for p in parts]
            ).float()
            loss = losses(networks, rows)
            loss.sum().backward()
            for network in networks:
                torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate * (1.005 - (n + step / STEPS) / rounds)
                optimiser.step()
                optimiser.zero_grad()
            mean += loss.detach().numpy() / rows[:, examples.WEIGHT].mean().item() / STEPS
        if n % 5 == 4 or n == rounds - 1:
            report(n + 1, mean)


def validate(recordings: list[Recording], motion: np.ndarray, weights: np.ndarray) -> str:
    """Score whole leads as they are, and first leads of MIT-BIH under electrode motion."""
    scores: dict[str, Score] = {}

    def add(key: str, recording: Recording, signal: np.ndarray) -> None:
        found, _ = stream.detect(signal, FS, weights)
        matches = match_beats(recording.beats, found, FS, exclude=recording.unknown)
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
    parser.add_argument("--out", type=Path, default=WEIGHTS, help="the folder for the weights")
    parser.add_argument("--start", type=Path, help="go on from the weights in this folder")
    parser.add_argument("--rounds", type=int, default=150)
    parser.add_argument("--rate", type=float, default=4e-3, help="the first learning rate")
    parser.add_argument("--blend", type=Path, help="end by averaging with this folder's weights")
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
    records = by_database((each.database, each.name) for each in recordings) | {"nstdb": NOISES}
    files = [f"{name}.npz" for name in stream.MODELS]
    if options.start:
        networks = tuple(Twin.of(load(options.start / file)) for file in files)
    else:
        networks = tuple(
            Twin(one_row.architecture(inputs, layout.WIDTH, layout.DEPTH)).start_as_linear()
            for inputs in (layout.MAIN_INPUTS, layout.MEMORYLESS_INPUTS)
        )

    def report(rounds: int, loss: np.ndarray) -> None:
        line = f"round {rounds}, {time.process_time():.0f} s, losses {loss.round(4)}"
        if options.holdout:
            line += f"; error (false+missed): {validate(validation, motion, packed(networks))}"
        print(line, flush=True)
        for network, file in zip(networks, files, strict=True):
            export(network, records, bfloat16=True).save(options.out / file)

    signals = SignalGenerator(recordings, noise, options.seed)
    train(networks, signals, recordings, options.rounds, options.rate, report)
    if options.blend:
        for tuned, file in zip(networks, files, strict=True):
            earlier = Twin.of(load(options.blend / file))
            for new, old in zip(tuned.parameters(), earlier.parameters(), strict=True):
                new.data.lerp_(old.data, BLEND)
            export(tuned, records, bfloat16=True).save(options.out / file)


if __name__ == "__main__":
    main()
