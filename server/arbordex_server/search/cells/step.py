"""A plan for whole neurons, and how one segment answers it: shortlist, estimate, compare."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arbordex_indexer.codes.spaces import cell_space
from arbordex_indexer.storage.segment import Segment
from arbordex_morph.descriptors.kinds import Arrays
from arbordex_morph.progress import monitor
from arbordex_server.search.cells.comparison import Comparison
from arbordex_server.search.cells.descriptions import in_segment
from arbordex_server.search.results import merged, sites_of

_COMPARED_TOGETHER = 5_000


@dataclass(frozen=True)
class Plan:
    comparison: Comparison
    variants: list[Arrays]
    """The prepared query, and perhaps its mirror image."""
    probes: np.ndarray | None
    """Vectors whose codes make the shortlist; None where the codes do not help."""
    places: np.ndarray
    """By number, each neuron's place among the names; -1 for those that must not be found."""
    count: int
    is_exact: bool
    shortlist: int
    finalists: int
    """How many of the shortlist are compared in full, where that is costly."""


def search_segment(segment: Segment, plan: Plan) -> np.ndarray:
    """Return the best neurons as sites, by their distances without neighbourhoods."""
    comparison, descriptor = plan.comparison, plan.comparison.descriptor
    trees = np.flatnonzero(is_allowed := plan.places[segment.numbers] >= 0)
    if not plan.is_exact and plan.probes is not None and len(trees) > plan.shortlist:
        space = cell_space(type(descriptor), segment.truth.settings)
        margins = segment.coder(space).margins(plan.probes)
        trees = segment.codes(space).nearest(margins, plan.shortlist, is_allowed.__getitem__)
    if not plan.is_exact and (estimate := descriptor.estimates) and len(trees) > plan.finalists:
        described = in_segment(segment, comparison.part)(descriptor.name)
        estimates = _in_blocks(
            lambda some: np.min([estimate(v, described, some) for v in plan.variants], axis=0),
            trees,
        )
        trees = trees[np.sort(np.argpartition(estimates, plan.finalists)[: plan.finalists])]
    distances = _in_blocks(
        lambda some: comparison.distances(plan.variants, comparison.in_segment(segment, some)),
        trees,
    )
    sites = sites_of(segment.numbers[trees], 0, distances, 1.0)
    return merged([sites[np.isfinite(distances)]], plan.places, plan.count)


def _in_blocks(measure: Callable[[np.ndarray], np.ndarray], trees: np.ndarray) -> np.ndarray:
    found = [np.zeros(0)]
    for start in range(0, len(trees), _COMPARED_TOGETHER):
        monitor().check()
        found.append(measure(trees[start : start + _COMPARED_TOGETHER])[0])
    return np.concatenate(found)
