"""Overlap of voxel sets: the dissimilarity of Kumaraswamy 2018."""

from collections.abc import Sequence

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError
from arbordex_morph.kernels.compiled import inner_kernel, kernel, unsigned
from arbordex_morph.runtime.parallel import in_parallel, slices

_BITS = 21  # Per axis of a voxel's key. Voxels 2 million apart share a key, which is harmless.
_BLOCK = 256
_MOST_POSES = 30_000  # In one task, so that a pose's number fits in 15 bits.


def voxels_of(xyz: np.ndarray, size: float) -> np.ndarray:
    """Return the distinct voxels that hold a point, as (n, 3) whole numbers."""
    cells = np.floor(xyz / size + 0.5).astype(np.int64)
    return cells[np.unique(_keys(cells), return_index=True)[1]]


def _keys(cells: np.ndarray) -> np.ndarray:
    return np.asarray(cells @ [1 << 2 * _BITS, 1 << _BITS, 1])


def dissimilarity(xyz: np.ndarray, other: np.ndarray, size: float) -> float:
    """Return 1 minus the share of all occupied voxels that both occupy."""
    ours, other_keys = (_keys(voxels_of(points, size)) for points in (xyz, other))
    shared = len(np.intersect1d(ours, other_keys, assume_unique=True))
    return 1 - shared / (len(ours) + len(other_keys) - shared)


def group_dissimilarity(cells: Sequence[np.ndarray], size: float) -> float:
    """Return the earth mover's distance to perfect overlap, from 0 to one less than the cells."""
    keys = np.concatenate([_keys(voxels_of(xyz, size)) for xyz in cells])
    holders = np.unique(keys, return_counts=True)[1]
    return float(holders @ (len(cells) - holders) / holders.sum())


class Target:
    """A voxel set against which many poses of one cell are scored."""

    def __init__(self, xyz: np.ndarray, size: float) -> None:
        self._size = size
        self._voxels = voxels_of(xyz, size)

    def scores(self, columns: np.ndarray, poses: np.ndarray, bar: float = 1.0) -> np.ndarray:
        """Return the dissimilarity under each 3 by 4 pose; 2 where it cannot be the least.

        `columns` holds the points as (3, n), and `bar` is a dissimilarity known to be reached.
        """
        low, high = columns.min(axis=1), columns.max(axis=1)
        middle = np.r_[(low + high) / 2, 1]
        half = np.r_[(high - low) / 2, 0]

        def run(part: slice) -> np.ndarray:
            # One dense grid takes in every pose. Only the pages that cable touches are ever used.
            voxel_poses = poses[part] / self._size
            centers = voxel_poses @ middle
            reaches = np.abs(voxel_poses) @ half
            corner = np.floor((centers - reaches).min(axis=0)) - 1
            sides = np.ceil((centers + reaches).max(axis=0)) + 2 - corner
            if not sides.prod() <= limits.GRID_CELLS:
                raise LimitError(
                    f"This cell spans more voxels than the limit of {limits.GRID_CELLS:,}. "
                    "Check its units, or give larger voxel_sizes."
                )
            grid = np.zeros(sides.astype(int), np.uint16)
            cells = self._voxels - corner
            grid[tuple(cells[((cells >= 0) & (cells < sides)).all(axis=1)].astype(int).T)] = 1
            voxel_poses[:, :, 3] += 0.5 - corner
            return _scores(columns, voxel_poses, grid.ravel(), grid.shape, len(self._voxels), bar)

        return np.concatenate(in_parallel(run, slices(len(poses), 200, _MOST_POSES)))


@kernel
def _scores(
    columns: np.ndarray,
    poses: np.ndarray,
    grid: np.ndarray,
    sides: tuple[int, ...],
    size: int,
    bar: float,
) -> np.ndarray:
    """A cell's lowest bit says that the target holds it, and the rest which pose last did."""
    places = np.empty(_BLOCK, np.uint32)
    scores = np.full(len(poses), 2.0)
    for at in range(len(poses)):
        occupied = shared = 0
        for start in range(0, columns.shape[1], _BLOCK):
            width = min(_BLOCK, columns.shape[1] - start)
            _place_block(columns, start, width, poses, at, sides, places)
            for point in range(_drop_repeats(places, width)):
                cell = np.int64(grid[places[point]])
                is_new = np.int64(cell >> 1 != at + 1)
                occupied += int(is_new)
                shared = shared + int(is_new & cell)
                grid[places[point]] = (at + 1) << 1 | (cell & 1)
            most_shared = min(size, shared + columns.shape[1] - start - width)
            if 1 - most_shared / (size + occupied - shared) > bar:
                break
        else:
            scores[at] = 1 - shared / (size + occupied - shared)
            bar = min(bar, scores[at])
    return scores


@inner_kernel
def _drop_repeats(places: np.ndarray, count: int) -> int:
    """Nodes follow the cable, so most lie in the voxel of the one before. Return what is left."""
    left = 1
    last = places[0]
    for at in range(1, count):
        place = places[at]
        places[unsigned(left)] = place
        left = left + (place != last)
        last = place
    return left


@inner_kernel
def _place_block(
    columns: np.ndarray,
    start: int,
    width: int,
    poses: np.ndarray,
    at: int,
    sides: tuple[int, ...],
    places: np.ndarray,
) -> None:
    xs, ys, zs = columns[0, start:], columns[1, start:], columns[2, start:]
    a, b, c, d = poses[at, 0, 0], poses[at, 0, 1], poses[at, 0, 2], poses[at, 0, 3]
    e, f, g, h = poses[at, 1, 0], poses[at, 1, 1], poses[at, 1, 2], poses[at, 1, 3]
    i, j, k, m = poses[at, 2, 0], poses[at, 2, 1], poses[at, 2, 2], poses[at, 2, 3]
    for point in range(width):
        x, y, z = xs[point], ys[point], zs[point]
        row = np.floor(a * x + b * y + c * z + d) * sides[1] + np.floor(e * x + f * y + g * z + h)
        places[point] = np.int32(row * sides[2] + np.floor(i * x + j * y + k * z + m))
