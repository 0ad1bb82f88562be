"""Trains and saves the small networks of `ecgflow.dsp.rhythm`."""

from itertools import pairwise

import numpy as np

from ecgflow.dsp.rhythm.network import WEIGHTS, Network


def fit(features, labels, hidden, *, steps, weights=None, decay=0.05, noise=0.0, seed=0):
    """Fit a classifier of the rows of `features`, and return it with its scaling folded in.

    `weights` is how often each row is drawn. `noise` is added to the standardised features.
    """
    import torch

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    mean, scale = features.mean(0, np.float64), features.std(0, np.float64) + 1e-6
    x = torch.from_numpy((features - mean.astype(np.float32)) / scale.astype(np.float32))
    y = torch.from_numpy(labels.astype(np.int64))
    sizes = [features.shape[1], *hidden, int(labels.max()) + 1]
    layers = [torch.nn.Linear(a, b) for a, b in pairwise(sizes)]
    model = torch.nn.Sequential(*[m for layer in layers for m in (layer, torch.nn.ReLU())][:-1])
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps)
    chances = None if weights is None else weights / weights.sum()
    jitter = torch.randn(8192, sizes[0]) * torch.as_tensor(noise, dtype=torch.float32)
    for rows in torch.from_numpy(rng.choice(len(x), (steps, 512), p=chances)):
        first = rng.integers(len(jitter) - len(rows))
        batch = x[rows] + jitter[first : first + len(rows)]
        loss = torch.nn.functional.cross_entropy(model(batch), y[rows])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()

    parts = []
    for layer in layers:
        matrix, bias = layer.weight.detach().numpy().T, layer.bias.detach().numpy()
        if layer is layers[0]:
            matrix, bias = matrix / scale[:, None], bias - (mean / scale) @ matrix
        parts += [bias, matrix.ravel()]
    network = Network(np.array(sizes, np.int64), np.concatenate(parts).astype(np.float32))
    expected = model(x[:2000]).detach().numpy()
    np.testing.assert_allclose(predict(network, features[:2000]), expected, atol=2e-3, rtol=1e-3)
    return network


def predict(network, features):
    """The network's outputs by plain matrix products: what the kernel must equal."""
    values, weights = features, network.weights
    for layer, width in enumerate(network.sizes[1:]):
        block, weights = np.split(weights, [(values.shape[1] + 1) * width])
        values = np.maximum(values, 0) if layer else values
        values = values @ block[width:].reshape(-1, width) + block[:width]
    return values


def save(network, name):
    """Write a network into the package."""
    WEIGHTS.mkdir(exist_ok=True)
    np.savez(WEIGHTS / f"{name}.npz", **network._asdict())
    print(f"saved {name}: {len(network.weights):,} weights")
