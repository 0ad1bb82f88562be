"""A two-sided CUSUM test for atrial fibrillation (Page, Biometrika 41, 1954).

A strip has few intervals, so for a stream's first `EARLY` a network weighs intervals and P waves
together. After them it reads the intervals alone, and P waves count by a stricter rule: in a long
recording a false alarm has many more chances.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.core.state import tagged
from ecgflow.dsp.rhythm import irregularity, p_steadiness
from ecgflow.dsp.rhythm.irregularity import LAG
from ecgflow.nn.compiling import bare_kernel
from ecgflow.nn.model import Model, load
from ecgflow.nn.network import forward
from ecgflow.nn.vectors import Singles

LOOK_BACK = 30.0
"""The most seconds by which an event is dated before the beat that decided it."""
PATIENCE = 20.0
"""Seconds without a usable interval after which the rhythm is no longer known."""
THRESHOLD = 25.0

CHANGED, RESUMED, INTERRUPTED = range(3)
"""Why an episode starts or ends."""

_MOST_EVIDENCE = 3.0
"""The largest log-likelihood ratio that one interval may add."""
HEAD_START = 0.6
"""The share of the threshold that a stream starts with, since its rhythm is not known to be normal
(Lucas and Crosier, Technometrics 24, 1982)."""
EARLY, EARLY_BIAS = 48, 0.4
"""How many intervals are judged as a strip, and what is added to their log-odds."""
_FEWEST = 8
"""No verdict rests on fewer intervals: a few seconds of noise can pass for that many beats."""
_P_SLIP = 0.02
"""Seconds by which a steady P wave may move against its QRS from one beat to the next."""
_P_WEIGHT, _P_NEUTRAL = 14.0, 0.12
"""The slope of the log-likelihood ratio against `p_score`, and the score at which it is zero.

They lie between the two fits of ``python -m training.af --p-weight``.
"""
_NO_P = 0.8
"""The most that missing P waves add to the ratio: they may only be too small to see."""

_TEST = np.dtype(
    [
        ("fibrillating", np.bool_),
        ("shown", np.bool_),  # whether a start has been reported and no end
        ("evidence", np.float64),  # for the other rhythm than the present one
        ("change", np.int64),  # where that evidence began
        ("earliest", np.int64),  # no event may be dated before this
        ("last_p", np.float64),
        ("p_score", np.float64),  # mean of recent beats
        ("ends", np.int64, (LAG + 2,)),  # of the latest intervals, newest first
    ]
)


@bare_kernel
def p_score(tests: Array, p_lead: float) -> float:
    """Take a beat, and return the mean score of late: 0.5 for a P wave, and 1 for a steady one."""
    test = tests[0]
    score = 1.0 if abs(p_lead - test["last_p"]) < _P_SLIP else 0.5 if p_lead > 0.0 else 0.0
    test["p_score"] += (score - test["p_score"]) / (LAG + 2)
    test["last_p"] = p_lead
    return float(test["p_score"])


@bare_kernel
def _cusum(
    tests: Array,
    ends: Ints,
    odds: Floats,
    early: int,
    p_lead: Floats,
    threshold: float,
    look_back: int,
    found: Ints,
) -> int:
    test = tests[0]
    count = 0
    for i in range(len(ends)):
        ratio = min(odds[i], _MOST_EVIDENCE)
        waves = _P_WEIGHT * (_P_NEUTRAL - p_score(tests, p_lead[i])) if len(p_lead) else 0.0
        ratio += EARLY_BIAS if i < early else min(waves, _NO_P)
        ratio = min(max(ratio, -_MOST_EVIDENCE), _MOST_EVIDENCE)
        for k in range(LAG + 1, 0, -1):
            test["ends"][k] = test["ends"][k - 1]
        test["ends"][0] = ends[i]
        if test["evidence"] == 0.0:
            test["change"] = test["ends"][LAG + 1] + 1
        test["evidence"] = max(test["evidence"] + (-ratio if test["fibrillating"] else ratio), 0.0)
        changed = test["evidence"] > threshold and EARLY - early + i + 1 >= _FEWEST
        if changed:
            test["fibrillating"], test["evidence"] = not test["fibrillating"], 0.0
        if test["fibrillating"] != test["shown"]:
            test["shown"] = test["fibrillating"]
            at = max(test["change"] if changed else 0, max(test["earliest"], ends[i] - look_back))
            test["earliest"] = at
            found[count, 0], found[count, 1] = at, test["shown"]
            found[count, 2] = CHANGED if changed else RESUMED
            found[count, 3] = ends[i]
            count += 1
    return count


def _new_test(evidence: float = 0.0) -> Array:
    test = np.zeros(1, _TEST)
    test["evidence"], test["last_p"], test["p_score"] = evidence, np.nan, _P_NEUTRAL
    return test


def describe(rr_state: Floats, p_state: Floats, intervals: Floats, p_lead: Floats) -> Singles:
    """The model's input after each interval. `p_lead` may cover only the first of them."""
    features = np.zeros((len(intervals), irregularity.FEATURES + p_steadiness.FEATURES), np.float32)
    features[:, : irregularity.FEATURES] = irregularity.describe(rr_state, intervals)
    if len(p_lead):
        features[: len(p_lead), irregularity.FEATURES :] = p_steadiness.describe(p_state, p_lead)
    return features


