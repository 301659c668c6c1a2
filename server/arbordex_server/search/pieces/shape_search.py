"""Search for pieces by their aligned shape, or by a vector such as their features."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.explanation import Difference
from arbordex_morph.pieces.cutting import SPHERE
from arbordex_morph.runtime.progress import monitor
from arbordex_morph.runtime.resources import working_memory
from arbordex_proto.options import USUAL_HITS, PieceOptions
from arbordex_server.search.pieces import piece_step
from arbordex_server.search.pieces.base import PieceSearch
from arbordex_server.search.pieces.distances import AlignedDistance, explain_difference
from arbordex_server.search.pieces.kinds import KindSearch
from arbordex_server.search.pieces.planning import Plan, Planner
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.pieces.shortlists import ByScan
from arbordex_server.search.pieces.tuning import TUNING
from arbordex_server.search.runner import Runner
from arbordex_server.search.scope import SegmentScope
from arbordex_server.search.sites import merge_sites, sites_of

_ALIGNED_TOGETHER = 20_000  # Nodes in one task of an exact search: about half a second.
_MEASURED_TOGETHER = 2_000_000  # The same by features, where memory sets the limit.
_BYTES_PER_MEASURED = 100


class ShapeSearch(PieceSearch):
    def __init__(
        self, snapshot: Snapshot, options: PieceOptions, region: Region, runner: Runner
    ) -> None:
        super().__init__(snapshot, options, region, runner)
        self._planner = Planner(snapshot, options, region)

    def sites(self) -> np.ndarray:
        options = self._options
        if options.max_distance is not None:
            return self._within()
        more = max(options.count / USUAL_HITS, 1) ** TUNING.hits_growth
        return self.best(options.count, more if options.rank == "shape" else 1.0)

    def first_try(self, count: int, effort: float) -> np.ndarray:
        plan = self._planner.plan(count, effort)
        self.is_exact = not plan.length
        return merge_sites(self._answers(plan), self._snapshot.entries, count)

    def _most(self, count: int) -> int:
        per_neuron = self._options.per_neuron
        neurons = int(np.count_nonzero(self._planner.allowed))
        return min(count, per_neuron * neurons) if per_neuron else count

    def best(self, count: int, effort: float) -> np.ndarray:
        """Widen the search while it gives too few hits."""
        count = self._most(count)
        effort = effort * self._options.effort
        while len(sites := self.first_try(count, effort)) < count and not self.is_exact:
            effort *= TUNING.widening
        return sites

    def _within(self) -> np.ndarray:
        """A long list needs a search in proportion."""
        most = self._most(self._options.count)
        effort = TUNING.list_effort
        while True:
            sites = self.first_try(most, effort * self._options.effort)
            needed = len(sites) / TUNING.listed_per_effort
            if self.is_exact or needed <= effort:
                return sites
            effort = 1.5 * needed

    def _answers(self, plan: Plan) -> Iterator[np.ndarray]:
        scopes = self._planner.scopes
        size = _ALIGNED_TOGETHER
        if plan.length:
            yield from self._runner(piece_step.search_segments, plan, scopes)
            return
        if self._options.rank != "shape":
            size = min(_MEASURED_TOGETHER, working_memory() // _BYTES_PER_MEASURED)
        parts = [part for scope in scopes for part in _in_parts(scope, size)]
        monitor().expect(plan.node_count)
        answers = self._runner(piece_step.search_segments, plan, parts, apart=True)
        for part, answer in zip(parts, answers, strict=True):
            monitor().advance(part.node_count)
            yield answer

    def warnings(self) -> list[str]:
        options = self._options
        warnings = []
        is_by_scan = any(isinstance(v.shortlist, ByScan) for v in self._planner.variants)
        if is_by_scan and not self.is_exact:
            warnings.append(
                "These hits are approximate. With `below`, or a radius far under the indexed ones, "
                "candidates are chosen by their features. `exact=True` aligns at every "
                "node."
            )
        if options.rank == "shape" and (options.weights or options.thickness):
            warnings.append(
                "By shape, `weights` and `thickness` do not change a hit's distance. To rank by "
                "them, give `rank='features'`."
            )
        elif options.thickness and options.fragments:
            warnings.append("With `fragments`, `thickness` has no effect.")
        if options.fragments is None and self.region.reach.kind == SPHERE:
            warnings.append(
                "These tracings are broken, so all cable in a sphere was compared, across the "
                "gaps. With `fragments=False`, a piece ends at each gap."
            )
        return warnings

    def compare_sites(self, sites: np.ndarray) -> np.ndarray:
        measured = piece_step.true_distances(
            self._planner.variants, self._nodes, self._rows_of(sites)
        )
        return sites_of(sites["number"], sites["row"], *measured)

    def from_site(self, site: np.ndarray) -> "ShapeSearch":
        """The site is brought to the query's size."""
        cell = self._snapshot.cell(int(site["number"]))
        options = replace(self._options, thickness=self._planner.thickness)
        region = self._region_at(site, cell).resize_by(1 / float(site["size"]))
        return ShapeSearch(self._snapshot, options, region, self._runner)

    def _explain(self, hit: Region, size: float) -> tuple[Difference, ...]:
        return explain_difference(
            self._planner.descriptor, self.region, hit, size, self._planner.weights
        )

    def _poses(self, sites: np.ndarray) -> np.ndarray | None:
        """Align again: an exact search could not keep a pose for every node."""
        if self._options.rank != "shape":
            return None
        least = np.full(len(sites), np.inf)
        poses = np.zeros((len(sites), 3, 4))
        for at, where, rows in self._nodes.split(self._rows_of(sites)):
            forest = self._nodes.scopes[at].segment.forest
            positions = np.arange(len(sites))[where]
            for size, distance, _ in self._planner.variants:
                assert isinstance(distance, AlignedDistance)
                fits = sites["size"][positions] == size
                if fits.any():
                    distances, aligned = distance.aligned(forest, rows[fits])
                    is_better = distances < least[positions[fits]]
                    better = positions[fits][is_better]
                    least[better] = distances[is_better]
                    poses[better] = aligned[is_better]
        return poses


def _in_parts(scope: SegmentScope, size: int) -> Iterator[SegmentScope]:
    """Cut a scope into runs of trees with about `size` nodes."""
    trees = np.flatnonzero(scope.trees)
    nodes = scope.segment.tree_sizes[trees]
    firsts = np.flatnonzero(np.diff((np.cumsum(nodes) - nodes) // size))
    for part_trees in np.split(trees, firsts + 1):
        mask = np.zeros_like(scope.trees)
        mask[part_trees] = True
        yield SegmentScope(scope.segment, mask, int(scope.segment.tree_sizes[part_trees].sum()))


def piece_search(
    snapshot: Snapshot, options: PieceOptions, region: Region, runner: Runner
) -> PieceSearch:
    """Return the search that `rank` asks for."""
    search = KindSearch if options.rank == "kind" else ShapeSearch
    return search(snapshot, options, region, runner)
