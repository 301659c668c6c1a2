"""The online frequent-directions sketch of Li 2017."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sketch:
    """A summary of all vectors seen: `rows.T @ rows` approximates their centered scatter matrix.

    With at least as many rows as columns it is exact, however the vectors were batched.
    """

    count: int
    mean: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, vectors: np.ndarray, size: int) -> "Sketch":
        """Sketch a batch in at most `size` rows."""
        centered = vectors.astype(float)
        mean = np.ones(len(centered)) @ centered / len(centered)
        centered -= mean
        return cls(len(centered), mean, _shrink(centered, size))

    def standing_for(self, count: int) -> "Sketch":
        """Return the sketch of the `count` vectors that these were sampled from."""
        return Sketch(count, self.mean, self.rows * np.sqrt(count / self.count))

    def merged(self, other: "Sketch", size: int) -> "Sketch":
        """Return the sketch of both sets of vectors."""
        count = self.count + other.count
        shift = other.mean - self.mean
        # The virtual sample restores the scatter lost by centering each set on its own mean.
        virtual = np.sqrt(self.count * other.count / count) * shift
        rows = _shrink(np.vstack([self.rows, other.rows, virtual]), size)
        return Sketch(count, self.mean + shift * other.count / count, rows)

    @property
    def deviations(self) -> np.ndarray:
        """The standard deviation of each column."""
        return np.sqrt((self.rows**2).sum(axis=0) / self.count)


def _shrink(stack: np.ndarray, size: int) -> np.ndarray:
    """Keep the `size` strongest directions, each less the energy of the first one dropped."""
    if len(stack) <= size:
        return stack
    is_tall = len(stack) >= stack.shape[1]
    energy, axes = np.linalg.eigh(stack.T @ stack if is_tall else stack @ stack.T)
    energy = energy[::-1].clip(min=0)
    axes = axes[:, ::-1].T[:size]
    kept = energy[:size] - (energy[size] if len(energy) > size else 0.0)
    if is_tall:
        return np.sqrt(kept)[:, None] * axes
    return np.sqrt(kept / energy[:size].clip(min=1e-300))[:, None] * (axes @ stack)
