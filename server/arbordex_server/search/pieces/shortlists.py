"""The ways to find the centers that are worth comparing with a query."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from arbordex_indexer.codes.hamming import least_of
from arbordex_indexer.codes.spaces import Space
from arbordex_morph.pieces.cutting import Reach
from arbordex_server.search.pieces.comparisons import FeatureDistance, vectors_of
from arbordex_server.search.pieces.nodes import Nodes

_PILOT_PIECES = 64
_ON_RUNG = 0.03  # The relative gap between two radii within which their features are the same.


class Shortlist(Protocol):
    @property
    def gap(self) -> float:
        """About how far apart along the cable its centers lie."""

    def rows(self, nodes: Nodes, length: int) -> np.ndarray:
        """Return about `length` rows that are in scope, in rising order."""


@dataclass(frozen=True)
class ByDensity:
    """The pieces whose stored density is nearest to the query's in any pose."""

    space: Space
    probes: np.ndarray
    gap: float

    def rows(self, nodes: Nodes, length: int) -> np.ndarray:
        return nodes.nearest_codes(self.space, self.probes, length)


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

    def rows(self, nodes: Nodes, length: int) -> np.ndarray:
        found = [
            nodes.nearest_codes(rung.space, self._probe(nodes, rung), int(length * rung.share) + 1)
            for rung in self.rungs
        ]
        return sorted_set(np.concatenate(found))

    def _probe(self, nodes: Nodes, rung: FeatureRung) -> np.ndarray:
        """Return what a perfect match at the true radius looks like at a rung's.

        A pilot finds pieces like the query. How their vectors change from the true radius to the
        rung's is added to the query's true vector. That predicts better than the query's own
        vector at the rung, which depends on cable that is not part of the query.
        """
        query = self.query
        if (
            rung.reach.kind == query.reach.kind
            and abs(rung.reach.radius / query.unit - 1) < _ON_RUNG
        ):
            return rung.vector[None]
        pilot = nodes.nearest_codes(
            rung.space, (rung.vector + query.vector)[None] / 2, _PILOT_PIECES
        )
        if not len(pilot):
            return rung.vector[None]
        changes = nodes.measured(
            partial(vectors_of, reach=rung.reach, unit=rung.reach.radius), pilot
        )
        changes -= nodes.measured(partial(vectors_of, reach=query.reach, unit=query.unit), pilot)
        return np.asarray(0.1 * rung.vector + 0.9 * (query.vector + changes.mean(axis=0)))[None]


@dataclass(frozen=True)
class ByFeatureScan:
    """The pieces with the nearest features, measured at every node."""

    query: FeatureDistance
    gap: float = 0.0

    def rows(self, nodes: Nodes, length: int) -> np.ndarray:
        def best_in(at: int) -> tuple[np.ndarray, np.ndarray]:
            rows = nodes.in_segment(at)
            distances = self.query.distances(nodes.scopes[at].segment.forest, rows)
            (kept,) = least_of([distances], length)
            return rows[kept], distances[kept]

        rows, distances = zip(*map(best_in, range(len(nodes.scopes))), strict=True)
        return nodes.joined(
            [a[kept] for a, kept in zip(rows, least_of(distances, length), strict=True)]
        )


@dataclass(frozen=True)
class AlongAllCable:
    """A center at every `gap`, however many that makes. This needs no codes."""

    gap: float

    def rows(self, nodes: Nodes, length: int) -> np.ndarray:
        return nodes.in_scope(self.gap)


def sorted_set(rows: np.ndarray) -> np.ndarray:
    """Like `np.unique`, which hashes and is several times slower at these sizes."""
    rows = np.sort(rows)
    return rows[np.diff(rows, prepend=-1) != 0]
