"""Neighbouring centers, and non-maximum suppression of sites that overlap."""

import numpy as np

from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.forest import Forest, tree_of
from arbordex_morph.pieces.cutting import HOPS, Reach, Scratch, cut, cut_ball


@kernel
def neighbours(forest: Forest, centers: np.ndarray, hops: int, scratch: Scratch) -> np.ndarray:
    """Return the rows that are `hops` from a center. Rows may repeat."""
    rows_met = np.empty(4 * len(centers), np.int64)
    count = 0
    piece = scratch.piece
    for center in centers:
        points, _ = cut_ball(forest.nodes, center, Reach(HOPS, float(hops)), scratch)
        if count + points > len(rows_met):
            rows_met, earlier = np.empty(2 * (count + points), np.int64), rows_met
            for at in range(count):
                rows_met[at] = earlier[at]
        piece.edge[0] = 0  # Each point's edge gives way to its depth.
        for point in range(1, points):
            piece.edge[point] = piece.edge[piece.parent[point]] + 1
            rows_met[count] = piece.node[point]
            count += piece.edge[point] == hops
    return rows_met[:count]


@kernel
def rows_around(
    forest: Forest, centers: np.ndarray, reach: Reach, scratch: Scratch
) -> tuple[np.ndarray, np.ndarray]:
    """Return the other rows in each center's ball, and for each row its center's place."""
    room = 0
    for center in centers:
        room += cut_ball(forest.nodes, center, reach, scratch)[0]
    rows = np.empty(room, np.int64)
    origins = np.empty(room, np.int64)
    count = 0
    for at, center in enumerate(centers):
        points, _ = cut_ball(forest.nodes, center, reach, scratch)
        for point in range(1, points):
            rows[count] = scratch.piece.node[point]
            origins[count] = at
            count += rows[count] >= 0
    return rows[:count], origins[:count]


@kernel
def mark_non_overlapping(
    forest: Forest,
    centers: np.ndarray,
    reach: Reach,
    per_tree: int,
    taken: int,
    scratch: Scratch,
) -> np.ndarray:
    """Mark the centers to keep. They come grouped by tree, best first within each.

    A center is dropped if it lies in the piece of a better one that was kept, or if the two
    pieces mostly overlap. The row `taken`, unless -1, is not available and shuts out
    its surroundings like a kept center. It must come first in its tree.
    """
    keep = np.zeros(len(centers), np.bool_)
    largest = len(scratch.ways) // 2
    # For each row of the current tree, the last center whose piece held it: any, and a kept one.
    inside = np.empty(largest, np.int32)
    covered = np.empty(largest, np.int32)
    # The rows of that tree's kept pieces, end to end. numba never frees a cleared list's arrays.
    kept = np.empty(1024, np.int64)
    ends = np.zeros(len(centers) + 1, np.int64)
    first = stop = count = pieces = tree_began = cleared = 0
    for at, center in enumerate(centers):
        if not first <= center < stop:
            tree = tree_of(forest, center)
            first = forest.starts[tree]
            stop = forest.starts[tree + 1]
            count = 0
            tree_began = at
            for row in range(cleared, stop - first):
                covered[row] = inside[row] = -1
            cleared = max(cleared, stop - first)
            pieces = 0
        if count == per_tree or covered[center - first] >= tree_began:
            continue
        rows = _rows_of(forest, center, reach, scratch)
        used = ends[pieces]
        for row in rows:
            inside[row - first] = at
        if _mostly_shared(forest, rows, kept, ends[: pieces + 1], inside, first, at, reach):
            continue
        if used + len(rows) > len(kept):
            kept, earlier = np.empty(2 * (used + len(rows)), np.int64), kept
            for place in range(used):
                kept[place] = earlier[place]
        for place, row in enumerate(rows):
            covered[row - first] = at
            kept[used + place] = row
        pieces += 1
        ends[pieces] = used + len(rows)
        keep[at] = center != taken
        count += keep[at]
    return keep


@kernel
def _rows_of(forest: Forest, center: int, reach: Reach, scratch: Scratch) -> np.ndarray:
    """Return the forest rows in a piece, the center first."""
    count, _ = cut(forest, center, reach, scratch)
    rows = np.empty(count + 1, np.int64)
    rows[0] = center
    row_count = 1
    for row in range(count):
        node = scratch.piece.node[row]
        if node >= 0 and node != center:
            rows[row_count] = node
            row_count += 1
    return rows[:row_count]


@kernel
def _mostly_shared(
    forest: Forest,
    rows: np.ndarray,
    kept: np.ndarray,
    ends: np.ndarray,
    inside: np.ndarray,
    first: int,
    stamp: int,
    reach: Reach,
) -> bool:
    """Tell if a kept piece shares over half of the smaller one, by working or by file nodes."""
    nodes = forest.nodes
    center = forest.nodes[rows[0]]
    members = 0
    for row in rows:
        members += nodes[row].members
    for piece in range(len(ends) - 1):
        others = kept[ends[piece] : ends[piece + 1]]
        other = nodes[others[0]]
        squared = (other.x - center.x) ** 2 + (other.y - center.y) ** 2 + (other.z - center.z) ** 2
        if reach.kind != HOPS and squared > (2 * reach.radius) ** 2:
            continue
        shared = shared_members = other_members = 0
        for row in others:
            other_members += nodes[row].members
            if inside[row - first] == stamp:
                shared += 1
                shared_members += nodes[row].members
        if 2 * shared > min(len(rows), len(others)):
            return True
        if 2 * shared_members > min(members, other_members):
            return True
    return False
