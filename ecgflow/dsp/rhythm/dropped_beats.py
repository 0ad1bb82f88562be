"""Finds the P waves that second-degree AV block leaves without a QRS.

The sinus node keeps time through a block, so a non-conducted P wave lies half way between two
conducted ones, or at the thirds. A small network compares the signal there with those two waves.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ecgflow.core.beat_view import BeatView
from ecgflow.core.messages import Floats, Ints, Table
from ecgflow.core.state import tagged
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.model import Model
from ecgflow.nn.network import forward
from ecgflow.nn.vectors import LANES, Singles, load, store, total

LONGEST = 3.5
"""Seconds between two beats beyond which no P wave is sought."""
_LONGEST_LEAD = 0.55
LOOK_BACK = LONGEST + _LONGEST_LEAD + 0.3
"""Seconds of signal read before a beat."""
HALF_WAVE = 0.05
"""Half the length of an event, in seconds."""
FEATURES = 80

_STEP = 0.01
_HALF = 8
"""Steps on each side of a P wave's peak that are compared."""
_WAVE = 2 * _HALF + 1
_SEARCH = 9
"""The most steps by which a P wave may be off its time."""
_CONTEXT = 20
"""Steps on each side of it that the network sees coarsely."""
_REGION = _SEARCH + _CONTEXT
_SHORTEST_CYCLE, _SHORTEST_STEADY_CYCLE = 0.38, 0.48
"""Seconds from P to P that are tried: when an interval grows suddenly, and when it does not."""
_MOST_EVIDENCE = 6.0
_LEAST_ODDS = 2.5
"""The log-odds from which a P wave is reported."""

# What is remembered of the beats so far. Times are in seconds, and positions in samples.
_LAST_SAMPLE, _LAST_LEAD, _LEAD, _LAST_CYCLE, _CYCLE, _P_SHARE, _LAST_T, _BEATS = range(8)

# Where the kernel works: the conducted wave, another to compare with it, and the region searched.
_FIRST, _SECOND, _SIGNAL = 0, LANES, 2 * LANES
_INSIDE = (np.arange(LANES) < _WAVE).astype(np.float32)
_LEVEL = _INSIDE / np.float32(math.sqrt(_WAVE))
_RAMP = _INSIDE * np.arange(-_HALF, LANES - _HALF, dtype=np.float32)
_RAMP /= np.linalg.norm(_RAMP)


@tagged("dropped_beats")
@dataclass
class Conduction:
    """What is known of the latest beats."""

    memory: Floats = field(default_factory=lambda: np.zeros(8))
    streak: Floats = field(default_factory=lambda: np.zeros((2, 3)))
    """For one and for two dropped beats: the last interval tried, its end, and mean log-odds."""


@routine
def _read(x: Floats, beat: int, start: float, last: int, fs: float, out: Singles) -> None:
    """Means over two steps, a step apart from `start` samples after the beat; none after `last`."""
    width = max(round(2 * _STEP * fs), 1)
    for k in range(len(out)):
        stop = beat + min(math.floor(start + k * _STEP * fs + width / 2 + 0.5), last + 1)
        value = 0.0
        for i in range(stop - width, stop):
            value += x[np.uint64(i)] - x[beat]
        out[k] = value / width


@routine
def _range(x: Floats, first: int, stop: int) -> float:
    low = high = x[first]
    for i in range(first, stop):
        low, high = min(low, x[np.uint64(i)]), max(high, x[np.uint64(i)])
    return float(high - low)


@routine
def _detrend(work: Singles, source: int, target: int) -> float:
    """Copy a wave without its level and slope, and return its energy."""
    wave, level, ramp = load(work, source) * load(_INSIDE, 0), load(_LEVEL, 0), load(_RAMP, 0)
    wave = wave - level * total(wave * level) - ramp * total(wave * ramp)
    store(work, target, wave)
    return float(total(wave * wave))


@routine
def _squash(value: float) -> float:
    return value / (1.0 + 0.5 * abs(value))


@routine
def _compare(work: Singles, search: int, sign: float, size: float, out: Singles) -> int:
    """Describe the best match of the conducted wave in the region; return its shift in steps."""
    model, best, top = load(work, _FIRST), 0, -np.inf
    for shift in range(-search, search + 1):
        match = total(model * load(work, _SIGNAL + _REGION + shift - _HALF))
        if match > top:
            best, top = shift, match
    peak = _SIGNAL + _REGION + best
    energy = _detrend(work, peak - _HALF, _SECOND) / (size * size)
    gain, scale = top / (size * size), 3.0 * sign / size
    for k in range(_WAVE):
        out[k] = scale * work[_FIRST + k]
        out[_WAVE + k] = _squash(scale * work[_SECOND + k])
    level = 0.5 * (work[peak - _HALF] + work[peak + _HALF])
    for k in range(_CONTEXT + 1):
        out[2 * _WAVE + k] = _squash(0.5 * scale * (work[peak - _CONTEXT + 2 * k] - level))
    out[55], out[56] = _squash(gain), gain / math.sqrt(energy + 1e-9)
    out[57] = _squash(math.sqrt(abs(energy - 2.0 * gain + 1.0)))
    out[58], out[59] = best / _SEARCH, abs(best) / search
    return best


