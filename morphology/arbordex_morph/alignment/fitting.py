"""Closest-point fitting of one set of sticks to another, a step at a time."""

import math
from typing import NamedTuple

import numpy as np

from arbordex_morph.axes import Vector, add_outer, blend, cross, dot, times
from arbordex_morph.cable import HALF, STICK_ROWS, column, find_nearest, set_stick
from arbordex_morph.compiled import inner_kernel, kernel, outer_kernel, single, unsigned

_SLIDE = 0.9  # How freely a point slides along the stick that it is paired with.
_SOFTNESS = 0.02  # Pairs weigh 1 / (distance + this), which minimises distance, not its square.


class Bench(NamedTuple):
    """Working arrays for one candidate."""

    samples: np.ndarray
    moved: np.ndarray
    slides: np.ndarray
    """For each point, how each unknown moves it along the stick that it is paired with."""
    squared: np.ndarray
    nearest: np.ndarray
    system: np.ndarray
    """Normal equations over a small turn, a shift and a growth, with their right-hand side."""


@kernel
def bench_for(points: int) -> Bench:
    sticks = np.empty((3, STICK_ROWS, points), np.float32)
    squared, nearest = np.empty(points, np.float32), np.zeros(points, np.int32)
    return Bench(sticks[0], sticks[1], sticks[2], squared, nearest, np.empty((7, 8)))


@outer_kernel
def mean_distance(points: np.ndarray, sticks: np.ndarray, count: int, bench: Bench) -> float:
    find_nearest(points, sticks, count, bench.squared, bench.nearest)
    total = 0.0
    for squared in bench.squared:
        total += math.sqrt(squared)
    return total / len(bench.squared)


@inner_kernel
def turned(pose: np.ndarray, a: Vector) -> Vector:
    return (
        pose[0, 0] * a[0] + pose[0, 1] * a[1] + pose[0, 2] * a[2],
        pose[1, 0] * a[0] + pose[1, 1] * a[1] + pose[1, 2] * a[2],
        pose[2, 0] * a[0] + pose[2, 1] * a[1] + pose[2, 2] * a[2],
    )


@outer_kernel
def move(pose: np.ndarray, sticks: np.ndarray, count: int, out: np.ndarray) -> None:
    growth = math.sqrt(dot(column(pose, 0, 0), column(pose, 0, 0)))
    for at in range(count):
        middle = blend(1.0, turned(pose, column(sticks, 0, at)), 1.0, column(pose, 0, 3))
        direction = times(1 / growth, turned(pose, column(sticks, 3, at)))
        set_stick(out, at, middle, direction, growth * sticks[HALF, at])


@outer_kernel
def improve(target: np.ndarray, bench: Bench, pose: np.ndarray, play: float) -> float:
    """Take one Gauss-Newton step toward `target`; return the mean distance before it."""
    count, system = bench.samples.shape[1], bench.system
    move(pose, bench.samples, count, bench.moved)
    for row in range(7):
        for entry in range(8):
            system[row, entry] = 1e-2 * (row == entry)
    total = _add_pairs(bench.moved, target, 1.0, bench)
    total += _add_pairs(target, bench.moved, -1.0, bench)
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
    half = times(0.5, column(system, 0, 7))
    factor = 2 / (1 + dot(half, half))
    for entry in range(4):
        old = column(pose, 0, entry)
        swing = cross(half, blend(1.0, old, 1.0, cross(half, old)))
        new = blend(growth, old, growth * factor, swing)
        shifted = blend(1.0, new, 1.0 * (entry == 3), column(system, 3, 7))
        pose[0, entry], pose[1, entry], pose[2, entry] = shifted
    return total / (2 * count)


@outer_kernel
def _add_pairs(points: np.ndarray, sticks: np.ndarray, sign: float, bench: Bench) -> float:
    """Add each point's pull to the equations. `sign` is 1 if the points move, -1 if the sticks."""
    find_nearest(points, sticks, sticks.shape[1], bench.squared, bench.nearest)
    system, slides = bench.system, bench.slides
    total = mass = swell = 0.0
    twist = push = (0.0, 0.0, 0.0)
    moment, inertia = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for at in range(points.shape[1]):
        stick, point = unsigned(bench.nearest[at]), column(points, 0, at)
        direction = column(sticks, 3, stick)
        offset = blend(1.0, point, -1.0, column(sticks, 0, stick))
        along, half = dot(offset, direction), np.float64(sticks[HALF, stick])
        error = blend(sign, offset, -sign * min(max(along, -half), half), direction)
        distance = math.sqrt(dot(error, error))
        total += distance
        weight = 1 / (distance + _SOFTNESS)
        mass += weight
        moment, inertia = blend(1.0, moment, weight, point), add_outer(inertia, weight, point)
        twist = blend(1.0, twist, weight, cross(point, error))
        push = blend(1.0, push, weight, error)
        swell += weight * dot(point, error)
        freedom = math.sqrt(weight * _SLIDE) if abs(along) <= half else 0.0
        free = times(freedom, direction)
        set_stick(slides, at, cross(point, free), free, dot(point, free))
    for row in range(7):
        for entry in range(row + 1):
            product = single(0)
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
