"""Substructure search: from a region to ranked hits."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.cell import Cell
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.parallel import in_parallel
from arbordex_morph.pieces import Reach
from arbordex_morph.progress import monitor
from arbordex_morph.resources import working_memory
from arbordex_server.options import PieceOptions
from arbordex_server.search.pieces import step
from arbordex_server.search.pieces.comparisons import AlignedDistance, explained
from arbordex_server.search.pieces.nodes import Nodes
from arbordex_server.search.pieces.planning import Planner
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.pieces.shortlists import ByFeatures, ByFeatureScan
from arbordex_server.search.pieces.step import Plan
from arbordex_server.search.results import Hit, merged, sites_of, with_similarity
from arbordex_server.search.runner import Runner
from arbordex_server.search.sample import sampled_sites
from arbordex_server.search.scope import SegmentScope

_ALIGNED_TOGETHER = 20_000  # Nodes in one task of an exact search: about half a second.
_MEASURED_TOGETHER = 2_000_000  # The same by features, where memory sets the limit.
_BYTES_PER_MEASURED = 100
_FIRST_PAGE_WITHIN = 60  # A search for all within a distance asks for this many at first.
_BROKEN_SHARE = 0.25  # Of the neurons in scope, from which `fragments` is suggested.


def _all_nodes(snapshot: Snapshot) -> Nodes:
    whole = ((s, np.ones(len(s.numbers), bool), len(s.forest.nodes)) for s in snapshot.segments)
    return Nodes(list(map(SegmentScope._make, whole)))


class PieceSearch:
    """One region's search of one snapshot."""

    def __init__(
        self, snapshot: Snapshot, options: PieceOptions, region: Region, runner: Runner
    ) -> None:
        self._snapshot, self._options, self.region, self._runner = snapshot, options, region, runner
        self._planner = Planner(snapshot, options, region)
        self._nodes = snapshot.derived(_all_nodes)
        self.is_exact = False
        """Whether the last search compared the piece at every node."""

    @cached_property
    def _plan(self) -> Plan:
        options = self._options
        first_page = _FIRST_PAGE_WITHIN if options.max_distance is not None else options.count
        return self._planner.plan(min(options.count, first_page), options.effort)

    def sites(self) -> np.ndarray:
        return self._search(self._plan, self._options.count)

    def run(self) -> list[Hit]:
        sites = self.sites()
        if not len(sites) and self._plan.types:
            self._require_part(self._plan.types)
        return sorted(
            self.hits(sites), key=lambda h: (h.distance, h.neuron, h.patch and h.patch.node)
        )

    def best(self, count: int, effort: float) -> np.ndarray:
        """Return the best `count` sites that do not overlap."""
        return self._search(self._planner.plan(count, effort * self._options.effort), count)

    def glimpse(self, count: int, effort: float) -> np.ndarray:
        """Return up to `count` sites from one short search, without making up for a lack."""
        plan = self._planner.plan(count, effort)
        return merged(self._answers(plan), self._snapshot.entries, count)

    def _search(self, plan: Plan, count: int) -> np.ndarray:
        """Search again with longer shortlists while they seem to have cut the answer short."""
        options, effort = self._options, self._options.effort
        if options.per_neuron:
            count = min(count, options.per_neuron * int(np.count_nonzero(self._planner.allowed)))
        while True:
            self.is_exact = plan.is_exact
            plan = replace(plan, count=count) if plan.is_exact else plan
            sites = merged(self._answers(plan), self._snapshot.entries, count)
            shortest = min(plan.finalists or np.inf, *(each.length for each in plan.variants))
            has_tried_all = shortest >= plan.node_count
            if len(sites) >= count or plan.is_exact or has_tried_all:
                return sites
            if options.max_distance is None:
                plan = self._planner.plan(count, effort := 3 * effort)
            elif 2 * len(sites) > plan.count and plan.count < count:
                plan = self._planner.plan(min(5 * plan.count, count), effort)
            else:
                return sites

    def _answers(self, plan: Plan) -> Iterator[np.ndarray]:
        scopes, size = self._planner.scopes, _ALIGNED_TOGETHER
        if not plan.is_exact:
            yield from self._runner(step.search_segments, plan, scopes)
            return
        if self._options.rank != "shape":
            size = min(_MEASURED_TOGETHER, working_memory() // _BYTES_PER_MEASURED)
        parts = [part for each in scopes for part in _in_parts(each, size)]
        monitor().expect(plan.node_count)
        answers = self._runner(step.search_segments, plan, parts, apart=True)
        for part, answer in zip(parts, answers, strict=True):
            monitor().advance(part.node_count)
            yield answer

    def warnings(self) -> list[str]:
        """Return what a person should know about the last search."""
        options, plan, said = self._options, self._plan, []
        remedy = "exact=True (--exact) aligns at every node."
        if options.rank == "shape" and not self.is_exact:
            if options.max_distance is not None:
                said.append(
                    f"This list may be incomplete, since it comes from a shortlist. {remedy}"
                )
            if any(
                isinstance(each.shortlist, ByFeatures | ByFeatureScan) for each in plan.variants
            ):
                said.append(
                    "These hits are approximate. With below, weights, thickness or a radius far "
                    f"from the indexed ones, candidates are chosen by their features. {remedy}"
                )
        if options.rank == "shape" and (options.weights or options.thickness):
            said.append(
                "By shape, weights and thickness do not change a hit's distance. To rank by them, "
                "give rank='features' (--rank features)."
            )
        elif options.thickness and options.fragments:
            said.append("With fragments, thickness has no effect.")
        allowed = self._planner.allowed
        broken = np.count_nonzero(allowed & self._snapshot.entries.field("is_broken"))
        is_broken = self.region.cell.is_broken or broken > _BROKEN_SHARE * np.count_nonzero(allowed)
        if is_broken and not options.fragments and options.below is None:
            said.append(
                "These tracings are broken into fragments, and a piece ends at each gap. "
                "fragments=True (--fragments) compares all cable in a sphere, joined or not."
            )
        return said

    def _rows_of(self, sites: np.ndarray) -> np.ndarray:
        rows = self._nodes.firsts[self._snapshot.locations[0, sites["number"]]] + sites["row"]
        for segment, own, trees in self._snapshot.by_segment(sites["number"]):
            rows[own] += segment.forest.starts[trees]
        return np.asarray(rows)

    def compared(self, sites: np.ndarray) -> np.ndarray:
        """Return the same places, with their distances from this search's region."""
        found = step.compared(self._plan.variants, self._nodes, self._rows_of(sites))
        return sites_of(sites["number"], sites["row"], *found)

    def chosen(self, sites: np.ndarray, count: int) -> np.ndarray:
        """Return the best of some sites that do not overlap, best first."""
        rows, spacing = self._rows_of(sites), self._plan.spacing
        best = step.chosen(self._nodes, rows, sites["distance"], count, spacing)
        return merged([sites[best]], self._snapshot.entries, count)

    def from_site(self, site: np.ndarray) -> "PieceSearch":
        """Return the same search, starting from one of its sites brought to the query's size."""
        cell = self._snapshot.cell(int(site["number"]))
        options = replace(self._options, thickness=self._planner.thickness)
        region = self._region_at(site, cell).resized(1 / float(site["size"]))
        return PieceSearch(self._snapshot, options, region, self._runner)

    def _region_at(self, site: np.ndarray, cell: Cell) -> Region:
        kind, radius = self.region.reach
        return Region(
            cell, int(site["row"]), Reach(kind, radius * float(site["size"])), int(site["number"])
        )

    def hits(self, sites: np.ndarray) -> list[Hit]:
        if not len(sites):
            return []
        poses = self._poses(sites) if self._options.rank == "shape" else None

        def hits_in(number: int) -> dict[int, Hit]:
            cell = self._snapshot.cell(number)
            own = np.flatnonzero(sites["number"] == number).tolist()
            return {
                at: self._hit(sites[at], cell, None if poses is None else poses[at]) for at in own
            }

        found = in_parallel(hits_in, np.unique(sites["number"]).tolist())
        by_place = {at: hit for hits in found for at, hit in hits.items()}
        anywhere = self.compared(self._snapshot.derived(sampled_sites))["distance"]
        return with_similarity([by_place[at] for at in range(len(sites))], anywhere)

    def _poses(self, sites: np.ndarray) -> np.ndarray:
        """Align again: an exact search could not keep a pose for every node."""
        least, poses = np.full(len(sites), np.inf), np.zeros((len(sites), 3, 4))
        for at, where, rows in self._nodes.split(self._rows_of(sites)):
            forest, own = self._nodes.scopes[at].segment.forest, np.arange(len(sites))[where]
            for size, comparison, *_ in self._plan.variants:
                assert isinstance(comparison, AlignedDistance)
                if (fits := sites["size"][own] == size).any():
                    distances, found = comparison.aligned(forest, rows[fits])
                    is_better = distances < least[own[fits]]
                    better = own[fits][is_better]
                    least[better], poses[better] = distances[is_better], found[is_better]
        return poses

    def _hit(self, site: np.ndarray, cell: Cell, pose: np.ndarray | None) -> Hit:
        region, size, transform = self._region_at(site, cell), float(site["size"]), None
        if pose is not None:
            transform = np.vstack([pose, [0, 0, 0, 1]])
            transform[:3, 3] += self.region.position - transform[:3, :3] @ region.position
        weights = self._planner.weights
        reasons = explained(self.region, region, size, weights) if self._options.explain else []
        return Hit(
            neuron=cell.neuron.name,
            distance=float(site["distance"]),
            metadata=self._snapshot.entries[int(site["number"])].metadata,
            transform=transform,
            explanation=reasons,
            patch=region.patch(),
            site=region.center,
            size=size,
        )

    def _require_part(self, types: tuple[int, ...]) -> None:
        segments = self._snapshot.segments
        if segments and not any(np.isin(s.forest.nodes["type"], types).any() for s in segments):
            raise InvalidArgumentError(
                f"No node in the index is typed as {self._options.part} in its file. "
                "Leave part out."
            )


def _in_parts(scope: SegmentScope, size: int) -> Iterator[SegmentScope]:
    """Cut a scope into runs of trees with about `size` nodes."""
    trees = np.flatnonzero(scope.trees)
    nodes = scope.segment.tree_sizes[trees]
    firsts = np.flatnonzero(np.diff((np.cumsum(nodes) - nodes) // size))
    for own in np.split(trees, firsts + 1):
        (mask := np.zeros_like(scope.trees))[own] = True
        yield SegmentScope(scope.segment, mask, int(scope.segment.tree_sizes[own].sum()))
