"""Rigid alignment of pieces to a query, and the distance between their cable.

Many starting poses are scored on a coarse distance grid. The best few are refined by
closest-point fitting in which points may slide along the cable. Work is in units of the query's
radius, and a pose is a 3 by 4 matrix that takes a candidate onto the query.
"""

import math
from typing import NamedTuple

import numpy as np

from arbordex_morph.axes import Vector, add_outer, blend, cross, dot, principal_axes
from arbordex_morph.cable import (
    HALF,
    STICK_ROWS,
    column,
    edge_sticks,
    find_nearest,
    sample_sticks,
    set_stick,
)
from arbordex_morph.compiled import inner_kernel, kernel, outer_kernel
from arbordex_morph.forest import Forest
from arbordex_morph.pieces import Reach, Scratch, cut, scratch_for

_CELLS, _GRID_RADIUS = 24, 1.3
_REFINED_STARTS, _TRIAL_STEPS, _FINAL_STEPS = 4, 1, 12
_SCORED_POINTS = 32
_SLIDE = 0.9  # How freely a point slides along the stick that it is paired with.
_SOFTNESS = 0.02  # Pairs weigh 1 / (distance + this), which minimises distance, not its square.


def _starting_turns() -> np.ndarray:
    """Turns between principal frames: the first axis onto ± the first or second, then a spin."""
    angles = np.arange(12) * np.pi / 6
    spins = [
        [[1, 0, 0], [0, c, -s], [0, s, c]]
        for c, s in zip(np.cos(angles), np.sin(angles), strict=True)
    ]
    quarter = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
    return np.array([spin @ np.linalg.matrix_power(quarter, n) for n in range(4) for spin in spins])


_TURNS = _starting_turns()


class Template(NamedTuple):
    """A query, prepared once for many alignments."""

    edges: np.ndarray
    samples: np.ndarray
    grid: np.ndarray
    """The distance to the cable from the middle of each cell of a cube."""
    radius: float


class _Bench(NamedTuple):
    """Working arrays for one candidate."""

    samples: np.ndarray
    moved: np.ndarray
    slides: np.ndarray
    """For each point, how each unknown moves it along the stick that it is paired with."""
    squared: np.ndarray
    nearest: np.ndarray
    system: np.ndarray
    """Normal equations over a small turn, a shift and a growth, with their right-hand side."""


