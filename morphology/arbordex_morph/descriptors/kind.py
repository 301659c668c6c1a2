"""The kind of structure at a node: how it looks at five scales, and its place in the cell.

docs/methods.md defines the features. `python -m benchmarks.kinds` measures their weights.
"""

from typing import NamedTuple

import numpy as np

from arbordex_morph.descriptors.base import Coding, PieceDescriptor
from arbordex_morph.descriptors.looks import looks_at
from arbordex_morph.descriptors.place import AT_SOMA, UNMARKED, place_at
from arbordex_morph.model.forest import Forest
from arbordex_morph.model.spines import remove_spines
from arbordex_morph.pieces.centers import forks_and_spaced_centers, in_whole_trees
from arbordex_morph.pieces.cutting import PATH, Reach

SCALES = np.geomspace(1 / 128, 1 / 2, 5)
"""As shares of the collection's usual span."""
STEPS = 12
"""Of a stored vector, in one deviation of a feature of weight 1."""
_SOMATA_EXPECTED_FROM = 0.9  # Of a collection's cells.


class Feature(NamedTuple):
    name: str
    weight: float
    usual: float
    deviation: float
    """These two are of the value as compared, over fly, rat and mouse cells. They are fixed, so
    that a distance does not change as a collection grows."""
    floor: float = 0.0
    """If given, the value is compared as the logarithm of its sum with this."""
    is_length: bool = False
    """Whether it is divided by the usual span first."""


def _length(name: str, weight: float, usual: float, deviation: float) -> Feature:
    return Feature(name, weight, usual, deviation, 0.01, is_length=True)


# A look's weight, its floor, and its usual value and deviation at each scale.
_LOOKS = {
    "cable": (1, 0.2, (1.1, 1.2, 1.5, 1.8, 1.9), (0.38, 0.53, 0.62, 0.59, 0.47)),
    "forks": (1, 0.02, (-1.3, -0.9, -0.1, 0.8, 1.8), (0.69, 0.72, 0.68, 0.55, 0.43)),
    "spread": (1.5, 0.05, (0.3, 0.2, 0.1, -0.2, -0.7), (0.12, 0.17, 0.22, 0.3, 0.35)),
    "width": (1, 0, (0.3, 0.4, 0.4, 0.4, 0.4), (0.17, 0.15, 0.13, 0.12, 0.13)),
    "depth": (0.5, 0, (0.15, 0.2, 0.25, 0.25, 0.2), (0.1, 0.11, 0.11, 0.1, 0.1)),
    "offset": (1, 0.1, (-1.2, -0.9, -0.7, -0.7, -1.0), (0.47, 0.5, 0.5, 0.46, 0.47)),
}
FEATURES = (
    *(
        Feature(f"{name}_at_scale_{at + 1}", weight, usual[at], deviation[at], floor)
        for at in range(len(SCALES))
        for name, (weight, floor, usual, deviation) in _LOOKS.items()
    ),
    _length("path", 1, -0.8, 1.11),
    Feature("path_share", 2, 0.5, 0.28),
    Feature("radial_share", 2, 0.5, 0.29),
    Feature("radial_share_in_stem", 2, 0.5, 0.28),
    Feature("straightness", 1, 0.7, 0.19),
    Feature("order_share", 1, 0.5, 0.27),
    _length("cable_below", 1, -1.4, 1.6),
    Feature("tips_below", 1, 1.8, 1.08, floor=1),
    Feature("reach_share_below", 2, 0.65, 0.3),
    _length("side_cable", 1, -3.7, 1.16),
    _length("stem_cable", 1, 1.7, 1.08),
    Feature("stem_tips", 1, 4.2, 0.96, floor=1),
    _length("stem_reach", 1, -0.4, 0.72),
    _length("stem_trunk", 0.5, -2.8, 0.87),
    Feature("stem_polarity", 1, 0.8, 0.19),
    Feature("stem_outward", 1, 0.4, 0.16),
    Feature("stem_reach_share", 1, 0.9, 0.23),
    Feature("stem_order_share", 1, 0.9, 0.21),
    Feature("stem_branch_ratio", 1, 0.1, 0.23, floor=0.1),
    _length("cell_cable", 1.5, 2.2, 0.55),
    Feature("cell_tips", 1.5, 4.6, 0.59, floor=1),
    Feature("cell_order", 1.5, 3.1, 0.38, floor=1),
    _length("cell_path", 1.5, 0.3, 0.43),
    _length("cell_reach", 1.5, -0.2, 0.43),
)
NAMES = [feature.name for feature in FEATURES]
WEIGHTS, _USUAL, _DEVIATIONS, _FLOORS, _IS_LENGTH = np.array(
    [feature[1:] for feature in FEATURES], np.float32
).T
LOOKS = slice(len(_LOOKS) * len(SCALES))
EVERY = slice(len(FEATURES))
ROOT = len(FEATURES)
"""A vector's last column, which tells what the root of the node's tree is."""
_CELL_PATH = NAMES.index("cell_path")


