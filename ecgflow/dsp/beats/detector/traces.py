"""From input samples at any rate to the traces at 125 Hz. Every filter is a short FIR."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecgflow.dsp.beats.detector import layout as at
from ecgflow.nn.compiling import routine
from ecgflow.nn.vectors import LANES, Vector, load, maximum, root, splat, store, total

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]

_HALF_WINDOW = 0.048
_LONGEST_WAIT = 0.1
_CUTOFF = 35.0
_MAINS = (49.8, 50.2, 59.8, 60.2)
_SMOOTH = (np.hanning(15)[1:-1] / 7).astype(np.float32)


def half_window(fs: float) -> int:
    """Return how many input samples the resampler needs on each side of a tick."""
    return min(math.ceil(_HALF_WINDOW * fs) + 1, int(_LONGEST_WAIT * fs) - 1)


@lru_cache(maxsize=256)
def design_resampler(fs: float) -> Floats:
    """Return low-pass taps with nulls at mains frequencies, a row per fraction of a sample.

    They apply to differences of the input, so an offset has no effect. Rows are padded in front
    to whole vectors.
    """
    half, phases = half_window(fs), math.ceil(16000 / fs)
    # A difference belongs half a sample before its later sample.
    time = (np.arange(1 - half, half + 1) - 0.5 - np.arange(phases + 1)[:, None] / phases) / fs
    window = np.cos(np.pi / 2 * np.clip(time / (_HALF_WINDOW + 0.5 / fs), -1, 1)) ** 1.5
    taps = window * np.sinc(2 * min(_CUTOFF, 0.45 * fs) * time)
    mains = [hz for hz in _MAINS if hz < 0.49 * fs]
    if mains:
        angle = 2 * np.pi * np.array(mains)[:, None] * time[:, None, :]
        waves = np.concatenate([np.cos(angle), np.sin(angle)], axis=1)
        shaped = (waves * window[:, None, :]).transpose(0, 2, 1)
        gram = waves @ shaped + 1e-6 * np.eye(2 * len(mains))
        taps -= (shaped @ np.linalg.solve(gram, waves @ taps[:, :, None]))[:, :, 0]
    taps *= fs / at.RATE / taps.sum(axis=1, keepdims=True)
    return np.pad(taps, ((0, 0), (-2 * half % LANES, 0))).astype(np.float32)


@routine
def resample(
    block: Doubles,
    taps: Floats,
    step: float,
    half: int,
    work: Floats,
    clock: Integers,
    memory: Doubles,
) -> None:
    """Extend SLOPE by every tick that `block` completes. A tick is `step` samples long."""
    count, waiting = len(block), clock[at.WAITING]
    steps = work[at.STEPS + waiting :]
    steps[0] = _clip(block[0] - memory[at.LAST_SAMPLE])
    for i in range(count - 1):
        steps[i + 1] = _clip(block[i + 1] - block[i])
    memory[at.LAST_SAMPLE] = block[count - 1]
    waiting += count
    samples = clock[at.SAMPLES] + count

    phases, width = taps.shape[0] - 1, taps.shape[1]
    window = at.STEPS + waiting - samples + half + 1 - width
    tick, slope = clock[at.TICKS], at.SLOPE - clock[at.ORIGIN]
    while True:
        position = tick * step
        whole = int(position)
        if whole + half >= samples:
            break
        row = int((position - whole) * phases + 0.5) * width
        products = load(taps, row) * load(work, window + whole)
        for i in range(LANES, width, LANES):
            products = products + load(taps, row + i) * load(work, window + whole + i)
        work[np.uint64(slope + tick)] = total(products)
        tick += 1

    used = min(window + whole - at.STEPS, waiting)
    if used >= LANES:
        for i in range(at.STEPS, at.STEPS + waiting - used, LANES):
            store(work, i, load(work, i + used))
        waiting -= used
    clock[at.SAMPLES], clock[at.WAITING], clock[at.TICKS] = samples, waiting, tick


@routine
def _clip(step: float) -> float:
    step = step if step < at.HUGE else at.HUGE
    return step if step > -at.HUGE else -at.HUGE


@routine
def derive(work: Floats, first: int, last: int) -> None:
    """Bring the other traces up to date with the new ``SLOPE[first:last]``.

    Each stops short of SLOPE by its filter's delay. Lanes past that point get meaningless
    values, which nothing reads and the next call overwrites.
    """
    for i in range(first - 1, last - 1, LANES):
        before, here, after = load(work, i - 1), load(work, i), load(work, i + 1)
        smooth = (before + after) * 0.25 + here * 0.5
        store(work, at.POWER + i, smooth * smooth)
        store(work, at.BEND + i, (after - before) * 0.5)
        slow = (load(work, i - 5) + after) * 0.125 + (load(work, i - 4) + here) * 0.25
        slow = slow + (load(work, i - 3) + before) * 0.375 + load(work, i - 2) * 0.5
        store(work, at.SLOW + i - 2, slow)
    for i in range(first - 7, last - 7, LANES):
        power = sharp = splat(0)
        for j in range(len(_SMOOTH)):
            bend = load(work, at.BEND + i + j - 6)
            power = power + load(work, at.POWER + i + j - 6) * _SMOOTH[j]
            sharp = sharp + bend * bend * _SMOOTH[j]
        store(work, at.ENVELOPE + i, root(power))
        store(work, at.SHARPNESS + i, root(sharp))
    for i in range(first - 7, last - 7, LANES):
        near = _largest_of_four(work, at.ENVELOPE + i)
        earlier = _largest_of_four(work, at.ENVELOPE + i - 4)
        store(work, at.NEAR + i, near)
        earlier = maximum(earlier, _largest_of_four(work, at.ENVELOPE + i - 8))
        store(work, at.FAR + i, maximum(near, earlier))


@routine
def _largest_of_four(work: Floats, i: int) -> Vector:
    later = maximum(load(work, i), load(work, i - 1))
    return maximum(later, maximum(load(work, i - 2), load(work, i - 3)))


@routine
def make_room(work: Floats, clock: Integers) -> None:
    """Slide the traces back if another chunk would not fit."""
    surplus = clock[at.TICKS] - clock[at.ORIGIN] - at.HISTORY
    if surplus > at.CHUNK:
        for trace in range(0, at.TRACES_END, at.TRACE):
            for i in range(trace, trace + at.HISTORY, LANES):
                store(work, i, load(work, i + surplus))
        clock[at.ORIGIN] += surplus
