"""Train the default delineator: ``python -m training.delineator`` remakes the shipped weights.

``--fold K`` leaves out another fifth of the LUDB patients, for cross-validation. Needs PyTorch.
"""

import argparse
from pathlib import Path

import torch
from torch import nn
from torch.nn import functional

from ecgflow.dsp.waves.points import CELLS, MAPS
from ecgflow.dsp.waves.window import INPUTS, LENGTH
from ecgflow.nn.model import LINEAR, SOFTSIGN, WEIGHTS, Architecture, Layer
from training.datasets import DELINEATOR_MITDB, ECGID_FIRST_TWO, LUDB_FOLDS, NOISES
from training.delineator_examples import Examples, make_examples
from training.network import Twin, export

LAYERS = (
    Layer(32, kernel=16, stride=4, activation=SOFTSIGN),
    Layer(16, kernel=3),
    Layer(16, kernel=4, stride=2, placed=True),
    Layer(32, kernel=4, stride=2),
    Layer(32, kernel=4, stride=2, placed=True),
    Layer(32, kernel=5, skip=4),
    Layer(32, kernel=3, upsample=2, skip=3),
    Layer(16, kernel=3, upsample=2, skip=2),
    Layer(16, kernel=3, upsample=2, skip=1),
    Layer(16, kernel=3, skip=8),
    Layer(len(MAPS), kernel=3, upsample=2, placed=True, activation=LINEAR),
)
SEED = 7
EXAMPLES, STEPS, BATCH = 300_000, 9_000, 128
BLUR = torch.tensor([2.0, 1.6, 2.0, 1.3, 1.5, 4.0, 2.0, 3.0])
"""Width of each point's target, in window samples."""
IMPORTANCE = torch.tensor([1.0, 0.5, 1.0, 1.3, 1.3, 0.4, 0.6, 1.0])
PEAKS = [MAPS.index("p_peak"), MAPS.index("t_peak")]


class UNet(Twin):
    """A one-dimensional U-Net, from a beat's window to a heat map for each point."""

    def __init__(self):
        super().__init__(Architecture(INPUTS, LAYERS, LENGTH))
        # The first layer is learned as cosines, scaled so that the smallest waves register and no
        # filter is swamped by the baseline: only every fourth one sees the level, and weakly.
        taps, filters = LAYERS[0].kernel, LAYERS[0].channels
        order = torch.arange(taps)[:, None]
        self.cosines = torch.cos(torch.pi * order * (torch.arange(taps) + 0.5) / taps)
        self.gains = (6 / (1 + (order / 5) ** 2)).expand(filters, taps, 1).clone()
        self.gains[:, 0] = 0
        self.gains[::4, 0] = 1

    def matrix(self, i):
        if i:
            return self.matrices[i]
        return (
            self.cosines.T @ (self.matrices[0].view(len(self.gains), -1, 2) * self.gains)
        ).flatten(1)


class Muon(torch.optim.Optimizer):
    """Momentum with orthogonalised steps, in float32: PyTorch's bfloat16 one is slow on a CPU."""

    def __init__(self, matrices, lr, weight_decay):
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self):
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            step = matrix.grad.lerp(momentum.lerp_(matrix.grad, 0.05), 0.95)
            step /= step.norm() + 1e-7
            for _ in range(5):
                gram = step @ step.T
                polynomial = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
                step = torch.addmm(step, polynomial, step, beta=3.4445)
            matrix.mul_(1 - group["lr"] * group["weight_decay"]).sub_(step, alpha=group["lr"])


def loss_of(maps, marks, present, weights):
    """Each map should be a bump centred on its mark, and a peak's map sum to the wave's odds."""
    maps = maps.transpose(1, 2).contiguous()
    cells = 2 * torch.arange(CELLS) + 0.5
    known = torch.isfinite(marks) * IMPORTANCE * weights[:, None]
    marks = torch.nan_to_num(marks)
    distance = (cells - marks[..., None]) / BLUR[:, None]
    target = torch.softmax(distance.square_().mul_(-0.5).clamp_(min=-30), dim=2)
    logs = torch.log_softmax(maps, dim=2)
    shape = -(target * logs).sum(dim=2)
    error = (logs.clamp(min=-30).exp() @ cells - marks) / BLUR
    centre = functional.smooth_l1_loss(error, torch.zeros_like(error), reduction="none")
    odds = maps[:, PEAKS, 0] - logs[:, PEAKS, 0]
    presence = functional.binary_cross_entropy_with_logits(
        odds, torch.nan_to_num(present), torch.isfinite(present) * weights[:, None]
    )
    return ((shape + 0.4 * centre) * known).mean() + 1.0 * presence


def train(examples: Examples, steps: int, seed: int) -> UNet:
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    model = UNet()
    inner = list(model.matrices)[1:-1]
    outer = [model.matrices[0], model.matrices[-1], *model.biases]
    optimizers = [
        Muon(inner, lr=0.012, weight_decay=0.02),
        torch.optim.AdamW(outer, lr=0.005, betas=(0.9, 0.98), weight_decay=0.01, fused=True),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(o, lambda s: min((s + 1) / 100, 1, 1.3 * (1 - s / steps)))
        for o in optimizers
    ]
    pairs, *labels = map(torch.from_numpy, examples)
    recent = 0.0
    for step in range(1, steps + 1):
        batch = torch.randint(len(pairs), (BATCH,))
        loss = loss_of(model(pairs[batch].float()), *(label[batch] for label in labels))
        model.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True)
        for optimizer, schedule in zip(optimizers, schedules, strict=True):
            optimizer.step()
            schedule.step()
        recent += loss.item()
        if step % 1000 == 0:
            print(f"step {step}: loss {recent / 1000:.4f}", flush=True)
            recent = 0.0
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fold", type=int, default=0, choices=range(len(LUDB_FOLDS)))
    parser.add_argument("--examples", type=int, default=EXAMPLES)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--out", type=Path, help="default: the shipped weights, for fold 0 only")
    args = parser.parse_args()
    if args.fold and not args.out:
        parser.error("--fold needs --out")
    patients = [name for k, fold in enumerate(LUDB_FOLDS) if k != args.fold for name in fold]
    model = train(make_examples(patients, args.examples, SEED), args.steps, SEED)
    others = {"mitdb": DELINEATOR_MITDB, "ecgiddb": ECGID_FIRST_TWO, "nstdb": NOISES}
    export(model, {"ludb": patients, **others}).save(args.out or WEIGHTS / "delineator.npz")


if __name__ == "__main__":
    main()
