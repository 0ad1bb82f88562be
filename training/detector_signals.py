"""The signals that the detector is trained on: real, altered and synthetic."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d

from training import detector_damage as damage
from training import detector_hearts as hearts
from training import detector_lookalikes as lookalikes
from training.detector_data import FS, Recording

_SHARES = {"mitdb": 0.31, "qtdb": 0.17, "svdb": 0.14, "ludb": 0.07, "ecgiddb": 0.03}
_SHARES |= {"tele": 0.08, "chapman": 0.09, "ptbxl": 0.11}
_WAVE_SHARES = {"mitdb": 0.12, "qtdb": 0.2, "svdb": 0.08, "ludb": 0.25, "ecgiddb": 0.05}
_WAVE_SHARES |= {"chapman": 0.18, "ptbxl": 0.12}
_KINDS = {"real": 0.37, "hard": 0.13, "composed": 0.15, "no heart": 0.04, "standstill": 0.09}
_KINDS |= {"pacing": 0.06, "vt": 0.04, "tachycardia": 0.04, "pulses": 0.02, "motion": 0.02}
_KINDS |= {"pulse wave": 0.02, "narrow": 0.02}
_WEIGHTS = {"hard": 1.3, "composed": 0.7, "pacing": 0.8, "vt": 0.5, "narrow": 0.35}
_NO_SPANS = np.zeros((0, 2))

Piece = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A signal at `FS` whose QRS is about one unit tall, its beats, and its unknown spans."""


@dataclass
class TrainingSignal:
    """A signal to run the detector on. Times are in seconds at `fs`."""

    kind: str
    signal: np.ndarray
    fs: float
    beats: np.ndarray
    unknown: np.ndarray
    """Spans in which no answer is right or wrong."""
    weight: float
    gaps: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))
    """In samples."""
    noisy: bool = False
    tachycardia: tuple[float, float] = (0, 0)
    """The span of ventricular tachycardia with no baseline."""


