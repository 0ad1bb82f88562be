"""The layer plan and the weight file that every model shares."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgflow.nn.vectors import LINEAR, RELU, SOFTSIGN, Singles

__all__ = ["LINEAR", "RELU", "SOFTSIGN", "WEIGHTS", "Architecture", "Layer", "Model", "load"]

WEIGHTS = Path(__file__).with_name("weights")
VERSION = 1


class Layer(NamedTuple):
    """A convolution of the previous layer's rows x channels. A dense layer has a kernel of 1."""

    channels: int
    kernel: int = 1
    stride: int = 1
    activation: int = RELU
    skip: int | None = None
    """The earlier layer whose output is added before the activation."""
    upsample: int = 1
    """Output rows made at each step. For windows only."""
    placed: bool = False
    """Whether each row has its own bias, which tells the network where it is. For windows only."""


class Architecture(NamedTuple):
    """The layers of a network, and what it reads."""

    inputs: int
    layers: tuple[Layer, ...]
    window: int = 0
    """Rows in a window, which is padded with zeros at both ends. 0 for a causal stream."""


@dataclass(frozen=True, eq=False)
class Model:
    """A trained network. Its arrays are shared: do not change them."""

    architecture: Architecture
    matrices: Sequence[Singles]
    """For each layer, (kernel x inputs) x (upsample x channels), the oldest input row first."""
    biases: Sequence[Singles]
    """For each layer, one row, or a row for each step if it is `placed`."""
    records: Mapping[str, Sequence[str]]
    """The names of the records that it was trained on, by database."""
    probe: tuple[Singles, Singles]
    """An input, and the output that PyTorch gave for it."""

    @cached_property
    def hash(self) -> str:
        """A digest of the weights' shapes and values, and of nothing else."""
        arrays = (*self.matrices, *self.biases)
        parts = (repr(array.shape).encode() + array.astype("<f4").tobytes() for array in arrays)
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]

    def save(self, path: Path) -> None:
        """Write a weight file: the arrays, and a JSON `header` with everything else."""
        layers = [layer._asdict() for layer in self.architecture.layers]
        header = self.architecture._asdict() | {"layers": layers, "records": self.records}
        arrays: dict[str, Any] = {"probe": self.probe[0], "probe_output": self.probe[1]}
        for i, (matrix, bias) in enumerate(zip(self.matrices, self.biases, strict=True)):
            arrays |= {f"matrix{i}": matrix, f"bias{i}": bias}
        text = json.dumps(header | {"version": VERSION, "hash": self.hash})
        np.savez_compressed(path, header=text.encode(), **arrays)


@cache
def load(source: str | Path) -> Model:
    """Read the shipped model of that name, or the weight file at that path."""
    path = source if isinstance(source, Path) else WEIGHTS / f"{source}.npz"
    with np.load(path) as file:
        header = json.loads(file["header"].item()) if "header" in file else {}
        if header.get("version") != VERSION:
            raise ValueError(f"{path} is not a weight file of version {VERSION}")
        layers = tuple(Layer(**layer) for layer in header["layers"])
        model = Model(
            Architecture(header["inputs"], layers, header["window"]),
            [file[f"matrix{i}"] for i in range(len(layers))],
            [file[f"bias{i}"] for i in range(len(layers))],
            header["records"],
            (file["probe"], file["probe_output"]),
        )
    if model.hash != header["hash"]:
        raise ValueError(f"the weights in {path} do not match their hash")
    return model
