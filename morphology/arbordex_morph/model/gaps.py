"""Joining the fragments of a broken tracing."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA, Neuron
from arbordex_morph.model.node_types import part_types
from arbordex_morph.model.topology import child_counts, norms, reroot, roots_of

_PARTNERS = 48  # The nearest nodes that are tried for each loose end.
_TURN_COST = 1.0  # On a gap's length, for each right angle between the gap and the cable beside it.
_SIDE_COST = 2.0  # The same, for meeting other cable from the side and not at an end.
_TIPS_COST = 1.5  # The same, where neither end is a root of the file.


def bridge_gaps(neuron: Neuron, longest: float) -> np.ndarray:
    """Return parent rows in which links of at most `longest` join loose ends to other fragments.

    This is Kruskal's algorithm. A link costs least where it carries both ends straight on.
    """
    parent = neuron.parent.copy()
    root = roots_of(neuron.parent)
    roots, sizes = np.unique(root, return_counts=True)
    if len(roots) == 1:
        return parent
    ends, partners = _possible_links(neuron, root, longest)
    order = np.argsort(_link_costs(neuron, ends, partners, longest), kind="stable")
    groups = DisjointSet(roots.tolist())
    for end, partner in zip(ends[order].tolist(), partners[order].tolist(), strict=True):
        if groups.merge(int(root[end]), int(root[partner])):
            reroot(parent, end)
            parent[end] = partner
    restore_roots(neuron, parent, roots, sizes)
    return parent


def _possible_links(
    neuron: Neuron, fragment: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pair each loose end with the near nodes of other fragments, and with their near ends."""
    is_root = neuron.parent < 0
    types = part_types(neuron)
    loose = np.flatnonzero(is_root | (child_counts(neuron.parent) == 0))
    reach = np.nextafter(longest, np.inf)
    pairs = []
    for rows in (loose, np.arange(len(neuron))):
        places = KDTree(neuron.xyz[rows])
        gaps, near = places.query(neuron.xyz[loose], _PARTNERS, distance_upper_bound=reach)
        which, rank = np.nonzero(np.isfinite(gaps))
        pairs.append([loose[which], rows[near[which, rank]]])
    # In densely sampled cable the nearest nodes are all an end's own, so seek further.
    gaps, nearest = _nearest_in_other_group(
        neuron.xyz, np.unique(fragment, return_inverse=True)[1], longest
    )
    within_reach = loose[np.isfinite(gaps[loose])]
    ends, partners = np.hstack([*pairs, [within_reach, nearest[within_reach]]])

    # An axon may start on a dendrite. Otherwise the two never join.
    is_axon = types == AXON
    is_dendrite = np.isin(types, (BASAL, APICAL))
    is_mixed = (is_dendrite[ends] & is_axon[partners]) | (
        is_axon[ends] & is_dendrite[partners] & ~is_root[ends]
    )
    is_possible = (fragment[ends] != fragment[partners]) & ~is_mixed
    return ends[is_possible], partners[is_possible]


def _link_costs(
    neuron: Neuron, ends: np.ndarray, partners: np.ndarray, longest: float
) -> np.ndarray:
    links = neuron.xyz[partners] - neuron.xyz[ends]
    lengths = norms(links)
    links = links / lengths.clip(min=1e-12)[:, None]
    outward = _outward_directions(neuron)
    is_root = neuron.parent < 0
    meets_an_end = outward[partners].any(axis=1)
    turns = 1 - (outward[ends] * links).sum(axis=1)
    turns += np.where(meets_an_end, 1 + (outward[partners] * links).sum(axis=1), 0)
    factors = 1 + _TURN_COST * turns + _SIDE_COST * ~meets_an_end
    factors += _TIPS_COST * ~(is_root[ends] | is_root[partners])
    factors += _SIDE_COST * (neuron.types[ends] != neuron.types[partners])
    # Nodes that nearly touch have no direction between them, and belong together.
    return np.asarray(lengths + factors * np.minimum(4 * lengths, longest))


def _outward_directions(neuron: Neuron) -> np.ndarray:
    """Return the unit vector in which the cable runs out at each end, and zeros elsewhere."""
    parent = neuron.parent
    rows = np.arange(len(neuron))
    child = rows.copy()
    child[parent[parent >= 0]] = rows[parent >= 0]
    above = np.where(parent < 0, rows, parent)
    inner = np.where(parent < 0, child[child[child]], above[above[above]])
    is_end = child_counts(parent) + (parent >= 0) == 1
    outward = (neuron.xyz - neuron.xyz[inner]) * is_end[:, None]
    return np.asarray(outward / norms(outward).clip(min=1e-12)[:, None])


def shortest_links(neuron: Neuron, longest: float = np.inf) -> np.ndarray:
    """Return parent rows in which the shortest links of at most `longest` join the fragments.

    The links form a minimum spanning forest, found in Borůvka's rounds.
    """
    parent = neuron.parent.copy()
    root = roots_of(parent)
    roots, sizes = np.unique(root, return_counts=True)
    groups = DisjointSet(roots.tolist())
    while groups.n_subsets > 1:
        leaders = [groups[row] for row in roots.tolist()]
        group = np.unique(leaders, return_inverse=True)[1][np.searchsorted(roots, root)]
        distance, partner = _nearest_in_other_group(neuron.xyz, group, longest)
        by_distance = np.argsort(distance, kind="stable")
        closest = by_distance[np.sort(np.unique(group[by_distance], return_index=True)[1])]
        closest = closest[np.isfinite(distance[closest])]
        if not len(closest):
            break
        for row in closest.tolist():
            if groups.merge(int(root[row]), int(root[partner[row]])):
                reroot(parent, row)
                parent[row] = partner[row]
    restore_roots(neuron, parent, roots, sizes)
    return parent


def restore_roots(neuron: Neuron, parent: np.ndarray, roots: np.ndarray, sizes: np.ndarray) -> None:
    """Root each joined tree where its leading fragment was: at a soma, or else in the largest."""
    for row in roots[np.lexsort((-roots, sizes, neuron.types[roots] == SOMA))].tolist():
        reroot(parent, row)  # The last one in a tree stays.


def _nearest_in_other_group(
    xyz: np.ndarray, group: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Two groups differ in some bit of their numbers, so one split per bit covers every pair."""
    distance = np.full(len(xyz), np.inf)
    partner = np.zeros(len(xyz), np.int64)
    for bit in range(int(group.max()).bit_length()):
        sides = [np.flatnonzero((group >> bit) & 1 == side) for side in (0, 1)]
        for asking, asked in (sides, sides[::-1]):
            gaps, place = KDTree(xyz[asked]).query(
                xyz[asking], distance_upper_bound=np.nextafter(longest, np.inf)
            )
            closer = gaps < distance[asking]
            distance[asking[closer]] = gaps[closer]
            partner[asking[closer]] = asked[place[closer]]
    return distance, partner
