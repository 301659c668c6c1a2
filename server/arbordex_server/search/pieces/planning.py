"""From a region and its options to a plan: what is compared, and where the shortlists come from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from arbordex_indexer.codes.spaces import Rung, rungs_of
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.alignment.matching import for_estimates, template_of
from arbordex_morph.descriptors import piece_descriptors
from arbordex_morph.descriptors.base import PieceDescriptor
from arbordex_morph.descriptors.features import FEATURES
from arbordex_morph.descriptors.moments import MOMENTS
from arbordex_morph.descriptors.piece_shape import BALL_SHAPE, SPHERE_SHAPE, probes_of
from arbordex_morph.model.neuron import has_real_radii
from arbordex_morph.model.part_names import types_of
from arbordex_morph.pieces.cutting import BELOW, SPHERE, Reach
from arbordex_proto.options import PieceOptions
from arbordex_server.search.pieces.distances import (
    AlignedDistance,
    VectorDistance,
    vector_of,
    weights_of,
)
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.pieces.shortlists import AlongAllCable, ByCodes, ByScan, Shortlist
from arbordex_server.search.pieces.suppression import Spacing
from arbordex_server.search.pieces.tuning import TUNING, PieceTuning
from arbordex_server.search.scope import allowed_by, scopes_of

_LEAST_SHARE_OF_REAL_RADII = 0.9  # Below it, thickness would mostly tell who traced a cell.


class Variant(NamedTuple):
    """The query at one size, as it is or mirrored."""

    size: float
    distance: VectorDistance | AlignedDistance
    shortlist: Shortlist


class QueryTree(NamedTuple):
    """What tells a stored copy of the query's working tree, and where the query lies in it."""

    size: int
    last_edge: float
    center: int


@dataclass(frozen=True)
class Plan:
    """All that a process needs to search its segments for a piece."""

    variants: Sequence[Variant]
    query: QueryTree
    length: int
    """Of each variant's shortlist, for all that is in scope; 0 to compare at every node."""
    step: float
    """The usual length of an edge."""
    node_count: int
    """In scope, in all segments."""
    types: tuple[int, ...] | None
    count: int
    spacing: Spacing
    max_distance: float
    tuning: PieceTuning


def share_of_real_radii(snapshot: Snapshot) -> float:
    return np.count_nonzero(snapshot.entries.field("real_radii")) / max(len(snapshot.entries), 1)


