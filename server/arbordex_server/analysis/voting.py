"""A weighted vote of the nearest labelled neurons, and how far its record lets one trust it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

VOTERS = 10
NOVEL_FROM = 0.97
_UNSEEN_SHARE = 0.02  # Stands in for the votes of a value that got none.


class Vote(NamedTuple):
    shares: dict[str, float]
    """By value, the largest first."""
    gap: float
    """To the nearest voter."""

    @classmethod
    def of(cls, values: Iterable[str], distances: np.ndarray) -> "Vote":
        """The voters come nearest first, and weigh less as they lie farther."""
        weights = np.exp(-3 * (distances - distances[0]) / max(np.ptp(distances), 1e-9))
        shares: dict[str, float] = {}
        for value, weight in zip(values, (weights / weights.sum()).tolist(), strict=True):
            shares[value] = shares.get(value, 0.0) + weight
        return cls(dict(sorted(shares.items(), key=lambda pair: -pair[1])), float(distances[0]))

    @property
    def winner(self) -> str:
        return next(iter(self.shares))

    def outcome(self, truth: str) -> tuple[float, float, bool]:
        return self.shares[self.winner], self.gap, self.winner == truth


class Calibration:
    """Turns a vote into confidences, by how votes did for neurons that the metric had not seen."""

    def __init__(self, outcomes: np.ndarray | Sequence[tuple[float, float, bool]]) -> None:
        shares, self._gaps, are_right = np.array(outcomes, float).reshape(-1, 3).T
        terms = self._terms(shares, self._gaps)
        prior = np.array([0.0, 0.7, -0.5, -2.0])
        self._weights = prior.copy()
        stiffness = np.diag([0.1, 1.0, 1.0, 3.0])
        for _ in range(20):  # Logistic regression by Newton's method; the prior serves few labels.
            chances = _chance(terms @ self._weights)
            slope = terms.T @ (are_right - chances) - stiffness @ (self._weights - prior)
            curvature = (terms.T * chances * (1 - chances)) @ terms + stiffness
            self._weights += np.linalg.solve(curvature, slope).clip(-1, 1)

    def _terms(self, shares: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """The last is for a neuron beyond nearly all labelled ones, whose votes mean little."""
        usual, far = np.quantile(self._gaps, [0.5, 0.95]) + 1e-9 if len(self._gaps) else (1, 1)
        lead = np.log((shares + 0.03) / (1.03 - shares))
        beyond = np.log((gaps / far).clip(min=1))
        return np.c_[np.ones(len(shares)), lead, np.log(gaps / usual + 0.3), 3 * beyond]

    def novelty(self, vote: Vote) -> float:
        # The margin keeps a labelled neuron from being nearer than itself by a rounding error.
        return float(np.mean(self._gaps < vote.gap * (1 - 1e-6))) if len(self._gaps) else 0.0

    def confidences(self, vote: Vote, others: Iterable[str]) -> list[tuple[str, float]]:
        """`others` are values that may be listed though they got no vote."""
        shares = dict(vote.shares)
        for value in others:
            if len(shares) < VOTERS:
                shares.setdefault(value, 0.0)
        (terms,) = self._terms(np.array([shares[vote.winner]]), np.array([vote.gap]))
        chances = _confidences(np.array([*shares.values()]), float(_chance(terms @ self._weights)))
        return list(zip(shares, chances.tolist(), strict=True))


def _confidences(shares: np.ndarray, first: float) -> np.ndarray:
    """The others share what the first leaves, and none of them passes it."""
    if len(shares) == 1:
        return np.ones(1)
    first = max(first, 1 / len(shares))
    even = 1 / (len(shares) - 1)
    rest = (shares[1:] + _UNSEEN_SHARE) / (shares[1:] + _UNSEEN_SHARE).sum()
    if (1 - first) * rest[0] > first and rest[0] > even:
        rest = even + (rest - even) * (first / (1 - first) - even) / (rest[0] - even)
    return np.r_[first, ((1 - first) * rest).clip(max=first)]


def _chance(odds: np.ndarray) -> np.ndarray:
    return np.asarray((1 + np.tanh(odds / 2)) / 2)


def folds_of(
    labels: np.ndarray, count: int, groups: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Yield a mask of each fold. Classes are dealt out evenly, or groups are kept whole.

    scikit-learn's folds refuse classes or groups that are fewer than the folds, and these must not.
    """
    rng = np.random.default_rng(0)
    fold = np.empty(len(labels), int)
    if groups is None:
        shuffled = rng.permutation(len(labels))
        fold[shuffled[np.argsort(labels[shuffled], kind="stable")]] = np.arange(len(fold)) % count
    else:
        _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        filled = np.zeros(count)
        fold_of = np.empty(len(sizes), int)
        for unit in np.argsort(-sizes, kind="stable"):
            fold_of[unit] = filled.argmin()
            filled[fold_of[unit]] += sizes[unit]
        fold = fold_of[group]
    return (fold == held_out for held_out in np.unique(fold))
