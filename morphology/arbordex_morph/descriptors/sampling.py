"""Points at equal distances along cable, and quantiles of what is measured at them."""

from functools import lru_cache

import numpy as np


def along_cable(lengths: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of points at equal distances, and how far before its node each lies."""
    ends = np.cumsum(lengths)
    targets = (np.arange(count) + 0.5) * ends[-1] / count
    rows = np.searchsorted(ends, targets)
    return rows, ends[rows] - targets


def quantiles_of(values: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """Like `np.quantile` along the last axis, without its overhead; zeros for no values."""
    if not values.size:
        return np.zeros(len(levels))
    below, above, shares = _places(values.shape[-1], levels)
    ordered = np.sort(values)
    return np.asarray(ordered[..., below] * (1 - shares) + ordered[..., above] * shares)


@lru_cache(256)
def _places(count: int, levels: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shares, below = np.modf(np.multiply(levels, count - 1))
    return below.astype(int), (below.astype(int) + 1).clip(max=count - 1), shares
