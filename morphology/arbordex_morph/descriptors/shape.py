"""A whole neuron's shape as a vector that ignores pose and node spacing.

It has one block for the whole cell and one for each of `SHAPE_PARTS`. Most entries are quantiles
over points at equal distances along the cable. NaN stands for what a cell lacks.
"""

from functools import cache

import numpy as np

from arbordex_morph.cell import Cell, links_of
from arbordex_morph.descriptors.kinds import (
    Arrays,
    CellDescriptor,
    Described,
    Difference,
    differences,
)
from arbordex_morph.descriptors.morphometrics import tree_morphometrics
from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.neuron import APICAL, AXON, BASAL, has_real_radii
from arbordex_morph.somata import with_soma_labelled
from arbordex_morph.topology import edge_vectors, norms, span
from arbordex_morph.tree import Tree, working_tree

SHAPE_PARTS = {"axon": (AXON,), "dendrite": (BASAL, APICAL), "basal": (BASAL,), "apical": (APICAL,)}
_COMPARED = {
    None: ("axon", "basal", "apical"),
    "axon": ("axon",),
    "dendrite": ("dendrite", "basal", "apical"),
}
"""The blocks that count when whole cells, or their parts, are compared."""
_MOST_STEPS = 100_000
STEPS_PER_SPAN = 150
"""The tree is resampled relative to the cell's own size, more coarsely than tracers work."""

_SAMPLES, _PAIRED = 512, 100
_SIX = (0.1, 0.3, 0.5, 0.7, 0.9, 0.98)
_QUANTILES = {
    "radial_distance": _SIX,
    "path_distance": _SIX,
    "branch_reach": _SIX,
    "centroid_distance": _SIX,
    "axis_distance": _SIX,
    "pair_distance": (0.02, *_SIX),
    "tip_pair_distance": _SIX[:5],
    "branch_length": (0.25, 0.5, 0.75, 0.9),
    "thickness": (0.1, 0.5, 0.9),
    "axial_position": (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98),
}
_BANDS = np.linspace(0, 1, 10)
_BLOCK_GROUPS = {name: len(levels) for name, levels in _QUANTILES.items()} | {
    "amount": 3,
    "spread": 3,
    "directions": 3,
    "axial_density": len(_BANDS),
    "axial_width": len(_BANDS),
    "share": 1,
}
_CELL_GROUPS = {
    "topology": ("stems", "tips", "max_branch_order", "terminal_degree", "branch_length", "length"),
    "angles": (
        "partition_asymmetry",
        "amplitude_remote",
        "tilt_remote",
        "torque_remote",
        "contraction",
    ),
}
BLOCK_COLUMNS = [name for name, width in _BLOCK_GROUPS.items() for _ in range(width)]
"""The group of each column of a part's block."""
WHOLE_COLUMNS = BLOCK_COLUMNS + [name for name, group in _CELL_GROUPS.items() for _ in group]
LINEAR_GROUPS = ("axial_position", "directions", "axial_density", "share", "angles")
"""The other groups hold logarithms."""


