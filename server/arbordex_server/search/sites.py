"""Finding the sites whose vectors are nearest to a query's, in some segments.

This is the part of a search that reads the collection, and so the part that a cluster spreads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from arbordex_indexer.coder import Coder
from arbordex_indexer.codes import Codes
from arbordex_indexer.segment import Segment
from arbordex_indexer.spaces import Space
from arbordex_morph.compiled import in_parallel
from arbordex_morph.forest import Forest
from arbordex_morph.pieces import SPHERE, Reach
from arbordex_morph.vectors import vectors_at
from arbordex_server.search.terrain import SITE, Spacing, Terrain, nearest_first, sorted_set

_PILOT = 64
_COSTLY_ROWS = 60
_SCAN_BELOW = 4  # Shortlists: a scope this small is quicker to scan than to look up.
_LONGEST_LOOKUP = 120_000
_SCANNED_TOGETHER = 2_000_000
_GROWN_SEEDS, _GROWTH_ROUNDS = 300, 3


@dataclass(frozen=True)
class Rung:
    """One rung of the ladder, as a query uses it."""

    space: Space
    coder: Coder
    reach: Reach
    vector: np.ndarray
    """The query's own vector at this radius."""
    share: float
    """How much of the shortlist comes from here."""


@dataclass(frozen=True)
class SiteSearch:
    vector: np.ndarray
    weights: np.ndarray
    reach: Reach
    unit: float
    piece_rows: int
    rungs: Sequence[Rung]
    """Empty for an exact scan."""
    shortlist: int
    places: np.ndarray
    types: tuple[int, ...] | None
    count: int
    spacing: Spacing
    max_distance: float = np.inf

    def distances(self, forest: Forest, centres: np.ndarray) -> np.ndarray:
        gaps = vectors_at(forest, centres, self.reach, self.unit)
        gaps -= self.vector
        gaps *= self.weights
        return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))


def find_sites(segments: Sequence[Segment], search: SiteSearch) -> np.ndarray:
    """Return up to `search.count` sites, best first."""
    finder = _Finder(Terrain(segments, search.places), search)
    shortlist = finder.shortlist()
    if shortlist is not None:
        sites = finder.best(*finder.grown(shortlist))
        if len(sites) == search.count:
            return sites
    return finder.scan()


