"""Binary codes from a sketch as it stood at one moment."""

import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from arbordex_indexer.codes.sketch import Sketch
from arbordex_morph.descriptors.base import Coding
from arbordex_morph.kernels.projection import apply_affine, in_panels

_CUT_RANGE = 1.0  # Deviations from the mean within which a bit's threshold lies.
_AMPLIFYING = -0.2  # The power of its variance by which a direction is scaled; -0.5 would whiten.


@dataclass(frozen=True)
class Coder:
    """Bit k of a vector x is set where `x @ planes[:, k] > cuts[k]`."""

    planes: np.ndarray
    cuts: np.ndarray
    count: int
    mean: np.ndarray
    spread: float
    """These three describe the sketch that it was taken from."""

    @property
    def key(self) -> int:
        """Codes may be compared only if their coders have the same key."""
        return zlib.crc32(self.planes.tobytes() + self.cuts.tobytes())

    @cached_property
    def _panels(self) -> np.ndarray:
        return in_panels(self.planes, -self.cuts)

    def margins(self, vectors: np.ndarray) -> np.ndarray:
        """Return how far each vector lies above each bit's threshold, in deviations."""
        vectors = np.require(vectors, np.float32, ["C", "W"])
        return apply_affine(self._panels, vectors)[:, : len(self.cuts)]

    def encode(self, vectors: np.ndarray) -> np.ndarray:
        """Return one row of packed bits per vector."""
        return np.packbits(self.margins(vectors) > 0, axis=1)

    def is_outdated(self, current: Sketch, enough: float = np.inf) -> bool:
        """Tell whether the data has drifted since, or has doubled before it was `enough`.

        Drift counts only after some growth, which bounds the work of encoding again.
        """
        growth = current.count / self.count
        shift = np.linalg.norm(current.mean - self.mean)
        has_doubled = growth >= 2 and self.count < enough
        return has_doubled or (growth >= 1.25 and bool(shift > 0.3 * self.spread))


def fit_coder(sketch: Sketch, coding: Coding, bits: int) -> Coder:
    """Stack random rotations of the sketch's leading directions until there are enough bits.

    Up to as many bits as directions this is Li 2017. Longer codes can afford two refinements that
    raise recall. Weak directions are amplified. And with more bits than a vector has numbers,
    thresholds are spread about the mean, so that codes tell how far out a vector lies as well as
    in which direction.
    """
    rows = sketch.rows / np.sqrt(sketch.count)
    deviations = sketch.deviations
    width = rows.shape[1]
    scales = np.where(deviations > 1e-6, deviations, 1.0) if coding.standardised else np.ones(width)
    _, strengths, directions = np.linalg.svd(rows / scales, full_matrices=False)
    variances = strengths[:bits] ** 2
    directions = directions[:bits]
    leading = np.abs(directions).argmax(axis=1)
    directions *= np.sign(directions[np.arange(len(directions)), leading])[:, None]

    mixing, offsets = _random_draws(len(directions), bits)
    if bits > (coding.directions or width):
        mixing = mixing * (variances + 0.02 * variances.mean() + 1e-12)[:, None] ** _AMPLIFYING
    planes = (directions / scales).T @ (mixing / np.sqrt(variances @ mixing**2 + 1e-6))
    cuts = sketch.mean @ planes
    if bits > width:
        cuts += _CUT_RANGE * offsets
    planes, cuts, mean = (array.astype(np.float32) for array in (planes, cuts, sketch.mean))
    return Coder(planes, cuts, sketch.count, mean, float(np.linalg.norm(deviations)))


@lru_cache(64)
def _random_draws(rank: int, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return stacked rotations, and an offset for each bit. Drawing them is half of a small add."""
    rng = np.random.default_rng(0)
    mixing = np.hstack([_rotation(rank, rng) for _ in range(-(-bits // rank))])[:, :bits]
    return mixing, rng.uniform(-1, 1, bits)


def _rotation(size: int, rng: np.random.Generator) -> np.ndarray:
    q, r = np.linalg.qr(rng.normal(size=(size, size)))
    return q * np.sign(np.diag(r))
