"""The PyTorch twin of a layer plan, and the exporter that makes a weight file of it."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch.nn import functional

from ecgflow.nn.model import LINEAR, RELU, SOFTSIGN, Architecture, Model
from ecgflow.nn.network import forward

Records = Mapping[str, Sequence[str]]


class Softsign(torch.autograd.Function):
    """``x / (1 + |x|)``. PyTorch's own takes as long as all the convolutions."""

    @staticmethod
    def forward(context, x):
        context.factor = x.abs().add_(1).reciprocal_()
        return x * context.factor

    @staticmethod
    def backward(context, gradient):
        return context.factor.square_().mul_(gradient)


ACTIVATIONS = {LINEAR: lambda x: x, RELU: functional.relu, SOFTSIGN: Softsign.apply}


class Twin(torch.nn.Module):
    """Computes what `ecgflow.nn` does, on batch x rows x inputs, or on rows if it is dense.

    Matrices are stored as outputs x (kernel x inputs). Override `matrix` to learn one in another
    basis.
    """

    def __init__(self, architecture: Architecture):
        super().__init__()
        self.architecture = architecture
        self.matrices, self.biases = torch.nn.ParameterList(), torch.nn.ParameterList()
        channels, layers, rows = architecture
        for layer in layers:
            rows //= layer.stride
            width, depth = layer.channels * layer.upsample, layer.kernel * channels
            gain = 2 if layer.skip is None else 0.5
            self.matrices.append(torch.randn(width, depth) * (gain / depth) ** 0.5)
            self.biases.append(torch.zeros(rows if layer.placed else 1, width))
            rows, channels = rows * layer.upsample, layer.channels

    @classmethod
    def of(cls, model: Model) -> "Twin":
        """A twin with the weights of a trained model."""
        twin = cls(model.architecture)
        arrays = [*(matrix.T for matrix in model.matrices), *model.biases]
        for parameter, array in zip(twin.parameters(), arrays, strict=True):
            parameter.data.copy_(torch.tensor(array))
        return twin

    def start_as_linear(self) -> "Twin":
        """Draw the weights again as `torch.nn.Linear` does: smaller, and with biases."""
        for matrix, bias in zip(self.matrices, self.biases, strict=True):
            for values in (matrix, bias):
                values.data.uniform_(-(matrix.shape[1] ** -0.5), matrix.shape[1] ** -0.5)
        return self

    def matrix(self, i: int) -> torch.Tensor:
        return self.matrices[i]

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        outputs = []
        for i, layer in enumerate(self.architecture.layers):
            bias = None if layer.placed else self.biases[i][0]
            if layer.kernel == 1:
                x = functional.linear(x, self.matrix(i), bias)
            else:
                x = self._convolve(x, self.matrix(i), bias, layer.kernel, layer.stride)
            if layer.placed:
                x = x + self.biases[i]
            if layer.upsample > 1:
                x = x.reshape(len(x), -1, layer.channels)
            if layer.skip is not None:
                x = x + outputs[layer.skip]
            x = ACTIVATIONS[layer.activation](x)
            outputs.append(x)
        return x

    def _convolve(self, x, matrix, bias, kernel, stride):
        both, odd = divmod(kernel - stride, 2)
        if not self.architecture.window:
            x, both = functional.pad(x, (0, 0, kernel - stride, 0)), 0
        elif odd:
            x = functional.pad(x, (0, 0, 0, 1))
        # In two dimensions and with channels last, PyTorch needs no copy.
        taps = matrix.view(-1, 1, kernel, x.shape[2]).permute(0, 3, 1, 2)
        x = functional.conv2d(x[:, None].permute(0, 3, 1, 2), taps, bias, (1, stride), (0, both))
        return x.permute(0, 2, 3, 1).squeeze(1)


@torch.no_grad()
def export(twin: Twin, records: Records, *, mean=0.0, scale=1.0, bfloat16=False) -> Model:
    """Make a model of a twin, and check that the kernel computes the same.

    If the twin read ``(x - mean) / scale``, the model reads ``x``. `bfloat16` rounds the weights
    to what the one-row kernel keeps.
    """
    inputs, layers, window = twin.architecture
    if np.any(mean) and layers[0].kernel > 1:
        raise ValueError("a mean cannot be folded into a layer that pads its input with zeros")
    plain = Twin(twin.architecture)
    values = [*(twin.matrix(i) for i in range(len(layers))), *twin.biases]
    for parameter, value in zip(plain.parameters(), values, strict=True):
        parameter.copy_(value.bfloat16() if bfloat16 else value)
    rows = window or 4 * int(np.prod([layer.stride for layer in layers]))
    probe = np.random.default_rng(0).normal(0, 0.5, (1, rows, inputs)).astype(np.float32)
    expected = plain(torch.from_numpy(probe)).numpy()
    probe = (probe * scale + mean).astype(np.float32)

    matrices = [matrix.numpy().T.copy() for matrix in plain.matrices]
    biases = [bias.numpy().copy() for bias in plain.biases]
    matrices[0] /= np.resize(scale, len(matrices[0]))[:, None]
    biases[0] -= np.resize(mean, len(matrices[0])) @ matrices[0]
    pair = (probe, expected) if window else (probe[0], expected[0])
    names = {database: sorted(map(str, each)) for database, each in records.items()}
    model = Model(twin.architecture, matrices, biases, names, pair)
    np.testing.assert_allclose(forward(model, pair[0]), pair[1], atol=2e-3, rtol=1e-3)
    return model
