"""Starting poses, and their scores on a coarse grid of distances."""

import numpy as np

from arbordex_morph.alignment.fitting import turned
from arbordex_morph.axes import Vector, add_outer, blend, principal_axes
from arbordex_morph.cable import column, find_nearest
from arbordex_morph.compiled import inner_kernel, kernel, outer_kernel, single, unsigned

_CELLS, _GRID_RADIUS = 24, 1.3
_PER_UNIT = _CELLS / (2 * _GRID_RADIUS)
_MIDDLES = ((np.indices([_CELLS] * 3).reshape(3, -1) + 0.5) / _PER_UNIT - _GRID_RADIUS).astype("f4")
_SCORED_POINTS = 32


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
START_COUNT = 2 * len(_TURNS)
"""Starts 2n and 2n + 1 share a turn: one matches the centres, and the other the centroids."""


def distance_grid(samples: np.ndarray) -> np.ndarray:
    """Return the distance to the cable from the middle of each cell of a cube."""
    squared, nearest = np.empty(_CELLS**3, np.float32), np.zeros(_CELLS**3, np.int32)
    find_nearest(_MIDDLES, samples, samples.shape[1], squared, nearest)
    return np.sqrt(squared)


@outer_kernel
def _frame(samples: np.ndarray) -> tuple[Vector, tuple[Vector, Vector, Vector]]:
    weight = 1 / samples.shape[1]
    centroid, moments = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for at in range(samples.shape[1]):
        centroid = blend(1.0, centroid, weight, column(samples, 0, at))
        moments = add_outer(moments, weight, column(samples, 0, at))
    return centroid, principal_axes(add_outer(moments, -1.0, centroid))


@kernel
def scored_starts(
    target: np.ndarray, grid: np.ndarray, samples: np.ndarray, hand: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the poses, and how far each leaves `samples` from `target`. `hand` -1 reflects."""
    goal, (a, b, c) = _frame(target)
    centroid, (u, v, w) = _frame(samples)
    few = np.empty((3, _SCORED_POINTS), np.float32)
    for point in range(_SCORED_POINTS):
        at = point * samples.shape[1] // _SCORED_POINTS
        few[0, point], few[1, point], few[2, point] = column(samples, 0, at)
    starts, scores = np.empty((START_COUNT, 3, 4)), np.empty(START_COUNT)
    for start in range(START_COUNT):
        pose, turn, share = starts[start], _TURNS[start // 2], float(start % 2)
        for axis in range(3):
            x, y, z = turned(turn, (u[axis], v[axis], hand * w[axis]))
            pose[0, axis], pose[1, axis], pose[2, axis] = blend(1.0, blend(x, a, y, b), z, c)
        pose[0, 3], pose[1, 3], pose[2, 3] = blend(share, goal, -share, turned(pose, centroid))
        scores[start] = _summed_distance(grid, pose, few)
    return starts, scores


@inner_kernel
def _cell(pose: np.ndarray, axis: int, x: float, y: float, z: float) -> int:
    a, b, c = single(pose[axis, 0]), single(pose[axis, 1]), single(pose[axis, 2])
    place = (a * x + b * y + c * z + single(pose[axis, 3] + _GRID_RADIUS)) * single(_PER_UNIT)
    return int(min(max(place, single(0)), single(_CELLS - 1)))


@outer_kernel
def _summed_distance(grid: np.ndarray, pose: np.ndarray, points: np.ndarray) -> float:
    total = single(0)
    for at in range(_SCORED_POINTS):
        x, y, z = points[0, at], points[1, at], points[2, at]
        i, j, k = _cell(pose, 0, x, y, z), _cell(pose, 1, x, y, z), _cell(pose, 2, x, y, z)
        total += grid[unsigned((i * _CELLS + j) * _CELLS + k)]
    return total
