"""The 38 whole-neuron features, after Li 2017 and L-Measure. docs/methods.md defines them."""

import math

import numpy as np

from arbordex_morph.descriptors.base import STORED_PARTS, Arrays, CellDescriptor
from arbordex_morph.descriptors.features import tree_features
from arbordex_morph.explanation import Difference, differences
from arbordex_morph.kernels.axes import Vector, cross, dot
from arbordex_morph.kernels.compiled import inner_kernel, kernel
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.part_names import PART_TYPES
from arbordex_morph.model.topology import norms, sum_below
from arbordex_morph.model.tree import Tree, measured_tree

GLOBAL = (
    "soma_surface", "stems", "bifurcations", "branches", "tips", "width", "height", "depth",
    "length", "surface", "volume", "max_branch_order", "max_euclidean_distance",
    "max_path_distance", "diameter",
)  # fmt: skip
BRANCH = (
    "taper_1", "taper_2", "branch_length", "contraction", "fragmentation", "terminal_degree",
    "helix", "fractal_dimension", "mean_euclidean_distance", "mean_path_distance",
)  # fmt: skip
BIFURCATION = (
    "daughter_ratio", "parent_daughter_ratio", "partition_asymmetry", "rall_power", "pk",
    "pk_classic", "pk_2", "amplitude_local", "amplitude_remote", "tilt_local", "tilt_remote",
    "torque_local", "torque_remote",
)  # fmt: skip
MORPHOMETRIC_NAMES = GLOBAL + BRANCH + BIFURCATION
_ANGLES = BIFURCATION[-6:]
_GROUP_SIZES = np.array([len(GLOBAL), len(BRANCH), len(BIFURCATION)])
_GROUP_WEIGHTS = np.array([0.25, 0.5, 0.25])


class Morphometrics(CellDescriptor):
    """Li 2017: the root mean square in each of three groups of features, weighted 1:2:1."""

    name = "morphometrics"

    @staticmethod
    def measure(cell: Cell, usual_span: float) -> Arrays:
        tree = measured_tree(cell.neuron)
        whole = _logarithms(tree)
        parts = []
        for types in map(PART_TYPES.__getitem__, STORED_PARTS):
            kept = np.isin(tree.types, types) & (tree.edge > 0).any()
            if not kept[1:].any():
                parts.append(np.full(len(MORPHOMETRIC_NAMES), np.nan))
                continue
            kept[0] = True
            parts.append(whole if kept.all() else _logarithms(tree.take_rows(np.flatnonzero(kept))))
        return {"vectors": whole.astype(np.float32), "parts": np.array(parts, np.float32)}

    def distances(self, queries: Arrays, others: Arrays) -> np.ndarray:
        firsts = np.cumsum(_GROUP_SIZES) - _GROUP_SIZES
        by_query = []
        for query in queries["scaled"]:
            groups = np.add.reduceat((others["scaled"] - query) ** 2, firsts, axis=1) / _GROUP_SIZES
            by_query.append((np.sqrt(groups) * _GROUP_WEIGHTS).sum(axis=1))
        return np.array(by_query)

    def explain(self, query: Arrays, other: Arrays) -> tuple[Difference, ...]:
        pair = np.vstack([self.rows(query), self.rows(other)])
        weights = np.repeat(_GROUP_WEIGHTS / _GROUP_SIZES, _GROUP_SIZES)
        squares = weights * ((pair[0] - pair[1]) * self._inverse) ** 2
        query_values, hit_values = np.sign(pair) * np.expm1(np.abs(pair))
        return differences(MORPHOMETRIC_NAMES, query_values, hit_values, squares)


DESCRIPTORS = [Morphometrics]


def _logarithms(tree: Tree) -> np.ndarray:
    """They keep volume and surface from ruling the distance."""
    values = np.array([*tree_morphometrics(tree).values()]).clip(-1e30, 1e30)
    return np.asarray(np.sign(values) * np.log1p(np.abs(values)))


def tree_morphometrics(tree: Tree) -> dict[str, float]:
    first, last = tree.branches
    is_below = tree.parent >= 0
    tips_below = sum_below(tree.parent, 1.0 * (is_below & (tree.children == 0)))
    lengths = tree.path[last] - tree.path[tree.parent[first]]
    start_diameter = 2 * tree.radius[tree.parent[first]]
    thinning = start_diameter - 2 * tree.radius[last]
    helix, fractal = _curvature_terms(tree.xyz, tree.parent, tree.edge, tree.path, first, last)
    values = tree_features(tree) | {
        "taper_1": _mean_ratio(thinning, lengths),
        "taper_2": _mean_ratio(thinning, start_diameter),
        "branch_length": _mean(lengths),
        "terminal_degree": _mean(tips_below[is_below]),
        "helix": _mean(helix),
        "fractal_dimension": _mean(fractal, empty=1.0),
        "mean_euclidean_distance": _mean(norms(tree.xyz - tree.xyz[0])[is_below]),
        "mean_path_distance": _mean(tree.path[is_below]),
    }
    values |= _at_forks(tree, tips_below)
    return {name: values[name] for name in MORPHOMETRIC_NAMES}


def _mean(terms: np.ndarray, empty: float = 0.0) -> float:
    """A term that is NaN is left out."""
    terms = terms[~np.isnan(terms)]
    return float(terms.sum() / len(terms)) if len(terms) else empty


