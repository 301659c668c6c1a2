"""Walks over parent arrays. `parent` holds row numbers, -1 for a root, and has no cycle."""

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError
from arbordex_morph.kernels.compiled import kernel


@kernel
def preorder(parent: np.ndarray, ranking: np.ndarray) -> np.ndarray:
    """Return the rows depth first. Roots and siblings come in their order within `ranking`."""
    count = len(parent)
    first_child = np.full(count + 1, -1)  # The last entry, at -1, lists the roots.
    next_sibling = np.full(count, -1)
    for place in range(count - 1, -1, -1):
        row = ranking[place]
        next_sibling[row] = first_child[parent[row]]
        first_child[parent[row]] = row
    order = np.empty(count, np.int64)
    row = first_child[-1]
    for place in range(count):
        order[place] = row
        if first_child[row] >= 0:
            row = first_child[row]
        else:
            while row >= 0 and next_sibling[row] < 0:
                row = parent[row]
            row = next_sibling[row]
    return order


@kernel
def sum_below(parent: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum `values` over each node and all below it. Parents come before their children."""
    totals = values.copy()
    for row in range(len(parent) - 1, -1, -1):
        if parent[row] >= 0:
            totals[parent[row]] += totals[row]
    return totals


@kernel
def sum_above(parent: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum `values` over each node and all above it. Parents come before their children."""
    totals = values.copy()
    for row in range(len(parent)):
        if parent[row] >= 0:
            totals[row] += totals[parent[row]]
    return totals


@kernel
def longest_way_down(parent: np.ndarray, edge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the path from each node to the farthest tip below, and the child that leads there."""
    reach = np.zeros(len(parent))
    heir = np.full(len(parent), -1)
    for row in range(len(parent) - 1, -1, -1):
        above = parent[row]
        if above >= 0 and reach[row] + edge[row] >= reach[above]:
            reach[above] = reach[row] + edge[row]
            heir[above] = row
    return reach, heir


def roots_of(parent: np.ndarray) -> np.ndarray:
    """Return the root above each row, for rows in any order."""
    above = np.where(parent < 0, np.arange(len(parent)), parent)
    while not np.array_equal(above, higher := above[above]):
        above = higher
    return above


def reroot(parent: np.ndarray, root: int) -> None:
    """Make `root` the root of its fragment, in place."""
    below = -1
    while root >= 0:
        above = parent[root]
        parent[root] = below
        below = root
        root = above


def child_counts(parent: np.ndarray) -> np.ndarray:
    """Return how many children each row has."""
    return np.bincount(parent + 1, minlength=len(parent) + 1)[1:]


def edge_vectors(xyz: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Return the vector from each node's parent to the node; zero for a root."""
    return xyz - xyz.take(np.where(parent < 0, np.arange(len(parent)), parent), axis=0)


def norms(vectors: np.ndarray) -> np.ndarray:
    """Return the length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def points_along_edges(xyz: np.ndarray, parent: np.ndarray, spacing: float) -> np.ndarray:
    """Return the nodes, and enough points between them that no gap is longer than `spacing`."""
    along = edge_vectors(xyz, parent)
    parts = np.ceil(norms(along) / spacing).clip(min=1)
    if parts.sum() > 4 * limits.NEURON_NODES:
        raise LimitError(
            f"Following this cable every {spacing:g} µm takes {parts.sum():,.0f} points, which is "
            "beyond the limit. Check its units (`scale`)."
        )
    rows = np.repeat(np.arange(len(xyz)), parts.astype(int))
    shares = (np.arange(len(rows)) - (np.cumsum(parts) - parts)[rows]) / parts[rows]
    return np.asarray(xyz[rows] - shares[:, None] * along[rows])


def span(xyz: np.ndarray) -> float:
    """Return the longest distance across the points, to within a few percent and in any pose."""
    farthest = xyz[np.argmax(norms(xyz - xyz.mean(axis=0)))]
    return float(norms(xyz - farthest).max())
