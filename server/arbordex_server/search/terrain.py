"""Several segments as one run of rows, so that a search need not care where a neuron lies."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from arbordex_indexer.segment import Segment
from arbordex_morph.forest import Forest
from arbordex_morph.overlap import apart, neighbours
from arbordex_morph.parallel import in_parallel, slices
from arbordex_morph.pieces import Reach, scratch_for

SITE = np.dtype([("number", "i8"), ("row", "i8"), ("distance", "f8")])
"""A place: a neuron's number, a row of its working tree, and how far it is from the query."""


class Spacing(NamedTuple):
    """How far apart chosen sites must be; see `arbordex_morph.overlap.apart`."""

    reach: Reach
    by_share: bool
    per_neuron: int | None
    own: tuple[int, int] | None
    """The query's own number and row, whose surroundings are left out."""


class Terrain:
    def __init__(self, segments: Sequence[Segment], places: np.ndarray) -> None:
        """`places` orders neurons by name, and is -1 for those that must not be found."""
        self.segments = segments
        self.offsets = np.cumsum([0, *(len(segment.forest.nodes) for segment in segments)])
        self.numbers = np.concatenate([segment.numbers for segment in segments])
        self.sizes = np.concatenate([segment.tree_sizes for segment in segments])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.places = places[self.numbers]

    def trees(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, rows, side="right") - 1

    def sites(self, rows: np.ndarray, distances: np.ndarray) -> np.ndarray:
        sites, trees = np.empty(len(rows), SITE), self.trees(rows)
        sites["number"], sites["row"] = self.numbers[trees], rows - self.starts[trees]
        sites["distance"] = distances
        return sites

    @cached_property
    def _by_number(self) -> np.ndarray:
        return np.argsort(self.numbers, kind="stable")

    def rows(self, sites: np.ndarray) -> np.ndarray:
        order = self._by_number
        trees = order[np.searchsorted(self.numbers, sites["number"], sorter=order)]
        return np.asarray(self.starts[trees] + sites["row"])

    def centres_of(self, code_rows: Sequence[np.ndarray], stride: int) -> np.ndarray:
        """Return the rows that each segment's codes stand for."""
        parts = zip(self.segments, code_rows, self.offsets, strict=False)
        return np.concatenate([each.centres_of(own, stride) + start for each, own, start in parts])

    def _by_segment(self, rows: np.ndarray) -> Iterator[tuple[Forest, int, np.ndarray]]:
        """Split rows that are grouped by segment, in order, into each segment's own rows."""
        owners = np.searchsorted(self.offsets, rows, "right") - 1
        bounds = np.searchsorted(owners, np.arange(len(self.offsets)))
        for at, segment in enumerate(self.segments):
            if bounds[at] < bounds[at + 1]:
                offset = int(self.offsets[at])
                yield segment.forest, offset, rows[bounds[at] : bounds[at + 1]] - offset

    def map(
        self,
        function: Callable[[Forest, np.ndarray], np.ndarray],
        rows: np.ndarray,
        smallest: int,
        largest: int,
    ) -> np.ndarray:
        """Apply `function` to some sorted rows, in parallel tasks of the given sizes."""

        def run(part: slice) -> list[np.ndarray]:
            return [function(forest, own) for forest, _, own in self._by_segment(rows[part])]

        results = in_parallel(run, slices(len(rows), smallest, largest))
        return np.concatenate([array for arrays in results for array in arrays])

    def have_types(self, rows: np.ndarray, types: tuple[int, ...]) -> np.ndarray:
        """Mask the sorted rows that have one of the SWC types."""
        found = [forest.nodes["type"][own] for forest, _, own in self._by_segment(rows)]
        return np.isin(np.concatenate([np.zeros(0, int), *found]), types)

    def around(self, rows: np.ndarray, hops: int, rim_only: bool) -> np.ndarray:
        """Return the tree neighbours of sorted rows."""
        found = [
            neighbours(forest, own, hops, rim_only, scratch_for(forest)) + offset
            for forest, offset, own in self._by_segment(rows)
        ]
        return sorted_set(np.concatenate([np.zeros(0, np.int64), *found]))

    def choose(
        self, rows: np.ndarray, distances: np.ndarray, count: int, spacing: Spacing
    ) -> np.ndarray:
        """Return where the best `count` rows are that keep their distance, best first."""
        considered = 16 * count
        while True:
            is_all = considered >= len(rows)
            bar = np.inf if is_all else np.partition(distances, considered)[considered]
            best = np.flatnonzero(distances <= bar)
            best = best[self._spaced(rows[best], distances[best], spacing)]
            if len(best) >= count or is_all:
                names = self.places[self.trees(rows[best])]
                order = np.lexsort((rows[best], names, distances[best]))
                return best[order[:count]]
            considered *= 6

    def _spaced(self, rows: np.ndarray, distances: np.ndarray, spacing: Spacing) -> np.ndarray:
        taken, count = -1, len(rows)
        if spacing.own and len(tree := np.flatnonzero(self.numbers == spacing.own[0])):
            taken = int(self.starts[tree[0]]) + spacing.own[1]
            rows, distances = np.append(rows, taken), np.append(distances, -1.0)
        order = np.lexsort((rows, distances, self.trees(rows)))
        rules = spacing.reach, spacing.by_share, spacing.per_neuron or -1
        kept = [
            apart(forest, own, *rules, taken - offset, scratch_for(forest))
            for forest, offset, own in self._by_segment(rows[order])
        ]
        keep = np.zeros(len(rows), bool)
        keep[order] = np.concatenate([np.zeros(0, bool), *kept])
        return keep[:count]


def nearest_first(found: Sequence[np.ndarray], places: np.ndarray, count: int) -> np.ndarray:
    """Return the best of several arrays of sites, with ties going by name and then by row."""
    sites = np.concatenate(found)
    return sites[np.lexsort((sites["row"], places[sites["number"]], sites["distance"]))[:count]]


def sorted_set(rows: np.ndarray) -> np.ndarray:
    """Like `np.unique`, which hashes and is several times slower at these sizes."""
    rows = np.sort(rows)
    return rows[np.diff(rows, prepend=-1) != 0]
