"""What stands in for the 19 features in a sphere. Its entries come weighted, like theirs."""

import math

import numpy as np
from numpy.typing import ArrayLike

from arbordex_morph.descriptors.base import PieceDescriptor
from arbordex_morph.kernels.axes import add_outer, blend, dot, eigenvalues
from arbordex_morph.kernels.compiled import inner_kernel, outer_kernel, single
from arbordex_morph.model.forest import Forest
from arbordex_morph.pieces.cutting import SPHERE, Piece, Reach, cut_sphere, scratch_for

MOMENT_NAMES = (
    "inner_length", "middle_length", "outer_length",
    "spread_1", "spread_2", "spread_3", "inner_spread_1", "inner_spread_2", "inner_spread_3",
    "offset", "inner_offset", "direction_2", "direction_3", "radiality",
)  # fmt: skip


@inner_kernel
def _describe(piece: Piece, points: int, radius: float, out: np.ndarray) -> None:
    """Moments of the cable, which ignore how it is joined and fade toward the boundary."""
    zero = single(0)
    one = single(1)
    inverse = single(1 / radius)
    half = single(0.5 / radius)
    inner = middle = outer = whole = radial = single(1e-9)
    offset = inner_offset = zero, zero, zero
    spread = inner_spread = directions = zero, zero, zero, zero, zero, zero
    for at in range(points - 1):
        length = piece.edge[at + 1] * inverse
        a = piece.x[at], piece.y[at], piece.z[at]
        b = piece.x[at + 1], piece.y[at + 1], piece.z[at + 1]
        point = blend(half, a, half, b)
        along = blend(inverse, b, -inverse, a)
        squared = dot(point, point)
        weight = length * max(one - squared * squared, zero)
        near = length * max(one - single(2.25) * squared, zero)
        whole += weight
        inner += near
        middle += length * max(one - abs(single(4) * squared - single(1.6)), zero)
        outer += weight * squared * squared
        offset = blend(one, offset, weight, point)
        inner_offset = blend(one, inner_offset, near, point)
        spread = add_outer(spread, weight, point)
        inner_spread = add_outer(inner_spread, near, point)
        per_square = weight / (dot(along, along) + single(1e-12))
        directions = add_outer(directions, per_square, along)
        radial += per_square * dot(point, along) * dot(point, along) / (squared + single(1e-4))

    out[0] = 2.0 * math.log(inner + 0.2)
    out[1] = 1.5 * math.log(middle + 0.2)
    out[2] = 1.0 * math.log(outer + 0.1)
    spreads = eigenvalues(spread)
    inner_spreads = eigenvalues(inner_spread)
    for at in range(3):
        out[3 + at] = 10 * math.sqrt(max(spreads[at], 0.0) / whole)
        out[6 + at] = 10 * math.sqrt(max(inner_spreads[at], 0.0) / inner)
    out[9] = 6 * math.sqrt(dot(offset, offset)) / whole
    out[10] = 6 * math.sqrt(dot(inner_offset, inner_offset)) / inner
    _, second, third = eigenvalues(directions)
    out[11] = 3 * math.sqrt(max(second, 0.0) / whole)
    out[12] = 3 * math.sqrt(max(third, 0.0) / whole)
    out[13] = 3 * radial / whole


@outer_kernel
def _describe_all(
    forest: Forest, centers: np.ndarray, radius: float, piece: Piece, out: np.ndarray
) -> None:
    for at in range(len(centers)):
        _describe(piece, cut_sphere(forest, centers[at], radius, piece), radius, out[at])


def moments_at(forest: Forest, centers: ArrayLike, reach: Reach) -> np.ndarray:
    centers = np.array(centers, np.int64)
    out = np.empty((len(centers), len(MOMENT_NAMES)), np.float32)
    _describe_all(forest, centers, reach.radius, scratch_for(forest).piece, out)
    return out


MOMENTS = PieceDescriptor("moments", 1, SPHERE, moments_at, MOMENT_NAMES, spacing=0.5)
DESCRIPTORS = [MOMENTS]
