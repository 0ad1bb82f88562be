"""Learns a patient's sinus P wave, and compares the P wave of each beat with it.

An ectopic atrial beat is early, so the beats that end long intervals show the sinus P wave even
where they are the few. Waves are compared by their slopes, which wander and a late T wave spare.
"""

import math

import numpy as np

from ecgflow.dsp.beats.classifier.arithmetic import (
    Record,
    Singles,
    blend,
    clip,
    contrast,
    log,
    moments,
    store,
    vectorised,
)
from ecgflow.dsp.beats.classifier.shapes import P_LENGTH, P_ON
from ecgflow.nn.compiling import routine

_NEAR = 16
"""The points nearest the QRS, which the T wave before an early beat reaches last."""
_FLOOR = 2e-4
"""An energy too small to be a wave, where the sharp QRS has 1."""
FEATURES = 30 + _NEAR

P_WAVES = np.dtype(
    [
        ("wave", np.float32, (P_LENGTH,)),  # of the beat at hand
        ("sinus", np.float32, (P_LENGTH,)),  # the mean before beats that were not early
        ("early", np.float32, (P_LENGTH,)),  # the mean before those that were
        ("recent", np.float32, (P_LENGTH,)),
        ("last", np.float32, (P_LENGTH,)),
        ("sinus_beats", np.float64),
        ("early_beats", np.float64),
        ("early_share", np.float64),
        ("scatter", np.float64),  # mean log energy by which a sinus wave differs from their mean
        ("near_scatter", np.float64),
        ("early_scatter", np.float64),
        ("match", np.float64),  # mean correlation of sinus waves with their mean
        ("blocked", np.float64),  # mean of `_blocked` over long intervals
        ("last_blocked", np.float64),
    ]
)


@vectorised
def _slopes(points: Singles, out: Singles) -> None:
    for k in range(P_LENGTH):
        out[k] = points[k + 4] - points[k + 1]


@vectorised
def _compare(wave: Singles, model: Singles, length: int) -> tuple[float, float, float]:
    """Of the last `length` points: the correlation, the contrast in energy, and the misfit."""
    aa, bb, ab = moments(wave[P_LENGTH - length :], model[P_LENGTH - length :], length)
    aa, bb = aa + _FLOOR, bb + _FLOOR
    return ab / math.sqrt(aa * bb), contrast(aa, bb), log(abs(aa + bb - 2.0 * ab) + _FLOOR)


@routine
def _blocked(beat: Record, model: Singles) -> float:
    """How much of `model` is found in the middle of the interval before a beat, from 0 to 1."""
    pause, best = beat["pause"][:], 0.0
    for k in range(beat["pause_points"] - 4):
        pause[k] = pause[k + 4] - pause[k + 1]
    for lag in range(beat["pause_points"] - P_LENGTH - 3):
        aa, bb, ab = moments(pause[lag:], model, P_LENGTH)
        best = max(best, 2.0 * ab / (aa + bb + _FLOOR))
    return best


@routine
def describe(waves: Record, beat: Record, weight: float, haste: float, out: Singles) -> float:
    """Write `FEATURES` numbers on a beat's P wave, and learn from it with this `weight`.

    `haste` is its interval over the usual one. Return how sure a sinus P wave is, from 0 to 1.
    """
    wave, sinus, early = waves["wave"][:], waves["sinus"][:], waves["early"][:]
    recent, last = waves["recent"][:], waves["last"][:]
    _slopes(beat["shape"][P_ON - 2 :], wave)
    if waves["sinus_beats"] == 0.0:
        blend(sinus, wave, 1.0, P_LENGTH)
    if waves["early_beats"] == 0.0:
        blend(early, sinus, 1.0, P_LENGTH)
    blend(recent, wave, 0.4 * weight, P_LENGTH)
    match, size, misfit = _compare(wave, sinus, P_LENGTH)
    near_match, near_size, near_misfit = _compare(wave, sinus, _NEAR)
    early_match, _, early_misfit = _compare(wave, early, _NEAR)
    last_match, _, last_misfit = _compare(wave, last, _NEAR)
    recent_match, recent_size, recent_misfit = _compare(recent, sinus, _NEAR)
    kinds_match, kinds_size, kinds_misfit = _compare(early, sinus, _NEAR)
    energy = moments(sinus, sinus, P_LENGTH)[0]
    near_energy = moments(sinus[P_LENGTH - _NEAR :], sinus[P_LENGTH - _NEAR :], _NEAR)[0]
    blocked = _blocked(beat, sinus)
    scatter = waves["near_scatter"]
    values = (
        match,
        size,
        misfit - waves["scatter"],
        near_match,
        near_size,
        near_misfit - scatter,
        early_match,
        early_misfit - near_misfit,
        early_misfit - waves["early_scatter"],
        last_match,
        last_misfit - scatter,
        recent_match,
        recent_size,
        recent_misfit - scatter,
        kinds_match,
        kinds_size,
        kinds_misfit - scatter,
        log(energy + _FLOOR) - waves["scatter"],
        log(near_energy + _FLOOR) - scatter,
        scatter,
        waves["early_scatter"] - scatter,
        waves["match"],
        match - waves["match"],
        waves["early_share"],
        1.0 / (1.0 + waves["sinus_beats"]),
        1.0 / (1.0 + waves["early_beats"]),
        blocked,
        1.0 if beat["pause_points"] else 0.0,
        waves["blocked"],
        waves["last_blocked"],
    )
    store(values, out)
    for k in range(_NEAR // 2):  # how the wave differs along its length, whatever the polarity
        i = P_LENGTH - _NEAR + 2 * k
        a, b = 1.0 * (wave[i] + wave[i + 1]), 1.0 * (sinus[i] + sinus[i + 1])
        out[len(values) + 2 * k] = a * a / (a * a + near_energy + _FLOOR)
        out[len(values) + 2 * k + 1] = b * b / (near_energy + _FLOOR)

    known = waves["sinus_beats"] > 3.0
    trust = weight * (0.25 if known and misfit > waves["scatter"] + 2.0 else 1.0)
    share = trust * clip((haste - 0.9) * 10.0, 0.0, 1.0)
    if share > 0.0:
        if waves["sinus_beats"] > 0.0:
            gain = share * max(1.0 / max(waves["sinus_beats"], 1.0), 1 / 16)
            waves["scatter"] += gain * (misfit - waves["scatter"])
            waves["near_scatter"] += gain * (near_misfit - scatter)
            waves["match"] += gain * (match - waves["match"])
        waves["sinus_beats"] += share
        blend(sinus, wave, share * max(1.0 / waves["sinus_beats"], 1 / 16), P_LENGTH)
    share = weight * clip((0.93 - haste) * 10.0, 0.0, 1.0)
    if share > 0.0:
        waves["early_beats"] += share
        gain = share * max(1.0 / waves["early_beats"], 1 / 8)
        waves["early_scatter"] += gain * (early_misfit - waves["early_scatter"])
        blend(early, wave, gain, P_LENGTH)
    waves["early_share"] += (share - waves["early_share"]) / 32.0
    if beat["pause_points"] and haste > 1.0:
        waves["blocked"] += 0.25 * min(3.0 * (haste - 1.0), 1.0) * (blocked - waves["blocked"])
    waves["last_blocked"] = blocked
    blend(last, wave, 1.0, P_LENGTH)
    return clip(2.5 * (min(match, recent_match) - 0.55), 0.0, 1.0)


@routine
def forget(waves: Record) -> None:
    """Learn the waves anew, as after an electrode has moved."""
    waves["sinus_beats"] = waves["early_beats"] = 0.0
