"""Trains the encoder and the scorer together, through the memory between them."""

import numpy as np
import torch
from numba import njit

from ecgflow.dsp.beats.classifier import features
from ecgflow.dsp.beats.classifier.classes import LABELS, MEMORY, Networks
from ecgflow.nn.model import LINEAR, SOFTSIGN, Architecture, Layer
from training.classifier_patients import UNUSED
from training.network import Twin, export

CODE = 2 * MEMORY + 32
ENCODER = Architecture(features.COUNT, (Layer(96), Layer(CODE, activation=SOFTSIGN)))
SCORER = Architecture(CODE, (Layer(64), Layer(32), Layer(len(LABELS), activation=LINEAR)))
LANES, SPAN = 64, 32
"""A step takes the next `SPAN` beats of each of `LANES` queues of strips."""


@njit(cache=True, fastmath=True)
def _scan(memory, gains, values, fresh, held):
    for lane in range(len(gains)):
        for t in range(gains.shape[1]):
            for k in range(MEMORY):
                old = held[lane, t, k] = 0 if fresh[lane, t] else memory[lane, k]
                memory[lane, k] = old + gains[lane, t, k] * (values[lane, t, k] - old)


@njit(cache=True, fastmath=True)
def _scan_back(gradient, gains, values, fresh, held, of_gains, of_values):
    for lane in range(len(gains)):
        later = np.zeros(MEMORY, np.float32)
        for t in range(gains.shape[1] - 1, -1, -1):
            for k in range(MEMORY):
                of_gains[lane, t, k] = later[k] * (values[lane, t, k] - held[lane, t, k])
                of_values[lane, t, k] = later[k] * gains[lane, t, k]
                total = gradient[lane, t, k] + later[k] - of_values[lane, t, k]
                later[k] = 0 if fresh[lane, t] else total


class _Memory(torch.autograd.Function):
    """What the memory held before each beat. It is emptied where a strip is `fresh`."""

    @staticmethod
    def forward(context, gains, values, memory, fresh):
        gains, values = gains.detach().numpy(), values.detach().contiguous().numpy()
        held = np.empty_like(gains)
        _scan(memory, gains, values, fresh, held)
        context.arrays = gains, values, fresh, held
        return torch.from_numpy(held)

    @staticmethod
    def backward(context, gradient):
        results = np.empty((2, *gradient.shape), np.float32)
        _scan_back(gradient.contiguous().numpy(), *context.arrays, *results)
        return *torch.from_numpy(results), None, None


def _orthogonal(matrix):
    """Nearly the matrix with all its singular values set to 1, by Newton-Schulz iteration."""
    x = (matrix / (matrix.norm() + 1e-9)).bfloat16()
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x.float()


@torch.no_grad()
def _step(matrices, momenta, rate, decay):
    """A step of Muon: momentum, made orthogonal. It needs far fewer steps here than Adam."""
    for matrix, momentum in zip(matrices, momenta, strict=True):
        momentum.mul_(0.95).add_(matrix.grad)
        direction = _orthogonal(matrix.grad.add_(momentum, alpha=0.95))
        matrix.mul_(1 - rate * decay).sub_(direction, alpha=rate)
        matrix.grad = None


def _batches(rng, examples):
    """Lanes x span of features, classes, whether each starts a strip, and whether it is real."""
    while True:
        order = rng.permutation(len(examples))
        lengths = np.array([len(examples[k].classes) for k in order])
        fresh = np.zeros(lengths.sum(), bool)
        fresh[np.cumsum(lengths) - lengths] = True
        columns = (
            np.concatenate([examples[k].features for k in order]),
            np.concatenate([examples[k].classes for k in order]),
            fresh,
            np.repeat([examples[k].real for k in order], lengths),
        )
        steps = len(fresh) // (LANES * SPAN)
        lanes = [
            c[: steps * LANES * SPAN].reshape(LANES, steps, SPAN, *c.shape[1:]) for c in columns
        ]
        for step in range(steps):
            yield [np.ascontiguousarray(column[:, step]) for column in lanes]


def fit(
    examples,
    records,
    steps,
    *,
    start=None,
    prior=(0, 0, 0, 0),
    noise=0.35,
    decay=0.03,
    rate=0.03,
    composed=0.6,
    seed=0,
):
    """Fit both networks, afresh or from those of `start`.

    `prior` is added to the scores, and `composed` weighs the made-up beats.
    """
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    some = np.concatenate([each.features for each in examples[::7]]).astype(np.float32)
    mean, scale = some.mean(0, np.float64), some.std(0, np.float64) + 1e-3
    shift, gain = (torch.tensor(a, dtype=torch.float32) for a in (-mean / scale, 1 / scale))
    encoder, scorer = Twin(ENCODER).start_as_linear(), Twin(SCORER)
    encoder.biases[-1].data[0, :MEMORY] = torch.linspace(-5, 2, MEMORY)  # long and short memories
    if start is not None:  # which reads features that are not standardised
        encoder, scorer = Twin.of(start.encoder), Twin.of(start.scorer)
        encoder.biases[0].data += encoder.matrices[0].data @ (-shift / gain)
        encoder.matrices[0].data /= gain
    *matrices, last = *encoder.matrices, *scorer.matrices
    momenta = [torch.zeros_like(matrix) for matrix in matrices]
    optimiser = torch.optim.Adam([last, *encoder.biases, *scorer.biases], fused=True)
    spread = torch.full((features.COUNT,), noise)
    spread[: features.timing.FEATURES] *= 0.4
    jitter = torch.randn(8 * LANES * SPAN, features.COUNT) * spread + shift
    memory = np.zeros((LANES, MEMORY), np.float32)
    for step, (rows, classes, fresh, real) in zip(
        range(steps), _batches(rng, examples), strict=False
    ):
        first = rng.integers(7 * LANES * SPAN)
        offsets = jitter[first : first + LANES * SPAN].view(LANES, SPAN, -1)
        with torch.autocast("cpu", torch.bfloat16):
            codes = encoder(torch.addcmul(offsets, torch.from_numpy(rows).float(), gain)).float()
        gates, values, rest = codes.split((MEMORY, MEMORY, CODE - 2 * MEMORY), dim=2)
        opening = 0.5 + 0.5 * gates
        held = _Memory.apply(opening * opening * (3 - 2 * opening), values, memory, fresh)
        with torch.autocast("cpu", torch.bfloat16):
            scores = scorer(torch.cat((held, values, rest), dim=2)).float()
        losses = torch.nn.functional.cross_entropy(
            scores.transpose(1, 2),
            torch.from_numpy(classes).long(),
            ignore_index=UNUSED,
            reduction="none",
        )
        optimiser.zero_grad()
        (
            losses * torch.from_numpy(np.where(real, 1, composed).astype(np.float32))
        ).mean().backward()
        pace = min((step + 1) / 50, 1, 1.4 * (1 - step / steps))
        optimiser.param_groups[0]["lr"] = rate / 6 * pace
        optimiser.step()
        _step(matrices, momenta, rate * pace, decay)
    scorer.biases[-1].data += torch.tensor(prior)
    return Networks(export(encoder, records, mean=mean, scale=scale), export(scorer, records))
