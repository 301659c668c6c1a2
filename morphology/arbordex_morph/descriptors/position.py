"""Where a neuron's cable runs, for comparing neurons in one template space.

The score is our own. Two points of cable agree by a kernel that falls with their distance and
rises as their tangents line up. Summed over all pairs, that is an inner product of two neurons,
and the score is its cosine. Unlike a nearest-point score it sees how densely a region is filled,
which tells apart cells that share a tract.
"""

import math
from itertools import product

import numpy as np

from arbordex_morph.descriptors.base import (
    STORED_PARTS,
    Arrays,
    CellDescriptor,
    Coding,
    Collection,
    Described,
    Descriptions,
    View,
)
from arbordex_morph.descriptors.cell_tuning import TUNING
from arbordex_morph.kernels.axes import Vector, blend
from arbordex_morph.kernels.compiled import kernel, outer_kernel, single
from arbordex_morph.model.cable import STICK_ROWS, find_nearest, sample_sticks, set_stick
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import Forest
from arbordex_morph.model.part_names import PART_TYPES
from arbordex_morph.runtime.parallel import in_parallel, slices

_BANDWIDTHS_PER_SPAN = 40  # Sets how near two neurons' cable must run to be in one place.
_TANGENTS = TUNING.tangent_weight  # A kernel can read only a plain number.
_ESTIMATING_POINTS = 16
_MOST_POINTS = 256
_FREQUENCIES = 256
# Frequencies of a fixed low-discrepancy pattern, and not of a random generator, whose stream a
# later NumPy may change: stored embeddings must stay comparable with new ones.
_U = (np.arange(1, _FREQUENCIES + 1)[:, None] / 1.2207440846057595 ** np.arange(1, 4)) % 1
_HEIGHT = _U[:, 0]
_ANGLE = 2 * np.pi * _U[:, 1]
_RING = np.sqrt(1 - _HEIGHT**2)
_WAVES = (
    np.array([_RING * np.cos(_ANGLE), _RING * np.sin(_ANGLE), _HEIGHT]) * 2.5 * 12.0 ** -_U[:, 2]
)
Form = tuple[float, float]
"""The kernel's width in µm, and the weight of tangents."""


