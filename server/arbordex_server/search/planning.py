"""Choosing how a region is searched: which features count, and which codes to ask."""

import math

import numpy as np

from arbordex_indexer.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError, require_choice, require_positive
from arbordex_morph.pieces import BELOW, PATH, SPHERE, Reach
from arbordex_morph.vectors import GEOMETRY, feature_names
from arbordex_server.search.queries import SubstructureQuery
from arbordex_server.search.regions import Region
from arbordex_server.search.sites import LONGEST_LOOKUP, Rung

_FARTHEST_RUNG = 1.4  # The largest ratio of radii at which a rung's codes still help.
_SHORTLIST, _USUAL_NODES = 1_600, 1_500_000
_LEAST_SHARE_OF_REAL_RADII = 0.9


def share_of_real_radii(snapshot: Snapshot) -> float:
    return float(np.mean([entry.real_radii for entry in snapshot.entries.values()] or [False]))


def uses_thickness(snapshot: Snapshot, region: Region, query: SubstructureQuery) -> bool:
    """Unless told, count thickness only where it cannot sort neurons by who traced them."""
    if query.thickness is not None:
        return query.thickness
    is_real = snapshot.derived(share_of_real_radii) >= _LEAST_SHARE_OF_REAL_RADII
    return query.rank == "features" and region.cell.real_radii and is_real


def feature_weights(kind: int, query: SubstructureQuery, thickness: bool) -> np.ndarray:
    names = feature_names(kind)
    weights = np.ones(len(names), np.float32)
    if kind != SPHERE and not thickness:
        weights[~GEOMETRY] = 0
    if kind != SPHERE and query.size_range > 1:  # These count steps, so they grow with size.
        weights[[names.index("nodes"), names.index("fragmentation")]] = 0
    for name, weight in query.weights.items():
        require_choice("A weighted feature", name, names)
        if require_positive(f"The weight of {name}", weight, or_zero=True) > 1e6:
            raise InvalidArgumentError(f"The weight of {name} must be at most a million.")
        weights[names.index(name)] = weight
    if not weights.any():
        raise InvalidArgumentError("All weights are zero, so nothing is left to compare.")
    return weights


def rungs_for(snapshot: Snapshot, region: Region, thickness: bool) -> list[Rung]:
    """Return the rungs on either side of the region's radius, or none if it needs a scan."""
    radii = snapshot.settings.radii
    offsets = np.log(np.array(radii) / region.unit)
    nearest = int(np.abs(offsets).argmin())
    if region.reach.kind == BELOW or abs(offsets[nearest]) > math.log(_FARTHEST_RUNG):
        return []
    shares = {nearest: 1.0}
    other = nearest + (1 if offsets[nearest] < 0 else -1)
    if 0 <= other < len(radii):
        share = float(offsets[nearest] / (offsets[nearest] - offsets[other]))
        if share > 0.05:
            shares = {nearest: 1 - share, other: share}
    kind = SPHERE if region.reach.kind == SPHERE else PATH
    family = "sphere" if kind == SPHERE else "ball" if thickness else "geometry"
    rungs = []
    for rung, share in shares.items():
        name, reach = f"{family}-{rung}", Reach(kind, radii[rung])
        vector = Region(region.cell, region.centre, reach).vector(reach.radius)
        rungs.append(Rung(snapshot.spaces[name], snapshot.coders[name], reach, vector, share))
    return rungs


def shortlist_length(
    snapshot: Snapshot, rungs: list[Rung], radius: float, count: int, *, has_near_ties: bool
) -> int:
    """Short codes, a stride, a large collection and a radius between rungs each call for more.

    So does ranking by features without thickness, where many more pieces nearly tie.
    """
    if not rungs:
        return 0
    settings = snapshot.settings
    nodes = sum(len(segment.forest.nodes) for segment in snapshot.segments)
    length = _SHORTLIST * max(nodes / _USUAL_NODES, 1) ** 0.3 * max(256 / settings.bits, 1) ** 0.5
    if rungs[0].reach.kind == SPHERE:  # Their centres are sparse, so each entry is another place.
        length, per_place = 0.8 * length, 3
    else:
        length, per_place = length * (1 + 12 * abs(math.log(radius / rungs[0].reach.radius))), 12
        # The smaller a piece, the more it changes from one indexed centre to the next.
        steps = max(radius / settings.spacing, 5)
        length *= min(settings.stride, 4) ** (2 / math.cbrt(steps))
    ties = 1.5 if has_near_ties else 1
    # However large the collection, only a large `count` may push a search into a full scan.
    return int(max(min(ties * length, LONGEST_LOOKUP / 2), ties * per_place * count))
