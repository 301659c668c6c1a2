"""The two distances from a query to the pieces at some centers. A worker can be sent either."""

from dataclasses import dataclass

import numpy as np

from arbordex_morph.alignment.matching import FULL, Template, Thoroughness, align
from arbordex_morph.descriptors import piece_descriptors
from arbordex_morph.descriptors.base import PieceDescriptor
from arbordex_morph.descriptors.features import FEATURES, GEOMETRY, features_at, vectors_at
from arbordex_morph.errors import InvalidArgumentError, require_choice
from arbordex_morph.explanation import Difference, differences
from arbordex_morph.model.forest import Forest
from arbordex_morph.pieces.cutting import Reach
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_proto.options import PieceOptions
from arbordex_server.search.pieces.region import Region

# Tasks stay short whatever the radius, so that a cancelled search stops soon.
_POINTS_PER_TASK = 4_000_000
_ALIGNMENTS_PER_TASK = 1_000


def _vectors(
    name: str, forest: Forest, centers: np.ndarray, reach: Reach, unit: float
) -> np.ndarray:
    if name == FEATURES.name:  # They have lengths, even where the reach is in hops.
        return vectors_at(forest, centers, reach, unit)
    return piece_descriptors()[name].measure(forest, centers, reach)


def vector_of(descriptor: PieceDescriptor, region: Region, unit: float | None = None) -> np.ndarray:
    centers = np.array([region.center])
    return np.asarray(
        _vectors(descriptor.name, region.cell.forest, centers, region.reach, unit or region.unit)[0]
    )


def weights_of(descriptor: PieceDescriptor, options: PieceOptions, thickness: bool) -> np.ndarray:
    names = descriptor.columns
    weights = np.ones(len(names), np.float32)
    if descriptor is FEATURES and not thickness:
        weights[~GEOMETRY] = 0
    if descriptor is FEATURES and options.size_range > 1:  # These count steps, so they grow.
        weights[[names.index("nodes"), names.index("fragmentation")]] = 0
    for name, weight in (options.weights or {}).items():
        weights[names.index(require_choice("A weighted feature", name, names))] = weight
    if not weights.any():
        raise InvalidArgumentError("All weights are zero, so nothing is left to compare.")
    return weights


def explain_difference(
    descriptor: PieceDescriptor, query: Region, hit: Region, size: float, weights: np.ndarray
) -> tuple[Difference, ...]:
    measure = features_at if descriptor is FEATURES else descriptor.measure
    query_values, hit_values = (
        measure(region.cell.forest, np.array([region.center]), region.reach)[0]
        for region in (query, hit)
    )
    gaps = vector_of(descriptor, query) - vector_of(descriptor, hit, query.unit * size)
    squares = np.where(weights > 0, (weights * gaps) ** 2, np.nan)
    return differences(descriptor.columns, query_values, hit_values, squares)


@dataclass(frozen=True)
class VectorDistance:
    """The weighted Euclidean distance between a descriptor's vectors."""

    descriptor: str
    vector: np.ndarray
    weights: np.ndarray
    reach: Reach
    unit: float
    points: int
    """In the query's piece: a guide to the cost of measuring another."""

    @classmethod
    def of(
        cls, descriptor: PieceDescriptor, query: Region, weights: np.ndarray
    ) -> "VectorDistance":
        vector = vector_of(descriptor, query)
        points = max(len(query.piece.x), 1)
        return cls(descriptor.name, vector, weights, query.reach, query.unit, points)

    def __call__(self, forest: Forest, centers: np.ndarray) -> np.ndarray:
        def measure(chunk: slice) -> np.ndarray:
            gaps = _vectors(self.descriptor, forest, centers[chunk], self.reach, self.unit)
            gaps -= self.vector
            gaps *= self.weights
            return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))

        largest = min(max(_POINTS_PER_TASK // self.points, 64), 16_384)
        parts = slices(len(centers), min(250, largest), largest)
        return np.concatenate([np.zeros(0), *in_parallel(measure, parts)])


@dataclass(frozen=True)
class AlignedDistance:
    """The chamfer distance between two pieces' cable, after rigid alignment."""

    template: Template
    for_estimates: Template
    reach: Reach
    size: float
    scale_tolerance: float

    def aligned(
        self,
        forest: Forest,
        centers: np.ndarray,
        how: Thoroughness = FULL,
        poses: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return distances and poses."""
        template = self.template if how == FULL else self.for_estimates
        size = self.size
        tolerance = self.scale_tolerance
        return align(template, forest, centers, self.reach, size, tolerance, how, poses)

    def __call__(self, forest: Forest, centers: np.ndarray) -> np.ndarray:
        parts = slices(len(centers), 16, _ALIGNMENTS_PER_TASK)
        by_part = in_parallel(lambda part: self.aligned(forest, centers[part])[0], parts)
        return np.concatenate([np.zeros(0), *by_part])
