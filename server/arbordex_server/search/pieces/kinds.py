"""Search for pieces of the query's kind: Hamming pre-ranking, then the stored vectors.

Candidates are the centers that have a stored vector: every fork, and points along the branches.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arbordex_indexer.codes.spaces import Rung, rungs_of
from arbordex_indexer.storage.segment import Segment
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors import kind
from arbordex_morph.descriptors.kind import EVERY, KIND, LOOKS, ROOT
from arbordex_morph.descriptors.place import LOOSE
from arbordex_morph.explanation import Difference, differences
from arbordex_morph.kernels.compiled import outer_kernel
from arbordex_morph.model.neuron import SOMA
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_proto.options import PieceOptions
from arbordex_server.search.lookup import budget_for
from arbordex_server.search.pieces.base import PieceSearch
from arbordex_server.search.pieces.nodes import Nodes, new_among
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.pieces.suppression import Spacing, suppress_overlaps
from arbordex_server.search.pieces.tuning import TUNING
from arbordex_server.search.runner import Runner
from arbordex_server.search.sample import sample_order
from arbordex_server.search.scope import SegmentScope, allowed_by, scopes_of
from arbordex_server.search.sites import SITE, merge_sites, sites_of

_UNKNOWN_PLACE = 0.8  # Deviations by which a piece without a place is off in each such feature.
_PRIOR_MARKS = 2  # Imagined marks that treat all features alike, beside the real ones.
_LEARNING_POWER = 0.6  # Of the ratio of a feature's spread between marks to that within.
_SAMPLED_ROOTS = 200
_ROOTLESS = "has no soma and is not the main tree of a whole cell, so it is compared by looks alone"


def rung_of(snapshot: Snapshot) -> Rung:
    return rungs_of(KIND, snapshot.settings)[0]


def vectors_in(segment: Segment, rung: Rung, rows: np.ndarray) -> np.ndarray:
    """A row that has no vector takes that of the candidate before it."""
    values, centers = segment.vectors(rung)
    return values.take(centers.searchsorted(rows.astype(np.int32), side="right") - 1, axis=0)


def least_whole_path(snapshot: Snapshot) -> float:
    """See `kind.least_whole_path`."""
    rung = rung_of(snapshot)
    sample = snapshot.derived(sample_order)[:_SAMPLED_ROOTS]
    at_roots = [vectors_in(s, rung, s.forest.starts[t]) for s, _, t in snapshot.by_segment(sample)]
    return kind.least_whole_path(np.concatenate(at_roots)) if at_roots else np.inf


@dataclass(frozen=True)
class KindDistance:
    """The root of the weighted mean of the squared gaps between features, in deviations."""

    vector: np.ndarray
    weights: np.ndarray
    """Factors on the features' own weights."""
    least_path: float

    @cached_property
    def has_place(self) -> bool:
        return bool(kind.has_place(self.vector[None], self.least_path)[0])

    def taught(self, good: np.ndarray, bad: np.ndarray) -> "KindDistance":
        """Favour the features in which relevant vectors agree, and irrelevant ones differ."""
        if not len(bad):
            return self
        good = np.vstack([self.vector, good])[:, EVERY] * 1.0
        bad = bad[:, EVERY] * 1.0
        between = ((good[:, None] - bad) ** 2).mean(axis=(0, 1))
        within = 2 * good.var(axis=0, ddof=1) if len(good) > 1 else between
        usual = kind.WEIGHTS**2 * ((within + between).sum() / 2 / (kind.WEIGHTS**2).sum() or 1)
        between, within = (
            (count * measured + _PRIOR_MARKS * usual) / (count + _PRIOR_MARKS)
            for measured, count in ((between, len(bad)), (within, len(good)))
        )
        factors = (between / within) ** _LEARNING_POWER
        return replace(self, weights=(self.weights * factors).astype(np.float32))

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        counted = EVERY if self.has_place else LOOKS
        shares = self.weights[counted] ** 2
        default_shares = (kind.STEPS * kind.WEIGHTS[counted]) ** 2
        has_place = kind.has_place(vectors, self.least_path)
        sums = np.empty(len(vectors))
        widths = np.where(has_place, len(shares), LOOKS.stop)
        _weighted_squares(vectors, widths, self.vector.astype(np.float32), shares, sums)
        sums[~has_place] += _UNKNOWN_PLACE**2 * (shares * default_shares)[LOOKS.stop :].sum()
        return np.asarray(np.sqrt(sums / (shares * default_shares).sum()))


