"""From a region and its options to a plan: what is compared, and where the shortlists come from."""

import math
from dataclasses import replace

import numpy as np

from arbordex_indexer.codes.spaces import Rung, rungs_of
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.alignment.matching import finer, template_of
from arbordex_morph.descriptors.density import BALL_DENSITY, SPHERE_DENSITY, probes_of
from arbordex_morph.descriptors.features import FEATURES
from arbordex_morph.descriptors.moments import MOMENTS
from arbordex_morph.model.neuron import has_real_radii
from arbordex_morph.model.part_names import types_of
from arbordex_morph.pieces.cutting import BELOW, PATH, SPHERE, Reach
from arbordex_server.options import PieceOptions
from arbordex_server.search.pieces import shortlists
from arbordex_server.search.pieces.comparisons import (
    AlignedDistance,
    FeatureDistance,
    feature_weights,
    own_vector,
)
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.pieces.step import Plan, Spacing, Variant
from arbordex_server.search.scope import allowed_by, scopes_of

EXACT_NODES = 5_000
"""Aligning at this many nodes takes about as long as a search through the codes."""

# The next five were chosen for the recall targets of docs/benchmarks.md, on other queries than
# those. A pair is for a ball and for a sphere. A sphere needs more, since its distance jumps
# whenever other cable enters it.
_USUAL_NODES = 1_500_000
_SHAPE_SHORTLIST = 11_000, 15_000
_FINALISTS = 250, 600
_FEATURE_SHORTLIST = 2_000
# Beyond the usual size, a shortlist grows with these powers of the nodes in scope.
_SHAPE_GROWTH = 0.18
_FEATURE_GROWTH = 0.65

_TWIN_SHARE = 0.15  # Of a shortlist by features: enough to find a near copy of the query.
_ENTRIES_PER_HIT = 25  # Many entries of a shortlist are neighbours, which give one hit.
_SAME_PLACE = 0.15  # Of the radius: centers closer than this are not worth two full alignments.
_FARTHEST_RUNG = 1.4  # The largest ratio of radii at which a rung's codes still help.
_BELOW_PREFERRED = 1.1  # A smaller piece lies within the query, so it is the safer guide.
_SCANNED_BELOW = 4  # By features, a scope of this many shortlists is quicker to scan.
_LONGEST_LOOKUP = 120_000  # So is one of the usual size, if the shortlist is longer than this.
_MOST_UNCODED = 84_000  # Centers that may be estimated for want of codes: a fraction of a second.
_SIZES_PER_DOUBLING = 4  # Fitting scales a piece over the gaps between them.
_LEAST_SHARE_OF_REAL_RADII = 0.9  # Below it, thickness would mostly tell who traced a cell.


def share_of_real_radii(snapshot: Snapshot) -> float:
    return np.count_nonzero(snapshot.entries.field("real_radii")) / max(len(snapshot.entries), 1)


