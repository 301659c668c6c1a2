"""A plan, and how some segments answer it: shortlist, estimate, walk, compare in full, choose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from arbordex_indexer.storage.segment import Segment
from arbordex_morph.pieces.cutting import Reach, scratch_for
from arbordex_morph.pieces.overlap import apart, neighbours
from arbordex_server.search.lookup import budget_for
from arbordex_server.search.pieces.comparisons import AlignedDistance, FeatureDistance
from arbordex_server.search.pieces.nodes import Nodes
from arbordex_server.search.pieces.shortlists import Shortlist, sorted_set
from arbordex_server.search.results import nearest_with_ties
from arbordex_server.search.scope import SegmentScope

_KEPT_AT_A_GLANCE = 0.12
_LEAST_WALKING = 100  # Of the best centers, even when a worker's share is small.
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
    """Of the shortlist, for all that is in scope."""


class Spacing(NamedTuple):
    """How far apart chosen sites must be; see `arbordex_morph.pieces.overlap.apart`."""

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
    node_count: int
    """In scope, in all segments."""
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


def search_segments(scopes: Sequence[SegmentScope], plan: Plan) -> np.ndarray:
    nodes = Nodes(scopes, plan.types)
    budget = budget_for(nodes.count / plan.node_count)
    if plan.is_exact:
        distances, sizes = compared(plan.variants, nodes, rows := nodes.in_scope())
    else:
        found = [_estimated(nodes, variant, plan, budget) for variant in plan.variants]
        if plan.twins:
            rows, distances = _estimated(nodes, plan.twins, plan, budget)
            rows = np.sort(rows[np.argsort(distances)[:_TWINS]])
            found.append((rows, nodes.measured(plan.variants[0].comparison.estimates, rows)))
        rows, distances = map(np.concatenate, zip(*found, strict=True))
        sizes = np.ones(len(rows))
        if plan.finalists:
            rows, distances, sizes = _finals(nodes, rows, distances, plan, budget)
    near = np.flatnonzero(distances <= plan.max_distance)
    best = near[chosen(nodes, rows[near], distances[near], plan.count, plan.spacing)]
    return nodes.sites(rows[best], distances[best], sizes[best])


def compared(
    variants: Sequence[Variant], nodes: Nodes, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's true distance, which is the least over all variants, and its size."""
    least, sizes = np.full(len(rows), np.inf), np.ones(len(rows))
    for variant in variants:
        distances = nodes.measured(variant.comparison.distances, rows)
        sizes[distances < least], least = variant.size, np.minimum(distances, least)
    return least, sizes


def _estimated(
    nodes: Nodes, variant: Variant, plan: Plan, budget: float
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate a shortlist, and then walk from its best centers in ever shorter steps.

    Not every node has a code, so the codes land near the best center and seldom on it.
    """
    comparison, length = variant.comparison, max(int(budget * variant.length), plan.count)
    estimate = partial(nodes.measured, comparison.estimates)
    rows = variant.shortlist.rows(nodes, length)
    if comparison.glances:
        kept = max(int(_KEPT_AT_A_GLANCE * len(rows)), 4 * plan.count)
        rows = np.sort(rows[np.argsort(nodes.measured(comparison.glances, rows))[:kept]])
    distances = estimate(rows)
    walkers = max(int(comparison.walking_share * length), _LEAST_WALKING, plan.count)
    gap = variant.shortlist.gap / plan.step
    strides = [hops for hops in (round(gap / 2), round(gap / 5)) if hops > 1] + [1] * _SINGLE_STEPS
    walked = 0  # Single steps have been taken from the leaders among this many.
    for hops in strides:
        best = nearest_with_ties(distances, walkers)[: 2 * walkers]
        fresh = _new_neighbours(nodes, rows[best[best >= walked]], hops, rows)
        walked = len(rows) * (hops == 1)
        rows, distances = np.append(rows, fresh), np.append(distances, estimate(fresh))
    return rows, distances


def _finals(
    nodes: Nodes, rows: np.ndarray, estimates: np.ndarray, plan: Plan, budget: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compare the best separate places in full, and then the neighbours of the leading ones."""
    count = max(int(budget * plan.finalists), 2 * plan.count)
    rows = np.sort(rows[chosen(nodes, rows, estimates, count, plan.finalist_spacing)[:count]])
    distances, sizes = compared(plan.variants, nodes, rows)
    walkers = min(max(_FINAL_WALKERS_PER_HIT * plan.count, count // 10), _MOST_FINAL_WALKERS)
    gap = plan.variants[0].shortlist.gap / plan.step
    for hops in (max(round(gap / 4), 1), max(round(gap / 10), 1), 1, 1):
        leaders = rows[chosen(nodes, rows, distances, walkers, plan.spacing)[:walkers]]
        if len(fresh := _new_neighbours(nodes, leaders, hops, rows)):
            theirs = fresh, *compared(plan.variants, nodes, fresh)
            rows, distances, sizes = map(np.append, (rows, distances, sizes), theirs)
        elif hops == 1:
            break
    return rows, distances, sizes


def _new_neighbours(nodes: Nodes, rows: np.ndarray, hops: int, known: np.ndarray) -> np.ndarray:
    found = []
    for at, _, local in nodes.split(np.sort(rows)):
        forest = nodes.scopes[at].segment.forest
        near = neighbours(forest, local, hops, scratch_for(forest))
        found.append(nodes.kept_in_scope(at, near) + nodes.firsts[at])
    near = sorted_set(np.concatenate(found))
    return np.asarray(near[~np.isin(near, known, assume_unique=True, kind="sort")])


def chosen(
    nodes: Nodes, rows: np.ndarray, distances: np.ndarray, count: int, spacing: Spacing
) -> np.ndarray:
    """Return where the best `count` rows are that keep their distance, and any that tie with them.

    The best come first.
    """
    considered = 4 * count
    while True:
        best = nearest_with_ties(distances, considered)
        is_kept, near = np.empty(len(best), bool), distances[best]
        for at, where, local in nodes.split(rows[best]):
            is_kept[where] = _spaced(nodes.scopes[at].segment, local, near[where], spacing)
        if is_kept.sum() >= count or len(best) == len(rows):
            best = best[is_kept][nearest_with_ties(near[is_kept], count)]
            return best[np.lexsort((rows[best], distances[best]))]
        considered *= 5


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