class Planner:
    def __init__(self, snapshot: Snapshot, options: PieceOptions, region: Region) -> None:
        self._snapshot = snapshot
        self._options = options
        self._region = region
        self._settings = snapshot.settings
        self._is_sphere = region.reach.kind == SPHERE
        self._by_shape = options.rank == "shape"
        self.allowed = allowed_by(snapshot, options)
        self.scopes = scopes_of(snapshot, self.allowed)
        self.node_count = sum(scope.node_count for scope in self.scopes)
        self.descriptor = MOMENTS if self._is_sphere else FEATURES
        """The vector that ranks the hits, or that explains those by shape."""
        if options.rank not in ("shape", "features"):
            self.descriptor = piece_descriptors()[options.rank]
        self.thickness = self._uses_thickness()
        self.weights = weights_of(self.descriptor, options, self.thickness)

    def _uses_thickness(self) -> bool:
        """Unless told, count thickness only where it cannot sort neurons by who traced them."""
        if self._options.thickness is not None:
            return self._options.thickness
        return (
            self._options.rank == "features"
            and has_real_radii(self._region.cell.neuron)
            and self._snapshot.derived(share_of_real_radii) >= _LEAST_SHARE_OF_REAL_RADII
        )

    @cached_property
    def variants(self) -> list[Variant]:
        region = self._region
        largest = self._options.size_range
        steps = math.ceil(math.log2(largest) * TUNING.sizes_per_doubling)
        sizes = (largest ** (np.arange(-steps, steps + 1) / max(steps, 1))).tolist()
        if not self._by_shape:
            return [self._by_vector(size) for size in sizes]
        variants = []
        tolerance = largest ** (0.6 / max(steps, 1))
        for mirrored in (False, True) if self._options.mirror else (False,):
            template = template_of(region.piece, region.unit, mirrored=mirrored)
            rough = for_estimates(template, region.reach.kind)
            for size in sizes:
                reach = Reach(region.reach.kind, region.reach.radius * size)
                distance = AlignedDistance(template, rough, reach, size, tolerance)
                variants.append(Variant(size, distance, self._shape_shortlist(size, mirrored)))
        return variants

    def plan(self, count: int, effort: float) -> Plan:
        options = self._options
        region = self._region
        variants = self.variants
        wanted = count if options.max_distance is None else 1  # Else few may lie that near.
        length = max(int(effort * max(self._usual_length(), TUNING.entries_per_hit * wanted)), 1)
        if self._by_shape:
            # A shortlist with room for every code is better filled with centers that lie closer.
            every = AlongAllCable(self.node_count * self._settings.spacing / length)
            variants = [
                variant._replace(shortlist=every) if every.gap < variant.shortlist.gap else variant
                for variant in variants
            ]
        query_site = None if region.number is None else (region.number, region.center)
        tree = region.cell.forest.nodes
        return Plan(
            variants=variants,
            query=QueryTree(len(tree), float(tree["edge"][-1]), region.center),
            length=0 if options.exact or self._is_scanned(length) else length,
            step=self._settings.spacing,
            node_count=self.node_count,
            types=types_of(options.part) if options.part else None,
            count=count,
            spacing=Spacing(region.reach, options.per_neuron, query_site),
            max_distance=np.inf if options.max_distance is None else options.max_distance,
            tuning=TUNING,
        )

    def _usual_length(self) -> float:
        if self._by_shape:
            length = float(TUNING.funnel_for(self._region.reach.kind).shortlist)
            length *= min(self.node_count / TUNING.usual_nodes, 1) ** TUNING.shape_shrinking
            length = TUNING.grown(length, TUNING.shape_growth, self.node_count)
            # Variants find many of the same places, so each needs less than a whole shortlist.
            return float(length / math.sqrt(len(self.variants)))
        # Short codes and a stride each call for a longer shortlist.
        coarseness = max(64 / self._settings.bits, 1) * min(self._settings.stride, 4)
        length = TUNING.vector_shortlist * math.sqrt(coarseness)
        return TUNING.grown(length, TUNING.vector_growth, self.node_count)

    def _is_scanned(self, length: int) -> bool:
        options = self._options
        nodes = self.node_count
        if self._by_shape:
            return nodes <= max(TUNING.exact_nodes, length)
        # The codes know nothing of a person's weights, and cannot promise "every site within".
        return (
            bool(options.weights)
            or options.max_distance is not None
            or not any(isinstance(variant.shortlist, ByCodes) for variant in self.variants)
            or nodes <= TUNING.scanned_below * length
        )

    def _rung_near(self, descriptor: PieceDescriptor, radius: float) -> Rung | None:
        """Return the nearest rung, unless no codes are near enough to help."""
        if not self._snapshot.has_codes or self._region.reach.kind == BELOW:
            return None
        rungs = rungs_of(descriptor, self._settings)
        rung = min(rungs, key=lambda rung: abs(math.log(radius / rung.radius)))
        least = min(rung.radius, self._settings.radii[0]) if rung is rungs[0] else rung.radius
        is_near = least / TUNING.farthest_rung <= radius <= rung.radius * TUNING.farthest_rung
        return rung if is_near else None

    def _shape_shortlist(self, size: float, mirrored: bool) -> Shortlist:
        region = self._region
        descriptor = SPHERE_SHAPE if self._is_sphere else BALL_SHAPE
        if rung := self._rung_near(descriptor, region.unit * size):
            reach = Reach(descriptor.kind, rung.radius / size)
            probes = probes_of(region.piece, region.unit, reach, mirrored=mirrored)
            return ByCodes(rung.spaces["all"], probes, rung.gap)
        gap = descriptor.spacing * region.unit * size
        centers = self.node_count / max(gap / self._settings.spacing, 1)
        if region.reach.kind != BELOW and centers <= max(TUNING.most_uncoded, self.node_count / 10):
            return AlongAllCable(gap)
        return ByScan(VectorDistance.of(self.descriptor, region.resize_by(size), self.weights))

    def _by_vector(self, size: float) -> Variant:
        region = self._region.resize_by(size)
        descriptor = self.descriptor
        distance = VectorDistance.of(descriptor, region, self.weights)
        if not (rung := self._rung_near(descriptor, region.unit)):
            return Variant(size, distance, AlongAllCable(0.0))
        # A perfect match has, at the rung's radius, other cable about it than the query has.
        at_rung = vector_of(descriptor, replace(region, reach=Reach(descriptor.kind, rung.radius)))
        view = "geometry" if descriptor is FEATURES and not self.thickness else "all"
        probes = (at_rung + distance.vector)[None] / 2
        return Variant(size, distance, ByCodes(rung.spaces[view], probes, rung.gap))
