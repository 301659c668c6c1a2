"""Naming a label by the nearest labelled neurons."""

import numpy as np

VOTERS = 10


def vote(values: list[str], distances: np.ndarray) -> list[tuple[str, float]]:
    """Share the votes of the nearest labelled neurons, which weigh less as they lie farther."""
    weights = np.exp(-3 * (distances - distances[0]) / max(np.ptp(distances), 1e-9))
    shares: dict[str, float] = {}
    for value, weight in zip(values, (weights / weights.sum()).tolist(), strict=True):
        shares[value] = shares.get(value, 0.0) + weight
    return sorted(
        ((value, min(share, 1.0)) for value, share in shares.items()), key=lambda pair: -pair[1]
    )
