"""A piece's voxel density: how its cable fills the cells of a small grid about it.

Two pieces that lie close to each other have nearly the same density, however their cable is
joined or sampled. So the gap between densities predicts the gap between cables, and it is a plain
Euclidean distance, which codes can index. Entries are square roots, so that a branch where the
other piece has none counts for more than a second branch beside a first.
"""

import numpy as np

from arbordex_morph.alignment.sticks import Frame, triple
from arbordex_morph.kernels.axes import blend, dot
from arbordex_morph.kernels.compiled import inner_kernel, outer_kernel, single
from arbordex_morph.kernels.lanes import (
    LANES,
    lane_numbers,
    load,
    maximum,
    spread,
    sqrt,
    store,
    total,
)

# The grid is one cell a lane wide. These are odd, so that a flat piece runs through cells' middles.
_HEIGHT = 7
_DEPTH = 5
_CELL = 0.235  # Of the radius.
_BLUR = 1.5  # Cells, at which a stick's weight has fallen to zero. So it reaches three a side.
_ROWS = _HEIGHT * _DEPTH
GRID = _DEPTH, _HEIGHT, LANES
DENSITY_SIZE = LANES * _ROWS


@inner_kernel
def _place(along: float, cells: int) -> float:
    """Return a position in cells. What lies outside the grid counts at its edge."""
    place = along * single(1 / _CELL) + single((cells - 1) / 2)
    return min(max(place, single(0)), single(cells - 1))


@outer_kernel
def density_of(sticks: np.ndarray, frame: Frame, out: np.ndarray) -> None:
    """Write the density of some sticks in a frame, as a unit vector."""
    u, v, w, origin = frame
    for row in range(_ROWS):
        store(out, row, spread(0))
    for stick in range(len(sticks)):
        point = blend(single(1), triple(sticks, stick, 0), single(-1), origin)
        x = lane_numbers() - _place(dot(point, u), LANES)
        y, z = _place(dot(point, v), _HEIGHT), _place(dot(point, w), _DEPTH)
        first_line = min(max(int(y - single(0.5)), 0), _HEIGHT - 3)
        first_layer = min(max(int(z - single(0.5)), 0), _DEPTH - 3)
        for layer in range(3):
            in_layer = _BLUR**2 - x * x - (z - single(first_layer + layer)) ** 2
            for line in range(3):
                left = maximum(in_layer - (y - single(first_line + line)) ** 2, 0)
                row = (first_layer + layer) * _HEIGHT + first_line + line
                store(out, row, load(out, row) + left * left * left)
    whole = spread(0)
    for row in range(_ROWS):
        whole += load(out, row)
    share = 1 / total(whole)
    for row in range(_ROWS):
        store(out, row, sqrt(load(out, row) * share))
