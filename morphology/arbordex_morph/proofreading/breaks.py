"""Evidence that a loose end belongs to a nearby node of another fragment."""

import numpy as np
from scipy.spatial import KDTree

from arbordex_morph.model.topology import norms, roots_of, sum_below
from arbordex_morph.model.tree import Tree
from arbordex_morph.proofreading import walks
from arbordex_morph.proofreading.strays import Columns
from arbordex_morph.runtime.parallel import slices

_WIDEST_GAP = 12.0  # Usual edges.
_SEARCHED, _PARTNERS = 40, 5  # The nearest nodes, and those of other fragments that are tried.


def gaps_in(tree: Tree) -> np.ndarray:
    """Return pairs of rows: an end or a root, and a near node of another fragment."""
    fragment = roots_of(tree.parent)
    pairs = [np.zeros((0, 2), int)]
    if not fragment.any():
        return pairs[0]
    loose = np.flatnonzero((tree.children == 0) | (tree.parent < 0))
    places = KDTree(tree.xyz)
    for ends in (loose[chunk] for chunk in slices(len(loose), 20_000, 20_000)):
        gaps, near = places.query(tree.xyz[ends], _SEARCHED, distance_upper_bound=_WIDEST_GAP)
        is_other = np.isfinite(gaps) & (fragment.take(near, mode="clip") != fragment[ends, None])
        which, rank = np.nonzero(is_other & (is_other.cumsum(axis=1) <= _PARTNERS))
        pairs.append(np.c_[ends[which], near[which, rank]])
    return np.concatenate(pairs)


def break_evidence(tree: Tree, pairs: np.ndarray) -> Columns:
    """Return named columns with a row for each pair. Lengths are in usual edges."""
    end, partner = pairs.T
    fragment = roots_of(tree.parent)
    cable = sum_below(tree.parent, tree.edge)[fragment]
    heir = tree.way_down[1]
    degree = tree.children + (tree.parent >= 0)
    link = tree.xyz[partner] - tree.xyz[end]
    own_edge = np.where(tree.parent < 0, tree.edge[heir], tree.edge)
    thickness = np.log(tree.radius / (np.median(tree.radius) or 1) + 0.05)
    nearest = np.searchsorted(end, end)
    columns = {
        "gap": norms(link),
        "gap beyond the least": norms(link) - norms(link)[nearest],
        "gap in depth": np.abs(link[:, 2]),
        "thickness step": thickness[end] - thickness[partner],
        "type change": 1.0 * (tree.types[end] != tree.types[partner]),
        "fragments": np.full(len(pairs), (tree.parent < 0).sum()),
    }
    for side, rows in (("end", end), ("partner", partner)):
        columns |= {
            f"{side}'s fragment": cable[rows],
            f"{side}'s share": cable[rows] / (tree.edge.sum() or 1),
            f"{side}'s neighbours": degree[rows],
            f"{side}'s edge": own_edge[rows],
            f"{side} is a root": 1.0 * (tree.parent[rows] < 0),
        }
    for length in (1.5, 5.0):
        out, onward = (
            -np.where(
                tree.parent[rows, None] < 0,
                walks.ahead(tree.xyz, heir, length, rows.copy()),
                walks.ahead(tree.xyz, tree.parent, length, rows.copy()),
            )
            for rows in (end, partner)
        )
        turns = {"into link": (out, link), "from link": (-onward, link), "across": (out, -onward)}
        columns |= {
            f"turn {name} {length:g}": walks.angles(*directions)
            for name, directions in turns.items()
        }
    return columns


def likeliest_links(tree: Tree, pairs: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Kruskal's algorithm. Return where the likeliest pairs are that would close no loop."""
    from scipy.cluster.hierarchy import DisjointSet

    fragments = roots_of(tree.parent)[pairs].tolist()
    joined = DisjointSet(np.flatnonzero(tree.parent < 0).tolist())
    order = np.argsort(-chances, kind="stable").tolist()
    return np.array([at for at in order if joined.merge(*fragments[at])], int)
