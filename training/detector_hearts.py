"""Synthetic ECG: real or drawn waves, set to rhythms that the databases have too little of."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from training.detector_data import FS, Recording

BEFORE = int(0.35 * FS)
TIME = np.arange(-BEFORE, int(0.75 * FS)) / FS
"""Every wave is sampled at these times from its R peak."""


@dataclass
class Waves:
    """Examples of one kind of beat: what comes before the QRS, and the rest."""

    atrial: list[np.ndarray]
    ventricular: list[np.ndarray]
    rr: float
    """The interval at which they were seen."""


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def sign(rng: np.random.Generator) -> int:
    return 1 if rng.random() < 0.5 else -1


def bump(centre: float, rise: float, fall: float | None = None) -> np.ndarray:
    """A Gaussian wave of unit height, which may fall at another pace than it rose."""
    return np.exp(-0.5 * ((TIME - centre) / np.where(centre > TIME, rise, fall or rise)) ** 2)


def real_waves(rng: np.random.Generator, recording: Recording, ectopic: bool) -> Waves | None:
    """Cut a few neighbouring beats out of one lead, if it has any of this kind."""
    lead = recording.signal[rng.integers(len(recording.signal))]
    beats = recording.beats
    usable = (recording.ectopic == ectopic) & (beats > BEFORE) & (beats < len(lead) - len(TIME))
    choices = np.flatnonzero(usable[1:-1]) + 1
    if not len(choices):
        return None
    waves = Waves([], [], 0.0)
    for k in choices[rng.integers(max(len(choices) - 4, 1)) :][:5]:
        earlier, later = np.diff(beats[k - 1 : k + 2]) / FS
        if min(earlier, later) < 0.36:
            continue
        knots = [-min(0.3, 0.38 * earlier), -0.1, min(0.6, 0.66 * later)]
        x = lead[beats[k] - BEFORE :][: len(TIME)]
        levels = [x[BEFORE + int(t * FS) - 3 :][:7].mean() for t in knots]
        x = x - np.interp(TIME, knots, levels)
        waves.atrial.append(
            x * np.interp(TIME, [knots[0], knots[0] + 0.02, -0.11, -0.09], [0, 1, 1, 0])
        )
        waves.ventricular.append(
            x * np.interp(TIME, [-0.11, -0.09, knots[2] - 0.05, knots[2]], [0, 1, 1, 0])
        )
        waves.rr = min(later, 1.0)
    if not waves.ventricular:
        return None
    size = np.median([np.ptp(x) for x in waves.ventricular]) + 1e-9
    return Waves([x / size for x in waves.atrial], [x / size for x in waves.ventricular], waves.rr)


def drawn_waves(rng: np.random.Generator, wide: bool, tall_t: float = 0.35) -> Waves:
    """Draw a beat as a sum of Gaussian waves. `tall_t` is the chance of a T to rival R."""
    width = rng.uniform(0.015, 0.036) if wide else rng.uniform(0.006, 0.016)
    qrs = bump(0, width, width * rng.uniform(0.7, 1.3))
    qrs -= rng.uniform(0, 0.6) ** 2 * bump(-min(width * rng.uniform(1.8, 3.5), 0.06), width * 0.8)
    s_time = min(width * rng.uniform(1.8, 4), 0.075)
    qrs -= rng.uniform(0, 1.15) ** 2 * bump(s_time, width * rng.uniform(0.7, 1.5))
    if rng.random() < 0.2:
        qrs += rng.uniform(0.2, 0.9) * bump(rng.uniform(0.035, 0.085), rng.uniform(0.007, 0.018))
    t_width = max(rng.uniform(0.028, 0.075), 1.9 * width)
    t_time = rng.uniform(0.2, 0.38) + width
    t_height = rng.uniform(0.6, 1.5) if rng.random() < tall_t else rng.uniform(0, 0.6)
    t_height *= -1 if rng.random() < (0.8 if wide else 0.25) else 1
    rest = t_height * bump(t_time, t_width, t_width * rng.uniform(0.7, 1.1))
    if rng.random() < 0.25:
        rest += rng.uniform(-0.4, 0.4) * bump(0.07, 0.02, 0.12)
    if rng.random() < 0.15:
        rest += rng.uniform(0, 0.15) * bump(t_time + 0.17, 0.04)
    p_time, p_width = -rng.uniform(0.12, 0.26), rng.uniform(0.014, 0.032)
    p = bump(p_time, p_width) - (rng.random() < 0.25) * bump(p_time + 0.04, p_width)
    p *= log_uniform(rng, 0.04, 0.35) * (1 if rng.random() < 0.8 else -1)
    return Waves([p], [qrs + rest], 0.85)


def pacing_spike(rng: np.random.Generator) -> np.ndarray:
    """A stimulus as a recorder shows it: a few samples, then ringing or a slow return."""
    t = np.arange(60)
    spike = np.exp(-0.5 * ((t - 5) / rng.uniform(0.4, 1.6)) ** 2)
    tail = (t > 6) * np.exp(-(t - 6) / log_uniform(rng, 1.5, 14))
    spike -= rng.uniform(0, 1) ** 2 * tail / np.sqrt(tail.sum())
    return spike * sign(rng) * log_uniform(rng, 0.2, 6)


def add_at(signal: np.ndarray, wave: np.ndarray, first: int) -> None:
    """Add as much of `wave` as fits, from sample `first`."""
    low, high = max(first, 0), min(first + len(wave), len(signal))
    if low < high:
        signal[low:high] += wave[low - first : high - first]


def rhythm(rng: np.random.Generator, seconds: float) -> list[tuple[float, str]]:
    """Return timed events: N a whole beat, J one with no P, P a lone P, V and W ectopic beats."""
    base = log_uniform(rng, 0.23, 2.6) if rng.random() < 0.45 else rng.uniform(0.55, 1.2)
    kinds = ["sinus", "ectopy", "bigeminy", "af", "run", "block", "complete block", "pause"]
    odds = rng.dirichlet([1.5, 1.0, 0.25, 0.45, 0.25, 0.2, 0.15, 0.4])
    jitter = log_uniform(rng, 0.003, 0.08)
    share = log_uniform(rng, 0.08, 0.4)
    events, t = [], -rng.uniform(0.5, 3)
    while t < seconds + 1:
        kind, stop = rng.choice(kinds, p=odds), t + rng.uniform(3, 20)
        coupling = np.clip(base * rng.uniform(0.32, 0.85), 0.27, 0.8)
        if kind == "pause" and t > 0:
            stop = t + log_uniform(rng, 1.5, 20)
            if rng.random() < 0.5:
                events += [(p, "P") for p in np.arange(t + base, stop - 0.3, max(base, 0.4))]
            t = stop
            events.append((t, "NJV"[rng.integers(3)]))
            stop += rng.uniform(1, 6)
        elif kind == "run":
            rr, which = rng.uniform(0.23, 0.5), ("V", "J", "VW")[rng.integers(3)]
            for _ in range(int(log_uniform(rng, 2, 40))):
                t += max(rr * (1 + jitter * rng.normal()), 0.22)
                events.append((t, which[rng.integers(len(which))]))
            t += rng.uniform(0, 0.8)
        elif kind == "complete block":
            events += [(p, "P") for p in np.arange(t + base, stop, rng.uniform(0.5, 1))]
            rr, which = rng.uniform(1.2, 2.6), "JV"[rng.integers(2)]
            while t < stop:
                t += rr * (1 + 0.02 * rng.normal())
                events.append((t, which))
        dropped = rng.integers(2, 6)
        count = 0
        while t < stop:
            rr = max(base * (1 + jitter * rng.normal()), 0.22)
            count += 1
            if kind == "af":
                t += max(base * np.exp(0.28 * rng.normal()), 0.25)
                events.append((t, "J" if rng.random() < 0.95 else "V"))
                continue
            if base > 0.45 and (kind == "bigeminy" or (kind == "ectopy" and rng.random() < share)):
                early = max(coupling * (1 + 0.06 * rng.normal()), 0.24)
                events.append((t + early, "V" if kind == "bigeminy" else "VVWNJ"[rng.integers(5)]))
                interpolated = rr - early > 0.33 and rng.random() < 0.3
                rr = rr if interpolated else max(rr * rng.uniform(1.6, 2.05), early + 0.3)
            t += rr
            events.append((t, "P" if kind == "block" and count % dropped == 0 else "N"))
        base = np.clip(base * np.exp(0.08 * rng.normal()), 0.23, 2.6)
    return sorted(events)


def standstill(rng: np.random.Generator, seconds: float) -> list[tuple[float, str]]:
    """Return events as `rhythm` does: sinus beats, then non-conducted P waves, all or some."""
    base, stop = log_uniform(rng, 0.45, 1.4), rng.uniform(3, 16)
    times = np.cumsum(base * (1 + rng.uniform(0, 0.04) * rng.normal(size=int(seconds / base) + 3)))
    back = stop + log_uniform(rng, 3, 90)
    conducted = rng.random(len(times)) < (0 if rng.random() < 0.8 else rng.uniform(0.1, 0.8))
    conducted |= (times < stop) | (times > back)
    return [(t - 1, "N" if yes else "P") for t, yes in zip(times, conducted, strict=True)]


def remove_ventricles(rng: np.random.Generator, x: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """From some moment, draw a line through each real QRS and T wave. Return the beats left."""
    stop, before, after = rng.uniform(4, 16) * FS, rng.integers(28, 40), rng.integers(150, 185)
    gone = np.zeros(len(x), dtype=bool)
    for beat in beats[beats > stop]:
        gone[beat - before : beat + after] = True
    x[gone] = np.interp(np.flatnonzero(gone), np.flatnonzero(~gone), x[~gone])
    return beats[beats <= stop]


def add_pacing(rng: np.random.Generator, signal: np.ndarray, times: np.ndarray) -> None:
    """Add a ventricular stimulus, and sometimes an atrial one, before each of these samples."""
    leads = [rng.uniform(0.02, 0.1), rng.uniform(0.18, 0.28)][: 1 + (rng.random() < 0.3)]
    for lead in leads:
        spike, spread = pacing_spike(rng) * log_uniform(rng, 0.35, 2.5), rng.uniform(0, 0.6) ** 2
        for time in times:
            add_at(signal, spike * (1 + spread * rng.normal()), int(time - lead * FS) - 5)


def ventricular_tachycardia(
    rng: np.random.Generator, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return wide complexes with no baseline between them, at 140 to 290 a minute, and beats."""
    rr, samples = log_uniform(rng, 0.207, 0.43), np.arange(int(seconds * FS))
    cycles = np.arange(seconds / rr + 20)
    drift = lfilter([0.25], [1, -0.9], rng.normal(size=(12, len(cycles))))
    steps = rr * (1 + rng.uniform(0, 0.06) * (drift[0] + rng.normal(size=len(cycles)) / 2))
    ends = (np.cumsum(np.maximum(steps, 0.2)) - rr) * FS
    phase = 2 * np.pi * np.interp(samples, ends, cycles)
    signal, fall, change = np.zeros(len(samples)), rng.uniform(0.1, 0.7), rng.uniform(0, 0.6)
    for k in range(5):  # harmonics, each changing from beat to beat
        size = rng.uniform(0.2, 1.5) * fall**k / np.sqrt(k + 1) if k else 1
        size = size * np.interp(samples, ends, np.exp(change * drift[2 * k + 1]))
        shift = np.interp(samples, ends, change * k * drift[2 * k + 2]) + rng.uniform(0, 7) * k
        signal += size * np.sin((k + 1) * phase + shift)
    return signal / (3 * signal.std()), ends[(ends >= 0) & (ends < len(samples))].astype(int)


