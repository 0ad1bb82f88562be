"""The network that judges a candidate: three ReLU layers of 64 units, and one output."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgflow.dsp.alignment import aligned_zeros
from ecgflow.dsp.compiling import routine
from ecgflow.dsp.detector import layout as at
from ecgflow.dsp.detector.simd import (
    LANES,
    load,
    lower_half,
    maximum,
    splat,
    store,
    total,
    upper_half,
)
from ecgflow.dsp.detector.traces import Floats

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
LAYER_SHAPES = (
    (at.WIDTH, at.FEATURE_COUNT),
    (at.WIDTH, at.WIDTH),
    (at.WIDTH, at.WIDTH),
    (1, at.WIDTH),
)
"""Outputs by inputs. The file has ``weight0``, ``bias0``, ``weight1`` and so on."""


def pack(layers: Mapping[str, NDArray[Any]]) -> Floats:
    """Lay weights out in the order in which `judge` reads them.

    Fetching weights is most of its time, so those of the hidden layers are bfloat16, two to a word.
    """
    parts = []
    for n, shape in enumerate(LAYER_SHAPES):
        weight, bias = layers[f"weight{n}"], layers[f"bias{n}"]
        if weight.shape != shape or bias.shape != shape[:1]:
            raise ValueError(f"layer {n} of the detector has shape {weight.shape}, not {shape}")
        if shape[0] == at.WIDTH:
            bits = weight.T.astype(np.float32).view(np.uint32) >> 16
            weight = (bits[0::2] | bits[1::2] << 16).view(np.float32)
        parts += [weight.ravel(), bias]
    packed = aligned_zeros(sum(map(len, parts)))
    packed[:] = np.concatenate(parts)
    return packed


@cache
def shipped_weights() -> Floats:
    """Return the packed weights that come with ecgflow."""
    with np.load(WEIGHTS_FILE) as layers:
        return pack(layers)


@routine
def judge(weights: Floats, work: Floats) -> float:
    """Return the log-odds that FEATURES describe a beat."""
    w, source, inputs = 0, at.FEATURES, at.FEATURE_COUNT
    for layer in range(len(LAYER_SHAPES) - 1):
        target, biases = at.HIDDEN + layer % 2 * at.WIDTH, w + inputs // 2 * at.WIDTH
        for units in range(0, at.WIDTH, LANES):  # a vector at a time fits narrow registers too
            # Even and odd inputs are summed apart, so that the additions overlap in time.
            even = odd = splat(0)
            row = w + units
            for j in range(source, source + inputs, 2):
                pairs = load(weights, row)
                even = even + lower_half(pairs) * work[np.uint64(j)]
                odd = odd + upper_half(pairs) * work[np.uint64(j + 1)]
                row += at.WIDTH
            store(work, target + units, maximum(even + odd + load(weights, biases + units), 0))
        w, source, inputs = biases + at.WIDTH, target, at.WIDTH
    low = load(work, source) * load(weights, w)
    high = load(work, source + LANES) * load(weights, w + LANES)
    logit: float = total(low + high) + weights[w + at.WIDTH]
    return logit
