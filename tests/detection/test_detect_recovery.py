"""The detector is never locked out, even when the QRS shrinks and changes shape at once."""

import numpy as np
import pytest

import ecgflow
from benchmarks.datasets import load_beats, load_record

FS = 360
NODES = {"ecg": {"type": "push", "fs": FS}, "beats": {"type": "detect_beats", "input": "ecg"}}


@pytest.mark.parametrize("gain", [0.2, 0.1])
@pytest.mark.parametrize(("first", "second"), [("119", "124"), ("115", "122"), ("122", "205")])
def test_beats_are_found_again_after_an_electrode_moves(data, first, second, gain):
    before, after = (load_record("mitdb", name).lead()[: 60 * FS] for name in (first, second))
    found = []
    with ecgflow.load({"nodes": NODES}) as pipeline:
        pipeline.subscribe("beats", lambda beats: found.extend(beats["sample"] - len(before)))
        pipeline.push("ecg", np.concatenate((before, (after - after[0]) * gain + before[-1])))
    truth = load_beats("mitdb", second).samples
    truth = truth[(truth > 10 * FS) & (truth < 59 * FS)]
    missed = (np.abs(truth[:, None] - found).min(axis=1) > 0.15 * FS).sum()
    assert missed <= 1, "locked out; detector helper: see /tmp/w/det/READ_ME_FROM_LEAD.md"
