"""The detector's kernel: what it computes, when, and how much."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from detection_signals import beat_times, draw, run
from scipy.special import expit

from benchmarks.detection import delays
from ecgflow.dsp.beats.detector import layout, stream, traces
from ecgflow.nn.model import load
from ecgflow.nn.network import forward
from training import detector_examples as examples


def messy(fs, seconds=60):
    x = draw(beat_times(seconds), seconds, fs, noise=0.02)
    noise = np.random.default_rng(0).standard_normal(len(x))
    return x + 0.4 * noise * (np.sin(np.arange(len(x)) / fs / 2) < -0.3)


def logged(samples, fs):
    log = np.full((int(len(samples) / fs * 20), stream.LOG_WIDTH), -1, dtype=np.float32)
    found = stream.process(stream.start(fs), samples, log=log)
    return found, log[log[:, -2] >= 0]


def test_the_kernel_computes_the_trained_networks():
    (_, confidences), log = logged(messy(360), 360.0)
    log = log[~np.isnan(log[:, -1])]
    main, memoryless = map(load, stream.MODELS)
    logits = forward(main, log[:, examples.MAIN_INPUTS])[:, 0]
    assert (logits > 0).sum() > 50
    assert (logits < 0).sum() > 50
    np.testing.assert_allclose(log[:, -1], logits, atol=1e-3)
    np.testing.assert_allclose(confidences, expit(logits[logits > 0]), atol=1e-4)
    asked = log[log[:, examples.ASKED] > 0]
    assert len(asked) > 5
    opinions = forward(memoryless, asked[:, examples.MEMORYLESS_INPUTS])[:, 0]
    np.testing.assert_allclose(4 * asked[:, examples.OPINION], opinions.clip(-8, 8), atol=1e-3)


@pytest.mark.parametrize("fs", [50.0, 128.0, 360.0, 513.625, 2000.0])
def test_the_slope_trace_is_the_derivative(fs):
    state = stream.start(fs)
    stream.process(state, np.sin(2 * np.pi * 5 * np.arange(int(2 * fs)) / fs) + 100)
    ticks = np.arange(20, 230)
    slope = state.work[layout.SLOPE + ticks - state.clock[layout.ORIGIN]]
    angle = 2 * np.pi * 5 / layout.RATE
    np.testing.assert_allclose(slope / angle, np.cos(angle * ticks), atol=0.04)


@pytest.mark.parametrize("fs", [50, 130.06, 360, 2000])
def test_any_blocks_give_the_same_bits(fs):
    x = messy(fs, 30)
    whole = run(x, fs)
    assert len(whole["time"]) > 25
    rng = np.random.default_rng(1)
    for longest in (4, 50, 3000):
        cuts = np.cumsum(rng.integers(0, longest, 3000))
        np.testing.assert_equal(run(x, fs, blocks=cuts[cuts < len(x)]), whole)


@pytest.mark.parametrize("fs", [45, 50, 62.6, 128, 360])
def test_every_beat_is_out_in_half_a_second(fs):
    times, out = delays(messy(fs, 20), fs).T
    assert times[0] < 0.5
    assert np.all(out <= np.maximum(times + 0.5, 2.0))


def test_the_declared_latency_covers_the_worst_case_at_every_rate():
    for fs in np.geomspace(stream.LOWEST_RATE, 50_000, 2000):
        wait = (traces.half_window(fs) + 1) / fs
        assert (layout.LOOK_AHEAD + layout.REACH) / layout.RATE + wait <= stream.LATENCY
        assert (layout.WARMUP - 1) / layout.RATE + wait <= stream.WARMUP


def test_noise_takes_bounded_work():
    _, log = logged(np.random.default_rng(0).standard_normal(3600 * 360), 360.0)
    per_minute = np.bincount((log[:, -2] / layout.RATE / 60).astype(int))
    assert len(per_minute) == 60
    assert per_minute.max() < 7 * 60


def test_positions_beyond_32_bits():
    x = messy(250)
    early = stream.start(250.0)
    stream.process(early, x)
    late, ticks = copy.deepcopy(early), 2**33
    late.clock[layout.SAMPLES] += 2 * ticks
    for name in (
        "TICKS",
        "ORIGIN",
        "SCANNED",
        "LAST_BEAT",
        "BEAT_BEFORE",
        "SURE_BEAT",
        "LAST_CANDIDATE",
    ):
        late.clock[getattr(layout, name)] += ticks
    late.clock[layout.EVENT_TICKS :][: layout.RING] += ticks
    late.memory[layout.BEAT_MARK] += ticks
    expected, found = stream.process(early, x)[0], stream.process(late, x)[0]
    np.testing.assert_allclose(found - 2 * ticks, expected, atol=1e-4)


def test_weights_of_another_shape_are_refused():
    model = load("detector")
    matrices = [model.matrices[0], np.zeros((3, 3), np.float32), *model.matrices[2:]]
    with pytest.raises(ValueError, match="layer 1"):
        stream.pack(replace(model, matrices=matrices), load("detector_memoryless"))