class Position(CellDescriptor):
    """1 minus the score. A prepared cell is its points, about its `origin`."""

    name = "position"
    version = 2
    sample_size = 0
    coding = Coding(directions=128)
    repetitive = ("parts",)

    @staticmethod
    def measure(cell: Cell, usual_span: float) -> Arrays:
        bandwidth = usual_span / _BANDWIDTHS_PER_SPAN
        vectors = []
        for part in (None, *STORED_PARTS):
            points = sample_points(cell.forest, 0, type_mask(part))
            vectors.append(embedding(points, cell.origin, bandwidth).astype(np.float32))
        parts = np.array(vectors[1:], np.float16)
        return {"vectors": vectors[0], "parts": parts, "origin": cell.origin}

    def __init__(self, collection: Collection, view: View) -> None:
        self.view = view
        self._types = type_mask(view.part)
        self._bandwidth = collection.usual_span / _BANDWIDTHS_PER_SPAN
        self._kernel = float(TUNING.kernel_width * self._bandwidth), float(TUNING.tangent_weight)
        self.local_scaling = None if view.one_sided else TUNING.local_scaling
        self.estimates = self._roughly_uncovered if view.one_sided else self._by_embedding
        self.rough = _embedding_distances

    def prepare(self, cells: Descriptions, trees: np.ndarray) -> Arrays:
        arrays, forest = cells(self.name)
        points = np.zeros((len(trees), STICK_ROWS, _MOST_POINTS), np.float32)
        counts, norms = _sample_all(forest, trees, self._types, self._kernel, points)
        columns = {"points": points, "count": counts, "norm": norms, "present": counts > 0}
        columns["vectors"] = self.rows(arrays, trees).astype(np.float32)
        if self.view.one_sided:
            edges = (_edges(forest, tree, self._types) for tree in trees.tolist())
            columns["edges"] = np.fromiter(edges, object, len(trees))
        return columns | {"origin": arrays["origin"][trees]}

    def reflect(self, cells: Arrays, matrix: np.ndarray) -> Arrays:
        """Return prepared cells as a 4 by 4 reflection shows them."""
        points = cells["points"].copy()
        turn = matrix[:3, :3].astype(np.float32)
        points[:, :3], points[:, 3:6] = turn @ points[:, :3], turn @ points[:, 3:6]
        return self.move_to(
            cells | {"points": points}, cells["origin"] @ matrix[:3, :3] + matrix[:3, 3]
        )

    def move_to(self, cells: Arrays, origins: np.ndarray) -> Arrays:
        """Return prepared cells moved to other origins."""

        def embedded(at: int) -> np.ndarray:
            points = cells["points"][at, :, : cells["count"][at]]
            return embedding(points, origins[at], self._bandwidth)

        vectors = np.array(in_parallel(embedded, range(len(origins))), np.float32)
        return cells | {"origin": origins, "vectors": vectors.reshape(cells["vectors"].shape)}

    def distances(self, queries: Arrays, others: Arrays) -> np.ndarray:
        matrix = np.empty((len(queries["count"]), len(others["count"])))

        def fill(task: tuple[int, slice]) -> None:
            at, cells = task
            points = queries["points"][at, :, : queries["count"][at]].copy()
            shifts = others["origin"][cells] - queries["origin"][at]
            if self.view.one_sided:
                matrix[at, cells] = [
                    _uncovered(points, edges, tuple(shift), self._bandwidth)
                    for edges, shift in zip(others["edges"][cells], shifts, strict=True)
                ]
                return
            inner = _products(
                points, others["points"][cells], others["count"][cells], shifts, self._kernel
            )
            matrix[at, cells] = 1 - inner / np.sqrt(
                queries["norm"][at] * others["norm"][cells] + 1e-30
            )

        blocks = slices(matrix.shape[1], 32 if len(matrix) == 1 else 2_000, 2_000)
        in_parallel(fill, product(range(len(matrix)), blocks))
        return matrix.clip(0, 1)

    def adjust(self, distances: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """The factors are on the odds, so that 0 and 1 keep their meaning."""
        return np.asarray(distances * factors / (1 - distances + distances * factors))

    def _by_embedding(self, queries: Arrays, others: Described, trees: np.ndarray) -> np.ndarray:
        vectors = self.rows(others.arrays, trees).astype(np.float32, copy=False)
        return np.where(
            vectors.any(axis=1), -np.einsum("ij,kj->ki", vectors, queries["vectors"]), np.inf
        )

    def _roughly_uncovered(
        self, queries: Arrays, others: Described, trees: np.ndarray
    ) -> np.ndarray:
        count = queries["count"][0]
        shifts = others.arrays["origin"][trees] - queries["origin"][0]
        few = queries["points"][0, :, : count : count // _ESTIMATING_POINTS].copy()

        def run(part: slice) -> np.ndarray:
            return _each_uncovered(
                few, others.forest, trees[part], shifts[part], self._types, self._bandwidth
            )

        return np.concatenate(in_parallel(run, slices(len(trees), 12, 2_000)))[None]


DESCRIPTORS = [Position]


def _embedding_distances(queries: Arrays, others: Arrays) -> np.ndarray:
    return np.asarray(-(queries["vectors"].astype(float) @ others["vectors"].T))


def type_mask(part: str | None) -> int:
    """Return a bit for each SWC type that counts."""
    return -1 if part is None else sum(1 << swc_type for swc_type in PART_TYPES[part])


@kernel
def _edges(forest: Forest, tree: int, types: int) -> np.ndarray:
    """Return a tree's edges of some types as sticks. A tree with no cable is one dot."""
    first = forest.starts[tree]
    stop = forest.starts[tree + 1]
    sticks = np.empty((STICK_ROWS, stop - first), np.float32)
    count = 0
    for row in range(first, stop):
        node = forest.nodes[row]
        if node.edge > 0 and (types >> np.int64(node.type)) & 1:
            above = forest.nodes[row - node.up]
            a, b = (above.x, above.y, above.z), (node.x, node.y, node.z)
            middle = blend(0.5, a, 0.5, b)
            inverse = 1.0 / node.edge
            set_stick(sticks, count, middle, blend(inverse, b, -inverse, a), 0.5 * node.edge)
            count += 1
    if count == 0 and types == -1:
        set_stick(sticks, 0, (0.0, 0.0, 0.0), (1.0, 0.0, 0.0), 0.0)
        count = 1
    return sticks[:, :count].copy()


@kernel
def sample_points(forest: Forest, tree: int, types: int) -> np.ndarray:
    """Return sticks at equal distances along a tree's cable; none if it lacks the types."""
    edges = _edges(forest, tree, types)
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
def _product(a: np.ndarray, b: np.ndarray, count: int, shift: Vector, form: Form) -> float:
    """Return the inner product of some points with the first `count` of others, which are moved."""
    squared_width = single(form[0] ** 2)
    across = single(1 - form[1])
    along = single(form[1])
    total = 0.0
    xs, ys, zs, us, vs, ws = a[0], a[1], a[2], a[3], a[4], a[5]
    for other in range(count):
        x = single(b[0, other] + shift[0])
        y = single(b[1, other] + shift[1])
        z = single(b[2, other] + shift[2])
        u = b[3, other]
        v = b[4, other]
        w = b[5, other]
        row = single(0)
        for at in range(len(xs)):
            dx, dy, dz = xs[at] - x, ys[at] - y, zs[at] - z
            near = squared_width / (squared_width + dx * dx + dy * dy + dz * dz)
            cosine = us[at] * u + vs[at] * v + ws[at] * w
            row += near * near * (across + along * cosine * cosine)
        total += float(row)
    return total


@kernel
def _sample_all(
    forest: Forest, trees: np.ndarray, types: int, form: Form, out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Write each tree's points. Return how many they are, and their product with themselves."""
    counts = np.zeros(len(trees), np.int64)
    norms = np.zeros(len(trees))
    for at, tree in enumerate(trees):
        points = sample_points(forest, tree, types)
        counts[at] = count = points.shape[1]
        for row in range(STICK_ROWS):
            for point in range(count):
                out[at, row, point] = points[row, point]
        norms[at] = _product(points, points, count, (0.0, 0.0, 0.0), form)
    return counts, norms


@kernel
def _products(
    points: np.ndarray, others: np.ndarray, counts: np.ndarray, shifts: np.ndarray, form: Form
) -> np.ndarray:
    products = np.empty(len(others))
    for at in range(len(others)):
        shift = shifts[at, 0], shifts[at, 1], shifts[at, 2]
        products[at] = _product(points, others[at], counts[at], shift, form)
    return products


@kernel
def _uncovered(points: np.ndarray, edges: np.ndarray, shift: Vector, bandwidth: float) -> float:
    """Return, from 0 to 1, how far some moved edges are from running along all the points."""
    count = points.shape[1]
    points = points.copy()
    if not edges.shape[1]:
        return np.inf
    for axis in range(3):
        for point in range(count):
            points[axis, point] -= shift[axis]
    squared = np.empty(count, np.float32)
    nearest = np.zeros(count, np.int32)
    uncovered = 1.0
    find_nearest(points, edges, edges.shape[1], squared, nearest)
    for point in range(count):
        cosine = 0.0
        for axis in range(3, 6):
            cosine += points[axis, point] * edges[axis, nearest[point]]
        closeness = 1 / (1 + math.sqrt(squared[point]) / bandwidth)
        uncovered -= closeness * (1 - _TANGENTS + _TANGENTS * cosine * cosine) / count
    return uncovered


@kernel
def _each_uncovered(
    points: np.ndarray,
    forest: Forest,
    trees: np.ndarray,
    shifts: np.ndarray,
    types: int,
    bandwidth: float,
) -> np.ndarray:
    uncovered = np.empty(len(trees))
    for at, tree in enumerate(trees):
        shift = shifts[at, 0], shifts[at, 1], shifts[at, 2]
        uncovered[at] = _uncovered(points, _edges(forest, tree, types), shift, bandwidth)
    return uncovered
