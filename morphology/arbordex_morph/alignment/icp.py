"""Symmetric point-to-segment ICP (iterative closest point), eight pieces to a SIMD batch."""

from typing import NamedTuple

import numpy as np

from arbordex_morph.alignment.sticks import HALF, SQUARE, triple
from arbordex_morph.kernels.axes import (
    Vector,
    add_outer,
    blend,
    cross,
    dot,
    load_three,
    store_three,
    times,
)
from arbordex_morph.kernels.compiled import inner_kernel, kernel, outer_kernel
from arbordex_morph.kernels.lanes import (
    LANES,
    Lanes,
    columns_of,
    lane_numbers,
    load,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    tag_low_bits,
    tag_of,
    where_less,
)

FIT = 16
"""The width of a fit's row: a 3 by 4 pose, then these two."""
FIRST_STICK = 12
GAP = 13
_SLIDE = 0.97  # How freely a point slides along the stick that it is paired with.
_SOFTNESS = 0.01  # Pairs weigh 1 / (distance + this), which minimises distance, not its square.
_UNKNOWNS = 7  # A small turn, a shift and a growth.
_PULL = 7  # The column of the right-hand side.
_DAMPING = 1e-2  # Keeps the spin of a straight piece from being undetermined.
_POSITIVE = 1e-4  # More than rounding can take from a squared distance.
_ERROR, _DIRECTION, _WEIGHT, _FREEDOM, _PAIR = 3, 6, 9, 10, 11  # A pair's rows, after its point.

Pose = tuple[Vector, Vector, Vector, Vector]
"""The columns of a 3 by 4 matrix, in lanes."""


class FitBuffers(NamedTuple):
    """Rows of lanes."""

    middles: np.ndarray
    """Of the pieces' sticks."""
    nearest: np.ndarray
    """For each of those, and then for each stick of the query, the nearest on the other side."""
    pairs: np.ndarray
    equations: np.ndarray
    """The lower triangle of the normal equations, with their right-hand side as one more line."""
    best: np.ndarray


@kernel
def fit_buffers(sticks: int) -> FitBuffers:
    """Arrays made in a kernel start on a vector's boundary, which NumPy's need not."""
    rows = 3 * sticks, 2 * sticks, 2 * sticks * _PAIR, _at(_PULL + 1, 0), FIT
    a, b, c, d, e = [np.zeros((count, LANES), np.float32) for count in rows]
    return FitBuffers(a, b, c, d, e)