@bare_kernel
def _describe(
    memory: Floats,
    x: Floats,
    first: int,
    fs: float,
    beats: Ints,
    samples: Ints,
    marks: Floats,
    work: Singles,
    features: Singles,
    places: Floats,
) -> int:
    count = 0
    for row in range(len(beats)):
        beat, known, lead, onset = beats[row], marks[0, row], marks[1, row], marks[2, row]
        rr, has_p = (samples[row] - memory[_LAST_SAMPLE]) / fs, 0.0 < lead < _LONGEST_LEAD
        had_p = memory[_LAST_LEAD] > 0.0
        last_lead = memory[_LAST_LEAD] if had_p else memory[_LEAD]
        cycle = rr + last_lead - (lead if has_p else last_lead)
        usable = (
            known > 0.0 and memory[_BEATS] > 0.0 and memory[_LAST_LEAD] >= 0.0 and rr <= LONGEST
        )
        before = memory[_LAST_CYCLE] if memory[_LAST_CYCLE] > 0.0 else cycle
        usual = memory[_CYCLE] if memory[_CYCLE] > 0.0 else cycle
        shortest = _SHORTEST_CYCLE if cycle > 1.4 * min(before, usual) else _SHORTEST_STEADY_CYCLE
        if (
            usable
            and has_p
            and last_lead > 0.0
            and cycle >= 2 * shortest
            and beat - first >= (rr + last_lead + 0.1) * fs
        ):
            last_beat, edge = (
                -round(rr * fs),
                -math.ceil(min(onset if onset > 0.02 else 0.02, lead) * fs),
            )
            start = -(lead + _HALF * _STEP) * fs
            _read(x, beat, start, edge, fs, work[_FIRST : _FIRST + _WAVE])
            _detrend(work, _FIRST, _FIRST)
            unlike = 1.0
            if had_p:
                start = last_beat - (last_lead + _HALF * _STEP) * fs
                _read(x, beat, start, last_beat + edge, fs, work[_SECOND : _SECOND + _WAVE])
                _detrend(work, _SECOND, _SECOND)
                one, other = load(work, _FIRST), load(work, _SECOND)
                unlike = total((one - other) * (one - other)) / (total(one * one) + 1e-37)
                store(work, _FIRST, one * 0.6 + other * 0.4)
            size = math.sqrt(_detrend(work, _FIRST, _FIRST)) + 1e-18
            sign = math.copysign(1.0, work[_HALF - 1] + work[_HALF] + work[_HALF + 1])
            qrs = _range(x, beat + last_beat - int(0.06 * fs), beat + last_beat + int(0.06 * fs))
            for cycles in range(2, 4 if cycle >= 3 * shortest else 3):
                for k in range(1, cycles):
                    out, period = features[count], cycle / cycles
                    due = k * period - rr - last_lead
                    start = (due - _REGION * _STEP) * fs
                    _read(x, beat, start, edge, fs, work[_SIGNAL : _SIGNAL + 2 * _REGION + 1])
                    search = min(int(0.1 * period / _STEP), _SEARCH)
                    found = due + _STEP * _compare(work, search, sign, size, out)
                    # A beat that the detector missed would have its QRS here.
                    stop = min(int((found + max(lead, last_lead) + 0.08) * fs), edge)
                    after = _range(x, beat + int((found + 0.05) * fs), beat + stop)
                    facts = (
                        _squash(math.sqrt(unlike)), 1.0 if had_p else 0.0, cycles - 2.0, k - 1.0,
                        period, min(found + rr, 1.0), lead, last_lead - lead, memory[_P_SHARE],
                        min(cycle / before, 3.5), min(cycle / usual, 3.5),
                        min(abs(period / before - 1.0), 0.3),
                        min(abs(period / usual - 1.0), 0.3),
                        min(abs(cycle / before - 1.0), 0.3),
                        min(max(found + rr - memory[_LAST_T], -0.3), 0.3),
                        size / (size + 0.2 * qrs), after / (after + qrs + 1e-300),
                        after / (after + size), 1.0 / memory[_BEATS], min(abs(period - 1), 0.5),
                    )  # fmt: skip
                    for j in range(len(facts)):
                        out[60 + j] = facts[j]
                    places[count, 0] = samples[row] + max(found, 0.1 - rr) * fs
                    places[count, 1], places[count, 2] = cycles - 1, k
                    places[count, 3], places[count, 4] = memory[_LAST_SAMPLE], samples[row]
                    count += 1
        memory[_BEATS] = min(memory[_BEATS] + 1.0, 10.0)
        memory[_P_SHARE] += (has_p - memory[_P_SHARE]) / memory[_BEATS]
        if usable:
            memory[_LAST_CYCLE] = cycle
            memory[_CYCLE] = usual + (0.1 if cycle > usual else 0.3) * (cycle - usual)
        memory[_LAST_SAMPLE], memory[_LAST_T] = (
            samples[row],
            marks[3, row] if marks[3, row] > 0.0 else 0.35,
        )
        memory[_LAST_LEAD] = -1.0 if known < 0.0 else lead if has_p else 0.0
        memory[_LEAD] = lead if has_p else memory[_LEAD]
    return count


