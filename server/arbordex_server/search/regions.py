"""The piece of a neuron that a substructure query means."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arbordex_indexer.records import ORIGINAL, TREE, forest_of, tree_for
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, LimitError, NotFoundError
from arbordex_morph.forest import Forest, pack, plant
from arbordex_morph.marked import marked_ball, marked_sphere, middle, nearest_row, nodes_in_box
from arbordex_morph.neuron import Neuron, has_real_radii
from arbordex_morph.pieces import BELOW, HOPS, PATH, SPHERE, Piece, Reach, piece_at
from arbordex_morph.tree import Tree
from arbordex_morph.vectors import features_at, vectors_at
from arbordex_server.search.queries import Patch, SubstructureQuery


@dataclass(frozen=True)
class Cell:
    """A working tree, with the file's nodes that it stands for."""

    name: str
    forest: Forest
    origin: np.ndarray
    ids: np.ndarray
    xyz: np.ndarray
    owner: np.ndarray
    real_radii: bool
    number: int = -1
    """Its number in the index, or -1 for a neuron from outside."""

    @classmethod
    def stored(cls, snapshot: Snapshot, number: int) -> "Cell":
        entry, original = snapshot.entries[number], snapshot.store.values(number, ORIGINAL)
        forest = forest_of(snapshot.store.values(number, TREE))
        ids, xyz, owner = original["ids"], original["xyz"], original["owner"].astype(np.int64)
        origin = np.array(entry.origin)
        return cls(entry.name, forest, origin, ids, xyz, owner, entry.real_radii, number)

    def row_for(self, node_id: int) -> int:
        """Return the working node that stands for one of the file's."""
        rows = np.flatnonzero(self.ids == node_id)
        if not len(rows):
            raise NotFoundError(
                f"Neuron {self.name!r} has no node {node_id}. Its ids run from "
                f"{self.ids.min()} to {self.ids.max()}."
            )
        return int(self.owner[rows[0]])

    @classmethod
    def outside(cls, neuron: Neuron, tree: Tree) -> "Cell":
        forest, real_radii = plant([pack(tree)]), has_real_radii(neuron)
        xyz = neuron.xyz.view()
        xyz.flags.writeable = False  # Like a stored one, so that kernels compile once.
        return cls(neuron.name, forest, tree.xyz[0], neuron.ids, xyz, tree.owner, real_radii)


@dataclass(frozen=True)
class Region:
    cell: Cell
    centre: int
    reach: Reach

    @cached_property
    def piece(self) -> Piece:
        return piece_at(self.cell.forest, self.centre, self.reach)

    @cached_property
    def unit(self) -> float:
        """The region's radius as a length, by which its features lose their units."""
        if self.reach.kind in (HOPS, BELOW):
            return float(self.piece.branches["path"].max(initial=0)) or 1.0
        return self.reach.radius or 1.0

    @cached_property
    def center(self) -> np.ndarray:
        node = self.cell.forest.nodes[self.centre]
        return self.cell.origin + np.array([node["x"], node["y"], node["z"]])

    def vector(self, unit: float) -> np.ndarray:
        """Return the region's features, with lengths as multiples of `unit`."""
        return np.asarray(vectors_at(self.cell.forest, [self.centre], self.reach, unit)[0])

    def features(self) -> np.ndarray:
        return np.asarray(features_at(self.cell.forest, [self.centre], self.reach)[0])

    def patch(self) -> Patch:
        cell, rows = self.cell, self.piece.node
        in_piece = np.zeros(len(cell.forest.nodes), bool)
        in_piece[rows[rows >= 0]] = True
        members = in_piece.take(cell.owner)
        nearest = nearest_row(cell.xyz, cell.owner, self.center, self.centre, 1e-4 * self.unit)
        members[nearest] |= not members.any()
        return Patch(int(cell.ids[nearest]), self.center, cell.ids[members].astype(np.int64))

    def resized(self, size: float) -> "Region":
        """Return the same shape `size` times as large. Its nodes are no longer a step apart."""
        if size == 1:
            return self
        nodes = self.cell.forest.nodes.copy()
        for column in ("x", "y", "z", "radius", "edge"):
            nodes[column] *= size
        cell = replace(self.cell, forest=plant([nodes]))
        return Region(cell, self.centre, Reach(self.reach.kind, self.reach.radius * size))


def region_of(snapshot: Snapshot, query: SubstructureQuery) -> Region:
    step, tree = snapshot.settings.step, None
    if isinstance(query.neuron, str):
        cell = Cell.stored(snapshot, snapshot.number_of(query.neuron))
    else:
        tree = tree_for(query.neuron, step, 0.0)
        cell = Cell.outside(query.neuron, tree)

    if query.node is not None:
        centre, hops = cell.row_for(query.node), min(query.hops or 0, limits.NEURON_NODES)
        reach = Reach(PATH, float(query.radius)) if query.radius else Reach(HOPS, float(hops))
    elif query.below is not None:
        centre = cell.row_for(query.below)
        depth = Region(cell, centre, Reach(BELOW, limits.COORDINATE)).unit
        reach = Reach(BELOW, 2 * depth)  # Wide enough to see that another subtree goes on.
    elif query.marks is not None:
        neuron = snapshot.neuron(cell.number) if isinstance(query.neuron, str) else query.neuron
        if tree is None:
            tree = tree_for(neuron, step, snapshot.entries[cell.number].bridge)
        inside = nodes_in_box(neuron, tree, query.marks)
        centre, reach = (marked_sphere if query.fragments else marked_ball)(tree, inside)
    else:
        assert tree is not None
        centre, reach = _whole(tree, cell.name, query.fragments)

    region = Region(cell, centre, reach)
    if reach.kind != SPHERE and (query.fragments or (reach.kind == HOPS and query.size_range > 1)):
        region = Region(cell, centre, Reach(SPHERE if query.fragments else PATH, region.unit))
    _require_usable(region, query, snapshot.settings.spacing)
    return region


def _whole(tree: Tree, name: str, fragments: bool) -> tuple[int, Reach]:
    if len(tree) > limits.WHOLE_QUERY_NODES:
        raise InvalidArgumentError(
            f"{name!r} has {len(tree):,} working nodes, and only a file of up to "
            f"{limits.WHOLE_QUERY_NODES:,} can be a substructure as a whole. Give a region (node "
            "with radius, or marks), or search for whole neurons with `arbordex similar`."
        )
    if fragments or (tree.parent < 0).sum() > 1:
        return marked_sphere(tree, np.ones(len(tree), bool))
    return middle(tree)


def _require_usable(region: Region, query: SubstructureQuery, spacing: float) -> None:
    nodes = int((region.piece.node >= 0).sum())
    if nodes > limits.REGION_NODES:
        raise LimitError(
            f"The region takes in {nodes:,} nodes; the limit is {limits.REGION_NODES:,}. "
            "Use a smaller radius, or search for whole neurons."
        )
    cable = float(region.piece.edge.sum())
    is_speck = region.reach.radius < 1e-3 * spacing and region.reach.kind != HOPS
    if is_speck or (query.rank == "shape" and (cable == 0 or (nodes < 2 and cable < 2 * spacing))):
        raise InvalidArgumentError(
            f"The region is too small to have a shape: it holds {cable:.3g} µm of cable, and "
            f"nodes are about {spacing:g} µm apart. Choose a larger region."
        )
