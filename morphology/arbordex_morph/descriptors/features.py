"""The 19 features of a tree or a piece of one. docs/methods.md defines them.

In a piece's vector, each entry is the logarithm of a feature without units, times a fixed weight
near the inverse of its spread over real neurons. So a distance means the same at any radius and in
any collection, and does not change as a collection grows.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from arbordex_morph.descriptors.base import PieceDescriptor
from arbordex_morph.kernels.axes import Vector, add_outer, blend, dot, principal_axes
from arbordex_morph.kernels.compiled import inner_kernel, outer_kernel, unsigned
from arbordex_morph.kernels.instructions import larger, smaller
from arbordex_morph.model.forest import Forest
from arbordex_morph.model.topology import sum_above
from arbordex_morph.model.tree import Tree
from arbordex_morph.pieces.cutting import (
    BRANCH,
    PATH,
    Piece,
    Reach,
    Scratch,
    cut_ball,
    fetch_next,
    position,
    scratch_for,
)

# Per feature: the power of length in its unit, a floor that tames values near 0, and its weight.
_TERMS = {
    "nodes": (0, 0.0, 1.0),
    "soma_surface": (2, 1e-5, 0.2),
    "stems": (0, 1.0, 2.0),
    "bifurcations": (0, 1.0, 1.0),
    "branches": (0, 1.0, 1.0),
    "tips": (0, 1.0, 1.5),
    "width": (1, 0.1, 4.0),
    "height": (1, 0.1, 2.5),
    "depth": (1, 0.1, 2.5),
    "length": (1, 0.1, 3.0),
    "surface": (2, 1e-2, 0.5),
    "volume": (3, 1e-5, 0.25),
    "max_branch_order": (0, 1.0, 1.0),
    "max_euclidean_distance": (1, 0.1, 5.0),
    "max_path_distance": (1, 0.1, 4.0),
    "contraction": (0, 0.1, 6.0),
    "diameter": (1, 2e-3, 0.7),
    "fragmentation": (0, 1.0, 1.0),
    "parent_daughter_ratio": (0, 0.5, 1.0),
}
FEATURE_NAMES = tuple(_TERMS)
_POWER, _FLOOR, _WEIGHT = np.array([*_TERMS.values()], np.float32).T.copy()

_THICKNESS = ("soma_surface", "surface", "volume", "diameter", "parent_daughter_ratio")
GEOMETRY = np.array([name not in _THICKNESS for name in FEATURE_NAMES])

_LARGEST_FACTOR = 1e20  # Keeps a volume finite in single precision, however small the unit.


@inner_kernel
def measure_piece(piece: Piece, points: int, branches: int, out: np.ndarray) -> None:
    """Write the 19 features of a ball, or of a tree, to `out`."""
    length = longest = contraction = ratio = 0.0
    edges = stems = tips = top_order = contractions = ratios = 0
    for at in range(branches):
        branch = piece.branches[at]
        start = unsigned(piece.parent[unsigned(branch.first)])
        edges += branch.last - branch.first + 1
        stems = stems + (start == 0)
        tips += branch.is_tip
        length += branch.length
        longest = max(longest, branch.path)
        top_order = max(top_order, branch.order)
        if piece.radius[start] > 0:
            ratio += piece.radius[unsigned(branch.first)] / piece.radius[start]
            ratios += 1
        if branch.length > 0:
            chord = blend(1.0, position(piece, branch.last), -1.0, position(piece, start))
            contraction += math.sqrt(dot(chord, chord)) / branch.length
            contractions += 1

    # Sums over points stay in the piece's own precision, which fills the most vector lanes.
    zero = piece.x.dtype.type(0)
    surface = volume = radii = farthest = sum_x = sum_y = sum_z = zero
    scatter = zero, zero, zero, zero, zero, zero
    for at in range(points):
        point = (piece.x[at], piece.y[at], piece.z[at])
        radius = piece.radius[at]
        sum_x = sum_x + point[0]
        sum_y = sum_y + point[1]
        sum_z = sum_z + point[2]
        scatter = add_outer(scatter, piece.x.dtype.type(1), point)
        farthest = larger(farthest, dot(point, point))
        surface += radius * piece.edge[at]
        volume += radius * radius * piece.edge[at]
        radii += radius if piece.parent[at] >= 0 else zero
    axes = principal_axes(add_outer(scatter, -1.0 / points, (sum_x, sum_y, sum_z)))

    out[0] = points
    out[1] = 4 * math.pi * piece.radius[0] ** 2
    out[2], out[3], out[4], out[5] = stems, branches - tips, branches, tips
    out[6], out[7], out[8] = _extents(piece, points, axes)
    out[9], out[10], out[11] = length, 2 * math.pi * surface, math.pi * volume
    out[12], out[13], out[14] = top_order, math.sqrt(farthest), longest
    out[15] = contraction / contractions if contractions else 1.0
    out[16] = 2 * (radii / edges if edges else piece.radius[0])
    out[17] = edges / branches if branches else 0.0
    out[18] = ratio / ratios if ratios else 1.0


@inner_kernel
def _extents(piece: Piece, points: int, axes: tuple[Vector, Vector, Vector]) -> Vector:
    real = piece.x.dtype.type
    u = real(axes[0][0]), real(axes[0][1]), real(axes[0][2])
    v = real(axes[1][0]), real(axes[1][1]), real(axes[1][2])
    w = real(axes[2][0]), real(axes[2][1]), real(axes[2][2])
    low_u = high_u = low_v = high_v = low_w = high_w = real(0)
    for at in range(points):
        point = piece.x[at], piece.y[at], piece.z[at]
        on_u = dot(point, u)
        on_v = dot(point, v)
        on_w = dot(point, w)
        low_u = smaller(low_u, on_u)
        low_v = smaller(low_v, on_v)
        low_w = smaller(low_w, on_w)
        high_u = larger(high_u, on_u)
        high_v = larger(high_v, on_v)
        high_w = larger(high_w, on_w)
    return high_u - low_u, high_v - low_v, high_w - low_w


def tree_features(tree: Tree) -> dict[str, float]:
    """Return the 19 features of a whole tree, in double precision."""
    first, last = tree.branches
    forks_above = sum_above(tree.parent, 1.0 * ((tree.children > 1) & (tree.parent >= 0)))
    branches = np.empty(len(first), BRANCH)
    branches["first"], branches["last"], branches["is_tip"] = first, last, tree.children[last] == 0
    branches["length"] = tree.path[last] - tree.path[tree.parent[first]]
    branches["path"], branches["order"] = tree.path[last], forks_above[tree.parent[first]]
    x, y, z = (tree.xyz - tree.xyz[0]).T.copy()
    piece = Piece(x, y, z, tree.radius, tree.edge, tree.parent, np.arange(len(tree)), branches)
    values = np.empty(len(FEATURE_NAMES))
    measure_piece(piece, len(tree), len(branches), values)
    return dict(zip(FEATURE_NAMES, values.tolist(), strict=True))


@outer_kernel
def _measure_balls(
    nodes: np.ndarray, centers: np.ndarray, reach: Reach, scratch: Scratch, out: np.ndarray
) -> None:
    points = 0
    for at in range(len(centers)):
        fetch_next(nodes, centers, at, points)
        points, branches = cut_ball(nodes, centers[at], reach, scratch)
        measure_piece(scratch.piece, points, branches, out[at])


def features_at(forest: Forest, centers: ArrayLike, reach: Reach) -> np.ndarray:
    """Return each ball's 19 features in their own units."""
    centers = np.array(centers, np.int64)
    out = np.empty((len(centers), len(FEATURE_NAMES)), np.float32)
    _measure_balls(forest.nodes, centers, reach, scratch_for(forest), out)
    return out


def vectors_at(
    forest: Forest, centers: ArrayLike, reach: Reach, unit: float | None = None
) -> np.ndarray:
    """Return each ball's vector, with lengths as multiples of `unit`, or else of the radius."""
    vectors = features_at(forest, centers, reach)
    unit = unit or reach.radius
    vectors *= (unit ** -_POWER.astype(float)).clip(max=_LARGEST_FACTOR).astype(np.float32)
    vectors += _FLOOR
    np.log(vectors, out=vectors)  # NumPy's logarithm is ten times faster than a kernel's.
    vectors *= _WEIGHT
    return vectors


FEATURES = PieceDescriptor(
    "features",
    1,
    PATH,
    vectors_at,
    FEATURE_NAMES,
    spacing=0.06,
    tolerance=0.65,
    views={"all": slice(None), "geometry": GEOMETRY},
)
DESCRIPTORS = [FEATURES]
