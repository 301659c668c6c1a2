"""Where a node sits in its tree, and what its stem and its whole tree are like.

Each fragment is measured from its own root. docs/methods.md defines the features.
"""

import numpy as np

from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.neuron import SOMA
from arbordex_morph.model.topology import child_counts, norms, sum_above, sum_below

LOOSE, UNMARKED, AT_SOMA = range(3)
"""What a tree's root is: that of a loose fragment, of a main tree without a soma, or a soma."""
_STEMS_OF_A_SOMA = 3  # A root with this many is a soma, whatever its type.
_LEAST_MAIN_SHARE = 0.5  # Of a neuron's nodes. Without a soma, a smaller tree is a fragment.
_TINY = 1e-9

Columns = dict[str, np.ndarray]


def place_at(nodes: np.ndarray, starts: np.ndarray, centers: np.ndarray) -> Columns:
    """Return the features at some centers, with lengths in µm, and their `root`.

    Neuron `i` is `nodes[starts[i]:starts[i + 1]]`.
    """
    rows = np.arange(len(nodes))
    is_root = nodes["up"] == 0
    above = rows - nodes["up"]
    parent = np.where(is_root, -1, above)
    edge = nodes["edge"].astype(float)
    children = child_counts(parent)
    roots = np.flatnonzero(is_root)
    tree = np.cumsum(is_root) - 1
    xyz = np.stack([nodes[axis] - nodes[axis][roots][tree] for axis in "xyz"], axis=1)
    radial = norms(xyz).astype(float)
    path = sum_above(parent, edge)
    order = sum_above(parent, np.maximum(children - 1.0, 0) * ~is_root)
    below = sum_below(parent, edge)
    tips = sum_below(parent, 1.0 * (children == 0))

    # A stem fills the rows up to the next one. Without a soma, a whole tree is one stem.
    root = _kinds_of_root(nodes, starts, roots, children)
    starts_stem = is_root | (is_root[above] & (root[tree] == AT_SOMA))
    tops = np.flatnonzero(starts_stem)
    stem = np.cumsum(starts_stem) - 1
    stems = _stem_features(tops, xyz, edge, radial, radial - radial[above], path, order, children)
    trees = {
        "cable": below[roots],
        "tips": tips[roots],
        "order": np.maximum.reduceat(order, roots),
        "path": np.maximum.reduceat(path, roots),
        "reach": np.maximum.reduceat(radial, roots),
    }
    for name in ("reach", "order"):
        largest = np.maximum.reduceat(stems[name], stem[roots])
        stems[f"{name}_share"] = stems[name] / (largest[tree[tops]] + _TINY)
    stems["branch_ratio"] = (stems["cable"] / stems["tips"].clip(min=1)) / (
        trees["cable"] / trees["tips"] + _TINY
    )[tree[tops]]

    own_tree = {name: values[tree[centers]] for name, values in trees.items()}
    own_stem = {name: values[stem[centers]] for name, values in stems.items()}
    farthest = _most_below(parent, radial)[centers]
    largest_child = np.zeros(len(nodes))
    np.maximum.at(largest_child, above[~is_root], below[~is_root])
    side_cable = (below[centers] - edge[centers] - largest_child[centers]).clip(min=0)
    path = path[centers]
    radial = radial[centers]
    return {
        "path": path,
        "path_share": path / (own_tree["path"] + _TINY),
        "radial_share": radial / (own_tree["reach"] + _TINY),
        "radial_share_in_stem": radial / (own_stem["reach"] + _TINY),
        "straightness": (radial + _TINY) / (path + _TINY),
        "order_share": order[centers] / own_tree["order"].clip(min=1),
        "cable_below": below[centers],
        "tips_below": tips[centers],
        "reach_share_below": farthest / (own_tree["reach"] + _TINY),
        "side_cable": side_cable,
        **{f"stem_{name}": values for name, values in own_stem.items()},
        **{f"cell_{name}": values for name, values in own_tree.items()},
        "root": root[tree[centers]],
    }


def _kinds_of_root(
    nodes: np.ndarray, starts: np.ndarray, roots: np.ndarray, children: np.ndarray
) -> np.ndarray:
    neuron = np.searchsorted(starts, roots, side="right") - 1
    is_main = nodes["size"][roots] >= _LEAST_MAIN_SHARE * np.diff(starts)[neuron]
    is_first_soma = (roots == starts[neuron]) & (nodes["type"][roots] == SOMA)
    is_soma = is_first_soma | (is_main & (children[roots] >= _STEMS_OF_A_SOMA))
    return np.where(is_soma, AT_SOMA, np.where(is_main, UNMARKED, LOOSE))


def _stem_features(
    tops: np.ndarray,
    xyz: np.ndarray,
    edge: np.ndarray,
    radial: np.ndarray,
    outward: np.ndarray,
    path: np.ndarray,
    order: np.ndarray,
    children: np.ndarray,
) -> Columns:
    cable = np.add.reduceat(edge, tops)
    lean = norms(np.add.reduceat(xyz * edge[:, None], tops))
    return {
        "cable": cable,
        "tips": np.add.reduceat(1.0 * (children == 0), tops),
        "reach": np.maximum.reduceat(radial, tops),
        "order": np.maximum.reduceat(order, tops),
        "trunk": np.minimum.reduceat(np.where(children == 1, np.inf, path), tops).clip(max=cable),
        "polarity": lean / (np.add.reduceat(radial * edge, tops) + _TINY),
        "outward": np.add.reduceat(outward, tops) / (cable + _TINY),
    }


@kernel
def _most_below(parent: np.ndarray, values: np.ndarray) -> np.ndarray:
    most = values.copy()
    for row in range(len(parent) - 1, -1, -1):
        if parent[row] >= 0:
            most[parent[row]] = max(most[parent[row]], most[row])
    return most
