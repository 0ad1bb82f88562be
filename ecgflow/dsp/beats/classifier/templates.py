"""Keeps a template of each QRS shape that a patient shows, and says which is the normal one."""

import math

import numpy as np

from ecgflow.core.messages import Array
from ecgflow.dsp.beats.classifier.arithmetic import Record, Singles, blend, dot, log, vectorised
from ecgflow.dsp.beats.classifier.shapes import LENGTH, QRS_LENGTH, qrs_width
from ecgflow.nn.compiling import routine

COUNT = 10
SAME_SHAPE = 0.07
"""The `distance` within which a beat joins a template, on a clean signal."""
_WIDE = 0.85
"""The `width` of a QRS of about 120 ms."""
_FAST = 0.6
"""Seconds: the interval at 100 beats a minute."""

TEMPLATE = np.dtype(
    [
        ("shape", np.float32, (LENGTH,)),
        ("sharp", np.float32, (QRS_LENGTH,)),
        ("size", np.float64),
        ("beats", np.float64),  # how many have joined it
        ("share", np.float64),  # of the last few hundred beats
        ("recent", np.float64),  # share of the last few beats
        ("early", np.float64),  # mean contrast of the interval before its beats with the usual one
        ("late", np.float64),  # the same for the interval after
        ("width", np.float64),  # log of the QRS's size over that of its slopes
        ("merit", np.float64),  # how normal its timing and width are
        ("scatter", np.float64),  # mean distance of its beats from it
        ("p_match", np.float64),  # mean correlation of its beats' P waves with its own
    ]
)


@vectorised
def find_slope(sharp: Singles, out: Singles) -> None:
    """The direction, of length 1, in which a small error of alignment would move a sharp QRS."""
    out[0] = out[QRS_LENGTH - 1] = 0.0
    for k in range(1, QRS_LENGTH - 1):
        out[k] = sharp[k + 1] - sharp[k - 1]
    scale = np.float32(1.0 / math.sqrt(dot(out, out, QRS_LENGTH) + 1e-9))
    for k in range(QRS_LENGTH):
        out[k] *= scale


@vectorised
def correlation(sharp: Singles, slope: Singles, other: Singles) -> float:
    """The correlation of two sharp QRS complexes, forgiving a shift of a few milliseconds."""
    match, shift = dot(sharp, other, QRS_LENGTH), dot(slope, other, QRS_LENGTH)
    if match <= 0.0:
        return match
    return min(math.sqrt(match * match + min(shift * shift, 0.2 * match * match)), 1.0)


@vectorised
def distance(match: float, size: float, other_size: float) -> float:
    """0 for equal QRS complexes, 1 for unrelated ones. Shape counts for more than size."""
    ratio = size / other_size
    return 1.0 - match * (0.6 + 0.8 * ratio / (1.0 + ratio * ratio))


@routine
def nearest(bank: Array, beat: Record, slope: Singles) -> tuple[int, float]:
    """The template most like a beat, and its distance."""
    index, least = 0, 2.0
    for k in range(COUNT):
        if bank[k]["beats"] > 0.0:
            match = correlation(beat["sharp"][:], slope, bank[k]["sharp"][:])
            found = distance(match, beat["size"], bank[k]["size"])
            if found < least:
                index, least = k, found
    return index, least


@routine
def elect(bank: Array, normal: int) -> int:
    """The normal template: the one that is most common, on time and narrow."""
    elected, best = normal, 1.2 * bank[normal]["share"] * bank[normal]["merit"]
    for k in range(COUNT):
        claim = bank[k]["share"] * bank[k]["merit"]
        if claim > best:
            elected, best = k, claim
    return elected


@routine
def make_room(bank: Array, normal: int, beat: Record) -> int:
    """Start the least used template afresh from a beat, and return it. The normal one is kept."""
    spare, least = 0, np.inf
    for k in range(COUNT):
        use = bank[k]["share"] + bank[k]["recent"]
        if use < least and (k != normal or bank[k]["beats"] == 0.0):
            spare, least = k, use
    new = bank[spare]
    new["beats"] = new["share"] = new["recent"] = 0.0
    new["size"] = beat["size"]
    blend(new["shape"][:], beat["shape"][:], 1.0, LENGTH)
    blend(new["sharp"][:], beat["sharp"][:], 1.0, QRS_LENGTH)
    return spare


@routine
def join(
    own: Record, beat: Record, early: float, late: float, misfit: float, p_match: float
) -> None:
    """Average a beat into its template."""
    own["beats"] += 1.0
    gain = max(1.0 / own["beats"], 1 / 16)
    shape, sharp = own["shape"][:], own["sharp"][:]
    blend(shape, beat["shape"][:], gain, LENGTH)
    blend(sharp, beat["sharp"][:], gain, QRS_LENGTH)
    scale = np.float32(1.0 / math.sqrt(dot(sharp, sharp, QRS_LENGTH) + 1e-9))
    for k in range(QRS_LENGTH):
        sharp[k] *= scale
    own["size"] = (1.0 - gain) * own["size"] + gain * beat["size"]
    own["early"] += gain * (early - own["early"])
    own["late"] += gain * (late - own["late"])
    own["scatter"] += gain * (min(misfit, 0.15) - own["scatter"])
    own["p_match"] += gain * (p_match - own["p_match"])
    energy, slopes, _ = qrs_width(shape)
    own["width"] = 0.5 * log(energy / slopes)
    timing = min(own["early"], 0.0) - 0.5 * max(own["late"], 0.0)
    own["merit"] = math.exp(5.0 * timing - 3.0 * own["width"])


@routine
def is_wide_tachycardia(own: Record, normal: Record, interval: float, sinus: float) -> bool:
    """Whether a run of another shape, at this mean interval, may be ventricular tachycardia."""
    wider = own["width"] - normal["width"]
    if interval < 0.87 * sinus:
        return bool(interval < 1.1 * _FAST and (wider > 0.1 or own["width"] > _WIDE))
    return bool(interval < 0.8 * _FAST and wider > 0.35 and own["width"] > _WIDE)


@routine
def count(bank: Array, own: int, slow: float, fast: float) -> None:
    """Give one template a beat's worth of `share` and of `recent`, at these two gains."""
    for k in range(COUNT):
        bank[k]["share"] *= 1.0 - slow
        bank[k]["recent"] *= 1.0 - fast
    bank[own]["share"] += slow
    bank[own]["recent"] += fast
