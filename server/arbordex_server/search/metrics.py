"""Distances from one neuron to stored ones, by morphometrics, shape and position."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from arbordex_indexer.arrays import Arrays
from arbordex_indexer.segment import Segment
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph import morphometrics, position, shape
from arbordex_morph.compiled import in_parallel, kernel, slices
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.neuron import PART_TYPES
from arbordex_server.search.queries import Difference, differences
from arbordex_server.search.scope import name_order
from arbordex_server.search.subjects import Subject

_SCALE_SAMPLE = 20_000
_ROUGH_POINTS = 16


def stacked(segment: Segment, source: str) -> Arrays:
    """Return a segment's rows of one source, in the form that one neuron has them."""
    prefix = f"{source}."
    return {
        key.removeprefix(prefix): a for key, a in segment.arrays.items() if key.startswith(prefix)
    }


class Metric(ABC):
    """It is sent to the workers of a cluster, so it holds plain arrays only."""

    source = ""
    probe: np.ndarray | None = None
    """The vector whose code shortlists neurons; None where the codes do not help."""
    rough: Callable[[Segment, np.ndarray], np.ndarray] | None = None
    """A cheap stand-in for costly `distances`, to choose which of them to compute."""

    @abstractmethod
    def distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        """Return a distance for each tree: infinite if it lacks the part."""

    def explain(self, other: Subject) -> list[Difference]:
        return []


def _lacks(subject: Subject, part: str | None) -> InvalidArgumentError:
    return LacksPartError(f"{subject.name!r} has no cable typed as {part}. Leave part out.")


class LacksPartError(InvalidArgumentError):
    pass


def plain_rows(arrays: Arrays, trees: np.ndarray | slice, part: str | None) -> np.ndarray:
    return (
        arrays["parts"][trees, list(PART_TYPES).index(part)] if part else arrays["vectors"][trees]
    )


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
            raise _lacks(subject, part)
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
        """The values shown for a group are its mean, or its geometric mean for lengths."""
        row = self._row_of(other)
        gaps, own, theirs = (
            np.bincount(self._group, self._weights * values)
            for values in (np.abs(self._vector - row) * self._inverse, self._vector, row)
        )
        is_linear = [name.split()[-1] in shape.LINEAR_GROUPS for name in self._names]
        gaps[
            [name == "share" or (own[at] == theirs[at] == 0) for at, name in enumerate(self._names)]
        ] = np.nan
        own, theirs = (np.where(is_linear, values, np.exp(values)) for values in (own, theirs))
        return differences(self._names, own, theirs, gaps)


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


class Position(Metric):
    """1 minus the score of `arbordex_morph.position`."""

    source = "position"

    def __init__(
        self, snapshot: Snapshot, subject: Subject, part: str | None, one_sided: bool
    ) -> None:
        arrays = subject.arrays(self.source)
        self._types = position.type_mask(PART_TYPES[part] if part else None)
        self._points = position.sample_points(subject.forest, 0, self._types, (0.0, 0.0, 0.0))
        if not self._points.shape[1]:
            raise _lacks(subject, part)
        self._part, self._one_sided = part, one_sided
        self._slot = 1 + list(PART_TYPES).index(part) if part else 0
        self._origin, self._norms = arrays["origin"][0], arrays["norms"][0, self._slot]
        self._bandwidth = snapshot.settings.bandwidth
        self._embedding = plain_rows(arrays, slice(None), part)[0]
        self.probe = None if part or one_sided else self._embedding
        self.rough = self._roughly_uncovered if one_sided else self._embedding_distances

    def _run(
        self,
        function: Callable[..., np.ndarray],
        points: np.ndarray,
        segment: Segment,
        trees: np.ndarray,
    ) -> np.ndarray:
        shifts = segment.arrays["position.origin"][trees] - self._origin

        def run(part: slice) -> np.ndarray:
            return function(
                points, segment.forest, trees[part], shifts[part], self._types, self._bandwidth
            )

        return np.concatenate(in_parallel(run, slices(len(trees), 12, 2_000)))

    def _embedding_distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        rows = plain_rows(stacked(segment, self.source), trees, self._part)
        return np.where(
            self._present(segment, trees), -np.einsum("ij,j->i", rows, self._embedding), np.inf
        )

    def _roughly_uncovered(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        few = self._points[:, :: self._points.shape[1] // _ROUGH_POINTS].copy()
        return self._run(position.uncovered, few, segment, trees)

    def _present(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        return np.asarray(segment.arrays["position.norms"][trees, self._slot, 0] > 0)

    def distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        if self._one_sided:
            found = self._run(position.uncovered, self._points, segment, trees)
        else:
            norms = segment.arrays["position.norms"][trees, self._slot] * self._norms
            products = self._run(position.overlaps, self._points, segment, trees)
            found = 1 - (products / np.sqrt(norms.clip(min=1e-30))).mean(axis=1)
        return np.where(self._present(segment, trees), found.clip(min=0), np.inf)


def locations(snapshot: Snapshot) -> np.ndarray:
    """Return, by number, each neuron's segment and its tree there."""
    found = np.zeros((snapshot.state.next_number, 2), np.int64)
    for at, segment in enumerate(snapshot.segments):
        found[segment.numbers, 0], found[segment.numbers, 1] = at, np.arange(len(segment.numbers))
    return found


def distances_to(snapshot: Snapshot, metric: Metric, numbers: np.ndarray) -> np.ndarray:
    """Return the distances to some stored neurons."""
    which, trees = snapshot.derived(locations)[numbers].T
    found = np.empty(len(numbers))
    for at in np.unique(which):
        found[which == at] = metric.distances(snapshot.segments[at], trees[which == at])
    return found
