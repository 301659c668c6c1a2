"""The cleaned, depth-first trees that everything is measured on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError
from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.neuron import SOMA, Neuron
from arbordex_morph.model.node_types import part_types
from arbordex_morph.model.soma import outline_rows, soma_runs, with_soma_labelled
from arbordex_morph.model.topology import (
    child_counts,
    edge_vectors,
    longest_way_down,
    norms,
    preorder,
    reroot,
    roots_of,
    sum_above,
    sum_below,
)

_THINNEST_SOMA = 0.1  # Of its points' spread. Thinner points are an outline, which gives the size.


@dataclass(frozen=True)
class Tree:
    """A forest in depth-first order, with the main root in row 0 and no negative radius.

    `owner` has one entry per row of the neuron's file: the node that stands for that row,
    or -1 in a part of a tree that leaves it out.
    """

    xyz: np.ndarray
    radius: np.ndarray
    types: np.ndarray
    parent: np.ndarray
    owner: np.ndarray

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def edge(self) -> np.ndarray:
        """The length from each node to its parent; 0 for a root."""
        return norms(edge_vectors(self.xyz, self.parent))

    @cached_property
    def children(self) -> np.ndarray:
        return child_counts(self.parent)

    @cached_property
    def path(self) -> np.ndarray:
        """The length from each node to its root."""
        return sum_above(self.parent, self.edge)

    @cached_property
    def way_down(self) -> tuple[np.ndarray, np.ndarray]:
        """The longest path below each node, and the child that it leads through, or -1."""
        return longest_way_down(self.parent, self.edge)

    @cached_property
    def branches(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last row of each branch, which fills the rows between them.

        A branch starts at the parent of its first row.
        """
        has_parent = self.parent >= 0
        ends_run = ~has_parent | (self.children != 1)
        first = np.flatnonzero(has_parent & ends_run[self.parent])
        return first, np.flatnonzero(has_parent & ends_run)

    def take_rows(self, order: np.ndarray) -> "Tree":
        """Return the given rows. A node whose parent is not among them becomes a root."""
        new_row = np.full(len(self) + 1, -1)
        new_row[order] = np.arange(len(order))
        return Tree(
            self.xyz.take(order, axis=0),
            self.radius[order],
            self.types[order],
            new_row[self.parent[order]],
            new_row[self.owner],
        )


def measured_tree(neuron: Neuron) -> Tree:
    """Return the `cleaned_tree` that is rooted at the soma, wherever the file has that."""
    neuron, parent = with_soma_labelled(neuron), neuron.parent
    soma = soma_off_the_root(neuron, parent)
    if len(soma):
        parent = _rooted_in(soma, neuron, parent)
    return cleaned_tree(neuron, parent)


def soma_off_the_root(neuron: Neuron, parent: np.ndarray) -> np.ndarray:
    """Return the rows of the soma's points, unless there is no soma or a root lies in one."""
    is_attached = ~outline_rows(neuron, parent)
    if not (is_attached & (neuron.types == SOMA) & (parent < 0)).any():
        for rows in soma_runs(neuron):
            if is_attached[rows[0]]:
                return rows
    return np.zeros(0, int)


def _rooted_in(soma: np.ndarray, neuron: Neuron, parent: np.ndarray) -> np.ndarray:
    """The root is the thickest point; of several, the one nearest to the soma's middle."""
    gaps = norms(neuron.xyz[soma] - neuron.xyz[soma].mean(axis=0))
    parent = parent.copy()
    reroot(parent, soma[np.lexsort((gaps, -neuron.radius[soma]))[0]])
    return parent


def cleaned_tree(neuron: Neuron, parent: np.ndarray) -> Tree:
    """Choose the main root and merge the soma's points into it (docs/methods.md).

    `parent` replaces the neuron's own links. Siblings keep the file's order.
    """
    whole = _without_outlines(neuron, parent)
    parent = whole.parent
    rows = np.arange(len(whole))
    roots = np.flatnonzero(parent < 0)
    sizes = np.bincount(roots_of(parent))[roots] if len(roots) > 1 else np.array([len(parent)])
    best = np.lexsort((roots, -sizes, whole.types[roots] != SOMA))[0]
    main = roots[best]
    tree = whole.take_rows(preorder(parent, np.r_[main, rows[:main], rows[main + 1 :]]))

    fragment = slice(sizes[best])
    not_soma = (tree.types[fragment] != SOMA).astype(float)
    soma = np.flatnonzero(sum_above(tree.parent[fragment], not_soma) == 0)
    is_only_a_colour = len(soma) == sizes[best] > 3
    if len(soma) <= 1 or is_only_a_colour:
        return tree
    spread = norms(tree.xyz[soma] - tree.xyz[soma].mean(axis=0)).mean()
    if len(soma) > 2 and tree.radius[soma].max() < _THINNEST_SOMA * spread:
        tree.radius[0] = spread
    merged = np.append(rows, -1)
    merged[soma] = 0
    tree = Tree(tree.xyz, tree.radius, tree.types, merged[tree.parent], merged[tree.owner])
    return tree.take_rows(np.delete(rows, soma[1:]))


def _without_outlines(neuron: Neuron, parent: np.ndarray) -> Tree:
    """Merge separate outlines into the soma. If there is no other, they become one node."""
    is_outline = outline_rows(neuron, parent)
    owner = np.arange(len(parent))
    xyz = neuron.xyz
    radius = np.maximum(neuron.radius, 0.0)
    types = part_types(neuron)
    if not is_outline.any():
        return Tree(xyz, radius, types, parent, owner)
    others = np.flatnonzero((neuron.types == SOMA) & ~is_outline)
    if len(others):
        soma = others[radius[others].argmax()]
    else:
        soma = np.flatnonzero(is_outline & (parent < 0))[0]
        xyz = xyz.copy()
        xyz[soma] = xyz[is_outline].mean(axis=0)
        radius[soma] = norms(neuron.xyz[is_outline] - xyz[soma]).mean()
    owner[is_outline] = soma
    return Tree(xyz, radius, types, parent, owner).take_rows(np.unique(owner))


