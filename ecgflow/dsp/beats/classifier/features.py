"""Learns from each beat of a lead in turn, and describes it to the networks."""

import math

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.dsp.beats.classifier import likeness, p_waves, templates, timing
from ecgflow.dsp.beats.classifier.arithmetic import (
    Record,
    Singles,
    blend,
    clip,
    contrast,
    log,
    moments,
    store,
)
from ecgflow.dsp.beats.classifier.likeness import DIFFERENCES
from ecgflow.dsp.beats.classifier.shapes import LENGTH, P_ON, QRS_LENGTH, QRS_ON
from ecgflow.nn.compiling import bare_kernel, routine

# Where each part lies in a row of features.
_P_WAVE = timing.FEATURES
_SHAPE = _P_WAVE + p_waves.FEATURES
_BEAT_DIFFERS = _SHAPE + likeness.FEATURES
_TEMPLATE_DIFFERS = _BEAT_DIFFERS + DIFFERENCES
_UNUSUAL = _TEMPLATE_DIFFERS + DIFFERENCES
_HISTORY = _UNUSUAL + DIFFERENCES
COUNT = _HISTORY + 28
# Single features that are also read outside the networks.
LOG_DISTANCE, LOG_NOISE, OWN_WIDTH = _HISTORY + 6, _HISTORY + 9, _HISTORY + 16
OWN_RECENT, WIDE_TACHYCARDIA = _HISTORY + 13, _HISTORY + 25
LOG_ROUGHNESS = _SHAPE + 5

_LIKE_NORMAL = 0.15
"""The distance from the normal template within which a beat is taken as normally conducted."""

LEAD = np.dtype(
    [
        ("timing", timing.TIMING),
        ("p_waves", p_waves.P_WAVES),
        ("slope", np.float32, (QRS_LENGTH,)),  # room for `templates.find_slope`
        ("last_sharp", np.float32, (QRS_LENGTH,)),
        ("usual", np.float32, (DIFFERENCES,)),  # how normal beats differ from their template
        ("beats", np.float64),
        ("normal", np.int64),  # which template is
        ("reign", np.float64),  # beats since that changed
        ("widened", np.float64),  # how much wider it is than the normal template before it
        ("absent", np.float64),  # beats since one was like it
        ("run_interval", np.float64),  # their mean interval
        ("run_unrest", np.float64),  # and how far those lie from that mean, as a share of it
        ("noise", np.float64),  # mean distance from a beat to the nearest template
        ("last_size", np.float64),
        ("last_distance", np.float64),  # from the normal template
    ]
)


def start() -> tuple[Array, Array]:
    """The templates, and the rest of what is known of a lead, before its first beat."""
    return np.zeros(templates.COUNT, templates.TEMPLATE), np.zeros(1, LEAD)


@routine
def _fill_gaps(beat: Record, template: Record) -> None:
    """Continue a shape that runs into a gap as its template does."""
    shape, model, first, last = beat["shape"], template["shape"], beat["first"], beat["last"]
    for k in range(first):
        shape[k] = shape[first] + model[k] - model[first]
    for k in range(last + 1, LENGTH):
        shape[k] = shape[last] + model[k] - model[last]


@routine
def _elect(bank: Array, lead: Record) -> None:
    normal = templates.elect(bank, lead["normal"])
    lead["reign"] += 1.0
    if normal != lead["normal"]:
        new, old, slope = bank[normal], bank[lead["normal"]], lead["slope"][:]
        templates.find_slope(new["sharp"][:], slope)
        if templates.correlation(new["sharp"][:], slope, old["sharp"][:]) < 1.0 - _LIKE_NORMAL:
            p_waves.forget(lead["p_waves"])
            lead["reign"], lead["widened"] = 0.0, new["width"] - old["width"]
        lead["normal"], lead["absent"] = normal, 0.0


@routine
def _turnover(lead: Record, own: Record, normal: Record) -> float:
    """The gain with which a beat counts towards the election of the normal template.

    A shape that has replaced the normal one at the same rate takes over within a few beats, as
    after an electrode has moved. A wide tachycardia never does, however long it lasts.
    """
    usual = max(1.0 / lead["beats"], 1 / 300)
    if lead["absent"] < 3.0 or normal["beats"] < 3.0:
        return float(usual)
    interval, sinus = lead["run_interval"], lead["timing"]["sinus"]
    regular = lead["run_unrest"] < 0.11 or interval < 0.36  # not conducted atrial fibrillation
    if regular and templates.is_wide_tachycardia(own, normal, interval, sinus):
        return 0.0
    if lead["absent"] < 5.0 or own["recent"] < 0.3:
        return float(usual)
    same_rhythm = abs(contrast(interval, sinus)) < 0.08 and own["p_match"] > 0.5
    return 0.25 if same_rhythm or own["width"] < normal["width"] + 0.15 else max(usual, 1 / 100)


