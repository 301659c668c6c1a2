"""The two distances from a query to a piece. Both are plain data, which a worker can be sent."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from arbordex_morph.alignment.matching import FULL, GLANCE, ROUGH, Template, Thoroughness, align
from arbordex_morph.descriptors.base import Difference, differences
from arbordex_morph.descriptors.features import FEATURE_NAMES, GEOMETRY, features_at, vectors_at
from arbordex_morph.descriptors.moments import MOMENT_NAMES, moments_at
from arbordex_morph.errors import InvalidArgumentError, require_choice
from arbordex_morph.model.forest import Forest
from arbordex_morph.pieces.cutting import SPHERE, Reach
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_server.options import PieceOptions
from arbordex_server.search.pieces.region import Region

# Tasks stay short whatever the radius, so that a cancelled search stops soon.
_POINTS_PER_TASK = 4_000_000
_ALIGNMENTS_PER_TASK = 1_000


def vectors_of(forest: Forest, centers: np.ndarray, reach: Reach, unit: float) -> np.ndarray:
    """Return a ball's 19 features as they are compared, or a sphere's moments."""
    if reach.kind == SPHERE:
        return moments_at(forest, centers, reach)
    return vectors_at(forest, centers, reach, unit)


def own_vector(region: Region, unit: float | None = None) -> np.ndarray:
    center = np.array([region.center])
    return np.asarray(vectors_of(region.cell.forest, center, region.reach, unit or region.unit)[0])


def feature_weights(kind: int, options: PieceOptions, thickness: bool) -> np.ndarray:
    names = MOMENT_NAMES if kind == SPHERE else FEATURE_NAMES
    weights = np.ones(len(names), np.float32)
    if kind != SPHERE and not thickness:
        weights[~GEOMETRY] = 0
    if kind != SPHERE and options.size_range > 1:  # These count steps, so they grow with size.
        weights[[names.index("nodes"), names.index("fragmentation")]] = 0
    for name, weight in (options.weights or {}).items():
        weights[names.index(require_choice("A weighted feature", name, names))] = weight
    if not weights.any():
        raise InvalidArgumentError("All weights are zero, so nothing is left to compare.")
    return weights


def explained(query: Region, hit: Region, size: float, weights: np.ndarray) -> list[Difference]:
    names, measure = (
        (MOMENT_NAMES, moments_at) if query.reach.kind == SPHERE else (FEATURE_NAMES, features_at)
    )
    own, theirs = (measure(each.cell.forest, [each.center], each.reach)[0] for each in (query, hit))
    gaps = own_vector(query) - own_vector(hit, query.unit * size)
    return differences(names, own, theirs, np.where(weights > 0, (weights * gaps) ** 2, np.nan))


def _joined(distances: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *distances])


@dataclass(frozen=True)
class FeatureDistance:
    vector: np.ndarray
    weights: np.ndarray
    reach: Reach
    unit: float
    points: int
    """In the query's piece: a guide to the cost of measuring another."""
    walking_share: ClassVar[float] = 0.2
    """Of a shortlist: the best centers, whose neighbours are estimated too."""

    @classmethod
    def of(cls, region: Region, weights: np.ndarray) -> "FeatureDistance":
        points = max(len(region.piece.x), 1)
        return cls(own_vector(region), weights, region.reach, region.unit, points)

    def distances(self, forest: Forest, centers: np.ndarray) -> np.ndarray:
        def measure(some: slice) -> np.ndarray:
            gaps = vectors_of(forest, centers[some], self.reach, self.unit)
            gaps -= self.vector
            gaps *= self.weights
            return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))

        largest = min(max(_POINTS_PER_TASK // self.points, 64), 16_384)
        parts = slices(len(centers), min(250, largest), largest)
        return _joined(in_parallel(measure, parts))

    estimates = distances

    glances: ClassVar[None] = None
    """Features cost no more than a glance at them would."""


@dataclass(frozen=True)
class AlignedDistance:
    template: Template
    for_estimates: Template
    reach: Reach
    size: float
    play: float
    walking_share: ClassVar[float] = 0.05

    def aligned(
        self, forest: Forest, centers: np.ndarray, how: Thoroughness = FULL
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return distances and poses."""
        return align(
            self.template if how == FULL else self.for_estimates,
            forest,
            centers,
            self.reach,
            size=self.size,
            play=self.play,
            thoroughness=how,
        )

    def distances(
        self, forest: Forest, centers: np.ndarray, how: Thoroughness = FULL
    ) -> np.ndarray:
        parts = slices(len(centers), 16 if how == FULL else 96, _ALIGNMENTS_PER_TASK)
        return _joined(in_parallel(lambda some: self.aligned(forest, centers[some], how)[0], parts))

    def estimates(self, forest: Forest, centers: np.ndarray) -> np.ndarray:
        return self.distances(forest, centers, ROUGH)

    def glances(self, forest: Forest, centers: np.ndarray) -> np.ndarray:
        return self.distances(forest, centers, GLANCE)
