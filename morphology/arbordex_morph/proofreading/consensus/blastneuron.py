"""BlastNeuron's local alignment of two trees in one frame (Wan 2015); see docs/methods.md."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError
from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.tree import Tree


class Segments(NamedTuple):
    """A tree's root, then its branches without their start nodes, in depth-first order."""

    starts: np.ndarray
    """Segment `s` is the tree's rows `starts[s]:starts[s + 1]`."""
    child_starts: np.ndarray
    children: np.ndarray
    """Its children are `children[child_starts[s]:child_starts[s + 1]]`."""


def segments_of(tree: Tree) -> Segments:
    first = tree.branches[0]
    starts = np.r_[0, first, len(tree)]
    parent = np.searchsorted(starts, tree.parent[first], side="right") - 1
    counts = np.bincount(parent, minlength=len(first) + 1)
    return Segments(starts, np.r_[0, np.cumsum(counts)], 1 + np.argsort(parent, kind="stable"))


def node_pairs(target: Tree, reference: Tree) -> np.ndarray:
    """Return the matched (target row, reference row) pairs."""
    ours = segments_of(target)
    goal = segments_of(reference)
    if len(ours.starts) * len(goal.starts) > limits.GRID_CELLS:
        raise LimitError(
            f"Aligning {len(ours.starts):,} branches with {len(goal.starts):,} needs a table "
            f"beyond the limit of {limits.GRID_CELLS:,} cells. Use `method='vote'`."
        )
    gaps = _gaps(target.xyz, ours.starts, reference.xyz, goal.starts)
    pairs = [np.zeros((0, 2), np.int64)]
    for chain, other_chain in _groups(best_totals(gaps.max() - gaps, ours, goal), ours, goal):
        rows = _far_end_first(chain, ours)
        other_rows = _far_end_first(other_chain, goal)
        if len(rows) > 1 and len(other_rows) > 1:
            path = warp(target.xyz[rows], reference.xyz[other_rows])[1]
            pairs.append(np.c_[rows[path[:, 0]], other_rows[path[:, 1]]])
    return np.vstack(pairs)


def _far_end_first(chain: list[int], segments: Segments) -> np.ndarray:
    return np.concatenate([np.arange(*segments.starts[s : s + 2]) for s in chain])[::-1]


@kernel
def _gaps(
    xyz: np.ndarray, starts: np.ndarray, other_xyz: np.ndarray, other_starts: np.ndarray
) -> np.ndarray:
    gaps = np.empty((len(starts) - 1, len(other_starts) - 1))
    xs, ys, zs = other_xyz[:, 0].copy(), other_xyz[:, 1].copy(), other_xyz[:, 2].copy()
    for a in range(len(gaps)):
        least = np.full(len(xs), np.inf)
        for row in range(starts[a], starts[a + 1]):
            x, y, z = xyz[row, 0], xyz[row, 1], xyz[row, 2]
            for at in range(len(xs)):
                squared = (xs[at] - x) ** 2 + (ys[at] - y) ** 2 + (zs[at] - z) ** 2
                least[at] = squared if squared < least[at] else least[at]
        for b in range(gaps.shape[1]):
            gaps[a, b] = math.sqrt(least[other_starts[b] : other_starts[b + 1]].min())
    return gaps


@kernel
def best_totals(weights: np.ndarray, ours: Segments, others: Segments) -> np.ndarray:
    """Turn the weights w(a, b) into T(a, b), in place, from the leaves upward."""
    totals = weights
    for a in range(totals.shape[0] - 1, -1, -1):
        below = ours.children[ours.child_starts[a] : ours.child_starts[a + 1]]
        for b in range(totals.shape[1] - 1, -1, -1):
            first = others.child_starts[b]
            stop = others.child_starts[b + 1]
            best = 0.0
            for child in below:
                best = max(best, totals[child, b])
            for at in range(first, stop):
                best = max(best, totals[a, others.children[at]])
            if len(below) == 2 and stop - first == 2:
                p, q, r, s = below[0], below[1], others.children[first], others.children[first + 1]
                best = max(best, totals[p, r] + totals[q, s], totals[p, s] + totals[q, r])
            elif len(below) and stop > first:
                best = max(best, _best_pairing(totals, below, others.children[first:stop]))
            totals[a, b] += best
    return totals


