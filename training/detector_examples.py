"""Labelled candidates, as the detector's own kernel describes them while it runs."""

import numpy as np

from ecgflow.dsp.beats.detector import layout, repeats, stream
from training.detector_data import FS, Recording
from training.detector_signals import SignalGenerator, TrainingSignal

MEMORYLESS_INPUTS = slice(0, layout.MEMORYLESS_INPUTS)
MAIN_INPUTS = slice(layout.REPEAT_FACTS - layout.REPEATS, layout.INPUTS_END - layout.REPEATS)
ASKED, OPINION = repeats.ASKED - layout.REPEATS, layout.OPINION - layout.REPEATS
LABEL, WEIGHT, MEMORYLESS_WEIGHT = range(MAIN_INPUTS.stop, MAIN_INPUTS.stop + 3)
"""The columns of an example. The kernel's log ends with the tick and the log-odds instead."""


def candidates(signal: np.ndarray, fs: float, weights: np.ndarray, gaps=()) -> np.ndarray:
    """Run the detector, and return its log: inputs, tick and log-odds of every candidate."""
    state = stream.start(fs)
    logs = np.empty((int(len(signal) / fs * 14) + 64, stream.LOG_WIDTH), dtype=np.float32)
    logs[:, -2], start = -1, 0
    for first, stop in (*gaps, (len(signal), None)):
        stream.process(state, signal[start:first], weights, logs[np.argmax(logs[:, -2] < 0) :])
        stream.finish(state, weights, logs[np.argmax(logs[:, -2] < 0) :])
        if stop:
            stream.resume(state, stop - first, signal[stop], weights)
        start = stop
    return logs[: np.argmax(logs[:, -2] < 0)]


def label(
    times: np.ndarray, beats: np.ndarray, unknown: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each candidate is the one for a beat, and how much that answer counts."""
    is_beat, weight = np.zeros(len(times), dtype=bool), np.ones(len(times))
    if len(times) and len(beats):
        distance = np.abs(times - beats[_nearest(beats, times)])
        is_beat[_nearest(times, beats)] = True
        is_beat &= distance < 0.135
        # Off the centre a mark still scores, so either answer is half right.
        weight[is_beat & (distance > 0.08)] = 0.4
        weight[~is_beat & (distance < 0.11)] = 0.3
        after_best = np.concatenate([[False], is_beat[:-1]]) & (distance < 0.12)
        is_beat |= after_best  # judged only if the best was rejected
    for first, last in unknown:
        weight[(times >= first) & (times <= last)] = 0
    return is_beat, weight


def _nearest(sorted_values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.searchsorted((sorted_values[1:] + sorted_values[:-1]) / 2, targets)


def _chance(logit: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(logit / 2)


def _follow_phase(
    drawn: TrainingSignal, times: np.ndarray, accepted: np.ndarray, is_beat: np.ndarray
) -> None:
    """In ventricular tachycardia any phase may carry the mark, so long as each cycle gets one."""
    marks = np.maximum.accumulate(np.append(-9.0, times[accepted]))
    since = times - marks[np.searchsorted(marks, times) - 1]
    rr = np.interp(times, drawn.beats[1:], np.diff(drawn.beats))
    inside = (times > drawn.tachycardia[0] + 0.3) & (times < drawn.tachycardia[1] - 0.3)
    is_beat[inside] = (since > 0.82 * rr)[inside]


def make_examples(signals: SignalGenerator, weights: np.ndarray, count: int) -> np.ndarray:
    """Return rows of inputs, label and two weights from `count` signals.

    Most easy candidates are dropped, and the rest of them weighted up to make up for it.
    """
    parts = []
    for _ in range(count):
        drawn = signals.draw()
        log = candidates(drawn.signal, drawn.fs, weights, drawn.gaps)
        times, asked = log[:, -2] / layout.RATE, log[:, ASKED] > 0
        is_beat, weight = label(times, drawn.beats, drawn.unknown)
        if drawn.kind == "vt":
            _follow_phase(drawn, times, log[:, -1] > 0, is_beat)
        # Without memory, bare pulses are P waves or pacing spikes, and a sine is atrial flutter.
        asked &= drawn.kind not in ("pulses", "vt")
        share = 0.05 + 12 * np.abs(_chance(log[:, -1]) - is_beat)
        share = np.minimum(share + asked * np.abs(_chance(4 * log[:, OPINION]) - is_beat), 1)
        keep = (signals.rng.random(len(log)) < share) & (weight > 0)  # never where log-odds are NaN
        weight *= drawn.weight / share
        if drawn.noisy:  # a missed first beat teaches the templates nothing, so more are missed
            weight[is_beat & asked & (times < 10)] *= 1.6
        answers = np.column_stack([is_beat, weight, weight * asked])
        parts.append(np.hstack([log[keep, :-2], answers[keep]], dtype=np.float32))
    return np.concatenate(parts, dtype=np.float16)


def find_hard_places(
    recordings: list[Recording], weights: np.ndarray
) -> list[tuple[Recording, int, int]]:
    """Find where the detector is wrong or unsure on the long recordings as they are."""
    rng, places = np.random.default_rng(0), []
    for recording in recordings:
        if len(recording.beats) < 100:
            continue
        for lead, signal in enumerate(recording.signal):
            log = candidates(signal.astype(np.float64), FS, weights)
            times = log[:, -2] / layout.RATE
            is_beat, weight = label(times, recording.beats / FS, recording.unknown / FS)
            wrong = times[np.abs(_chance(log[:, -1]) - is_beat) * weight > 0.2]
            # A lead that is unreadable for long, or marked wrongly, must not take over.
            most = 80 if lead == 0 and recording.database == "mitdb" else 8
            places += [(recording, lead, int(t * FS)) for t in rng.permutation(wrong)[:most]]
    return places
