"""Delineate a run of beats in several leads: which leads are read, and how much each counts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.core.state import tagged
from ecgflow.dsp.waves.global_points import (
    EVIDENCE,
    HABITS,
    MOST_EVIDENCE,
    OUTPUTS,
    RULES,
    SHARPNESS,
    VOTE,
    combine,
)
from ecgflow.dsp.waves.lead_features import FEATURES, NOVELTY, SLOPES, read_lead
from ecgflow.dsp.waves.points import COLUMNS
from ecgflow.dsp.waves.window import LENGTH, Sampler, Templates, new_templates
from ecgflow.nn.compiling import inlined, kernel
from ecgflow.nn.model import Model
from ecgflow.nn.network import lay_out, run_layers
from ecgflow.nn.vectors import NARROW, Singles, dot

SPANS = np.array([(0.35, 0.1), (0.12, 0.12), (0.12, 0.6)])
"""Seconds before and after a beat in which a lead must be valid to mark P, QRS and T."""
_FIRST_BEATS, _BEST = 24, 3
"""After the first beats, only the best leads are read, and one of the others in turn."""
_POOR = 0.25
"""The weight that some lead must reach. Until one does, more are read."""
_COPY = 0.995
"""The correlation of two leads' windows from which they begin to count as one."""
_POINTS, _FEATURES, _OUTPUTS = len(COLUMNS), len(FEATURES), len(OUTPUTS)
_P, _QRS_ON, _QRS_OFF, _T = (OUTPUTS.index(name) for name in ("p", "qrs_on", "qrs_off", "t"))


@tagged("delineator.leads")
class LeadMemory(NamedTuple):
    """What is remembered of each lead. The first three are its `Templates`."""

    windows: Singles
    counts: Ints
    idle: Ints
    features: Singles
    habits: Floats
    merits: Floats
    """Its recent weight, by which the best are chosen."""
    read_at: Ints
    """The number of the beat at which it was last read."""


def new_memory(leads: int) -> LeadMemory:
    """A memory that has seen no beat."""
    windows, counts, idle = new_templates()
    return LeadMemory(
        np.stack([windows] * leads),
        np.stack([counts] * leads),
        np.stack([idle] * leads),
        np.zeros((leads, _FEATURES), np.float32),
        np.zeros((len(RULES), leads, HABITS)),
        np.zeros(leads),
        np.zeros(leads, np.int64),
    )


def delineate_leads(
    signal: Floats,
    valid: Array,
    shares: Floats,
    beats: Ints,
    rr: Floats,
    sampler: Sampler,
    models: tuple[Model, Model],
    memory: LeadMemory,
) -> Floats:
    """As `delineate_beats`, for a `signal` of leads x samples.

    `valid` is `SPANS` x leads x beats, and `shares` is how much each lead counts at most. `models`
    are the one that marks a lead and the one that weighs it.
    """
    marker, judge = (_layout(model) for model in models)
    if ((beats < sampler.before) | (beats + sampler.after >= signal.shape[1])).any():
        raise IndexError("a beat's window reaches outside the signal")
    parts = (*sampler, *marker, *judge, *memory)
    return _delineate(np.ascontiguousarray(signal), valid, shares, beats, rr, *parts)


def _layout(model: Model) -> tuple[Singles, Ints, int, int]:
    network = lay_out(model)
    return network.weights, network.plan, network.input_start, network.memory_size


