"""Binary codes from a frozen snapshot of a sketch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arbordex_indexer.sketch import Sketch
from arbordex_indexer.spaces import Space

_BLOCK_ROWS = 512  # Keeps the projections of a block in the processor's cache.
_CUT_RANGE = 1.5  # Deviations from the mean within which a bit's threshold lies.


@dataclass(frozen=True)
class Coder:
    """Bit k of a vector x is set where `(x - mean) @ planes[:, k] > cuts[k]`."""

    mean: np.ndarray
    planes: np.ndarray
    cuts: np.ndarray

    @cached_property
    def _affine(self) -> np.ndarray:
        """All three in one matrix, for vectors that end in a 1."""
        return np.vstack([self.planes, -self.mean @ self.planes - self.cuts])

    def encode(self, vectors: np.ndarray) -> np.ndarray:
        """Return one row of packed bits per vector."""
        codes = np.empty((len(vectors), len(self.cuts) // 8), np.uint8)
        lifted = np.ones((len(vectors), len(self.mean) + 1), np.float32)
        lifted[:, :-1] = vectors
        for start in range(0, len(vectors), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            bits = lifted[block] @ self._affine > 0
            codes[block] = np.packbits(bits.ravel()).reshape(len(bits), -1)
        return codes


def fit_coder(sketch: Sketch, space: Space, bits: int) -> Coder:
    """Stack random rotations of the sketch's leading directions until there are enough bits.

    Up to as many bits as directions this is Li 2017. Longer codes can afford two refinements that
    raise recall: weak directions are amplified, and thresholds are spread about the mean, so
    that codes tell how far out a vector lies as well as in which direction.
    """
    rows = sketch.rows[:, space.columns] / np.sqrt(sketch.count)
    scales = np.ones(rows.shape[1])
    if space.standardised:
        deviations = sketch.deviations[space.columns]
        scales = np.where(deviations > 1e-6, deviations, 1.0)
    _, strengths, directions = np.linalg.svd(rows / scales, full_matrices=False)
    strengths, directions = strengths[:bits], directions[:bits]
    leading = np.abs(directions).argmax(axis=1)
    directions *= np.sign(directions[np.arange(len(directions)), leading])[:, None]

    rng = np.random.default_rng(0)
    rank = len(directions)
    mixing = np.hstack([_rotation(rank, rng) for _ in range(-(-bits // rank))])[:, :bits]
    cuts = np.zeros(bits)
    if bits > rows.shape[1]:
        variances = strengths**2
        mixing *= (variances + 0.02 * variances.mean() + 1e-12)[:, None] ** -0.25
        cuts = _CUT_RANGE * np.sqrt(variances @ mixing**2) * rng.uniform(-1, 1, bits)
    planes = (directions / scales).T @ mixing
    return Coder(*(part.astype(np.float32) for part in (sketch.mean[space.columns], planes, cuts)))


def _rotation(size: int, rng: np.random.Generator) -> np.ndarray:
    q, r = np.linalg.qr(rng.normal(size=(size, size)))
    return q * np.sign(np.diag(r))


def is_outdated(frozen: Sketch, current: Sketch) -> bool:
    """Tell whether the data has doubled or drifted since a coder was taken from `frozen`.

    Drift counts only after some growth, which bounds the work of encoding again per vector added.
    """
    growth = current.count / frozen.count
    shift = np.linalg.norm(current.mean - frozen.mean)
    return growth >= 2 or (growth >= 1.25 and shift > 0.3 * np.linalg.norm(frozen.deviations))
