"""The vectors by which pieces are compared.

Each entry is the logarithm of a feature without units, times a fixed weight near the inverse of
its spread over real neurons. So a distance means the same at any radius and in any collection,
and does not change as a collection grows.
"""

import math

import numpy as np

from arbordex_morph.axes import add_outer, blend, dot, form, principal_axes
from arbordex_morph.compiled import inner_kernel
from arbordex_morph.features import FEATURE_COUNT, FEATURE_NAMES, measure_piece
from arbordex_morph.forest import Forest
from arbordex_morph.pieces import SPHERE, Reach, Scratch, cut, scratch_for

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

SPHERE_FEATURE_NAMES = (
    "inner_length", "middle_length", "outer_length",
    "spread_1", "spread_2", "spread_3", "inner_spread_1", "inner_spread_2", "inner_spread_3",
    "offset", "inner_offset", "direction_2", "direction_3", "radiality",
)  # fmt: skip


def feature_names(kind: int) -> tuple[str, ...]:
    """Return the names of a vector's entries for a kind of `Reach`."""
    return SPHERE_FEATURE_NAMES if kind == SPHERE else FEATURE_NAMES


@inner_kernel
def _describe_tree(piece: np.ndarray, count: int, per_unit: np.ndarray, out: np.ndarray) -> None:
    measure_piece(piece, count, out)
    for at in range(FEATURE_COUNT):
        out[at] = out[at] * per_unit[at] + _FLOOR[at]


@inner_kernel
def _describe_sphere(piece: np.ndarray, count: int, radius: float, out: np.ndarray) -> None:
    """Moments of the cable, which ignore how it is joined and fade toward the boundary."""
    inverse = 1 / radius
    inner = middle = outer = whole = radial = 1e-9
    offset = inner_offset = (0.0, 0.0, 0.0)
    spread = inner_spread = directions = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for row in range(1, count, 2):
        length = piece[row].edge * inverse
        a = piece[row - 1].x, piece[row - 1].y, piece[row - 1].z
        b = piece[row].x, piece[row].y, piece[row].z
        point, along = blend(0.5 * inverse, a, 0.5 * inverse, b), blend(inverse, b, -inverse, a)
        squared = dot(point, point)
        weight = length * max(1 - squared * squared, 0.0)
        near = length * max(1 - 2.25 * squared, 0.0)
        whole += weight
        inner += near
        middle += length * max(1 - abs(4 * squared - 1.6), 0.0)
        outer += weight * squared * squared
        offset, inner_offset = (
            blend(1.0, offset, weight, point),
            blend(1.0, inner_offset, near, point),
        )
        spread, inner_spread = (
            add_outer(spread, weight, point),
            add_outer(inner_spread, near, point),
        )
        per_square = weight / (dot(along, along) + 1e-12)
        directions = add_outer(directions, per_square, along)
        radial += per_square * dot(point, along) ** 2 / (squared + 1e-4)

    out[0] = 2.0 * math.log(inner + 0.2)
    out[1] = 1.5 * math.log(middle + 0.2)
    out[2] = 1.0 * math.log(outer + 0.1)
    for at, axis in enumerate(principal_axes(spread)):
        out[3 + at] = 10 * math.sqrt(max(form(spread, axis, axis), 0.0) / whole)
    for at, axis in enumerate(principal_axes(inner_spread)):
        out[6 + at] = 10 * math.sqrt(max(form(inner_spread, axis, axis), 0.0) / inner)
    out[9] = 6 * math.sqrt(dot(offset, offset)) / whole
    out[10] = 6 * math.sqrt(dot(inner_offset, inner_offset)) / inner
    _, second, third = principal_axes(directions)
    out[11] = 3 * math.sqrt(max(form(directions, second, second), 0.0) / whole)
    out[12] = 3 * math.sqrt(max(form(directions, third, third), 0.0) / whole)
    out[13] = 3 * radial / whole


@inner_kernel
def _describe(
    forest: Forest,
    centres: np.ndarray,
    reach: Reach,
    per_unit: np.ndarray,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    for at, centre in enumerate(centres):
        count = cut(forest, centre, reach, scratch)
        if reach.kind == SPHERE:
            _describe_sphere(scratch.piece, count, reach.radius, out[at])
        else:
            _describe_tree(scratch.piece, count, per_unit, out[at])


def vectors_at(forest: Forest, centres: np.ndarray, reach: Reach, unit: float) -> np.ndarray:
    """Return the vector of the piece at each centre, with lengths as multiples of `unit`."""
    out = np.empty((len(centres), len(feature_names(reach.kind))), np.float32)
    _describe(
        forest,
        np.array(centres, np.int64),
        reach,
        unit ** -_POWER.astype(float),
        scratch_for(forest),
        out,
    )
    if reach.kind != SPHERE:
        np.log(out, out=out)  # NumPy's vectorised logarithm is ten times faster than a kernel's.
        out *= _WEIGHT
    return out


def readable_features(piece: np.ndarray, reach: Reach) -> np.ndarray:
    """Return a ball's 19 features in their own units. A sphere's moments have none."""
    out = np.empty(len(feature_names(reach.kind)))
    if reach.kind == SPHERE:
        _describe_sphere(piece, len(piece), reach.radius, out)
    else:
        measure_piece(piece, len(piece), out)
    return out
