"""A plan: all that a process needs to search its segments for a piece."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from arbordex_server.search.pieces.distances import AlignedDistance, VectorDistance
from arbordex_server.search.pieces.shortlists import Shortlist
from arbordex_server.search.pieces.suppression import Spacing
from arbordex_server.search.pieces.tuning import PieceTuning


class Variant(NamedTuple):
    """The query at one size, as it is or mirrored."""

    size: float
    distance: VectorDistance | AlignedDistance
    shortlist: Shortlist


class QueryTree(NamedTuple):
    """What tells a stored copy of the query's working tree, and where the query lies in it."""

    size: int
    last_edge: float
    center: int


@dataclass(frozen=True)
class Plan:
    variants: Sequence[Variant]
    query: QueryTree
    length: int
    """Of each variant's shortlist, for all that is in scope; 0 to compare at every node."""
    step: float
    """The usual length of an edge."""
    node_count: int
    """In scope, in all segments."""
    types: tuple[int, ...] | None
    count: int
    spacing: Spacing
    max_distance: float
    tuning: PieceTuning
