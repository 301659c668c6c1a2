"""Evidence that an edge joins what does not belong together. Lengths are in usual edges."""

from itertools import product

import numpy as np
from scipy.spatial import KDTree

from arbordex_morph.model.neuron import SOMA
from arbordex_morph.model.topology import edge_vectors, roots_of, sum_below
from arbordex_morph.model.tree import Tree
from arbordex_morph.proofreading import walks
from arbordex_morph.proofreading.strays import Columns

_LEAST_MOVED = 2.0  # A wrong join that carries less cable is a spur, and costs little.
_FAR = 40.0


class JoinEvidence:
    """The tree keeps its file's nodes, since resampling would smooth a join away."""

    def __init__(self, tree: Tree, has_radii: bool) -> None:
        self._tree = tree
        parent = tree.parent
        edge = tree.edge
        self._below = sum_below(parent, edge)
        self.rows = np.flatnonzero(
            (parent >= 0) & (self._below >= _LEAST_MOVED) & (tree.types != SOMA)
        )
        """Those whose edges could be wrong joins."""
        self._reach, self._heir = tree.way_down
        self._sibling = _longest_sibling(tree, self._reach, self._heir)
        self._root = roots_of(parent)
        self._to_fork = np.minimum(walks.path_to_nearest(parent, edge, tree.children > 1), 1e3)
        tips = np.flatnonzero((tree.children == 0) & (parent >= 0))
        self._tips = tips if len(tips) else np.zeros(1, int)
        self._near_tips = KDTree(tree.xyz[self._tips])
        self._near_cable = KDTree(tree.xyz, balanced_tree=False, leafsize=32)
        self._contrasts = _contrasts(tree, self._heir, has_radii)

    def columns(self, chunk: slice = slice(None)) -> Columns:
        """Return named columns for some of `rows`. All at once would take 500 bytes a node."""
        tree = self._tree
        rows = self.rows[chunk]
        below = self._below
        heir = self._heir
        edge = tree.edge
        xyz = tree.xyz
        above = tree.parent[rows]
        sibling = self._sibling[rows]
        link = xyz[rows] - xyz[above]
        has_sibling = np.where(sibling >= 0, 1.0, np.nan)
        is_on_soma = tree.types[above] == SOMA
        columns = {
            "edge": edge[rows],
            "edge above": edge[above],
            "edge below": np.where(heir[rows] >= 0, edge[heir[rows]], np.nan),
            "sibling's edge": edge[sibling] * has_sibling,
            "siblings": tree.children[above] - 1.0,
            "children": tree.children[rows].astype(float),
            "cable below": below[rows],
            "share below": below[rows] / (edge.sum() or 1),
            "reach": self._reach[rows],
            "sibling's cable": below[sibling] * has_sibling,
            "path": tree.path[rows],
            "to fork": self._to_fork[above],
            "type change": 1.0 * ((tree.types[rows] != tree.types[above]) & ~is_on_soma),
            "on soma": 1.0 * is_on_soma,
        }
        outward = xyz[rows] - xyz[self._root[rows]]
        for length in (1.0, 4.0, 16.0):
            before = -walks.ahead(xyz, tree.parent, length, above)
            after, beyond = (walks.ahead(xyz, heir, length, start) for start in (rows, sibling))
            beside = (xyz[sibling] - xyz[above] + beyond) * has_sibling[:, None]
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
                columns |= self._loose_ends(rows, after, length)
        return columns | {name: column[rows] for name, column in self._contrasts.items()}

    def _loose_ends(self, rows: np.ndarray, after: np.ndarray, length: float) -> Columns:
        """A branch that was hung on the wrong parent has left its true one ending nearby."""
        tree = self._tree
        gap, near = self._near_tips.query(tree.xyz[rows], distance_upper_bound=_FAR)
        tip = self._tips[near.clip(max=len(self._tips) - 1)]
        is_near = np.where(gap < _FAR, 1.0, np.nan)
        across = tree.xyz[rows] - tree.xyz[tip]
        heading = -walks.ahead(tree.xyz, tree.parent, length, tip)
        cable_gaps, others = self._near_cable.query(tree.xyz[rows], 6, distance_upper_bound=_FAR)
        others = others.clip(max=len(tree) - 1)
        is_other = (np.abs(others - rows[:, None]) > 8) & (
            np.abs(others - tree.parent[rows, None]) > 8
        )
        is_former = walks.path_exceeds(
            tree.parent, tree.path, rows, tip[:, None], 2 * gap[:, None] + 3
        )
        return {
            "to tip": np.minimum(gap, _FAR),
            "tip is elsewhere": is_former[:, 0] * is_near,
            "turn from tip": walks.angles(heading, after) * is_near,
            "turn across to tip": walks.angles(across, after) * is_near,
            "tip points here": walks.angles(heading, across) * is_near,
            "other cable": np.where(is_other, cable_gaps, _FAR).min(axis=1).clip(max=_FAR),
        }


def _longest_sibling(tree: Tree, reach: np.ndarray, heir: np.ndarray) -> np.ndarray:
    parent = tree.parent
    rows = np.arange(len(tree))
    others = np.flatnonzero((parent >= 0) & (heir[parent] != rows))
    others = others[np.argsort(reach[others], kind="stable")]
    second = np.full(len(tree), -1)
    second[parent[others]] = others
    return np.where(heir[parent] == rows, second[parent], heir[parent])


def _contrasts(tree: Tree, heir: np.ndarray, has_radii: bool) -> Columns:
    """Another cell's cable differs in thickness, in how it wiggles, and in how it was sampled."""
    vectors = edge_vectors(tree.xyz, tree.parent)
    is_cable = (tree.types != SOMA) & (tree.edge > 0)
    bend = np.nan_to_num(walks.angles(vectors, vectors[heir]) * (heir >= 0), nan=0.0)
    thickness = np.log(tree.radius / (np.median(tree.radius) or 1) + 0.05)
    traits = {"thickness": thickness, "bend": bend, "spacing": np.log(tree.edge + 0.05)}
    known = 1.0 if has_radii else np.nan
    columns = {"thickness step": (thickness - thickness[tree.parent]) * known}
    for (name, trait), length in product(traits.items(), (3.0, 30.0)):
        sums = walks.fading_sums(tree.parent, tree.edge, np.c_[is_cable, trait * is_cable], length)
        factor = known if name == "thickness" else 1.0
        lower, upper = (factor * weighted[:, 1] / (weighted[:, 0] + 1e-9) for weighted in sums)
        columns[f"{name} contrast {length:g}"] = (lower - upper).astype(np.float32)
        columns[f"{name} above {length:g}"] = upper.astype(np.float32)
    whole = {"usual bend": np.median(bend), "spread of spacing": np.std(traits["spacing"])}
    return columns | {name: np.broadcast_to(value, len(tree)) for name, value in whole.items()}