@inlined
def _aligned_zeros(size: int) -> Singles:
    spare = np.zeros(size + NARROW, np.float32)
    return spare[-np.int64(spare.ctypes.data // 4) % NARROW :]


@inlined
def _next_lead(unread: Array, merits: Floats, read_at: Ints, in_turn: bool) -> int:
    """The best of the `unread` leads, or the one that has waited longest; -1 if there is none."""
    best = -1
    for k in range(len(unread)):
        if unread[k] and (
            best < 0 or (read_at[k] < read_at[best] if in_turn else merits[k] > merits[best])
        ):
            best = k
    return best


@inlined
def _count_copies_once(windows: Singles, trust: Floats, shares: Floats, out: Floats) -> None:
    """Set `out` to each lead's share, or less where other leads show the same."""
    for k in range(len(shares)):
        alike = 0.0
        for j in range(len(shares) if trust[k, VOTE] > 0 else 0):
            if trust[j, VOTE] > 0:
                correlation = abs(dot(windows, k * LENGTH, windows, j * LENGTH, LENGTH))
                alike += shares[j] * max(correlation - _COPY, 0.0) / (1 - _COPY)
        out[k] = shares[k] * min(shares[k] / alike, 1.0) if alike > 0 else shares[k]


@kernel
def _delineate(
    signal: Floats, valid: Array, shares: Floats, beats: Ints, rr: Floats,
    before: int, after: int, step: float, starts: Ints, taps: Array, nuisance: Array,
    weights: Array, plan: Ints, input_start: int, memory_size: int,
    judge_weights: Array, judge_plan: Ints, judge_start: int, judge_size: int,
    means: Array, counts: Ints, idle: Ints, features: Array, habits: Floats, merits: Floats,
    read_at: Ints,
) -> Floats:  # fmt: skip
    # The tuples come apart for the call because numba is slow to work out their types.
    sampler, leads = Sampler(before, after, step, starts, taps, nuisance), len(signal)
    memory, judge = _aligned_zeros(memory_size), _aligned_zeros(judge_size)
    work = _aligned_zeros(LENGTH + before + after + 1 + taps.shape[1])
    windows, spare = _aligned_zeros(leads * LENGTH), np.zeros((2, 2 * leads))
    marks, trust = np.zeros((leads, _POINTS)), np.zeros((leads, _OUTPUTS))
    unread, familiar = np.zeros(leads, np.bool_), np.zeros(leads, np.bool_)
    result, points, counted = np.zeros((_POINTS, len(beats))), np.zeros(_POINTS), np.zeros(leads)
    for i in range(len(beats)):
        number, best = 1, 0.0
        for k in range(leads):
            number, unread[k], familiar[k] = max(number, read_at[k] + 1), valid[1, k, i], False
            for column in range(_OUTPUTS):
                trust[k, column] = 0.0
        for turn in range(leads):
            k = _next_lead(unread, merits, read_at, turn == _BEST)
            if k < 0 or (number > _FIRST_BEATS and turn > _BEST and best > _POOR):
                break
            unread[k], read_at[k], merit = False, number, 0.0
            if read_lead(
                signal[k], beats[i], rr[i] / step, SLOPES, sampler, weights, plan, input_start,
                memory, work, Templates(means[k], counts[k], idle[k]), marks[k], features[k],
            ):  # fmt: skip
                for column in range(_FEATURES):
                    judge[judge_start + column] = features[k, column]
                out, _ = run_layers(judge_weights, judge_plan, judge, 1, 0, work)
                for column in range(EVIDENCE):
                    trust[k, column] = (1 + math.exp(min(-judge[out + column], 30.0))) ** -SHARPNESS
                trust[k, EVIDENCE] = MOST_EVIDENCE * math.tanh(
                    judge[out + EVIDENCE] / MOST_EVIDENCE
                )
                trust[k, _P] *= valid[0, k, i]
                trust[k, _T] *= valid[2, k, i]
                merit = (trust[k, _QRS_ON] + trust[k, _QRS_OFF] + trust[k, _T]) / 3
                familiar[k], best = features[k, NOVELTY] < 1, max(best, merit)
                gain = 1 / math.sqrt(dot(work, 0, work, 0, LENGTH))
                for column in range(LENGTH):
                    windows[k * LENGTH + column] = gain * work[column]
            merits[k] += 0.25 * (merit - merits[k])
        _count_copies_once(windows, trust, shares, counted)
        combine(marks, trust, counted, familiar, habits, spare, points)
        for column in range(_POINTS):
            result[column, i] = points[column] * step
    return result