class SignalGenerator:
    """An endless supply of training signals."""

    def __init__(self, recordings: list[Recording], noise: damage.Noise, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.noise = noise
        self.by_database = {name: [r for r in recordings if r.database == name] for name in _SHARES}
        self.with_ectopy = [r for r in recordings if r.ectopic.sum() >= 10]
        self.bad_contact = [
            recording.signal[0, first:stop]
            for recording in self.by_database["tele"]
            for first, stop in recording.unknown.astype(int)
            if stop - first > 2 * FS
        ]
        self._span = (0, 0)
        self.composed: list[tuple[np.ndarray, np.ndarray]] = []
        self.hard: list[tuple[Recording, int, int]] = []
        """Recording, lead and sample of places that the detector found difficult."""

    def draw(self) -> TrainingSignal:
        rng = self.rng
        kind = str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
        seconds = rng.uniform(2, 12) if rng.random() < 0.35 else rng.uniform(20, 55)
        # Claiming another rate makes the heart faster or slower.
        fs = FS + 6 * round(rng.normal() * 7 if rng.random() < 0.7 and kind != "vt" else 0)
        fs = min(max(fs, 276), 492)
        beats, unknown, weight, level, self._span = np.zeros(0), _NO_SPANS, 3.0, 0.0, (0, 0)
        if kind == "motion":  # a beat may well hide in this, and `signal_quality` flags it
            channels = self.noise[rng.choice(list(self.noise))]
            x, weight = damage.real_noise(rng, channels, int(seconds * FS)), 1.0
        elif kind == "no heart":
            x = damage.no_heart(rng, int(seconds * FS), self.noise, fs, recorded=False)
            if rng.random() < 0.15:
                damage.add_transient(rng, x)
        elif kind == "pulses":
            x, beats = hearts.pulse_train(rng, min(seconds, 20))
        elif kind == "pulse wave":
            (x, beats), weight = lookalikes.pulse_wave(rng, min(seconds, 25)), 1.0
            x += hearts.log_uniform(rng, 0.0005, 0.03) * damage.coloured_noise(rng, len(x))
        elif kind == "tachycardia":
            x, beats = hearts.tachycardia(rng, min(seconds, 20))
            x += hearts.log_uniform(rng, 0.001, 0.06) * damage.coloured_noise(rng, len(x))
        else:
            (x, beats, unknown), level = self._damaged(kind, seconds, fs)
            # An error in a readable signal is worse than one in heavy noise.
            weight = (0.8 + 2.2 / (1 + (level / 0.12) ** 2)) * _WEIGHTS.get(kind, 1)
        x, every, delay = damage.digitise(rng, x)
        if kind in ("real", "hard", "composed") and rng.random() < 0.08:
            damage.change_gain(rng, x)
        drawn = TrainingSignal(kind, x, fs / every, (beats + delay) / fs, unknown / fs, weight)
        drawn.noisy, drawn.tachycardia = level > 0.1, (self._span[0] / fs, self._span[1] / fs)
        if rng.random() < (0.4 if kind == "standstill" else 0.15):
            drawn.gaps = damage.lost_packets(rng, len(x), drawn.fs)
            for first, stop in drawn.gaps / drawn.fs:
                cut = drawn.beats[(drawn.beats > first - 0.01) & (drawn.beats < stop + 0.01)]
                drawn.unknown = np.concatenate([drawn.unknown, cut[:, None] + [-0.12, 0.12]])
        return drawn

    def _damaged(self, kind: str, seconds: float, fs: float) -> tuple[Piece, float]:
        """Return a heart with noise and faults, and about how large the noise is."""
        rng = self.rng
        beating = kind in ("real", "hard", "composed")
        if beating:
            x, beats, unknown = self._beating(kind, seconds)
        elif kind == "narrow":
            wide = self._ectopic_waves() if rng.random() < 0.6 else self._normal_waves()
            x, beats = lookalikes.small_narrow_beats(rng, wide, seconds)
            beats, unknown = _centres(x, beats)[0], _NO_SPANS
        elif kind == "vt":
            x, beats, unknown = self._ventricular_tachycardia(min(seconds, 25))
        else:
            x, beats, unknown = self._stopping(rng.uniform(18, 45), paced=kind == "pacing")
        if beating and rng.random() < 0.06:
            damage.fade(rng, x)
        if kind == "pacing" or (kind not in ("real", "hard") and rng.random() < 0.85):
            x += hearts.log_uniform(rng, 0.002, 0.03) * damage.coloured_noise(rng, len(x))
        level = 0.0
        if beating and seconds > 20 and rng.random() < 0.2:
            level = damage.add_lasting_motion(rng, x, self.noise)
        elif rng.random() < (0.6 if kind in ("real", "composed") else 0.3):
            level = damage.add_noise(rng, x, self.noise, fs)
        if beating and rng.random() < 0.05:
            beats = damage.lead_off(rng, x, beats, self.noise, fs)
        if beating and rng.random() < 0.17:
            x, beats, unknown = _joined(self._before_electrode_move(fs), (x, beats, unknown))
        return (x, beats, unknown), level

    def _beating(self, kind: str, seconds: float) -> Piece:
        if kind == "composed":
            x, beats, unknown = *self._cached_composed(seconds), _NO_SPANS
        else:
            x, beats, unknown = self._real(seconds, kind == "hard" and bool(self.hard))
        beats, faint = _centres(x, beats)
        hearts.add_extra_waves(self.rng, x, beats)
        return x, beats, np.concatenate([unknown, faint[:, None] + [-0.15 * FS, 0.15 * FS]])

    def _stopping(self, seconds: float, paced: bool) -> Piece:
        """The ventricles stop, leaving P waves, pacing spikes, both or nothing."""
        rng = self.rng
        if not paced and rng.random() < 0.3:
            x, beats, unknown = self._real(seconds, hard=False)
            return x, hearts.remove_ventricles(rng, x, _centres(x, beats)[0]), unknown
        events = hearts.standstill(rng, seconds)
        if paced and rng.random() < 0.35:  # capture comes and goes
            runs = np.cumsum(rng.random(len(events)) < 0.25)
            events = [(t, "NP"[run % 2]) for (t, _), run in zip(events, runs, strict=True)]
        elif paced and rng.random() < 0.15:
            events = [(t, "P") for t, _ in events]
        waves = self._ectopic_waves() if paced and rng.random() < 0.8 else self._normal_waves()
        if rng.random() < (0.6 if paced else 0.15):
            waves.atrial = [0 * wave for wave in waves.atrial]
        x, beats = hearts.compose(rng, waves, [], events, seconds)
        beats = _centres(x, beats)[0]
        if paced:
            hearts.add_pacing(rng, x, np.array([t * FS for t, _ in events]))
        elif rng.random() < 0.5:
            hearts.add_extra_waves(rng, x, beats)
        return x, beats, _NO_SPANS

    def _ventricular_tachycardia(self, seconds: float) -> Piece:
        rng = self.rng
        x, beats = hearts.ventricular_tachycardia(rng, seconds)
        piece = x * hearts.log_uniform(rng, 0.4, 3), beats, _NO_SPANS
        if rng.random() < 0.8:
            piece = _joined(self._beating("real", rng.uniform(4, 12)), piece)
        self._span = len(piece[0]) - len(x), len(piece[0])
        return _joined(piece, self._beating("real", 6)) if rng.random() < 0.3 else piece

    def _before_electrode_move(self, fs: float) -> Piece:
        """Another heart, mostly far larger, or the artefacts of dry electrodes making contact."""
        rng = self.rng
        if rng.random() < 0.25:
            x = self.bad_contact[rng.integers(len(self.bad_contact))][-15 * FS :]
            return x * hearts.log_uniform(rng, 0.7, 10), np.zeros(0, int), np.array([[0, len(x)]])
        x, beats, unknown = self._beating("real", rng.uniform(6, 25))
        if rng.random() < 0.25:
            damage.add_noise(rng, x, self.noise, fs)
        low, high = (0.5, 40) if rng.random() < 0.8 else (0.03, 0.5)
        return x * hearts.log_uniform(rng, low, high), beats, unknown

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
        unknown = recording.unknown - first
        return x, beats, unknown[(unknown[:, 1] > 0) & (unknown[:, 0] < len(x))]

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
        ectopic = [self._ectopic_waves(), self._ectopic_waves()]
        return hearts.compose(self.rng, self._normal_waves(), ectopic, events, seconds)

    def _normal_waves(self) -> hearts.Waves:
        rng = self.rng
        real = rng.random() < 0.7 and hearts.real_waves(rng, self._pick(_WAVE_SHARES), False)
        return real or hearts.drawn_waves(rng, wide=rng.random() < 0.2)

    def _ectopic_waves(self) -> hearts.Waves:
        rng = self.rng
        donor = self.with_ectopy[rng.integers(len(self.with_ectopy))]
        real = rng.random() < 0.6 and hearts.real_waves(rng, donor, True)
        return real or hearts.drawn_waves(rng, wide=True)


def _joined(first: Piece, second: Piece) -> Piece:
    """One piece after the other, with no step. The joint itself is unknown."""
    (a, early, before), (b, late, after) = first, second
    joint = [[len(a) - 0.15 * FS, len(a) + 0.15 * FS]]
    unknown = np.concatenate([np.minimum(before, len(a)), joint, np.maximum(after, 0) + len(a)])
    return np.append(a - a[-1] + b[0], b), np.append(early, late + len(a)), unknown


def _centres(x: np.ndarray, beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move marks to the steepest part of their QRS. Also return those too faint to see."""
    if not len(beats):
        return beats, beats
    around = x[np.clip(beats[:, None] + np.arange(-44, 45), 0, len(x) - 1)]
    power = uniform_filter1d((around[:, 6:] - around[:, :-6]) ** 2, 25, axis=1)[:, 17:-17]
    strength = power.max(axis=1)
    centres = beats + power.argmax(axis=1) - power.shape[1] // 2
    return centres, beats[strength < 0.04**2 * np.median(strength)]
