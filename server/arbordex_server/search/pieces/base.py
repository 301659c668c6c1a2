"""What every search for pieces shares, whatever it ranks by: from sites to hits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, LimitError
from arbordex_morph.explanation import Difference
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.part_names import types_of
from arbordex_morph.pieces.cutting import Reach
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_proto.options import PieceOptions
from arbordex_proto.results import Hit
from arbordex_server.search.pieces.nodes import Nodes
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.pieces.suppression import Spacing, suppress_overlaps
from arbordex_server.search.runner import Runner
from arbordex_server.search.sample import sampled_sites
from arbordex_server.search.scope import SegmentScope
from arbordex_server.search.sites import merge_sites, with_similarity


def _all_nodes(snapshot: Snapshot) -> Nodes:
    whole = ((s, np.ones(len(s.numbers), bool), len(s.forest.nodes)) for s in snapshot.segments)
    return Nodes(list(map(SegmentScope._make, whole)))


class PieceSearch(ABC):
    """One region's search of one snapshot."""

    def __init__(
        self, snapshot: Snapshot, options: PieceOptions, region: Region, runner: Runner
    ) -> None:
        self._snapshot = snapshot
        self._options = options
        self.region = region
        self._runner = runner
        self._nodes = snapshot.derived(_all_nodes)
        self._types = types_of(options.part) if options.part else None
        query_site = None if region.number is None else (region.number, region.center)
        self._spacing = Spacing(region.reach, options.per_neuron, query_site)
        self.is_exact = False
        """Whether the last search compared every candidate."""

    @abstractmethod
    def sites(self) -> np.ndarray:
        """Return the sites that the options ask for, best first."""

    @abstractmethod
    def best(self, count: int, effort: float) -> np.ndarray:
        """Return the best `count` sites that do not overlap."""

    def first_try(self, count: int, effort: float) -> np.ndarray:
        """Return up to `count` sites from one short search, without making up for a lack."""
        return self.best(count, effort)

    @abstractmethod
    def compare_sites(self, sites: np.ndarray) -> np.ndarray:
        """Return the same places, with their distances from this search's region."""

    @abstractmethod
    def from_site(self, site: np.ndarray) -> "PieceSearch":
        """Return the same search, starting from one of its sites."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """Return what a person should know about the last search."""

    @abstractmethod
    def _explain(self, hit: Region, size: float) -> tuple[Difference, ...]: ...

    def _poses(self, sites: np.ndarray) -> np.ndarray | None:
        """Return what lays each site's piece over the query's, if they are aligned."""
        return None

    def run(self) -> list[Hit]:
        sites = self.sites()
        if len(sites) > limits.HITS:
            raise LimitError(
                f"More than the limit of {limits.HITS:,} sites lie within `max_distance`. Lower it "
                f"to under {sites['distance'][limits.HITS]:.3g}, search fewer "
                "neurons at a time, or give `k` for the nearest alone."
            )
        if not len(sites) and self._types:
            self._require_part(self._types)
        return sorted(self.hits(sites), key=lambda hit: (hit.distance, hit.neuron, hit.node))

    def _rows_of(self, sites: np.ndarray) -> np.ndarray:
        rows = self._nodes.firsts[self._snapshot.locations[0, sites["number"]]] + sites["row"]
        for segment, positions, trees in self._snapshot.by_segment(sites["number"]):
            rows[positions] += segment.forest.starts[trees]
        return np.asarray(rows)

    def choose_sites(self, sites: np.ndarray, count: int) -> np.ndarray:
        """Return the best of some sites that do not overlap, best first."""
        rows = self._rows_of(sites)
        best = suppress_overlaps(self._nodes, rows, sites["distance"], count, self._spacing)
        return merge_sites([sites[best]], self._snapshot.entries, count)

    def _region_at(self, site: np.ndarray, cell: Cell) -> Region:
        kind, radius = self.region.reach
        return Region(
            cell, int(site["row"]), Reach(kind, radius * float(site["size"])), int(site["number"])
        )

    def hits(self, sites: np.ndarray) -> list[Hit]:
        if not len(sites):
            return []
        poses = self._poses(sites)

        def hits_in(number: int) -> dict[int, Hit]:
            cell = self._snapshot.cell(number)
            places = np.flatnonzero(sites["number"] == number).tolist()
            return {
                at: self._hit(sites[at], cell, None if poses is None else poses[at])
                for at in places
            }

        # Making hits mostly holds the GIL, so another core compares the sample meanwhile.
        tasks: list[Callable[[], Any]] = [
            partial(self.compare_sites, self._snapshot.derived(sampled_sites))
        ]
        tasks += (partial(hits_in, number) for number in np.unique(sites["number"]).tolist())
        sample, *by_neuron = in_parallel(lambda task: task(), tasks)
        by_place = {at: hit for hits in by_neuron for at, hit in hits.items()}
        return with_similarity([by_place[at] for at in range(len(sites))], sample["distance"])

    def _hit(self, site: np.ndarray, cell: Cell, pose: np.ndarray | None) -> Hit:
        region = self._region_at(site, cell)
        size = float(site["size"])
        transform = None
        if pose is not None:
            transform = np.vstack([pose, [0, 0, 0, 1]])
            transform[:3, 3] += self.region.position - transform[:3, :3] @ region.position
        return Hit(
            neuron=cell.neuron.name,
            distance=float(site["distance"]),
            metadata=self._snapshot.entries[int(site["number"])].metadata,
            transform=transform,
            explanation=self._explain(region, size) if self._options.explain else (),
            _site=region.center,
            size=size,
            part=region.part,
            path_distance=region.path_distance,
            **vars(region.patch()),
        )

    def _require_part(self, types: tuple[int, ...]) -> None:
        segments = self._snapshot.segments
        if segments and not any(np.isin(s.forest.nodes["type"], types).any() for s in segments):
            raise InvalidArgumentError(
                f"No node in the index is typed as {self._options.part} in its file. "
                "Leave `part` out."
            )
