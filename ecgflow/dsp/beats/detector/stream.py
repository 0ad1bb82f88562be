"""The detector as a whole: blocks of samples in, beats out."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from ecgflow.core.state import tagged
from ecgflow.dsp.beats.detector import layout as at
from ecgflow.dsp.beats.detector.decision import decide, logistic
from ecgflow.dsp.beats.detector.recovery import forget, learn_p_wave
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
MODELS = ("detector", "detector_memoryless")
LOG_WIDTH = at.INPUTS_END - at.REPEATS + 2

_GATE = 0.05
"""A peak this much lower than both the usual beat and its own surroundings is not judged."""
_GAP_EDGE = 4
"""A mark within this many ticks before the end of a gap is still reported, at that end."""
_NO_END = 2**62
_NO_LOG = np.zeros((0, LOG_WIDTH), dtype=np.float32)
_NOT_WANTED = np.zeros((0, 3))


@tagged("detector")
@dataclass
class DetectorState:
    """All that the detector remembers of one signal. `layout` maps the arrays."""

    fs: float
    work: Floats
    clock: Integers
    memory: Doubles
    waves: Floats = field(default_factory=lambda: np.zeros(at.WAVES_SIZE, np.float32))
    recovery: Doubles = field(default_factory=lambda: np.zeros(at.RECOVERY_SIZE))
    run_start: int = 0
    """Samples, real or missing, from `start` to the end of the last gap."""
    gap_start: int | None = None
    """Where the open gap began, by the caller's count of samples."""


def pack(main: model.Model, memoryless: model.Model) -> Floats:
    """Lay out the weights of the two networks for the kernel, one after the other."""
    sizes = ((main, at.MAIN_INPUTS), (memoryless, at.MEMORYLESS_INPUTS))
    parts = [one_row.pack(network, inputs, at.WIDTH, at.DEPTH) for network, inputs in sizes]
    return aligned(np.concatenate([parts[0], np.zeros(LANES - 1), parts[1]]))


@cache
def shipped_weights() -> Floats:
    """Return the packed weights that come with ecgflow."""
    return pack(*map(model.load, MODELS))


def start(fs: float) -> DetectorState:
    """Return the state before the first sample. For a faster heart, pass a lower `fs`."""
    if not LOWEST_RATE <= fs < math.inf:
        raise ValueError(f"the detector needs at least {LOWEST_RATE:g} Hz, not {fs:g} Hz")
    width = design_resampler(fs).shape[1]
    work = aligned(np.zeros(at.STEPS + width + math.ceil(at.CHUNK * fs / at.RATE) + 2 * LANES))
    clock = np.zeros(at.CLOCK_SIZE, dtype=np.int64)
    clock[at.WAITING], clock[at.ORIGIN], clock[at.END] = width, -at.HISTORY, _NO_END
    return DetectorState(fs, work, clock, np.zeros(at.MEMORY_SIZE))


