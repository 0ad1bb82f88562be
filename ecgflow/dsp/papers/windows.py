"""R detection by energy windows (Torres-Cisneros et al., 2018).

The smoothed difference of a QRS complex has one positive and one negative lobe. Each window
offers its pair of lobes with the most energy, and R is the signal's extreme between the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.core.state import tagged
from ecgflow.dsp.papers import fir, peaks
from ecgflow.dsp.papers.peaks import is_peak, largest
from ecgflow.dsp.papers.search import Finder, Stretch
from ecgflow.nn.compiling import kernel

LOW_PASS_HALF = 11 / 360
SMOOTHING_HALF = 5 / 360
"""Half the length, in seconds, of the paper's filters of order 22 and 10 at 360 Hz."""
WIDTHS = {False: 0.3, True: 0.5}
"""The paper's seconds per window, by whether windows overlap."""

_HELD = np.dtype([("position", np.float64), ("energy", np.float64)])


class _Rules(NamedTuple):
    width: int
    step: int
    pair: int
    margin: int
    refractory: int
    threshold: float
    floor: float
    equal: float


@tagged("windows.memory")
@dataclass
class Memory:
    """The state of the two thresholds, and the candidate that a stronger one may still replace."""

    rises: Floats
    falls: Floats
    held: Array


@dataclass
class Windows(Finder):
    """Low-pass, difference, smooth, two thresholds, then one candidate per window."""

    fs: float
    overlap: bool
    width: float | None
    low_pass: float
    smoothing: float
    threshold: float
    pair: float
    margin: float
    min_slope: float
    equal: float
    refractory: float

    def __post_init__(self) -> None:
        fs = self.fs
        self.low_pass_taps = fir.low_pass(self.low_pass, fir.span(LOW_PASS_HALF, fs), fs)
        smoothing = fir.low_pass(self.smoothing, fir.span(SMOOTHING_HALF, fs), fs)
        self.slope_taps = np.convolve(smoothing, [-fs / 2, 0, fs / 2])
        width = fir.span(self.width or WIDTHS[self.overlap], fs)
        rules = self.rules = _Rules(
            width,
            width // 2 if self.overlap else width,
            fir.span(self.pair, fs),
            fir.span(self.margin, fs),
            fir.span(min(self.refractory, self.margin), fs),
            self.threshold,
            self.min_slope,
            self.equal,
        )
        self.learn = fir.span(peaks.LEARNING, fs)
        self.ahead = len(self.low_pass_taps) // 2 + len(self.slope_taps) // 2 + rules.pair + 1
        self.lag = rules.margin + rules.width + rules.pair + 1
        self.back = rules.width + self.ahead

    def new_memory(self, first_sample: float) -> Memory:
        return Memory(peaks.new_heights(), peaks.new_heights(), np.zeros(1, _HELD))

    def find(self, memory: Memory, stretch: Stretch) -> Floats:
        samples, start, stop, origin = stretch
        rise = fir.correlate(fir.correlate(samples, self.low_pass_taps), self.slope_taps)
        fall = -rise
        typical_rise = peaks.typical_height(memory.rises, rise, stretch, self.learn)
        typical_fall = peaks.typical_height(memory.falls, fall, stretch, self.learn)
        return _scan(
            self.rules,
            memory.held,
            samples,
            rise,
            fall,
            typical_rise,
            typical_fall,
            start,
            stop,
            origin,
        )


@kernel
def _scan(
    rules: _Rules,
    state: Array,
    samples: Floats,
    rise: Floats,
    fall: Floats,
    typical_rise: Floats,
    typical_fall: Floats,
    start: int,
    stop: int,
    origin: int,
) -> Floats:
    """Take each window's candidate, and drop those within the margin of a stronger one."""
    held = state[0]
    beats = np.empty((stop - start) // rules.step + 2)
    count = 0
    # Windows end at whole steps from the start of the run.
    for end in range(start + (-1 - origin - start) % rules.step, stop, rules.step):
        rise_limit = max(rules.threshold * typical_rise[end], rules.floor)
        fall_limit = max(rules.threshold * typical_fall[end], rules.floor)
        up, down, energy = _best_pair(rules, rise, fall, end, rise_limit, fall_limit)
        if energy > 0:
            peak = largest(samples, min(up, down), max(up, down) + 1, 1.0 if up < down else -1.0)
            position = (origin + peak) + peaks.apex_offset(samples, peak)
            distance = position - held["position"]
            alike = min(energy, held["energy"]) > rules.equal * max(energy, held["energy"])
            if held["energy"] > 0 and distance > (rules.refractory if alike else rules.margin):
                beats[count], held["energy"] = held["position"], 0.0
                count += 1
            if energy > held["energy"]:
                held["position"], held["energy"] = position, energy
        earliest_rival = origin + end + rules.step - rules.width - rules.pair
        if held["energy"] > 0 and earliest_rival - held["position"] > rules.margin:
            beats[count], held["energy"] = held["position"], 0.0
            count += 1
    return beats[:count]


@kernel
def _best_pair(
    rules: _Rules, rise: Floats, fall: Floats, end: int, rise_limit: float, fall_limit: float
) -> tuple[int, int, float]:
    """The rise and fall with the most energy, one of them in the window that stops at `end`."""
    best = (0, 0, 0.0)
    for i in range(end - rules.width + 1, end + 1):
        if rise[i] > rise_limit and is_peak(rise, i):
            up, down = i, largest(fall, i - rules.pair, i + rules.pair + 1, 1.0)
        elif fall[i] > fall_limit and is_peak(fall, i):
            up, down = largest(rise, i - rules.pair, i + rules.pair + 1, 1.0), i
        else:
            continue
        energy = rise[up] * rise[up] + fall[down] * fall[down]
        if rise[up] > rise_limit and fall[down] > fall_limit and energy > best[2]:
            best = (up, down, energy)
    return best
