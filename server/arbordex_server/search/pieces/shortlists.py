"""The ways to find, in one segment, the centers that are worth comparing with a query."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from arbordex_indexer.codes.spaces import Space
from arbordex_indexer.storage.segment import Segment
from arbordex_morph.centers import spaced_centers
from arbordex_morph.pieces import Reach
from arbordex_server.search.pieces.comparisons import FeatureDistance, vectors_of

_PILOT_PIECES = 64
_ON_RUNG = 0.03  # The relative gap between two radii within which their features are the same.


class SegmentScope:
    """The nodes of a segment on which a hit may be centered."""

    def __init__(self, segment: Segment, trees: np.ndarray, types: tuple[int, ...] | None) -> None:
        """`trees` masks those that are in scope, and `types` are the SWC types allowed."""
        self.segment, self._trees, self._types = segment, trees, types
        self.is_whole = bool(trees.all()) and not types

    def allows(self, rows: np.ndarray) -> np.ndarray:
        if self.is_whole:
            return np.ones(len(rows), bool)
        if len(rows) > len(self.segment.forest.nodes) // 20:
            allowed = np.repeat(self._trees, self.segment.tree_sizes)[rows]
        else:
            allowed = self._trees[self.segment.trees_of(rows)]
        if self._types:
            allowed &= np.isin(self.segment.forest.nodes["type"][rows], self._types)
        return np.asarray(allowed)

    def rows(self) -> np.ndarray:
        sizes, starts = self.segment.tree_sizes[self._trees], self.segment.forest.starts[:-1]
        rows = np.repeat(starts[self._trees] - (np.cumsum(sizes) - sizes), sizes)
        rows += np.arange(len(rows))
        return rows[self.allows(rows)] if self._types else rows

    def nearest_codes(self, space: Space, probes: np.ndarray, count: int) -> np.ndarray:
        margins = self.segment.coder(space).margins(probes[:, space.columns])
        return self.segment.codes(space).nearest(
            margins, count, None if self.is_whole else self.allows
        )


class Shortlist(Protocol):
    @property
    def gap(self) -> float:
        """About how far apart along the cable its centers lie."""

    def rows(self, scope: SegmentScope, length: int) -> np.ndarray:
        """Return about `length` rows that are in scope, in rising order."""


@dataclass(frozen=True)
class ByDensity:
    """The pieces whose stored density is nearest to the query's in any pose."""

    space: Space
    probes: np.ndarray
    gap: float

    def rows(self, scope: SegmentScope, length: int) -> np.ndarray:
        return scope.nearest_codes(self.space, self.probes, length)


class FeatureRung(NamedTuple):
    space: Space
    reach: Reach
    vector: np.ndarray
    """The query's own vector at this radius."""
    share: float
    """How much of the shortlist comes from here."""


@dataclass(frozen=True)
class ByFeatures:
    """The pieces with the nearest feature codes, at the rungs on either side of the radius."""

    query: FeatureDistance
    rungs: list[FeatureRung]
    gap: float

    def rows(self, scope: SegmentScope, length: int) -> np.ndarray:
        found = [
            scope.nearest_codes(rung.space, self._probe(scope, rung), int(length * rung.share) + 1)
            for rung in self.rungs
        ]
        return sorted_set(np.concatenate(found))

    def _probe(self, scope: SegmentScope, rung: FeatureRung) -> np.ndarray:
        """Return what a perfect match at the true radius looks like at a rung's.

        A pilot finds pieces like the query. How their vectors change from the true radius to the
        rung's is added to the query's true vector. That predicts better than the query's own
        vector at the rung, which depends on cable that is not part of the query.
        """
        query, forest = self.query, scope.segment.forest
        if (
            rung.reach.kind == query.reach.kind
            and abs(rung.reach.radius / query.unit - 1) < _ON_RUNG
        ):
            return rung.vector[None]
        pilot = scope.nearest_codes(
            rung.space, (rung.vector + query.vector)[None] / 2, _PILOT_PIECES
        )
        if not len(pilot):
            return rung.vector[None]
        changes = vectors_of(forest, pilot, rung.reach, rung.reach.radius)
        changes -= vectors_of(forest, pilot, query.reach, query.unit)
        return np.asarray(0.1 * rung.vector + 0.9 * (query.vector + changes.mean(axis=0)))[None]


@dataclass(frozen=True)
class ByFeatureScan:
    """The pieces with the nearest features, measured at every node."""

    query: FeatureDistance
    gap: float = 0.0

    def rows(self, scope: SegmentScope, length: int) -> np.ndarray:
        if len(rows := scope.rows()) <= length:
            return rows
        distances = self.query.distances(scope.segment.forest, rows)
        return np.sort(rows[np.argpartition(distances, length)[:length]])


@dataclass(frozen=True)
class AlongAllCable:
    """A center at every `gap`, however many that makes. This needs no codes."""

    gap: float

    def rows(self, scope: SegmentScope, length: int) -> np.ndarray:
        rows = spaced_centers(scope.segment.forest.nodes, self.gap)
        return np.asarray(rows[scope.allows(rows)])


def sorted_set(rows: np.ndarray) -> np.ndarray:
    """Like `np.unique`, which hashes and is several times slower at these sizes."""
    rows = np.sort(rows)
    return rows[np.diff(rows, prepend=-1) != 0]