def compose(
    rng: np.random.Generator,
    normal: Waves,
    ectopic: list[Waves],
    events: list[tuple[float, str]],
    seconds: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Play a rhythm with these waves. Return the signal and its beats."""
    signal = np.zeros(int(seconds * FS))
    beat_times = np.array([t for t, kind in events if kind != "P"])
    sizes = {kind: sign(rng) * log_uniform(rng, 0.28, 3) for kind in "VW"}
    p_size = log_uniform(rng, 0.7, 1.8)
    if rng.random() < 0.12:  # a lead that sees little of the QRS
        p_size = min(rng.uniform(0.3, 0.9) / (max(map(np.ptp, normal.atrial)) + 1e-9), 8)
    swing, breath = rng.uniform(0, 0.55) ** 2, rng.uniform(1, 2.5)
    adapt = rng.uniform(0.35, 0.8)
    for t, kind in events:
        waves = ectopic["VW".index(kind)] if kind in sizes else normal
        size = sizes.get(kind, 1) * (1 + swing * np.sin(breath * t)) * (1 + 0.03 * rng.normal())
        k = rng.integers(len(waves.ventricular))
        wave = p_size * waves.atrial[k] if kind in "NP" else 0
        wave = wave if kind == "P" else wave + waves.ventricular[k]
        # PR and QT shorten as the rate rises; the QRS does not.
        at = np.searchsorted(beat_times, t)
        around = beat_times[max(at - 2, 0) : at + 2]
        rr = np.ptp(around) / (len(around) - 1) if len(around) > 1 else 1
        squeeze = min(rr / waves.rr, 1.15) ** adapt
        core = np.clip(TIME, -0.05, 0.05)
        wave = np.interp(
            core + (TIME - core) / squeeze + (round(t * FS) / FS - t), TIME, wave, 0, 0
        )
        add_at(signal, size * wave, round(t * FS) - BEFORE)
    beats = np.round(beat_times * FS).astype(int)
    return signal, beats[(beats >= 0) & (beats < len(signal))]


def tachycardia(rng: np.random.Generator, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a fast, steady heart whose tall T waves lie midway between beats, and its beats."""
    base, waves = rng.triangular(0.22, 0.33, 0.48), drawn_waves(rng, wide=False, tall_t=1.0)
    waves.ventricular = [
        x * np.interp(TIME, [0.07, 0.12], [1, sign(rng)]) for x in waves.ventricular
    ]
    steps = base * (1 + rng.uniform(0, 0.03) * rng.normal(size=int(seconds / base) + 5))
    return compose(rng, waves, [], [(t, "N") for t in np.cumsum(steps) - 1], seconds)


def pulse_train(rng: np.random.Generator, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Return what a signal generator offers as an ECG, bare regular pulses, and its beats."""
    rr = log_uniform(rng, 0.3, 2) if rng.random() < 0.5 else rng.uniform(0.6, 1.1)
    width = min(log_uniform(rng, 0.004, 0.075), 0.12 * rr)
    noise = log_uniform(rng, 0.001, 0.06) * (width > 0.015 and rng.random() < 0.6)
    u = TIME / np.where(TIME < 0, width, width * log_uniform(rng, 0.7, 1.4))
    bell, ramp = np.exp(-2 * u**2), np.maximum(1 - np.abs(u), 0)
    pulse = (bell, bell, ramp, np.sin(np.pi / 2 * ramp), np.minimum(6 * ramp, 1), 3 * u * bell)[
        rng.integers(6)
    ]
    steps = rr * (1 + rng.choice([0, 0.01, 0.05]) * rng.normal(size=int(seconds / rr) + 3))
    beats = np.round((np.cumsum(steps) - rr * rng.uniform(1, 2)) * FS).astype(int)
    signal = noise * rng.normal(size=int(seconds * FS))  # a narrow pulse in noise is a stimulus
    for beat in beats:
        add_at(signal, pulse, beat - BEFORE)
    if rng.random() < 0.5:
        signal = lfilter([1, -1], [1, -np.exp(-2 * np.pi * log_uniform(rng, 0.3, 6) / FS)], signal)
    return signal, beats[(beats >= 0) & (beats < len(signal))]


def add_extra_waves(rng: np.random.Generator, signal: np.ndarray, beats: np.ndarray) -> None:
    """Sometimes add pacing, tall P or T waves or atrial flutter to a signal of unit size."""
    additions = []
    if rng.random() < 0.08:
        spike = pacing_spike(rng)
        leads = [[rng.uniform(0.02, 0.09)], [rng.uniform(0.16, 0.28)]]
        for lead in (*leads, leads[0] + leads[1])[rng.integers(3)]:
            additions.append(
                (spike * rng.uniform(0.4, 1), int(lead * FS) + 5, rng.uniform(0, 0.35))
            )
    if rng.random() < 0.06:
        wave = bump(rng.uniform(0.2, 0.34), rng.uniform(0.03, 0.06)) * rng.uniform(0.3, 1.2)
        additions.append((sign(rng) * wave, BEFORE, 0.03))
    if rng.random() < 0.05:
        wave = bump(-rng.uniform(0.13, 0.28), rng.uniform(0.018, 0.035), rng.uniform(0.012, 0.03))
        wave *= rng.uniform(0.15, 0.7)
        additions.append((sign(rng) * wave, BEFORE, 0.03))
    chosen = beats[rng.random(len(beats)) < (1 if rng.random() < 0.7 else rng.random())]
    for wave, lead, spread in additions:
        for beat in chosen:
            add_at(signal, wave * (1 + spread * rng.normal()), beat - lead)
    if rng.random() < 0.05:
        wobble = np.cumsum(rng.normal(size=len(signal))) * rng.uniform(0, 0.3) ** 2
        phase = 2 * np.pi * rng.uniform(3.8, 7) * np.arange(len(signal)) / FS + wobble
        sawtooth = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase) + 0.1 * np.sin(3 * phase)
        signal += log_uniform(rng, 0.02, 0.2) * sawtooth
