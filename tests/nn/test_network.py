"""The tiled kernel equals plain NumPy, for any layers and any blocks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from ecgflow.nn.model import LINEAR, RELU, SOFTSIGN, WEIGHTS, Architecture, Layer, Model, load
from ecgflow.nn.network import forward, new_state

ACTIVATIONS = {
    LINEAR: lambda x: x,
    RELU: lambda x: np.maximum(x, 0),
    SOFTSIGN: lambda x: x / (1 + np.abs(x)),
}
SHIPPED = sorted(path.stem for path in WEIGHTS.glob("*.npz"))


def numpy_forward(model, x):
    x, outputs = x.astype(np.float64), []
    _, layers, window = model.architecture
    for layer, matrix, bias in zip(layers, model.matrices, model.biases, strict=True):
        margin = layer.kernel - layer.stride
        padded = np.pad(x, ((margin // 2, -(-margin // 2)) if window else (margin, 0), (0, 0)))
        patches = sliding_window_view(padded, layer.kernel, axis=0)[:: layer.stride]
        x = np.einsum("rck,kco->ro", patches, matrix.reshape(layer.kernel, x.shape[1], -1)) + bias
        x = x.reshape(-1, layer.channels) + (0 if layer.skip is None else outputs[layer.skip])
        x = ACTIVATIONS[layer.activation](x)
        outputs.append(x)
    return x


def random_model(rng, window=0):
    """Five layers of any width, kernel and stride, one of them with a skip."""
    inputs = channels = int(rng.integers(1, 20))
    layers, matrices, biases, rows = [], [], [], window
    for i in range(5):
        stride, upsample = int(rng.integers(1, 4)), int(rng.integers(1, 3)) if window else 1
        layer = Layer(int(rng.integers(1, 50)), stride + int(rng.integers(6)), stride, i % 3)
        layer = layer._replace(upsample=upsample, placed=bool(window and i % 2))
        if i == 3:
            layer = Layer(channels, kernel=3, skip=2)
        rows //= layer.stride
        depth, width = layer.kernel * channels, layer.channels * layer.upsample
        matrices.append(rng.normal(0, depth**-0.5, (depth, width)).astype(np.float32))
        biases.append(rng.normal(size=(rows if layer.placed else 1, width)).astype(np.float32))
        layers.append(layer)
        rows, channels = rows * layer.upsample, layer.channels
    return Model(Architecture(inputs, tuple(layers), window), matrices, biases, {}, ())


@pytest.mark.parametrize("seed", range(30))
def test_a_causal_stream_equals_numpy_and_any_blocks_give_the_same_bits(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    x = rng.normal(size=(4001, model.architecture.inputs)).astype(np.float32)
    whole = forward(model, x)
    np.testing.assert_allclose(whole, numpy_forward(model, x), atol=1e-4)
    stride = np.prod([layer.stride for layer in model.architecture.layers])
    for longest in (3, 40, 1500):
        cuts, state, parts, rows = np.cumsum(rng.integers(0, longest, 400)), new_state(model), [], 0
        for block in np.split(x, cuts[cuts < len(x)]):
            state = state.copy()  # all that the stream remembers is in this array
            parts.append(forward(model, block, state))
            rows += len(block)
            assert sum(map(len, parts)) == rows // stride
        np.testing.assert_array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize("seed", range(30))
def test_windows_equal_numpy_whatever_is_beside_them(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, window=int(rng.integers(81, 200)))
    inputs, _, rows = model.architecture
    windows = rng.normal(size=(3, rows, inputs)).astype(np.float32)
    windows[0] = np.nan
    found = forward(model, windows)
    np.testing.assert_allclose(found[2], numpy_forward(model, windows[2]), atol=1e-4)
    np.testing.assert_array_equal(forward(model, windows[1:2])[0], found[1])


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_model_gives_what_pytorch_and_numpy_do(name):
    model = load(name)
    probe, expected = model.probe
    np.testing.assert_allclose(forward(model, probe), expected, atol=2e-3)
    for size in (0.01, 0.3, 10):
        x = np.random.default_rng(0).normal(0, size, probe.shape).astype(np.float32)
        plain = numpy_forward(model, x[0])[None] if x.ndim == 3 else numpy_forward(model, x)
        np.testing.assert_allclose(forward(model, x), plain, atol=2e-3, rtol=1e-4)


def test_what_does_not_fit_never_reaches_the_kernel():
    model = random_model(np.random.default_rng(0))
    x, state = np.zeros((9, model.architecture.inputs), np.float32), new_state(model)
    with pytest.raises(ValueError, match="input"):
        forward(model, x[:, 1:], state)
    for wrong in (state[1:], state.astype(float), state - 1, state + 1000, state + np.nan):
        with pytest.raises(ValueError, match="state"):
            forward(model, x, wrong)
    matrices = [*model.matrices[:3], model.matrices[3][1:], model.matrices[4]]
    with pytest.raises(ValueError, match="layer 3"):
        forward(replace(model, matrices=matrices), x)
