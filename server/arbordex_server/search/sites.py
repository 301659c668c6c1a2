"""Finding the sites whose vectors are nearest to a query's, in some segments.

This is the part of a search that reads the collection, and so the part that a cluster spreads.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arbordex_indexer.coder import Coder
from arbordex_indexer.lookup import Lookup, look_up
from arbordex_indexer.segment import Segment
from arbordex_indexer.spaces import Space
from arbordex_morph.forest import Forest
from arbordex_morph.pieces import SPHERE, Reach
from arbordex_morph.vectors import vectors_at
from arbordex_server.search.terrain import SITE, Spacing, Terrain, nearest_first, sorted_set

_PILOT = 64
_COSTLY_POINTS = 60
_WORTH_A_THREAD = 250  # Pieces.
_SCAN_BELOW = 4  # Shortlists: a scope this small is quicker to scan than to look up.
LONGEST_LOOKUP = 120_000
_SCANNED_TOGETHER = 2_000_000
_LEAST_SEEDS, _SEED_SHARE, _GROWTH_ROUNDS = 300, 0.07, 3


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
class Yardstick:
    """The query's features, by which other pieces are measured."""

    vector: np.ndarray
    weights: np.ndarray
    reach: Reach
    unit: float
    points: int
    """In the query's piece: a guide to the cost of measuring another."""

    def distances(self, terrain: Terrain, rows: np.ndarray) -> np.ndarray:
        """Return the distance of the piece at each of some sorted rows."""
        if not len(rows):
            return np.zeros(0, np.float32)
        # Tasks stay short whatever the radius, so that a cancelled search stops soon.
        largest = min(max(4_000_000 // self.points, 64), 16_384)
        return terrain.map(self._distances_in, rows, min(_WORTH_A_THREAD, largest), largest)

    def _distances_in(self, forest: Forest, centres: np.ndarray) -> np.ndarray:
        gaps = vectors_at(forest, centres, self.reach, self.unit)
        gaps -= self.vector
        gaps *= self.weights
        return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))


@dataclass(frozen=True)
class SiteSearch:
    yardstick: Yardstick
    rungs: Sequence[Rung]
    """Empty for an exact scan."""
    shortlist: int
    places: np.ndarray
    types: tuple[int, ...] | None
    count: int
    spacing: Spacing
    max_distance: float = np.inf


def find_sites(segments: Sequence[Segment], search: SiteSearch) -> np.ndarray:
    """Return up to `search.count` sites, best first."""
    finder = _Finder(Terrain(segments, search.places), search)
    length = search.shortlist
    while (shortlist := finder.shortlist(length)) is not None:
        sites = finder.best(*finder.grown(shortlist))
        if len(sites) == search.count:
            return sites
        length *= 3  # It lay in too few places.
    return finder.scan()


