"""A multilayer perceptron with two hidden layers, which gives unit vectors. It needs no PyTorch."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from arbordex_morph.kernels.compiled import kernel, outer_kernel
from arbordex_morph.kernels.lanes import LANES, load, maximum, minimum, store
from arbordex_morph.kernels.projection import apply_affine, in_panels

_ROWS_TOGETHER = 128  # Their hidden layers stay in the processor's cache.


class Network(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    third: np.ndarray
    """The layers, from `in_panels`."""
    output_size: int

    @classmethod
    def load(cls, path: Path) -> "Network":
        """The file has `weights_0` to `weights_2`, with a row for each input, and their biases."""
        with np.load(path) as arrays:
            layers = [in_panels(arrays[f"weights_{at}"], arrays[f"bias_{at}"]) for at in range(3)]
            return cls(layers[0], layers[1], layers[2], len(arrays["bias_2"]))

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return _forward(self, inputs)


@kernel
def _forward(network: Network, inputs: np.ndarray) -> np.ndarray:
    vectors = np.empty((len(inputs), network.output_size), np.float32)
    for start in range(0, len(inputs), _ROWS_TOGETHER):
        rows = slice(start, start + _ROWS_TOGETHER)
        hidden = apply_affine(network.first, inputs[rows])
        _hard_swish(hidden)
        hidden = apply_affine(network.second, hidden)
        _hard_swish(hidden)
        _normalise(apply_affine(network.third, hidden), vectors[rows])
    return vectors


@outer_kernel
def _hard_swish(values: np.ndarray) -> None:
    for row in range(values.size // LANES):
        value = load(values, row)
        gate = minimum(maximum(value * (1 / 6) + 0.5, 0), 1)
        store(values, row, value * gate)


@outer_kernel
def _normalise(outputs: np.ndarray, vectors: np.ndarray) -> None:
    for row in range(len(vectors)):
        squared = np.float32(1e-24)
        for column in range(vectors.shape[1]):
            squared += outputs[row, column] ** 2
        for column in range(vectors.shape[1]):
            vectors[row, column] = outputs[row, column] / np.sqrt(squared)
