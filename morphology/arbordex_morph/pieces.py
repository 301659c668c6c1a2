"""Cutting the piece around a centre out of a forest."""

import math
import threading
from typing import NamedTuple

import numpy as np

from arbordex_morph.axes import Vector, blend, dot
from arbordex_morph.compiled import inner_kernel, outer_kernel
from arbordex_morph.features import PIECE
from arbordex_morph.forest import BLOCK, GROUP, Forest, tree_of

PATH, HOPS, BELOW, SPHERE = range(4)
_SLACK = 1e-5  # Of the radius: a node this close to the boundary lies on it.


class Reach(NamedTuple):
    """How far a piece extends from its centre.

    `PATH` is a length along the tree, `HOPS` a number of edges, `BELOW` a length along the tree
    away from the root, and `SPHERE` a straight distance that takes in all fragments. Except with
    `HOPS`, edges are cut at the boundary, so that features change smoothly with the radius.
    """

    kind: int
    radius: float


class Scratch(NamedTuple):
    """Room for one piece, and for the walk that cuts it."""

    piece: np.ndarray
    stack: np.ndarray


_local = threading.local()


def scratch_for(forest: Forest) -> Scratch:
    """Return this thread's scratch, large enough for any piece of the forest."""
    rows = 2 * int((forest.starts[1:] - forest.starts[:-1]).max()) + 2
    scratch = getattr(_local, "scratch", None)
    if scratch is None or len(scratch.piece) < rows:
        # Only the pages that a piece touches are ever backed by memory.
        scratch = _local.scratch = Scratch(np.empty(rows, PIECE), np.empty((rows, 3), np.int64))
    return scratch


def piece_at(forest: Forest, centre: int, reach: Reach) -> np.ndarray:
    """Return a copy of one piece."""
    scratch = scratch_for(forest)
    return scratch.piece[: cut(forest, int(centre), reach, scratch)].copy()


@outer_kernel
def cut(forest: Forest, centre: int, reach: Reach, scratch: Scratch) -> int:
    """Fill `scratch.piece`, with the centre at the origin, and return its number of rows."""
    if reach.kind == SPHERE:
        return _cut_sphere(forest, centre, reach.radius, scratch.piece)
    return _cut_ball(forest.nodes, centre, reach, scratch.piece, scratch.stack)


@inner_kernel
def _cut_ball(
    nodes: np.ndarray, centre: int, reach: Reach, piece: np.ndarray, stack: np.ndarray
) -> int:
    """Walk depth first through parents and children alike, so that the centre becomes the root."""
    origin = nodes[centre]
    x, y, z = np.float64(origin.x), np.float64(origin.y), np.float64(origin.z)
    by_hops = reach.kind == HOPS
    inside = 1e300 if by_hops else reach.radius * (1 + _SLACK)
    stops = 1e300 if by_hops else reach.radius * (1 - _SLACK)
    most_hops = int(reach.radius) if by_hops else 2**31 - 1
    count = waiting = hops = 0
    row, came_from, above, path = centre, centre, -1, 0.0
    while True:
        node, new = nodes[row], piece[count]
        edge = 0.0 if above < 0 else np.float64(nodes[max(row, came_from)].edge)
        new.x, new.y, new.z, new.radius = node.x - x, node.y - y, node.z - z, node.radius
        new.node = row
        if path + edge > inside:
            share, last = (reach.radius - path) / edge, piece[above]
            new.x = last.x + share * (new.x - last.x)
            new.y = last.y + share * (new.y - last.y)
            new.z = last.z + share * (new.z - last.z)
            new.node, edge = -1, reach.radius - path
        path += edge
        new.edge, new.path, new.parent, new.level = edge, path, above, hops
        following, ways = -1, 0
        if path < stops and hops < most_hops:
            if row <= came_from and node.up and reach.kind != BELOW:
                following, ways = row - node.up, 1
            child, end = row + 1, row + node.size
            while child < end:
                if child != came_from:
                    if ways:
                        stack[waiting, 0], stack[waiting, 1], stack[waiting, 2] = child, row, count
                        waiting += 1
                    else:
                        following = child
                    ways += 1
                child += nodes[child].size
        new.children = ways
        if ways:
            row, came_from, above, hops = following, row, count, hops + 1
        elif waiting:
            waiting -= 1
            row, came_from, above = stack[waiting, 0], stack[waiting, 1], stack[waiting, 2]
            path, hops = piece[above].path, piece[above].level + 1
        else:
            return count + 1
        count += 1


@inner_kernel
def _misses(boxes: np.ndarray, box: int, point: Vector, radius: float) -> bool:
    x = min(max(point[0], boxes[box, 0, 0]), boxes[box, 1, 0]) - point[0]
    y = min(max(point[1], boxes[box, 0, 1]), boxes[box, 1, 1]) - point[1]
    z = min(max(point[2], boxes[box, 0, 2]), boxes[box, 1, 2]) - point[2]
    return x * x + y * y + z * z > radius * radius


@inner_kernel
def _cut_sphere(forest: Forest, centre: int, radius: float, piece: np.ndarray) -> int:
    """Write two rows for each edge that enters the sphere: where it starts, and where it ends."""
    nodes, boxes, tree = forest.nodes, forest.boxes, tree_of(forest, centre)
    first, stop = forest.starts[tree], forest.starts[tree + 1]
    middle = np.float64(nodes[centre].x), np.float64(nodes[centre].y), np.float64(nodes[centre].z)
    blocks = -(-len(nodes) // BLOCK)
    count, low, high = 0, first // BLOCK, -(-stop // BLOCK)
    for group in range(low // GROUP, (high - 1) // GROUP + 1):
        if _misses(boxes, blocks + group, middle, radius):
            continue
        for block in range(max(low, group * GROUP), min(high, (group + 1) * GROUP)):
            if not _misses(boxes, block, middle, radius):
                for row in range(max(first, block * BLOCK), min(stop, (block + 1) * BLOCK)):
                    count = _clip_edge(nodes, row, middle, radius, piece, count)
    return count


@inner_kernel
def _clip_edge(
    nodes: np.ndarray, row: int, middle: Vector, radius: float, piece: np.ndarray, count: int
) -> int:
    node = nodes[row]
    b = node.x - middle[0], node.y - middle[1], node.z - middle[2]
    limit, length = radius * radius, np.float64(node.edge)
    if dot(b, b) > (radius + length) ** 2:
        return count
    above = nodes[row - node.up]
    a = above.x - middle[0], above.y - middle[1], above.z - middle[2]
    ends_inside = dot(b, b) <= limit
    if not (ends_inside and dot(a, a) <= limit):
        along = blend(1.0, b, -1.0, a)
        squared, lean = dot(along, along), dot(a, along)
        discriminant = lean * lean - squared * (dot(a, a) - limit)
        if discriminant <= 0 or squared <= 0:
            return count
        enters = max((-lean - math.sqrt(discriminant)) / squared, 0.0)
        leaves = min((-lean + math.sqrt(discriminant)) / squared, 1.0)
        if enters >= leaves:
            return count
        a, b = blend(1.0, a, enters, along), blend(1.0, a, leaves, along)
        length *= leaves - enters
    start, end = piece[count], piece[count + 1]
    start.x, start.y, start.z = a
    end.x, end.y, end.z = b
    start.parent, start.node, start.edge = -1, -1, 0.0
    end.parent, end.node, end.edge = count, row if ends_inside else -1, length
    return count + 2
