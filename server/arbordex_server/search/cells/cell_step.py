"""A plan for whole neurons, and how some segments answer it: shortlist, estimate, compare."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from arbordex_indexer.codes.hamming import least_of
from arbordex_indexer.codes.spaces import cell_space
from arbordex_indexer.storage.segment import Segment
from arbordex_morph.descriptors.base import Arrays
from arbordex_morph.descriptors.cell_tuning import TUNING
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_morph.runtime.progress import monitor
from arbordex_server.search.cells.comparison import Comparison
from arbordex_server.search.cells.descriptions import in_segment
from arbordex_server.search.lookup import nearest_codes
from arbordex_server.search.scope import SegmentScope
from arbordex_server.search.sites import nearest_with_ties, sites_of

_COMPARED_TOGETHER = 2_000
_LEAST_SHARED = 500  # Cells of a segment. With fewer, threads would mostly pass the GIL about.


@dataclass(frozen=True)
class Plan:
    comparison: Comparison
    variants: list[Arrays]
    """The prepared query, and perhaps its mirror image."""
    probes: np.ndarray | None
    """Vectors whose codes make the shortlist; None where the codes do not help."""
    count: int
    is_exact: bool
    hits: int
    """Of the `count`, how many a person has asked for."""


def search_segments(scopes: Sequence[SegmentScope], plan: Plan) -> np.ndarray:
    """The distances are those without neighbourhoods."""
    comparison = plan.comparison
    descriptor = plan.comparison.descriptor
    segments, masks, _ = zip(*scopes, strict=True)
    sizes = [int(np.count_nonzero(mask)) for mask in masks]
    neurons = sum(sizes)
    shortlist = max(
        int(TUNING.shortlist * max(neurons / 20_000, 1) ** TUNING.growth), 10 * plan.hits
    )
    finalists = max(int(TUNING.finalists * max(neurons / 500, 1) ** 0.33), 3 * plan.hits)
    if not plan.is_exact and plan.probes is not None and neurons > shortlist:
        space = cell_space(type(descriptor), segments[0].store.settings)
        trees = list(
            map(np.sort, nearest_codes(segments, masks, sizes, space, plan.probes, shortlist))
        )
    else:
        trees = list(map(np.flatnonzero, masks))

    def estimated(segment: Segment, rows: np.ndarray) -> np.ndarray:
        assert descriptor.estimates
        described = in_segment(segment, comparison.part)(descriptor.name)
        return np.min([descriptor.estimates(v, described, rows) for v in plan.variants], axis=0)

    def compared(segment: Segment, rows: np.ndarray) -> np.ndarray:
        return comparison.distances(plan.variants, comparison.in_segment(segment, rows))

    if not plan.is_exact and descriptor.estimates and sum(map(len, trees)) > finalists:
        best = least_of(_in_blocks(estimated, segments, trees), finalists)
        trees = [segment_trees[kept] for segment_trees, kept in zip(trees, best, strict=True)]
    numbers = np.concatenate(
        [
            segment.numbers[segment_trees]
            for segment, segment_trees in zip(segments, trees, strict=True)
        ]
    )
    sites = sites_of(numbers, 0, np.concatenate(_in_blocks(compared, segments, trees)), 1.0)
    sites = sites[np.isfinite(sites["distance"])]
    return sites[nearest_with_ties(sites["distance"], plan.count)]


def _in_blocks(
    measure: Callable[[Segment, np.ndarray], np.ndarray],
    segments: Sequence[Segment],
    trees: Sequence[np.ndarray],
) -> list[np.ndarray]:
    def in_one(at: int) -> np.ndarray:
        parts = [np.zeros(0)]
        for start in range(0, len(trees[at]), _COMPARED_TOGETHER):
            monitor().check()
            parts.append(measure(segments[at], trees[at][start : start + _COMPARED_TOGETHER])[0])
        return np.concatenate(parts)

    if max(map(len, trees)) < _LEAST_SHARED:
        return [in_one(at) for at in range(len(segments))]
    return in_parallel(in_one, range(len(segments)))
