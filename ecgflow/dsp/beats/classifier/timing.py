"""Follows a patient's rhythm, and describes each beat's timing against it."""

import math

import numpy as np

from ecgflow.dsp.beats.classifier.arithmetic import Record, Singles, clip, contrast, log, store
from ecgflow.nn.compiling import routine

HORIZON = 1.6
"""Seconds to wait for the next beat."""
LONGEST = 2.5
"""Longer intervals count as this many seconds."""
_KEPT = 16
_SHOWN = 6
FEATURES = 34 + _SHOWN

TIMING = np.dtype(
    [
        ("intervals", np.float64),  # how many have been seen
        ("latest", np.float64, (_KEPT,)),  # in seconds, the newest first
        ("mean", np.float64),  # of the last few
        ("slow_mean", np.float64),  # of the last fifty or so
        (
            "sinus",
            np.float64,
        ),  # the sinus interval, which premature beats and their runs hardly move
        ("coupling", np.float64),  # mean interval before premature beats of the normal shape
        ("conducted", np.float64),  # how many intervals lay between two beats of the normal shape
        ("last_conducted", np.float64),
        ("irregularity", np.float64),  # mean step from one such interval to the next
        ("unrest", np.float64),  # the same, deaf to a few large steps
        ("steady", np.float64),  # share of the last few steps that were small
        ("slow_steady", np.float64),
        ("jitter", np.float64),  # a low quantile of the steps
        ("novelty", np.float64),  # mean distance from a pair of intervals to the most like one
        ("shortening", np.float64),  # mean of the steps down, less premature beats
    ]
)


@routine
def begin(timing: Record, interval: float) -> None:
    """Take `interval` as the rhythm, for want of anything better."""
    timing["mean"] = timing["slow_mean"] = timing["sinus"] = timing["last_conducted"] = interval
    timing["coupling"], timing["jitter"] = 0.7 * interval, 0.02
    for k in range(_KEPT):
        timing["latest"][k] = interval


@routine
def describe(timing: Record, interval: float, following: float, out: Singles) -> float:
    """Write `FEATURES` numbers on the intervals around a beat. Return how new this pair is."""
    latest, sinus = timing["latest"], timing["sinus"]
    last = latest[0]
    shortest = longest = last
    shorter = like = like_following = 0.0
    novelty = ahead = 1.0
    for k in range(_KEPT - 1):
        gap = abs(latest[k] - interval)
        novelty = min(novelty, gap + abs(latest[k + 1] - last))
        ahead = min(ahead, abs(latest[k] - following) + abs(latest[k + 1] - interval))
        shorter += latest[k] < interval
        like += gap < 0.04 * interval
        like_following += abs(latest[k] - following) < 0.04 * following
    for k in range(1, 8):
        shortest, longest = min(shortest, latest[k]), max(longest, latest[k])
    early, step, rebound = (
        contrast(interval, sinus),
        contrast(interval, last),
        contrast(following, interval),
    )
    jitter = timing["jitter"] + 0.008
    beat = (
        early,
        step,
        rebound,
        # The same three again, finer near zero and against this patient's own variation.
        early / (abs(early) + 6.0 * jitter),
        step / (abs(step) + 6.0 * jitter),
        rebound / (abs(rebound) + 6.0 * jitter),
        contrast(following, min(sinus, HORIZON)),
        contrast(following, min(last, HORIZON)),
        contrast(interval + following, 2.0 * sinus),
        contrast(interval, timing["mean"]),
        contrast(interval, timing["slow_mean"]),
        contrast(interval, timing["last_conducted"]),
        contrast(interval, timing["coupling"]),
        contrast(interval, shortest),
        contrast(interval, longest),
        contrast(interval, 0.8),
        contrast(sinus, 0.8),
        # A blocked P wave leaves an interval of twice the sinus one.
        min(abs(contrast(2.0 * interval, last)), 0.4),
        min(abs(contrast(2.0 * interval, following)), 0.4),
        min(abs(contrast(2.0 * interval, longest)), 0.4),
    )
    rhythm = (
        shorter / _KEPT,
        like / _KEPT,
        like_following / _KEPT,
        math.sqrt(novelty / timing["mean"]),
        math.sqrt(ahead / timing["mean"]),
        math.sqrt(timing["novelty"]),
        math.sqrt(timing["irregularity"]),
        math.sqrt(timing["unrest"]),
        math.sqrt(timing["shortening"]),
        timing["steady"],
        timing["slow_steady"],
        log(jitter),
        1.0 if following >= HORIZON else 0.0,
        1.0 / math.sqrt(timing["intervals"] + 1.0),
    )
    store(beat, out)
    store(rhythm, out[len(beat) :])
    for k in range(_SHOWN):
        out[FEATURES - _SHOWN + k] = contrast(latest[k], sinus)
    return float(novelty / timing["mean"])


@routine
def _follow_sinus(timing: Record, interval: float, step: float, sinus_p: float) -> None:
    """Move the sinus interval: readily to one like it or to a steady longer one, else slowly."""
    off = contrast(interval, timing["sinus"])
    if abs(off) < 0.1:
        gain = 0.3
    elif step < 0.08:
        gain = 0.3 if off > 0.0 else 0.01 + 0.1 * sinus_p
    else:
        gain = 0.04 if off > 0.0 else 0.02
    gain = max(gain, 1.0 / (timing["conducted"] * timing["conducted"]))
    timing["sinus"] += gain * (interval - timing["sinus"])
    if off < -0.12:
        timing["coupling"] += 0.25 * (interval - timing["coupling"])


@routine
def learn(timing: Record, interval: float, novelty: float, conducted: bool, sinus_p: float) -> None:
    """Add an interval. It is `conducted` if both its beats have the normal shape.

    `sinus_p`, from 0 to 1, is how sure it is that a sinus P wave came before the second.
    """
    timing["intervals"] += 1.0
    first = 1.0 / timing["intervals"]
    timing["mean"] += max(first, 1 / 6) * (interval - timing["mean"])
    timing["slow_mean"] += max(first, 1 / 48) * (interval - timing["slow_mean"])
    timing["novelty"] += max(first, 1 / 16) * (min(novelty, 0.25) - timing["novelty"])
    latest = timing["latest"]
    for k in range(_KEPT - 1, 0, -1):
        latest[k] = latest[k - 1]
    latest[0] = interval
    if not conducted:
        return
    timing["conducted"] += 1.0
    first = 1.0 / timing["conducted"]
    signed = contrast(interval, timing["last_conducted"])
    step, gain = abs(signed), max(first, 1 / 20)
    small = clip(2.0 - 25.0 * step, 0.0, 1.0)
    timing["irregularity"] += gain * (min(step, 0.4) - timing["irregularity"])
    timing["unrest"] += gain * (min(step, 0.06) - timing["unrest"])
    timing["steady"] += max(first, 1 / 6) * (small - timing["steady"])
    timing["slow_steady"] += max(first, 1 / 64) * (small - timing["slow_steady"])
    timing["jitter"] *= 1.0 + max(first, 1 / 12) * (0.7 if step > timing["jitter"] else -0.7)
    timing["jitter"] = clip(timing["jitter"], 0.002, 0.3)
    if signed < 0.0 and sinus_p > 0.5:
        timing["shortening"] += gain * (min(step, 0.3) - timing["shortening"])
    _follow_sinus(timing, interval, step, sinus_p)
    timing["last_conducted"] = interval
