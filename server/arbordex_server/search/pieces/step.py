"""A plan, and how some segments answer it: shortlist, estimate, compare, climb, choose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from arbordex_indexer.storage.segment import Segment
from arbordex_morph.pieces.cutting import Reach, scratch_for
from arbordex_morph.pieces.overlap import apart, neighbours
from arbordex_server.search.lookup import budget_for
from arbordex_server.search.pieces.distances import AlignedDistance, VectorDistance
from arbordex_server.search.pieces.nodes import Nodes, new_among
from arbordex_server.search.pieces.shortlists import ByCodes, Shortlist
from arbordex_server.search.pieces.tuning import PieceTuning
from arbordex_server.search.results import nearest_with_ties
from arbordex_server.search.scope import SegmentScope

Measured = tuple[np.ndarray, np.ndarray]
"""Some rows, and their distances."""


class Variant(NamedTuple):
    """The query at one size, as it is or mirrored."""

    size: float
    distance: VectorDistance | AlignedDistance
    shortlist: Shortlist


class Spacing(NamedTuple):
    """How far apart chosen sites must be; see `arbordex_morph.pieces.overlap.apart`."""

    reach: Reach
    per_neuron: int | None
    own: tuple[int, int] | None
    """The query's own number and row, whose surroundings are left out."""


@dataclass(frozen=True)
class Plan:
    variants: Sequence[Variant]
    copies: Variant | None
    """The same query by features, which finds near copies of it."""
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


def search_segments(scopes: Sequence[SegmentScope], plan: Plan) -> np.ndarray:
    nodes = Nodes(scopes, plan.types)
    length = math.ceil(budget_for(nodes.count / plan.node_count) * plan.length)
    if not plan.length:
        distances, sizes = compared(plan.variants, nodes, rows := nodes.in_scope())
    elif len(plan.variants) == 1:
        rows, distances = _searched(nodes, plan.variants[0], length, plan)
        sizes = np.ones(len(rows))
    else:
        found = (_searched(nodes, variant, length, plan) for variant in plan.variants)
        rows, distances = map(np.concatenate, zip(*found, strict=True))
        rows = np.unique(rows[chosen(nodes, rows, distances, 4 * plan.count, plan.spacing)])
        distances, sizes = compared(plan.variants, nodes, rows)
    near = np.flatnonzero(distances <= plan.max_distance)
    best = near[chosen(nodes, rows[near], distances[near], plan.count, plan.spacing)]
    return nodes.sites(rows[best], distances[best], sizes[best])


def compared(
    variants: Sequence[Variant], nodes: Nodes, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's true distance, which is the least over all variants, and its size."""
    least, sizes = np.full(len(rows), np.inf), np.ones(len(rows))
    for variant in variants:
        distances = nodes.measured(variant.distance, rows)
        sizes[distances < least], least = variant.size, np.minimum(distances, least)
    return least, sizes


def _searched(nodes: Nodes, variant: Variant, length: int, plan: Plan) -> Measured:
    tuning, distance = plan.tuning, variant.distance
    if isinstance(distance, AlignedDistance):
        rows, estimates = _estimated(nodes, distance, variant.shortlist, length, tuning)
        finalists = math.ceil(tuning.finalist_share * length)
        rows, climbers = rows[np.argsort(estimates)[:finalists]], tuning.shape_climbers
        if plan.copies and (few := int(tuning.copy_share * length)):
            alike, gaps = _searched(nodes, plan.copies, few, plan)
            rows = np.r_[rows, new_among(alike[np.argsort(gaps)[: few // 100 + 1]], rows)]
    else:
        rows, climbers = variant.shortlist.rows(nodes, length), tuning.vector_climbers
    distances = nodes.measured(distance, rows := np.sort(rows))

    # Hill climbing along the tree. Not every node has a code, so the codes land near the best
    # center and seldom on it.
    count = math.ceil(climbers * length)
    for stride in tuning.strides:
        best = rows[nearest_with_ties(distances, count)[: 2 * count]]
        hops = max(round(stride * variant.shortlist.gap / plan.step), 1)
        fresh = new_among(_neighbours(nodes, best, hops), rows)
        rows, distances = np.r_[rows, fresh], np.r_[distances, nodes.measured(distance, fresh)]
    return rows, distances


def _estimated(
    nodes: Nodes, distance: AlignedDistance, shortlist: Shortlist, length: int, tuning: PieceTuning
) -> Measured:
    """Align a shortlist roughly, going on while its far half is rich in good matches."""
    estimate = partial(nodes.measured, distance.estimates)
    if not isinstance(shortlist, ByCodes):
        return (rows := np.sort(shortlist.rows(nodes, length))), estimate(rows)
    depths = [math.ceil(each * length) for each in tuning.depths]
    rows = shortlist.rows(nodes, depths[-1])
    estimates = np.empty(len(rows))
    for start, stop in pairwise([0, *depths]):
        order = start + np.argsort(rows[start:stop])  # Rows that rise are quicker to read.
        estimates[order] = estimate(rows[order])
        leaders = nearest_with_ties(estimates[:stop], math.ceil(tuning.leader_share * length))
        if len(rows) <= stop or np.mean(leaders >= stop / 2) <= tuning.unsettled_share:
            break
    return rows[:stop], estimates[:stop]


def _neighbours(nodes: Nodes, rows: np.ndarray, hops: int) -> np.ndarray:
    found = []
    for at, _, local in nodes.split(np.sort(rows)):
        forest = nodes.scopes[at].segment.forest
        near = neighbours(forest, local, hops, scratch_for(forest))
        found.append(nodes.kept_in_scope(at, near) + nodes.firsts[at])
    return np.concatenate(found)


def chosen(
    nodes: Nodes, rows: np.ndarray, distances: np.ndarray, count: int, spacing: Spacing
) -> np.ndarray:
    """Non-maximum suppression. Return where the best `count` rows are that overlap no better one.

    The best come first, and any that tie with the last are included.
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
    rules = spacing.reach, spacing.per_neuron or -1, taken
    keep[order] = apart(forest, rows[order], *rules, scratch_for(forest))
    return keep[:count]
