"""Partners between two groups of neurons."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from arbordex._neurons import FilePath
from arbordex._results.distance_matrix import Distances
from arbordex._results.hits import Hits
from arbordex._text import data_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_FOR_A_LIMIT = 3  # Cells on each side. Fewer do not show what is usual.
_TOWARD_CHANCE = 0.6  # The default limit, on the way from the usual pair to any two cells.


class Pairs(list[tuple[str, str, float]]):
    """(left name, right name, distance), one to one and nearest first."""

    def __init__(
        self,
        pairs: Iterable[tuple[str, str, float]],
        unpaired: list[str],
        max_distance: float,
        matrix: Distances,
        search: Callable[[str, str], Hits],
    ) -> None:
        super().__init__(pairs)
        self.unpaired = unpaired
        """The names on either side that have no partner."""
        self.max_distance = max_distance
        self.warnings = matrix.warnings
        self.provenance = matrix.provenance
        self._search = search

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with the columns `left`, `right` and `distance`.

        >>> db.pairs(["basket-000"], ["basket-001"]).to_pandas().shape
        (1, 3)
        """
        return data_frame(list(self), columns=["left", "right", "distance"])

    def plot(self, path: FilePath | None = None, *, most: int = 24) -> "Figure":
        """Draw the first pairs, each right cell over its left one. A path saves the picture.

        >>> figure = db.pairs(["basket-000"], ["basket-001"]).plot("pairs.png")
        """
        from arbordex._plots.collection_plots import pair_gallery

        searches = (self._search(left, right) for left, right, _ in self[:most])
        pairs = [(hits.query_neuron(), hits[0], hits._get, hits._shares_space) for hits in searches]
        return pair_gallery(pairs, path)


def pairs_of(matrix: Distances, limit: float | None, search: Callable[[str, str], Hits]) -> Pairs:
    """Make the sum of the distances least, where leaving two cells unpaired costs the limit."""
    from scipy.optimize import linear_sum_assignment

    values = matrix.values.astype(float)
    if limit is None and min(values.shape) >= _LEAST_FOR_A_LIMIT:
        is_paired = np.zeros(values.shape, bool)
        is_paired[linear_sum_assignment(values)] = True
        paired = np.median(values[is_paired])
        others = np.median(values[~is_paired])
        limit = float(paired + _TOWARD_CHANCE * max(others - paired, 0))
    limit = np.inf if limit is None else limit
    places = zip(*linear_sum_assignment(values.clip(max=limit * (1 + 1e-9) + 1e-12)), strict=True)
    matches = [(matrix.rows[a], matrix.columns[b], float(values[a, b])) for a, b in places]
    matches = sorted((pair for pair in matches if pair[2] <= limit), key=lambda pair: pair[::-1])
    taken = {name for pair in matches for name in pair[:2]}
    unpaired = [name for name in matrix.rows + matrix.columns if name not in taken]
    return Pairs(matches, unpaired, limit, matrix, search)
