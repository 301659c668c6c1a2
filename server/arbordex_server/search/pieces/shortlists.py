"""The ways to find the centers that are worth comparing with a query."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from arbordex_indexer.codes.hamming import least_of
from arbordex_indexer.codes.spaces import Space
from arbordex_server.search.pieces.distances import VectorDistance
from arbordex_server.search.pieces.nodes import Nodes


class Shortlist(Protocol):
    @property
    def gap(self) -> float:
        """About how far apart along the cable its centers lie."""

    def rows(self, nodes: Nodes, length: int) -> np.ndarray:
        """Return about `length` rows that are in scope."""


@dataclass(frozen=True)
class ByCodes:
    """The centers whose codes are nearest to that of any of some vectors."""

    space: Space
    probes: np.ndarray
    gap: float

    def rows(self, nodes: Nodes, length: int) -> np.ndarray:
        return nodes.nearest_codes(self.space, self.probes, length)


@dataclass(frozen=True)
class ByScan:
    """The centers with the nearest vectors, measured at every node."""

    distance: VectorDistance
    gap: float = 0.0

    def rows(self, nodes: Nodes, length: int) -> np.ndarray:
        def best_in(at: int) -> tuple[np.ndarray, np.ndarray]:
            rows = nodes.in_segment(at)
            distances = self.distance(nodes.scopes[at].segment.forest, rows)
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