@outer_kernel
def fit(
    query: np.ndarray,
    sticks: np.ndarray,
    fits: np.ndarray,
    steps: int,
    scale_tolerance: float,
    buffers: FitBuffers,
) -> None:
    """Improve the poses of eight fits, and note the mean gap that each leaves.

    A fit's piece has as many rows of `sticks` as the query has. It may grow or shrink by a
    factor of `scale_tolerance`.
    """
    rows = 2 * lane_numbers()
    best = buffers.best
    a, b = columns_of(fits, rows), columns_of(fits, rows + 1)
    pose = (a[0], a[4], b[0]), (a[1], a[5], b[1]), (a[2], a[6], b[2]), (a[3], a[7], b[3])
    first = b[FIRST_STICK - LANES]
    unknowns = _UNKNOWNS if scale_tolerance > 1 else _UNKNOWNS - 1
    for at in range(len(query)):
        store_three(buffers.middles, 3 * at, columns_of(sticks, first + at)[:3])
    least_gap = spread(1e30)
    for step in range(steps + 1):
        _find_nearest(query, pose, buffers)
        gap = _pair_up(query, sticks, first, pose, buffers)
        for entry in range(12):
            known = load(best, entry)
            store(best, entry, where_less(gap, least_gap, pose[entry % 4][entry // 4], known))
        least_gap = minimum(gap, least_gap)
        if step < steps:
            _set_up_equations(2 * len(query), unknowns, buffers)
            _solve(buffers.equations, unknowns)
            pose = _stepped(pose, buffers.equations, gap, scale_tolerance)
    store(best, FIRST_STICK, first)
    store(best, GAP, least_gap)
    for lane in range(LANES):
        for entry in range(GAP + 1):
            fits[lane, entry] = best[entry, lane]


@inner_kernel
def _turned(pose: Pose, a: Vector) -> Vector:
    return blend(1, blend(a[0], pose[0], a[1], pose[1]), a[2], pose[2])


@inner_kernel
def _placed(pose: Pose, a: Vector) -> Vector:
    return blend(1, _turned(pose, a), 1, pose[3])


@outer_kernel
def _find_nearest(query: np.ndarray, pose: Pose, buffers: FitBuffers) -> None:
    """One table of squared distances between the middles of sticks serves both ways."""
    count = len(query)
    nearest = buffers.nearest
    for other in range(count):
        store(nearest, count + other, spread(1e30))
    for at in range(0, count, 2):  # Two at a time halves the loads.
        a = _placed(pose, load_three(buffers.middles, 3 * at))
        b = _placed(pose, load_three(buffers.middles, 3 * at + 3))
        store_three(buffers.pairs, _PAIR * at, a)
        store_three(buffers.pairs, _PAIR * (at + 1), b)
        own_a = dot(a, a) + _POSITIVE
        own_b = dot(b, b) + _POSITIVE
        a, b = times(-2, a), times(-2, b)
        near_a = near_b = spread(1e30)
        for other in range(count):
            point = triple(query, other, 0)
            squared_norm = query[other, SQUARE]
            to_a = squared_norm + dot(a, point) + own_a
            to_b = squared_norm + dot(b, point) + own_b
            near_a = minimum(near_a, tag_low_bits(to_a, other))
            near_b = minimum(near_b, tag_low_bits(to_b, other))
            nearer = minimum(tag_low_bits(to_a, at), tag_low_bits(to_b, at + 1))
            store(nearest, count + other, minimum(load(nearest, count + other), nearer))
        store(nearest, at, near_a)
        store(nearest, at + 1, near_b)


@outer_kernel
def _pair_up(
    query: np.ndarray, sticks: np.ndarray, first: Lanes, pose: Pose, buffers: FitBuffers
) -> Lanes:
    """Pair each middle with the nearest point of its stick; return the mean gap."""
    count = len(query)
    pairs = buffers.pairs
    gaps = spread(0)
    for at in range(count):
        stick = columns_of(query, tag_of(load(buffers.nearest, at)))
        point = load_three(pairs, _PAIR * at)
        gaps += _put_pair(pairs, at, point, stick[:3], stick[3:6], stick[HALF], 1)
    size = sqrt(dot(pose[0], pose[0]))
    for at in range(count):
        stick = columns_of(sticks, first + tag_of(load(buffers.nearest, count + at)))
        point = times(spread(1), triple(query, at, 0))
        store_three(pairs, _PAIR * (count + at), point)
        middle = _placed(pose, stick[:3])
        direction = times(1 / size, _turned(pose, stick[3:6]))
        gaps += _put_pair(pairs, count + at, point, middle, direction, size * stick[HALF], -1)
    return gaps * (0.5 / count)


@inner_kernel
def _put_pair(
    pairs: np.ndarray,
    pair: int,
    point: Vector,
    middle: Vector,
    direction: Vector,
    half: Lanes,
    sign: int,
) -> Lanes:
    """`sign` is 1 if the point moves with the piece, and -1 if the stick does."""
    offset = blend(sign, point, -sign, middle)
    along = dot(offset, direction)
    error = blend(1, offset, 0 - minimum(maximum(along, 0 - half), half), direction)
    gap = sqrt(dot(error, error))
    row = _PAIR * pair
    store_three(pairs, row + _ERROR, error)
    store_three(pairs, row + _DIRECTION, direction)
    store(pairs, row + _WEIGHT, 1 / (gap + _SOFTNESS))
    store(pairs, row + _FREEDOM, where_less(half * half, along * along, 0, _SLIDE))
    return gap


@outer_kernel
def _set_up_equations(count: int, unknowns: int, buffers: FitBuffers) -> None:
    """Gauss-Newton for points pinned to their partners, less what sliding along a stick frees."""
    pairs = buffers.pairs
    equations = buffers.equations
    zero = spread(0)
    mass = swell = zero
    twist = push = moment = zero, zero, zero
    inertia = zero, zero, zero, zero, zero, zero
    for row in range(0, _PAIR * count, _PAIR):
        point = load_three(pairs, row)
        weight = load(pairs, row + _WEIGHT)
        pull = times(weight, load_three(pairs, row + _ERROR))
        direction = load_three(pairs, row + _DIRECTION)
        mass = mass + weight
        swell = swell + dot(point, pull)
        twist = blend(1, twist, 1, cross(point, pull))
        push = blend(1, push, 1, pull)
        moment = blend(1, moment, weight, point)
        inertia = add_outer(inertia, weight, point)
        # The pair's rows now take how far each unknown slides it.
        free = times(sqrt(weight * load(pairs, row + _FREEDOM)), direction)
        store_three(pairs, row, cross(point, free))
        store_three(pairs, row + 3, free)
        store(pairs, row + 6, dot(point, free))
    for row in range(unknowns):
        for column in range(row + 1):
            sums = zero, zero, zero, zero
            for pair in range(0, _PAIR * count, 4 * _PAIR):
                a, b = pair + row, pair + column
                sums = (
                    sums[0] + load(pairs, a) * load(pairs, b),
                    sums[1] + load(pairs, a + _PAIR) * load(pairs, b + _PAIR),
                    sums[2] + load(pairs, a + 2 * _PAIR) * load(pairs, b + 2 * _PAIR),
                    sums[3] + load(pairs, a + 3 * _PAIR) * load(pairs, b + 3 * _PAIR),
                )
            slid = sums[0] + sums[1] + sums[2] + sums[3]
            store(equations, _at(row, column), _DAMPING * (row == column) - slid)
    trace = inertia[0] + inertia[1] + inertia[2]
    store_three(equations, _at(_PULL, 0), twist)
    store_three(equations, _at(_PULL, 3), push)
    store(equations, _at(_PULL, 6), swell)
    _add(equations, 6, 6, trace)
    for axis in range(3):
        second = (axis + 1) % 3
        third = (axis + 2) % 3
        _add(equations, axis, axis, trace - inertia[axis])
        _add(equations, 3 + axis, 3 + axis, mass)
        _add(equations, max(second, third), min(second, third), 0 - inertia[5 - axis])
        _add(equations, 3 + third, second, 0 - moment[axis])
        _add(equations, 3 + second, third, moment[axis])
        _add(equations, 6, 3 + axis, moment[axis])


@inner_kernel
def _at(row: int, column: int) -> int:
    return (row * (row + 1) >> 1) + column


@inner_kernel
def _add(equations: np.ndarray, row: int, column: int, term: Lanes) -> None:
    store(equations, _at(row, column), load(equations, _at(row, column)) + term)


@outer_kernel
def _solve(equations: np.ndarray, unknowns: int) -> None:
    """Replace the right-hand side by the solution. The matrix is positive definite."""
    for pivot in range(unknowns):
        inverse = 1 / load(equations, _at(pivot, pivot))
        store(equations, _at(pivot, pivot), inverse)
        for row in range(pivot + 1, _PULL + 1):
            factor = 0 - inverse * load(equations, _at(row, pivot))
            for column in range(pivot + 1, min(row + 1, unknowns)):
                _add(equations, row, column, factor * load(equations, _at(column, pivot)))
    for row in range(unknowns - 1, -1, -1):
        rest = load(equations, _at(_PULL, row))
        for later in range(row + 1, unknowns):
            rest -= load(equations, _at(later, row)) * load(equations, _at(_PULL, later))
        store(equations, _at(_PULL, row), rest * load(equations, _at(row, row)))


@inner_kernel
def _stepped(pose: Pose, equations: np.ndarray, gap: Lanes, scale_tolerance: float) -> Pose:
    # Weighted squares curve more than the distances that they stand for, so their step falls
    # short: by up to a half where gaps are wide, and not at all where they vanish.
    stretch = 1 + gap / (gap + 0.7 * _SOFTNESS)
    half_turn = times(-0.5 * stretch, load_three(equations, _at(_PULL, 0)))
    shift = times(0 - stretch, load_three(equations, _at(_PULL, 3)))
    size = sqrt(dot(pose[0], pose[0]))
    wanted = size * (1 - stretch * load(equations, _at(_PULL, 6)))
    growth = minimum(maximum(wanted, 1 / scale_tolerance), scale_tolerance) / size
    return (
        _swung(pose[0], half_turn, growth),
        _swung(pose[1], half_turn, growth),
        _swung(pose[2], half_turn, growth),
        blend(1, _swung(pose[3], half_turn, growth), 1, shift),
    )


@inner_kernel
def _swung(a: Vector, half_turn: Vector, growth: Lanes) -> Vector:
    """Cayley's formula turns a small rotation vector into an exact rotation."""
    swing = cross(half_turn, blend(1, a, 1, cross(half_turn, a)))
    return blend(growth, a, 2 * growth / (1 + dot(half_turn, half_turn)), swing)
