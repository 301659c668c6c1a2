"""Cutting the piece around a center out of a forest."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from arbordex_morph.kernels.axes import Vector, blend, dot, times
from arbordex_morph.kernels.compiled import inner_kernel, outer_kernel, single, unsigned
from arbordex_morph.kernels.instructions import prefetch
from arbordex_morph.model.forest import BLOCK, GROUP, Forest, tree_of
from arbordex_morph.model.topology import sum_above

PATH, HOPS, BELOW, SPHERE = range(4)
_SLACK = 1e-5  # Of the radius: a node this close to the boundary lies on it.
_MOST_PREFETCHED = 96  # Rows on either side of a center.


class Reach(NamedTuple):
    """How far a piece extends from its center.

    `PATH` is a length along the tree, `HOPS` a number of edges, `BELOW` a length along the tree
    away from the root, and `SPHERE` a straight distance that takes in all fragments. Except with
    `HOPS`, edges are cut at the boundary, so that features change smoothly with the radius.
    """

    kind: int
    radius: float


BRANCH = np.dtype(
    [
        ("length", "f8"),
        ("path", "f8"),  # From the root to its last point.
        ("first", "i4"),  # It fills the points from first to last, and starts at first's parent.
        ("last", "i4"),
        ("order", "i4"),  # Forks above it.
        ("is_tip", "i4"),
    ],
    align=True,
)


class Piece(NamedTuple):
    """Points about a center at the origin, one array a column so that loops over them vectorise.

    A ball is in depth-first order, rooted at its center. A sphere has no branches: it is a list
    of unjoined runs, in which a point's parent is the one before it.
    """

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    radius: np.ndarray
    edge: np.ndarray
    parent: np.ndarray
    node: np.ndarray
    """The row of the forest, or -1 where an edge was cut short."""
    branches: np.ndarray


_WAY = np.dtype(
    [("path", "f8"), *((name, "i4") for name in ("row", "came_from", "above", "hops", "order"))],
    align=True,
)
"""A branch that the walk has yet to take."""


class Scratch(NamedTuple):
    """Room for one piece, and for the walk that cuts it."""

    piece: Piece
    ways: np.ndarray


_local = threading.local()


def scratch_for(forest: Forest) -> Scratch:
    """Return this thread's scratch, large enough for any piece of the forest."""
    points = 2 * int((forest.starts[1:] - forest.starts[:-1]).max()) + 2
    scratch = getattr(_local, "scratch", None)
    if scratch is None or len(scratch.ways) < points:
        # Only the pages that a piece touches are ever backed by memory. The odd length keeps the
        # columns from sharing sets of the processor's cache.
        points = -(-points // 1024) * 1024 + 144
        columns = *np.empty((5, points), np.float32), *np.empty((2, points), np.int32)
        piece = Piece._make([*columns, np.empty(points, BRANCH)])
        scratch = _local.scratch = Scratch(piece, np.empty(points, _WAY))
    return scratch


def piece_at(forest: Forest, center: int, reach: Reach) -> Piece:
    """Return a copy of one piece."""
    scratch = scratch_for(forest)
    points, branches = cut(forest, int(center), reach, scratch)
    columns = (column[:points].copy() for column in scratch.piece[:-1])
    return Piece._make([*columns, scratch.piece.branches[:branches].copy()])


def distances_along(ball: Piece, *, in_hops: bool) -> np.ndarray:
    """Return how far each point is from the center, along the tree."""
    steps = ball.parent >= 0 if in_hops else ball.edge
    return sum_above(ball.parent.astype(np.int64), steps.astype(float))


@outer_kernel
def cut(forest: Forest, center: int, reach: Reach, scratch: Scratch) -> tuple[int, int]:
    """Fill `scratch.piece`, and return its numbers of points and of branches."""
    if reach.kind == SPHERE:
        return cut_sphere(forest, center, reach.radius, scratch.piece), 0
    return cut_ball(forest.nodes, center, reach, scratch)


@inner_kernel
def fetch_next(nodes: np.ndarray, centers: np.ndarray, at: int, points: int) -> None:
    """A shortlist is scattered over memory. The last piece's `points` hint at the next one's."""
    near = min(points // 2 + 12, _MOST_PREFETCHED)
    if at + 1 < len(centers) and abs(centers[at + 1] - centers[at]) > 8:
        for row in range(-near, near, 2):  # Two nodes fill a line of the cache.
            prefetch(nodes, centers[at + 1] + row)


@inner_kernel
def position(piece: Piece, point: int) -> Vector:
    at = unsigned(point)
    return np.float64(piece.x[at]), np.float64(piece.y[at]), np.float64(piece.z[at])


@inner_kernel
def _row(array: np.ndarray, row: int) -> Any:
    return array[unsigned(row)]


@inner_kernel
def _put(piece: Piece, point: int, xyz: Vector, edge: float, parent: int, node: int) -> None:
    at = unsigned(point)
    piece.x[at], piece.y[at], piece.z[at] = xyz
    piece.edge[at] = edge
    piece.parent[at] = parent
    piece.node[at] = node


@inner_kernel
def cut_ball(nodes: np.ndarray, center: int, reach: Reach, scratch: Scratch) -> tuple[int, int]:
    """Walk depth first through parents and children alike, so that the center becomes the root."""
    piece = scratch.piece
    origin = _row(nodes, center)
    x, y, z = origin.x, origin.y, origin.z
    by_hops = reach.kind == HOPS
    inside = 1e300 if by_hops else reach.radius * (1 + _SLACK)
    stops = 1e300 if by_hops else reach.radius * (1 - _SLACK)
    most_hops = int(reach.radius) if by_hops else 2**31 - 1
    points = branches = waiting = first = 0
    row = center
    came_from = center
    above = -1
    hops = -1
    order = -1
    edge = single(0)
    path = start = 0.0
    while True:
        node = _row(nodes, row)
        _put(piece, points, (node.x - x, node.y - y, node.z - z), edge, above, row)
        piece.radius[unsigned(points)] = node.radius
        above = points
        points += 1
        path += edge
        hops += 1
        following = -1
        others = 0
        if path < stops and hops < most_hops:
            # Most nodes lie inside a branch, where the next one is known at once.
            if row > came_from and node.size > 1 and _row(nodes, row + 1).size == node.size - 1:
                came_from, row, edge = row, row + 1, _row(nodes, row + 1).edge
                continue
            if row < came_from and node.up and _row(nodes, came_from).size == node.size - 1:
                came_from = row
                row -= node.up
                edge = node.edge
                continue
            if row <= came_from and node.up and reach.kind != BELOW:
                following = row - node.up
            child = row + 1
            while child < row + node.size:
                if child != came_from and following < 0:
                    following = child
                elif child != came_from:
                    way = _row(scratch.ways, waiting + others)
                    way.row = child
                    way.came_from = row
                    way.above = above
                    way.path = path
                    way.hops = hops
                    way.order = order + 1
                    others += 1
                child += _row(nodes, child).size
        elif path > inside:
            _shorten_last_edge(piece, above, path - reach.radius)
            path = reach.radius

        if above == 0 or following < 0 or others:
            if above > 0:
                branch = _row(piece.branches, branches)
                branch.first = first
                branch.last = above
                branch.is_tip = following < 0
                branch.length = path - start
                branch.path = path
                branch.order = order
                branches += 1
            first = points
            start = path
            order += 1
            waiting += others
        if following >= 0:
            came_from = row
            row = following
        elif waiting:
            waiting -= 1
            way = _row(scratch.ways, waiting)
            row = way.row
            came_from = way.came_from
            above = way.above
            hops = way.hops
            path = way.path
            start = way.path
            order = way.order
        else:
            return points, branches
        edge = _row(nodes, max(row, came_from)).edge


@inner_kernel
def _shorten_last_edge(piece: Piece, point: int, excess: float) -> None:
    edge = _row(piece.edge, point)
    parent = _row(piece.parent, point)
    share = excess / edge
    xyz = blend(1 - share, position(piece, point), share, position(piece, parent))
    _put(piece, point, xyz, edge - excess, parent, -1)


@inner_kernel
def _misses(boxes: np.ndarray, box: int, point: Vector, squared_radius: float) -> bool:
    at = unsigned(box)
    x = min(max(point[0], boxes[at, 0, 0]), boxes[at, 1, 0]) - point[0]
    y = min(max(point[1], boxes[at, 0, 1]), boxes[at, 1, 1]) - point[1]
    z = min(max(point[2], boxes[at, 0, 2]), boxes[at, 1, 2]) - point[2]
    return x * x + y * y + z * z > squared_radius


@inner_kernel
def cut_sphere(forest: Forest, center: int, radius: float, piece: Piece) -> int:
    """Write the part of each edge that lies in the sphere, and return the number of points."""
    nodes = forest.nodes
    boxes = forest.boxes
    tree = tree_of(forest, center)
    first = forest.starts[tree]
    stop = forest.starts[tree + 1]
    origin = nodes[center]
    middle = (origin.x, origin.y, origin.z)
    limit = single(radius * radius)
    blocks = -(-len(nodes) // BLOCK)
    points = 0
    last_inside = -1
    low = first // BLOCK
    high = -(-stop // BLOCK)
    for group in range(low // GROUP, (high - 1) // GROUP + 1):
        if _misses(boxes, blocks + group, middle, limit):
            continue
        for block in range(max(low, group * GROUP), min(high, (group + 1) * GROUP)):
            if _misses(boxes, block, middle, limit):
                continue
            for row in range(max(first, block * BLOCK), min(stop, (block + 1) * BLOCK)):
                node = _row(nodes, row)
                end = _from(middle, node)
                squared = dot(end, end)
                is_joined = row - node.up == last_inside
                if squared <= limit and is_joined:
                    _put(piece, points, end, node.edge, points - 1, row)
                    points += 1
                    last_inside = row
                elif squared <= (radius + node.edge) ** 2:
                    start = _from(middle, _row(nodes, row - node.up))
                    before = points
                    points = _put_clipped(piece, points, start, end, node.edge, limit, row)
                    if points > before:
                        last_inside = _row(piece.node, points - 1)
    return points


@inner_kernel
def _from(origin: Vector, node: Any) -> Vector:
    return node.x - origin[0], node.y - origin[1], node.z - origin[2]


@inner_kernel
def _put_clipped(
    piece: Piece, points: int, start: Vector, end: Vector, edge: float, limit: float, row: int
) -> int:
    """Begin a run with what an edge has inside the squared radius; return the number of points."""
    a = times(1.0, start)
    along = blend(1.0, end, -1.0, start)
    enters = 0.0
    leaves = 1.0
    ends_inside = dot(end, end) <= limit
    if not (ends_inside and dot(a, a) <= limit):
        squared = dot(along, along)
        lean = dot(a, along)
        discriminant = lean * lean - squared * (dot(a, a) - limit)
        if squared > 0:
            root = math.sqrt(max(discriminant, 0.0))
            enters = max((-lean - root) / squared, 0.0)
            leaves = min((-lean + root) / squared, 1.0)
        if squared <= 0 or enters >= leaves:
            return points
    _put(piece, points, blend(1.0, a, enters, along), 0.0, -1, -1)
    length = edge * (leaves - enters)
    node = row if ends_inside else -1
    _put(piece, points + 1, blend(1.0, a, leaves, along), length, points, node)
    return points + 2
