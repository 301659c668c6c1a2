"""A plan for whole neurons, and how one segment answers it: shortlist, estimate, compare."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from arbordex_indexer.codes.spaces import cell_space
from arbordex_indexer.storage.segment import Segment
from arbordex_morph.descriptors.kinds import CellDescriptor
from arbordex_morph.progress import monitor
from arbordex_server.search.cells.learned import Learned
from arbordex_server.search.results import merged, sites_of

Comparison = CellDescriptor | Learned
_COMPARED_TOGETHER = 10_000


@dataclass(frozen=True)
class Plan:
    comparison: Comparison
    places: np.ndarray
    """By number, each neuron's place among the names; -1 for those that must not be found."""
    count: int
    is_exact: bool
    shortlist: int
    finalists: int
    """How many of the shortlist are compared in full, where that is costly."""


def search_segment(segment: Segment, plan: Plan) -> np.ndarray:
    """Return the best neurons, as sites."""
    comparison, is_allowed = plan.comparison, plan.places[segment.numbers] >= 0
    trees = np.flatnonzero(is_allowed)
    if isinstance(comparison, CellDescriptor) and not plan.is_exact:
        if comparison.probe is not None and len(trees) > plan.shortlist:
            space = cell_space(type(comparison), segment.truth.settings)
            margins = segment.coder(space).margins(comparison.probe[None])
            trees = segment.codes(space).nearest(margins, plan.shortlist, is_allowed.__getitem__)
        if comparison.estimates and len(trees) > plan.finalists:
            described = segment.described(type(comparison))
            estimates = _in_blocks(partial(comparison.estimates, described), trees)
            trees = trees[
                estimates <= np.partition(estimates, plan.finalists - 1)[plan.finalists - 1]
            ]
    sites = sites_of(segment.numbers[trees], 0, distances_in(segment, comparison, trees), 1.0)
    return merged([sites[sites["distance"] < 1e300]], plan.places, plan.count)


def distances_in(segment: Segment, comparison: Comparison, trees: np.ndarray) -> np.ndarray:
    if isinstance(comparison, Learned):
        return comparison.distances(segment, trees)
    return _in_blocks(partial(comparison.distances, segment.described(type(comparison))), trees)


def _in_blocks(measure: Callable[[np.ndarray], np.ndarray], trees: np.ndarray) -> np.ndarray:
    found = [np.zeros(0)]
    for start in range(0, len(trees), _COMPARED_TOGETHER):
        monitor().check()
        found.append(measure(trees[start : start + _COMPARED_TOGETHER]))
    return np.concatenate(found)
