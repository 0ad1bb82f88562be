"""Trains the network of `detect_dangerous_rhythms`: ``python -m training.danger``.

A first stage sees neither vfdb nor cudb. From it come the shipped weights, which go on to learn
from all of both, and three twins in ``benchmarks/weights``, which each leave out one fold.
"""

import copy
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from ecgflow.dsp.dangerous.scores import LOOK_AHEAD
from ecgflow.nn.model import LINEAR, WEIGHTS, Architecture, Layer
from training import danger_data as data
from training.danger_examples import Examples
from training.danger_scoring import fold_records, twin_path
from training.network import Twin, export

EXAMPLES = 200_000
FIRST_STEPS, SECOND_STEPS = 6_000, 6_000
ARCHITECTURE = Architecture(
    4,
    (
        Layer(16, 5),
        Layer(32, 4, 2),
        Layer(32, 4, 2),
        Layer(32, 4, 2),
        Layer(32, 5, skip=3),
        Layer(32, 5, skip=4),
        Layer(32, 5, skip=5),
        Layer(4, activation=LINEAR),
    ),
)
BATCH = 64
_HARD = 0.3


class Pool(NamedTuple):
    """Examples: the input, each frame's rhythm and QRS label, and the vfdb or cudb record."""

    inputs: np.ndarray
    rhythm: np.ndarray
    qrs: np.ndarray
    patient: np.ndarray


def make_pool(recordings: list[data.Recording], count: int) -> Pool:
    """Draw examples, from a fixed seed."""
    examples = Examples(recordings, seed=0)
    return Pool(*map(np.array, zip(*(examples.draw() for _ in range(count)), strict=True)))


def losses(
    scores: torch.Tensor, rhythm: torch.Tensor, qrs: torch.Tensor
) -> tuple[torch.Tensor, ...]:
    """Each example's loss on rhythms, and on beats. A vague label costs what it rules out."""
    scores, rhythm, qrs = scores[:, LOOK_AHEAD:], rhythm[:, :-LOOK_AHEAD], qrs[:, :-LOOK_AHEAD]
    danger, vf, beat, still = functional.softplus(-scores).unbind(2)  # the cost of "yes"
    harmless, vt, no_beat, moving = functional.softplus(scores).unbind(2)
    is_vt, is_vf = rhythm == data.VT, rhythm == data.VF
    is_still = rhythm == data.STANDSTILL
    loss = danger * (is_vt | is_vf | (rhythm == data.VT_OR_VF))
    loss = loss + 1.5 * harmless * ((rhythm == data.OTHER) | is_still)
    loss = loss + 0.5 * (vt * is_vt + vf * is_vf)
    loss = loss - torch.logaddexp(-harmless, -danger - vt) * (rhythm == data.NOT_VF)
    beats = 0.4 * (beat * (qrs == data.QRS) + no_beat * (qrs == data.NO_QRS))
    beats = beats + 0.4 * torch.where(is_still, still, moving * (rhythm != data.UNKNOWN))
    return loss.mean(dim=1), beats.mean(dim=1)


def fit(twin: Twin, pool: Pool, usable: np.ndarray, steps: int) -> Twin:
    """Train a copy on the `usable` examples, each with either polarity."""
    rng, twin = np.random.default_rng(0), copy.deepcopy(twin)
    *inner, last = twin.matrices
    rate = 0.004
    optimisers = (
        torch.optim.Muon(inner, rate, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW([last, *twin.biases], rate, weight_decay=0.0),
    )
    running, hardness = 0.0, np.full(len(pool.inputs), _HARD)
    for step in range(steps):
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * min(
                (step + 1) / 50, 1, 1.5 * (1 - step / steps)
            )
            optimiser.zero_grad()
        if step % 250 == 0:  # most examples are soon easy, so the others are drawn more often
            chance = 0.06 + np.minimum(hardness[usable], _HARD)
            batches = rng.choice(usable, (250, BATCH), p=chance / chance.sum())
        rows = batches[step % 250]
        x = torch.from_numpy(pool.inputs[rows]).float().view(BATCH, -1, ARCHITECTURE.inputs)
        x[::2] *= -1
        labels = torch.from_numpy(pool.rhythm[rows]), torch.from_numpy(pool.qrs[rows])
        with torch.autocast("cpu"):
            scores = twin(x)
        on_rhythms, on_beats = losses(scores.float(), *labels)
        hardness[rows] = on_rhythms.detach().numpy()
        loss = (on_rhythms + on_beats).mean()
        loss.backward()
        for optimiser in optimisers:
            optimiser.step()
        running += loss.item()
        if (step + 1) % 1000 == 0:
            print(f"step {step + 1}: loss {running / 1000:.4f}", flush=True)
            running = 0.0
    return twin


def first_stage(pool: Pool) -> Twin:
    """A network that has seen no patient of vfdb or cudb."""
    torch.manual_seed(0)
    return fit(Twin(ARCHITECTURE), pool, np.flatnonzero(pool.patient == ""), FIRST_STEPS)


def second_stage(first: Twin, pool: Pool, fold: int | None) -> None:
    """Train on all but a fold and save its twin; with no fold, save the shipped weights."""
    left_out = [] if fold is None else fold_records(fold)
    usable = np.flatnonzero(~np.isin(pool.patient, [name for _, name in left_out]))
    records = {
        database: [name for name in names if (database, name) not in left_out]
        for database, names in data.training_records().items()
    }
    model = export(fit(first, pool, usable, SECOND_STEPS), records)
    model.save(WEIGHTS / "danger.npz" if fold is None else twin_path(fold))


def main() -> None:
    torch.set_num_threads(1)
    records = data.training_records().items()
    pool = make_pool([data.load(db, name) for db, names in records for name in names], EXAMPLES)
    first = first_stage(pool)
    for fold in (None, 0, 1, 2):
        second_stage(first, pool, fold)


if __name__ == "__main__":
    main()