def process(
    state: DetectorState,
    block: Doubles,
    weights: Floats | None = None,
    log: Floats = _NO_LOG,
    judged: Doubles = _NOT_WANTED,
) -> tuple[Doubles, Doubles]:
    """Take finite, contiguous samples. Return the new beats' positions and confidences.

    Positions are fractional, and count from the first sample since `start` or `resume`. The other
    arguments serve training and tests: `log` gets a row per candidate while it has room, holding
    the inputs of the networks, the tick and the log-odds (NaN in the refractory period).
    """
    fs = state.fs
    step = fs / at.RATE
    beats = np.empty((2, int(len(block) / step + at.WARMUP) // at.REFRACTORY + 2))
    count = _run(
        block,
        design_resampler(fs),
        step,
        half_window(fs),
        state.run_start,
        shipped_weights() if weights is None else weights,
        state.work,
        state.clock,
        state.memory,
        state.waves,
        state.recovery,
        beats,
        log,
        judged,
    )
    return beats[0, :count], beats[1, :count]


def finish(
    state: DetectorState,
    weights: Floats | None = None,
    log: Floats = _NO_LOG,
    judged: Doubles = _NOT_WANTED,
) -> tuple[Doubles, Doubles]:
    """Return the beats still held back when the signal ends or a gap starts.

    The state learns from them, but its traces stay as they were, so that `resume` can follow.
    """
    last = int(state.clock[at.SAMPLES]) - 1
    state.clock[at.END] = int(last * at.RATE / state.fs)
    padded = replace(state, work=aligned(state.work), clock=state.clock.copy())
    length = max(WARMUP * state.fs - last, LATENCY * state.fs)
    padding = np.full(math.ceil(length), state.memory[at.LAST_SAMPLE])
    positions, confidences = process(padded, padding, weights, log, judged)
    state.work[at.TEMPLATES : at.REPEATS] = padded.work[at.TEMPLATES : at.REPEATS]
    state.clock[at.SCANNED :] = padded.clock[at.SCANNED :]
    return np.minimum(positions, last - state.run_start), confidences


def candidates(state: DetectorState, block: Doubles | None) -> Doubles:
    """`process` a block, or with None `finish`. Return a row for each peak that was judged.

    It holds the peak's position, that of its mark if it is a beat or else NaN, and its log-odds.
    """
    ticks = (0 if block is None else len(block)) * at.RATE / state.fs + 2 * at.WARMUP
    judged = np.full((int(ticks) // 8 + 8, 3), np.nan)  # peaks are more than 8 ticks apart
    if block is None:
        finish(state, judged=judged)
    else:
        process(state, block, judged=judged)
    rows: Doubles = judged[: np.count_nonzero(judged[:, 0] >= 0)]
    return rows


def resume(state: DetectorState, missing: int, first: float, weights: Floats | None = None) -> None:
    """After `finish`, cross a gap of `missing` samples by a straight line to the sample `first`."""
    state.run_start = int(state.clock[at.SAMPLES]) + missing
    state.recovery[at.RESUMED] = state.run_start * at.RATE / state.fs
    # A QRS that the gap cut short gets a second look.
    state.clock[at.SCANNED] = max(state.clock[at.END] - _GAP_EDGE, 0)
    state.clock[at.END] = _NO_END
    line = np.linspace(state.memory[at.LAST_SAMPLE], first, missing + 2)[1:-1]
    process(state, line, weights)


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
    run_start: int,
    weights: Floats,
    work: Floats,
    clock: Integers,
    memory: Doubles,
    waves: Floats,
    recovery: Doubles,
    beats: Doubles,
    log: Floats,
    judged: Doubles,
) -> int:
    found = logged = told = 0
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
        if old < at.WARMUP and clock[at.BEATS] == 0:
            forget(work, clock, memory, waves, -origin, at.WARMUP - 7 - origin)

        stop = min(clock[at.TICKS] - at.LOOK_AHEAD, clock[at.END] + 1)
        for base in range(clock[at.SCANNED], stop, LANES):
            peaks = _peaks(work, base - origin) & ((1 << min(stop - base, LANES)) - 1)
            while peaks:
                tick = base + lowest_bit(peaks)
                peaks &= peaks - 1
                i, age = tick - origin, tick - recovery[at.RESUMED]
                if _negligible(work, memory, i):
                    continue
                logit = math.nan
                if tick - clock[at.LAST_BEAT] >= at.REFRACTORY:
                    logit = decide(weights, work, clock, memory, waves, recovery, i, tick)
                    chance = logistic(logit)
                    learn_candidate(work, clock, memory, tick, work[at.ENVELOPE + i], chance)
                    before = found
                    if logit > 0:
                        mark = learn_beat(work, clock, memory, i, tick, age, chance)
                        learn_p_wave(work, clock, memory, waves, int(mark - origin + 0.5))
                        if run_start == 0 or mark > recovery[at.RESUMED] - _GAP_EDGE:
                            beats[0, found] = max(mark * step - run_start, 0.0)
                            beats[1, found] = chance
                            found += 1
                    if told < len(judged) and (found > before or tick * step >= run_start):
                        judged[told, 0], judged[told, 2] = max(tick * step - run_start, 0.0), logit
                        judged[told, 1] = beats[0, before] if found > before else math.nan
                        told += 1
                if logged < len(log):
                    for j in range(LOG_WIDTH - 2):
                        log[logged, j] = work[at.REPEATS + j]
                    log[logged, LOG_WIDTH - 2], log[logged, LOG_WIDTH - 1] = tick, logit
                    logged += 1
        clock[at.SCANNED] = max(clock[at.SCANNED], stop)
    return found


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
