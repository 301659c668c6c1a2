"""Where a neuron's cable runs, for comparing neurons in one template space.

The score is our own. Two points of cable agree by a kernel that falls with their distance and
rises as their tangents line up. Summed over all pairs, that is an inner product of two neurons,
and the score is its cosine, averaged over a fine and a wide kernel. Unlike a nearest-point score
it sees how densely a region is filled, which tells apart cells that share a tract.
"""

import math
from collections.abc import Callable

import numpy as np

from arbordex_morph.cable import STICK_ROWS, find_nearest, sample_sticks, set_stick
from arbordex_morph.cell import Cell
from arbordex_morph.descriptors.kinds import (
    Arrays,
    CellDescriptor,
    Coding,
    Collection,
    Described,
    LacksPartError,
)
from arbordex_morph.forest import Forest
from arbordex_morph.kernels.axes import Vector, blend
from arbordex_morph.kernels.compiled import kernel, outer_kernel, single
from arbordex_morph.neuron import PART_TYPES
from arbordex_morph.parallel import in_parallel, slices

_BANDWIDTHS_PER_SPAN = 40  # Sets how near two neurons' cable must run to be in one place.
_ESTIMATING_POINTS = 16
_MOST_POINTS, _FREQUENCIES = 256, 256
# Frequencies of a fixed low-discrepancy pattern, and not of a random generator, whose stream a
# later NumPy may change: stored embeddings must stay comparable with new ones.
_U = (np.arange(1, _FREQUENCIES + 1)[:, None] / 1.2207440846057595 ** np.arange(1, 4)) % 1
_HEIGHT, _ANGLE = _U[:, 0], 2 * np.pi * _U[:, 1]
_RING = np.sqrt(1 - _HEIGHT**2)
_WAVES = (
    np.array([_RING * np.cos(_ANGLE), _RING * np.sin(_ANGLE), _HEIGHT]) * 2.5 * 12.0 ** -_U[:, 2]
)


