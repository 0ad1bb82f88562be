"""Running measures of how irregular a series of intervals is, and how unpredictably so."""

import math

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.nn.compiling import bare_kernel
from ecgflow.nn.vectors import Singles

_MEMORY = 28
_MEASURES = 17
_SPANS = (3.0, 12.0, 48.0)
"""Each measure is averaged over about this many intervals."""
FEATURES = _MEASURES * len(_SPANS) + 1
LAG = 4
"""The features after an interval are taken to speak of the one this many before it."""


def start() -> Floats:
    """The state before any interval: a count, the latest log intervals, and the averages."""
    return np.zeros(1 + _MEMORY + _MEASURES * len(_SPANS))


@bare_kernel
def _describe(state: Floats, intervals: Floats, now: Floats, features: Singles) -> None:
    x, averages = state[1 : 1 + _MEMORY], state[1 + _MEMORY :]
    for row in range(len(intervals)):
        new = math.log(min(max(intervals[row], 0.2), 3.0))
        for k in range(_MEMORY - 1, 0, -1):
            x[k] = x[k - 1] if state[0] > 0.0 else new
        x[0] = new
        state[0] += 1.0

        # Ectopic beats repeat their pattern, so the latest two or three intervals have been seen
        # before. In fibrillation they have not.
        earlier = max(min(state[0] - 1.0, _MEMORY - 3.0), 1.0)
        pair = triple = 0.3
        alike = alike_pairs = 0.0
        for k in range(1, int(earlier) + 1):
            one = abs(x[0] - x[k])
            two = max(one, abs(x[1] - x[k + 1]))
            pair, triple = min(pair, two), min(triple, max(two, abs(x[2] - x[k + 2])))
            alike += max(1.0 - one * 20.0, 0.0)
            alike_pairs += max(1.0 - two * 12.0, 0.0)
        step, before = x[0] - x[1], x[1] - x[2]
        off = min(max(new - averages[_MEASURES], -0.5), 0.5) if state[0] > 1.0 else 0.0
        now[0] = new
        for k in range(1, 5):
            now[k] = math.sqrt(min(abs(x[0] - x[k]), 0.4))
        now[5] = max(1.0 - abs(step) * 25.0, 0.0)
        now[6] = min(max(abs(step) - 0.25, 0.0), 0.4)
        now[7] = min(now[1], min(now[2], now[3]))
        now[8], now[9] = math.sqrt(pair), math.sqrt(triple)
        now[10], now[11] = alike / earlier, math.sqrt(alike_pairs / earlier)
        now[12], now[13] = abs(off), off * abs(off)
        now[14] = math.sqrt(min(abs(0.5 * (x[0] + x[1]) - x[2]), 0.4))
        now[15] = step * before / (abs(step * before) + 0.001)
        now[16] = step / (abs(step) + 0.03)
        for scale in range(len(_SPANS)):
            gain = 1.0 / min(state[0], _SPANS[scale])
            for k in range(_MEASURES):
                i = scale * _MEASURES + k
                averages[i] += gain * (now[k] - averages[i])
                features[row, i] = averages[i]
        features[row, FEATURES - 1] = 1.0 / min(state[0], _SPANS[-1])


def describe(state: Floats, intervals: Floats) -> Singles:
    """The features after each interval, which is in seconds."""
    features = np.empty((len(intervals), FEATURES), np.float32)
    _describe(state, intervals, np.empty(_MEASURES), features)
    return features
