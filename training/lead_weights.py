"""Trains the model by which `delineate` weighs its leads: ``python -m training.lead_weights``.

From a few leads, some of them damaged, the weighted marks should give the points that all twelve
clean leads give. The carts' intervals take no part in that: ``--sweep`` uses them, to compare the
slope limits and the percentile bands with their neighbours.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

import ecgflow
from ecgflow.dsp.waves.global_points import EVIDENCE, MOST_EVIDENCE, OUTPUTS, RULES, SHARPNESS, VOTE
from ecgflow.dsp.waves.lead_features import FEATURES, SLOPES
from ecgflow.dsp.waves.lead_names import shares
from ecgflow.dsp.waves.points import COLUMNS
from ecgflow.nn.model import LINEAR, Architecture, Layer
from training.datasets import CHAPMAN_TRAIN, PTBXL_TRAIN, by_database
from training.lead_weights_examples import LEADS, VERSIONS, make_examples, trimmed
from training.network import Twin, export

EDGES = {"p_on": 10.0, "qrs_on": 5.0, "qrs_off": 5.0, "t_off": 10.0}
"""The points that the four weights are fitted on, and the error in ms that is small for each."""
BANDS = torch.tensor([RULES[name][1] for name in EDGES])
SHARES = torch.tensor(shares(["I", "II", "III", "aVR", "aVL", "aVF", *["V"] * 6])).float()
STEPS, BATCH = 2500, 256


def band_mean(marks, weights, bands=BANDS):
    """As the kernel of that name, over the last axis, with a gradient. Also where it exists."""
    values, order = marks.nan_to_num().sort(-1)
    weights = (weights * ~marks.isnan()).gather(-1, order)
    total, low, high = weights.sum(-1, keepdim=True), bands[:, :1], bands[:, 1:]
    passed = ((weights.cumsum(-1) / (total + 1e-12) - low) / (high - low)).clamp(0, 1)
    return (passed.diff(prepend=torch.zeros_like(total)) * values).sum(-1), total[..., 0] > 0


def edges(examples):
    """Records x beats x versions x `EDGES` x leads."""
    return torch.tensor(examples.points[..., [COLUMNS.index(name) for name in EDGES]]).mT


def fit(examples, records):
    """Fit the model, and return it with its scaling folded in."""
    torch.manual_seed(0)
    marks, features = edges(examples), torch.tensor(examples.features)
    has_qrs = ~marks[..., 1, :].isnan()
    mean, scale = features[has_qrs].mean(0), features[has_qrs].std(0)
    features = (features - mean) / scale
    truth, known = band_mean(marks[:, :, 0], SHARES)
    with_p = (~marks[:, :, 0, 0].isnan() * SHARES).sum(-1) / SHARES.sum()
    fibrillating = torch.tensor(examples.fibrillating)[:, None]
    has_p = (with_p > 0.5) & ~fibrillating
    p_is_known = has_p | fibrillating | (with_p < 0.2)
    known[..., 0] &= has_p
    beats, small = torch.nonzero(known[..., 1]), torch.tensor(list(EDGES.values()))

    layers = (Layer(32), Layer(16), Layer(len(OUTPUTS), activation=LINEAR))
    model = Twin(Architecture(len(FEATURES), layers)).start_as_linear()
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=STEPS)
    for step in range(STEPS):
        record, beat = beats[torch.randint(len(beats), (BATCH,))].T
        leads = torch.rand(BATCH, LEADS).argsort(1)[:, : (2, 2, 3, 6)[step % 4]]
        versions = torch.randint(1, VERSIONS, leads.shape) * (torch.rand(leads.shape) < 0.4)
        rows, chosen = (record, beat), (record[:, None], beat[:, None], versions)
        own, out = marks[*chosen, :, leads].mT, model(features[*chosen, leads]).mT
        weights = out[:, :EVIDENCE].sigmoid() ** SHARPNESS
        points, found = band_mean(own, weights[:, :VOTE])
        error = (((points - truth[rows]) / small) ** 2 + 1).sqrt()
        loss = (error * (found & known[rows])).mean()

        votes = weights[:, VOTE] * has_qrs[*chosen, leads]
        evidence = MOST_EVIDENCE * (out[:, EVIDENCE] / MOST_EVIDENCE).tanh()
        odds = (votes * evidence).sum(1) / (votes.sum(1) + 1e-12)
        loss += 3 * cross_entropy(odds, has_p[rows].float(), p_is_known[rows].float())

        # Only ratios of weights count above. This gives them a scale: 1 if clean, 0 if spoilt.
        moved = (own - marks[*chosen[:2], 0, :, leads].mT).abs() / small[:, None]
        intact = (moved.nan_to_num(9) < 1).float()
        intact = torch.cat([intact, intact[:, 1:3].prod(1, keepdim=True)], 1)
        marked = ~torch.cat([own, own[:, 1:2]], 1).isnan()
        loss += cross_entropy(out[:, :EVIDENCE], intact, marked.float())
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return export(model, by_database(records), mean=mean.numpy(), scale=scale.numpy())


def against_cart(examples, bands=BANDS):
    """Mean and SD of QRS and QT against the carts', with every clean lead trusted alike."""
    points, found = band_mean(edges(examples)[:, :, 0], SHARES, bands)
    points[~found] = torch.nan
    ours = (points[..., 2:] - points[..., 1:2]).nanmedian(1).values.numpy()
    errors = map(trimmed, (ours - examples.cart).T)
    return "QRS {}, QT {}".format(*(f"{e.mean():.1f} ± {e.std():.1f}" for e in errors))


def sweep(records):
    """Print the errors with each slope limit and each band in turn moved either way."""
    for factors in ((0.7, 1), (1.4, 1), (1, 0.7), (1, 1.4), (1, 1)):
        examples = make_examples(records, 1, tuple(np.multiply(SLOPES, factors).tolist()))
        print(f"slopes times {factors}: {against_cart(examples)}")
    for row, name in list(enumerate(EDGES))[1:]:
        for shift in (-0.05, 0.1):
            bands = BANDS.clone()
            bands[row] += shift
            print(f"{name} band {shift:+}: {against_cart(examples, bands)}")


def main() -> None:
    shipped = Path(ecgflow.__file__).parent / "nn" / "weights" / "lead_weights.npz"
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=shipped)
    parser.add_argument("--sweep", action="store_true", help="compare constants; train nothing")
    args = parser.parse_args()
    torch.set_num_threads(1)
    np.seterr(invalid="ignore")
    records = [("chapman", name) for name in CHAPMAN_TRAIN]
    if args.sweep:
        sweep(records)
    else:
        records += [("ptbxl", name) for name in PTBXL_TRAIN]
        fit(make_examples(records), records).save(args.out)


if __name__ == "__main__":
    main()
