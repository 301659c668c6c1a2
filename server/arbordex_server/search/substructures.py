"""Substructure search: from a region to ranked hits."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from arbordex_indexer.snapshot import Snapshot
from arbordex_morph.alignment.matching import Template, align, template_of
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.forest import Forest
from arbordex_morph.neuron import PART_TYPES
from arbordex_morph.pieces import PATH, SPHERE, Reach
from arbordex_morph.vectors import feature_names
from arbordex_server.search import planning
from arbordex_server.search.queries import (
    Difference,
    SubstructureHit,
    SubstructureQuery,
    differences,
)
from arbordex_server.search.regions import Cell, Region
from arbordex_server.search.scope import places_in_scope
from arbordex_server.search.shards import Shards
from arbordex_server.search.sites import SiteSearch, Yardstick, find_sites
from arbordex_server.search.terrain import SITE, Spacing, Terrain, nearest_first

MATCH = np.dtype([*SITE.descr, ("size", "f8"), ("pose", "f8", (3, 4))])
"""A site, how large it is beside the query, and the pose that lays it over the query."""

_ALIGNED, _MOST_ALIGNED = 300, 40_000
_POOL_SPACING = 0.2  # Of the radius: closer centres are the same place, not worth aligning twice.
_POLISHED, _POLISH_ROUNDS = 14, 3
_SIZES_PER_DOUBLING = 4


def as_matches(sites: np.ndarray, size: float = 1.0) -> np.ndarray:
    matches = np.zeros(len(sites), MATCH)
    matches[["number", "row", "distance"]], matches["size"] = sites, size
    return matches


class SubstructureSearch:
    """One region's search of one snapshot."""

    def __init__(
        self, snapshot: Snapshot, query: SubstructureQuery, region: Region, shards: Shards
    ) -> None:
        self._snapshot, self._query, self._region, self._shards = snapshot, query, region, shards
        self._places = places_in_scope(snapshot, query)
        self._thickness = planning.uses_thickness(snapshot, region, query)
        self._weights = planning.feature_weights(region.reach.kind, query, self._thickness)
        self._types = PART_TYPES[query.part] if query.part else None
        own = (region.cell.number, region.centre) if region.cell.number >= 0 else None
        self.spacing = Spacing(region.reach, True, query.per_neuron, own)
        steps = int(np.ceil(np.log2(query.size_range) * _SIZES_PER_DOUBLING))
        self._sizes = query.size_range ** (np.arange(-steps, steps + 1) / max(steps, 1))
        self._play = query.size_range ** (0.6 / max(steps, 1))

    @cached_property
    def terrain(self) -> Terrain:
        return Terrain(self._snapshot.segments, self._places)

    @cached_property
    def _templates(self) -> list[Template]:
        hands = (False, True)[: 1 + self._query.mirror]
        return [template_of(self._region.piece, self._region.unit, mirrored=each) for each in hands]

    def run(self) -> list[SubstructureHit]:
        if not self._snapshot.segments:
            return []
        matches = self.best(self._query.k)
        if not len(matches) and self._types:
            self._require_part()
        hits = self.hits(matches)
        return sorted(hits, key=lambda hit: (hit.distance, hit.neuron, hit.patch.node))

    def best(self, count: int) -> np.ndarray:
        """Return the best `count` matches that do not overlap."""
        query = self._query
        bar = np.inf if query.max_distance is None else query.max_distance
        if query.rank == "features":
            return self.choose(self._by_features(count, self.spacing, bar), count)
        pool = _ALIGNED if bar < np.inf else max(_ALIGNED, 4 * count)
        while True:
            candidates = self.candidates(pool)
            matches = self.compare(candidates)
            # Sites are in the order of their features. If late ones pass, later ones may too.
            may_hold_more = bool((matches["distance"][len(matches) // 3 :] <= bar).any())
            matches = self._polished(matches, count)
            chosen = self.choose(matches[matches["distance"] <= bar], count)
            is_exhausted = len(candidates) < pool or pool >= _MOST_ALIGNED
            if len(chosen) == count or is_exhausted or not may_hold_more:
                return chosen
            pool = min(5 * pool, _MOST_ALIGNED)

    def candidates(self, count: int) -> np.ndarray:
        """Return about `count` distinct places, in the order of their features."""
        region, per_neuron = self._region, self._query.per_neuron
        near = Reach(SPHERE if region.reach.kind == SPHERE else PATH, _POOL_SPACING * region.unit)
        spacing = Spacing(near, False, per_neuron and max(10 * per_neuron, count // 20), None)
        return self._by_features(count, spacing, np.inf)

    def _by_features(self, count: int, spacing: Spacing, max_distance: float) -> np.ndarray:
        found = []
        for size in self._sizes:
            search = self._site_search(self._region.resized(size), count, spacing, max_distance)
            answers = self._shards(find_sites, self._snapshot.segments, search)
            found.append(as_matches(nearest_first(answers, self._places, count), size))
        matches = np.concatenate(found)
        return matches[np.argsort(matches["distance"], kind="stable")]

    def _yardstick(self, region: Region) -> Yardstick:
        vector, points = region.vector(region.unit), max(len(region.piece.x), 1)
        return Yardstick(vector, self._weights, region.reach, region.unit, points)

    def _site_search(
        self, region: Region, count: int, spacing: Spacing, max_distance: float
    ) -> SiteSearch:
        snapshot, query = self._snapshot, self._query
        # The codes know nothing of a person's weights, and cannot promise "every site within".
        must_scan = (
            query.exact or bool(query.weights) or max_distance < np.inf or not snapshot.coders
        )
        rungs = [] if must_scan else planning.rungs_for(snapshot, region, self._thickness)
        has_near_ties = query.rank == "features" and not self._thickness
        return SiteSearch(
            yardstick=self._yardstick(region),
            rungs=rungs,
            shortlist=planning.shortlist_length(
                snapshot, rungs, region.unit, count, has_near_ties=has_near_ties
            ),
            places=self._places,
            types=self._types,
            count=count,
            spacing=spacing,
            max_distance=max_distance,
        )

    def compare(self, matches: np.ndarray) -> np.ndarray:
        """Return the same places, with their distances from this search's region."""
        matches, rows = matches.copy(), self.terrain.rows(matches)
        for size in np.unique(matches["size"]).tolist():
            chosen = np.flatnonzero(matches["size"] == size)
            chosen = chosen[np.argsort(rows[chosen])]
            if self._query.rank == "features":
                yardstick = self._yardstick(self._region.resized(size))
                matches["distance"][chosen] = yardstick.distances(self.terrain, rows[chosen])
            else:
                results = self._aligned(rows[chosen], size)
                matches["distance"][chosen] = results[:, 0]
                matches["pose"][chosen] = results[:, 1:].reshape(-1, 3, 4)
        return matches

    def _reach(self, size: float) -> Reach:
        return Reach(self._region.reach.kind, self._region.reach.radius * size)

    def _aligned(self, rows: np.ndarray, size: float) -> np.ndarray:
        templates, reach = self._templates, self._reach(size)

        def run(forest: Forest, centres: np.ndarray) -> np.ndarray:
            tries = []
            for template in templates:
                distances, poses = align(
                    template, forest, centres, reach, size=size, play=self._play
                )
                tries.append(np.column_stack([distances, poses.reshape(-1, 12)]))
            return np.where(tries[0][:, :1] <= tries[-1][:, :1], tries[0], tries[-1])

        return self.terrain.map(run, rows, 4, 100)

    def _polished(self, matches: np.ndarray, count: int) -> np.ndarray:
        """Also align the best matches' neighbours: features only came near the best centre."""
        terrain = self.terrain
        for _ in range(_POLISH_ROUNDS):
            leaders = self.choose(matches, min(max(count, _POLISHED), 10 * _POLISHED))
            fresh = [np.zeros(0, MATCH)]
            for size in np.unique(leaders["size"]):
                centres = np.sort(terrain.rows(leaders[leaders["size"] == size]))
                known = terrain.rows(matches[matches["size"] == size])
                rows = terrain.around(centres, 1, rim_only=False)
                rows = rows[~np.isin(rows, known, kind="sort")]
                if self._types:
                    rows = rows[terrain.have_types(rows, self._types)]
                fresh.append(as_matches(terrain.sites(rows, np.zeros(len(rows))), size))
            matches = np.concatenate([matches, self.compare(np.concatenate(fresh))])
        return matches

    def choose(self, matches: np.ndarray, count: int) -> np.ndarray:
        """Return the best matches that do not overlap, best first."""
        rows = self.terrain.rows(matches)
        return matches[self.terrain.choose(rows, matches["distance"], count, self.spacing)]

    def from_match(self, match: np.ndarray) -> "SubstructureSearch":
        """Return the same search, starting from one of its matches brought to the query's size."""
        region = self.region_at(match).resized(1 / float(match["size"]))
        query = replace(self._query, thickness=self._thickness)
        return SubstructureSearch(self._snapshot, query, region, self._shards)

    def region_at(self, match: np.ndarray, cell: Cell | None = None) -> Region:
        cell = cell or Cell.stored(self._snapshot, int(match["number"]))
        return Region(cell, int(match["row"]), self._reach(float(match["size"])))

    def hits(self, matches: np.ndarray) -> list[SubstructureHit]:
        hits: dict[int, SubstructureHit] = {}
        cell = None
        for at in np.argsort(matches["number"], kind="stable").tolist():
            number = int(matches["number"][at])
            if cell is None or cell.number != number:
                cell = Cell.stored(self._snapshot, number)
            hits[at] = self._hit(matches[at], self.region_at(matches[at], cell))
        return [hits[at] for at in range(len(matches))]

    def _hit(self, match: np.ndarray, region: Region) -> SubstructureHit:
        transform = None
        if self._query.rank == "shape":
            transform = np.vstack([match["pose"], [0, 0, 0, 1]])
            transform[:3, 3] += self._region.center - transform[:3, :3] @ region.center
        return SubstructureHit(
            neuron=region.cell.name,
            distance=float(match["distance"]),
            metadata=self._snapshot.entries[region.cell.number].metadata,
            transform=transform,
            explanation=self._explain(region, float(match["size"])) if self._query.explain else [],
            patch=region.patch(),
            site=region.centre,
            size=float(match["size"]),
        )

    def _explain(self, hit: Region, size: float) -> list[Difference]:
        own = self._region
        gaps = own.vector(own.unit) - hit.vector(own.unit * size)
        squares = np.where(self._weights > 0, (self._weights * gaps) ** 2, np.nan)
        return differences(feature_names(own.reach.kind), own.features(), hit.features(), squares)

    def _require_part(self) -> None:
        types = (segment.forest.nodes["type"] for segment in self._snapshot.segments)
        if not any(np.isin(each, self._types or ()).any() for each in types):
            raise InvalidArgumentError(
                f"No node in the index is typed as {self._query.part} in its file. Leave part out."
            )