def template_of(piece: np.ndarray, radius: float) -> Template:
    edges = np.empty((STICK_ROWS, len(piece) + 1), np.float32)
    count = edge_sticks(piece, len(piece), 1 / radius, edges)
    samples = np.empty((STICK_ROWS, min(max(count // 32 * 16, 48), 96)), np.float32)
    sample_sticks(edges, count, samples)
    ticks = ((np.arange(_CELLS) + 0.5) * 2 / _CELLS - 1) * _GRID_RADIUS
    cells = np.array(np.meshgrid(ticks, ticks, ticks, indexing="ij"), np.float32).reshape(3, -1)
    squared = np.empty(_CELLS**3, np.float32)
    find_nearest(cells, samples, samples.shape[1], squared, np.zeros(_CELLS**3, np.int32))
    return Template(edges[:, :count].copy(), samples, np.sqrt(squared), float(radius))


def align(
    template: Template,
    forest: Forest,
    centres: np.ndarray,
    reach: Reach,
    *,
    size: float = 1.0,
    play: float = 1.0,
    mirror: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's mean distance from the query's cable, both ways, and its pose.

    The pieces are `size` times as large as the query, give or take a factor of `play`. Both
    results are in the query's micrometres, and a pose takes positions about the piece's centre
    to positions about the query's.
    """
    shrink = 1 / (size * template.radius)
    distances, poses = _align_all(
        template,
        forest,
        np.array(centres, np.int64),
        reach,
        shrink,
        play,
        mirror,
        scratch_for(forest),
    )
    poses[:, :, :3] /= size
    poses[:, :, 3] *= template.radius
    return distances * template.radius, poses


@kernel
def _align_all(
    template: Template,
    forest: Forest,
    centres: np.ndarray,
    reach: Reach,
    shrink: float,
    play: float,
    mirror: bool,
    scratch: Scratch,
) -> tuple[np.ndarray, np.ndarray]:
    points = template.samples.shape[1]
    bench = _Bench(
        np.empty((STICK_ROWS, points), np.float32),
        np.empty((STICK_ROWS, points), np.float32),
        np.empty((STICK_ROWS, points), np.float32),
        np.empty(points, np.float32),
        np.zeros(points, np.int32),
        np.empty((7, 8)),
    )
    starts, scores = np.empty((2 * len(_TURNS), 3, 4)), np.empty(2 * len(_TURNS))
    distances, poses = np.full(len(centres), np.inf), np.zeros((len(centres), 3, 4))
    for at, centre in enumerate(centres):
        rows = cut(forest, centre, reach, scratch)
        edges = np.empty((STICK_ROWS, rows + 1), np.float32)
        moved_edges = np.empty_like(edges)
        count = edge_sticks(scratch.piece, rows, shrink, edges)
        sample_sticks(edges, count, bench.samples)
        for side in range(1 + mirror):
            _score_starts(template, bench.samples, 1.0 - 2 * side, starts, scores)
            pose = starts[_refine_best(template, bench, starts, scores, play)]
            _move(pose, bench.samples, points, bench.moved)
            _move(pose, edges, count, moved_edges)
            distance = (
                _mean_distance(bench.moved, template.edges, template.edges.shape[1], bench)
                + _mean_distance(template.samples, moved_edges, count, bench)
            ) / 2
            if distance < distances[at]:
                distances[at] = distance
                for entry in range(12):
                    poses[at, entry // 4, entry % 4] = pose[entry // 4, entry % 4]
    return distances, poses


@outer_kernel
def _mean_distance(points: np.ndarray, sticks: np.ndarray, count: int, bench: _Bench) -> float:
    find_nearest(points, sticks, count, bench.squared, bench.nearest)
    total = 0.0
    for squared in bench.squared:
        total += math.sqrt(squared)
    return total / len(bench.squared)


@inner_kernel
def _turned(pose: np.ndarray, a: Vector) -> Vector:
    return (
        pose[0, 0] * a[0] + pose[0, 1] * a[1] + pose[0, 2] * a[2],
        pose[1, 0] * a[0] + pose[1, 1] * a[1] + pose[1, 2] * a[2],
        pose[2, 0] * a[0] + pose[2, 1] * a[1] + pose[2, 2] * a[2],
    )


@outer_kernel
def _move(pose: np.ndarray, sticks: np.ndarray, count: int, out: np.ndarray) -> None:
    growth = math.sqrt(dot(column(pose, 0, 0), column(pose, 0, 0)))
    for at in range(count):
        middle = blend(1.0, _turned(pose, column(sticks, 0, at)), 1.0, column(pose, 0, 3))
        direction = blend(1 / growth, _turned(pose, column(sticks, 3, at)), 0.0, middle)
        set_stick(out, at, middle, direction, growth * sticks[HALF, at])


@outer_kernel
def _frame(samples: np.ndarray) -> tuple[Vector, tuple[Vector, Vector, Vector]]:
    weight = 1 / samples.shape[1]
    centroid, moments = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for at in range(samples.shape[1]):
        centroid = blend(1.0, centroid, weight, column(samples, 0, at))
        moments = add_outer(moments, weight, column(samples, 0, at))
    return centroid, principal_axes(add_outer(moments, -1.0, centroid))


@outer_kernel
def _score_starts(
    template: Template, samples: np.ndarray, hand: float, starts: np.ndarray, scores: np.ndarray
) -> None:
    """Try each turn with the centres matched, and with the centroids matched."""
    target, (a, b, c) = _frame(template.samples)
    centroid, (u, v, w) = _frame(samples)
    per_cell, top = _CELLS / (2 * _GRID_RADIUS), _CELLS - 1.0
    for start in range(len(starts)):
        pose, turn = starts[start], _TURNS[start // 2]
        for axis in range(3):
            x, y, z = _turned(turn, (u[axis], v[axis], hand * w[axis]))
            pose[0, axis], pose[1, axis], pose[2, axis] = blend(1.0, blend(x, a, y, b), z, c)
        share = float(start % 2)
        pose[0, 3], pose[1, 3], pose[2, 3] = shift = blend(
            share, target, -share, _turned(pose, centroid)
        )
        total = 0.0
        for point in range(_SCORED_POINTS):
            at = point * samples.shape[1] // _SCORED_POINTS
            x, y, z = blend(per_cell, _turned(pose, column(samples, 0, at)), per_cell, shift)
            i = int(min(max(x + _CELLS / 2, 0.0), top))
            j = int(min(max(y + _CELLS / 2, 0.0), top))
            k = int(min(max(z + _CELLS / 2, 0.0), top))
            total += template.grid[(i * _CELLS + j) * _CELLS + k]
        scores[start] = total


@outer_kernel
def _refine_best(
    template: Template, bench: _Bench, starts: np.ndarray, scores: np.ndarray, play: float
) -> int:
    """Refine the most promising starts a little and the winner to the end; return the winner."""
    winner, least = 0, 1e30
    for _ in range(_REFINED_STARTS):
        start = 0
        for other in range(len(scores)):
            if scores[other] < scores[start]:
                start = other
        scores[start] = scores[start ^ 1] = 1e30  # Its twin has the same turn.
        distance = 0.0
        for _ in range(_TRIAL_STEPS + 1):
            distance = _improve(template, bench, starts[start], play)
        if distance < least:
            winner, least = start, distance
    for _ in range(_FINAL_STEPS):
        distance = _improve(template, bench, starts[winner], play)
        if distance > 0.99 * least:
            break
        least = distance
    return winner


@outer_kernel
def _improve(template: Template, bench: _Bench, pose: np.ndarray, play: float) -> float:
    """Take one Gauss-Newton step; return the mean distance before it."""
    count, system = bench.samples.shape[1], bench.system
    _move(pose, bench.samples, count, bench.moved)
    for row in range(7):
        for entry in range(8):
            system[row, entry] = 1e-2 * (row == entry)
    total = _add_pairs(bench.moved, template.samples, 1.0, bench)
    total += _add_pairs(template.samples, bench.moved, -1.0, bench)
    unknowns = 7 if play > 1 else 6
    for pivot in range(unknowns):  # Gauss-Jordan; the matrix is positive definite.
        for row in range(unknowns):
            if row != pivot:
                factor = system[row, pivot] / system[pivot, pivot]
                for entry in range(8):
                    system[row, entry] -= factor * system[pivot, entry]
    for row in range(7):
        system[row, 7] = -system[row, 7] / system[row, row] if row < unknowns else 0.0
    size = math.sqrt(dot(column(pose, 0, 0), column(pose, 0, 0)))
    growth = min(max(size * (1 + system[6, 7]), 1 / play), play) / size
    # Cayley's formula turns a small rotation vector into an exact rotation.
    half = blend(0.5, column(system, 0, 7), 0.0, (0.0, 0.0, 0.0))
    factor = 2 / (1 + dot(half, half))
    for entry in range(4):
        old = column(pose, 0, entry)
        swing = cross(half, blend(1.0, old, 1.0, cross(half, old)))
        new = blend(growth, old, growth * factor, swing)
        pose[0, entry], pose[1, entry], pose[2, entry] = blend(
            1.0, new, 1.0 * (entry == 3), column(system, 3, 7)
        )
    return total / (2 * count)


@outer_kernel
def _add_pairs(points: np.ndarray, sticks: np.ndarray, sign: float, bench: _Bench) -> float:
    """Add each point's pull to the equations. `sign` is 1 if the points move, -1 if the sticks."""
    find_nearest(points, sticks, sticks.shape[1], bench.squared, bench.nearest)
    system, slides = bench.system, bench.slides
    total = mass = swell = 0.0
    twist = push = (0.0, 0.0, 0.0)
    moment, inertia = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for at in range(points.shape[1]):
        stick, point = bench.nearest[at], column(points, 0, at)
        direction, offset = (
            column(sticks, 3, stick),
            blend(1.0, point, -1.0, column(sticks, 0, stick)),
        )
        along, half = dot(offset, direction), np.float64(sticks[HALF, stick])
        error = blend(sign, offset, -sign * min(max(along, -half), half), direction)
        distance = math.sqrt(dot(error, error))
        total += distance
        weight = 1 / (distance + _SOFTNESS)
        mass += weight
        moment, inertia = blend(1.0, moment, weight, point), add_outer(inertia, weight, point)
        twist, push = (
            blend(1.0, twist, weight, cross(point, error)),
            blend(1.0, push, weight, error),
        )
        swell += weight * dot(point, error)
        freedom = math.sqrt(weight * _SLIDE) if abs(along) <= half else 0.0
        free = blend(freedom, direction, 0.0, direction)
        set_stick(slides, at, cross(point, free), free, dot(point, free))
    for row in range(7):
        for entry in range(row + 1):
            product = np.float32(0)
            for at in range(points.shape[1]):
                product += slides[row, at] * slides[entry, at]
            system[row, entry] -= product
            system[entry, row] = system[row, entry]
    system[6, 7] += swell
    trace = inertia[0] + inertia[1] + inertia[2]
    system[6, 6] += trace
    for axis in range(3):
        second, third = (axis + 1) % 3, (axis + 2) % 3
        system[axis, 7] += twist[axis]
        system[3 + axis, 7] += push[axis]
        system[axis, axis] += trace - inertia[axis]
        system[3 + axis, 3 + axis] += mass
        for row, entry, value in (
            (second, third, -inertia[5 - axis]),
            (second, 3 + third, -moment[axis]),
            (third, 3 + second, moment[axis]),
            (6, 3 + axis, moment[axis]),
        ):
            system[row, entry] += value
            system[entry, row] += value
    return total
