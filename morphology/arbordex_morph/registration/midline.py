"""Mirror planes, and finding the one that a collection of cells is symmetric about."""

import numpy as np

from arbordex_morph.descriptors.base import Arrays, select_cells
from arbordex_morph.descriptors.position import Position
from arbordex_morph.errors import InvalidArgumentError

_BANDWIDTH = 0.05  # Of the usual span: how well the midlines of two pairs must agree.
_CANDIDATES = 4
_CHANCE_SCORE = 0.1
_LEAST_AGREEING, _LEAST_VOTERS = 0.5, 0.25  # Shares of the votes' weight, and of the cells.


def reflection(normal: tuple[float, float, float], offset: float) -> np.ndarray:
    """Return the 4 by 4 matrix that reflects in the plane dot(normal, p) = offset."""
    twice = 2 * np.array(normal) / np.dot(normal, normal)
    matrix = np.eye(4)
    matrix[:3, :3] -= np.outer(twice, normal)
    matrix[:3, 3] = twice * offset
    return matrix


def midline(position: Position, cells: Arrays, axis: str, usual_span: float) -> float:
    """Return where along an axis the cells' mirror plane lies.

    Each cell finds its best mirror image among the others, wherever along the axis that lies, and
    votes for the plane halfway. So one side may have far more cells than the other.
    """
    at = "xyz".index(axis)
    origins = cells["origin"].copy()
    means = cells["points"][:, at].sum(axis=1) / cells["count"]
    middles = origins[:, at] + means
    origins[:, at] = -means
    centered = position.move_to(cells, origins)
    mirrored = position.reflect(centered, reflection(tuple(np.eye(3)[at]), 0.0))
    # Two cells that already lie on each other tell nothing about another side.
    gains = mirrored["vectors"] @ centered["vectors"].T - cells["vectors"] @ cells["vectors"].T
    votes, weights = np.zeros((2, len(middles)))
    for cell, candidates in enumerate(np.argsort(-gains, axis=1)[:, :_CANDIDATES]):
        across, as_is = (
            1 - position.distances(select_cells(one, [cell]), select_cells(others, candidates))[0]
            for one, others in ((mirrored, centered), (cells, cells))
        )
        scores = (across - 2 * as_is - _CHANCE_SCORE).clip(min=0)
        votes[cell] = (middles[cell] + middles[candidates[scores.argmax()]]) / 2
        weights[cell] = scores.max() ** 2
    agreement = weights * np.exp(-(((votes[:, None] - votes) / (_BANDWIDTH * usual_span)) ** 2) / 2)
    support = agreement[agreement.sum(axis=1).argmax()]
    voters = np.mean(support > weights / 2)
    if support.sum() <= _LEAST_AGREEING * weights.sum() or voters < _LEAST_VOTERS:
        raise InvalidArgumentError(
            f"These cells are not symmetric about any plane across {axis}. Give the plane, as in "
            f"`mirror=('{axis}', 250.0)`."
        )
    return float(support @ votes / support.sum())
