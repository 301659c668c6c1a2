"""Evidence that an edge joins what does not belong together. Lengths are in usual edges."""

import numpy as np
from scipy.spatial import KDTree

from arbordex_morph.model.neuron import SOMA
from arbordex_morph.model.topology import edge_vectors, longest_way_down, roots_of, sum_below
from arbordex_morph.model.tree import Tree
from arbordex_morph.proofreading import walks
from arbordex_morph.proofreading.strays import Columns

_LEAST_MOVED = 2.0  # A wrong join that carries less cable is a spur, and costs little.
_FAR = 40.0


def join_evidence(tree: Tree, has_radii: bool) -> tuple[np.ndarray, Columns]:
    """Return the rows whose edges could be wrong joins, and named columns with a row for each.

    The tree keeps its file's nodes, since resampling would smooth a join away.
    """
    parent, edge, xyz = tree.parent, tree.edge, tree.xyz
    below = sum_below(parent, edge)
    rows = np.flatnonzero((parent >= 0) & (below >= _LEAST_MOVED) & (tree.types != SOMA))
    above, (reach, heir) = parent[rows], longest_way_down(parent, edge)
    link, sibling = edge_vectors(xyz, parent)[rows], _longest_sibling(tree, reach, heir)[rows]
    has_sibling = np.where(sibling >= 0, 1.0, np.nan)
    columns = {
        "edge": edge[rows],
        "edge above": edge[above],
        "edge below": np.where(heir[rows] >= 0, edge[heir[rows]], np.nan),
        "sibling's edge": edge[sibling] * has_sibling,
        "siblings": tree.children[above] - 1.0,
        "children": tree.children[rows].astype(float),
        "cable below": below[rows],
        "share below": below[rows] / (edge.sum() or 1),
        "reach": reach[rows],
        "sibling's cable": below[sibling] * has_sibling,
        "path": tree.path[rows],
        "to fork": np.minimum(walks.path_to_nearest(parent, edge, tree.children > 1)[above], 1e3),
        "type change": (tree.types[rows] != tree.types[above]) * 1.0 * (tree.types[above] != SOMA),
        "on soma": (tree.types[above] == SOMA) * 1.0,
    }
    outward = xyz[rows] - xyz[roots_of(parent)[rows]]
    for length in (1.0, 4.0, 16.0):
        back, on = (walks.ahead(xyz, way, length) for way in (parent, heir))
        before, after = -back[above], on[rows]
        beside = (xyz[sibling] - xyz[above] + on[sibling]) * has_sibling[:, None]
        pairs = {
            "turn into link": (before, link),
            "turn out of link": (link, after),
            "turn": (before, after),
            "sibling's turn": (before, beside),
            "opening": (after, beside),
            "inward": (outward, after),
        }
        columns |= {f"{name} {length:g}": walks.angles(*pair) for name, pair in pairs.items()}
        if length == 4:
            columns |= _loose_ends(tree, rows, after, back)
    return rows, columns | _contrasts(tree, rows, heir, has_radii)


def _longest_sibling(tree: Tree, reach: np.ndarray, heir: np.ndarray) -> np.ndarray:
    parent, rows = tree.parent, np.arange(len(tree))
    others = np.flatnonzero((parent >= 0) & (heir[parent] != rows))
    others = others[np.argsort(reach[others], kind="stable")]
    second = np.full(len(tree), -1)
    second[parent[others]] = others
    return np.where(heir[parent] == rows, second[parent], heir[parent])


def _loose_ends(tree: Tree, rows: np.ndarray, after: np.ndarray, back: np.ndarray) -> Columns:
    """A branch that was hung on the wrong parent has left its true one ending nearby."""
    tips = np.flatnonzero((tree.children == 0) & (tree.parent >= 0))
    if not len(tips):
        tips = np.zeros(1, int)
    gap, near = KDTree(tree.xyz[tips]).query(tree.xyz[rows], distance_upper_bound=_FAR)
    tip, is_near = tips[near.clip(max=len(tips) - 1)], np.where(gap < _FAR, 1.0, np.nan)
    across = tree.xyz[rows] - tree.xyz[tip]
    cable_gaps, others = KDTree(tree.xyz, balanced_tree=False).query(
        tree.xyz[rows], 6, distance_upper_bound=_FAR
    )
    others = others.clip(max=len(tree) - 1)
    is_other = (np.abs(others - rows[:, None]) > 8) & (np.abs(others - tree.parent[rows, None]) > 8)
    is_former = walks.path_exceeds(tree.parent, tree.path, rows, tip[:, None], 2 * gap[:, None] + 3)
    return {
        "to tip": np.minimum(gap, _FAR),
        "tip is elsewhere": is_former[:, 0] * is_near,
        "turn from tip": walks.angles(-back[tip], after) * is_near,
        "turn across to tip": walks.angles(across, after) * is_near,
        "tip points here": walks.angles(-back[tip], across) * is_near,
        "other cable": np.where(is_other, cable_gaps, _FAR).min(axis=1).clip(max=_FAR),
    }


def _contrasts(tree: Tree, rows: np.ndarray, heir: np.ndarray, has_radii: bool) -> Columns:
    """Another cell's cable differs in thickness, in how it wiggles, and in how it was sampled."""
    vectors, is_cable = edge_vectors(tree.xyz, tree.parent), (tree.types != SOMA) & (tree.edge > 0)
    bend = np.nan_to_num(walks.angles(vectors, vectors[heir]) * (heir >= 0), nan=0.0)
    thickness = np.log(tree.radius / (np.median(tree.radius) or 1) + 0.05)
    traits = {"thickness": thickness, "bend": bend, "spacing": np.log(tree.edge + 0.05)}
    values = np.c_[np.ones(len(tree)), *traits.values()] * is_cable[:, None]
    known = 1.0 if has_radii else np.nan
    columns = {"thickness step": (thickness[rows] - thickness[tree.parent[rows]]) * known}
    for length in (3.0, 30.0):
        sums = walks.fading_sums(tree.parent, tree.edge, values, length)
        lower, upper = (each[rows, 1:] / (each[rows, :1] + 1e-9) for each in sums)
        for at, name in enumerate(traits):
            factor = known if name == "thickness" else 1.0
            columns[f"{name} contrast {length:g}"] = (lower[:, at] - upper[:, at]) * factor
            columns[f"{name} above {length:g}"] = upper[:, at] * factor
    columns["usual bend"] = np.full(len(rows), np.median(bend))
    columns["spread of spacing"] = np.full(len(rows), np.std(traits["spacing"]))
    return columns
