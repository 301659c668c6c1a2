"""Joining the fragments of a broken tracing."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from arbordex_morph.model.neuron import SOMA, Neuron
from arbordex_morph.model.topology import reroot, roots_of


def bridged(neuron: Neuron, longest: float = np.inf) -> np.ndarray:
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
    distance, partner = np.full(len(xyz), np.inf), np.zeros(len(xyz), np.int64)
    for bit in range(int(group.max()).bit_length()):
        sides = [np.flatnonzero((group >> bit) & 1 == side) for side in (0, 1)]
        for asking, asked in (sides, sides[::-1]):
            found, place = KDTree(xyz[asked]).query(
                xyz[asking], distance_upper_bound=np.nextafter(longest, np.inf)
            )
            closer = found < distance[asking]
            distance[asking[closer]], partner[asking[closer]] = found[closer], asked[place[closer]]
    return distance, partner
