"""Made-up rhythms: when each P wave and each QRS comes, and what it is."""

import math
from functools import cache

import numpy as np

from training import datasets
from training.classifier_patients import N, S, V

CONDUCTED, ABERRANT, PACED, FOCUS = range(4)
"""QRS shapes. `FOCUS` is the first of three ventricular ones."""
SINUS, ECTOPIC = range(2)
"""P shapes. `ECTOPIC` is the first of two."""


@cache
def _fibrillation_intervals():
    """Seconds between the beats in fibrillation, for each patient of ``afdb`` who has enough."""
    found = []
    for name in datasets.record_names("afdb"):
        beats = datasets.load_beats("afdb", name, "qrs").samples
        steps = np.diff(beats)[datasets.rhythm_at("afdb", name, beats[1:]) == "AFIB"] / 250
        found.append(steps[(steps > 0.26) & (steps < 2.5)])
    return [steps for steps in found if len(steps) > 1000]


class Rhythm:
    """A rhythm that grows by episodes. A P wave is timed by the QRS that it would conduct to."""

    def __init__(self, rng):
        self.rng = rng
        self.beats = []  # time, class, shape
        self.p_waves = []  # time, shape
        self.fibrillation = []  # start, stop, waves a second, regularity
        self.now = 0.3
        self.base = self.between(0.5, 1.3)
        self.drift, self.wander = 0.0, self.between(0.002, 0.025)
        self.jitter = self.between(0.003, 0.025)
        self.breathing = self.between(0.003, 0.06) if self.chance(0.8) else rng.uniform(0.06, 0.22)
        self.breathing *= min(self.base / 0.8, 1) ** 2
        self.breath, self.phase = self.between(2.8, 10), 0.0
        self.arousal, self.aroused = 0.0, 0
        self.couplings = rng.uniform(0.5, 0.95, 3)
        self.atrial_coupling = rng.uniform(0.48, 0.86)

    def chance(self, probability):
        return self.rng.random() < probability

    def between(self, low, high):
        return low * (high / low) ** self.rng.random()

    def vary(self, spread):
        return math.exp(spread * self.rng.standard_normal())

    def pick(self, *values):
        return values[int(self.rng.random() * len(values))]

    def beat(self, time, kind=N, shape=CONDUCTED, p=None):
        self.now = max(time, self.now + 0.24)
        self.beats.append((self.now, kind, shape))
        if p is not None:
            self.p_waves.append((self.now, p))

    def cycle(self):
        """The next sinus interval, with breathing, slow drift and now and then a quickening."""
        self.drift = 0.97 * self.drift + self.wander * self.rng.standard_normal()
        self.phase += 2 * math.pi * self.base / self.breath * self.vary(0.2)
        if self.chance(0.004):
            self.aroused = int(self.between(3, 20))
        self.aroused = max(self.aroused - 1, 0)
        self.arousal += 0.25 * (0.25 * min(self.base, 1) * (self.aroused > 0) - self.arousal)
        sway = math.sin(self.phase) + 0.25 * math.sin(2 * self.phase)  # slows faster than it speeds
        return (
            self.base
            * math.exp(self.drift + self.breathing * sway - self.arousal)
            * self.vary(self.jitter)
        )

    def ventricular_beats(self, again):
        focus = min(int(self.rng.exponential(0.6)), 2)
        coupling = max(self.couplings[focus] * min(self.base, 1.0), 0.3)
        self.beat(self.now + coupling * self.vary(0.04), V, FOCUS + focus)
        while self.chance(again):
            focus = focus if self.chance(0.6) else self.pick(0, 1, 2)
            self.beat(self.now + max(0.85 * coupling * self.vary(0.12), 0.27), V, FOCUS + focus)

    def atrial_beats(self, count, interval, spread, aberrant=0.0):
        focus = ECTOPIC + self.chance(0.2)
        within = interval * self.pick(1, self.rng.uniform(0.75, 1.08))
        for k in range(count):
            step = max((within if k else interval) * self.vary(spread), 0.29)
            wide = self.chance(aberrant * (0.3 if k else 1)) and step < 0.55
            self.beat(self.now + step, S, ABERRANT if wide else CONDUCTED, focus)

    def sinus(self, count, ventricular=0.0, atrial=0.0, pauses=0.0):
        """Sinus rhythm, with these chances of a premature beat or a pause after each sinus beat."""
        stop = len(self.beats) + count
        v_again, s_again = self.pick(0, 0, 0.15, 0.5), self.pick(0, 0, 0, 0.15, 0.4, 0.75)
        aberrant, blocked = 0.5 * self.chance(0.08), 0.2 * self.chance(0.15) * (atrial < 1)
        spread, reset = self.between(0.015, 0.12), self.rng.uniform(1.0, 1.25)
        every, since = self.pick(1, 1, 1, 2, 3), 0  # sinus beats between premature ones, at least
        due = self.now + self.cycle()
        while len(self.beats) < stop:
            self.beat(due, N, CONDUCTED, SINUS)
            cycle, since = self.cycle(), since + 1
            due = self.now + cycle
            if since >= every and self.chance(ventricular):
                self.ventricular_beats(v_again)
                refractory, since = self.rng.uniform(0.4, 0.7), 0
                while due < self.now + refractory:
                    self.p_waves.append((due, SINUS))
                    due += self.cycle()
                due += (
                    0.06 * self.rng.random() * (due < self.now + 0.6)
                )  # after an interpolated one
            elif since >= every and self.chance(atrial):
                interval = min(self.atrial_coupling * self.vary(spread), 0.88) * min(cycle, 1.15)
                if self.chance(blocked):
                    self.p_waves.append((self.now + 0.45 * min(cycle, 1), ECTOPIC))
                    due += 0.55 * cycle
                    continue
                self.atrial_beats(self.rng.geometric(1 - s_again), interval, spread / 2, aberrant)
                due, since = self.now + self.cycle() * reset * self.vary(0.05), 0
            elif self.chance(pauses):
                due += cycle * self.pick(1.0, self.rng.uniform(0.3, 1.8))
                if due > self.now + 1.5 and self.chance(0.15):  # an escape beat
                    self.beat(due, *self.pick((V, FOCUS), (N, CONDUCTED)))
                    due = self.now + cycle * self.rng.uniform(0.8, 1.3)

    def ramp(self, count, ventricular, atrial):
        """Exercise or recovery: the sinus rate moves steadily to another."""
        target = self.between(0.28, 0.45) if self.base > 0.55 else self.between(0.55, 1.0)
        factor = (target / self.base) ** (4 / count)
        for _ in range(count // 4):
            self.base *= factor
            self.breathing *= factor**2
            self.sinus(4, ventricular, atrial)
        self.sinus(count // 3, ventricular, atrial)
        self.breathing = min(self.breathing, 0.15)

    def atrial_tachycardia(self, count):
        interval = max(min(self.base * self.rng.uniform(0.4, 0.78), 0.68), 0.3)
        self.atrial_beats(count, interval, self.between(0.008, 0.1))
        self.now += self.base * self.rng.uniform(0, 0.5)

    def sick_sinus(self, count):
        """A slow or failing sinus node, whose few beats are outnumbered by runs of atrial ones."""
        stop, slow = len(self.beats) + count, self.between(0.85, 2.4)
        interval = min(slow * self.rng.uniform(0.4, 0.7), self.rng.uniform(0.6, 0.95))
        unsteady, fixed = self.between(0.02, 0.25), self.chance(0.25)
        if self.chance(0.35):  # timed as a block would be, so that only the P waves tell
            slow, unsteady = self.between(0.95, 1.9), self.between(0.01, 0.06)
            interval, fixed = slow * self.rng.uniform(0.48, 0.58), self.chance(0.5)
        length, spread, more = (
            self.between(1, 10),
            self.between(0.01, 0.1),
            self.pick(0, 0.2, 0.5),
        )
        while len(self.beats) < stop:
            self.beat(self.now + slow * self.vary(unsteady), p=SINUS)
            while not fixed and self.chance(more):
                self.beat(self.now + slow * self.vary(unsteady / 2), p=SINUS)
            run = round(length) if fixed else self.rng.geometric(1 / length)
            self.atrial_beats(run, interval, spread)

    def av_block(self, count):
        """Second-degree block: sinus P waves go on, and some are not conducted."""
        stop, due = len(self.beats) + count, self.now
        conducted = self.pick(1, 1, 2, 2, 3, 4, int(self.between(2, 12)))
        growth, changing = self.pick(0, self.rng.uniform(0.06, 0.2)), self.pick(0, 0.4)
        while len(self.beats) < stop:
            for k in range(self.pick(1, 2, 3, 5) if self.chance(changing) else conducted):
                due += self.cycle()
                self.p_waves.append((due, SINUS))
                self.beat(due + growth * (1 - 0.5**k))
            due += self.cycle() * self.rng.uniform(0.93, 1.0)
            self.p_waves.append((due, SINUS))
        self.now = due

    def atrial_fibrillation(self, count, ventricular):
        """Fibrillation, or flutter with a steady or varying block. No beat of either is S."""
        start, stop, flutter = self.now, len(self.beats) + count, self.chance(0.15)
        mean, spread = self.between(0.38, 1.15), self.rng.uniform(0.1, 0.3)
        wave = self.rng.uniform(0.19, 0.26) if flutter else self.rng.uniform(0.12, 0.2)
        ratio, changing, again = (
            self.pick(2, 3, 4),
            self.pick(0.02, 0.1, 0.3, 0.8),
            self.pick(0, 0.3),
        )
        recorded = self.pick(*_fibrillation_intervals())
        steps = recorded[self.rng.integers(len(recorded) - count) :][:count] * self.vary(0.15)
        if self.chance(0.35):
            steps = mean * np.exp(self.rng.normal(0, spread, count))
        while len(self.beats) < stop:
            ratio = self.pick(2, 2, 3, 4, 4, 5) if self.chance(changing) else ratio
            step = wave * ratio * self.vary(0.04) if flutter else steps[len(self.beats) - stop]
            self.beat(self.now + max(step, 0.28 * self.vary(0.05)))
            if self.chance(ventricular):
                self.ventricular_beats(again)
                self.now += 0.3 * self.rng.random()
        self.fibrillation.append((start, self.now, 1 / wave, flutter))

    def ventricular_rhythm(self, count, slow=False):
        """Ventricular tachycardia, or an idioventricular rhythm, with the sinus node going on."""
        interval = self.between(0.6, 1.5) if slow else self.between(0.25, 0.58)
        interval = interval if slow else max(min(interval, 0.82 * self.base), 0.25)
        start, focus, spread = self.now, self.pick(0, 1, 2), self.between(0.005, 0.06)
        polymorphic = self.pick(0, 0, 0, 0.3)
        for _ in range(count):
            focus = self.pick(0, 1, 2) if self.chance(polymorphic) else focus
            self.beat(self.now + interval * self.vary(spread), V, FOCUS + focus)
        if self.chance(0.6):
            self.p_waves += [(time, SINUS) for time in np.arange(start, self.now, self.base)[1:]]
        self.now += self.base * self.rng.uniform(0, 0.5)

    def pacing(self, count, ventricular):
        """Ventricular pacing at a set rate or after each P wave, and beats that inhibit it."""
        stop, interval = len(self.beats) + count, self.between(0.65, 1.15)
        tracking, intrinsic = self.chance(0.35), self.pick(0, 0, 0.05, 0.3)
        while len(self.beats) < stop:
            step = self.cycle() if tracking else interval
            self.beat(self.now + step, N, PACED, SINUS if tracking else None)
            if self.chance(ventricular):
                self.ventricular_beats(0.1)
            while not tracking and self.chance(intrinsic):
                self.beat(
                    self.now + interval * self.rng.uniform(0.85, 1.0), p=self.pick(SINUS, None)
                )


KINDS = {
    "sinus_arrhythmia": 0.06,
    "ectopy": 0.22,
    "atrial_bigeminy": 0.06,
    "fibrillation": 0.15,
    "atrial_tachycardia": 0.06,
    "sick_sinus": 0.11,
    "av_block": 0.1,
    "pauses": 0.02,
    "ventricular_tachycardia": 0.08,
    "idioventricular": 0.01,
    "pacing": 0.05,
    "exercise": 0.08,
}
"""The share of each kind of strip."""


def made_up(rng, kind, count):
    """A rhythm of at least `count` beats. Most kinds come and go between stretches of sinus."""
    r = Rhythm(rng)
    v = r.pick(0, 0, 0.01, 0.03, 0.1, 0.3, 0.9) if kind == "ectopy" else r.pick(0, 0, 0, 0.02, 0.1)
    s = r.pick(0, 0.02, 0.05, 0.15, 0.4, 0.9) if kind == "ectopy" else r.pick(0, 0, 0, 0.02)
    throughout = r.chance({"fibrillation": 0.7, "ectopy": 0.2, "exercise": 0.3}.get(kind, 0.5))
    if kind == "sinus_arrhythmia":
        r.base, r.jitter = r.between(0.65, 1.3), r.between(0.01, 0.06)
        r.breathing = rng.uniform(0.05, 0.25) * min(r.base, 1)
    if kind == "av_block":
        r.base, r.breathing = r.between(0.55, 1.1), min(r.breathing, 0.05)
    if kind == "ventricular_tachycardia" and r.chance(0.06):  # under way when the strip starts
        r.base, base = 0.5, r.base
        r.ventricular_rhythm(int(r.between(20, 200)))
        r.base = base
    episodes = {
        "sinus_arrhythmia": lambda n: r.sinus(n),
        "atrial_bigeminy": lambda n: r.sinus(n, v / 4, r.pick(1, 1, 0.95)),
        "ectopy": lambda n: r.sinus(n, v, s),
        "fibrillation": lambda n: r.atrial_fibrillation(n, v),
        "atrial_tachycardia": lambda _: r.atrial_tachycardia(int(r.between(3, 120))),
        "sick_sinus": r.sick_sinus,
        "av_block": r.av_block,
        "pauses": lambda n: r.sinus(n, v, 0, r.between(0.02, 0.25)),
        "ventricular_tachycardia": lambda _: r.ventricular_rhythm(int(r.between(3, 250))),
        "idioventricular": lambda _: r.ventricular_rhythm(int(r.between(3, 30)), slow=True),
        "pacing": lambda n: r.pacing(n, v),
        "exercise": lambda _: r.ramp(int(r.between(40, 250)), v / 2, s),
    }
    has_onset = kind.endswith("tachycardia") or kind == "idioventricular"
    if not has_onset and (throughout or r.chance(0.3)):
        episodes[kind](count if throughout else int(r.between(15, 120)))
    while len(r.beats) < count:
        if kind == "ventricular_tachycardia" and r.chance(0.15):
            r.atrial_fibrillation(int(r.between(12, 70)), v)
        else:
            calm = kind in ("ectopy", "sinus_arrhythmia")
            r.sinus(int(r.between(8, 70)), v * (v < 0.2 and not calm), s * (not calm))
        episodes[kind](int(r.between(15, 160)))
    return r
