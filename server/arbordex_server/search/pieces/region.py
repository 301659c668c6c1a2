"""The piece of a neuron that a substructure query means."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arbordex_indexer.settings import Settings
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, LimitError
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import join
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.tree import Tree, working_tree
from arbordex_morph.pieces.cutting import BELOW, HOPS, PATH, SPHERE, Piece, Reach, piece_at
from arbordex_morph.pieces.marked import (
    marked_ball,
    marked_sphere,
    middle,
    nearest_row,
    nodes_in_box,
)
from arbordex_proto.options import PieceOptions
from arbordex_proto.results import Patch
from arbordex_server.search.scope import allowed_by

_BROKEN_SHARE = 0.25  # Of the neurons in scope, beyond which a search compares across gaps.

_LEAST_STEPS = 2  # In a radius.
_COMPARTMENTS = {1: "soma", 2: "axon", 3: "basal", 4: "apical"}


@dataclass(frozen=True)
class Region:
    cell: Cell
    center: int
    reach: Reach
    number: int | None = None
    """The neuron's number, if it is in the index."""

    @cached_property
    def piece(self) -> Piece:
        return piece_at(self.cell.forest, self.center, self.reach)

    @cached_property
    def unit(self) -> float:
        """The region's radius as a length, by which its features lose their units."""
        if self.reach.kind in (HOPS, BELOW):
            return float(self.piece.branches["path"].max(initial=0)) or 1.0
        return self.reach.radius or 1.0

    @cached_property
    def position(self) -> np.ndarray:
        node = self.cell.forest.nodes[self.center]
        return self.cell.origin + np.array([node["x"], node["y"], node["z"]])

    @cached_property
    def _nearest_row(self) -> int:
        xyz = self.cell.neuron.xyz
        owner = self.cell.owner
        return nearest_row(xyz, owner, self.position, self.center, 1e-4 * self.unit)

    @property
    def node(self) -> int:
        """The id of the file's node that is nearest to the center."""
        return int(self.cell.neuron.ids[self._nearest_row])

    @property
    def part(self) -> str | None:
        """The compartment that the file gives the center."""
        return _COMPARTMENTS.get(int(self.cell.forest.nodes["type"][self.center]))

    @property
    def path_distance(self) -> float:
        """The length of cable from the center up to the root of its fragment."""
        earlier = self.cell.forest.nodes[: self.center + 1]
        is_above = np.arange(len(earlier)) + earlier["size"] > self.center
        return float(earlier["edge"][is_above].sum(dtype=float))

    def patch(self) -> Patch:
        cell = self.cell
        neuron = self.cell.neuron
        rows = self.piece.node
        in_piece = np.zeros(len(cell.forest.nodes), bool)
        in_piece[rows[rows >= 0]] = True
        members = in_piece.take(cell.owner)
        members[self._nearest_row] |= not members.any()
        return Patch(self.node, tuple(self.position.tolist()), tuple(neuron.ids[members].tolist()))

    def resize_by(self, size: float) -> "Region":
        """Return the same shape `size` times as large. Its nodes are no longer a step apart."""
        if size == 1:
            return self
        nodes = self.cell.forest.nodes.copy()
        for column in ("x", "y", "z", "radius", "edge"):
            nodes[column] *= size
        cell = replace(self.cell, forest=join([nodes]))
        return replace(self, cell=cell, reach=Reach(self.reach.kind, self.reach.radius * size))


def cell_of(snapshot: Snapshot, query: str | Neuron) -> Cell:
    if isinstance(query, str):
        return snapshot.cell(snapshot.number_of(query))
    return Cell.of(query, snapshot.settings.step)


