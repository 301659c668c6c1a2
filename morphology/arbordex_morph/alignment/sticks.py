"""A piece's cable as straight sticks, one a row.

A row holds a stick's middle (0 to 2), its unit direction (3 to 5) and half its length (6). It is
eight numbers wide, so that one instruction loads it. A query's rows end in the squared length of
the middle (7).
"""

import numpy as np

from arbordex_morph.kernels.axes import Vector, add_outer, blend, cross, dot, principal_axes, times
from arbordex_morph.kernels.compiled import inner_kernel, outer_kernel, single, unsigned
from arbordex_morph.pieces.cutting import Piece

HALF = 6
SQUARE = 7
_LONGEST_HALF = 0.07  # Of the radius. An edge says little about cable farther off than this.
Frame = tuple[Vector, Vector, Vector, Vector]
"""Three axes, and their origin."""


@inner_kernel
def triple(rows: np.ndarray, row: int, column: int) -> Vector:
    at = unsigned(row)
    return rows[at, column], rows[at, column + 1], rows[at, column + 2]


@inner_kernel
def _put_stick(
    piece: Piece, point: int, along: float, half: float, factor: float, out: np.ndarray, row: int
) -> None:
    """Write a stick whose middle lies `along` the edge that ends at `point`."""
    end = unsigned(point)
    at = unsigned(row)
    start = unsigned(piece.parent[end])
    inverse = single(1) / piece.edge[end]
    a = (piece.x[start], piece.y[start], piece.z[start])
    b = (piece.x[end], piece.y[end], piece.z[end])
    direction = blend(inverse, b, -inverse, a)
    out[at, 0], out[at, 1], out[at, 2] = blend(factor, a, factor * along, direction)
    out[at, 3], out[at, 4], out[at, 5] = direction
    out[at, HALF] = factor * half


@inner_kernel
def _put_dots(out: np.ndarray, count: int) -> None:
    """A piece without cable is a dot at its center."""
    for row in range(count):
        for column in range(HALF + 1):
            out[row, column] = column == 3


@outer_kernel
def edge_sticks(piece: Piece, points: int, factor: float, out: np.ndarray) -> int:
    """Write a stick for each edge, scaled by `factor`; return how many."""
    count = 0
    for point in range(points):
        half = single(0.5) * piece.edge[point]
        if half > 0:
            _put_stick(piece, point, half, half, single(factor), out, count)
            count += 1
    _put_dots(out, int(count == 0))
    return max(count, 1)


@outer_kernel
def even_sticks(piece: Piece, points: int, factor: float, out: np.ndarray) -> None:
    """Fill `out` with sticks at equal distances along the cable, so that each weighs the same."""
    count = len(out)
    length = single(0)
    last = 0
    for point in range(points):
        length += piece.edge[point]
        last = point if piece.edge[point] > 0 else last
    if length == 0:
        _put_dots(out, count)
        return
    # Each edge notes itself in the row of the first stick that could lie on it. A search for
    # each stick's edge would mislead the processor's branch prediction at every stick.
    spacing = length / single(count)
    before = single(0)
    for row in range(count):
        out[row, 0] = 0
    for point in range(last + 1):
        row = unsigned(int(before / spacing + single(0.5)))
        if piece.edge[point] > 0 and row < unsigned(count):
            out[row, 0], out[row, 1] = point, before
        before += piece.edge[point]
    point = 0
    half = min(single(0.5) * spacing, single(_LONGEST_HALF / factor))
    for row in range(count):
        is_noted = out[row, 0] > 0
        point = int(out[row, 0]) if is_noted else point
        before = out[row, 1] if is_noted else before
        along = (single(row) + single(0.5)) * spacing - before
        _put_stick(piece, point, along, half, single(factor), out, row)


def query_sticks(piece: Piece, radius: float, count: int) -> np.ndarray:
    """Return `even_sticks` in units of the radius, with their last column filled in."""
    sticks = np.empty((count, 8), np.float32)
    even_sticks(piece, len(piece.x), 1 / radius, sticks)
    sticks[:, SQUARE] = (sticks[:, :3] ** 2).sum(axis=1)
    return sticks


@outer_kernel
def standard_frame(sticks: np.ndarray) -> Frame:
    """Return the principal axes, with the first two toward the longer tail, and the centroid."""
    one = single(1)
    share = single(1 / len(sticks))
    zero = single(0)
    centroid = (zero, zero, zero)
    moments = (zero, zero, zero, zero, zero, zero)
    for row in range(len(sticks)):
        centroid = blend(one, centroid, share, triple(sticks, row, 0))
        moments = add_outer(moments, share, triple(sticks, row, 0))
    first, second, _ = principal_axes(add_outer(moments, -one, centroid))
    u, v = _narrowed(first), _narrowed(second)
    skew_u = skew_v = zero
    for row in range(len(sticks)):
        point = blend(one, triple(sticks, row, 0), -one, centroid)
        skew_u = skew_u + dot(point, u) ** 3
        skew_v = skew_v + dot(point, v) ** 3
    u, v = times(one if skew_u >= 0 else -one, u), times(one if skew_v >= 0 else -one, v)
    return u, v, cross(u, v), centroid


@inner_kernel
def _narrowed(a: Vector) -> Vector:
    return single(a[0]), single(a[1]), single(a[2])