class _Finder:
    def __init__(self, terrain: Terrain, search: SiteSearch) -> None:
        self._terrain, self._search = terrain, search

    def _measure(self, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.zeros(0, np.float32)
        # Tasks stay short whatever the radius, so that a cancelled search stops soon.
        largest = min(max(4_000_000 // self._search.piece_rows, 64), 16_384)
        return self._terrain.map(self._search.distances, rows, min(200, largest), largest)

    def _eligible(self, rows: np.ndarray) -> np.ndarray:
        """Mask the sorted rows that the filters allow."""
        allowed = self._terrain.places[self._terrain.trees(rows)] >= 0
        types = self._search.types
        return allowed & self._terrain.have_types(rows, types) if types else allowed

    def best(self, rows: np.ndarray, distances: np.ndarray) -> np.ndarray:
        search = self._search
        close = distances <= search.max_distance
        rows, distances = rows[close], distances[close]
        chosen = self._terrain.choose(rows, distances, search.count, search.spacing)
        return self._terrain.sites(rows[chosen], distances[chosen])

    def scan(self) -> np.ndarray:
        """Measure a candidate at every node in scope, a bounded number of trees at a time."""
        terrain, search = self._terrain, self._search
        trees = np.flatnonzero(terrain.places >= 0)
        lots = np.cumsum(terrain.sizes[trees]) // _SCANNED_TOGETHER
        found = [np.zeros(0, SITE)]
        for lot in np.split(trees, np.flatnonzero(np.diff(lots)) + 1):
            sizes = terrain.sizes[lot]
            rows = np.repeat(terrain.starts[lot] - (np.cumsum(sizes) - sizes), sizes)
            rows += np.arange(len(rows))
            if search.types:
                rows = rows[terrain.have_types(rows, search.types)]
            found.append(self.best(rows, self._measure(rows)))
        return nearest_first(found, search.places, search.count)

    def shortlist(self) -> np.ndarray | None:
        """Return sorted rows from the codes, or None where a scan is the better way."""
        terrain, search = self._terrain, self._search
        in_scope = terrain.sizes[terrain.places >= 0].sum()
        if not search.rungs or in_scope <= _SCAN_BELOW * search.shortlist:
            return None
        probes = self._probes()
        fetched = search.shortlist * terrain.offsets[-1] / in_scope
        while fetched <= _LONGEST_LOOKUP:
            counts = [int(fetched * rung.share) + 1 for rung in search.rungs]
            found = self._look_up(Codes.nearest, probes, counts)
            rows = sorted_set(np.concatenate(found))
            eligible = self._eligible(rows)
            if eligible.mean() * fetched >= 0.7 * search.shortlist:
                return rows[eligible]
            fetched = 1.2 * search.shortlist / max(eligible.mean(), 1e-3)
        return None

    def _probes(self) -> list[np.ndarray]:
        """Return, for each rung, what a perfect match at the true radius looks like there.

        A pilot finds pieces like the query. How their vectors change from the true radius to the
        rung's is added to the query's true vector. That predicts better than the query's own
        vector at the rung, which depends on cable that is not part of the query.
        """
        search = self._search
        probes = [rung.vector for rung in search.rungs]
        if (
            search.rungs[0].reach.kind == search.reach.kind
            and len(probes) == 1
            and abs(search.rungs[0].reach.radius / search.unit - 1) < 0.03
        ):
            return probes

        def change(rung: Rung, forest: Forest, centres: np.ndarray) -> np.ndarray:
            at_rung = vectors_at(forest, centres, rung.reach, rung.reach.radius)
            return at_rung - vectors_at(forest, centres, search.reach, search.unit)

        def predict(pilot: tuple[Rung, np.ndarray]) -> np.ndarray:
            rung, rows = pilot
            changes = self._terrain.map(partial(change, rung), np.sort(rows), _PILOT, _PILOT)
            return np.asarray(0.2 * rung.vector + 0.8 * (search.vector + changes.mean(axis=0)))

        pilots = self._look_up(Codes.some_near, probes, [_PILOT] * len(probes))
        return in_parallel(predict, zip(search.rungs, pilots, strict=True))

    def _look_up(
        self,
        find: Callable[[Codes, np.ndarray, int], tuple[np.ndarray, np.ndarray]],
        probes: Sequence[np.ndarray],
        counts: Sequence[int],
    ) -> list[np.ndarray]:
        """Return, for each rung, the rows whose codes are nearest to its probe's."""
        terrain, rungs = self._terrain, self._search.rungs
        codes = [
            rung.coder.encode(probe[None, rung.space.columns])[0]
            for rung, probe in zip(rungs, probes, strict=True)
        ]

        def nearest(task: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
            at, which = task
            segment, space = terrain.segments[which], rungs[at].space
            bits, rows = find(segment.codes[space.name], codes[at], counts[at])
            return bits, segment.centres_of(rows, space.stride or 1) + terrain.offsets[which]

        width = len(terrain.segments)
        found = in_parallel(nearest, np.ndindex(len(rungs), width))
        merged = []
        for at, count in enumerate(counts):
            bits, rows = map(
                np.concatenate, zip(*found[at * width : (at + 1) * width], strict=True)
            )
            merged.append(rows[np.argsort(bits.astype(np.int16), kind="stable")[:count]])
        return merged

    def grown(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Measure a shortlist, then the tree neighbours of its best rows.

        Between rungs, or with a stride, the codes land next to the best centre and not on it.
        """
        if self._search.piece_rows > _COSTLY_ROWS:
            # Along a run of consecutive centres, growth will fill in where that is worth it.
            is_inside_run = np.r_[False, rows[2:] - rows[:-2] == 2, False][: len(rows)]
            rows = rows[~is_inside_run | (rows % 3 == 0)]
        distances = self._measure(rows)
        for seeds, hops, rim_only in self._growth():
            best = np.argpartition(distances, seeds)[:seeds] if seeds < len(rows) else slice(None)
            near = self._terrain.around(np.sort(rows[best]), hops, rim_only)
            near = near[~np.isin(near, rows, assume_unique=True, kind="sort")]
            near = near[self._eligible(near)]
            rows, distances = np.r_[rows, near], np.r_[distances, self._measure(near)]
        return rows, distances

    def _growth(self) -> list[tuple[int, int, bool]]:
        """Return, for each round, how many rows grow, by how many hops, and if only to the rim."""
        search = self._search
        stride = max(rung.space.stride or 1 for rung in search.rungs)
        seeds = max(_GROWN_SEEDS, search.count)
        if search.reach.kind == SPHERE:  # Smooth and costly: close in by halving steps.
            return [(seeds, max(stride // parts, 1), True) for parts in (3, 6)]
        fill_in = [(search.shortlist // 5, (stride + 1) // 2, False)] if stride > 1 else []
        return fill_in + [(seeds * min(stride, 3), 1, False)] * _GROWTH_ROUNDS
