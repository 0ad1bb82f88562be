"""Labelled candidates, as the detector's own kernel describes them while it runs."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecgflow.dsp.beats.detector import layout, stream
from training import detector_damage as damage
from training import detector_hearts as hearts
from training.detector_data import FS, Recording

_SHARES = {"mitdb": 0.5, "qtdb": 0.3, "ludb": 0.14, "ecgiddb": 0.06}
_WAVE_SHARES = {"mitdb": 0.2, "qtdb": 0.3, "ludb": 0.42, "ecgiddb": 0.08}


@dataclass
class TrainingSignal:
    """A signal to run the detector on. Times are in seconds at `fs`."""

    signal: np.ndarray
    fs: float
    beats: np.ndarray
    unknown: np.ndarray
    """Spans in which no answer is right or wrong."""
    weight: float


class SignalGenerator:
    """An endless supply of real, altered and synthetic signals."""

    def __init__(self, recordings: list[Recording], noise: damage.Noise, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.noise = noise
        self.by_database = {name: [r for r in recordings if r.database == name] for name in _SHARES}
        self.with_ectopy = [r for r in recordings if r.ectopic.sum() >= 10]
        self.extremes = 0.0
        """The share of signals that are a generator's pulses, or a fast heart with tall T waves."""
        self.composed: list[tuple[np.ndarray, np.ndarray]] = []
        self.hard: list[tuple[Recording, int, int]] = []
        """Recording, lead and sample of places that the detector found difficult."""

    def draw(self) -> TrainingSignal:
        rng = self.rng
        seconds = rng.uniform(2, 10) if rng.random() < 0.25 else rng.uniform(25, 60)
        # Claiming another rate makes the heart faster or slower.
        fs = FS + 6 * round(rng.normal() * 7 if rng.random() < 0.7 else 0)
        fs = min(max(fs, 276), 492)
        kind = rng.choice(["real", "hard", "composed", "no heart"], p=[0.45, 0.12, 0.36, 0.07])
        flutter = np.zeros((0, 2))
        if self.extremes and rng.random() < self.extremes:
            play = hearts.pulse_train if rng.random() < 0.4 else hearts.tachycardia
            x, beats = play(rng, min(seconds, 20))
            if rng.random() < 0.5:
                x += hearts.log_uniform(rng, 0.001, 0.06) * damage.coloured_noise(rng, len(x))
            x, every, delay = damage.digitise(rng, x)
            return TrainingSignal(x, fs / every, (beats + delay) / fs, flutter, 2.0)
        if kind == "no heart":
            x = damage.no_heart(rng, int(seconds * FS), self.noise, fs)
            if rng.random() < 0.15:
                damage.add_transient(rng, x)
            x, every, _ = damage.digitise(rng, x)
            return TrainingSignal(x, fs / every, np.zeros(0), flutter, 3.0)
        # Ventricular standstill must be told from a moved electrode, so both are as common.
        stops = kind == "composed" and seconds > 20 and rng.random() < 0.25
        if stops:
            x, beats = self._composed(hearts.standstill(rng, seconds), seconds)
        elif kind == "composed":
            x, beats = self._cached_composed(seconds)
        else:
            x, beats, flutter = self._real(seconds, kind == "hard" and bool(self.hard))
        beats, faint = _centres(x, beats)
        unknown = np.concatenate([flutter, faint[:, None] + [-0.15 * FS, 0.15 * FS]])

        hearts.add_extra_waves(rng, x, beats)
        if seconds > 20 and not stops and rng.random() < 0.08:
            x, beats, unknown = self._after_electrode_move(x, beats, unknown)
        if rng.random() < 0.06:
            damage.fade(rng, x)
        level = 0.0
        if kind == "composed" and rng.random() < 0.85:
            x += hearts.log_uniform(rng, 0.001, 0.03) * damage.coloured_noise(rng, len(x))
        if rng.random() < (0.35 if kind == "hard" or stops else 0.65):
            level = damage.add_noise(rng, x, self.noise, fs)
        if rng.random() < 0.05:
            beats = damage.lead_off(rng, x, beats, self.noise, fs)
        x, every, delay = damage.digitise(rng, x)
        if rng.random() < 0.08:
            damage.change_gain(rng, x)
        # An error in a readable signal is worse than one in heavy noise.
        weight = 0.6 + 2.4 / (1 + (level / 0.12) ** 2)
        weight *= 0.7 if kind == "composed" else 1
        return TrainingSignal(x, fs / every, (beats + delay) / fs, unknown / fs, weight)

    def _after_electrode_move(
        self, x: np.ndarray, beats: np.ndarray, unknown: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lead in with another shape of beat, mostly a far larger one, as when a strap slips."""
        rng = self.rng
        other, marks, flutter = self._real(rng.uniform(8, 25), hard=False)
        marks, faint = _centres(other, marks)
        other = (other - other[-1]) * hearts.log_uniform(rng, 0.5, 40) + x[0]
        doubtful = np.append(faint, len(other))[:, None] + [-0.15 * FS, 0.15 * FS]
        spans = [np.minimum(flutter, len(other)), doubtful, np.maximum(unknown, 0) + len(other)]
        return np.append(other, x), np.append(marks, beats + len(other)), np.concatenate(spans)

    def _pick(self, shares: dict[str, float]) -> Recording:
        recordings = self.by_database[self.rng.choice(list(shares), p=list(shares.values()))]
        return recordings[self.rng.integers(len(recordings))]

    def _real(self, seconds: float, hard: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rng, length = self.rng, int(seconds * FS)
        if hard:
            recording, lead, centre = self.hard[rng.integers(len(self.hard))]
            first = centre - int(length * rng.uniform(0.5, 0.95))
        else:
            recording = self._pick(_SHARES)
            lead = rng.integers(len(recording.signal)) if rng.random() < 0.7 else 0
            first = rng.integers(max(recording.signal.shape[1] - length, FS))
        first = max(first, 0)
        leads = recording.signal[:, first : first + length]
        x = leads[lead].astype(np.float64)
        if rng.random() < 0.3 and recording.database != "ecgiddb":
            x += rng.normal() * 0.6 * leads[(lead + 1) % len(leads)]
        beats = recording.beats - first
        beats = beats[(beats >= 0) & (beats < len(x))]
        x -= np.median(x[::16])
        if len(beats):
            around = x[np.clip(beats[:, None] + np.arange(-25, 26), 0, len(x) - 1)]
            x /= np.median(np.ptp(around, axis=1)) + 1e-3
        return x, beats, recording.flutter - first

    def _cached_composed(self, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """Composing is slow, so each piece is used a few times, under different damage."""
        rng = self.rng
        if len(self.composed) < 50 or rng.random() < 0.3:
            self.composed = [*self.composed[-300:], self._composed(hearts.rhythm(rng, 45), 45)]
        x, beats = self.composed[rng.integers(len(self.composed))]
        length = min(int(seconds * FS), len(x))
        first = rng.integers(len(x) - length + 1)
        return x[first : first + length].copy(), beats[
            (beats >= first) & (beats < first + length)
        ] - first

    def _composed(
        self, events: list[tuple[float, str]], seconds: float
    ) -> tuple[np.ndarray, np.ndarray]:
        rng = self.rng
        normal = (
            hearts.real_waves(rng, self._pick(_WAVE_SHARES), False) if rng.random() < 0.6 else None
        )
        ectopic = []
        for _ in range(2):
            donor = self.with_ectopy[rng.integers(len(self.with_ectopy))]
            waves = hearts.real_waves(rng, donor, True) if rng.random() < 0.6 else None
            ectopic.append(waves or hearts.drawn_waves(rng, wide=True))
        normal = normal or hearts.drawn_waves(rng, wide=rng.random() < 0.2)
        return hearts.compose(rng, normal, ectopic, events, seconds)


def _centres(x: np.ndarray, beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move marks to the steepest part of their QRS. Also return those too faint to see."""
    if not len(beats):
        return beats, beats
    around = x[np.clip(beats[:, None] + np.arange(-44, 45), 0, len(x) - 1)]
    power = uniform_filter1d((around[:, 6:] - around[:, :-6]) ** 2, 25, axis=1)[:, 17:-17]
    strength = power.max(axis=1)
    centres = beats + power.argmax(axis=1) - power.shape[1] // 2
    return centres, beats[strength < 0.04**2 * np.median(strength)]


def candidates(signal: np.ndarray, fs: float, weights: np.ndarray) -> np.ndarray:
    """Run the detector, and return its log: features, tick and log-odds of every candidate."""
    state = stream.start(fs)
    logs = np.empty((int(len(signal) / fs * 14) + 64, layout.FEATURE_COUNT + 2), dtype=np.float32)
    logs[:, -2] = -1
    stream.process(state, signal, weights, logs)
    stream.finish(state, weights, logs[np.argmax(logs[:, -2] < 0) :])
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


def make_examples(signals: SignalGenerator, weights: np.ndarray, count: int) -> np.ndarray:
    """Return rows of features, label and weight from `count` signals.

    Most easy candidates are dropped, and the rest of them weighted up to make up for it.
    """
    parts = []
    for _ in range(count):
        example = signals.draw()
        log = candidates(example.signal, example.fs, weights)
        is_beat, weight = label(log[:, -2] / layout.RATE, example.beats, example.unknown)
        share = np.minimum(0.05 + 12 * np.abs(_chance(log[:, -1]) - is_beat), 1)
        keep = (signals.rng.random(len(log)) < share) & (weight > 0)  # never where log-odds are NaN
        log[:, -2], log[:, -1] = is_beat, example.weight * weight / share
        parts.append(log[keep].astype(np.float16))
    return np.concatenate(parts)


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
            is_beat, weight = label(times, recording.beats / FS, recording.flutter / FS)
            wrong = times[np.abs(_chance(log[:, -1]) - is_beat) * weight > 0.2]
            # A lead that is unreadable for long, or marked wrongly, must not take over.
            most = 80 if lead == 0 and recording.database == "mitdb" else 8
            places += [(recording, lead, int(t * FS)) for t in rng.permutation(wrong)[:most]]
    return places
