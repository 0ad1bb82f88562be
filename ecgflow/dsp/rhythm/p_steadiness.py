"""Running measures of how often beats have a P wave, and how steadily it leads the QRS."""

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.nn.compiling import bare_kernel
from ecgflow.nn.vectors import Singles

_MEMORY = 6
_MEASURES = 5
_SPANS = (2.0, 8.0, 32.0)
"""Each measure is averaged over about this many beats."""
FEATURES = _MEASURES * len(_SPANS) + 1
"""The last is 1. All are 0 for beats whose waves were not marked."""


def start() -> Floats:
    """The state before any beat: a count, the latest leads, and the averages."""
    return np.zeros(1 + _MEMORY + _MEASURES * len(_SPANS))


@bare_kernel
def _describe(state: Floats, leads: Floats, features: Singles) -> None:
    earlier, averages = state[1 : 1 + _MEMORY], state[1 + _MEMORY :]
    for row in range(len(leads)):
        lead = leads[row] if leads[row] > 0.0 else 0.0
        state[0] += 1.0
        last = nearest = alike = 0.0
        for k in range(_MEMORY - 1, -1, -1):
            slip = abs(lead - earlier[k]) if min(lead, earlier[k]) > 0.0 else 1.0
            last, nearest = max(1.0 - slip * 25.0, 0.0), max(nearest, 1.0 - slip * 100.0)
            alike += max(1.0 - slip * 50.0, 0.0) / min(max(state[0] - 1.0, 1.0), _MEMORY)
            earlier[k] = earlier[k - 1] if k else lead
        usual = max(1.0 - abs(lead - 0.15) * 10.0, 0.0)
        now = (1.0 if lead > 0.0 else 0.0, last, nearest, alike, usual)
        for scale in range(len(_SPANS)):
            for k in range(_MEASURES):
                i = scale * _MEASURES + k
                averages[i] += (now[k] - averages[i]) / min(state[0], _SPANS[scale])
                features[row, i] = averages[i]
        features[row, FEATURES - 1] = 1.0


def describe(state: Floats, leads: Floats) -> Singles:
    """The features after each beat. `leads` is the seconds from its P wave, NaN if it has none."""
    features = np.empty((len(leads), FEATURES), np.float32)
    _describe(state, leads, features)
    return features
