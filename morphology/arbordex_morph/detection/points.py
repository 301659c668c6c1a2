"""Vectors of kind as points, whose distances say how unlike two sites are to a detector."""

import numpy as np

from arbordex_morph.descriptors.kind import FEATURES, LOOKS, NAMES, STEPS

EMPHASIS = np.full(len(FEATURES), 1 / STEPS, np.float32)
EMPHASIS[LOOKS] *= 0.5  # They vary much within one kind of cable.
EMPHASIS[np.char.startswith(NAMES, "cell_")] *= 0.3  # They tell cells apart, and not their parts.


def to_points(vectors: np.ndarray, columns: slice) -> np.ndarray:
    return np.asarray(vectors[:, columns] * EMPHASIS[columns])


def squared_distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    lengths = np.square(points).sum(axis=1)[:, None] + np.square(others).sum(axis=1)
    return np.asarray((lengths - 2 * points @ others.T).clip(min=0))


def evenly(count: int, most: int) -> slice:
    """Return a slice that takes at most so many of `count` rows, from all over."""
    return slice(None, None, max(-(-count // most), 1))
