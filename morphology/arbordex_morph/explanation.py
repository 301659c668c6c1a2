"""Which features make a hit differ from its query. This module loads nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Difference:
    """How one feature of a hit compares with the query's."""

    feature: str
    query: float
    hit: float
    share: float
    """Its share of the difference between the two feature vectors."""


def differences(
    names: Sequence[str], query: np.ndarray, hit: np.ndarray, squares: np.ndarray
) -> tuple[Difference, ...]:
    """List the features that count, from the one that differs most. NaN squares do not count."""
    total = np.nansum(squares) or 1.0
    return tuple(
        Difference(names[at], float(query[at]), float(hit[at]), float(squares[at] / total))
        for at in np.argsort(-squares, kind="stable")
        if not np.isnan(squares[at])
    )
