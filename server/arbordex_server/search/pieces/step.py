"""A plan, and how one segment answers it: shortlist, estimate, walk, compare in full, choose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from arbordex_indexer.storage.segment import Segment
from arbordex_morph.forest import Forest
from arbordex_morph.overlap import apart, neighbours
from arbordex_morph.pieces import Reach, scratch_for
from arbordex_server.search.pieces.comparisons import AlignedDistance, FeatureDistance
from arbordex_server.search.pieces.shortlists import SegmentScope, Shortlist, sorted_set
from arbordex_server.search.results import sites_of

_LEAST_WALKING = 100  # Of the best centers, even when a segment's share is small.
_SINGLE_STEPS = 4  # After the longer strides. More find next to nothing.
_TWINS = 16  # The nearest by features that join the estimates by shape.
_FINAL_WALKERS_PER_HIT = 2
_MOST_FINAL_WALKERS = 300  # Far down a long list, a hit need not be at its very best center.


class Variant(NamedTuple):
    """The query at one size, as it is or mirrored."""

    size: float
    comparison: FeatureDistance | AlignedDistance
    shortlist: Shortlist
    length: int
    """Of the shortlist, if one segment held all that is in scope."""


class Spacing(NamedTuple):
    """How far apart chosen sites must be; see `arbordex_morph.overlap.apart`."""

    reach: Reach
    by_share: bool
    per_neuron: int | None
    own: tuple[int, int] | None = None
    """The query's own number and row, whose surroundings are left out."""


@dataclass(frozen=True)
class Plan:
    variants: Sequence[Variant]
    step: float
    """The usual length of an edge."""
    places: np.ndarray
    """By number, each neuron's place among the names; -1 for those that must not be found."""
    types: tuple[int, ...] | None
    count: int
    spacing: Spacing
    max_distance: float
    is_exact: bool
    finalists: int
    """How many of the best estimates are compared in full; 0 if the estimates are the distances."""
    finalist_spacing: Spacing
    twins: Variant | None = None
    """A short search by features. The codes of shape hardly tell plain cables apart, and could
    miss even a copy of the query."""
    budget: float = 1.0
    """This segment's share of the shortlists and the finalists."""
    trees: tuple[int, int | None] = (0, None)
    """The range of the segment's trees that this task covers."""


def search_segment(segment: Segment, plan: Plan) -> np.ndarray:
    """Return up to `plan.count` sites, best first."""
    trees, wanted = np.zeros(len(segment.numbers), bool), slice(*plan.trees)
    trees[wanted] = plan.places[segment.numbers[wanted]] >= 0
    scope = SegmentScope(segment, trees, plan.types)
    if plan.is_exact:
        rows = scope.rows()
        distances, sizes = compared(plan.variants, segment.forest, rows)
    else:
        found = [_estimated(scope, variant, plan) for variant in plan.variants]
        if plan.twins:
            rows, distances = _estimated(scope, plan.twins, plan)
            rows = np.sort(rows[np.argsort(distances)[:_TWINS]])
            found.append((rows, plan.variants[0].comparison.estimates(segment.forest, rows)))
        rows, distances = map(np.concatenate, zip(*found, strict=True))
        sizes = np.ones(len(rows))
        if plan.finalists:
            rows, distances, sizes = _finals(scope, rows, distances, plan)
    near = np.flatnonzero(distances <= plan.max_distance)
    best = near[chosen(segment, rows[near], distances[near], plan.count, plan.spacing, plan.places)]
    owners = segment.trees_of(rows[best])
    local_rows = rows[best] - segment.forest.starts[owners]
    return sites_of(segment.numbers[owners], local_rows, distances[best], sizes[best])


