"""Where a tree's cable lies along each axis, and how it spreads across that axis."""

import numpy as np

from arbordex_morph.descriptors.sampling import along_cable, quantiles_of
from arbordex_morph.model.topology import edge_vectors
from arbordex_morph.model.tree import Tree

_POINTS = 500
_SLABS = 5
_DEPTHS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
_WIDTHS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.98)
COLUMNS = ["depth"] * len(_DEPTHS) + ["width"] * len(_WIDTHS) + ["width_by_depth"] * _SLABS
COLUMNS += ["depth_range"] * 2 + ["steepness"]
LINEAR_GROUPS = ("depth", "steepness")
"""The other groups hold logarithms."""
IS_WIDTH = np.isin(COLUMNS, ("width", "width_by_depth"))


def layers_of(tree: Tree, size: float) -> np.ndarray:
    """Return a row for each of x, y and z. Depth is the coordinate itself."""
    rows, back = along_cable(tree.edge, _POINTS)
    directions = edge_vectors(tree.xyz, tree.parent)[rows] / tree.edge[rows, None].clip(min=1e-30)
    points = (tree.xyz[rows] - back[:, None] * directions).T
    squares = (points - points.mean(axis=1, keepdims=True)) ** 2
    widths = np.sqrt((squares.sum(axis=0) - squares).clip(min=0))
    depths = quantiles_of(points, _DEPTHS)
    slabs = np.take_along_axis(widths, np.argsort(points), axis=1).reshape(3, _SLABS, -1)
    ranges = depths[:, [-5, -3]] - depths[:, [4, 2]]
    lengths = np.c_[quantiles_of(widths, _WIDTHS), slabs.mean(axis=2), ranges]
    return np.c_[depths, np.log(lengths + max(size / 1000, 1e-6)), np.abs(directions).mean(axis=0)]
