"""From what a person marks to a center and a radius."""

import numpy as np

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.forest import join, pack
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import norms, roots_of
from arbordex_morph.model.tree import Tree
from arbordex_morph.pieces.cutting import (
    HOPS,
    PATH,
    SPHERE,
    Piece,
    Reach,
    distances_along,
    piece_at,
)


def nodes_in_box(neuron: Neuron, tree: Tree, marks: np.ndarray) -> np.ndarray:
    """Mask the tree's nodes that lie in the marks' bounding box, or stand for a file node in it."""
    low, high = marks.min(axis=0), marks.max(axis=0)
    slack = 1e-9 * np.abs(marks).max()  # Scaling rounds marks and nodes alike, but not equally.

    def boxed(xyz: np.ndarray) -> np.ndarray:
        return np.asarray(((xyz >= low - slack) & (xyz <= high + slack)).all(axis=1))

    inside = boxed(tree.xyz)
    inside[tree.owner[boxed(neuron.xyz)]] = True
    if not inside.any():
        gap = norms(neuron.xyz - neuron.xyz.clip(low, high)).min()
        hint = "Mark a wider region, or check that the marks are in the neuron's units (`scale`)."
        if neuron.scale != (1.0, 1.0, 1.0):
            hint += f" The neuron's file was scaled by {neuron.scale[0]:g}."
        raise InvalidArgumentError(
            f"The marks enclose no node of {neuron.name!r}: its nearest node is {gap:,.1f} µm "
            f"from their bounding box. {hint}"
        )
    return inside


def marked_ball(tree: Tree, inside: np.ndarray) -> tuple[int, Reach]:
    """Return the center and the radius in hops of the largest marked piece, as in Yang 2020."""
    piece_of = roots_of(np.where(inside & inside[tree.parent], tree.parent, -1))
    sizes = np.bincount(piece_of[inside], minlength=len(tree))
    # Of pieces of one size, the one with the earliest row of the file wins.
    contenders = piece_of[np.r_[tree.owner, np.flatnonzero(inside)]]
    largest = contenders[np.argmax(sizes[contenders])]
    rows = np.flatnonzero(piece_of == largest)
    center, reach = middle(tree.take_rows(rows), HOPS)
    if reach.radius == 0:
        raise InvalidArgumentError(
            "The marks enclose no two connected nodes, so the region has no shape. "
            "Mark a wider region."
        )
    return int(rows[center]), reach


def marked_sphere(tree: Tree, inside: np.ndarray) -> tuple[int, Reach]:
    """Return a sphere around all marked nodes, centered on the one nearest to their middle."""
    xyz = tree.xyz[inside]
    center = np.argmin(norms(xyz - (xyz.min(axis=0) + xyz.max(axis=0)) / 2))
    radius = float(norms(xyz - xyz[center]).max()) * (1 + 1e-5)
    return int(np.flatnonzero(inside)[center]), Reach(SPHERE, radius)


def middle(tree: Tree, kind: int = PATH) -> tuple[int, Reach]:
    """Return the center of a connected tree, and the least reach from it that takes in all.

    The center lies halfway along the longest path, which is where peeling leaves ends up.
    Of two such nodes it is the parent.
    """
    forest = join([pack(tree)])

    def seen_from(row: int) -> tuple[Piece, np.ndarray]:
        piece = piece_at(forest, row, Reach(HOPS, float(len(tree))))
        return piece, distances_along(piece, in_hops=kind == HOPS)

    piece, distances = seen_from(0)
    piece, distances = seen_from(piece.node[distances.argmax()])
    longest = [int(distances.argmax())]
    while longest[-1]:
        longest.append(int(piece.parent[longest[-1]]))
    along = distances[longest]
    rows = piece.node[longest]
    radii = np.maximum(along, along[0] - along)
    best = np.lexsort((rows, radii))[0]
    return int(rows[best]), Reach(kind, float(radii[best]))


@kernel
def nearest_row(
    xyz: np.ndarray, owner: np.ndarray, point: np.ndarray, center: int, slack: float
) -> int:
    """Return the file's row nearest to a point. Within `slack`, one that `center` owns wins."""
    nearest = 0
    least = np.inf
    for row in range(len(xyz)):
        x, y, z = xyz[row, 0] - point[0], xyz[row, 1] - point[1], xyz[row, 2] - point[2]
        gap = np.sqrt(x * x + y * y + z * z) - (slack if owner[row] == center else 0.0)
        if gap < least:
            nearest = row
            least = gap
    return nearest