class Shape(CellDescriptor):
    """The mean gap in spreads, over what both cells have. Each group of columns weighs the same."""

    name = "shape"
    is_robust = True

    @staticmethod
    def measure(cell: Cell, usual_span: float) -> Arrays:
        neuron, links = with_soma_labelled(cell.neuron), links_of(cell.neuron, cell.bridge)
        size, cable = span(neuron.xyz), norms(edge_vectors(neuron.xyz, links)).sum()
        tree = working_tree(neuron, max(size / STEPS_PER_SPAN, cable / _MOST_STEPS), links)
        whole, parts = _vectors(tree, size, has_real_radii(neuron))
        # Codes need a value everywhere: a missing part is stood in for by the whole cell, and
        # thickness is left out so that shortlists do not go by who traced the cell.
        blocks = np.where(np.isnan(parts), whole[: parts.shape[1]], parts)
        coded = np.r_[whole, blocks[_places(None)].ravel()]
        is_thickness = np.array(WHOLE_COLUMNS + BLOCK_COLUMNS * len(_COMPARED[None])) == "thickness"
        arrays = {"vectors": coded[~is_thickness], "parts": parts, "whole": whole}
        return {name: array.astype(np.float32) for name, array in arrays.items()}

    @staticmethod
    def rows(arrays: Arrays, cells: np.ndarray | slice, part: str | None) -> np.ndarray:
        blocks = [arrays["parts"][cells, place] for place in _places(part)]
        if part:  # A part's share of the cell says nothing about the part itself.
            return np.hstack([block[:, :-1] for block in blocks])
        return np.hstack([arrays["whole"][cells], *blocks])

    def distances(self, others: Described, cells: np.ndarray) -> np.ndarray:
        rows = self.rows(others.arrays, cells, self.part)
        return _mean_gaps(rows, self.vector, self.inverse, _layout(self.part)[2])

    def explain(self, other: Described) -> list[Difference]:
        """The values shown for a group are those of the column in it that differs most."""
        names, group, weights = _layout(self.part)
        gaps = weights * np.abs(self.gaps(other, slice(None))[0])
        widest = np.lexsort((np.nan_to_num(gaps), group))[np.cumsum(np.bincount(group)) - 1]
        pair = np.vstack([self.vector, self.rows(other.arrays, slice(None), self.part)])[:, widest]
        totals = np.bincount(group, gaps)
        totals[np.equal(names, "share") | ~pair.any(axis=0)] = np.nan  # These say nothing.
        is_linear = [name.split()[-1] in LINEAR_GROUPS for name in names]
        own, theirs = np.where(is_linear, pair, np.exp(np.where(is_linear, 0, pair)))
        return differences(names, own, theirs, totals)


DESCRIPTORS = [Shape]


def _places(part: str | None) -> list[int]:
    return [list(SHAPE_PARTS).index(block) for block in _COMPARED[part]]


@cache
def _layout(part: str | None) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the names of the groups, and each column's group and weight."""
    columns = BLOCK_COLUMNS[: -1 if part else None]
    named = [f"{block} {group}" for block in _COMPARED[part] for group in columns]
    every = named if part else WHOLE_COLUMNS + named
    names, group, widths = np.unique(every, return_inverse=True, return_counts=True)
    return names.tolist(), group, 1 / widths[group]


