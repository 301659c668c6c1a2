"""One part of a neuron, as a tree of its own."""

from dataclasses import replace

import numpy as np

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.part_names import Part, types_of
from arbordex_morph.model.topology import preorder
from arbordex_morph.model.tree import Tree, measured_tree

_BACKBONE_ORDERS = 3  # Counted from the top, since one more level of twigs raises every order.


class LacksPartError(InvalidArgumentError):
    """A neuron has no cable of the part that was asked for."""

    @classmethod
    def of(cls, name: str, part: object) -> "LacksPartError":
        kind = ", ".join(map(str, part)) if isinstance(part, tuple) else part
        lacks = "no cable" if part == "backbone" else f"no cable typed as {kind}"
        return cls(f"{name!r} has {lacks}. Leave `part` out.")


def part_tree(tree: Tree, part: Part) -> Tree | None:
    """Return the edges above a part's nodes, with the main root; None if there are none."""
    has_edge = tree.parent >= 0
    if part == "backbone":
        orders = strahler_orders(tree.parent) * has_edge
        top = orders.max()
        inside = has_edge & (orders >= min(top, max(2, top - _BACKBONE_ORDERS + 1)))
    else:
        inside = has_edge & np.isin(tree.types, types_of(part))
    if not tree.edge[inside].any():
        return None
    # Where the part leaves other cable, it gets a root of its own.
    starts = np.flatnonzero(inside & ~inside[tree.parent] & (tree.parent > 0))
    rows = np.r_[np.arange(len(tree)), tree.parent[starts]]
    parent = np.r_[np.where(inside, tree.parent, -1), np.full(len(starts), -1)]
    parent[starts] = len(tree) + np.arange(len(starts))
    whole = Tree(tree.xyz[rows], tree.radius[rows], tree.types[rows], parent, tree.owner)
    ranking = np.r_[0, len(tree) : len(rows), 1 : len(tree)]
    order = preorder(parent, ranking)
    return whole.take_rows(order[(order == 0) | np.r_[inside, np.ones(len(starts), bool)][order]])


def part_of(neuron: Neuron, part: Part, links: np.ndarray) -> Neuron | None:
    """Return a part as a neuron with new ids. `links` replaces the neuron's own parents."""
    tree = part_tree(measured_tree(replace(neuron, parent=links)), part)
    if tree is None:
        return None
    return Neuron(neuron.name, np.arange(len(tree)), tree.types, tree.xyz, tree.radius, tree.parent)


@kernel
def strahler_orders(parent: np.ndarray) -> np.ndarray:
    """Tips have order 1, which rises wherever two branches of the highest order meet."""
    orders = np.ones(len(parent), np.int64)
    highest = np.zeros(len(parent), np.int64)
    for row in range(len(parent) - 1, -1, -1):
        above = parent[row]
        if above >= 0 and orders[row] >= highest[above]:
            orders[above] = orders[row] + (orders[row] == highest[above])
            highest[above] = orders[row]
    return orders
