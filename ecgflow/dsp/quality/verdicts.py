"""Judges each second of a signal: readable, or flat, off, saturated or noise."""

import math
from dataclasses import dataclass, field

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.core.state import tagged
from ecgflow.dsp.quality import frames
from ecgflow.dsp.quality.frames import HIGH, LOW, MEAN, RATE, WINDOW
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.model import load
from ecgflow.nn.network import forward

REASONS = (
    ("", ""),
    ("flat", "the signal hardly changes"),
    ("lead_off", "stuck far from the baseline"),
    ("lead_off", "mains hum and no heartbeat"),
    ("saturated", "clipped at the limits of the input"),
    ("noise", "no heartbeat stands out"),
)
GOOD, FLAT, STUCK, HUM, SATURATED, NOISE = range(6)

LOOK_AHEAD = 2.0
WARMUP = WINDOW / RATE

_SHORTEST_RUN = 3 * RATE // 2
"""Frames below which a run is too short to be called noise."""
_STILL = 3 * RATE // 2
"""Frames without any change that make a flat line."""
_CLIPPED = 5
"""Frames at a limit, in one second, that make it saturated."""
_DOUBT = 4.5
"""The log-odds of noise are summed within this bound, and their sign is the verdict."""
_SURE = -3.0
"""Log-odds below which a second teaches the levels of the heartbeat."""
_REGULAR = 0.55
"""How well a signal of two or three values must repeat itself to pass for test pulses."""
_TRUSTED = 2
"""Seconds of sure heartbeat before a quiet signal counts as a pause."""

_MEMORY = np.dtype(
    [
        ("verdict", np.int64),  # on the latest second
        ("shown", np.int64),  # on the latest frame
        ("taught", np.int64),  # seconds that the levels below were learned from
        ("doubt", np.float64),
        ("qrs", np.float64),  # its size in the band
        ("hiss", np.float64),  # the least range of a frame
        ("baseline", np.float64),
    ]
)


@routine
def _few_values(window: Floats, bottom: float, top: float) -> bool:
    """Whether the signal takes at most one value between its extremes."""
    between = math.nan
    for k in range(len(window)):
        for value in (window[k, LOW], window[k, HIGH]):
            if bottom < value < top:
                if abs(value - between) > 0.0:
                    return False
                between = value
    return True


@routine
def _judge_second(
    memories: Array, window: Floats, second: Floats, odds: float, level: Floats, origin: float
) -> int:
    memory = memories[0]
    bottom, top, middle = math.inf, -math.inf, 0.0
    for k in range(len(window)):
        bottom, top = min(bottom, window[k, LOW]), max(top, window[k, HIGH])
        middle += window[k, MEAN]
    middle /= len(window)
    near, far = 1e-3 * (top - bottom), 0.25 * (top - bottom)
    hiss, widest, baseline, clipped = math.inf, 0.0, 0.0, 0
    for k in range(len(second)):
        low, high = second[k, LOW], second[k, HIGH]
        hiss, widest = min(hiss, high - low), max(widest, high - low)
        baseline += second[k, MEAN]
        at_limit = (high < bottom + near) | (low > top - near)
        clipped += at_limit & (high - low < 0.1 * near) & (abs(low - middle) > far)
    baseline = origin + baseline / len(second)
    peak, mean, usual, repeats = level[0], level[1], level[2], level[3]
    qrs, trusted = memory["qrs"], memory["taught"] >= _TRUSTED

    if clipped >= _CLIPPED:
        return SATURATED
    if widest == 0.0:  # the network has nothing to go on
        odds = 0.0
    # Where the signal is as still as it was between beats, the heart is slow or has stopped.
    if trusted and mean < 0.3 * qrs and peak < 2.5 * qrs and odds > _SURE:
        silent = peak < 0.25 * qrs
        if silent and abs(baseline - memory["baseline"]) > 2.0 * qrs:
            return STUCK
        if silent and memory["verdict"] == STUCK:  # an amplifier that is still recovering
            return STUCK
        if silent and widest < 0.2 * memory["hiss"]:
            return FLAT
        if hiss < max(3.0 * memory["hiss"], 0.15 * qrs) and (
            mean < 0.12 * qrs or (peak > 4.0 * mean and memory["verdict"] == GOOD)
        ):
            memory["baseline"] += (0.5 if silent else 0.1) * (baseline - memory["baseline"])
            return GOOD
    if hiss > 8.0 * peak:  # the network sees the QRS band only, not how much lies above it
        odds += _DOUBT
    flickers = top > bottom and _few_values(window, bottom, top)
    if flickers:  # lone steps of a converter look to the network like sharp beats
        odds = _DOUBT if repeats < _REGULAR else max(odds, 0.5 * _SURE)
    memory["doubt"] = min(max(memory["doubt"] + odds, -_DOUBT), _DOUBT)
    if memory["doubt"] > 0.0:
        if flickers:
            return FLAT
        if memory["verdict"] in (HUM, NOISE):
            return int(memory["verdict"])
        return HUM if hiss > 0.6 * widest and hiss > 4.0 * mean else NOISE
    if odds < _SURE and memory["doubt"] <= _SURE and peak >= 0.7 * usual:
        memory["taught"] += 1
        gain = max(1.0 / memory["taught"], 0.1)
        memory["qrs"] += gain * ((min(peak, 2.0 * qrs) if trusted else peak) - qrs)
        memory["hiss"] += gain * (hiss - memory["hiss"])
        memory["baseline"] += max(gain, 0.5) * (baseline - memory["baseline"])
    return GOOD


