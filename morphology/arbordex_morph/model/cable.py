"""A whole neuron's cable as short straight sticks, laid out so that loops over them vectorise.

Sticks are a float32 array with one column each. Its rows are the middle (0 to 2), the unit
direction (3 to 5) and half the length (6).
"""

import numpy as np

from arbordex_morph.kernels.axes import Vector, blend
from arbordex_morph.kernels.compiled import inner_kernel

STICK_ROWS = 7
HALF = 6


@inner_kernel
def column(array: np.ndarray, row: int, at: int) -> Vector:
    """Return three consecutive rows of one column."""
    return (
        np.float64(array[row, at]),
        np.float64(array[row + 1, at]),
        np.float64(array[row + 2, at]),
    )


@inner_kernel
def set_stick(sticks: np.ndarray, at: int, middle: Vector, direction: Vector, half: float) -> None:
    sticks[0, at], sticks[1, at], sticks[2, at] = middle
    sticks[3, at], sticks[4, at], sticks[5, at] = direction
    sticks[HALF, at] = half


@inner_kernel
def sample_sticks(edges: np.ndarray, count: int, out: np.ndarray) -> None:
    """Fill `out` with sticks at equal distances along the cable, so that each weighs the same."""
    length = 0.0
    for edge in range(count):
        length += 2 * edges[HALF, edge]
    spacing = length / out.shape[1]
    edge = 0
    before = 0.0
    for at in range(out.shape[1]):
        target = (at + 0.5) * spacing
        while edge < count - 1 and before + 2 * edges[HALF, edge] < target:
            before += 2 * edges[HALF, edge]
            edge += 1
        direction = column(edges, 3, edge)
        point = blend(1.0, column(edges, 0, edge), target - before - edges[HALF, edge], direction)
        set_stick(out, at, point, direction, spacing / 2)


@inner_kernel
def find_nearest(
    points: np.ndarray, sticks: np.ndarray, count: int, squared: np.ndarray, nearest: np.ndarray
) -> None:
    """For the middle of each of `points`, find the nearest of `count` sticks and how far it is."""
    xs, ys, zs = points[0], points[1], points[2]
    for at in range(len(xs)):
        squared[at] = 1e30
    for stick in range(count):
        x, y, z = sticks[0, stick], sticks[1, stick], sticks[2, stick]
        u = sticks[3, stick]
        v = sticks[4, stick]
        w = sticks[5, stick]
        half = sticks[HALF, stick]
        label = np.int32(stick)
        for at in range(len(xs)):
            dx, dy, dz = xs[at] - x, ys[at] - y, zs[at] - z
            along = min(max(dx * u + dy * v + dz * w, -half), half)
            dx, dy, dz = dx - along * u, dy - along * v, dz - along * w
            distance = dx * dx + dy * dy + dz * dz
            best = squared[at]
            known = nearest[at]
            nearest[at] = label if distance < best else known
            squared[at] = min(distance, best)
