"""Trains a small dense classifier."""

import numpy as np

from ecgflow.nn.model import LINEAR, Architecture, Layer


def fit(
    features,
    labels,
    hidden,
    records,
    *,
    steps,
    weights=None,
    decay=0.05,
    noise=0.0,
    prior=0,
    seed=0,
):
    """Fit a classifier of the rows of `features`, and return it with its scaling folded in.

    `records` names the recordings behind the rows, by database. `weights` is how often each row is
    drawn. `noise` is added to the standardised features, and `prior` to the outputs at the end.
    """
    import torch

    from training.network import Twin, export

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    mean, scale = features.mean(0, np.float64), features.std(0, np.float64) + 1e-6
    x = torch.from_numpy((features - mean.astype(np.float32)) / scale.astype(np.float32))
    y = torch.from_numpy(labels.astype(np.int64))
    layers = (*map(Layer, hidden), Layer(int(labels.max()) + 1, activation=LINEAR))
    model = Twin(Architecture(features.shape[1], layers)).start_as_linear()
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps)
    chances = None if weights is None else weights / weights.sum()
    jitter = torch.randn(8192, features.shape[1]) * torch.as_tensor(noise, dtype=torch.float32)
    for rows in torch.from_numpy(rng.choice(len(x), (steps, 512), p=chances)):
        first = rng.integers(len(jitter) - len(rows))
        batch = x[rows] + jitter[first : first + len(rows)]
        loss = torch.nn.functional.cross_entropy(model(batch), y[rows])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    model.biases[-1].data += torch.as_tensor(prior)
    return export(model, records, mean=mean, scale=scale)
