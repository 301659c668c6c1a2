"""A search by shape narrows a long shortlist in stages, and aligns only the last few in full.

A rough alignment finds each center's pose, and more steps of ICP polish the best. These climb along
the cable, since not every node has a code. A neighbour lies in nearly the same pose, so it is
warm-started: it needs no search for starts. All variants of the query compete for each stage.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from arbordex_morph.alignment.matching import FULL, POLISH, ROUGH, WARM, Thoroughness
from arbordex_morph.model.forest import positions
from arbordex_morph.pieces.cutting import PATH, Reach, piece_at, scratch_for
from arbordex_morph.pieces.overlap import rows_around
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_server.search.pieces.distances import AlignedDistance
from arbordex_server.search.pieces.nodes import Nodes
from arbordex_server.search.pieces.planning import Plan, Variant
from arbordex_server.search.pieces.suppression import suppress_overlaps

_CANDIDATE = np.dtype(
    [
        ("row", "i8"),
        ("variant", "i4"),
        ("climb", "i4"),  # Nodes that were reached from one center share this number.
        ("distance", "f8"),
        ("pose", "f4", (3, 4)),
    ]
)
_LEAST_STRIDE = 1.5  # Steps. No edge of a working tree is longer.
_TASK_SIZES = 48, 1_000  # Alignments. Short tasks let a cancelled search stop soon.


def search_by_shape(nodes: Nodes, plan: Plan, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the finalists' rows and distances. A row may come once for each variant."""
    tuning = plan.tuning.funnel_for(plan.spacing.reach.kind)
    funnel = _Funnel(nodes, plan)
    width = _width(plan, length)
    candidates = funnel.align(funnel.shortlisted(length), ROUGH)

    candidates = _least(candidates, candidates["distance"], tuning.polished_share * width)
    candidates["climb"] = np.arange(len(candidates))
    candidates = funnel.align(candidates, POLISH)
    for climb in tuning.climbs:
        candidates = funnel.climb(candidates, climb.stride, climb.share * width)

    finalists = funnel.finalists(candidates, tuning.finalist_share * width)
    finalists = funnel.align(np.concatenate([finalists, funnel.sites_in_copies()]), FULL)
    return finalists["row"], finalists["distance"]


def _width(plan: Plan, length: int) -> float:
    """Return what the shares are of. A large index has a longer shortlist, and no wider stages."""
    tuning = plan.tuning
    width = length * len(plan.variants) / tuning.grown(1, tuning.shape_growth, plan.node_count)
    if plan.max_distance < np.inf:  # Far fewer may lie that near than are wanted.
        return width
    return max(width, tuning.width_per_hit * plan.count)


def _new_candidates(rows: np.ndarray, variant: int) -> np.ndarray:
    candidates = np.zeros(len(rows), _CANDIDATE)
    candidates["row"] = rows
    candidates["variant"] = variant
    return candidates


def _least(candidates: np.ndarray, keys: np.ndarray, count: float) -> np.ndarray:
    if count >= len(candidates):
        return candidates
    kept = max(math.ceil(count), 1)
    return candidates.take(np.argpartition(keys, kept - 1)[:kept])


def _best_of_each_climb(candidates: np.ndarray) -> np.ndarray:
    return candidates.compress(candidates["distance"] == _climb_minima(candidates))


def _climb_minima(candidates: np.ndarray) -> np.ndarray:
    """Return for each candidate the least distance in its climb."""
    minima = np.full(candidates["climb"].max(initial=0) + 1, np.inf)
    np.minimum.at(minima, candidates["climb"], candidates["distance"])
    return minima[candidates["climb"]]


