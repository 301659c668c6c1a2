"""The vectors by which pieces are compared.

Each entry is the logarithm of a feature without units, times a fixed weight near the inverse of
its spread over real neurons. So a distance means the same at any radius and in any collection,
and does not change as a collection grows.
"""

import numpy as np
from numpy.typing import ArrayLike

from arbordex_morph.features import FEATURE_NAMES, measure_piece
from arbordex_morph.forest import Forest
from arbordex_morph.kernels.compiled import outer_kernel
from arbordex_morph.kernels.instructions import prefetch
from arbordex_morph.moments import SPHERE_FEATURE_NAMES, describe_sphere
from arbordex_morph.pieces import SPHERE, Piece, Reach, Scratch, cut_ball, cut_sphere, scratch_for

# Per feature: the power of length in its unit, a floor that tames values near 0, and its weight.
_TREE_TERMS = {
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
_POWER, _FLOOR, _WEIGHT = np.array(
    [_TREE_TERMS[name] for name in FEATURE_NAMES], np.float32
).T.copy()

THICKNESS_FEATURES = ("soma_surface", "surface", "volume", "diameter", "parent_daughter_ratio")
GEOMETRY = np.array([name not in THICKNESS_FEATURES for name in FEATURE_NAMES])

_LARGEST_FACTOR = 1e20  # Keeps a volume finite in single precision, however small the unit.
_MOST_PREFETCHED = 96  # Rows on either side of a centre.


def feature_names(kind: int) -> tuple[str, ...]:
    """Return the names of a vector's entries for a kind of `Reach`."""
    return SPHERE_FEATURE_NAMES if kind == SPHERE else FEATURE_NAMES


@outer_kernel
def _describe_spheres(
    forest: Forest, centres: np.ndarray, radius: float, piece: Piece, out: np.ndarray
) -> None:
    for at in range(len(centres)):
        describe_sphere(piece, cut_sphere(forest, centres[at], radius, piece), radius, out[at])


@outer_kernel
def _measure_balls(
    nodes: np.ndarray, centres: np.ndarray, reach: Reach, scratch: Scratch, out: np.ndarray
) -> None:
    points = 0
    for at in range(len(centres)):
        # A shortlist is scattered over memory. The last ball hints at the size of the next.
        near = min(points // 2 + 12, _MOST_PREFETCHED)
        if at + 1 < len(centres) and abs(centres[at + 1] - centres[at]) > 8:
            for row in range(-near, near, 2):  # Two nodes fill a line of the cache.
                prefetch(nodes, centres[at + 1] + row)
        points, branches = cut_ball(nodes, centres[at], reach, scratch)
        measure_piece(scratch.piece, points, branches, out[at])


def features_at(forest: Forest, centres: ArrayLike, reach: Reach) -> np.ndarray:
    """Return each ball's 19 features in their own units, or each sphere's moments."""
    centres, scratch = np.array(centres, np.int64), scratch_for(forest)
    out = np.empty((len(centres), len(feature_names(reach.kind))), np.float32)
    if reach.kind == SPHERE:
        _describe_spheres(forest, centres, reach.radius, scratch.piece, out)
    else:
        _measure_balls(forest.nodes, centres, reach, scratch, out)
    return out


def vectors_at(forest: Forest, centres: ArrayLike, reach: Reach, unit: float) -> np.ndarray:
    """Return the vector of the piece at each centre, with lengths as multiples of `unit`."""
    vectors = features_at(forest, centres, reach)
    if reach.kind != SPHERE:
        vectors *= (unit ** -_POWER.astype(float)).clip(max=_LARGEST_FACTOR).astype(np.float32)
        vectors += _FLOOR
        np.log(vectors, out=vectors)  # NumPy's logarithm is ten times faster than a kernel's.
        vectors *= _WEIGHT
    return vectors