def _mean_ratio(above: np.ndarray, below: np.ndarray, empty: float = 0.0) -> float:
    return _mean(above[below > 0] / below[below > 0], empty)


def _at_forks(tree: Tree, tips_below: np.ndarray) -> dict[str, float]:
    first, last = tree.branches
    start = tree.parent[first]
    # Sorted by fork and then by falling cable, a fork's first two branches are its daughters.
    order = np.lexsort((-sum_below(tree.parent, tree.edge)[first], start))
    leads = np.flatnonzero(np.diff(start[order], prepend=-1) != 0)
    leads = leads[tree.parent[start[order[leads]]] >= 0]
    daughters = np.stack([order[leads], order[leads + 1]])
    forks = start[daughters[0]]

    radii = tree.radius[first[daughters]]
    tips = tips_below[first[daughters]]
    ratios = radii[:, tree.radius[forks] > 0] / tree.radius[forks][tree.radius[forks] > 0]
    rall_power = _mean(_rall_powers(np.ascontiguousarray(ratios)))
    came_from = start[np.searchsorted(last, forks)]
    angles = _fork_angles(
        tree.xyz, tree.parent, forks, came_from, first[daughters], last[daughters]
    )
    return {
        "daughter_ratio": _mean_ratio(radii.max(axis=0), radii.min(axis=0), empty=1.0),
        "partition_asymmetry": _mean(abs(tips[0] - tips[1]) / np.maximum(tips.sum(axis=0) - 2, 1)),
        "rall_power": rall_power,
        "pk": _mean((ratios**rall_power).sum(axis=0)),
        "pk_classic": _mean((ratios**1.5).sum(axis=0)),
        "pk_2": _mean((ratios**2).sum(axis=0)),
        **{name: _mean(terms) for name, terms in zip(_ANGLES, angles, strict=True)},
    }


@kernel
def _rall_powers(ratios: np.ndarray) -> np.ndarray:
    powers = np.full(ratios.shape[1], np.nan)
    for fork in range(len(powers)):
        a, c = ratios[0, fork], ratios[1, fork]
        if 0 < a < 1 and 0 < c < 1 and a**5 + c**5 <= 1:
            low, high = 0.0, 5.0
            for _ in range(32):
                power = (low + high) / 2
                low, high = (power, high) if a**power + c**power > 1 else (low, power)
            powers[fork] = (low + high) / 2
    return powers


@inner_kernel
def _between(xyz: np.ndarray, start: int, end: int) -> Vector:
    return xyz[end, 0] - xyz[start, 0], xyz[end, 1] - xyz[start, 1], xyz[end, 2] - xyz[start, 2]


@kernel
def _angle(a: Vector, b: Vector) -> float:
    """In degrees; NaN if either vector is zero."""
    if dot(a, a) == 0 or dot(b, b) == 0:
        return np.nan
    return math.degrees(math.atan2(math.sqrt(dot(cross(a, b), cross(a, b))), dot(a, b)))


@kernel
def _fork_angles(
    xyz: np.ndarray,
    parent: np.ndarray,
    forks: np.ndarray,
    came_from: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
) -> np.ndarray:
    """Return the rows of `_ANGLES`, with NaN for terms left out. `forks` rises."""
    angles = np.full((6, len(forks)), np.nan)
    place = np.full(len(parent), -1)
    for at, fork in enumerate(forks):
        place[fork] = at
        start = came_from[at]
        for remote in range(2):
            ends = far if remote else near
            a, c = _between(xyz, fork, ends[0, at]), _between(xyz, fork, ends[1, at])
            back = _between(xyz, fork, start if remote else parent[fork])
            angles[remote, at] = _angle(a, c)
            angles[2 + remote, at] = np.fmin(_angle(back, a), _angle(back, c))
            if place[start] >= 0:
                b = _between(xyz, start, ends[0, place[start]])
                d = _between(xyz, start, ends[1, place[start]])
                here = cross(a, c)
                there = cross(b, d)
                is_flat = dot(here, here) <= 1e-12 * dot(a, a) * dot(c, c)
                if not is_flat and dot(there, there) > 1e-12 * dot(b, b) * dot(d, d):
                    angles[4 + remote, at] = 90 - abs(90 - _angle(here, there))
    return angles


@kernel
def _curvature_terms(
    xyz: np.ndarray,
    parent: np.ndarray,
    edge: np.ndarray,
    path: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's helix and each branch's fractal dimension, NaN where left out."""
    helix = np.full(len(parent), np.nan)
    fractal = np.full(len(first), np.nan)
    for node, above in enumerate(parent):
        if above >= 0 and parent[above] >= 0 and parent[parent[above]] >= 0:
            higher = parent[above]
            volume = 3 * edge[node] * edge[above] * edge[higher]
            if volume > 0:
                normal = cross(_between(xyz, parent[higher], higher), _between(xyz, higher, above))
                helix[node] = dot(normal, _between(xyz, above, node)) / volume
    for branch, end in enumerate(last):
        if end - first[branch] >= 3:
            products = squares = 0.0
            for row in range(first[branch], end + 1):
                chord = _between(xyz, parent[row], end)
                straight = math.log1p(math.sqrt(dot(chord, chord)))
                products += straight * math.log1p(path[end] - path[parent[row]])
                squares += straight * straight
            if squares > 0:
                fractal[branch] = products / squares
    return helix, fractal
