"""Neurons as flat lines, ready for a figure or for the web page."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from arbordex_morph.model.neuron import AXON, SOMA, Neuron
from arbordex_morph.registration.affine import transform_points
from arbordex_proto.results import Hit, Patch

# From the palette of Okabe and Ito, which colour-blind people can tell apart.
BLUE = "#0072b2"
ORANGE = "#d55e00"
SKY = "#8ec9ea"
CONTEXT = "#cfd4da"
GROUP_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_PALE_ORANGE = "#f0b183"


class Layer(NamedTuple):
    segments: np.ndarray
    """(n, 2, 2): the two ends of each line."""
    dots: np.ndarray
    colour: str
    width: float


class Panel(NamedTuple):
    title: Sequence[str]
    layers: Sequence[Layer]
    half_width: float
    """How far from the origin there is something that must be seen."""
    labels: Sequence[tuple[str, np.ndarray]] = ()


@dataclass(frozen=True)
class View:
    """A parallel projection about a middle."""

    middle: np.ndarray
    axes: np.ndarray
    half_width: float

    @classmethod
    def of(cls, xyz: np.ndarray, margin: float = 1.06, *, upright: bool = False) -> "View":
        """Face some points. `upright` keeps to two of the file's axes, so that up stays up."""
        if upright:
            # People expect x and y, unless much is lost.
            extents = np.ptp(xyz, axis=0) * [1, 1, 0.5]
            axes = np.delete(np.eye(3), np.argmin(extents), axis=1)
        else:
            centered = xyz - xyz.mean(axis=0)
            axes = np.linalg.eigh(centered.T @ centered)[1][:, :0:-1]
        return cls.along(axes, xyz, margin)

    @classmethod
    def along(cls, axes: np.ndarray, xyz: np.ndarray, margin: float) -> "View":
        flat = xyz @ axes
        middle = (flat.min(axis=0) + flat.max(axis=0)) / 2
        return cls(middle, axes, max(margin * float(np.ptp(flat, axis=0).max()) / 2, 1.0))

    def layer(
        self,
        neuron: Neuron,
        colour: str,
        width: float,
        mask: np.ndarray | None = None,
        xyz: np.ndarray | None = None,
    ) -> Layer:
        """Draw the edges above the masked nodes, at `xyz` if the neuron has been moved."""
        flat = (neuron.xyz if xyz is None else xyz) @ self.axes - self.middle
        mask = np.ones(len(neuron), bool) if mask is None else mask
        rows = np.flatnonzero(mask & (neuron.parent >= 0))
        somata = np.flatnonzero(mask & (neuron.parent < 0) & (neuron.types == SOMA))[:1]
        return Layer(
            np.stack([flat[neuron.parent[rows]], flat[rows]], axis=1), flat[somata], colour, width
        )


def round_length(half_width: float) -> float:
    """Return 1, 2 or 5 times a power of ten that suits a scale bar."""
    power = 10.0 ** math.floor(math.log10(0.7 * half_width))
    return power * max(factor for factor in (1, 2, 5) if factor * power <= 0.7 * half_width * 1.001)


def unit_of(neuron: Neuron) -> str:
    """For jobs that take a tracing in any units, and often get one in voxels."""
    return "µm" if neuron.has_units else "file units"


def place_over_query(neuron: Neuron, hit: Hit) -> np.ndarray:
    """Return where a hit's neuron lies once the hit is laid over the query."""
    return neuron.xyz if hit.transform is None else transform_points(neuron.xyz, hit.transform)


def match_closeness(query: Neuron, neuron: Neuron, hit: Hit) -> np.ndarray:
    from scipy.spatial import KDTree

    from arbordex_morph.model.topology import points_along_edges, span  # Loads numba.

    xyz = place_over_query(neuron, hit)
    half = max(span(query.xyz), span(xyz) / 100, 1e-6) / 40
    gaps = KDTree(points_along_edges(xyz, neuron.parent, half / 5)).query(query.xyz)[0]
    return np.asarray(1 / (1 + (gaps / half) ** 2))


def edges_within(neuron: Neuron, node_ids: Sequence[int]) -> np.ndarray:
    """Mask the nodes whose edges lie in a piece. A piece of one node shows that node's edges."""
    inside = np.isin(neuron.ids, node_ids)
    above_inside = inside[neuron.parent] & (neuron.parent >= 0)
    whole = inside & above_inside
    return np.asarray(
        whole | (inside & (neuron.parent < 0)) if whole.any() else inside | above_inside
    )


