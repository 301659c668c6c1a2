"""A cell's large subtrees, so that an incomplete cell is compared with its like.

A fragment resembles no whole cell in size or outline, but it does resemble the same fragment of
other cells of its type.
"""

import numpy as np

from arbordex_morph.descriptors.base import (
    Arrays,
    CellDescriptor,
    Collection,
    Descriptions,
    View,
)
from arbordex_morph.descriptors.cell_tuning import TUNING
from arbordex_morph.descriptors.features import vectors_at
from arbordex_morph.descriptors.sampling import along_cable, quantiles_of
from arbordex_morph.descriptors.scaling import FittedDistance
from arbordex_morph.descriptors.texture import FORM, LEVELS
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import Forest, join
from arbordex_morph.model.neuron import APICAL, AXON, BASAL, has_real_radii
from arbordex_morph.model.topology import longest_way_down, sum_above, sum_below
from arbordex_morph.pieces.cutting import PATH, Reach

_ROWS = 8  # The whole cell, and its largest subtrees.
_SHARES = 0.6 * 0.72 ** np.arange(5)  # Of the cable. Along a path, one subtree is kept in each gap.
_POINTS = 64
_RADII = (1 / 60, 1 / 24, 1 / 10)  # Of the usual span: a fragment does not know its cell's own.
_SIX = (0.05, 0.2, 0.4, 0.6, 0.8, 0.97)


class Subtrees(CellDescriptor):
    """The distance from a whole query to the most similar subtree of a cell, or to all of it."""

    name = "subtrees"
    sample_size = TUNING.sample // 5
    repetitive = ("subtrees",)

    @staticmethod
    def measure(cell: Cell, usual_span: float) -> Arrays:
        subtrees = [cell.forest.nodes]
        for row in _tops(cell.forest.nodes):
            subtrees.append(subtrees[0][row : row + subtrees[0]["size"][row]].copy())
            subtrees[-1]["up"][0] = subtrees[-1]["edge"][0] = 0
        arrays = _describe_subtrees(join(subtrees), usual_span, has_real_radii(cell.neuron))
        rows = np.full((_ROWS, arrays.shape[1]), np.nan, np.float16)
        rows[: len(arrays)] = arrays
        return {"vectors": np.nan_to_num(rows[0]), "subtrees": rows}

    def __init__(self, collection: Collection, view: View) -> None:
        self.view = view
        sample = collection.sample(self.name, lambda arrays, trees: arrays["subtrees"][trees])
        cells, rows = np.nonzero(~np.isnan(sample[:, :, 0]))
        textures = len(_RADII) * len(LEVELS) * int(FORM.sum())
        others = np.full(sample.shape[2] - textures, 1 / (sample.shape[2] - textures))
        weights = np.r_[others, np.full(textures, TUNING.fragment_texture_weight / textures)]
        self._distance = FittedDistance(sample[cells, rows].astype(float), others, weights, cells)

    @property
    def has_codes(self) -> bool:
        return False

    def prepare(self, cells: Descriptions, trees: np.ndarray) -> Arrays:
        rows = cells(self.name).arrays["subtrees"][trees].astype(float)
        flat = self._distance.prepare(rows.reshape(-1, rows.shape[2]))
        by_cell = {key: a.reshape(len(rows), _ROWS, *a.shape[1:]) for key, a in flat.items()}
        return by_cell | {"has_row": by_cell["present"], "present": by_cell["present"][:, 0]}

    def to_rows(self, queries: Arrays, others: Arrays) -> np.ndarray:
        """Return the distances to each whole cell and then its subtrees, along the last axis."""
        keys = ("columns", "points")
        count = len(others["present"]) * _ROWS
        whole = {key: np.ascontiguousarray(queries[key][:, 0]) for key in keys}
        flat = {key: others[key].reshape(count, others[key].shape[2]) for key in keys}
        matrix = self._distance(whole, flat).reshape(len(queries["present"]), -1, _ROWS)
        return np.where(others["has_row"], matrix, np.inf)

    def distances(self, queries: Arrays, others: Arrays) -> np.ndarray:
        return np.asarray(self.to_rows(queries, others).min(axis=2))

    @staticmethod
    def fragment_of(cell: Arrays, choice: int) -> Arrays:
        """Return a prepared cell with one of its subtrees, if it has any, in the place of all."""
        row = 1 + choice % count if (count := cell["has_row"][0, 1:].sum()) else 0
        return {key: a if a.ndim == 1 else a[:, [row] * _ROWS] for key, a in cell.items()}


DESCRIPTORS = [Subtrees]


def _links(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's parent row, and the length of its edge."""
    parent = np.where(nodes["up"], np.arange(len(nodes)) - nodes["up"], -1)
    return parent, nodes["edge"].astype(float)


def _tops(nodes: np.ndarray) -> list[int]:
    parent, edge = _links(nodes)
    shares = (sum_below(parent, edge) - edge) / (edge.sum() or 1)
    gaps = np.digitize(shares, _SHARES)
    is_first = (parent < 0) | (gaps != gaps[parent])
    rows = np.flatnonzero(is_first & (gaps > 0) & (gaps < len(_SHARES)))
    return list(rows[np.argsort(-shares[rows], kind="stable")][: _ROWS - 1].tolist())


def _describe_subtrees(forest: Forest, usual_span: float, real_radii: bool) -> np.ndarray:
    """Return a row for each tree: its outline in a few numbers, and then its texture."""
    nodes = forest.nodes
    firsts = forest.starts[:-1]
    parent, edge = _links(forest.nodes)
    rows = np.array([along_cable(edges, _POINTS)[0] for edges in np.split(edge, firsts[1:])])
    rows += firsts[:, None]

    def xyz(rows: np.ndarray) -> np.ndarray:
        return np.stack([nodes[axis][rows] for axis in "xyz"], axis=-1).astype(float)

    points = xyz(rows)
    centered = points - points.mean(axis=1, keepdims=True)
    directions = (points - xyz(rows - nodes["up"][rows])) / edge[rows, None].clip(min=1e-30)
    spreads, leanings = (
        np.abs(np.linalg.eigvalsh(vectors.swapaxes(1, 2) @ vectors / _POINTS))
        for vectors in (centered, directions)
    )
    paths = sum_above(parent, edge)[rows], longest_way_down(parent, edge)[0][rows]
    straight = (
        np.linalg.norm(offsets, axis=2) for offsets in (points - xyz(firsts)[:, None], centered)
    )
    cable, tips = (np.add.reduceat(values, firsts) for values in (edge, 1.0 * (nodes["size"] == 1)))
    lengths = np.hstack([quantiles_of(lengths, _SIX) for lengths in (*paths, *straight)])
    lengths = np.c_[cable, cable / tips, np.sqrt(spreads), lengths]
    thickness = np.log(quantiles_of(nodes["radius"][rows], LEVELS) + usual_span / 1e5)
    types = nodes["type"][rows][:, :, None] == (AXON, BASAL, APICAL)
    balls = np.hstack(
        [vectors_at(forest, rows.ravel(), Reach(PATH, r * usual_span))[:, FORM] for r in _RADII]
    )
    return np.c_[
        np.log(lengths / usual_span + 1 / 300),
        np.log(tips),
        leanings,
        types.mean(axis=1),
        thickness if real_radii else np.nan * thickness,
        quantiles_of(balls.reshape(*rows.shape, -1).swapaxes(1, 2), LEVELS).reshape(len(rows), -1),
    ]