class Event(NamedTuple):
    """The start or the end of an episode."""

    sample: int
    starts: bool
    why: int
    decided: int
    """The sample at which it became known."""


@tagged("af.test")
@dataclass
class Episodes:
    """The test on one stream."""

    fs: float
    threshold: float
    features: Floats
    test: Array
    last: int = -1
    """The end of the latest usable interval; negative if there is none to go on from."""
    p_waves: Floats = field(default_factory=p_steadiness.start)
    early: int = EARLY
    """How many more intervals are judged as a strip."""

    @classmethod
    def start(cls, fs: float, threshold: float = THRESHOLD) -> "Episodes":
        """The test before any beat."""
        return cls(fs, threshold, irregularity.start(), _new_test(HEAD_START * threshold))

    def add(
        self,
        ends: Ints,
        intervals: Floats,
        p_lead: Floats | None = None,
        model: Model | None = None,
    ) -> list[Event]:
        """Take usable intervals: the sample at which each ends, and its seconds.

        `p_lead` is the seconds from each last beat's P wave to its QRS, NaN where it has none.
        """
        events: list[Event] = []
        if not len(ends):
            return events
        model = model or load("af")
        breaks = np.flatnonzero(ends[1:] - ends[:-1] > PATIENCE * self.fs) + 1
        for first, stop in zip((0, *breaks), (*breaks, len(ends)), strict=True):
            events += self.wait(int(ends[first]))
            if self.last < 0:
                self.not_before(int(ends[first] - intervals[first] * self.fs))
            leads, early = np.empty(0) if p_lead is None else p_lead[first:stop], self.early
            features = describe(self.features, self.p_waves, intervals[first:stop], leads[:early])
            logits = forward(model, features)
            odds = (logits[:, 1] - logits[:, 0]).astype(np.float64)
            look_back = int(LOOK_BACK * self.fs)
            found = np.empty((stop - first, 4), np.int64)
            count = _cusum(
                self.test, ends[first:stop], odds, early, leads, self.threshold, look_back, found
            )
            self.early = max(early - int(stop - first), 0)
            events += [Event(at, bool(on), *rest) for at, on, *rest in found[:count].tolist()]
            self.last = int(ends[stop - 1])
        return events

    def not_before(self, sample: int) -> None:
        """Date no later event before this sample."""
        self.test["earliest"][0] = max(self.test["earliest"][0], sample)

    def wait(self, now: int) -> list[Event]:
        """No usable interval ended before `now`. If that is too long, the test starts afresh."""
        if self.last < 0 or now - self.last <= PATIENCE * self.fs:
            return []
        events = self.interrupt(self.last + 1)
        earliest = max(int(self.test["earliest"][0]), self.last + 1)
        self.features, self.test, self.last = irregularity.start(), _new_test(), -1
        self.not_before(earliest)
        return events

    def interrupt(self, at: int) -> list[Event]:
        """End an open episode. It resumes if usable intervals come soon enough."""
        shown = bool(self.test["shown"][0])
        self.test["shown"] = False
        return [Event(at, False, INTERRUPTED, at)] if shown else []