def region_of(snapshot: Snapshot, options: PieceOptions, cell: Cell | None = None) -> Region:
    """`cell` is the query's, if that is at hand."""
    step = snapshot.settings.step
    number = snapshot.number_of(options.query) if isinstance(options.query, str) else None
    cell = cell or cell_of(snapshot, options.query)

    if options.fragments is None:
        options = replace(options, fragments=_needs_fragments(snapshot, options, cell))

    if options.node is not None:
        center = cell.row_for(options.node)
        hops = min(options.hops or 0, limits.NEURON_NODES)
        reach = Reach(PATH, options.radius) if options.radius else Reach(HOPS, float(hops))
    elif options.below is not None:
        center = cell.row_for(options.below)
        depth = Region(cell, center, Reach(BELOW, limits.COORDINATE)).unit
        reach = Reach(BELOW, 2 * depth)  # Wide enough to see that another subtree goes on.
    else:
        center, reach = _region_from_marks(
            cell, working_tree(cell.neuron, step, cell.links), options
        )

    region = Region(cell, center, reach, number)
    if reach.kind != SPHERE and (
        options.fragments or (reach.kind == HOPS and options.size_range > 1)
    ):
        region = replace(region, reach=Reach(SPHERE if options.fragments else PATH, region.unit))
    _require_usable(region, options, snapshot.settings)
    return region


def _needs_fragments(snapshot: Snapshot, options: PieceOptions, query: Cell) -> bool:
    """Tell if gaps would cut pieces short, unless the options are about joined cable alone."""
    is_by_plain_features = options.rank == "features" and not (
        options.weights or options.thickness or options.hops
    )
    if options.below is not None or not (options.rank == "shape" or is_by_plain_features):
        return False
    allowed = allowed_by(snapshot, options)
    broken = np.count_nonzero(allowed & snapshot.entries.field("is_broken"))
    return query.is_broken or bool(broken > _BROKEN_SHARE * np.count_nonzero(allowed))


def _region_from_marks(cell: Cell, tree: Tree, options: PieceOptions) -> tuple[int, Reach]:
    """With no marks, the region is the whole of the neuron."""
    if options.marks is not None:
        if not (np.abs(options.marks) <= limits.COORDINATE).all():
            raise InvalidArgumentError("marks must be finite coordinates.")
        inside = nodes_in_box(cell.neuron, tree, np.asarray(options.marks))
        return (marked_sphere if options.fragments else marked_ball)(tree, inside)
    if len(tree) > limits.WHOLE_QUERY_NODES:
        raise InvalidArgumentError(
            f"{cell.neuron.name!r} has {len(tree):,} working nodes, and only a file of up to "
            f"{limits.WHOLE_QUERY_NODES:,} can be a substructure as a whole. Give a region (node "
            "with radius, or marks), or search for whole neurons with `arbordex similar`."
        )
    if options.fragments or (tree.parent < 0).sum() > 1:
        return marked_sphere(tree, np.ones(len(tree), bool))
    return middle(tree)


def _require_usable(region: Region, options: PieceOptions, settings: Settings) -> None:
    spacing = settings.spacing
    nodes = int((region.piece.node >= 0).sum())
    if nodes > limits.REGION_NODES:
        raise LimitError(
            f"The region takes in {nodes:,} nodes; the limit is {limits.REGION_NODES:,}. "
            "Use a smaller radius, or search for whole neurons."
        )
    cable = float(region.piece.edge.sum())
    is_speck = region.reach.radius < 1e-3 * spacing and region.reach.kind != HOPS
    if is_speck or (
        options.rank == "shape" and (cable == 0 or (nodes < 2 and cable < 2 * spacing))
    ):
        raise InvalidArgumentError(
            f"The region is too small to have a shape: it holds {cable:.3g} µm of cable, and "
            f"nodes are about {spacing:g} µm apart. Choose a larger region."
        )
    # Hops count steps, which may be a little short.
    hops = region.reach.radius if region.reach.kind == HOPS else options.hops or 0
    is_resolved = region.unit >= _LEAST_STEPS * settings.step or hops >= _LEAST_STEPS
    if not is_resolved and (options.rank == "shape" or (options.radius and options.rank != "kind")):
        raise InvalidArgumentError(
            f"A radius of {region.unit:.3g} µm is under two steps of {settings.step:g} µm, so the "
            f"piece has lost its shape. Give a radius of {_LEAST_STEPS * settings.step:g} µm or "
            "more, or choose a finer `step`, for an index with `arbordex rebuild`."
        )