def cell_panel(
    neuron: Neuron, title: Sequence[str], colours: tuple[str, str] = (BLUE, SKY)
) -> Panel:
    """Draw a whole cell, with its axon paler."""
    view = View.of(neuron.xyz, upright=True)
    is_axon = neuron.types == AXON
    is_axon &= not is_axon.all()
    layers = [
        view.layer(neuron, colours[1], 0.5, is_axon),
        view.layer(neuron, colours[0], 0.6, ~is_axon),
    ]
    return Panel(title, layers, view.half_width)


def hit_panels(
    query: Neuron,
    patch: Patch | None,
    hits: Sequence[Hit],
    get: Callable[[str], Neuron],
    in_place: bool,
    first_rank: int = 1,
) -> Iterator[Panel]:
    """Yield the query's panel, then each hit's. `in_place` draws whole cells over the query."""
    get = cache(get)
    titles = [
        [
            f"{rank}. {hit.neuron}",
            f"distance {hit.distance:.3g}{', mirrored' if hit.mirrored else ''}",
        ]
        for rank, hit in enumerate(hits, first_rank)
    ]
    if patch is not None:
        piece_edges = edges_within(query, patch.node_ids)
        view = _piece_view(query, piece_edges)
        piece = view.layer(query, BLUE, 1.6, piece_edges)
        layers = [view.layer(query, CONTEXT, 0.7, _around(query.xyz, piece_edges, view)), piece]
        yield Panel([f"Query: {query.name}", f"node {patch.node}"], layers, view.half_width)
        for hit, title in zip(hits, titles, strict=True):
            cell = get(hit.neuron)
            mask = edges_within(cell, hit.node_ids)
            xyz = place_over_query(cell, hit)
            is_aligned = hit.transform is not None
            seen = view if is_aligned else _piece_view(cell, mask)
            context = _around(xyz, mask, seen)
            layers = [
                seen.layer(cell, CONTEXT, 0.7, context, xyz),
                seen.layer(cell, ORANGE, 1.6, mask, xyz),
            ]
            if is_aligned:
                layers.insert(1, piece._replace(colour=SKY))
            unit = " µm" if is_aligned else ""
            yield Panel(
                [title[0], f"node {hit.node}, {title[1]}{unit}"],
                layers,
                seen.half_width,
            )
    elif in_place:
        poses = [place_over_query(get(hit.neuron), hit) for hit in hits]
        view = View.of(np.vstack([query.xyz, *poses]), upright=True)
        yield Panel([f"Query: {query.name}", ""], [view.layer(query, BLUE, 0.6)], view.half_width)
        for hit, title, xyz in zip(hits, titles, poses, strict=True):
            is_matched = match_closeness(query, get(hit.neuron), hit) >= 0.5
            layers = [
                view.layer(query, SKY, 0.6, ~is_matched),
                view.layer(query, BLUE, 0.9, is_matched),
                view.layer(get(hit.neuron), ORANGE, 0.6, xyz=xyz),
            ]
            yield Panel(title, layers, view.half_width)
    else:
        yield cell_panel(query, [f"Query: {query.name}", ""])
        for hit, title in zip(hits, titles, strict=True):
            yield cell_panel(get(hit.neuron), title, (ORANGE, _PALE_ORANGE))


def _piece_view(neuron: Neuron, mask: np.ndarray) -> View:
    """Face a piece, and turn it to grow upward, so that pieces of one kind lie alike."""
    ends = _ends(neuron, mask)
    plane = View.of(ends).axes
    rows = np.flatnonzero(mask & (neuron.parent >= 0))
    across, up = (neuron.xyz[rows] - neuron.xyz[neuron.parent[rows]]).sum(axis=0) @ plane
    angle = math.atan2(across, up)
    turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    return View.along(plane @ turn, ends, margin=1.35)


def _around(xyz: np.ndarray, piece: np.ndarray, view: View) -> np.ndarray:
    """Mask the context. Cable far in front of a piece, or far behind, would seem to touch it."""
    middle = xyz[piece].mean(axis=0) if piece.any() else xyz[0]
    depth = np.abs((xyz - middle) @ np.cross(*view.axes.T))
    return np.asarray(
        (depth <= 0.7 * view.half_width) & (np.abs(xyz - middle).max(axis=1) <= 4 * view.half_width)
    )


def _ends(neuron: Neuron, mask: np.ndarray) -> np.ndarray:
    above = neuron.parent[mask]
    return (
        np.vstack([neuron.xyz[mask], neuron.xyz[above[above >= 0]]]) if mask.any() else neuron.xyz
    )