def describe(
    memory: Floats, signal: Floats, first: int, fs: float, at: Ints, beats: Table
) -> tuple[Singles, Floats]:
    """The network's input for each place where a P wave is due, and a row on where that is.

    A row has the best match's sample, how many P waves the interval would hold, which of them this
    is, and the interval's two ends. `at` is where `beats` lie in `signal`, which is real from
    `first` on.
    """
    samples, marks = beats["sample"], np.empty((4, len(at)))
    marks[0] = beats["rr_ms"] > 0
    if "label" in beats:  # after a ventricular beat a P wave is blocked in a healthy heart too
        marks[0, beats["label"] == "V"] = -1
    marks[1], marks[2] = samples - beats["p_peak"], samples - beats["qrs_on"]
    marks[3] = beats["t_off"] - samples
    marks[1:] /= fs
    features, places = np.empty((3 * len(at), FEATURES), np.float32), np.empty((3 * len(at), 5))
    work = np.zeros(_SIGNAL + 2 * _REGION + LANES, np.float32)
    count = _describe(memory, signal, first, fs, at, samples, marks, work, features, places)
    return features[:count], places[:count]


@bare_kernel
def _decide(streak: Floats, logits: Singles, places: Floats, scores: Floats) -> None:
    """Score each interval's guesses. In a steady rhythm each counts together with those before."""
    row = 0
    while row < len(places):
        count, start, stop = int(places[row, 1]), places[row, 3], places[row, 4]
        odds = _MOST_EVIDENCE
        for k in range(row, row + count):
            odds = max(min(odds, logits[k, 1] - logits[k, 0]), -_MOST_EVIDENCE)
        length, end, mean = streak[count - 1, 0], streak[count - 1, 1], streak[count - 1, 2]
        if abs(stop - start - length) < 0.25 * length and start - end < 0.5 * length:
            odds = mean + 0.3 * (odds - mean)
        streak[count - 1, 0], streak[count - 1, 1], streak[count - 1, 2] = stop - start, stop, odds
        for k in range(row, row + count):
            scores[k] = odds
        if count == 2:  # the guess of a single P wave comes just before; the better one stands
            if scores[row - 1] >= odds:
                scores[row] = scores[row + 1] = -_MOST_EVIDENCE
            else:
                scores[row - 1] = -_MOST_EVIDENCE
        row += count


def find_dropped(states: list[Conduction], view: BeatView, fs: float, model: Model) -> Floats:
    """Two rows: the samples of up to two non-conducted P waves before each beat, or NaN.

    Each lead has a state. The lead that shows a wave best decides; the more leads there are to
    choose from, the surer it must be.
    """
    found, best = np.full((2, len(view.at)), np.nan), np.full(len(view.at), _LEAST_ODDS)
    if several := len(states) > 1:
        valid = view.valid(LOOK_BACK * fs / view.fs, 0.0)
        best += np.log(np.maximum(valid.sum(axis=0), 1))
    for k, state in enumerate(states):
        signal = view.lead(k).samples
        features, places = describe(state.memory, signal, view.first, fs, view.at, view.beats)
        if len(places):
            scores = np.empty(len(places))
            _decide(state.streak, forward(model, features), places, scores)
            rows = np.searchsorted(view.beats["sample"], places[:, 4])
            better = (scores > best[rows]) & (valid[k, rows] if several else True)
            rows, places = rows[better], places[better]
            best[rows], found[:, rows] = scores[better], np.nan
            found[places[:, 2].astype(np.int64) - 1, rows] = places[:, 0]
    return found
