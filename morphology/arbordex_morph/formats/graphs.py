"""Neurons from formats that list points and edges, and no parents."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, LimitError
from arbordex_morph.model.neuron import SOMA, Neuron

Point = Sequence[float]
"""x, y, z and radius."""


def from_edges(
    name: str,
    points: np.ndarray,
    edges: ArrayLike,
    *,
    types: ArrayLike = 0,
    ids: ArrayLike | None = None,
    roots: ArrayLike = (),
) -> Neuron:
    """Join (n, 4) points by pairs of rows, which may repeat and have no direction.

    A fragment is rooted at its thickest soma point, else at one of `roots`, else at its first row.
    """
    from scipy.sparse import coo_array, csgraph

    count = len(points)
    pairs = np.array(edges, np.int64).reshape(-1, 2)
    if not count:
        raise InvalidArgumentError("There are no nodes")
    strays = pairs[(pairs < 0) | (pairs >= count)]
    if len(strays):
        raise InvalidArgumentError(f"An edge leads to node {strays[0]}, and there are {count:,}")
    types = np.broadcast_to(types, count)
    rows = np.arange(count)
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)

    def graph(links: np.ndarray, size: int) -> coo_array:
        return coo_array((np.ones(len(links)), tuple(links.T.astype(np.int32))), (size, size))

    fragments, fragment = csgraph.connected_components(graph(pairs, count), directed=False)
    thickness = np.where(types == SOMA, points[:, 3], -np.inf)
    order = np.lexsort((rows, ~np.isin(rows, roots), -thickness))
    tops = order[np.unique(fragment[order], return_index=True)[1]]
    # One more node, above every root, lets a single search reach all fragments.
    joined = graph(np.vstack([pairs, np.c_[tops, np.full(fragments, count)]]), count + 1)
    parent = csgraph.breadth_first_order(joined.tocsr(), count, directed=False)[1][:count]
    parent[parent == count] = -1
    is_measured = np.isfinite(points[:, 3])
    repairs = {
        "edges that close a loop, left out": len(pairs) - (count - fragments),
        "missing radius, read as 0": count - is_measured.sum(),
    }
    return Neuron(
        name,
        rows + 1 if ids is None else np.asarray(ids),
        types.copy(),
        points[:, :3],
        np.where(is_measured, points[:, 3], 0.0),
        parent,
        [f"{kind}: {number:,}" for kind, number in repairs.items() if number],
    )


class Branches:
    """Gathers runs of points, and the joins between them, in any order."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self._types: list[int] = []
        self._edges: list[tuple[int, int]] = []
        self._same: dict[int, int] = {}
        self._between: dict[tuple[int, int], list[tuple[float, int]]] = defaultdict(list)

    def add(self, points: Sequence[Point], kind: int, after: int | None = None) -> range:
        """Add a run with an SWC type, joined to the row `after`, and return its rows."""
        rows = range(len(self.points), len(self.points) + len(points))
        if rows.stop > 2 * limits.NEURON_NODES:  # Many are repeats of a fork.
            raise LimitError(f"A neuron has more nodes than {limits.NEURON_NODES:,}, the limit.")
        self.points += points
        self._types += [kind] * len(points)
        self._edges += pairwise(rows)
        if after is not None and rows:
            self.join(rows[0], after)
        return rows

    def join(self, row: int, other: int) -> None:
        """Link two rows. Where they lie at one place, `other` stands for both."""
        row = self._standing_for(row)
        other = self._standing_for(other)
        if row != other and tuple(self.points[row][:3]) == tuple(self.points[other][:3]):
            self._same[row] = other
        self._edges.append((row, other))

    def between(self, first: int, second: int, share: float) -> int:
        """Return a row at a share of the way along the edge from one row to another."""
        if not 1e-6 < share < 1 - 1e-6 or first == second:
            return first if share < 0.5 else second
        known = self._between[first, second]
        if not (rows := [row for at, row in known if abs(at - share) < 1e-6]):
            point = np.array([1 - share, share]) @ [self.points[first], self.points[second]]
            rows += self.add([point.round(9).tolist()], self._types[second])
            known.append((share, rows[0]))
        return rows[0]

    def nearest(self, rows: Sequence[int], point: Point) -> int:
        gaps = np.array([self.points[row][:3] for row in rows]) - point[:3]
        return rows[int(np.argmin((gaps**2).sum(axis=1)))]

    def _standing_for(self, row: int) -> int:
        while row in self._same:
            above = self._same[row]
            self._same[row] = row = self._same.get(above, above)  # Halves a long way.
        return row

    def _all_edges(self) -> Iterator[tuple[int, int]]:
        between = {
            (self._standing_for(a), self._standing_for(b)): [row for _, row in sorted(rows)]
            for (a, b), rows in self._between.items()
        }
        for a, b in ((self._standing_for(a), self._standing_for(b)) for a, b in self._edges):
            yield from pairwise([a, *(between.get((a, b)) or between.get((b, a), [])[::-1]), b])

    def neuron(self, name: str, roots: Sequence[int] = (), *, typed_edges: bool = False) -> Neuron:
        """With `typed_edges`, a point that runs share has the type of the one that leads to it."""
        standing = np.array([self._standing_for(row) for row in range(len(self.points))], int)
        kept, new_row = np.unique(standing, return_inverse=True)
        points = np.array(self.points, float).reshape(-1, 4)
        types = np.array(self._types, int)
        edges = new_row[np.array(list(self._all_edges()), int)]
        cell = from_edges(name, points[kept], edges, types=types[kept], roots=new_row[list(roots)])
        for a, b in self._edges if typed_edges else ():
            for child, above in ((new_row[a], new_row[b]), (new_row[b], new_row[a])):
                if cell.parent[child] == above and cell.types[child] != SOMA:
                    cell.types[child] = types[a] or types[b]
        return cell


def soma_point(points: ArrayLike) -> Point:
    """Return one point for a soma that is drawn as an outline, a stack of them, or a cylinder."""
    outline = np.asarray(points, float)
    middle = outline[:, :3].mean(axis=0)
    spread = np.linalg.norm(outline[:, :3] - middle, axis=1).mean()
    return (*middle.tolist(), float(max(spread, outline[:, 3].mean())))
