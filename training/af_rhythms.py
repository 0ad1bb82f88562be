"""Made-up rhythms for the model of `detect_af`.

Those that are not fibrillation give intervals, and the lead of each last beat's P wave, in seconds.
"""

import numpy as np
from scipy.signal import lfilter


def vary_fibrillation(rng, intervals, ectopy):
    """The same fibrillation with another spread, and at times with ventricular beats in it."""
    middle = np.median(intervals)
    intervals = middle * (intervals / middle) ** rng.uniform(0.55, 1.15)
    if ectopy and rng.random() < 0.25:
        coupling = middle * rng.uniform(0.55, 0.8) * rng.normal(1, 0.03, len(intervals))
        early = rng.random(len(intervals)) < rng.uniform(0, 0.4)
        early[1:] &= ~early[:-1]
        intervals = np.where(early, coupling, intervals)
    return intervals


def _sinus(rng, count, low=0.45, high=1.3):
    sway = rng.uniform(0, 0.1) * rng.random() * np.sin(rng.uniform(0.8, 1.8) * np.arange(count))
    jitter = rng.normal(0, rng.uniform(0.005, 0.03), count)
    return low * (high / low) ** rng.random() * np.exp(sway + jitter)


def _steady_leads(rng, count):
    return np.full(count, rng.uniform(0.1, 0.22))


def sinus_arrhythmia(rng, count):
    """A young heart at rest, whose intervals swing with each breath."""
    base = rng.uniform(0.75, 1.3)
    breaths = np.cumsum(base / rng.uniform(3.2, 9) * rng.normal(1, 0.25, count))
    slow = lfilter([0.6], [1, -0.8], rng.normal(0, rng.uniform(0.01, 0.06), count))
    swing = rng.uniform(0.02, 0.15) * np.sin(2 * np.pi * breaths) * rng.normal(1, 0.3, count)
    jitter = rng.normal(0, rng.uniform(0.005, 0.03), count)
    return base * np.exp(swing + slow + jitter), _steady_leads(rng, count)


def ectopy(rng, count):
    """Early beats, alone, in runs or in a pattern, and the pause after them."""
    intervals, leads = _sinus(rng, count), _steady_leads(rng, count)
    chances = rng.choice((0.03, 0.1, 0.25, 0.6, 0.9)), rng.choice((0, 0, 0.15, 0.5))
    coupling = np.median(intervals) * rng.uniform(0.55, 0.85) * rng.normal(1, 0.05, count)
    compensated, early_lead = rng.random() < 0.4, rng.choice((np.nan, rng.uniform(0.09, 0.2)))
    early = False
    for i in range(count):
        was_early, early = early, rng.random() < chances[int(early)]
        if early:
            intervals[i], leads[i] = max(coupling[i], 0.27), early_lead
        elif was_early and compensated:
            intervals[i] = 2 * intervals[i] - intervals[i - 1]
        elif was_early:
            intervals[i] *= rng.uniform(1, 1.25)
    return intervals, leads


def second_degree_block(rng, count):
    """Steady P waves, of which one in a few is blocked, most often after the PR has grown."""
    atria = np.cumsum(_sinus(rng, 2 * count + 20, 0.55, 1.1))
    usual, vary, growth = rng.integers(2, 7), rng.integers(2), rng.uniform(0.05, 0.18)
    steps = []
    while len(steps) < len(atria):
        steps += [*range(usual + rng.integers(-vary, vary + 1)), np.nan]
    delay = growth * (rng.random() < 0.75) * (1 - rng.uniform(0.3, 0.6) ** np.array(steps))
    leads = rng.uniform(0.13, 0.24) + delay[: len(atria)]
    conducted = np.isfinite(leads)
    first = rng.integers(8)
    intervals = np.diff((atria + leads)[conducted])
    return intervals[first:][:count], leads[conducted][first + 1 :][:count]


NOT_FIBRILLATION = (sinus_arrhythmia, ectopy, second_degree_block)
