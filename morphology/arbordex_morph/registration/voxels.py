"""Overlap of voxel sets: the dissimilarity of Kumaraswamy 2018."""

from collections.abc import Sequence

import numpy as np

from arbordex_morph.compiled import in_parallel, inner_kernel, kernel, slices

_BITS = 21  # Per axis of a voxel's key. Voxels 2 million apart share a key, which is harmless.
_BLOCK = 64


def voxels_of(xyz: np.ndarray, size: float) -> np.ndarray:
    """Return the distinct voxels that hold a point, as (n, 3) whole numbers."""
    cells = np.floor(xyz / size + 0.5).astype(np.int64)
    return cells[np.unique(_keys(cells), return_index=True)[1]]


def _keys(cells: np.ndarray) -> np.ndarray:
    return np.asarray(cells @ [1 << 2 * _BITS, 1 << _BITS, 1])


def dissimilarity(xyz: np.ndarray, other: np.ndarray, size: float) -> float:
    """Return 1 minus the share of all occupied voxels that both occupy."""
    ours, theirs = (_keys(voxels_of(points, size)) for points in (xyz, other))
    shared = len(np.intersect1d(ours, theirs, assume_unique=True))
    return 1 - shared / (len(ours) + len(theirs) - shared)


def group_dissimilarity(cells: Sequence[np.ndarray], size: float) -> float:
    """Return the earth mover's distance to perfect overlap, from 0 to one less than the cells."""
    keys = np.concatenate([_keys(voxels_of(xyz, size)) for xyz in cells])
    holders = np.unique(keys, return_counts=True)[1]
    return float(holders @ (len(cells) - holders) / holders.sum())


class Target:
    """A voxel set against which many poses of one cell are scored."""

    def __init__(self, xyz: np.ndarray, size: float) -> None:
        self._size = size
        keys = _keys(voxels_of(xyz, size))
        self._count, self._table = len(keys), _hash_table(keys)

    def scores(self, columns: np.ndarray, poses: np.ndarray, bar: float = 1.0) -> np.ndarray:
        """Return the dissimilarity under each 3 by 4 pose; 2 where it cannot be the least.

        `columns` holds the points as (3, n), and `bar` is a dissimilarity known to be reached.
        """

        def run(part: slice) -> np.ndarray:
            return _scores(columns, poses[part] / self._size, self._table, self._count, bar)

        return np.concatenate(in_parallel(run, slices(len(poses), 200, 20_000)))


_EMPTY = -(2**63)


@inner_kernel
def _slot(key: int, mask: int) -> int:
    return ((key * 0x1E3779B97F4A7C15) >> 38) & mask


@kernel
def _table_size(count: int) -> int:
    size = 16
    while size < 3 * count:
        size *= 2
    return size


@kernel
def _hash_table(keys: np.ndarray) -> np.ndarray:
    table = np.full(_table_size(len(keys)), _EMPTY)
    for key in keys:
        slot = _slot(key, len(table) - 1)
        while table[slot] != _EMPTY:
            slot = (slot + 1) & (len(table) - 1)
        table[slot] = key
    return table


@kernel
def _scores(
    columns: np.ndarray, poses: np.ndarray, table: np.ndarray, size: int, bar: float
) -> np.ndarray:
    count = columns.shape[1]
    seen, stamp = np.empty(_table_size(count), np.int64), np.full(_table_size(count), -1, np.int32)
    keys, scores = np.empty(_BLOCK, np.int64), np.full(len(poses), 2.0)
    for at in range(len(poses)):
        shared = extra = 0
        last = _EMPTY
        for start in range(0, count, _BLOCK):
            width = min(_BLOCK, count - start)
            _block_keys(columns, start, width, poses, at, keys)
            for point in range(width):
                key = keys[point]
                if key == last:  # Neighbours in a file mostly share a voxel.
                    continue
                last, slot = key, _slot(key, len(seen) - 1)
                while stamp[slot] == at and seen[slot] != key:
                    slot = (slot + 1) & (len(seen) - 1)
                if stamp[slot] != at:
                    stamp[slot], seen[slot] = at, key
                    slot = _slot(key, len(table) - 1)
                    while table[slot] != _EMPTY and table[slot] != key:
                        slot = (slot + 1) & (len(table) - 1)
                    shared += table[slot] == key
                    extra += table[slot] != key
            if 1 - size / (size + extra) > bar:  # Even if all the rest were shared.
                break
        else:
            scores[at] = 1 - shared / (size + extra)
            bar = min(bar, scores[at])
    return scores


@inner_kernel
def _block_keys(
    columns: np.ndarray, start: int, width: int, poses: np.ndarray, at: int, keys: np.ndarray
) -> None:
    xs, ys, zs = columns[0, start:], columns[1, start:], columns[2, start:]
    for point in range(width):
        keys[point] = 0
    for axis in range(3):
        a, b, c, shift = (
            poses[at, axis, 0],
            poses[at, axis, 1],
            poses[at, axis, 2],
            poses[at, axis, 3] + 0.5,
        )
        for point in range(width):
            cell = np.int64(np.floor(a * xs[point] + b * ys[point] + c * zs[point] + shift))
            keys[point] = (keys[point] << _BITS) + cell
