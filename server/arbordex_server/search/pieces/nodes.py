"""The nodes of several segments as one sequence, so that a search can rank them together."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from arbordex_indexer.codes.spaces import Space
from arbordex_morph.model.forest import NODE, Forest
from arbordex_morph.pieces.centers import spaced_centers
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_server.search.lookup import nearest_codes
from arbordex_server.search.scope import SegmentScope
from arbordex_server.search.sites import sites_of

Where = np.ndarray | slice


class Nodes:
    """Rows count on from one segment to the next. Those in scope may be the centers of hits."""

    def __init__(
        self, scopes: Sequence[SegmentScope], types: tuple[int, ...] | None = None
    ) -> None:
        """`types` are the SWC types that are in scope."""
        self.scopes = scopes
        self._types = types
        self.firsts = np.cumsum([0, *(len(scope.segment.forest.nodes) for scope in scopes[:-1])])
        self.count = sum(scope.node_count for scope in scopes)

    def split(self, rows: np.ndarray) -> list[tuple[int, Where, np.ndarray]]:
        """Return each segment's place, where its rows are among these, and those rows in it."""
        if len(self.scopes) == 1 or not len(rows):
            return [(0, slice(None), rows)]
        which = (np.searchsorted(self.firsts, rows, side="right") - 1).astype(np.uint16)
        order = np.argsort(which, kind="stable")
        ends = np.bincount(which).cumsum().tolist()
        local = (rows - self.firsts[which])[order]
        ranges = map(slice, [0, *ends], ends)
        return [
            (at, order[span], local[span])
            for at, span in enumerate(ranges)
            if span.stop > span.start
        ]

    def measure_rows(
        self, measure: Callable[[Forest, np.ndarray], np.ndarray], rows: np.ndarray
    ) -> np.ndarray:
        parts = self.split(rows)
        by_part = in_parallel(lambda p: measure(self.scopes[p[0]].segment.forest, p[2]), parts)
        every = np.empty((len(rows), *by_part[0].shape[1:]), by_part[0].dtype)
        for (_, where, _), part_values in zip(parts, by_part, strict=True):
            every[where] = part_values
        return every

    def joined(self, by_segment: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [rows + first for rows, first in zip(by_segment, self.firsts, strict=True)]
        )

    def sites(self, rows: np.ndarray, distances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        sites = sites_of(rows, rows, distances, sizes)
        for at, where, local in self.split(rows):
            segment = self.scopes[at].segment
            trees = segment.trees_of(local)
            sites["number"][where] = segment.numbers[trees]
            sites["row"][where] = local - segment.forest.starts[trees]
        return sites

    def are_in_scope(self, at: int, rows: np.ndarray) -> np.ndarray:
        """Mask some rows of one segment."""
        scope = self.scopes[at]
        mask = np.ones(len(rows), bool)
        if not scope.is_whole:
            mask &= scope.trees[scope.segment.trees_of(rows)]
        if self._types:
            mask &= self._has_type(scope.segment.forest, rows)
        return mask

    def _has_type(self, forest: Forest, rows: Where) -> np.ndarray:
        return np.isin(forest.nodes["type"][rows], self._types or ())

    def in_segment(self, at: int, gap: float = 0.0) -> np.ndarray:
        """Return one segment's rows in scope, about `gap` apart along the cable."""
        segment, trees, count = self.scopes[at]
        sizes = segment.tree_sizes[trees]
        nodes = segment.forest.nodes
        rows = np.repeat(segment.forest.starts[:-1][trees] - (np.cumsum(sizes) - sizes), sizes)
        rows += np.arange(count)
        if gap and count < len(nodes):
            nodes = nodes.view(f"V{NODE.itemsize}").take(rows).view(NODE)
            nodes.flags.writeable = False
        rows = rows[spaced_centers(nodes, gap)] if gap else rows
        return rows[self._has_type(segment.forest, rows)] if self._types else rows

    def in_scope(self, gap: float = 0.0) -> np.ndarray:
        return self.joined([self.in_segment(at, gap) for at in range(len(self.scopes))])

    @cached_property
    def _masks(self) -> list[np.ndarray | None]:
        def mask_of(scope: SegmentScope) -> np.ndarray | None:
            if scope.is_whole and not self._types:
                return None
            mask = np.repeat(scope.trees, scope.segment.tree_sizes)
            return mask & self._has_type(scope.segment.forest, slice(None)) if self._types else mask

        return in_parallel(mask_of, self.scopes)

    def nearest_codes(self, space: Space, probes: np.ndarray, count: int) -> np.ndarray:
        segments, _, sizes = zip(*self.scopes, strict=True)
        return self.joined(nearest_codes(segments, self._masks, sizes, space, probes, count))


def new_among(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Like `np.setdiff1d`, which hashes and is several times slower at these sizes."""
    rows = np.sort(rows)
    rows = rows[np.diff(rows, prepend=-1) != 0]
    return np.asarray(rows[~np.isin(rows, known, assume_unique=True, kind="sort")])