@kernel
def _mean_gaps(
    rows: np.ndarray, vector: np.ndarray, inverse: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    found = np.full(len(rows), np.inf)
    for at in range(len(rows)):
        if not np.isnan(rows[at, 0]):
            total = weight = 0.0
            for column in range(len(vector)):
                gap = abs(rows[at, column] - vector[column]) * inverse[column]
                if not np.isnan(gap):
                    total += weights[column] * gap
                    weight += weights[column]
            found[at] = total / weight
    return found


def _vectors(tree: Tree, size: float, real_radii: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole cell's vector and one row per part, for a tree at `STEPS_PER_SPAN`."""
    cable = _Cable(tree, max(size / 300, 1e-3), real_radii)
    has_cable = tree.edge > 0
    measured = tree_morphometrics(tree)
    topology, angles = ([measured[name] for name in group] for group in _CELL_GROUPS.values())
    whole = np.r_[cable.block(has_cable), np.log1p(topology), angles]
    parts = np.full((len(SHAPE_PARTS), len(BLOCK_COLUMNS)), np.nan)
    parts[:, -1] = 0
    for row, types in zip(parts, SHAPE_PARTS.values(), strict=True):
        if (mask := has_cable & np.isin(tree.types, types)).any():
            row[:] = cable.block(mask)
    return whole, parts


class _Cable:
    def __init__(self, tree: Tree, floor: float, real_radii: bool) -> None:
        self._tree, self._floor, self._real_radii = tree, floor, real_radii
        self._along = edge_vectors(tree.xyz, tree.parent)
        self._reach = _longest_path_below(tree.parent, tree.edge)
        self._blocks: dict[bytes, np.ndarray] = {}

    def block(self, mask: np.ndarray) -> np.ndarray:
        key = mask.tobytes()  # Parts often coincide: all dendrite is basal, or all cable is axon.
        if key not in self._blocks:
            groups = self._groups(mask)
            self._blocks[key] = np.concatenate([groups[name] for name in _BLOCK_GROUPS])
        return self._blocks[key]

    def _groups(self, mask: np.ndarray) -> dict[str, np.ndarray]:
        tree, floor = self._tree, self._floor
        ends = np.cumsum(tree.edge * mask)
        targets = (np.arange(_SAMPLES) + 0.5) * ends[-1] / _SAMPLES
        rows = np.searchsorted(ends, targets)
        back = ends[rows] - targets
        directions = self._along[rows] / np.maximum(tree.edge[rows], 1e-30)[:, None]
        points = tree.xyz[rows] - back[:, None] * directions
        centered = points - points.mean(axis=0)
        variances, axes = np.linalg.eigh(centered.T @ centered / _SAMPLES)
        axial = centered @ axes[:, 2]
        axial *= 1 if (axial * axial) @ axial >= 0 else -1  # The axis points toward the long tail.
        lateral = norms(centered @ axes[:, :2])
        axial = (axial - axial.min()) / (np.ptp(axial) + floor)
        bands = np.exp(-0.5 * ((axial[:, None] - _BANDS) / 0.06) ** 2) + 1e-9

        first, last = tree.branches
        first, last = first[mask[last]], last[mask[last]]
        tips = tree.xyz[last[tree.children[last] == 0]]
        values = {
            "radial_distance": norms(points - tree.xyz[0]),
            "path_distance": tree.path[rows] - back,
            "branch_reach": self._reach[rows] + back,
            "centroid_distance": norms(centered),
            "axis_distance": lateral,
            "pair_distance": _pair_distances(points),
            "tip_pair_distance": _pair_distances(tips),
            "branch_length": tree.path[last] - tree.path[tree.parent[first]],
            "thickness": tree.radius[rows] if self._real_radii else np.array([np.nan]),
            "axial_position": axial,
        }
        groups = {name: _quantiles(values[name], levels) for name, levels in _QUANTILES.items()}
        groups |= {
            "amount": np.array([ends[-1], len(last) + 1, (mask & (tree.parent == 0)).sum() + 1]),
            "spread": np.sqrt(np.abs(variances)),
            "directions": np.linalg.eigvalsh(directions.T @ directions / _SAMPLES),
            "axial_density": np.sqrt(bands.mean(axis=0)),
            "axial_width": np.sqrt(lateral**2 @ bands / bands.sum(axis=0)),
            "share": np.sqrt([ends[-1] / max(tree.edge.sum(), 1e-30)]),
        }
        floors = {"thickness": floor / 300, "amount": 1e-3}
        return {
            name: group if name in LINEAR_GROUPS else np.log(group + floors.get(name, floor))
            for name, group in groups.items()
        }


def _quantiles(values: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """Like `np.quantile`, without its overhead; zeros if there are no values."""
    if not len(values):
        return np.zeros(len(levels))
    places = np.multiply(levels, len(values) - 1)
    return np.asarray(np.interp(places, np.arange(len(values)), np.sort(values)))


@kernel
def _pair_distances(points: np.ndarray) -> np.ndarray:
    """Return the distances between some evenly chosen points."""
    count = min(len(points), _PAIRED)
    distances = np.empty(count * (count - 1) // 2)
    at = 0
    for one in range(count):
        for other in range(one):
            a, b, squared = one * len(points) // count, other * len(points) // count, 0.0
            for axis in range(3):
                squared += (points[a, axis] - points[b, axis]) ** 2
            distances[at] = np.sqrt(squared)
            at += 1
    return distances


@kernel
def _longest_path_below(parent: np.ndarray, edge: np.ndarray) -> np.ndarray:
    longest = np.zeros(len(parent))
    for row in range(len(parent) - 1, 0, -1):
        if parent[row] >= 0:
            longest[parent[row]] = max(longest[parent[row]], longest[row] + edge[row])
    return longest
