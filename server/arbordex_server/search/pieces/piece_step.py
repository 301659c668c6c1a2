"""How some segments answer a plan: they find candidates, compare them, and choose the hits."""

import math
from collections.abc import Sequence

import numpy as np

from arbordex_morph.pieces.cutting import scratch_for
from arbordex_morph.pieces.overlap import neighbours
from arbordex_server.search.lookup import budget_for
from arbordex_server.search.pieces.distances import AlignedDistance
from arbordex_server.search.pieces.funnel import search_by_shape
from arbordex_server.search.pieces.nodes import Nodes, new_among
from arbordex_server.search.pieces.planning import Plan, Variant
from arbordex_server.search.pieces.suppression import suppress_overlaps
from arbordex_server.search.scope import SegmentScope
from arbordex_server.search.sites import nearest_with_ties


def search_segments(scopes: Sequence[SegmentScope], plan: Plan) -> np.ndarray:
    nodes = Nodes(scopes, plan.types)
    if not plan.length:
        rows = nodes.in_scope()
        distances, sizes = true_distances(plan.variants, nodes, rows)
    else:
        length = math.ceil(budget_for(nodes.count / plan.node_count) * plan.length)
        by_shape = isinstance(plan.variants[0].distance, AlignedDistance)
        rows, distances = (search_by_shape if by_shape else _search_by_vector)(nodes, plan, length)
        sizes = np.ones(len(rows))
        if len(plan.variants) > 1:
            best = suppress_overlaps(nodes, rows, distances, 2 * plan.count, plan.spacing)
            rows = np.unique(rows[best])
            distances, sizes = true_distances(plan.variants, nodes, rows)
    near = np.flatnonzero(distances <= plan.max_distance)
    best = near[suppress_overlaps(nodes, rows[near], distances[near], plan.count, plan.spacing)]
    return nodes.sites(rows[best], distances[best], sizes[best])


def true_distances(
    variants: Sequence[Variant], nodes: Nodes, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's true distance, which is the least over all variants, and its size."""
    least = np.full(len(rows), np.inf)
    sizes = np.ones(len(rows))
    for variant in variants:
        distances = nodes.measure_rows(variant.distance, rows)
        sizes[distances < least] = variant.size
        least = np.minimum(distances, least)
    return least, sizes


def _search_by_vector(nodes: Nodes, plan: Plan, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return rows and their distances. A row may come once for each variant."""
    rows, distances = zip(
        *(_climb(nodes, plan, variant, length) for variant in plan.variants), strict=True
    )
    return np.concatenate(rows), np.concatenate(distances)


def _climb(
    nodes: Nodes, plan: Plan, variant: Variant, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Hill climbing along the tree: codes land near the best center, and seldom on it."""
    rows = np.sort(variant.shortlist.rows(nodes, length))
    distances = nodes.measure_rows(variant.distance, rows)
    count = math.ceil(plan.tuning.vector_climbers * length)
    for stride in plan.tuning.vector_strides:
        best = rows[nearest_with_ties(distances, count)[: 2 * count]]
        hops = max(round(stride * variant.shortlist.gap / plan.step), 1)
        fresh = new_among(_neighbours(nodes, best, hops), rows)
        rows = np.r_[rows, fresh]
        distances = np.r_[distances, nodes.measure_rows(variant.distance, fresh)]
    return rows, distances


def _neighbours(nodes: Nodes, rows: np.ndarray, hops: int) -> np.ndarray:
    by_segment = []
    for at, _, local in nodes.split(np.sort(rows)):
        forest = nodes.scopes[at].segment.forest
        near = neighbours(forest, local, hops, scratch_for(forest))
        by_segment.append(near[nodes.are_in_scope(at, near)] + nodes.firsts[at])
    return np.concatenate(by_segment)
