"""Wald's sequential probability ratio tests on normal observations (Krak et al. 2020, section 4).

The paper compares a sum of observations with limits that move with ``n``. Divided through, that
is the log likelihood ratio against two fixed limits, which is what is summed here: one rule then
serves the mean and the variance, upward and downward.
"""

import math
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.nn.compiling import kernel

STATE = np.dtype(
    [
        ("learned", np.int64),
        ("mean", np.float64),
        ("spread", np.float64),
        ("n", np.int64),
        ("ratios", np.float64, (2,)),
    ]
)
"""Welford's sums over the learning period, then the open test's length and its log ratios."""

_SMALLEST_SIGMA = 1e-3
"""The floor on a learned sigma, as a share of the mean, so that a paced rhythm can be tested."""


class Test(NamedTuple):
    """One test. A NaN `mu` or `sigma` is learned; a NaN `alternative` makes it two-sided."""

    of_variance: bool
    mu: float
    sigma: float
    alternative: float
    """The mean, or the standard deviation, under H1."""
    change: float
    """For a two-sided test: the shift of the mean in sigma, or the factor on sigma."""
    alpha: float
    beta: float
    learn: int
    relearn: bool


def start() -> Array:
    """The state before any observation."""
    return np.zeros(1, STATE)


def restart(state: Array) -> None:
    """Drop the open test, but keep what was learned."""
    state["n"] = state["ratios"] = 0


def decide(test: Test, state: Array, values: Floats) -> Array:
    """A row for each decision: index in `values`, observations used, and 0 (H0) or ±1 (H1)."""
    decisions = np.empty((len(values), 3), np.int64)
    return decisions[: _decide(*test, state, values, decisions)]


@kernel
def _decide(
    of_variance: bool,
    given_mu: float,
    given_sigma: float,
    alternative: float,
    change: float,
    alpha: float,
    beta: float,
    learn: int,
    relearn: bool,
    state: Array,
    values: Floats,
    decisions: Array,
) -> int:
    s = state[0]
    ratios = s["ratios"]
    # Two one-sided tests share alpha: H1 as soon as either accepts it, H0 once both have.
    sides = 2 if math.isnan(alternative) else 1
    upper = math.log((1 - beta) / (alpha / sides))
    lower = math.log(beta / (1 - alpha / sides))
    learning = math.isnan(given_mu) or math.isnan(given_sigma)
    count = 0
    for i in range(len(values)):
        value = values[i]
        if not math.isfinite(value):
            continue
        if learning and s["learned"] < learn:
            s["learned"] += 1
            step = value - s["mean"]
            s["mean"] += step / s["learned"]
            s["spread"] += step * (value - s["mean"])
            continue
        mu = s["mean"] if math.isnan(given_mu) else given_mu
        sigma = given_sigma
        if math.isnan(sigma):
            sigma = max(math.sqrt(s["spread"] / (learn - 1)), _SMALLEST_SIGMA * abs(mu), 1e-12)
        z = (value - mu) / sigma
        s["n"] += 1
        verdict, undecided = 0, False
        for side in range(sides):
            if ratios[side] <= lower:
                continue
            if of_variance:
                factor = alternative / sigma if sides == 1 else (1 / change if side else change)
                ratios[side] += z * z * (1 - 1 / (factor * factor)) / 2 - math.log(factor)
                upward = factor > 1
            else:
                shift = (alternative - mu) / sigma if sides == 1 else (-change if side else change)
                ratios[side] += shift * (z - shift / 2)
                upward = shift > 0
            if ratios[side] >= upper:
                verdict = 1 if upward else -1
            undecided |= ratios[side] > lower
        if verdict or not undecided:
            decisions[count, 0], decisions[count, 1], decisions[count, 2] = i, s["n"], verdict
            count += 1
            s["n"] = 0
            ratios[0] = ratios[1] = 0.0
            if verdict and relearn:
                s["learned"], s["mean"], s["spread"] = 0, 0.0, 0.0
    return count