@bare_kernel
def _describe(
    bank: Array, leads: Array, beats: Array, before: Floats, after: Floats, features: Singles
) -> int:
    lead, done = leads[0], 0
    rhythm, slope = lead["timing"], lead["slope"][:]
    for row in range(len(beats)):
        beat, out = beats[row], features[done]
        if not beat["size"] > 0.0:
            continue
        done += 1
        following = after[row] if after[row] > 0.0 else timing.HORIZON
        if rhythm["intervals"] == 0.0:
            timing.begin(rhythm, following)
        # A negative interval spans a gap. If it is long, a beat may have been lost in that.
        known = before[row] > 0.0 or 0.0 < -before[row] < 1.4 * rhythm["mean"]
        interval = clip(abs(before[row]), 0.1, timing.LONGEST) if known else rhythm["mean"]
        novelty = timing.describe(rhythm, interval, following, out)
        lead["beats"] += 1.0

        _elect(bank, lead)
        templates.find_slope(beat["sharp"][:], slope)
        index, misfit = templates.nearest(bank, beat, slope)
        if misfit < 0.5:
            _fill_gaps(beat, bank[index])
        tolerance = min(lead["noise"], 0.08)
        p_match = 0.0
        if misfit > templates.SAME_SHAPE + tolerance:
            index = templates.make_room(bank, lead["normal"], beat)
        else:
            aa, bb, ab = moments(beat["shape"][P_ON:], bank[index]["shape"][P_ON:], QRS_ON + 1)
            p_match = ab / math.sqrt(aa * bb)
        own, normal = bank[index], bank[lead["normal"]]
        usual = (interval + following + 4.0 * rhythm["mean"]) / 6.0
        early, late = contrast(interval, usual), contrast(following, min(usual, timing.HORIZON))
        distance = likeness.compare(beat, slope, normal, out[_BEAT_DIFFERS:])
        templates.join(own, beat, early, late, misfit, p_match)
        last_match = templates.correlation(beat["sharp"][:], slope, lead["last_sharp"][:])
        from_last = templates.distance(last_match, beat["size"], lead["last_size"] or beat["size"])
        templates.find_slope(own["sharp"][:], slope)
        likeness.compare(own, slope, normal, out[_TEMPLATE_DIFFERS:])
        likeness.describe(beat, own, normal, out[_SHAPE:])
        for k in range(DIFFERENCES):
            out[_UNUSUAL + k] = out[_BEAT_DIFFERS + k] - lead["usual"][k]

        like_normal = distance < _LIKE_NORMAL + tolerance and own["width"] < normal["width"] + 0.25
        if index == lead["normal"]:
            gain = max(1.0 / max(own["beats"] - 1.0, 1.0), 1 / 16)
            blend(lead["usual"][:], out[_BEAT_DIFFERS:], gain, DIFFERENCES)
        conducted = like_normal and lead["absent"] == 0.0
        lead["absent"] = 0.0 if like_normal else lead["absent"] + 1.0
        gain = max(1.0 / max(lead["absent"] - 1.0, 1.0), 1 / 8)
        lead["run_interval"] += gain * (interval - lead["run_interval"])
        unrest = min(abs(contrast(interval, lead["run_interval"])), 0.25)
        lead["run_unrest"] += max(gain * gain, 1 / 16) * (unrest - lead["run_unrest"])
        turnover = _turnover(lead, own, normal)
        templates.count(bank, index, turnover, max(1.0 / lead["beats"], 1 / 10))

        weight = 1.0 if like_normal and beat["first"] == 0 else 0.0
        haste = interval / min(rhythm["slow_mean"], 1.15 * max(rhythm["mean"], rhythm["sinus"]))
        sinus_p = p_waves.describe(lead["p_waves"], beat, weight, haste, out[_P_WAVE:])
        history = (
            1.0 if known else 0.0,
            beat["first"] / LENGTH,
            (LENGTH - 1 - beat["last"]) / LENGTH,
            early,
            late,
            log(misfit + 0.003),
            log(distance + 0.003),
            log(from_last + 0.003),
            log(lead["last_distance"] + 0.003),
            log(lead["noise"] + 0.003),
            p_match,
            max(1.0 / own["beats"], 1 / 16),
            math.sqrt(own["share"]),
            own["recent"],
            own["early"],
            own["late"],
            own["width"],
            math.sqrt(own["scatter"]),
            own["p_match"],
            normal["recent"],
            normal["early"],
            normal["width"],
            math.sqrt(normal["scatter"]),
            normal["p_match"],
            lead["absent"] / (lead["absent"] + 6.0),
            1.0 if turnover == 0.0 else 0.0,
            10.0 / (lead["reign"] + 10.0),
            lead["widened"] * max(1.0 - lead["reign"] / 100.0, 0.0),
        )
        store(history, out[_HISTORY:])

        if known:
            timing.learn(rhythm, interval, novelty, conducted or lead["beats"] < 3.0, sinus_p)
        if lead["beats"] > 1.0:
            lead["noise"] += 0.125 * (min(misfit, 0.2) - lead["noise"])
        lead["last_size"], lead["last_distance"] = beat["size"], distance
        blend(lead["last_sharp"][:], beat["sharp"][:], 1.0, QRS_LENGTH)
    return done


def describe(bank: Array, lead: Array, beats: Array, before: Floats, after: Floats) -> Singles:
    """Learn from each of `shapes.cut`'s beats in turn, and return beats x `COUNT` features.

    `before` is the seconds since the last beat: negative across a gap, and NaN if there was none.
    `after` is the seconds to the next one, or 0. A beat of no size gets no row.
    """
    features = np.empty((len(beats), COUNT), np.float32)
    return features[: _describe(bank, lead, beats, before, after, features)]