@kernel
def _best_pairing(totals: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> float:
    """The Hungarian method, since SciPy's solver cannot be called from a kernel."""
    few = min(len(rows), len(columns))
    many = max(len(rows), len(columns))
    cost = np.zeros((few + 1, many + 1))  # Counted from 1; column 0 starts each search.
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            a, b = (i, j) if len(rows) == few else (j, i)
            cost[a + 1, b + 1] = -totals[row, column]
    row_price = np.zeros(few + 1)
    column_price = np.zeros(many + 1)
    holder = np.zeros(many + 1, np.int64)
    came_from = np.zeros(many + 1, np.int64)
    for new in range(1, few + 1):
        holder[0] = new
        column = 0
        slack = np.full(many + 1, np.inf)
        reached = np.zeros(many + 1, np.bool_)
        while holder[column]:
            reached[column] = True
            row = holder[column]
            step = np.inf
            following = 0
            for j in range(1, many + 1):
                if not reached[j]:
                    reduced = cost[row, j] - row_price[row] - column_price[j]
                    if reduced < slack[j]:
                        slack[j] = reduced
                        came_from[j] = column
                    if slack[j] < step:
                        step = slack[j]
                        following = j
            for j in range(many + 1):
                if reached[j]:
                    row_price[holder[j]] += step
                    column_price[j] -= step
                else:
                    slack[j] -= step
            column = following
        while column:
            holder[column] = holder[came_from[column]]
            column = came_from[column]
    return column_price[0]


def _groups(
    totals: np.ndarray, ours: Segments, others: Segments
) -> Iterator[tuple[list[int], list[int]]]:
    """Trace back from the roots; yield the chains of segments that match each other."""
    from scipy.optimize import linear_sum_assignment

    waiting = [([0], [0])]
    while waiting:
        chain, other_chain = waiting.pop()
        a, b = chain[-1], other_chain[-1]
        below = ours.children[slice(*ours.child_starts[a : a + 2])]
        other_below = others.children[slice(*others.child_starts[b : b + 2])]
        block = totals[np.ix_(below, other_below)]
        rows, columns = linear_sum_assignment(block, maximize=True)
        options = (
            block[rows, columns].sum(),
            totals[below, b].max(initial=-1),
            totals[a, other_below].max(initial=-1),
        )
        choice = np.argmax(options)
        if choice == 0:
            yield chain, other_chain
            waiting += [([p], [q]) for p, q in zip(below[rows], other_below[columns], strict=True)]
        elif choice == 1:
            waiting.append(([*chain, below[totals[below, b].argmax()]], other_chain))
        else:
            waiting.append((chain, [*other_chain, other_below[totals[a, other_below].argmax()]]))


@kernel
def _mean_distance(p: np.ndarray, q: np.ndarray, i: int, last_i: int, j: int, last_j: int) -> float:
    total = 0.0
    for a in range(i, last_i + 1):
        for b in range(j, last_j + 1):
            total += math.sqrt(
                (p[a, 0] - q[b, 0]) ** 2 + (p[a, 1] - q[b, 1]) ** 2 + (p[a, 2] - q[b, 2]) ** 2
            )
    return total / ((last_i - i + 1) * (last_j - j + 1))


@kernel
def warp(p: np.ndarray, q: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the least cost of stepping along two node sequences together, and its pairs."""
    n, m = len(p) - 1, len(q) - 1
    cost = np.full((n, m), np.inf)
    move = np.zeros((n, m), np.int8)
    cost[0, 0] = _mean_distance(p, q, 0, 1, 0, 1)
    for i in range(n):
        for j in range(m):
            for code in range(1, 4):  # The moves (1, 0), (0, 1) and (1, 1); ties go to the later.
                g, h = code & 1, code >> 1
                if i >= g and j >= h:
                    total = cost[i - g, j - h] + _mean_distance(p, q, i - g, i + 1, j - h, j + 1)
                    if total <= cost[i, j]:
                        cost[i, j] = total
                        move[i, j] = code
    pairs = np.empty((n + m, 2), np.int64)
    count = 1
    pairs[0, 0] = n
    pairs[0, 1] = m
    i = n - 1
    j = m - 1
    while True:
        pairs[count, 0], pairs[count, 1] = i, j
        count += 1
        if i == 0 and j == 0:
            return cost[n - 1, m - 1], pairs[:count]
        i, j = i - (move[i, j] & 1), j - (move[i, j] >> 1)
