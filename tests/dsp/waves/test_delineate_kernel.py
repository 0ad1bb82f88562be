"""The kernel gives the same marks wherever a beat falls."""

import numpy as np
import pytest
from drawn_ecg import draw

from ecgflow.core.columns import POINTS
from ecgflow.dsp.waves import window
from ecgflow.dsp.waves.delineation import delineate_beats
from ecgflow.dsp.waves.points import COLUMNS
from ecgflow.nn.model import load
from ecgflow.nodes.transforms.delineate import Delineate


def run(samples, at, fs, templates=None):
    sampler, templates = window.design_sampler(fs), templates or window.new_templates()
    return delineate_beats(samples, at, sampler, load("delineator"), templates)


@pytest.mark.parametrize("fs", [50.0, 130.2, 360.0, 2000.0])
def test_a_beat_reads_only_its_own_window_and_batches_do_not_matter(fs):
    samples, at = draw(fs=fs, noise=0.03)
    before, after = (int(np.ceil(seconds * fs)) for seconds in Delineate().reach())
    templates, singly = window.new_templates(), []
    for beat in at:
        alone = np.pad(samples[beat - before : beat + after + 1], 64, constant_values=np.nan)
        singly.append(run(alone, np.array([64 + before]), fs, templates))
    np.testing.assert_array_equal(np.hstack(singly), run(samples, at, fs))


@pytest.mark.parametrize("beat", [10, 990])
def test_a_window_outside_the_signal_is_refused(beat):
    with pytest.raises(IndexError, match="outside"):
        run(np.zeros(1000), np.array([beat]), 250.0)


def test_the_columns_and_the_look_ahead_are_as_promised():
    assert COLUMNS == POINTS
    assert Delineate().latency() <= 0.85
