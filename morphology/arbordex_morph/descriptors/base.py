"""What a descriptor declares. Storage, codes and search know no more of it than this.

Raise a descriptor's `version` whenever its numbers cannot be compared with the stored ones.
Segments then gain it anew.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from arbordex_morph.descriptors.scaling import spreads_of
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.explanation import Difference
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import Forest
from arbordex_morph.pieces.centers import spaced_centers
from arbordex_morph.pieces.cutting import Reach

Arrays = dict[str, np.ndarray]
STORED_PARTS = ("axon", "dendrite")
"""Other parts are measured as cells of their own, when a search first asks for them."""
LARGEST_SAMPLE = 20_000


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
    columns: Sequence[str] = ()
    """The names of a vector's entries. `rank=name` needs them, for `weights` and `explain`."""
    spacing: float = 0.0
    """The path between measured centers, as a share of the radius."""
    tolerance: float = 0.0
    """Neighbouring centers whose vectors lie this close share one code."""
    rungs: Callable[[Sequence[float], float], Sequence[float]] = lambda radii, usual_span: radii
    """The radii at which it is indexed, given the index's own and its usual span."""
    coding: Coding = field(default_factory=Coding)
    is_scale_free: bool = False
    """Whether its vectors are alike at all radii, so that one coder serves them all."""
    views: Mapping[str, np.ndarray | slice] = field(default_factory=lambda: {"all": slice(None)})
    """The columns of each set of codes."""
    centers: Callable[[np.ndarray, float], np.ndarray] = spaced_centers
    """Chooses the rows that are measured, given the nodes and the path between centers."""
    is_stored: bool = False
    """Whether a vector depends on the whole tree. A search cannot afford to measure those, so
    they are stored beside their codes."""


class Described(NamedTuple):
    """Some cells: a descriptor's arrays with one row for each, and their working trees."""

    arrays: Arrays
    forest: Forest


Descriptions = Callable[[str], Described]
"""Some cells by any descriptor, given its name."""


class View(NamedTuple):
    """What a comparison of cells looks at."""

    part: str | None = None
    """One of `STORED_PARTS`."""
    upright: str | None = None
    size_free: bool = False
    one_sided: bool = False


class Collection(Protocol):
    """What a comparison may know of the cells that it searches."""

    usual_span: float

    def sample(self, name: str, rows: Callable[[Arrays, np.ndarray], np.ndarray]) -> np.ndarray:
        """Return rows picked from a descriptor's arrays, for a fixed sample of the cells."""


def select_cells(arrays: Arrays, cells: np.ndarray | slice | list[int]) -> Arrays:
    return {name: array[cells] for name, array in arrays.items()}


class CellDescriptor:
    """Numbers for a whole cell. An instance compares cells, as it has been fitted to a collection.

    A subclass needs only `name` and `measure`. Its distance is then the root mean square gap
    between `vectors`, in standard deviations of the collection. An instance is sent to the workers
    of a cluster, so it holds plain arrays only.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    coding: ClassVar[Coding] = Coding(standardised=True)
    repetitive: ClassVar[tuple[str, ...]] = ()
    """Arrays whose rows often repeat. They take less room, and can then only be indexed."""
    sample_size: ClassVar[int] = LARGEST_SAMPLE
    """How many cells of the collection it is fitted to."""
    local_scaling: float | None = None
    """How fully distances are scaled by the local spacing of cells, from 0 to 1. With None, they
    are not re-ranked by diffusion either."""
    estimates: Callable[[Arrays, Described, np.ndarray], np.ndarray] | None = None
    """A cheap stand-in for costly `distances` from prepared cells, which chooses the finalists."""
    rough: Callable[[Arrays, Arrays], np.ndarray] | None = None
    """The same, between prepared cells."""

    @staticmethod
    def measure(cell: Cell, usual_span: float) -> Arrays:
        """Return the cell's arrays. `vectors` is finite, and gets codes.

        `parts`, if there is one, has a vector for each of `STORED_PARTS`: NaN if the cell lacks it.
        """
        raise NotImplementedError

    def __init__(self, collection: Collection, view: View) -> None:
        self.view = view
        self._inverse = 1 / spreads_of(collection.sample(self.name, self.rows))

    @property
    def has_codes(self) -> bool:
        """Whether the codes of `vectors` help to find the nearest cells in this view."""
        return self.view == View()

    def rows(self, arrays: Arrays, trees: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the numbers of some cells that this view compares."""
        if self.view.part is None:
            return arrays["vectors"][trees]
        if "parts" not in arrays:
            raise InvalidArgumentError("This comparison is for whole neurons. Leave `part` out.")
        return arrays["parts"][trees, STORED_PARTS.index(self.view.part)]

    def prepare(self, cells: Descriptions, trees: np.ndarray) -> Arrays:
        """Return some cells as `distances` takes them. `present` masks those that have the part."""
        rows = self.rows(cells(self.name).arrays, trees)
        return {"scaled": rows * self._inverse, "present": ~np.isnan(rows[:, 0])}

    def is_typical(self, cells: Arrays) -> np.ndarray:
        """Mask the prepared cells that may stand for the collection."""
        return cells["present"]

    def distances(self, queries: Arrays, others: Arrays) -> np.ndarray:
        """Return a row for each of `queries`. It may hold anything for an absent cell."""
        return np.sqrt(
            [((others["scaled"] - query) ** 2).mean(axis=1) for query in queries["scaled"]]
        )

    def adjust(self, distances: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Apply the factors that neighbourhoods give."""
        return np.asarray(distances * factors)

    def explain(self, query: Arrays, other: Arrays) -> tuple[Difference, ...] | None:
        """Compare two cells' arrays by named features; None if the numbers have no names."""
        return None
