"""Whole-neuron search: from a query to ranked hits."""

from dataclasses import replace

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.descriptors.kinds import CellDescriptor, Difference, LacksPartError
from arbordex_morph.neuron import Neuron
from arbordex_morph.registration.affine import VOXEL_SIZES, moved
from arbordex_morph.registration.refined import refine, require_extent
from arbordex_morph.registration.voxels import dissimilarity
from arbordex_server.options import CellOptions
from arbordex_server.search.cells import descriptions
from arbordex_server.search.cells.descriptions import Descriptions
from arbordex_server.search.cells.learned import Learned
from arbordex_server.search.cells.step import Comparison, Plan, distances_in, search_segment
from arbordex_server.search.results import Hit, merged
from arbordex_server.search.runner import Runner
from arbordex_server.search.scope import places_in_scope

_SHORTLIST = 2_000  # Of 20,000 neurons. It grows with the square root of their number.
_FINALISTS = 40  # Of 500 neurons. They grow with the cube root.
_SPARE_REGISTERED = 5


def distances_to(snapshot: Snapshot, comparison: Comparison, numbers: np.ndarray) -> np.ndarray:
    """Return the distances to some stored neurons."""
    which, trees = snapshot.locations[numbers].T
    found = np.empty(len(numbers))
    for at in np.unique(which):
        found[which == at] = distances_in(snapshot.segments[at], comparison, trees[which == at])
    return found


class CellSearch:
    """One query's search of one snapshot."""

    def __init__(self, snapshot: Snapshot, options: CellOptions, runner: Runner) -> None:
        self._snapshot, self._options, self._runner = snapshot, options, runner
        self.places = places_in_scope(snapshot, options).copy()
        is_stored = isinstance(options.query, str)
        if is_stored:
            self.places[snapshot.number_of(options.query)] = -1
        if is_stored and not options.mirror:
            self._query = descriptions.stored(snapshot, snapshot.number_of(options.query))
        else:
            self._query = descriptions.measured(snapshot, self._neuron())
        try:
            self.comparison = self.comparison_from(self._query)
        except LacksPartError:
            name = options.query if is_stored else options.query.name
            raise LacksPartError(
                f"{name!r} has no cable typed as {options.part}. Leave part out."
            ) from None

    def _neuron(self) -> Neuron:
        snapshot, neuron = self._snapshot, self._options.query
        if isinstance(neuron, str):
            neuron = snapshot.cell(snapshot.number_of(neuron)).neuron
        if self._options.mirror:
            normal, offset = map(np.array, self._options.mirror)
            heights = (neuron.xyz @ normal - offset) / (normal @ normal)
            return replace(neuron, xyz=neuron.xyz - 2 * np.outer(heights, normal))
        return neuron

    def comparison_from(self, query: Descriptions) -> Comparison:
        by = self._options.by
        return Learned(self._snapshot, query) if by == "learned" else self._by(by, query)

    def _by(self, name: str, query: Descriptions) -> CellDescriptor:
        options, collection = self._options, descriptions.Statistics(self._snapshot)
        return cell_descriptors()[name](query(name), collection, options.part, options.one_sided)

    def nearest(self, comparison: Comparison, count: int) -> np.ndarray:
        def plan(neurons: int) -> Plan:
            shortlist = max(int(_SHORTLIST * max(neurons / 20_000, 1) ** 0.5), 10 * count)
            finalists = max(int(_FINALISTS * max(neurons / 500, 1) ** 0.33), 3 * count)
            return Plan(comparison, self.places, count, self._options.exact, shortlist, finalists)

        tasks = ((segment, plan(len(segment.numbers))) for segment in self._snapshot.segments)
        return merged(self._runner(search_segment, tasks), self.places, count)

    def run(self) -> list[Hit]:
        k = self._options.k
        if not self._options.register:
            return self.hits(self.nearest(self.comparison, k))
        require_extent(query := self._neuron())
        hits = self.hits(self.nearest(self.comparison, k + _SPARE_REGISTERED))
        registered = filter(None, (self._registered(hit, query) for hit in hits))
        return sorted(registered, key=lambda hit: (hit.distance, hit.neuron))[:k]

    def _registered(self, hit: Hit, query: Neuron) -> Hit | None:
        cell = self._snapshot.cell(self._snapshot.number_of(hit.neuron)).neuron
        if not np.ptp(cell.xyz, axis=0).any():
            return None
        matrix = refine(cell, query, any_orientation=self._options.by != "position", rigid=False)
        overlap = dissimilarity(moved(cell.xyz, matrix), query.xyz, VOXEL_SIZES[-1])
        return replace(hit, distance=overlap, transform=matrix)

    def hits(self, sites: np.ndarray) -> list[Hit]:
        entries = self._snapshot.entries
        return [
            Hit(
                neuron=entries[number].name,
                distance=distance,
                metadata=entries[number].metadata,
                explanation=self._explanation(number) if self._options.explain else [],
            )
            for number, distance in sites[["number", "distance"]].tolist()
        ]

    def _explanation(self, number: int) -> list[Difference]:
        """Where a comparison's numbers have no names, as with positions, shape speaks for it."""
        own, other = self.comparison, descriptions.stored(self._snapshot, number)
        named = own.explain(other(own.name)) if isinstance(own, CellDescriptor) else None
        return named or self._by("shape", self._query).explain(other("shape")) or []
