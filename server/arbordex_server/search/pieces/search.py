"""Substructure search: from a region to ranked hits."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from arbordex_indexer.storage.segment import Segment
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.cell import Cell
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.parallel import in_parallel
from arbordex_morph.pieces import Reach
from arbordex_morph.progress import monitor
from arbordex_server.options import PieceOptions
from arbordex_server.search.pieces import step
from arbordex_server.search.pieces.comparisons import AlignedDistance, explained
from arbordex_server.search.pieces.planning import Planner
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.pieces.shortlists import ByFeatures, ByFeatureScan
from arbordex_server.search.pieces.step import Plan
from arbordex_server.search.results import Hit, merged, with_similarity
from arbordex_server.search.runner import Runner
from arbordex_server.search.sample import sampled_sites

_ALIGNED_TOGETHER = 20_000  # Nodes in one task of an exact search: about half a second.
_MEASURED_TOGETHER = 2_000_000  # The same by features, where memory sets the limit.
_FIRST_PAGE_WITHIN = 60  # A search for all within a distance asks for this many at first.
_BUDGET_POWER = 0.6  # A segment gets more than its share, since it may hold all the best hits.
_BROKEN_SHARE = 0.25  # Of the neurons in scope, from which `fragments` is suggested.


def broken_neurons(snapshot: Snapshot) -> np.ndarray:
    return np.array([n for n, entry in snapshot.entries.items() if entry.is_broken], int)


class PieceSearch:
    """One region's search of one snapshot."""

    def __init__(
        self, snapshot: Snapshot, options: PieceOptions, region: Region, runner: Runner
    ) -> None:
        self._snapshot, self._options, self.region, self._runner = snapshot, options, region, runner
        self._planner = Planner(snapshot, options, region)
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
        return merged(self._answers(plan), plan.places, count)

    def _search(self, plan: Plan, count: int) -> np.ndarray:
        """Search again with longer shortlists while they seem to have cut the answer short."""
        options, effort = self._options, self._options.effort
        if options.per_neuron:
            count = min(count, options.per_neuron * int((plan.places >= 0).sum()))
        while True:
            self.is_exact = plan.is_exact
            plan = replace(plan, count=count) if plan.is_exact else plan
            sites = merged(self._answers(plan), plan.places, count)
            shortest = min(plan.finalists or np.inf, *(each.length for each in plan.variants))
            has_tried_all = shortest >= sum(self._planner.nodes)
            if len(sites) >= count or plan.is_exact or has_tried_all:
                return sites
            if options.max_distance is None:
                plan = self._planner.plan(count, effort := 3 * effort)
            elif 2 * len(sites) > plan.count and plan.count < count:
                plan = self._planner.plan(min(5 * plan.count, count), effort)
            else:
                return sites

    def _answers(self, plan: Plan) -> Iterator[np.ndarray]:
        in_scope = [
            (segment, nodes)
            for segment, nodes in zip(self._snapshot.segments, self._planner.nodes, strict=True)
            if nodes
        ]
        total = sum(nodes for _, nodes in in_scope)
        if not plan.is_exact:
            tasks = ((s, replace(plan, budget=(n / total) ** _BUDGET_POWER)) for s, n in in_scope)
            yield from self._runner(step.search_segment, tasks)
            return
        size = _ALIGNED_TOGETHER if self._options.rank == "shape" else _MEASURED_TOGETHER
        ranges = [
            (s, *each) for s, _ in in_scope for each in _ranges_of_trees(s, plan.places, size)
        ]
        monitor().expect(total)
        answers = self._runner(
            step.search_segment, ((s, replace(plan, trees=r)) for s, r, _ in ranges)
        )
        for (_, _, nodes), answer in zip(ranges, answers, strict=True):
            monitor().advance(nodes)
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
        broken = (plan.places[self._snapshot.derived(broken_neurons)] >= 0).sum()
        is_broken = self.region.cell.is_broken or broken > _BROKEN_SHARE * (plan.places >= 0).sum()
        if is_broken and not options.fragments and options.below is None:
            said.append(
                "These tracings are broken into fragments, and a piece ends at each gap. "
                "fragments=True (--fragments) compares all cable in a sphere, joined or not."
            )
        return said

    def _by_segment(self, sites: np.ndarray) -> Iterator[tuple[Segment, np.ndarray, np.ndarray]]:
        """Yield each segment, where its sites are among these, and their rows in it."""
        for segment, own, trees in self._snapshot.by_segment(sites["number"]):
            yield segment, own, segment.forest.starts[trees] + sites["row"][own]

    def compared(self, sites: np.ndarray) -> np.ndarray:
        """Return the same places, with their distances from this search's region."""
        sites = sites.copy()
        for segment, own, rows in self._by_segment(sites):
            found = step.compared(self._plan.variants, segment.forest, rows)
            sites["distance"][own], sites["size"][own] = found
        return sites

    def chosen(self, sites: np.ndarray, count: int) -> np.ndarray:
        """Return the best of some sites that do not overlap, best first."""
        spacing, places = self._plan.spacing, self._plan.places
        answers = (
            sites[own[step.chosen(segment, rows, sites["distance"][own], count, spacing, places)]]
            for segment, own, rows in self._by_segment(sites)
        )
        return merged(answers, places, count)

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
        for segment, own, rows in self._by_segment(sites):
            for size, comparison, *_ in self._plan.variants:
                assert isinstance(comparison, AlignedDistance)
                if (fits := sites["size"][own] == size).any():
                    distances, found = comparison.aligned(segment.forest, rows[fits])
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


def _ranges_of_trees(
    segment: Segment, places: np.ndarray, size: int
) -> Iterator[tuple[tuple[int, int], int]]:
    """Yield ranges of trees with about `size` nodes in scope, and how many they have."""
    nodes = segment.tree_sizes * (places[segment.numbers] >= 0)
    before = np.cumsum(nodes) - nodes
    firsts = np.flatnonzero(np.diff(before // size, prepend=-1)).tolist()
    for first, stop in zip(firsts, [*firsts[1:], len(nodes)], strict=True):
        if count := int(nodes[first:stop].sum()):
            yield (first, stop), count
