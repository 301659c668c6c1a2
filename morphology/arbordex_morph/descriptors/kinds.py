"""What a descriptor declares. Storage, codes and search know no more of it than this.

Raise a descriptor's `version` whenever its numbers change. Segments then measure it again.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from arbordex_morph.cell import Cell
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.forest import Forest
from arbordex_morph.neuron import PART_TYPES
from arbordex_morph.pieces import Reach

Arrays = dict[str, np.ndarray]


class Coding(NamedTuple):
    """How a descriptor's vectors become binary codes."""

    bits: int | None = None
    """None for the index's setting."""
    directions: int | None = None
    """How many the sketch keeps. None keeps all, which makes it exact."""
    standardised: bool = False
    """Whether columns are divided by their deviation. This needs an exact sketch."""


@dataclass(frozen=True)
class PieceDescriptor:
    """A vector for the piece around a center. Two are compared by their Euclidean distance."""

    name: str
    version: int
    kind: int
    """The kind of `Reach` that cuts its pieces."""
    measure: Callable[[Forest, np.ndarray, Reach], np.ndarray]
    spacing: float = 0.0
    """The path between measured centers, as a share of the radius."""
    tolerance: float = 0.0
    """Neighbouring centers whose vectors lie this close share one code."""
    rungs: Callable[[Sequence[float]], Sequence[float]] = tuple
    """The radii at which it is indexed, given the index's own."""
    coding: Coding = field(default_factory=Coding)
    is_scale_free: bool = False
    """Whether its vectors are alike at all radii, so that one coder serves them all."""
    views: Mapping[str, np.ndarray | slice] = field(default_factory=lambda: {"all": slice(None)})
    """The columns of each set of codes."""


class Described(NamedTuple):
    """Some cells: a descriptor's arrays with one row for each, and their working trees."""

    arrays: Arrays
    forest: Forest


Rows = Callable[[Arrays, np.ndarray | slice, str | None], np.ndarray]
"""Picks the vectors of some cells, or of one part of each, out of a descriptor's arrays."""


class Collection(Protocol):
    """What a comparison may know of the cells that it searches."""

    @property
    def usual_span(self) -> float: ...

    def spreads(self, descriptor: str, rows: Rows, part: str | None, is_robust: bool) -> np.ndarray:
        """Return each column's standard deviation, or its mean deviation without odd cells."""


class Difference(NamedTuple):
    """How one feature of a hit compares with the query's."""

    feature: str
    query: float
    hit: float
    share: float


def differences(
    names: Sequence[str], query: np.ndarray, hit: np.ndarray, squares: np.ndarray
) -> list[Difference]:
    """List the features that count, from the one that differs most. NaN squares do not count."""
    total = np.nansum(squares) or 1.0
    return [
        Difference(names[at], float(query[at]), float(hit[at]), float(squares[at] / total))
        for at in np.argsort(-squares, kind="stable")
        if not np.isnan(squares[at])
    ]


class LacksPartError(InvalidArgumentError):
    """The query has no cable of the part that was asked for."""


class CellDescriptor:
    """Numbers for a whole cell. An instance compares one query with other cells.

    A subclass needs only `name` and `measure`. Its distance is then the root mean square gap
    between `vectors`, in standard deviations of the collection. An instance is sent to the workers
    of a cluster, so it holds plain arrays only.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    coding: ClassVar[Coding] = Coding(standardised=True)
    is_robust: ClassVar[bool] = False
    """Which spread scales a column; see `Collection.spreads`."""

    probe: np.ndarray | None
    """The vector whose code shortlists cells; None where the codes do not help."""
    estimates: Callable[[Described, np.ndarray], np.ndarray] | None = None
    """A cheap stand-in for costly `distances`, to choose which of them to compute."""

    @staticmethod
    def measure(cell: Cell, usual_span: float) -> Arrays:
        """Return the cell's arrays. `vectors` is finite, and gets codes.

        `parts`, if there is one, has a vector for each of `PART_TYPES`: NaN if the cell lacks it.
        """
        raise NotImplementedError

    @staticmethod
    def rows(arrays: Arrays, cells: np.ndarray | slice, part: str | None) -> np.ndarray:
        if part is None:
            return arrays["vectors"][cells]
        if "parts" not in arrays:
            raise InvalidArgumentError("This comparison is for whole neurons. Leave part out.")
        return arrays["parts"][cells, list(PART_TYPES).index(part)]

    def __init__(
        self, query: Described, collection: Collection, part: str | None, one_sided: bool
    ) -> None:
        self.part, self.vector = part, self.rows(query.arrays, slice(None), part)[0]
        if np.isnan(self.vector[0]):
            raise LacksPartError
        self.inverse = 1 / collection.spreads(self.name, self.rows, part, self.is_robust)
        self.probe = None if part else query.arrays["vectors"][0]

    def gaps(self, others: Described, cells: np.ndarray | slice) -> np.ndarray:
        """Return how far each column is from the query's, in spreads of the collection."""
        return np.asarray((self.rows(others.arrays, cells, self.part) - self.vector) * self.inverse)

    def distances(self, others: Described, cells: np.ndarray) -> np.ndarray:
        """Return a distance for each cell: infinite if it lacks the part."""
        return np.nan_to_num(np.sqrt((self.gaps(others, cells) ** 2).mean(axis=1)), nan=np.inf)

    def explain(self, other: Described) -> list[Difference] | None:
        """Compare one cell by named features, or return None if the numbers have no names."""
        return None