@bare_kernel
def _judge(
    memories: Array,
    held: Floats,
    firsts: Ints,
    odds: Floats,
    levels: Floats,
    origin: float,
    changes: Ints,
) -> int:
    """Add a row of frame and verdict for each change in the seconds that start at `firsts`."""
    memory = memories[0]
    count = 0
    for row in range(len(firsts)):
        first, stop = firsts[row], min(firsts[row] + RATE, len(held))
        begin = max(min(first - 2 * RATE, len(held) - WINDOW), 0)
        window, second = held[begin : begin + WINDOW], held[max(stop - RATE, 0) : stop]
        memory["verdict"] = _judge_second(memories, window, second, odds[row], levels[row], origin)
        still_until = 0
        for k in range(first, stop):
            verdict = memory["verdict"]
            if held[k, LOW] == held[k, HIGH] and k >= still_until:
                left = right = k
                while left > begin and held[left - 1, LOW] == held[left - 1, HIGH]:
                    left -= 1
                while right < begin + len(window) and held[right, LOW] == held[right, HIGH]:
                    right += 1
                still_until = right if right - left >= min(_STILL, len(held)) else 0
            if k < still_until:
                off = abs(origin + held[k, LOW] - memory["baseline"]) > 3.0 * memory["qrs"]
                verdict = STUCK if off and memory["taught"] >= _TRUSTED else FLAT
            if verdict != memory["shown"]:
                changes[count, 0], changes[count, 1], memory["shown"] = k, verdict, verdict
                count += 1
    return count


Change = tuple[int, int, int]
"""A sample of the run, and the verdicts before it and from it on."""


@tagged("quality.judge")
@dataclass
class Judge:
    """The quality of one run of samples. `memory` may come from the run before."""

    fs: float
    origin: float
    reducer: Floats
    memory: Array
    held: Floats = field(default_factory=lambda: np.empty((0, frames.COLUMNS)))
    dropped: int = 0
    """Frames that came before those held."""
    judged: int = 0
    shown: int = GOOD

    @classmethod
    def start(cls, fs: float, first: float, memory: Array | None = None) -> "Judge":
        """The judge of a run whose first sample is `first`."""
        return cls(
            fs, first, frames.start(first), np.zeros(1, _MEMORY) if memory is None else memory
        )

    def add(self, samples: Floats) -> list[Change]:
        """Take the next samples."""
        new = frames.reduce(self.reducer, frames.design(self.fs), self.fs, samples)
        self.held = np.concatenate((self.held, new))
        total = self.dropped + len(self.held)
        if total < max(WINDOW, self.judged + 2 * RATE):
            return []
        return self._changes(total - 2 * RATE + 1)

    def close(self, length: int) -> list[Change]:
        """Judge what is left of a run of `length` samples, and end any span."""
        total = self.dropped + len(self.held)
        changes = self._changes(total) if total >= RATE // 2 else []
        if self.shown != GOOD:
            changes.append((length, self.shown, GOOD))
        self.memory["shown"] = self.shown = GOOD
        return changes

    def _changes(self, before: int) -> list[Change]:
        firsts = np.arange(self.judged, before, RATE) - self.dropped
        features, levels = frames.describe(self.held, firsts)
        logits = forward(load("quality"), features)
        odds = (logits[:, 1] - logits[:, 0]).astype(np.float64)
        if len(self.held) < _SHORTEST_RUN:
            odds[:] = 0.0  # the verdict before it stands
        found = np.empty((RATE * len(firsts), 2), np.int64)
        count = _judge(self.memory, self.held, firsts, odds, levels, self.origin, found)
        changes = []
        for frame, verdict in found[:count].tolist():
            changes.append(
                (math.ceil((frame + self.dropped) * self.fs / RATE), self.shown, verdict)
            )
            self.shown = verdict
        self.judged += RATE * len(firsts)
        spent = max(self.judged - WINDOW - self.dropped, 0)
        self.held, self.dropped = self.held[spent:].copy(), self.dropped + spent
        return changes
