"""The QRS detector of Pan and Tompkins (IEEE Trans. Biomed. Eng. 32, 1985).

Its filters are moving averages at 200 Hz. Here they keep their durations at any rate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.dsp.papers import fir, peaks
from ecgflow.dsp.papers.peaks import is_dominant, is_peak, largest
from ecgflow.dsp.papers.search import Finder, Stretch
from ecgflow.nn.compiling import kernel

LOW_PASS = 0.030
HIGH_PASS = 0.160
"""The lengths in seconds of the moving averages that make the band of about 5 to 12 Hz."""
SLOPE_STEP = 0.005
"""The spacing of the five-point derivative."""
RR_LOW, RR_HIGH = 0.92, 1.16
"""An interval within these shares of the regular average is regular."""

_SILENCE = 2.5
"""After each this many seconds with no beat, the levels are halved."""
_LARGEST_STEP = 4.0
"""A peak counts for at most this many times the signal level."""

STATE = np.dtype(
    [
        ("signal", np.float64, (2,)),  # peak levels: of the integrated signal, of the band
        ("noise", np.float64, (2,)),
        ("recent", np.float64, (8,)),  # the last RR intervals, newest first
        ("regular", np.float64, (8,)),  # the last of them that were regular
        ("irregular", np.int64),  # how many in a row were not
        ("beats", np.int64),
        ("last", np.int64),
        ("last_slope", np.float64),
        ("search_at", np.int64),
        ("decay_at", np.int64),
    ]
)


class _Rules(NamedTuple):
    half_width: int
    refractory: int
    t_wave: int
    search_back: int
    silence: int
    learn: int
    threshold: float
    missed: float
    floor: float


@dataclass
class PanTompkins(Finder):
    """Band-pass, derivative, square and integrate; then two pairs of adaptive thresholds."""

    fs: float
    integration: float
    refractory: float
    t_wave: float
    threshold: float
    missed: float
    search_back: float
    min_amplitude: float

    def __post_init__(self) -> None:
        fs = self.fs
        smooth = fir.box(max(round(LOW_PASS * fs), 1))
        high_pass = -fir.box(2 * fir.span(HIGH_PASS / 2, fs) + 1)
        high_pass[len(high_pass) // 2] += 1
        self.band = np.convolve(np.convolve(smooth, smooth), high_pass)
        step = max(round(SLOPE_STEP * fs), 1)
        self.derivative = np.zeros(4 * step + 1)
        self.derivative[::step] = -1, -2, 0, 2, 1
        half_width = fir.span(self.integration / 2, fs)
        self.integrator = fir.box(2 * half_width + 1)
        self.learn = fir.span(peaks.LEARNING, fs)
        self.rules = _Rules(
            half_width,
            fir.span(self.refractory, fs),
            fir.span(self.t_wave, fs),
            int(self.search_back * fs),
            fir.span(_SILENCE, fs),
            self.learn,
            self.threshold,
            self.missed,
            self.min_amplitude,
        )
        self.ahead = len(self.band) // 2 + 2 * step + half_width + self.rules.refractory + 1
        self.back = self.ahead + self.rules.search_back
        self.lag = self.rules.search_back + half_width + 1

    def new_memory(self, first_sample: float) -> Array:
        return np.zeros(1, STATE)

    def find(self, memory: Array, stretch: Stretch) -> Floats:
        samples, start, stop, origin = stretch
        band = fir.correlate(samples, self.band)
        slope = fir.correlate(band, self.derivative)
        integrated = fir.correlate(slope * slope, self.integrator)
        found = _judge(
            self.rules, memory, integrated, np.abs(band), np.abs(slope), start, stop, origin
        )
        reach = self.rules.half_width
        return peaks.r_peaks(samples, found, reach, reach + reach // 2, origin)


@kernel
def _judge(
    rules: _Rules,
    state: Array,
    integrated: Floats,
    band: Floats,
    slope: Floats,
    start: int,
    stop: int,
    origin: int,
) -> Ints:
    """Sort the peaks of the integrated signal into beats and noise."""
    s = state[0]
    signal, noise = s["signal"], s["noise"]
    if origin + start == 0:
        for k, values in enumerate((integrated, band)):
            for i in range(start, start + rules.learn):
                signal[k] = max(signal[k], values[i] / 2)
                noise[k] += values[i] / (2 * rules.learn)
        s["last"], s["search_at"], s["decay_at"] = -rules.t_wave, -1, rules.silence
    found = np.empty((stop - start + rules.search_back) // rules.refractory + 2, np.int64)
    count = 0
    for now in range(start, stop):
        searching = origin + now == s["search_at"]
        if origin + now == s["decay_at"]:
            s["decay_at"] += rules.silence
            signal[0], noise[0] = signal[0] / 2, noise[0] / 2
            signal[1], noise[1] = signal[1] / 2**0.5, noise[1] / 2**0.5
        if not (searching or is_peak(integrated, now)):
            continue
        # The newest peak faces the full thresholds; a search back takes the best above half.
        first = max(now - rules.search_back, s["last"] - origin + 1) if searching else now
        best, best_band, best_slope, weight = -1, 0.0, 0.0, 0.125
        for i in range(first, now + 1):
            if not (is_peak(integrated, i) and is_dominant(integrated, i, rules.refractory)):
                continue
            left, right = i - rules.half_width, i + rules.half_width + 1
            height = band[largest(band, left, right, 1.0)]
            steepest = slope[largest(slope, left, right, 1.0)]
            scale = 0.5 if searching else 1.0
            limit = scale * (noise[0] + rules.threshold * (signal[0] - noise[0]))
            band_limit = scale * (noise[1] + rules.threshold * (signal[1] - noise[1]))
            if s["irregular"]:
                limit, band_limit = limit / 2, band_limit / 2
            t_wave = origin + i - s["last"] < rules.t_wave and steepest < s["last_slope"] / 2
            if integrated[i] > limit and height > max(band_limit, rules.floor) and not t_wave:
                if best < 0 or integrated[i] > integrated[best]:
                    best, best_band, best_slope = i, height, steepest
                    weight = 0.25 if searching else 0.125
            elif i == now:
                noise[0] += (integrated[i] - noise[0]) / 8
                noise[1] += (height - noise[1]) / 8
        if best >= 0:
            for k, value in enumerate((integrated[best], best_band)):
                capped = min(value, _LARGEST_STEP * signal[k]) if signal[k] > 0 else value
                signal[k] += weight * (capped - signal[k])
            wait = int(rules.missed * _record_beat(state, origin + best))
            s["last_slope"], s["decay_at"] = best_slope, origin + now + rules.silence
            s["search_at"] = max(origin + best + wait, origin + now + 1) if wait else -1
            found[count] = best
            count += 1
        elif searching:
            s["search_at"] += max(rules.search_back, 1)
    return found[:count]


@kernel
def _record_beat(state: Array, position: int) -> float:
    """Bring both RR averages up to date, and return the regular one; 0 before there is any."""
    s = state[0]
    recent, regular = s["recent"], s["regular"]
    interval = float(position - s["last"])
    s["last"] = position
    s["beats"] += 1
    if s["beats"] == 1:
        return 0.0
    if s["beats"] == 2:
        for k in range(8):
            recent[k] = regular[k] = interval
    _push(recent, interval)
    if RR_LOW <= interval / _mean(regular) <= RR_HIGH:
        _push(regular, interval)
        s["irregular"] = 0
    else:
        s["irregular"] += 1
        if s["irregular"] >= 8:  # the rate has moved on
            for k in range(8):
                regular[k] = recent[k]
    return _mean(regular)


@kernel
def _push(values: Floats, newest: float) -> None:
    for k in range(len(values) - 1, 0, -1):
        values[k] = values[k - 1]
    values[0] = newest


@kernel
def _mean(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)