def values_at(forest: Forest, centers: np.ndarray, span: float) -> np.ndarray:
    """Return the features in their own units, and then the `ROOT`, at some centers that rise.

    Spines are left out, and a center on one has the values of its base.
    """
    values = np.empty((len(centers), len(FEATURES) + 1), np.float32)
    for chunk in in_whole_trees(forest.starts, centers):
        first, last = np.searchsorted(forest.starts, centers[chunk][[0, -1]], side="right")
        starts = forest.starts[first - 1 : last + 1]
        nodes, new_rows = remove_spines(forest.nodes[starts[0] : starts[-1]], span)
        local_centers = new_rows[centers[chunk] - starts[0]]
        local_starts = np.r_[new_rows[starts[:-1] - starts[0]], len(nodes)]
        looks = looks_at(nodes, local_centers, span * SCALES)
        values[chunk, LOOKS] = looks.reshape(len(local_centers), -1)
        place = place_at(nodes, local_starts, local_centers)
        for column, name in enumerate([*NAMES[LOOKS.stop :], "root"], start=LOOKS.stop):
            values[chunk, column] = place[name]
    return values


def vectors_at(forest: Forest, centers: np.ndarray, span: float) -> np.ndarray:
    """Return the same as they are stored and compared: weighted, and a byte each."""
    values = values_at(forest, centers, span)
    features = values[:, EVERY]
    features /= np.float32(span) ** _IS_LENGTH
    np.log(features + _FLOORS, out=features, where=_FLOORS > 0)
    features[:] = (features - _USUAL) * (STEPS * WEIGHTS / _DEVIATIONS)
    return np.asarray(values.round().clip(-127, 127).astype(np.int8))


def scale_weights(radius: float, span: float) -> np.ndarray:
    """Return a factor for each feature, which favours the looks at about half of a radius."""
    nearness = 0.4 + 0.6 * np.exp(-0.5 * (np.log(2 * span * SCALES / radius) / 1.3) ** 2)
    weights = np.ones(len(FEATURES), np.float32)
    weights[LOOKS] = np.repeat(nearness / np.sqrt(np.mean(nearness**2)), len(_LOOKS))
    return weights


def least_whole_path(at_roots: np.ndarray) -> float:
    """Return the stored `cell_path` from which a tree without a soma counts as a whole cell.

    `at_roots` has a vector from each cell of a sample. Where nearly all have a soma, a tree
    without one has been cut from it. Elsewhere it must be half as long as the shorter cells.
    """
    if np.mean(at_roots[:, ROOT] == AT_SOMA) >= _SOMATA_EXPECTED_FROM:
        return np.inf
    half = np.log(2) * STEPS * WEIGHTS[_CELL_PATH] / _DEVIATIONS[_CELL_PATH]
    return float(np.quantile(at_roots[:, _CELL_PATH], 0.1) - half)


def has_place(vectors: np.ndarray, least_path: float) -> np.ndarray:
    """Mask the vectors whose root means something. The others have only their looks."""
    is_whole = (vectors[:, ROOT] == UNMARKED) & (vectors[:, _CELL_PATH] >= least_path)
    return np.asarray((vectors[:, ROOT] == AT_SOMA) | is_whole)


def _measure(forest: Forest, centers: np.ndarray, reach: Reach) -> np.ndarray:
    return vectors_at(forest, centers, reach.radius)


KIND = PieceDescriptor(
    "kind",
    2,
    PATH,
    _measure,
    spacing=1 / 20,
    rungs=lambda radii, usual_span: [usual_span],
    coding=Coding(bits=64),
    views={"all": EVERY, "looks": LOOKS},
    centers=forks_and_spaced_centers,
    is_stored=True,
)
DESCRIPTORS = [KIND]
