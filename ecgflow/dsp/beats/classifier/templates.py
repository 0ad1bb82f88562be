"""Learns the shapes of a patient's beats, and describes each beat against the normal one."""

import math

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.dsp.beats.classifier.shapes import CENTRE, LENGTH
from ecgflow.nn.compiling import bare_kernel, routine
from ecgflow.nn.vectors import Singles

FEATURES = 104
"""Numbers that describe one beat: timing, likeness and history, then two coarse waveforms."""
HORIZON = 1.6
"""Seconds to wait for the next beat."""

_BANK = 10
_QRS = slice(_QRS_ON := CENTRE - 10, _QRS_OFF := CENTRE + 12)
_P = slice(2, CENTRE - 7)
_T = slice(CENTRE + 10, LENGTH)
_SAME_SHAPE = 0.07
"""The `_distance` within which a beat joins a template."""
_TINY = 1e-60

TEMPLATE = np.dtype(
    [
        ("shape", np.float64, (LENGTH,)),
        ("beats", np.float64),  # how many have joined it
        ("share", np.float64),  # of the last few hundred beats
        ("recent", np.float64),  # share of the last few beats
        ("early", np.float64),  # mean log of the interval before its beats, over the usual one
        ("late", np.float64),  # the same for the interval after
        ("width", np.float64),
        ("scatter", np.float64),  # mean distance of its beats from it
        ("p_match", np.float64),  # mean correlation of its beats' P waves with its own
    ]
)
RHYTHM = np.dtype(
    [
        ("beats", np.float64),
        ("mean", np.float64),  # of all recent intervals, in seconds
        ("normal", np.float64),  # of recent intervals between beats of the normal shape
        ("irregularity", np.float64),  # of those intervals
        ("unrest", np.float64),  # the same, deaf to a few large steps
        ("last_normal", np.float64),
        ("last_interval", np.float64),
        ("last_distance", np.float64),
        ("noise", np.float64),
        ("last_shape", np.float64, (LENGTH,)),
    ]
)


def start() -> tuple[Array, Array]:
    """The templates and the rhythm of a patient of whom nothing is known."""
    rhythm = np.zeros(1, RHYTHM)
    rhythm["mean"] = rhythm["normal"] = rhythm["last_normal"] = rhythm["last_interval"] = 0.8
    return np.zeros(_BANK, TEMPLATE), rhythm


@routine
def _moments(a: Floats, b: Floats) -> tuple[float, float, float]:
    """The energies of two waves, and their product, each about its own mean."""
    sa = sb = aa = bb = ab = 0.0
    for k in range(len(a)):
        sa += a[k]
        sb += b[k]
        aa += a[k] * a[k]
        bb += b[k] * b[k]
        ab += a[k] * b[k]
    n = len(a)
    return abs(aa - sa * sa / n) + _TINY, abs(bb - sb * sb / n) + _TINY, ab - sa * sb / n


@routine
def _distance(a: Floats, b: Floats) -> float:
    """0 for equal QRS complexes, 1 for unrelated ones. Shape counts for more than size."""
    aa, bb, ab = _moments(a[_QRS], b[_QRS])
    return max(1.0 - 0.6 * ab / math.sqrt(aa * bb) - 0.8 * ab / (aa + bb), 0.0)


@routine
def _build(shape: Floats) -> tuple[float, float, float, float]:
    """The QRS's energy, its width by two measures, and the roughness of the signal around it."""
    energy = _moments(shape[_QRS], shape[_QRS])[0]
    slopes = spread = rough = _TINY
    for k in range(1, LENGTH - 1):
        if _QRS_ON <= k <= _QRS_OFF:
            slope = shape[k] - shape[k - 1]
            slopes += slope * slope
            spread += slope * slope * abs(k - 0.5 - CENTRE)
        else:
            bend = shape[k - 1] - 2.0 * shape[k] + shape[k + 1]
            rough += bend * bend
    width = 0.5 * math.log(energy / slopes)
    return energy, width, math.log(spread / slopes + 0.1), math.log(rough / slopes + 1e-4)


