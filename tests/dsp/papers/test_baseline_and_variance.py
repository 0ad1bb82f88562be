"""`track_baseline` and `running_variance`."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import ecgflow
from benchmarks.methods_running import load, run
from tests.support import simulated


def through(kind, samples, fs=360.0, **settings):
    return run({"node": {"type": kind, "input": "ecg", **settings}}, samples, fs, "node")[0]


@pytest.mark.parametrize(
    "settings", [{}, {"order": 8, "window": 20, "look_ahead": 10, "taper": 0}], ids=str
)
def test_a_polynomial_is_removed_once_the_window_is_full(settings):
    time = np.linspace(-1, 1, 360 * 80)
    drift = np.polynomial.chebyshev.chebval(time, np.ones(settings.get("order", 4) + 1) / 3)
    out = through("track_baseline", drift, isoelectric=False, **settings)
    assert len(out) == len(drift)
    assert np.abs(out[360 * 20 : -360 * 11]).max() < 1e-3


@pytest.mark.parametrize("fs", [128.0, 360.0, 1000.0])
def test_wander_goes_and_the_isoelectric_line_is_zero(fs):
    clean, truth = simulated(fs=fs, wander=0, hum=0, noise=0)
    time = np.arange(len(clean)) / fs
    out = through("track_baseline", clean + 300 + 0.5 * np.sin(2 * np.pi * 0.15 * time), fs)
    settled = slice(int(20 * fs), -int(fs))
    assert np.std((out - clean)[settled]) < 0.025
    before_p = truth["p_on"][25:-2].astype(int) - int(0.03 * fs)
    mean_removed = through("track_baseline", clean, fs, isoelectric=False)
    assert abs(out[before_p].mean()) < 0.7 * abs(mean_removed[before_p].mean())
    assert np.abs(out).max() < 2 * np.abs(clean).max()


@pytest.mark.parametrize("length", [1, 50, 300, 400])
def test_a_short_run_keeps_its_length_and_loses_its_offset(length):
    assert through("track_baseline", np.full(length, 7.0)) == pytest.approx(np.zeros(length))


@pytest.mark.parametrize("kind", ["track_baseline", "running_variance"])
def test_leads_are_independent(kind):
    samples, blocks = np.random.default_rng(0).normal(0, 0.05, (4000, 3)), []
    with load({"node": {"type": kind, "input": "ecg"}}, 360) as pipeline:
        pipeline.subscribe("node", lambda block: blocks.append(block.samples))
        pipeline.push("ecg", samples)
    assert np.array_equal(np.concatenate(blocks)[:, 2], through(kind, samples[:, 2]))


def test_a_look_ahead_past_the_middle_is_refused():
    with pytest.raises(ecgflow.PipelineError, match="half of window"):
        through("track_baseline", np.zeros(9), look_ahead=4)


def test_variance_is_exact_on_an_offset_and_after_an_artefact():
    samples = np.random.default_rng(0).normal(1e6, 0.1, 5000)
    samples[1234] = 1e12
    out = through("running_variance", samples)
    assert out[:400] == pytest.approx([0, *(samples[:n].var(ddof=1) for n in range(2, 401))])
    assert out[399:] == pytest.approx(sliding_window_view(samples, 400).var(axis=1, ddof=1))
