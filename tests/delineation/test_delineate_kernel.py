"""The kernel computes what the trained model does, wherever a beat falls."""

import numpy as np
import pytest
from drawn_ecg import draw
from numpy.lib.stride_tricks import sliding_window_view

from ecgflow.core.columns import POINTS
from ecgflow.dsp.delineator import network, window
from ecgflow.dsp.delineator.beats import delineate_beats
from ecgflow.dsp.delineator.points import COLUMNS
from ecgflow.dsp.delineator.simd import LINEAR, RELU, SOFTSIGN
from ecgflow.nodes.transforms.delineate import Delineate

ACTIVATIONS = {
    LINEAR: lambda x: x,
    RELU: lambda x: np.maximum(x, 0),
    SOFTSIGN: lambda x: x / (1 + np.abs(x)),
}


@pytest.fixture(scope="module")
def arrays():
    with np.load(network.WEIGHTS) as file:
        return dict(file)


def numpy_maps(arrays, pair):
    x, outputs = pair.astype(np.float64), []
    for i, layer in enumerate(network.LAYERS):
        margin = (layer.kernel - layer.stride) // 2
        patches = sliding_window_view(np.pad(x, ((margin, margin), (0, 0))), layer.kernel, axis=0)
        kernel = arrays[f"matrix{i}"].reshape(layer.kernel, x.shape[1], -1)
        x = np.einsum("rck,kco->ro", patches[:: layer.stride], kernel) + arrays[f"bias{i}"]
        x = x.reshape(-1, layer.channels) + (0 if layer.skip is None else outputs[layer.skip])
        x = ACTIVATIONS[layer.activation](x)
        outputs.append(x)
    return x


def kernel_maps(pair):
    net = network.load_network()
    memory = np.zeros(net.memory_size, np.float32)
    memory[network.INPUT_START : network.INPUT_START + pair.size] = pair.ravel()
    network.run_network(net.weights, net.plan, memory)
    return memory[net.output_start :].reshape(network.CELLS, -1)


def test_the_kernel_gives_the_output_that_pytorch_saved(arrays):
    np.testing.assert_allclose(kernel_maps(arrays["probe"]), arrays["probe_maps"], atol=2e-3)


@pytest.mark.parametrize("size", [0.01, 0.3, 10])
def test_the_kernel_equals_a_numpy_forward_pass(arrays, size):
    pair = np.random.default_rng(0).normal(0, size, (window.LENGTH, 2)).astype(np.float32)
    np.testing.assert_allclose(kernel_maps(pair), numpy_maps(arrays, pair), atol=2e-3)


def test_weights_of_another_shape_are_refused(arrays):
    with pytest.raises(ValueError, match="layer 3"):
        network.lay_out(arrays | {"matrix3": arrays["matrix3"][1:]})


def run(samples, at, fs, templates=None):
    sampler, templates = window.design_sampler(fs), templates or window.new_templates()
    return delineate_beats(samples, at, sampler, network.load_network(), templates)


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
