"""Distances by morphometrics and by shape: gaps between vectors, in spreads of the collection."""

import numpy as np

from arbordex_indexer.arrays import Arrays
from arbordex_indexer.segment import Segment
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph import morphometrics, shape
from arbordex_morph.kernels.compiled import kernel
from arbordex_server.search.metrics import LacksPartError, Metric, plain_rows, stacked
from arbordex_server.search.queries import Difference, differences
from arbordex_server.search.scope import name_order
from arbordex_server.search.subjects import Subject

_SCALE_SAMPLE = 20_000
_SHAPE_BLOCKS = {
    None: shape.PARTS_OF_WHOLE,
    "axon": ("axon",),
    "dendrite": ("dendrite", "basal", "apical"),
}


def shape_rows(arrays: Arrays, trees: np.ndarray | slice, part: str | None) -> np.ndarray:
    blocks = [arrays["parts"][trees, list(shape.SHAPE_PARTS).index(b)] for b in _SHAPE_BLOCKS[part]]
    if part:  # A part's share of the cell says nothing about the part itself.
        return np.hstack([block[:, :-1] for block in blocks])
    return np.hstack([arrays["whole"][trees], *blocks])


def shape_groups(part: str | None) -> list[str]:
    columns = shape.BLOCK_COLUMNS[: -1 if part else None]
    named = [f"{block} {group}" for block in _SHAPE_BLOCKS[part] for group in columns]
    return named if part else shape.WHOLE_COLUMNS + named


_ROWS = {"morphometrics": plain_rows, "shape": shape_rows}


def _inverse_spreads(snapshot: Snapshot, source: str, part: str | None) -> np.ndarray:
    """Return 1 over each column's spread in the collection as it is now, however it came to be."""
    places = snapshot.derived(name_order)
    every = -(-len(snapshot.entries) // _SCALE_SAMPLE)
    sample, order = [], []
    for segment in snapshot.segments:
        own = places[segment.numbers]
        trees = np.flatnonzero((own >= 0) & (own % every == 0))
        sample.append(_ROWS[source](stacked(segment, source), trees, part))
        order.append(own[trees])
    rows = np.vstack(sample)[np.argsort(np.concatenate(order))].astype(float)
    counts = np.maximum((~np.isnan(rows)).sum(axis=0), 1)
    gaps = np.abs(rows - np.nansum(rows, axis=0) / counts)
    # Li 2017 takes the standard deviation. The mean deviation lets one odd cell count for less.
    power = 2 if source == "morphometrics" else 1
    spreads = (np.nansum(gaps**power, axis=0) / counts) ** (1 / power)
    return np.asarray(1 / np.where(spreads > 1e-4, spreads, 1.0))


class _VectorMetric(Metric):
    def __init__(self, snapshot: Snapshot, subject: Subject, part: str | None) -> None:
        arrays = subject.arrays(self.source)
        self._part, self._vector = part, _ROWS[self.source](arrays, slice(None), part)[0]
        if np.isnan(self._vector[0]):
            raise LacksPartError.of(subject, part)
        self._inverse = snapshot.derived(_inverse_spreads, self.source, part)
        self.probe = None if part else arrays["vectors"][0]

    def _rows(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        return _ROWS[self.source](stacked(segment, self.source), trees, self._part)

    def _row_of(self, other: Subject) -> np.ndarray:
        return np.asarray(_ROWS[self.source](other.arrays(self.source), slice(None), self._part)[0])


class Morphometrics(_VectorMetric):
    """Li 2017: the root mean square in each of three groups of features, weighted 1:2:1."""

    source = "morphometrics"
    _SIZES = np.array(
        [len(g) for g in (morphometrics.GLOBAL, morphometrics.BRANCH, morphometrics.BIFURCATION)]
    )
    _WEIGHTS = np.array([0.25, 0.5, 0.25])

    def distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        squares = ((self._rows(segment, trees) - self._vector) * self._inverse) ** 2
        groups = (
            np.add.reduceat(squares, np.cumsum(self._SIZES) - self._SIZES, axis=1) / self._SIZES
        )
        return np.nan_to_num((np.sqrt(groups) * self._WEIGHTS).sum(axis=1), nan=np.inf)

    def explain(self, other: Subject) -> list[Difference]:
        pair = np.array([self._vector, self._row_of(other)])
        squares = ((pair[0] - pair[1]) * self._inverse) ** 2 * np.repeat(
            self._WEIGHTS / self._SIZES, self._SIZES
        )
        own, theirs = np.sign(pair) * np.expm1(np.abs(pair))
        return differences(morphometrics.MORPHOMETRIC_NAMES, own, theirs, squares)


class Shape(_VectorMetric):
    """The mean gap in spreads, over what both cells have. Each group of columns weighs the same."""

    source = "shape"

    def __init__(self, snapshot: Snapshot, subject: Subject, part: str | None) -> None:
        super().__init__(snapshot, subject, part)
        self._names, self._group, self._weights = snapshot.derived(_shape_layout, part)

    def distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        return _mean_gaps(self._rows(segment, trees), self._vector, self._inverse, self._weights)

    def explain(self, other: Subject) -> list[Difference]:
        """The values shown for a group are those of the column in it that differs most."""
        row = self._row_of(other)
        gaps = self._weights * np.abs(self._vector - row) * self._inverse
        by_gap = np.lexsort((np.nan_to_num(gaps), self._group))
        widest = by_gap[np.cumsum(np.bincount(self._group)) - 1]
        pair = np.array([self._vector[widest], row[widest]])
        totals = np.bincount(self._group, gaps)
        totals[np.equal(self._names, "share") | ~pair.any(axis=0)] = np.nan  # These say nothing.
        is_linear = [name.split()[-1] in shape.LINEAR_GROUPS for name in self._names]
        own, theirs = np.where(is_linear, pair, np.exp(np.where(is_linear, 0, pair)))
        return differences(self._names, own, theirs, totals)


def _shape_layout(_: Snapshot, part: str | None) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    names, group, widths = np.unique(shape_groups(part), return_inverse=True, return_counts=True)
    return tuple(names.tolist()), group, 1 / widths[group]


@kernel
def _mean_gaps(
    rows: np.ndarray, vector: np.ndarray, inverse: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    found = np.full(len(rows), np.inf)
    for at in range(len(rows)):
        if not np.isnan(rows[at, 0]):
            total = weight = 0.0
            for column in range(len(vector)):
                gap = abs(rows[at, column] - vector[column]) * inverse[column]
                if not np.isnan(gap):
                    total += weights[column] * gap
                    weight += weights[column]
            found[at] = total / weight
    return found