@routine
def _compare(shape: Floats, normal: Floats, energy: float, out: Singles) -> None:
    """Nine numbers on how the QRS, P and T of a shape differ from the normal ones."""
    for k in range(3):
        span = _QRS if k == 0 else _P if k == 1 else _T
        aa, bb, ab = _moments(shape[span], normal[span])
        match = ab / math.sqrt(aa * bb)
        out[3 * k] = math.log(1.005 - match) if k == 0 else match
        out[3 * k + 1] = min(max(math.log(aa / bb), -5.0), 5.0)
        out[3 * k + 2] = min(math.log(abs(aa + bb - 2.0 * ab) / energy + 1e-3), 4.0)


@routine
def _sketch(shape: Floats, scale: float, out: Singles) -> None:
    """A shape in 24 numbers, finest at the QRS."""
    for k in range(4):
        out[k] = 2.0 * scale * (shape[5 + 3 * k] + shape[6 + 3 * k] + shape[7 + 3 * k]) / 3.0
    for k in range(14):
        i = CENTRE - 9 + (3 * k) // 2
        out[4 + k] = scale * 0.5 * (shape[i] + shape[i + k % 2])
    for k in range(6):
        out[18 + k] = scale * 0.5 * (shape[CENTRE + 14 + 4 * k] + shape[CENTRE + 16 + 4 * k])
    for k in range(24):
        out[k] = min(max(out[k], -2.0), 2.0)


@routine
def _choose(bank: Array, shape: Floats) -> tuple[int, float, int, int]:
    """The template nearest to `shape` and its distance; the normal one; the least used one.

    The normal template is the one that is most common, on time and narrow.
    """
    nearest = normal = spare = 0
    least, best = 2.0, -1.0
    for k in range(len(bank)):
        template = bank[k]
        if template["share"] + template["recent"] < bank[spare]["share"] + bank[spare]["recent"]:
            spare = k
        if template["beats"] > 0.0:
            distance = _distance(shape, template["shape"][:])
            if distance < least:
                nearest, least = k, distance
            timing = min(template["early"], 0.0) - 0.5 * max(template["late"], 0.0)
            claim = template["share"] * math.exp(5.0 * timing - 3.0 * template["width"])
            if claim > best:
                normal, best = k, claim
    return nearest, least, normal, spare


@routine
def _log_ratio(a: float, b: float) -> float:
    return min(max(math.log(a / b), -1.2), 1.2)