@outer_kernel
def _weighted_squares(
    vectors: np.ndarray, widths: np.ndarray, query: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> None:
    """Sum over the first columns of each vector, as many as `widths` says."""
    for row in range(len(vectors)):
        total = np.float32(0)
        for column in range(widths[row]):
            gap = np.float32(vectors[row, column]) - query[column]
            total += shares[column] * gap * gap
        out[row] = total


@dataclass(frozen=True)
class Plan:
    distance: KindDistance
    rung: Rung
    node_count: int
    """In scope, in all segments."""
    types: tuple[int, ...] | None
    length: int
    """Of the shortlist; 0 to compare every candidate."""
    count: int
    spacing: Spacing
    max_distance: float


def search_segments(scopes: Sequence[SegmentScope], plan: Plan) -> np.ndarray:
    nodes = Nodes(scopes, plan.types)

    def scanned(at: int) -> tuple[np.ndarray, np.ndarray]:
        values, centers = scopes[at].segment.vectors(plan.rung)
        rows = centers[nodes.are_in_scope(at, centers)]
        if len(rows) < len(centers):
            values = vectors_in(scopes[at].segment, plan.rung, rows)
        return rows + nodes.firsts[at], plan.distance(values)

    if plan.length:
        rows = _shortlist(nodes, plan)
        distances = plan.distance(_vectors_at(nodes, plan.rung, rows))
    else:
        by_scope = in_parallel(scanned, range(len(scopes)))
        rows, distances = map(np.concatenate, zip(*by_scope, strict=True))
    near = np.flatnonzero(distances <= plan.max_distance)
    best = near[suppress_overlaps(nodes, rows[near], distances[near], plan.count, plan.spacing)]
    return nodes.sites(rows[best], distances[best], np.ones(len(best)))


def _shortlist(nodes: Nodes, plan: Plan) -> np.ndarray:
    length = budget_for(nodes.count / plan.node_count) * plan.length
    shares = {"all": 1, "looks": TUNING.looks_share} if plan.distance.has_place else {"looks": 1}
    by_view = [
        nodes.nearest_codes(plan.rung.spaces[view], plan.distance.vector[None], int(share * length))
        for view, share in shares.items()
    ]
    return new_among(np.concatenate(by_view), np.zeros(0, int))


def _vectors_at(nodes: Nodes, rung: Rung, rows: np.ndarray) -> np.ndarray:
    vectors = np.empty((len(rows), ROOT + 1), np.int8)
    for at, where, local in nodes.split(rows) if len(rows) else ():
        vectors[where] = vectors_in(nodes.scopes[at].segment, rung, local)
    return vectors


class KindSearch(PieceSearch):
    def __init__(
        self, snapshot: Snapshot, options: PieceOptions, region: Region, runner: Runner
    ) -> None:
        super().__init__(snapshot, options, region, runner)
        self._rung = rung_of(snapshot)
        self._allowed = allowed_by(snapshot, options)
        self._scopes = scopes_of(snapshot, self._allowed)
        self._found = np.zeros(0, SITE)
        forest = region.cell.forest
        span = self._rung.radius
        (vector,) = kind.vectors_at(forest, np.array([region.center]), span)
        if options.is_whole_file and forest.nodes["type"][0] != SOMA:
            vector[ROOT] = LOOSE
        weights = kind.scale_weights(region.unit, span)
        self.distance = KindDistance(vector, weights, snapshot.derived(least_whole_path))

    def sites(self) -> np.ndarray:
        self._found = self.best(self._options.count, 1.0)
        return self._found

    def best(self, count: int, effort: float) -> np.ndarray:
        """The shortlist grows until it gives enough hits."""
        options = self._options
        nodes = sum(scope.node_count for scope in self._scopes)
        if options.per_neuron:
            count = min(count, options.per_neuron * int(np.count_nonzero(self._allowed)))
        usual = TUNING.grown(TUNING.kind_shortlist, TUNING.kind_growth, nodes)
        usual = max(usual, TUNING.kind_shortlist * count / 20)
        length = max(effort * options.effort * usual, count, 10)
        # The codes cannot promise every site within a distance.
        is_scanned = options.exact or options.max_distance is not None
        is_scanned |= not self._snapshot.has_codes
        within = np.inf if options.max_distance is None else options.max_distance
        while True:
            self.is_exact = is_scanned or nodes <= TUNING.kind_scanned_below * length
            plan = Plan(
                distance=self.distance,
                rung=self._rung,
                node_count=nodes,
                types=self._types,
                length=0 if self.is_exact else int(length),
                count=count,
                spacing=self._spacing,
                max_distance=within,
            )
            answers = self._runner(search_segments, plan, self._scopes)
            sites = merge_sites(answers, self._snapshot.entries, count)
            if len(sites) == count or self.is_exact:
                return sites
            length *= TUNING.widening

    def vectors(self, sites: np.ndarray) -> np.ndarray:
        return _vectors_at(self._nodes, self._rung, self._rows_of(sites))

    def compare_sites(self, sites: np.ndarray) -> np.ndarray:
        return sites_of(sites["number"], sites["row"], self.distance(self.vectors(sites)), 1.0)

    def from_site(self, site: np.ndarray) -> "KindSearch":
        other = copy.copy(self)
        other.distance = replace(self.distance, vector=self.vectors(site[None])[0])
        other._spacing = self._spacing._replace(query_site=(int(site["number"]), int(site["row"])))
        return other

    def taught_distances(
        self, sites: np.ndarray, marked: list[int], is_good: np.ndarray
    ) -> np.ndarray:
        """Return the sites' distances from the query, and then from those at some places.

        The marks of those weigh the features.
        """
        vectors = self.vectors(sites)
        taught = self.distance.taught(vectors[marked][is_good], vectors[marked][~is_good])
        starts = [taught.vector, *vectors[marked]]
        return np.array([replace(taught, vector=start)(vectors) for start in starts])

    def warnings(self) -> list[str]:
        notes = []
        least_path = self.distance.least_path
        if not self.distance.has_place:
            notes.append(f"The query's tree {_ROOTLESS}.")
        elif count := np.count_nonzero(~kind.has_place(self.vectors(self._found), least_path)):
            notes.append(f"The tree of {count:,} of the hits {_ROOTLESS}.")
        if self._options.mirror:
            notes.append("By kind, `mirror` has no effect: a mirror image is of the same kind.")
        if self._options.fragments:
            notes.append("By kind, `fragments` changes only which nodes a hit lists.")
        return notes

    def _explain(self, hit: Region, size: float) -> tuple[Difference, ...]:
        span = self._rung.radius
        query = self.distance
        query_values, hit_values = (
            kind.values_at(region.cell.forest, np.array([region.center]), span)[0]
            for region in (self.region, hit)
        )
        vector = kind.vectors_at(hit.cell.forest, np.array([hit.center]), span)
        squares = (query.weights * (vector[0, EVERY] - query.vector[EVERY].astype(float))) ** 2
        if not (query.has_place and kind.has_place(vector, query.least_path)[0]):
            squares[LOOKS.stop :] = np.nan
        return differences(kind.NAMES, query_values, hit_values, squares)
