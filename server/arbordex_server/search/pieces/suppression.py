"""Non-maximum suppression: of sites that overlap, only the best is a hit."""

from typing import NamedTuple

import numpy as np

from arbordex_indexer.storage.segment import Segment
from arbordex_morph.pieces.cutting import Reach, scratch_for
from arbordex_morph.pieces.overlap import mark_non_overlapping
from arbordex_server.search.pieces.nodes import Nodes
from arbordex_server.search.sites import nearest_with_ties


class Spacing(NamedTuple):
    """How far apart chosen sites must be. `mark_non_overlapping` has the rule."""

    reach: Reach
    per_neuron: int | None
    query_site: tuple[int, int] | None
    """The query's own number and row, whose surroundings are left out."""


def suppress_overlaps(
    nodes: Nodes, rows: np.ndarray, distances: np.ndarray, count: int, spacing: Spacing
) -> np.ndarray:
    """Return where the best `count` rows are that overlap no better one.

    The best come first, and any that tie with the last are included.
    """
    considered = 4 * count
    while True:
        best = nearest_with_ties(distances, considered)
        is_kept = np.empty(len(best), bool)
        near = distances[best]
        for at, where, local in nodes.split(rows[best]):
            is_kept[where] = _keep_non_overlapping(
                nodes.scopes[at].segment, local, near[where], spacing
            )
        if is_kept.sum() >= count or len(best) == len(rows):
            best = best[is_kept][nearest_with_ties(near[is_kept], count)]
            return best[np.lexsort((rows[best], distances[best]))]
        considered *= 5


def _keep_non_overlapping(
    segment: Segment, rows: np.ndarray, distances: np.ndarray, spacing: Spacing
) -> np.ndarray:
    forest = segment.forest
    taken = -1
    count = len(rows)
    if spacing.query_site and len(tree := np.flatnonzero(segment.numbers == spacing.query_site[0])):
        taken = int(forest.starts[tree[0]]) + spacing.query_site[1]
        rows = np.append(rows, taken)
        distances = np.append(distances, -np.inf)
    order = np.lexsort((rows, distances, segment.trees_of(rows)))
    keep = np.empty(len(rows), bool)
    keep[order] = mark_non_overlapping(
        forest, rows[order], spacing.reach, spacing.per_neuron or -1, taken, scratch_for(forest)
    )
    return keep[:count]
