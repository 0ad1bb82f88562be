"""The detector as a whole: blocks of samples in, beats out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ecgflow.core.state import tagged
from ecgflow.dsp.beats.detector import layout as at
from ecgflow.dsp.beats.detector.features import describe
from ecgflow.dsp.beats.detector.traces import (
    Doubles,
    Floats,
    Integers,
    derive,
    design_resampler,
    half_window,
    make_room,
    resample,
)
from ecgflow.dsp.beats.detector.tracking import learn_beat, learn_candidate
from ecgflow.nn import model, one_row
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.vectors import LANES, above, aligned, load, lowest_bit, maximum

LOWEST_RATE = 45.0
LATENCY = 0.5
"""Seconds from a mark to its report, at most: REACH, LOOK_AHEAD and the resampler's half window."""
WARMUP = 2.0
"""Nothing is reported until about this many seconds have come in."""

_GATE = 0.035
"""A peak this much lower than both the usual beat and its own surroundings is not judged."""
_LONG_AGO = -100_000
_NO_LOG = np.zeros((0, at.FEATURE_COUNT + 2), dtype=np.float32)


@tagged("detector")
@dataclass
class DetectorState:
    """All that the detector remembers of one unbroken signal. `layout` maps the arrays."""

    fs: float
    work: Floats
    clock: Integers
    memory: Doubles


def pack(network: model.Model) -> Floats:
    """Lay out a model's weights for the detector's kernel."""
    return one_row.pack(network, at.FEATURE_COUNT, at.WIDTH, at.DEPTH)


def start(fs: float) -> DetectorState:
    """Return the state before the first sample. For a faster heart, pass a lower `fs`."""
    if not LOWEST_RATE <= fs < math.inf:
        raise ValueError(f"the detector needs at least {LOWEST_RATE:g} Hz, not {fs:g} Hz")
    width = design_resampler(fs).shape[1]
    work = aligned(np.zeros(at.STEPS + width + math.ceil(at.CHUNK * fs / at.RATE) + 2 * LANES))
    clock = np.zeros(at.CLOCK_SIZE, dtype=np.int64)
    clock[at.WAITING] = width
    clock[at.ORIGIN] = -at.HISTORY
    clock[at.END] = 2**62
    clock[at.LAST_BEAT] = clock[at.SURE_BEAT] = clock[at.LAST_CANDIDATE] = _LONG_AGO
    clock[at.BEAT_BEFORE] = 2 * _LONG_AGO
    clock[at.EVENT_TICKS : at.EVENT_TICKS + at.RING] = _LONG_AGO
    memory = np.zeros(at.MEMORY_SIZE)
    memory[at.USUAL_RR], memory[at.RR_SPREAD], memory[at.BEAT_MARK] = 100, 0.2, _LONG_AGO
    return DetectorState(fs, work, clock, memory)