class Planner:
    def __init__(self, snapshot: Snapshot, options: PieceOptions, region: Region) -> None:
        self._snapshot, self._options, self._region = snapshot, options, region
        self._settings, self._is_sphere = snapshot.settings, region.reach.kind == SPHERE
        self.allowed = allowed_by(snapshot, options)
        self.scopes = scopes_of(snapshot, self.allowed)
        self.node_count = sum(each.node_count for each in self.scopes)
        self._excess = max(self.node_count / _USUAL_NODES, 1)
        self.thickness = self._uses_thickness()
        self.weights = feature_weights(region.reach.kind, options, self.thickness)

    def _uses_thickness(self) -> bool:
        """Unless told, count thickness only where it cannot sort neurons by who traced them."""
        if self._options.thickness is not None:
            return self._options.thickness
        return (
            self._options.rank == "features"
            and has_real_radii(self._region.cell.neuron)
            and self._snapshot.derived(share_of_real_radii) >= _LEAST_SHARE_OF_REAL_RADII
        )

    def plan(self, count: int, effort: float) -> Plan:
        options, region = self._options, self._region
        steps = math.ceil(math.log2(options.size_range) * _SIZES_PER_DOUBLING)
        sizes = (options.size_range ** (np.arange(-steps, steps + 1) / max(steps, 1))).tolist()
        if options.rank == "shape":
            variants = self._by_shape(sizes, play=options.size_range ** (0.6 / max(steps, 1)))
        else:
            variants = [self._by_features(size) for size in sizes]
        variants = [self._lengthened(each, count, effort) for each in variants]
        is_final = options.rank == "features" and len(variants) == 1
        finalists = int(effort * max(_FINALISTS[self._is_sphere], 3 * count))
        near = Reach(SPHERE if self._is_sphere else PATH, _SAME_PLACE * region.unit)
        most = options.per_neuron and max(5 * options.per_neuron, finalists // 20)
        own = None if region.number is None else (region.number, region.center)
        return Plan(
            variants=variants,
            step=self._settings.spacing,
            node_count=self.node_count,
            types=types_of(options.part) if options.part else None,
            count=count,
            spacing=Spacing(region.reach, True, options.per_neuron, own),
            max_distance=np.inf if options.max_distance is None else options.max_distance,
            is_exact=options.exact or self._is_scanned(variants),
            finalists=0 if is_final else max(finalists, 1),
            finalist_spacing=Spacing(near, False, most),
            twins=self._twins(variants, effort),
        )

    def _twins(self, variants: list[Variant], effort: float) -> Variant | None:
        if self._options.size_range > 1 or not isinstance(
            variants[0].shortlist, shortlists.ByDensity
        ):
            return None
        twins = self._by_features(1.0, between_rungs=False)
        length = int(
            _TWIN_SHARE * effort * twins.length * self._excess ** (_SHAPE_GROWTH - _FEATURE_GROWTH)
        )
        return twins._replace(length=length) if length else None

    def _lengthened(self, variant: Variant, count: int, effort: float) -> Variant:
        """A shortlist with room for every code is better filled with centers that lie closer."""
        length = max(int(effort * max(variant.length, _ENTRIES_PER_HIT * count)), 1)
        gap, shortlist = self.node_count * self._settings.spacing / length, variant.shortlist
        if self._options.rank == "shape" and gap < shortlist.gap:
            shortlist = shortlists.AlongAllCable(gap)
        return variant._replace(length=length, shortlist=shortlist)

    def _is_scanned(self, variants: list[Variant]) -> bool:
        options, nodes = self._options, self.node_count
        if options.rank == "shape":
            return nodes <= EXACT_NODES
        # The codes know nothing of a person's weights, and cannot promise "every site within".
        length = max(each.length for each in variants)
        return (
            bool(options.weights)
            or options.max_distance is not None
            or not any(isinstance(each.shortlist, shortlists.ByFeatures) for each in variants)
            or not length <= min(_LONGEST_LOOKUP * self._excess, nodes / _SCANNED_BELOW)
        )

    def _by_shape(self, sizes: list[float], play: float) -> list[Variant]:
        region, hands = self._region, (False, True)[: 1 + self._options.mirror]
        # Variants find many of the same places, so each needs less than a whole shortlist.
        share = 1 / math.sqrt(len(sizes) * len(hands))
        length = int(_SHAPE_SHORTLIST[self._is_sphere] * self._excess**_SHAPE_GROWTH * share)
        variants = []
        for mirrored in hands:
            template = template_of(region.piece, region.unit, mirrored=mirrored)
            for_estimates = finer(template) if self._is_sphere else template
            for size in sizes:
                reach = Reach(region.reach.kind, region.reach.radius * size)
                comparison = AlignedDistance(template, for_estimates, reach, size, play)
                variants.append(
                    Variant(size, comparison, self._shape_shortlist(size, mirrored), length)
                )
        return variants

    def _shape_shortlist(self, size: float, mirrored: bool) -> shortlists.Shortlist:
        options, region, radius = self._options, self._region, self._region.unit * size
        descriptor = SPHERE_DENSITY if self._is_sphere else BALL_DENSITY
        if not (options.weights or options.thickness or region.reach.kind == BELOW):
            if rungs := self._rungs_near(
                rungs_of(descriptor, self._settings), radius / _BELOW_PREFERRED
            ):
                rung, reach = rungs[0], Reach(descriptor.kind, rungs[0].radius / size)
                probes = probes_of(replace(region, reach=reach).piece, reach, mirrored=mirrored)
                return shortlists.ByDensity(rung.spaces["all"], probes, rung.gap)
            gap = descriptor.spacing * radius
            centers = self.node_count / max(gap / self._settings.spacing, 1)
            if centers <= max(_MOST_UNCODED, self.node_count / 10):
                return shortlists.AlongAllCable(gap)
        variant = self._by_features(size)
        if isinstance(variant.shortlist, shortlists.ByFeatures) and not options.weights:
            return variant.shortlist
        return shortlists.ByFeatureScan(FeatureDistance.of(region.resized(size), self.weights))

    def _rungs_near(self, rungs: list[Rung], radius: float) -> list[Rung]:
        """Return the rungs from the nearest on, or none if no codes are near enough to help."""
        rungs = sorted(rungs, key=lambda rung: abs(math.log(rung.radius / radius)))
        is_near = abs(math.log(rungs[0].radius / radius)) <= math.log(_FARTHEST_RUNG)
        return (
            rungs
            if is_near and self._snapshot.has_codes and self._region.reach.kind != BELOW
            else []
        )

    def _by_features(self, size: float, *, between_rungs: bool = True) -> Variant:
        region = self._region.resized(size)
        comparison = FeatureDistance.of(region, self.weights)
        descriptor = MOMENTS if self._is_sphere else FEATURES
        if not (rungs := self._rungs_near(rungs_of(descriptor, self._settings), region.unit)):
            return Variant(size, comparison, shortlists.AlongAllCable(0.0), 0)
        nearest, offset = rungs[0], math.log(rungs[0].radius / region.unit)
        shares = [(nearest, 1.0)]
        beyond = [each for each in rungs if (each.radius - region.unit) * offset < 0]
        for other in beyond[: int(between_rungs)]:
            if (share := offset / math.log(nearest.radius / other.radius)) > 0.05:
                shares = [(nearest, 1 - share), (other, share)]
        view, asked = "all" if self._is_sphere or self.thickness else "geometry", []
        for rung, share in shares:
            at_rung = replace(region, reach=Reach(descriptor.kind, rung.radius))
            asked.append(
                shortlists.FeatureRung(rung.spaces[view], at_rung.reach, own_vector(at_rung), share)
            )
        shortlist = shortlists.ByFeatures(comparison, asked, nearest.gap)
        return Variant(size, comparison, shortlist, self._feature_length(offset))

    def _feature_length(self, offset: float) -> int:
        """Short codes, a stride and a radius between rungs each call for a longer shortlist.

        So does leaving thickness out, since many more pieces then nearly tie.
        """
        settings = self._settings
        length = (
            _FEATURE_SHORTLIST * self._excess**_FEATURE_GROWTH * max(64 / settings.bits, 1) ** 0.5
        )
        if not self._is_sphere:
            # The smaller a piece, the more it changes from one indexed center to the next.
            steps = max(self._region.unit / settings.spacing, 5)
            length *= (1 + 12 * abs(offset)) * min(settings.stride, 4) ** (2 / math.cbrt(steps))
        # However large the collection, only many hits or much effort may call for a scan.
        return int(
            min(length * (1.25 if self.thickness else 1.4), _LONGEST_LOOKUP * self._excess / 2)
        )