@bare_kernel
def _describe(
    bank: Array, rhythms: Array, shapes: Floats, before: Floats, after: Floats, features: Singles
) -> None:
    rhythm = rhythms[0]
    for beat in range(len(shapes)):
        shape, out = shapes[beat], features[beat]
        known = before[beat] > 0.0
        following = after[beat] if after[beat] > 0.0 else HORIZON
        if rhythm["beats"] == 0.0:
            rhythm["mean"] = rhythm["normal"] = rhythm["last_normal"] = following
            rhythm["last_interval"] = following
        interval = min(before[beat], 2.5) if known else rhythm["mean"]
        usual = (interval + following + 4.0 * rhythm["mean"]) / 6.0
        early, late = _log_ratio(interval, usual), _log_ratio(following, min(usual, HORIZON))
        energy, width, spread, rough = _build(shape)

        nearest, distance, normal, spare = _choose(bank, shape)
        is_new = distance > _SAME_SHAPE + min(rhythm["noise"], 0.08)
        own, model = bank[spare if is_new else nearest], bank[normal]
        own_shape, model_shape = own["shape"][:], model["shape"][:]
        if is_new:
            own["beats"] = own["share"] = own["recent"] = 0.0
            for k in range(LENGTH):
                own_shape[k] = shape[k]
        aa, bb, ab = _moments(shape[_P], own_shape[_P])
        p_match = 0.0 if is_new else ab / math.sqrt(aa * bb)
        model_energy, model_width, model_spread, _ = _build(model_shape)
        from_normal = _distance(shape, model_shape)
        _compare(shape, model_shape, model_energy, out)

        rhythm["beats"] += 1.0
        slow, fast = max(1.0 / rhythm["beats"], 1 / 300), max(1.0 / rhythm["beats"], 1 / 10)
        for k in range(len(bank)):
            bank[k]["share"] *= 1.0 - slow
            bank[k]["recent"] *= 1.0 - fast
        own["share"] += slow
        own["recent"] += fast
        own["beats"] += 1.0
        gain = max(1.0 / own["beats"], 1 / 16)
        own["early"] += gain * (early - own["early"])
        own["late"] += gain * (late - own["late"])
        own["width"] += gain * (width - own["width"])
        own["scatter"] += gain * (min(distance, 0.15) - own["scatter"])
        own["p_match"] += gain * (p_match - own["p_match"])
        for k in range(LENGTH):
            own_shape[k] += gain * (shape[k] - own_shape[k])
        _compare(own_shape, model_shape, model_energy, out[9:])

        timing = (
            early,
            late,
            _log_ratio(interval, rhythm["normal"]),
            _log_ratio(following, min(rhythm["normal"], HORIZON)),
            _log_ratio(interval + following, 2.0 * rhythm["normal"]),
            _log_ratio(interval, rhythm["last_interval"]),
            _log_ratio(interval, rhythm["last_normal"]),
            _log_ratio(interval, 0.8),
            math.log(rhythm["irregularity"] + 0.01),
            math.log(rhythm["unrest"] + 0.005),
            1.0 if known else 0.0,
            0.0 if after[beat] > 0.0 else 1.0,
            1.0 / math.sqrt(rhythm["beats"]),
        )
        likeness = (
            width,
            spread,
            rough,
            model_width,
            model_spread,
            width - model_width,
            spread - model_spread,
            own["width"] - model["width"],
            math.log(distance + 0.003),
            math.log(from_normal + 0.003),
            math.log(rhythm["last_distance"] + 0.003),
            math.log(_distance(shape, rhythm["last_shape"][:]) + 0.003),
            math.log(rhythm["noise"] + 0.003),
            gain,
            math.sqrt(own["share"]),
            own["recent"],
            own["early"],
            own["late"],
            math.log(own["scatter"] + 0.003),
            own["p_match"],
            p_match,
            model["recent"],
            model["early"],
            math.log(model["scatter"] + 0.003),
            model["p_match"],
        )
        for k in range(len(timing)):
            out[18 + k] = timing[k]
        for k in range(len(likeness)):
            out[31 + k] = likeness[k]
        skew = 0.0
        for k in range(_QRS_ON, _QRS_OFF):
            skew += model_shape[k] * abs(model_shape[k])
        sign = 1.0 if skew >= 0.0 else -1.0
        _sketch(shape, sign / math.sqrt(energy), out[56:])
        _sketch(model_shape, sign / math.sqrt(model_energy), out[80:])

        if known and before[beat] < 2.5:
            rhythm["mean"] += max(fast, 1 / 6) * (interval - rhythm["mean"])
            if max(from_normal, rhythm["last_distance"]) < 0.15 or rhythm["beats"] < 4.0:
                change = abs(_log_ratio(interval, rhythm["last_normal"]))
                gain = max(slow, 1 / 20)
                rhythm["irregularity"] += gain * (min(change, 0.4) - rhythm["irregularity"])
                rhythm["unrest"] += gain * (min(change, 0.06) - rhythm["unrest"])
                rhythm["normal"] += max(fast, 1 / 6) * (interval - rhythm["normal"])
                rhythm["last_normal"] = interval
            else:
                rhythm["normal"] += 0.03 * (rhythm["mean"] - rhythm["normal"])
        if rhythm["beats"] > 1.0:
            rhythm["noise"] += 0.125 * (min(distance, 0.2) - rhythm["noise"])
        rhythm["last_interval"], rhythm["last_distance"] = interval, from_normal
        for k in range(LENGTH):
            rhythm["last_shape"][k] = shape[k]


def describe(bank: Array, rhythm: Array, shapes: Floats, before: Floats, after: Floats) -> Singles:
    """Learn from each beat in turn, and return its features, beats x `FEATURES`.

    `before` and `after` are the seconds to its neighbours: NaN and 0 where there is none.
    """
    features = np.empty((len(shapes), FEATURES), np.float32)
    _describe(bank, rhythm, shapes, before, after, features)
    return features
