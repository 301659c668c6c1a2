"""Evidence that cable lies where the neuron has none. Lengths are in steps of the tree."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from arbordex_morph.descriptors.features import FEATURE_NAMES, vectors_at
from arbordex_morph.descriptors.looks import looks_at
from arbordex_morph.descriptors.moments import MOMENT_NAMES, moments_at
from arbordex_morph.descriptors.place import place_at
from arbordex_morph.model.forest import join, pack
from arbordex_morph.model.topology import (
    edge_vectors,
    norms,
    roots_of,
    sum_above,
    sum_below,
)
from arbordex_morph.model.tree import Tree
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach
from arbordex_morph.proofreading import walks

Columns = dict[str, np.ndarray]
_NEIGHBOURS = 8
_FAR = 12.0
_OF_BALLS = ("tips", "height", "depth", "length", "max_euclidean_distance", "contraction")
_OF_SPHERES = (
    "inner_length",
    "outer_length",
    "spread_2",
    "spread_3",
    "offset",
    "direction_2",
    "direction_3",
)
_RANKED = (
    "lesser side",
    "fragment",
    "thickness",
    "thickness near",
    "bend near",
    "bend around",
    "other cable",
    "from middle",
    "out of plane",
    "sphere 8 outer_length",
)


def stray_evidence(tree: Tree, has_radii: bool) -> Columns:
    """Return named columns with a row for each node. NaN stands for what cannot be known."""
    columns: Columns = {}
    kinds = _topology, _bending, partial(_thickness, has_radii=has_radii), _surroundings, _pose
    for measure in (*kinds, _kind, partial(_in_context, columns=columns)):
        columns |= {name: values.astype(np.float32) for name, values in measure(tree).items()}
    for name in _RANKED:  # Tracers differ more than wrong and right cable do.
        values = columns[name].round(4)
        order = np.sort(values)
        ranks = (order.searchsorted(values) + order.searchsorted(values, "right")) / (2 * len(tree))
        columns[f"rank of {name}"] = np.where(np.isnan(values), np.nan, ranks)
    whole = {
        "size": np.log(len(tree)),
        "usual bend": np.median(columns["bend near"]),
        "tips a step": np.mean(tree.children == 0),
        "roots a step": np.mean(tree.parent < 0),
        "crowding": np.mean(columns["other cable"] < 2),
    }
    return columns | {name: np.broadcast_to(value, len(tree)) for name, value in whole.items()}


def _topology(tree: Tree) -> Columns:
    parent = tree.parent
    edge = tree.edge
    degree = tree.children + (parent >= 0)
    below = sum_below(parent, edge) - edge
    fragment = below[roots_of(parent)]
    reach = tree.way_down[0]
    to_end, to_fork = (
        walks.path_to_nearest(parent, edge, goal) for goal in (degree <= 1, degree > 2)
    )
    first, last = tree.branches
    branch = np.zeros(len(tree))
    branch[parent >= 0] = np.repeat(tree.path[last] - tree.path[parent[first]], last - first + 1)
    return {
        "cable below": below,
        "lesser side": np.minimum(below, fragment - below),
        "reach": reach,
        "fragment": fragment,
        "share of fragment": fragment / (edge.sum() or 1),
        "to end": to_end,
        "to fork": np.minimum(to_fork, 1e3),
        "branch": branch,
        "tips below": sum_below(parent, (tree.children == 0).astype(float)),
        "order": sum_above(parent, (tree.children > 1).astype(float)),
        "path": tree.path / (tree.path.max() or 1),
        "directness": (norms(tree.xyz - tree.xyz[roots_of(parent)]) + 1) / (tree.path + 1),
    }


def _bending(tree: Tree) -> Columns:
    heir = tree.way_down[1]
    columns = {}
    for length in (1.0, 2.5, 6.0):
        back, on = (
            walks.ahead(tree.xyz, way, length, np.arange(len(tree))) for way in (tree.parent, heir)
        )
        columns[f"bend {length:g}"] = walks.angles(-back, on)
    sharp, wide = (np.nan_to_num(columns[name], nan=0.3) for name in ("bend 1", "bend 2.5"))
    values = np.c_[sharp, wide, sharp < 0.03, tree.children > 1, tree.children == 0]
    for place, length in (("near", 2.0), ("around", 8.0)):
        means = walks.smooth_along_tree(tree.parent, tree.edge, values, length)
        names = ("bend", "wide bend", "ruled", "forks", "tips")
        columns |= {f"{name} {place}": mean for name, mean in zip(names, means.T, strict=True)}
    return columns


def _thickness(tree: Tree, has_radii: bool) -> Columns:
    usual = np.median(tree.radius) or 1.0
    log_radius = np.log(tree.radius / usual + 0.05) if has_radii else np.full(len(tree), np.nan)
    change = np.abs(
        log_radius - log_radius[np.where(tree.parent < 0, np.arange(len(tree)), tree.parent)]
    )
    columns = {"thickness": log_radius, "radius": tree.radius + 0 * log_radius}
    for place, length in (("near", 2.0), ("around", 8.0)):
        means = walks.smooth_along_tree(tree.parent, tree.edge, np.c_[log_radius, change], length)
        columns[f"thickness {place}"], columns[f"thickness change {place}"] = means.T
    return columns | {"thickness dip": log_radius - columns["thickness around"]}


def _surroundings(tree: Tree) -> Columns:
    forest = join([pack(tree)])
    rows = np.arange(len(tree))
    columns = Columns()
    for radius in (3.0, 8.0):
        ball = vectors_at(forest, rows, Reach(PATH, radius))
        sphere = moments_at(forest, rows, Reach(SPHERE, radius))
        columns |= {f"ball {radius:g} {n}": ball[:, FEATURE_NAMES.index(n)] for n in _OF_BALLS}
        columns |= {f"sphere {radius:g} {n}": sphere[:, MOMENT_NAMES.index(n)] for n in _OF_SPHERES}
    gaps, near = KDTree(tree.xyz, balanced_tree=False).query(
        tree.xyz, _NEIGHBOURS, distance_upper_bound=_FAR
    )
    # Other cable is near in space, and much farther along the tree.
    is_other = walks.path_exceeds(
        tree.parent, tree.path, rows, near.clip(max=len(tree) - 1), 2 * gaps + 1
    )
    return columns | {"other cable": np.where(is_other, gaps, _FAR).min(axis=1).clip(max=_FAR)}


def _kind(tree: Tree) -> Columns:
    """What a search by kind compares: the looks at several scales, and the place in the cell."""
    nodes, starts, _ = join([pack(tree)])
    rows = np.arange(len(tree))
    looks = looks_at(nodes, rows, np.array([5.0, 20.0, 80.0])).reshape(len(tree), -1)
    return {f"looks {at}": column for at, column in enumerate(looks.T)} | {
        f"place {name}": column for name, column in place_at(nodes, starts, rows).items()
    }


def _pose(tree: Tree) -> Columns:
    """Images are blurred along z and end at their edges, and many cells are flat."""
    xyz = tree.xyz - tree.xyz.mean(axis=0)
    near = partial(walks.smooth_along_tree, tree.parent, tree.edge)
    variances, axes = np.linalg.eigh(xyz.T @ xyz / len(tree))
    across = np.c_[(0, 0, 1), axes[:, 0]]
    heights = xyz @ across
    slopes = np.abs(edge_vectors(xyz, tree.parent) @ across) / (tree.edge[:, None] + 1e-9)
    near_slopes = near(slopes, 2.0)
    bumps = np.abs(heights - near(heights, 4.0))
    margins = np.minimum(xyz - xyz.min(axis=0), xyz.max(axis=0) - xyz)
    heir = tree.way_down[1]
    on, back = (walks.ahead(xyz, way, 3.0, np.arange(len(tree))) for way in (heir, tree.parent))
    return {
        "steepness": slopes[:, 0],
        "steepness near": near_slopes[:, 0],
        "steepness around": near(slopes[:, 0], 8.0)[:, 0],
        "unusual steepness": near_slopes[:, 0] - slopes[:, 0].mean(),
        "usual steepness": np.full(len(tree), slopes[:, 0].mean()),
        "slope from plane": near_slopes[:, 1],
        "unusual slope from plane": near_slopes[:, 1] - slopes[:, 1].mean(),
        "bump in depth": bumps[:, 0],
        "bump from plane": bumps[:, 1],
        "depth": np.abs(xyz[:, 2] - np.median(xyz[:, 2])) / (xyz[:, 2].std() + 0.3),
        "out of plane": np.abs(heights[:, 1]) / np.sqrt(abs(variances[0]) + 1),
        "from middle": norms(xyz) / np.sqrt(abs(variances.sum()) + 1),
        "margin in depth": margins[:, 2],
        "margin": margins[:, :2].min(axis=1),
        "detour near": norms(xyz - near(xyz, 2.0)),
        "detour around": norms(xyz - near(xyz, 6.0)),
        "inward": walks.angles(xyz - xyz[0], on - back),
    }


def _in_context(tree: Tree, columns: Columns) -> Columns:
    values = np.c_[columns["other cable"], columns["lesser side"] < 4]
    other_cable, twigs = walks.smooth_along_tree(tree.parent, tree.edge, values, 3.0).T
    return {
        "other cable near": other_cable,
        "twigs near": twigs,
        "toward the end": columns["to end"] / (columns["to end"] + columns["to fork"] + 1e-6),
        "thinning": columns["thickness near"] - columns["thickness around"],
        **{
            f"unusual {n}": columns[n] - np.median(columns[n]) for n in ("bend near", "bend around")
        },
    }