def working_tree(neuron: Neuron, step: float, parent: np.ndarray | None = None) -> Tree:
    """Root a neuron at its soma, order it by geometry and resample it. Step 0 keeps its nodes."""
    neuron = with_soma_labelled(neuron)
    parent = neuron.parent if parent is None else parent
    soma = soma_off_the_root(neuron, parent)
    if len(soma) > 1:  # Its points merge only at a root.
        parent = _rooted_in(soma, neuron, parent)
    return tree_as_typed(neuron, step, parent)


def tree_as_typed(neuron: Neuron, step: float, parent: np.ndarray) -> Tree:
    """The same, but no soma is guessed, and only one at a root has its points merged."""
    tree = cleaned_tree(neuron, parent)
    somata = np.flatnonzero(tree.types == SOMA)
    if len(somata) and somata[0] != 0:
        thickest = somata[np.lexsort((*tree.xyz[somata].T, tree.radius[somata]))[-1]]
        tree = reroot_tree(tree, thickest)
    tree = _ordered_by_cable(tree)
    return resample(tree, step, neuron.name) if step > 0 else tree


def reroot_tree(tree: Tree, root: int) -> Tree:
    """Return the tree with another main root. Its rows need not be in order beforehand."""
    links = tree.parent.copy()
    reroot(links, root)
    order = preorder(links, np.roll(np.arange(len(tree)), -root))
    return Tree(tree.xyz, tree.radius, tree.types, links, tree.owner).take_rows(order)


def _ordered_by_cable(tree: Tree) -> Tree:
    """Put short twigs first, which keeps neighbours close in memory, and the soma's tree first."""
    cable = sum_below(tree.parent, tree.edge)
    is_root = tree.parent < 0
    cable[is_root] *= -1
    if tree.types[0] == SOMA:
        cable[0] = -np.inf
    has_siblings = is_root | (tree.children[tree.parent] > 1)
    rivals = np.flatnonzero(has_siblings)
    # Single precision hides the rounding that depends on the order of summing.
    rivals = rivals[np.lexsort((*tree.xyz[rivals].T, cable[rivals].astype(np.float32)))]
    return tree.take_rows(preorder(tree.parent, np.r_[rivals, np.flatnonzero(~has_siblings)]))


def resample(tree: Tree, step: float, name: str, *, even: bool = True) -> Tree:
    """Keep roots, forks and tips, and cut each branch into equal arcs of about `step`.

    If not `even`, arcs are exactly `step` from the far end, and the first takes what is left.
    """
    first, last = tree.branches
    lengths = tree.path[last] - tree.path[tree.parent[first]]
    # The nudge keeps a branch of exactly 2.5 steps from rounding by its pose.
    arcs = np.maximum(1, np.floor(lengths / step + (0.500001 if even else 0.999999)))
    count = arcs.sum() + (tree.parent < 0).sum()
    if not count <= limits.NEURON_NODES:
        raise LimitError(
            f"Neuron {name!r} would have {count:,.0f} nodes at a step of {step:g}; the limit is "
            f"{limits.NEURON_NODES:,}. Check its units (`scale`), or use a longer step."
        )
    arcs_at = np.zeros(len(tree), np.int64)
    arcs_at[last] = arcs
    below, share, parent, owner = _place_nodes(
        tree.parent, tree.path, arcs_at, int(count), 0.0 if even else step
    )
    above = np.where(tree.parent[below] < 0, below, tree.parent[below])
    xyz = tree.xyz.take(below, axis=0)
    xyz += share[:, None] * (tree.xyz.take(above, axis=0) - xyz)
    # A soma's radius says nothing about the cable that leaves it.
    taper = np.where(tree.types[above] == SOMA, 0.0, tree.radius[above] - tree.radius[below])
    radius = tree.radius[below] + share * taper
    return Tree(xyz, radius, tree.types[below], parent, owner[tree.owner])


@kernel
def _place_nodes(
    parent: np.ndarray, path: np.ndarray, arcs_at: np.ndarray, count: int, step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Put each new node on the edge above an old row, at a share of the way up.

    `arcs_at` is nonzero at the last row of each branch, and a `step` of 0 makes its arcs equal.
    Also returns the new parents, and the new node nearest to each old row along its branch.
    """
    below = np.empty(count, np.int64)
    share = np.zeros(count)
    new_parent = np.full(count, -1)
    owner = np.empty(len(parent), np.int64)
    node = first = 0
    for last in range(len(parent)):
        if parent[last] < 0:
            below[node] = last
            owner[last] = node
            node += 1
            first = last + 1
        elif arcs_at[last]:
            arcs = arcs_at[last]
            start = parent[first]
            spacing = step or (path[last] - path[start]) / arcs
            for row in range(first, last + 1):
                arc = arcs - int((path[last] - path[row]) / spacing + 0.5) if spacing else arcs
                owner[row] = node + arc - 1 if arc else owner[start]
            row = first
            for arc in range(1, arcs + 1):
                target = path[last] - (arcs - arc) * spacing
                while row < last and (path[row] < target or arc == arcs):
                    row += 1
                if arc < arcs and path[row] > path[parent[row]]:
                    share[node] = (path[row] - target) / (path[row] - path[parent[row]])
                below[node] = row
                new_parent[node] = owner[start] if arc == 1 else node - 1
                node += 1
            first = last + 1
    return below, share, new_parent, owner
