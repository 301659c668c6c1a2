"""Active learning: choosing the sites whose labels would teach a detector most.

Greedy k-medoids spreads the questions, first over all cable and then over the most doubtful.
"""

import math

import numpy as np

from arbordex_morph.detection.points import evenly, squared_distances

_COVERING_SHARES = 0.2, 0.7  # Of a page: when no cable is unknown, and at most.
_DOUBTFUL_SHARE = 1 / 12  # Of the cable.
_RINGS = 0.01, 0.04, 0.12  # Shares of the cable that are nearer to the examples than a question.
_CANDIDATES, _SERVED = 300, 800
_SAME_SITE = 1e-2  # A squared distance that rounding cannot reach.


class Questions:
    """A page of questions, chosen among some points of the collection."""

    def __init__(
        self,
        points: np.ndarray,
        cells: np.ndarray,
        is_in_used_cell: np.ndarray,
        examples: np.ndarray,
        passed: np.ndarray,
    ) -> None:
        """`cells` has a number for each point. `passed` are sites that a person could not judge."""
        self._points = points
        self._cells = cells
        self._is_in_used_cell = is_in_used_cell.copy()
        to_example = squared_distances(points, examples).min(axis=1)
        to_passed = squared_distances(points, passed).min(axis=1, initial=np.inf)
        self._gaps = np.minimum(to_example, to_passed)
        self._is_promising = to_example <= to_passed
        self.chosen: list[int] = []

    def find_a_second_label(self, count: int) -> None:
        """Ask at growing distances from the examples, to find their border, and then anywhere."""
        by_distance = np.argsort(self._gaps)
        for share in _RINGS[: count // 3]:
            beyond = by_distance[int(share * len(by_distance)) :]
            is_free = ~self._is_in_used_cell[beyond] & (self._gaps[beyond] > _SAME_SITE)
            if is_free.any():
                self._choose(int(beyond[is_free.argmax()]))
        self._spread_over(np.flatnonzero(self._is_promising), count)
        self._spread_over(np.arange(len(self._points)), count)  # In case those have run out.

    def settle_doubts(self, count: int, doubts: np.ndarray, unknown_share: float) -> None:
        promising = np.flatnonzero(self._is_promising)
        covering_share = float(np.clip(2 * unknown_share, *_COVERING_SHARES))
        self._spread_over(promising, round(count * covering_share))
        doubtful_count = max(math.ceil(_DOUBTFUL_SHARE * len(doubts)), 3 * count)
        by_doubt = promising[np.argsort(-doubts[promising], kind="stable")]
        self._spread_over(by_doubt[:doubtful_count], count, doubts)
        self._spread_over(np.arange(len(self._points)), count)  # In case those have run out.

    def _spread_over(self, rows: np.ndarray, count: int, weights: np.ndarray | None = None) -> None:
        """Fill the page to `count`, each time with the point that brings `rows` nearest to one."""
        rows = rows[self._gaps[rows] > _SAME_SITE]
        candidates = rows[evenly(len(rows), max(_CANDIDATES, 3 * count))]
        served = rows[evenly(len(rows), _SERVED)]
        distances = squared_distances(self._points[candidates], self._points[served])
        weights = np.ones(len(served)) if weights is None else weights[served]
        while len(self.chosen) < count:
            is_new = self._gaps[candidates] > _SAME_SITE
            is_free = is_new & ~self._is_in_used_cell[candidates]
            if not is_free.any():  # Every cell has an example, so at least vary them on this page.
                is_free = is_new & ~np.isin(self._cells[candidates], self._cells[self.chosen])
            if not is_free.any():
                is_free = is_new
            if not is_free.any():
                return
            gains = (self._gaps[served] - distances).clip(min=0) @ weights
            self._choose(int(candidates[np.where(is_free, gains, -1).argmax()]))

    def _choose(self, row: int) -> None:
        self.chosen.append(row)
        self._is_in_used_cell |= self._cells == self._cells[row]
        self._gaps = np.minimum(self._gaps, np.square(self._points - self._points[row]).sum(axis=1))
