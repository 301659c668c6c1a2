"""The stored vectors of a whole neuron. Every array has one row, so that segments can stack them.

`vectors` describes the whole cell and gets codes. `parts` describes its axon and dendrite.
"""

import numpy as np

from arbordex_indexer.arrays import Arrays
from arbordex_morph import position
from arbordex_morph.forest import Forest
from arbordex_morph.morphometrics import MORPHOMETRIC_NAMES, tree_morphometrics
from arbordex_morph.neuron import PART_TYPES, Neuron, has_real_radii
from arbordex_morph.shape import (
    BLOCK_COLUMNS,
    PARTS_OF_WHOLE,
    SHAPE_PARTS,
    STEPS_PER_SPAN,
    WHOLE_COLUMNS,
    shape_vectors,
)
from arbordex_morph.topology import edge_vectors, norms
from arbordex_morph.tree import Tree, measured_tree, span, working_tree

_MOST_SHAPE_STEPS = 100_000


def _stored(whole: np.ndarray, parts: np.ndarray | list[np.ndarray]) -> Arrays:
    return {"vectors": np.array([whole], np.float32), "parts": np.array([parts], np.float32)}


def morphometric_arrays(neuron: Neuron) -> Arrays:
    """Logarithms keep volume and surface from ruling the distance."""

    def vector(tree: Tree) -> np.ndarray:
        values = np.array([*tree_morphometrics(tree).values()]).clip(-1e30, 1e30)
        return np.asarray(np.sign(values) * np.log1p(np.abs(values)))

    tree = measured_tree(neuron)
    whole, parts = vector(tree), []
    for types in PART_TYPES.values():
        kept = np.isin(tree.types, types) & (tree.edge > 0).any()
        if not kept[1:].any():
            parts.append(np.full(len(MORPHOMETRIC_NAMES), np.nan))
        else:
            kept[0] = True
            parts.append(whole if kept.all() else vector(tree.reordered(np.flatnonzero(kept))))
    return _stored(whole, parts)


def shape_arrays(neuron: Neuron, links: np.ndarray) -> Arrays:
    size = span(neuron.xyz)
    cable = norms(edge_vectors(neuron.xyz, links)).sum()
    step = max(size / STEPS_PER_SPAN, cable / _MOST_SHAPE_STEPS)
    whole, parts = shape_vectors(working_tree(neuron, step, links), size, has_real_radii(neuron))
    # Codes need a value everywhere: a missing part is stood in for by the whole cell, and
    # thickness is left out so that shortlists do not go by who traced the cell.
    blocks = np.where(np.isnan(parts), whole[: parts.shape[1]], parts)
    coded = np.r_[whole, blocks[[list(SHAPE_PARTS).index(part) for part in PARTS_OF_WHOLE]].ravel()]
    is_thickness = np.array(WHOLE_COLUMNS + BLOCK_COLUMNS * len(PARTS_OF_WHOLE)) == "thickness"
    return _stored(coded[~is_thickness], parts) | {"whole": np.array([whole], np.float32)}


def position_arrays(forest: Forest, origin: np.ndarray, bandwidth: float) -> Arrays:
    """`norms` holds the products of the whole cell, and of each part, with itself."""
    vectors, own = [], []
    for types in (None, *PART_TYPES.values()):
        points = position.sample_points(forest, 0, position.type_mask(types), (0.0, 0.0, 0.0))
        vectors.append(position.embedding(points, origin, bandwidth))
        own.append(position.products(points, points, bandwidth))
    return _stored(vectors[0], vectors[1:]) | {"norms": np.array([own]), "origin": origin[None]}