class _Funnel:
    def __init__(self, nodes: Nodes, plan: Plan) -> None:
        self._nodes = nodes
        self._plan = plan

    def shortlisted(self, length: int) -> np.ndarray:
        def of_variant(at: int) -> np.ndarray:
            rows = self._plan.variants[at].shortlist.rows(self._nodes, length)
            return _new_candidates(np.sort(rows), at)

        return np.concatenate(in_parallel(of_variant, range(len(self._plan.variants))))

    def align(self, candidates: np.ndarray, how: Thoroughness) -> np.ndarray:
        """Return the candidates with new distances and poses, less those at the query's place."""
        candidates = candidates.compress(np.isin(candidates["row"], self._own_rows, invert=True))
        tasks: list[Callable[[], None]] = []

        def align_some(variant: Variant, segment: int, places: np.ndarray) -> None:
            assert isinstance(variant.distance, AlignedDistance)
            forest = self._nodes.scopes[segment].segment.forest
            rows = candidates["row"][places] - self._nodes.firsts[segment]
            poses = None if how.starts else candidates["pose"][places]
            distances, poses = variant.distance.aligned(forest, rows, how, poses)
            candidates["distance"][places] = distances
            candidates["pose"][places] = poses

        for variant, segment, places in self._groups(candidates):
            for part in slices(len(places), *_TASK_SIZES):
                tasks.append(partial(align_some, variant, segment, places[part]))
        in_parallel(lambda task: task(), tasks)
        return candidates

    def _groups(self, candidates: np.ndarray) -> list[tuple[Variant, int, np.ndarray]]:
        """Return the places of the candidates that share a variant and a segment, by row."""
        groups = []
        for at, variant in enumerate(self._plan.variants):
            places = np.flatnonzero(candidates["variant"] == at)
            places = places[np.argsort(candidates["row"][places], kind="stable")]
            for segment, where, _ in self._nodes.split(candidates["row"][places]):
                groups.append((variant, segment, places[where]))
        return groups

    def finalists(self, candidates: np.ndarray, count: float) -> np.ndarray:
        """A list within a distance takes all that may belong to it, even if they are more."""
        if self._plan.max_distance == np.inf:
            return self._most_promising(candidates, count)
        bar = self._plan.tuning.list_margin * self._farthest_hit(candidates)
        count = max(count, int(np.count_nonzero(candidates["distance"] <= bar)))
        return _least(candidates, candidates["distance"], count)

    def _most_promising(self, candidates: np.ndarray, count: float) -> np.ndarray:
        """Return those that are nearest to counting: as a hit, or as a better center for one."""
        if count >= len(candidates):
            return candidates
        bars = np.minimum(_climb_minima(candidates), self._farthest_hit(candidates))
        return _least(candidates, (candidates["distance"] + 1e-9) / (bars + 1e-9), count)

    def _farthest_hit(self, candidates: np.ndarray) -> float:
        """Return how far a hit may lie, by these candidates' distances."""
        plan = self._plan
        distances = candidates["distance"]
        best = suppress_overlaps(
            self._nodes, candidates["row"], distances, plan.count, plan.spacing
        )
        last_hit = distances[best[-1]] if len(best) >= plan.count else np.inf
        return float(min(last_hit, plan.max_distance))

    def climb(self, candidates: np.ndarray, stride: float, count: float) -> np.ndarray:
        """Return the candidates, and the neighbours of the best `count` climbs with them."""
        leaders = self._most_promising(_best_of_each_climb(candidates), count)
        neighbours = self._untried_neighbours(leaders, stride, candidates)
        return np.concatenate([candidates, self.align(neighbours, WARM)])

    def _untried_neighbours(
        self, leaders: np.ndarray, stride: float, tried: np.ndarray
    ) -> np.ndarray:
        """Return the nodes near some leaders, each in its leader's pose."""
        untried = [leaders[:0]]
        for variant, segment, places in self._groups(leaders):
            forest = self._nodes.scopes[segment].segment.forest
            first = self._nodes.firsts[segment]
            centers = leaders["row"][places] - first
            reach = Reach(
                PATH, max(stride * variant.shortlist.gap, _LEAST_STRIDE * self._plan.step)
            )
            rows, origins = rows_around(forest, centers, reach, scratch_for(forest))
            near = leaders.take(places[origins])
            near["row"] = rows + first
            shifts = positions(forest, rows) - positions(forest, centers[origins])
            near["pose"][:, :, 3] += np.einsum("nij,nj->ni", near["pose"][:, :, :3], shifts)
            untried.append(near.compress(self._nodes.are_in_scope(segment, rows)))
        near = np.concatenate(untried)
        near = near.take(np.argsort(near["distance"], kind="stable"))
        keys = np.concatenate([self._keys(tried), self._keys(near)])
        firsts = np.unique(keys, return_index=True)[1] - len(tried)
        return near.take(firsts[firsts >= 0])

    def _keys(self, candidates: np.ndarray) -> np.ndarray:
        return np.asarray(candidates["row"] * len(self._plan.variants) + candidates["variant"])

    @cached_property
    def _own_rows(self) -> np.ndarray:
        """The rows of the query's own piece, none of which can be a hit."""
        if self._plan.spacing.query_site is None:
            return np.zeros(0, int)
        number, center = self._plan.spacing.query_site
        for scope, first in zip(self._nodes.scopes, self._nodes.firsts, strict=True):
            forest = scope.segment.forest
            for start in forest.starts[:-1][scope.segment.numbers == number]:
                rows = piece_at(forest, start + center, self._plan.spacing.reach).node
                return np.asarray(first + rows[rows >= 0])
        return np.zeros(0, int)

    def sites_in_copies(self) -> np.ndarray:
        """Return the query's own place in any stored copy of its cell, however that is turned.

        Codes could miss it, since they hardly tell one plain cable from another.
        """
        query = self._plan.query
        copies = []
        for at, scope in enumerate(self._nodes.scopes):
            forest = scope.segment.forest
            starts = forest.starts[:-1][scope.trees & (scope.segment.tree_sizes == query.size)]
            last_edges = forest.nodes["edge"][starts + query.size - 1]
            is_copy = np.abs(last_edges - query.last_edge) <= 1e-3 * query.last_edge
            rows = starts[is_copy] + query.center
            copies.append(rows[self._nodes.are_in_scope(at, rows)][: self._plan.count])
        variant = [variant.size for variant in self._plan.variants].index(1)
        return _new_candidates(self._nodes.joined(copies), variant)