class _Finder:
    def __init__(self, terrain: Terrain, search: SiteSearch) -> None:
        self._terrain, self._search = terrain, search

    def _measure(self, rows: np.ndarray) -> np.ndarray:
        return self._search.yardstick.distances(self._terrain, rows)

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

    def shortlist(self, length: int) -> np.ndarray | None:
        """Return about `length` sorted rows from the codes, or None where a scan is better."""
        terrain, rungs = self._terrain, self._search.rungs
        in_scope = terrain.sizes[terrain.places >= 0].sum()
        if not rungs or in_scope <= _SCAN_BELOW * length:
            return None
        probes, fetched = self._probes(), length * terrain.offsets[-1] / in_scope
        while fetched <= LONGEST_LOOKUP:
            counts = [int(fetched * rung.share) + 1 for rung in rungs]
            rows = sorted_set(np.concatenate(self._look_up(probes, counts)))
            eligible = self._eligible(rows)
            if eligible.mean() * fetched >= 0.7 * length:
                return rows[eligible]
            fetched = 1.2 * length / max(eligible.mean(), 1e-3)
        return None

    def _probes(self) -> list[np.ndarray]:
        """Return, for each rung, what a perfect match at the true radius looks like there.

        A pilot finds pieces like the query. How their vectors change from the true radius to the
        rung's is added to the query's true vector. That predicts better than the query's own
        vector at the rung, which depends on cable that is not part of the query.
        """
        query, rungs = self._search.yardstick, self._search.rungs
        is_on_rung = len(rungs) == 1 and abs(rungs[0].reach.radius / query.unit - 1) < 0.03
        if is_on_rung and rungs[0].reach.kind == query.reach.kind:
            return [rungs[0].vector]

        def predict(rung: Rung, pilot: np.ndarray) -> np.ndarray:
            def change(forest: Forest, centres: np.ndarray) -> np.ndarray:
                at_rung = vectors_at(forest, centres, rung.reach, rung.reach.radius)
                return at_rung - vectors_at(forest, centres, query.reach, query.unit)

            changes = self._terrain.map(change, pilot, _PILOT, _PILOT)
            return np.asarray(0.1 * rung.vector + 0.9 * (query.vector + changes.mean(axis=0)))

        guesses = [(rung.vector + query.vector) / 2 for rung in rungs]
        pilots = self._look_up(guesses, [_PILOT] * len(rungs), roughly=True)
        return list(map(predict, rungs, pilots))

    def _look_up(
        self, probes: Sequence[np.ndarray], counts: Sequence[int], *, roughly: bool = False
    ) -> list[np.ndarray]:
        """Return, for each rung, the sorted rows whose codes are nearest to its probe's."""
        terrain, rungs = self._terrain, self._search.rungs
        lookups = [
            Lookup(
                [segment.codes[rung.space.name] for segment in terrain.segments],
                rung.coder.encode(probe[None, rung.space.columns])[0],
                count,
            )
            for rung, probe, count in zip(rungs, probes, counts, strict=True)
        ]
        found = zip(rungs, look_up(lookups, roughly=roughly), strict=True)
        return [terrain.centres_of(rows, rung.space.stride or 1) for rung, rows in found]

    def grown(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Measure a shortlist, then the tree neighbours of its best rows.

        Between rungs, or with a stride, the codes land next to the best centre and not on it.
        """
        if self._search.yardstick.points > _COSTLY_POINTS:
            # Along a run of consecutive centres, growth will fill in where that is worth it.
            is_inside_run = np.r_[False, rows[2:] - rows[:-2] == 2, False][: len(rows)]
            rows = rows[~is_inside_run | (rows % 3 == 0)]
        distances = self._measure(rows)
        ungrown = distances.copy()
        for seeds, hops, rim_only in self._growth():
            best = np.argpartition(ungrown, seeds)[:seeds] if seeds < len(rows) else slice(None)
            near = self._terrain.around(np.sort(rows[best]), hops, rim_only)
            near = near[~np.isin(near, rows, assume_unique=True, kind="sort")]
            near = near[self._eligible(near)]
            if not rim_only:  # All around them is measured now, so others get the next turn.
                ungrown[best] = np.inf
            fresh = self._measure(near)
            rows, distances = np.append(rows, near), np.append(distances, fresh)
            ungrown = np.append(ungrown, fresh)
        return rows, distances

    def _growth(self) -> list[tuple[int, int, bool]]:
        """Return, for each round, how many rows grow, by how many hops, and if only to the rim."""
        search = self._search
        stride = max(rung.space.stride or 1 for rung in search.rungs)
        seeds = max(_LEAST_SEEDS, search.count, int(_SEED_SHARE * search.shortlist))
        if search.yardstick.reach.kind == SPHERE:  # Smooth and costly: close in by halving steps.
            return [(seeds, max(stride // parts, 1), True) for parts in (3, 6)]
        fill_in = [(search.shortlist // 5, (stride + 1) // 2, False)] if stride > 1 else []
        return fill_in + [(seeds * min(stride, 3), 1, False)] * _GROWTH_ROUNDS
