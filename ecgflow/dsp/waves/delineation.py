"""Delineate a run of beats: window, network and points in one kernel."""

from __future__ import annotations

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.dsp.waves.plausibility import empty_implausible
from ecgflow.dsp.waves.points import COLUMNS, read_points
from ecgflow.dsp.waves.window import (
    INPUTS,
    LENGTH,
    Sampler,
    Templates,
    pair_with_template,
    read_window,
)
from ecgflow.nn.compiling import kernel
from ecgflow.nn.model import Model
from ecgflow.nn.network import lay_out, run_layers
from ecgflow.nn.vectors import NARROW

_POINTS = len(COLUMNS)


def delineate_beats(
    signal: Floats,
    beats: Ints,
    sampler: Sampler,
    model: Model,
    templates: Templates,
    rr: Floats | None = None,
) -> Floats:
    """Return `COLUMNS` x beats: offsets in samples from each beat, NaN for an absent point.

    `beats` index `signal`, which must reach ``sampler.before`` and ``sampler.after`` samples to
    either side of each. `templates` is updated in place. `rr` is the interval before each beat in
    samples, NaN where it is not known.
    """
    network = lay_out(model)
    layout = network.weights, network.plan, network.input_start, network.memory_size
    rr = np.full(len(beats), np.nan) if rr is None else rr
    return _delineate(np.ascontiguousarray(signal), beats, rr, *sampler, *layout, *templates)


@kernel
def _delineate(
    signal: Floats,
    beats: Ints,
    rr: Floats,
    before: int,
    after: int,
    step: float,
    starts: Ints,
    taps: Array,
    nuisance: Array,
    weights: Array,
    plan: Ints,
    input_start: int,
    memory_size: int,
    means: Array,
    counts: Ints,
    idle: Ints,
) -> Floats:
    # The tuples come apart for the call because numba is slow to work out their types.
    sampler = Sampler(before, after, step, starts, taps, nuisance)
    templates = Templates(means, counts, idle)
    scratch_size = before + after + 1 + taps.shape[1]
    spare = np.zeros(memory_size + LENGTH + scratch_size + NARROW, np.float32)
    memory = spare[-np.int64(spare.ctypes.data // 4) % NARROW :]
    window, scratch = memory[memory_size : memory_size + LENGTH], memory[memory_size + LENGTH :]
    pair = memory[input_start : input_start + INPUTS * LENGTH]
    result, points = np.empty((_POINTS, len(beats))), np.empty(_POINTS)
    for i in range(len(beats)):
        if beats[i] < before or beats[i] + after >= len(signal):
            raise IndexError("a beat's window reaches outside the signal")
        for k in range(_POINTS):
            points[k] = np.nan
        if read_window(signal, beats[i], sampler, scratch, window):
            pair_with_template(window, templates, pair)
            maps, _ = run_layers(weights, plan, memory, LENGTH, 0, scratch)
            qrs_odds, t_odds = read_points(memory[maps:], pair, points)
            empty_implausible(pair, points, rr[i] / step, qrs_odds, t_odds)
        for k in range(_POINTS):
            result[k, i] = points[k] * step
    return result