class Position(CellDescriptor):
    """1 minus the score."""

    name = "position"
    coding = Coding(directions=128)

    @staticmethod
    def measure(cell: Cell, usual_span: float) -> Arrays:
        """`norms` holds the products of the whole cell, and of each part, with itself."""
        bandwidth, vectors, own = usual_span / _BANDWIDTHS_PER_SPAN, [], []
        for types in (None, *PART_TYPES.values()):
            points = sample_points(cell.forest, 0, type_mask(types), (0.0, 0.0, 0.0))
            vectors.append(embedding(points, cell.origin, bandwidth).astype(np.float32))
            own.append(products(points, points, bandwidth))
        parts, norms = np.array(vectors[1:]), np.array(own)
        return {"vectors": vectors[0], "parts": parts, "norms": norms, "origin": cell.origin}

    def __init__(
        self, query: Described, collection: Collection, part: str | None, one_sided: bool
    ) -> None:
        self._types = type_mask(PART_TYPES[part] if part else None)
        self._points = sample_points(query.forest, 0, self._types, (0.0, 0.0, 0.0))
        if not self._points.shape[1]:
            raise LacksPartError
        self.part, self.vector = part, self.rows(query.arrays, slice(None), part)[0]
        self._one_sided, self._slot = one_sided, [None, *PART_TYPES].index(part)
        self._origin, self._norms = query.arrays["origin"][0], query.arrays["norms"][0, self._slot]
        self._bandwidth = collection.usual_span / _BANDWIDTHS_PER_SPAN
        self.probe = None if part or one_sided else self.vector
        self.estimates = self._roughly_uncovered if one_sided else self._embedding_distances

    def distances(self, others: Described, cells: np.ndarray) -> np.ndarray:
        norms = others.arrays["norms"][cells, self._slot]
        if self._one_sided:
            found = self._run(uncovered, self._points, others, cells)
        else:
            inner = self._run(overlaps, self._points, others, cells)
            found = 1 - (inner / np.sqrt((norms * self._norms).clip(min=1e-30))).mean(axis=1)
        return np.where(norms[:, 0] > 0, found.clip(min=0), np.inf)

    def _embedding_distances(self, others: Described, cells: np.ndarray) -> np.ndarray:
        cosines = np.einsum("ij,j->i", self.rows(others.arrays, cells, self.part), self.vector)
        return np.where(others.arrays["norms"][cells, self._slot, 0] > 0, -cosines, np.inf)

    def _roughly_uncovered(self, others: Described, cells: np.ndarray) -> np.ndarray:
        few = self._points[:, :: self._points.shape[1] // _ESTIMATING_POINTS].copy()
        return self._run(uncovered, few, others, cells)

    def _run(
        self,
        score: Callable[..., np.ndarray],
        points: np.ndarray,
        others: Described,
        cells: np.ndarray,
    ) -> np.ndarray:
        forest, shifts = others.forest, others.arrays["origin"][cells] - self._origin

        def run(some: slice) -> np.ndarray:
            return score(points, forest, cells[some], shifts[some], self._types, self._bandwidth)

        return np.concatenate(in_parallel(run, slices(len(cells), 12, 2_000)))


DESCRIPTORS = [Position]


def type_mask(types: tuple[int, ...] | None) -> int:
    """Return a bit for each SWC type that counts."""
    return -1 if types is None else sum(1 << each for each in types)


@kernel
def _edges(forest: Forest, tree: int, types: int, shift: Vector) -> np.ndarray:
    """Return a tree's edges of some types as sticks. A tree with no cable is one dot."""
    first, stop = forest.starts[tree], forest.starts[tree + 1]
    sticks = np.empty((STICK_ROWS, stop - first), np.float32)
    count = 0
    for row in range(first, stop):
        node = forest.nodes[row]
        if node.edge > 0 and (types >> np.int64(node.type)) & 1:
            above = forest.nodes[row - node.up]
            a, b = (above.x, above.y, above.z), (node.x, node.y, node.z)
            middle, inverse = blend(1.0, blend(0.5, a, 0.5, b), 1.0, shift), 1.0 / node.edge
            set_stick(sticks, count, middle, blend(inverse, b, -inverse, a), 0.5 * node.edge)
            count += 1
    if count == 0 and types == -1:
        set_stick(sticks, 0, shift, (1.0, 0.0, 0.0), 0.0)
        count = 1
    return sticks[:, :count].copy()


@kernel
def sample_points(forest: Forest, tree: int, types: int, shift: Vector) -> np.ndarray:
    """Return sticks at equal distances along a tree's cable; none if it lacks the types."""
    edges = _edges(forest, tree, types, shift)
    points = np.empty((STICK_ROWS, min(-(-edges.shape[1] // 16) * 16, _MOST_POINTS)), np.float32)
    if edges.shape[1]:
        sample_sticks(edges, edges.shape[1], points)
    return points


def embedding(points: np.ndarray, origin: np.ndarray, bandwidth: float) -> np.ndarray:
    """Return a unit vector of Fourier features, whose dot products approach the score."""
    if not points.shape[1]:
        return np.zeros(2 * _FREQUENCIES, np.float32)
    waves = _WAVES / bandwidth
    at_origin = origin @ waves % (2 * np.pi)
    phases = points[:3].T @ waves.astype(np.float32) + at_origin.astype(np.float32)
    vector = np.r_[np.cos(phases).sum(axis=0), np.sin(phases).sum(axis=0)]
    return np.asarray(vector / np.linalg.norm(vector))


@outer_kernel
def products(a: np.ndarray, b: np.ndarray, bandwidth: float) -> tuple[float, float]:
    """Return the inner products of two sets of points under the fine and the wide kernel."""
    inverse, fine, wide = single(1 / bandwidth**2), 0.0, 0.0
    xs, ys, zs, us, vs, ws = a[0], a[1], a[2], a[3], a[4], a[5]
    for other in range(b.shape[1]):
        x, y, z = b[0, other], b[1, other], b[2, other]
        u, v, w = b[3, other], b[4, other], b[5, other]
        fine_row, wide_row = single(0), single(0)
        for at in range(len(xs)):
            dx, dy, dz = xs[at] - x, ys[at] - y, zs[at] - z
            squared = (dx * dx + dy * dy + dz * dz) * inverse
            cosine = us[at] * u + vs[at] * v + ws[at] * w
            near, far = single(1) / (single(1) + squared), single(4) / (single(4) + squared)
            fine_row += near * near * (single(0.7) + single(0.3) * cosine * cosine)
            wide_row += far * far * (single(0.4) + single(0.6) * cosine * cosine)
        fine, wide = fine + float(fine_row), wide + float(wide_row)
    return fine, wide


@kernel
def overlaps(
    points: np.ndarray,
    forest: Forest,
    trees: np.ndarray,
    shifts: np.ndarray,
    types: int,
    bandwidth: float,
) -> np.ndarray:
    """Return the two `products` of some points with each tree, moved by its shift."""
    found = np.empty((len(trees), 2))
    for at, tree in enumerate(trees):
        theirs = sample_points(forest, tree, types, (shifts[at, 0], shifts[at, 1], shifts[at, 2]))
        found[at, 0], found[at, 1] = products(points, theirs, bandwidth)
    return found


@kernel
def uncovered(
    points: np.ndarray,
    forest: Forest,
    trees: np.ndarray,
    shifts: np.ndarray,
    types: int,
    bandwidth: float,
) -> np.ndarray:
    """Return, from 0 to 1, how far each tree is from running along all the points."""
    count = points.shape[1]
    squared, nearest = np.empty(count, np.float32), np.zeros(count, np.int32)
    found = np.ones(len(trees))
    for at, tree in enumerate(trees):
        edges = _edges(forest, tree, types, (shifts[at, 0], shifts[at, 1], shifts[at, 2]))
        if edges.shape[1]:
            find_nearest(points, edges, edges.shape[1], squared, nearest)
            for point in range(count):
                cosine = 0.0
                for axis in range(3, 6):
                    cosine += points[axis, point] * edges[axis, nearest[point]]
                closeness = 1 / (1 + math.sqrt(squared[point]) / bandwidth)
                found[at] -= closeness * (0.7 + 0.3 * cosine * cosine) / count
    return found
