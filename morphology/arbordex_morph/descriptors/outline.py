"""The outline of a tree: how its cable is spread, whatever its pose and node spacing.

It has one block for the whole tree and one each for axon, basal and apical dendrite. Most entries
are quantiles over points at equal distances along the cable. NaN stands for what a tree lacks.
Metrics that were learned under format 1 depend on these numbers and on their order.
"""

import numpy as np

from arbordex_morph.descriptors.morphometrics import tree_morphometrics
from arbordex_morph.descriptors.sampling import along_cable, quantiles_of
from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.neuron import APICAL, AXON, BASAL
from arbordex_morph.model.topology import edge_vectors, norms
from arbordex_morph.model.tree import Tree

_BLOCKS = {"axon": AXON, "basal": BASAL, "apical": APICAL}
_SAMPLES = 512
_PAIRED = 100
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
_BLOCK_COLUMNS = [name for name, width in _BLOCK_GROUPS.items() for _ in range(width)]
COLUMNS = (
    _BLOCK_COLUMNS
    + [name for name, group in _CELL_GROUPS.items() for _ in group]
    + [f"{block} {name}" for block in _BLOCKS for name in _BLOCK_COLUMNS]
)
"""The group of each column."""
LINEAR_GROUPS = ("axial_position", "directions", "axial_density", "share", "angles")
"""The other groups hold logarithms."""
_KINDS = np.array([name.split()[-1] for name in COLUMNS])
_IS_LENGTH = ~np.isin(_KINDS, (*LINEAR_GROUPS, "topology", "amount")) | (
    (_KINDS == "amount") & (np.roll(_KINDS, 1) != "amount")
)
_TOPOLOGY_LENGTHS = np.flatnonzero(_KINDS == "topology")[-2:]


def outline_of(tree: Tree, size: float, real_radii: bool) -> np.ndarray:
    """`size` is the tree's span."""
    cable = _Cable(tree, max(size / 300, 1e-3), real_radii)
    has_cable = tree.edge > 0
    measured = tree_morphometrics(tree)
    topology, angles = ([measured[name] for name in group] for group in _CELL_GROUPS.values())
    absent = np.r_[np.full(len(_BLOCK_COLUMNS) - 1, np.nan), 0]  # But for its share of the cable.
    masks = (has_cable & (tree.types == swc_type) for swc_type in _BLOCKS.values())
    blocks = (cable.block(mask) if mask.any() else absent for mask in masks)
    return np.concatenate([cable.block(has_cable), np.log1p(topology), angles, *blocks])


def for_codes(outline: np.ndarray) -> np.ndarray:
    """Let the whole tree stand in for what it lacks, and drop thickness, which tells the tracer."""
    whole = outline[: len(_BLOCK_COLUMNS)]
    stand_ins = np.r_[outline[: -len(_BLOCKS) * len(whole)], np.tile(whole, len(_BLOCKS))]
    return np.asarray(np.where(np.isnan(outline), stand_ins, outline)[_KINDS != "thickness"])


def log_sizes(outlines: np.ndarray) -> np.ndarray:
    """Return a column with the logarithm of each tree's usual distance from its centroid."""
    return np.asarray(outlines[:, np.equal(COLUMNS, "centroid_distance")].mean(axis=1)[:, None])


def without_size(outlines: np.ndarray) -> np.ndarray:
    """Thickness is left out, since it does not grow with a cell as its branches do."""
    sizes = log_sizes(outlines)
    free = np.where(_KINDS == "thickness", np.nan, outlines - sizes * _IS_LENGTH)
    free[:, _TOPOLOGY_LENGTHS] = np.log(np.expm1(outlines[:, _TOPOLOGY_LENGTHS]) + 1e-9) - sizes
    return np.asarray(free)


class _Cable:
    def __init__(self, tree: Tree, floor: float, real_radii: bool) -> None:
        self._tree = tree
        self._floor = floor
        self._real_radii = real_radii
        self._along = edge_vectors(tree.xyz, tree.parent)
        self._reach = tree.way_down[0]
        self._blocks: dict[bytes, np.ndarray] = {}

    def block(self, mask: np.ndarray) -> np.ndarray:
        key = mask.tobytes()  # Parts often coincide: all dendrite is basal, or all cable is axon.
        if key not in self._blocks:
            groups = self._groups(mask)
            self._blocks[key] = np.concatenate([groups[name] for name in _BLOCK_GROUPS])
        return self._blocks[key]

    def _groups(self, mask: np.ndarray) -> dict[str, np.ndarray]:
        tree = self._tree
        floor = self._floor
        rows, back = along_cable(tree.edge * mask, _SAMPLES)
        cable = tree.edge @ mask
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
        groups = {name: quantiles_of(values[name], levels) for name, levels in _QUANTILES.items()}
        groups |= {
            "amount": np.array([cable, len(last) + 1, (mask & (tree.parent == 0)).sum() + 1]),
            "spread": np.sqrt(np.abs(variances)),
            "directions": np.linalg.eigvalsh(directions.T @ directions / _SAMPLES),
            "axial_density": np.sqrt(bands.mean(axis=0)),
            "axial_width": np.sqrt(lateral**2 @ bands / bands.sum(axis=0)),
            "share": np.sqrt([cable / max(tree.edge.sum(), 1e-30)]),
        }
        floors = {"thickness": floor / 300, "amount": 1e-3}
        return {
            name: group if name in LINEAR_GROUPS else np.log(group + floors.get(name, floor))
            for name, group in groups.items()
        }


@kernel
def _pair_distances(points: np.ndarray) -> np.ndarray:
    """Return the distances between some evenly chosen points."""
    count = min(len(points), _PAIRED)
    distances = np.empty(count * (count - 1) // 2, np.float32)
    at = 0
    for one in range(count):
        for other in range(one):
            a = one * len(points) // count
            b = other * len(points) // count
            squared = 0.0
            for axis in range(3):
                squared += (points[a, axis] - points[b, axis]) ** 2
            distances[at] = np.sqrt(squared)
            at += 1
    return distances
