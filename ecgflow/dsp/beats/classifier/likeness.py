"""Describes a beat's QRS and T wave, alone and against the normal template."""

import math

import numpy as np

from ecgflow.dsp.beats.classifier import templates
from ecgflow.dsp.beats.classifier.arithmetic import (
    Record,
    Singles,
    clip,
    contrast,
    log,
    mean,
    moments,
    store,
    vectorised,
)
from ecgflow.dsp.beats.classifier.shapes import (
    CENTRE,
    QRS_LENGTH,
    QRS_ON,
    T_LENGTH,
    T_ON,
    qrs_width,
    roughness,
)
from ecgflow.nn.compiling import routine

DIFFERENCES = 10
"""Numbers that `compare` writes."""
_SKETCH = 20
FEATURES = 8 + 3 * _SKETCH
"""Numbers that `describe` writes."""


@routine
def compare(beat: Record, slope: Singles, normal: Record, out: Singles) -> float:
    """Write how a beat, or a template, differs from the normal one. Return its distance."""
    shape, model = beat["shape"][:], normal["shape"][:]
    gain = clip(beat["size"] / normal["size"], 0.02, 50.0)
    match = templates.correlation(beat["sharp"][:], slope, normal["sharp"][:])
    aa, bb, ab = moments(shape[QRS_ON:], model[QRS_ON:], QRS_LENGTH)
    ta, tb, tab = moments(shape[T_ON:], model[T_ON:], T_LENGTH)
    pa, pb, pab = moments(shape, model, QRS_ON + 1)
    area = gain * mean(shape[CENTRE - 7 :], 16) - mean(model[CENTRE - 7 :], 16)
    st = gain * mean(shape[T_ON:], 16) - mean(model[T_ON:], 16)
    discord = 16.0 * area * st / bb  # a ventricular beat's T wave opposes its QRS
    values = (
        log(1.002 - match),
        contrast(gain, 1.0),
        abs(contrast(gain, 1.0)),
        log(1.002 - clip(ab / math.sqrt(aa * bb), -1.0, 1.0)),
        contrast(gain * gain * aa, bb),
        log(abs(gain * (gain * aa - 2.0 * ab) + bb) / bb + 1e-3),
        tab / math.sqrt(ta * tb),
        log(abs(gain * (gain * ta - 2.0 * tab) + tb) / bb + 1e-3),
        log(abs(gain * (gain * pa - 2.0 * pab) + pb) / bb + 1e-3),
        discord / (abs(discord) + 0.03),
    )
    store(values, out)
    return templates.distance(match, gain, 1.0)


@vectorised
def _polarity(shape: Singles) -> float:
    skew = np.float32(0.0)
    for k in range(QRS_ON, QRS_ON + QRS_LENGTH):
        skew += shape[k] * abs(shape[k])
    return 1.0 if skew >= 0.0 else -1.0


@vectorised
def _sketch(shape: Singles, scale: float, out: Singles) -> None:
    """A shape in a few numbers, finest at the QRS."""
    half = np.float32(0.5 * scale)
    for k in range(15):
        i = CENTRE - 10 + (3 * k) // 2
        out[k] = half * (shape[i] + shape[i + k % 2])
    for k in range(5):
        out[15 + k] = half * (shape[CENTRE + 14 + 4 * k] + shape[CENTRE + 16 + 4 * k])
    for k in range(_SKETCH):
        out[k] = min(max(out[k], np.float32(-2.0)), np.float32(2.0))


@routine
def describe(beat: Record, own: Record, normal: Record, out: Singles) -> None:
    """Write the width and noise of a beat, and sketches of it, its template and the normal one."""
    shape, own_shape, model = beat["shape"][:], own["shape"][:], normal["shape"][:]
    energy, slopes, spread = qrs_width(shape)
    own_energy, _, own_spread = qrs_width(own_shape)
    model_energy, _, model_spread = qrs_width(model)
    width = 0.5 * log(energy / slopes)
    values = (
        width,
        width - normal["width"],
        contrast(spread, 2.0),
        contrast(spread, model_spread),
        contrast(own_spread, model_spread),
        log(roughness(shape, 16) + 1e-4),
        log(roughness(shape[T_ON - 2 :], T_LENGTH) + 1e-4),
        log(slopes),
    )
    store(values, out)
    sketches, sign = out[len(values) :], _polarity(model)
    _sketch(own_shape, _polarity(own_shape) / math.sqrt(own_energy), sketches)
    _sketch(model, sign / math.sqrt(model_energy), sketches[_SKETCH:])
    _sketch(shape, sign / math.sqrt(energy), sketches[2 * _SKETCH :])
    for k in range(_SKETCH):
        change = sketches[2 * _SKETCH + k] - sketches[_SKETCH + k]
        sketches[2 * _SKETCH + k] = change / (abs(change) + np.float32(0.2))