def process(
    state: DetectorState, block: Doubles, weights: Floats | None = None, log: Floats = _NO_LOG
) -> tuple[Doubles, Doubles]:
    """Take finite, contiguous samples. Return the new beats' positions and confidences.

    Positions are fractional, and count from the first sample since `start`. The other arguments
    serve training and tests: `log` gets a row per candidate while it has room, holding the
    features, the tick and the log-odds (NaN if the last beat was too recent to ask).
    """
    fs = state.fs
    step = fs / at.RATE
    beats = np.empty((2, int(len(block) / step + at.WARMUP) // at.REFRACTORY + 2))
    count = _run(
        block,
        design_resampler(fs),
        step,
        half_window(fs),
        pack(model.load("detector")) if weights is None else weights,
        state.work,
        state.clock,
        state.memory,
        beats,
        log,
    )
    return beats[0, :count], beats[1, :count]


def finish(
    state: DetectorState, weights: Floats | None = None, log: Floats = _NO_LOG
) -> tuple[Doubles, Doubles]:
    """Return the beats still held back when the signal ends. The state is then spent."""
    last = int(state.clock[at.SAMPLES]) - 1
    state.clock[at.END] = int(last * at.RATE / state.fs)
    length = max(WARMUP * state.fs - last, LATENCY * state.fs)
    padding = np.full(math.ceil(length), state.memory[at.LAST_SAMPLE])
    positions, confidences = process(state, padding, weights, log)
    return np.minimum(positions, last), confidences


def detect(samples: Doubles, fs: float, weights: Floats | None = None) -> tuple[Doubles, Doubles]:
    """Return the positions and confidences of all beats in a whole, unbroken signal."""
    state = start(fs)
    body = process(state, np.ascontiguousarray(samples, dtype=np.float64), weights)
    tail = finish(state, weights)
    return np.concatenate([body[0], tail[0]]), np.concatenate([body[1], tail[1]])


@bare_kernel
def _run(
    block: Doubles,
    taps: Floats,
    step: float,
    half: int,
    weights: Floats,
    work: Floats,
    clock: Integers,
    memory: Doubles,
    beats: Doubles,
    log: Floats,
) -> int:
    found = logged = 0
    if clock[at.SAMPLES] == 0 and len(block):
        memory[at.LAST_SAMPLE] = block[0]
    chunk = int((at.CHUNK - 1) * step)
    for first in range(0, len(block), chunk):
        make_room(work, clock)
        origin, old = clock[at.ORIGIN], clock[at.TICKS]
        resample(block[first : first + chunk], taps, step, half, work, clock, memory)
        derive(work, old - origin, clock[at.TICKS] - origin)
        if clock[at.TICKS] < at.WARMUP:
            continue
        if old < at.WARMUP:
            _guess_levels(work, memory, -origin)

        stop = min(clock[at.TICKS] - at.LOOK_AHEAD, clock[at.END] + 1)
        for base in range(clock[at.SCANNED], stop, LANES):
            peaks = _peaks(work, base - origin) & ((1 << min(stop - base, LANES)) - 1)
            while peaks:
                tick = base + lowest_bit(peaks)
                peaks &= peaks - 1
                i = tick - origin
                if _negligible(work, memory, i):
                    continue
                logit = math.nan
                if tick - clock[at.LAST_BEAT] >= at.REFRACTORY:
                    describe(work, clock, memory, i, tick)
                    logit = _judge(weights, work)
                    chance = _logistic(logit)
                    learn_candidate(work, clock, memory, tick, work[at.ENVELOPE + i], chance)
                    if logit > 0:
                        mark = learn_beat(work, clock, memory, i, tick, chance)
                        beats[0, found], beats[1, found] = max(mark, 0.0) * step, chance
                        found += 1
                if logged < len(log):
                    for j in range(at.FEATURE_COUNT):
                        log[logged, j] = work[at.FEATURES + j]
                    log[logged, at.FEATURE_COUNT], log[logged, at.FEATURE_COUNT + 1] = tick, logit
                    logged += 1
        clock[at.SCANNED] = stop
    return found


@routine
def _judge(weights: Floats, work: Floats) -> float:
    """Return the log-odds that FEATURES describe a beat."""
    return one_row.run_row(
        weights, work, at.FEATURES, at.HIDDEN, at.FEATURE_COUNT, at.WIDTH, at.DEPTH
    )


@routine
def _guess_levels(work: Floats, memory: Doubles, first: int) -> None:
    """Until there is a beat, take the largest thing in the warm-up for one."""
    height = sharpness = at.TINY
    for i in range(first, first + at.WARMUP - 7):
        height = max(height, work[at.ENVELOPE + i])
        sharpness = max(sharpness, work[at.SHARPNESS + i])
    memory[at.LEVEL] = memory[at.BEAT_HEIGHT] = memory[at.CANDIDATE_HEIGHT] = height
    memory[at.SHARP_LEVEL] = sharpness
    memory[at.NOISE_LEVEL] = memory[at.REJECTED_HEIGHT] = 0.2 * height


@routine
def _peaks(work: Floats, i: int) -> int:
    """Return a bit for each of 32 ticks: whether ENVELOPE tops the 8 ticks on either side."""
    here = load(work, at.ENVELOPE + i)
    before = maximum(load(work, at.NEAR + i - 1), load(work, at.NEAR + i - 5))
    after = maximum(load(work, at.NEAR + i + 4), load(work, at.NEAR + i + 8))
    bits: int = above(here, maximum(before, at.TINY)) & ~above(after, here)
    return bits


@routine
def _negligible(work: Floats, memory: Doubles, i: int) -> bool:
    limit = work[at.ENVELOPE + i] / _GATE
    if limit < memory[at.LEVEL]:
        for j in range(at.FAR + i + 32, at.FAR + i - 180, -12):
            if limit < work[j]:
                return True
    return False


@routine
def _logistic(logit: float) -> float:
    """``1 / (1 + exp(-logit))`` by squaring, since maths libraries differ in the last bit."""
    x = min(max(-logit, -16.0), 16.0) / 256
    power = 1 + x * (1 + x * (0.5 + x / 6))
    for _ in range(8):
        power *= power
    return 1 / (1 + power)