def compared(
    variants: Sequence[Variant], forest: Forest, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's true distance, which is the least over all variants, and its size."""
    least, sizes = np.full(len(rows), np.inf), np.ones(len(rows))
    for variant in variants:
        distances = variant.comparison.distances(forest, rows)
        sizes[distances < least], least = variant.size, np.minimum(distances, least)
    return least, sizes


def _estimated(scope: SegmentScope, variant: Variant, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Estimate a shortlist, and then walk from its best centers in ever shorter steps.

    Not every node has a code, so the codes land near the best center and seldom on it.
    """
    estimate = partial(variant.comparison.estimates, scope.segment.forest)
    length = max(int(plan.budget * variant.length), plan.count)
    rows = variant.shortlist.rows(scope, length)
    rows = variant.comparison.narrowed(scope.segment.forest, rows, 4 * plan.count)
    distances = estimate(rows)
    walkers = max(int(variant.comparison.walking_share * length), _LEAST_WALKING, plan.count)
    gap = variant.shortlist.gap / plan.step
    strides = [hops for hops in (round(gap / 2), round(gap / 5)) if hops > 1] + [1] * _SINGLE_STEPS
    for hops in strides:
        best = np.argpartition(distances, walkers)[:walkers] if walkers < len(rows) else slice(None)
        fresh = _new_neighbours(scope, rows[best], hops, rows)
        rows, distances = np.append(rows, fresh), np.append(distances, estimate(fresh))
    return rows, distances


def _finals(
    scope: SegmentScope, rows: np.ndarray, estimates: np.ndarray, plan: Plan
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compare the best separate places in full, and then the neighbours of the leading ones."""
    segment, count = scope.segment, max(int(plan.budget * plan.finalists), 2 * plan.count)
    choose: Callable[..., np.ndarray] = partial(chosen, segment, places=plan.places)
    rows = np.sort(rows[choose(rows, estimates, count, plan.finalist_spacing)])
    distances, sizes = compared(plan.variants, segment.forest, rows)
    walkers = min(max(_FINAL_WALKERS_PER_HIT * plan.count, count // 10), _MOST_FINAL_WALKERS)
    gap = plan.variants[0].shortlist.gap / plan.step
    for hops in (max(round(gap / 4), 1), max(round(gap / 10), 1), 1, 1):
        leaders = rows[choose(rows, distances, walkers, plan.spacing)]
        fresh = _new_neighbours(scope, leaders, hops, rows)
        theirs = fresh, *compared(plan.variants, segment.forest, fresh)
        rows, distances, sizes = map(np.append, (rows, distances, sizes), theirs)
    return rows, distances, sizes


def _new_neighbours(
    scope: SegmentScope, rows: np.ndarray, hops: int, known: np.ndarray
) -> np.ndarray:
    forest = scope.segment.forest
    near = sorted_set(neighbours(forest, np.sort(rows), hops, scratch_for(forest)))
    near = near[~np.isin(near, known, assume_unique=True, kind="sort")]
    return np.asarray(near[scope.allows(near)])


def chosen(
    segment: Segment,
    rows: np.ndarray,
    distances: np.ndarray,
    count: int,
    spacing: Spacing,
    places: np.ndarray,
) -> np.ndarray:
    """Return where the best `count` rows are that keep their distance, best first."""
    considered = 16 * count
    while True:
        is_all = considered >= len(rows)
        bar = np.inf if is_all else np.partition(distances, considered)[considered]
        best = np.flatnonzero(distances <= bar)
        best = best[_spaced(segment, rows[best], distances[best], spacing)]
        if len(best) >= count or is_all:
            names = places[segment.numbers[segment.trees_of(rows[best])]]
            return best[np.lexsort((rows[best], names, distances[best]))[:count]]
        considered *= 6


def _spaced(
    segment: Segment, rows: np.ndarray, distances: np.ndarray, spacing: Spacing
) -> np.ndarray:
    forest, taken, count = segment.forest, -1, len(rows)
    if spacing.own and len(tree := np.flatnonzero(segment.numbers == spacing.own[0])):
        taken = int(forest.starts[tree[0]]) + spacing.own[1]
        rows, distances = np.append(rows, taken), np.append(distances, -np.inf)
    order, keep = np.lexsort((rows, distances, segment.trees_of(rows))), np.empty(len(rows), bool)
    rules = spacing.reach, spacing.by_share, spacing.per_neuron or -1
    keep[order] = apart(forest, rows[order], *rules, taken, scratch_for(forest))
    return keep[:count]
