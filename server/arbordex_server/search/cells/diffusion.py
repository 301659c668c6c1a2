"""Diffusion re-ranking on a mutual k-nearest-neighbour graph, with local scaling.

Two cells of one type may be no nearer than two of different types, yet be linked by a chain of
close ones. The graph is built on a sample. Any cell, stored or not, takes its place in it by its
nearest cells of the sample, so a distance depends on the two cells and the sample alone.
"""

import numpy as np

from arbordex_morph.descriptors.cell_tuning import TUNING

NEAREST = 8
"""The cells of the sample that give a place: itself, six others, and one to measure them by."""
Places = dict[str, np.ndarray]


def nearest_in(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `NEAREST` columns of each row in order, and their distances."""
    columns = np.sort(np.argpartition(distances, NEAREST - 1, axis=1)[:, :NEAREST], axis=1)
    nearest = np.take_along_axis(distances, columns, axis=1)
    order = np.argsort(nearest, axis=1, kind="stable")
    return np.take_along_axis(columns, order, axis=1), np.take_along_axis(nearest, order, axis=1)


class Neighbourhoods:
    def __init__(
        self, nearest: np.ndarray, distances: np.ndarray, strength: float, local_scaling: float
    ) -> None:
        """Take `nearest_in` of the sample with itself. A `strength` of 0 would change nothing."""
        self._strength = strength
        self._local_scaling = local_scaling
        self._reach = distances[:, -1]
        self._usual_gap = float(np.median(_gaps(distances))) or 1.0
        links = np.zeros((len(nearest),) * 2, np.float32)
        np.put_along_axis(links, nearest[:, :-1], _weights(distances), axis=1)
        np.fill_diagonal(links, 0)
        links /= links.max(axis=1, keepdims=True) + 1e-9
        identity = np.eye(len(links), dtype=np.float32)
        mutual = np.sqrt(links * links.T) + 1e-3 * identity
        roots = mutual.sum(axis=1) ** -0.5
        visits = np.linalg.inv(identity - TUNING.onward * mutual * roots * roots[:, None])
        visits = np.sqrt(visits.clip(min=1e-18))  # Smaller numbers would be slow to multiply.
        visits /= np.linalg.norm(visits, axis=1, keepdims=True)
        self._overlaps = visits @ visits.T

    def places(self, nearest: np.ndarray, distances: np.ndarray, *, own_units: bool) -> Places:
        """With distances in the graph's `own_units`, an isolated cell shares less with all."""
        cells = nearest[:, :-1]
        weights = _weights(distances)
        gaps = _gaps(distances)
        mutual = self._overlaps[cells[:, :, None], cells[:, None, :]]
        belonging = np.ones(len(cells))
        scales = np.ones(len(cells))
        if own_units:
            reach = (weights * self._reach[cells]).sum(axis=1)
            belonging = np.minimum((reach + 1e-9) / (gaps + 1e-9), 1) ** TUNING.belonging
            room = (gaps / self._usual_gap).clip(1 / TUNING.most_crowded, TUNING.most_crowded)
            scales = room ** (-self._strength * self._local_scaling / 2)
        lengths = np.sqrt((mutual * weights[:, :, None] * weights[:, None, :]).sum(axis=(1, 2)))
        return {
            "cells": cells,
            "weights": weights * (belonging / lengths)[:, None],
            "scale": scales,
        }

    def factors(self, queries: Places, others: Places) -> np.ndarray:
        """Return what to multiply each distance by, with a row for each of `queries`."""
        shared = np.empty((len(queries["cells"]), len(others["cells"])))
        for row, cells, weights in zip(shared, queries["cells"], queries["weights"], strict=True):
            overlaps = (weights[:, None] * self._overlaps[cells]).sum(axis=0)
            row[:] = (overlaps[others["cells"]] * others["weights"]).sum(axis=1)
        shrunk = 1 - self._strength * TUNING.diffusion * shared
        return np.asarray(shrunk * queries["scale"][:, None] * others["scale"])


def _gaps(distances: np.ndarray) -> np.ndarray:
    return np.asarray(distances[:, 1:-1].mean(axis=1))


def _weights(distances: np.ndarray) -> np.ndarray:
    """They fall to 0 at the last, so nothing jumps when two neighbours change places."""
    weights = distances[:, -1:] - distances[:, :-1] + 1e-9
    weights[:, 0] = weights[:, 1]  # The nearest is usually the cell itself.
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
