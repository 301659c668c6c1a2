"""Standardising and whitening columns of numbers by a sample of the collection, with no labels."""

import numpy as np

from arbordex_morph.descriptors.cell_tuning import TUNING
from arbordex_morph.kernels.compiled import outer_kernel, single
from arbordex_morph.runtime.parallel import in_parallel, slices

_MISSING = 1e30


def trust_in(count: int) -> float:
    """Return how far to believe the neighbours in a sample: not at all up to 12, fully from 60."""
    return float(np.clip((count - 12) / 48, 0, 1))


def spreads_of(rows: np.ndarray, power: int = 2) -> np.ndarray:
    """Return each column's standard deviation, or with a power of 1 its mean deviation."""
    spreads = _means(np.abs(rows - _means(rows)) ** power) ** (1 / power)
    return np.asarray(np.where(spreads > 1e-4, spreads, 1.0))


def _means(rows: np.ndarray) -> np.ndarray:
    known = ~np.isnan(rows)
    return np.asarray(rows.sum(axis=0, dtype=float, where=known) / known.sum(axis=0).clip(min=1))


def _quantile(columns: np.ndarray, level: float) -> np.ndarray:
    """Like `np.nanquantile`, which loops over the columns and warns of those that are all NaN."""
    places = level * np.maximum((~np.isnan(columns)).sum(axis=0) - 1, 0)
    return np.asarray(np.sort(columns, axis=0)[places.astype(int), np.arange(columns.shape[1])])


class FittedDistance:
    """A mix of two distances between rows of numbers, in mean deviations of the collection.

    One is the mean gap over the columns that both rows have. The other is the angle after a
    projection that shrinks the directions in which nearest neighbours differ: those are mostly
    noise, and what is left tells types apart.
    """

    def __init__(
        self, sample: np.ndarray, gap_weights: np.ndarray, weights: np.ndarray, cells: np.ndarray
    ) -> None:
        """The first columns have `gap_weights`, and all have `weights` in the projection.

        `cells` numbers the cell of each row. Rows of one cell are not neighbours.
        """
        self._gap_weights = gap_weights.astype(np.float32)
        width = len(gap_weights)
        sample = sample if len(sample) else np.zeros((1, len(weights)))
        self._median = _quantile(sample[:, :width], 0.5)
        self._usual = _quantile(np.abs(sample[:, :width] - self._median), 0.8)
        is_typical = self._is_typical(sample)
        sample = sample[is_typical]
        self._mean = _means(sample)
        self.inverse = 1 / spreads_of(sample, power=1)
        self._projection = np.zeros((len(weights), 1))
        self._shares = (1.0, 0.0)
        if share := TUNING.projected_share * trust_in(len(sample)):
            roots = np.sqrt(weights)
            self._projection = roots[:, None] * _whitening(
                self._scaled(sample).clip(-TUNING.farthest, TUNING.farthest) * roots,
                cells[is_typical],
            )
            few = self.prepare(sample[:300])
            gaps, angles = (np.median(self._mixed(few, few, only_one)) for only_one in np.eye(2))
            self._shares = 1 - share, share * gaps / (angles or 1)

    def _is_typical(self, rows: np.ndarray) -> np.ndarray:
        gaps = np.abs(rows[:, : len(self._median)] - self._median)
        outlying = ((gaps > TUNING.outlying * self._usual) & (self._usual > 0)).sum(axis=1)
        return np.asarray(outlying <= TUNING.odd_share * (~np.isnan(gaps)).sum(axis=1))

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        """A missing number counts as the mean."""
        scaled = rows - self._mean
        scaled *= self.inverse
        np.putmask(scaled, np.isnan(rows), 0)
        return np.asarray(scaled)

    def prepare(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        scaled = self._scaled(rows)
        width = len(self._gap_weights)
        columns = scaled[:, :width].astype(np.float32)
        np.putmask(columns, np.isnan(rows[:, :width]), _MISSING)
        # In double precision, so that the result does not depend on which rows come together.
        points = scaled.clip(-TUNING.farthest, TUNING.farthest, out=scaled) @ self._projection
        points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-12
        return {
            "columns": columns,
            "points": points.astype(np.float32),
            "present": ~np.isnan(rows[:, 0]),
        }

    def is_typical(self, cells: dict[str, np.ndarray]) -> np.ndarray:
        measured = slice(len(self._median))
        columns = cells["columns"]
        rows = columns / self.inverse[measured] + self._mean[measured]
        return self._is_typical(np.where(columns < _MISSING / 2, rows, np.nan))

    def __call__(self, queries: dict[str, np.ndarray], others: dict[str, np.ndarray]) -> np.ndarray:
        return self._mixed(queries, others, np.array(self._shares))

    def _mixed(
        self, queries: dict[str, np.ndarray], others: dict[str, np.ndarray], shares: np.ndarray
    ) -> np.ndarray:
        matrix = np.empty((len(queries["points"]), len(others["points"])))

        def fill(rows: slice) -> None:
            _distances(
                queries["columns"][rows],
                queries["points"][rows],
                others["columns"],
                others["points"],
                self._gap_weights,
                shares,
                matrix[rows],
            )

        in_parallel(fill, slices(len(matrix), 16))
        return matrix


def _whitening(rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    basis = _main_axes(rows, TUNING.components)
    reduced = rows @ basis
    units = reduced / (np.linalg.norm(reduced, axis=1, keepdims=True) + 1e-12)
    cosines = np.where(cells[:, None] == cells, -2, units @ units.T)
    nearest = np.argpartition(-cosines, TUNING.neighbours, axis=1)[:, : TUNING.neighbours]
    steps = (reduced[:, None] - reduced[nearest]).reshape(-1, reduced.shape[1])
    noise, directions = np.linalg.eigh(steps.T @ steps)
    whitening = directions / np.sqrt(
        (1 - TUNING.shrinkage) * noise + TUNING.shrinkage * noise.mean() + 1e-3
    )
    return np.asarray(basis @ whitening)


def _main_axes(rows: np.ndarray, most: int) -> np.ndarray:
    """Return unit columns. The smaller of the two products of the rows has the same eigenvalues."""
    is_wide = len(rows) < rows.shape[1]
    variances, axes = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
    kept = np.flatnonzero(variances >= 1e-9 * variances[-1])[-most:]
    if is_wide:
        return np.asarray(rows.T @ axes[:, kept] / np.sqrt(variances[kept] + 1e-30))
    return np.asarray(axes[:, kept])


@outer_kernel
def _distances(
    columns: np.ndarray,
    points: np.ndarray,
    other_columns: np.ndarray,
    other_points: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    out: np.ndarray,
) -> None:
    for other in range(len(other_points)):
        for query in range(len(points)):
            gaps = single(0)
            known = single(1e-20)
            squares = single(0)
            for at in range(len(weights)):
                a, b = columns[query, at], other_columns[other, at]
                weight = weights[at] if max(a, b) < single(_MISSING / 2) else single(0)
                gaps = gaps + weight * abs(a - b)
                known = known + weight
            for at in range(points.shape[1]):
                step = points[query, at] - other_points[other, at]
                squares += step * step
            out[query, other] = shares[0] * gaps / known + shares[1] * np.sqrt(squares)
