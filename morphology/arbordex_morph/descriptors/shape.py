"""A whole neuron's shape: its outline and its texture, and on request its layers."""

import numpy as np

from arbordex_morph.descriptors import layers, outline, texture
from arbordex_morph.descriptors.base import (
    STORED_PARTS,
    Arrays,
    CellDescriptor,
    Collection,
    Descriptions,
    View,
)
from arbordex_morph.descriptors.cell_tuning import TUNING
from arbordex_morph.descriptors.scaling import FittedDistance
from arbordex_morph.explanation import Difference, differences
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import has_real_radii
from arbordex_morph.model.parts import part_tree
from arbordex_morph.model.topology import span
from arbordex_morph.model.tree import Tree, resample, working_tree

_STEPS_PER_SPAN = 150  # Relative to the cell's own size, and coarser than tracers work.
_MOST_STEPS = 100_000
# Beside an outline's 1.
_LAYER_WEIGHTS = {
    "depth": 2.0,
    "width": 0.4,
    "width_by_depth": 0.2,
    "depth_range": 0.2,
    "steepness": 0.1,
}


class Shape(CellDescriptor):
    """Each array but `vectors` has a row for the whole cell, and one for each stored part."""

    name = "shape"
    version = 2
    local_scaling = 0.0
    sample_size = TUNING.sample
    repetitive = "outline", "texture", "layers"

    @staticmethod
    def measure(cell: Cell, usual_span: float) -> Arrays:
        neuron = cell.neuron
        real_radii = has_real_radii(cell.neuron)
        tree = working_tree(neuron, 0, cell.links)
        whole = _measure_tree(tree, span(neuron.xyz), real_radii, neuron.name)
        rows = [whole]
        for part in (part_tree(tree, stored_part) for stored_part in STORED_PARTS):
            if part is None:
                rows.append(tuple(np.full_like(array, np.nan) for array in whole))
            elif len(part) == len(tree):
                rows.append(whole)
            else:
                rows.append(_measure_tree(part, span(part.xyz), real_radii, neuron.name))
        outlines, textures, depths = zip(*rows, strict=True)
        return {
            "vectors": outline.for_codes(whole[0]).astype(np.float16),
            "outline": np.array(outlines, np.float32),
            "texture": np.array(textures, np.float16),
            "layers": np.array(depths, np.float32),
        }

    def __init__(self, collection: Collection, view: View) -> None:
        self.view = view
        sample = collection.sample(self.name, self.rows)
        sample = sample[~np.isnan(sample[:, 0])]
        self._columns = outline.COLUMNS + layers.COLUMNS if view.upright else outline.COLUMNS
        _, group, widths = np.unique(self._columns, return_inverse=True, return_counts=True)
        self._weights = 1 / widths[group]
        outline_columns = slice(len(outline.COLUMNS))
        varies = np.nan_to_num(
            sample[:, outline_columns] - np.fmax.reduce(sample[:, outline_columns], initial=-np.inf)
        ).any(0)
        known = (~np.isnan(sample[:, outline_columns])).sum(axis=0) / max(len(sample), 1)
        self._weights[outline_columns] /= self._weights[outline_columns] @ (known * varies) or 1
        self._weights[outline_columns.stop :] *= [
            _LAYER_WEIGHTS[column] for column in self._columns[outline_columns.stop :]
        ]
        counts = texture.QUANTILE_COLUMNS, texture.WAVE_COLUMNS
        of_texture = np.repeat(
            np.divide((TUNING.quantiles_weight, TUNING.waves_weight), counts), counts
        )
        weights = np.r_[self._weights, of_texture]
        cells = np.arange(len(sample))
        self._distance = FittedDistance(sample, self._weights, weights, cells)

    def rows(self, arrays: Arrays, trees: np.ndarray | slice = slice(None)) -> np.ndarray:
        view = self.view
        at = (None, *STORED_PARTS).index(self.view.part)
        outlines = arrays["outline"][trees, at]
        blocks = [outline.without_size(outlines) if view.size_free else outlines]
        if view.upright:
            sizes = outline.log_sizes(outlines) * view.size_free
            blocks.append(
                arrays["layers"][trees, at, "xyz".index(view.upright)] - sizes * layers.IS_WIDTH
            )
        return np.hstack([*blocks, arrays["texture"][trees, at]])

    def prepare(self, cells: Descriptions, trees: np.ndarray) -> Arrays:
        return self._distance.prepare(self.rows(cells(self.name).arrays, trees))

    def is_typical(self, cells: Arrays) -> np.ndarray:
        return np.asarray(cells["present"] & self._distance.is_typical(cells))

    def distances(self, queries: Arrays, others: Arrays) -> np.ndarray:
        return self._distance(queries, others)

    def explain(self, query: Arrays, other: Arrays) -> tuple[Difference, ...]:
        """The values shown for a group are those of the column in it that differs most."""
        named = slice(len(self._columns))
        pair = np.vstack([self.rows(query), self.rows(other)])[:, named].astype(float)
        names, group = np.unique(self._columns, return_inverse=True)
        gaps = self._weights * np.abs(pair[0] - pair[1]) * self._distance.inverse[named]
        pair = pair[:, np.lexsort((np.nan_to_num(gaps), group))[np.cumsum(np.bincount(group)) - 1]]
        totals = np.bincount(group, gaps)
        totals[(names == "share") | ~pair.any(axis=0)] = np.nan  # These say nothing.
        kinds = [name.split()[-1] for name in names]
        is_linear = np.isin(kinds, outline.LINEAR_GROUPS + layers.LINEAR_GROUPS)
        query_values, hit_values = np.where(is_linear, pair, np.exp(np.where(is_linear, 0, pair)))
        return differences(names.tolist(), query_values, hit_values, totals)


DESCRIPTORS = [Shape]


def _measure_tree(tree: Tree, size: float, real_radii: bool, name: str) -> tuple[np.ndarray, ...]:
    if (step := max(size / _STEPS_PER_SPAN, tree.edge.sum() / _MOST_STEPS)) > 0:
        tree = resample(tree, step, name)
    return (
        outline.outline_of(tree, size, real_radii),
        texture.texture_of(tree, size),
        layers.layers_of(tree, size),
    )
