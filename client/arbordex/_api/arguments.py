"""The arguments of `Index` methods that only a client needs. `takes` makes them a signature."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from arbordex_morph.errors import InvalidArgumentError, require_count, require_positive
from arbordex_server.options import (
    LIKENESS,
    CellComparison,
    Likeness,
    PieceComparison,
    PieceOptions,
    QueryLikeness,
    node_ids,
    option,
    switch,
)

Names = str | int | Iterable[str | int]


@dataclass(frozen=True, kw_only=True)
class WatchedPieceOptions(PieceOptions):
    progress: bool = switch("Show a bar on standard error during an exact search.")


@dataclass(frozen=True)
class BatchPieceOptions(PieceComparison):
    query: Any
    nodes: Iterable[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nodes", node_ids("nodes", self.nodes))
        if (self.radius is None) == (self.hops is None):
            raise InvalidArgumentError("Give the size of the regions as radius or as hops.")


@dataclass(frozen=True)
class BatchOptions(CellComparison):
    names: Names | None = None


@dataclass(frozen=True)
class PredictOptions(QueryLikeness):
    query: Any
    field: str


@dataclass(frozen=True)
class BatchPredictOptions(QueryLikeness):
    sources: Any
    field: str


@dataclass(frozen=True)
class MatrixOptions(Likeness):
    rows: Names | None = None
    columns: Names | None = None
    _: KW_ONLY
    progress: bool = switch("Show a bar on standard error.")


@dataclass(frozen=True)
class MapOptions(Likeness):
    names: Names | None = None


@dataclass(frozen=True)
class ClusterOptions(MapOptions):
    _: KW_ONLY
    count: int | None = option(None, "How many clusters. Default: it is chosen.", require_count)


@dataclass(frozen=True)
class PairOptions(Likeness):
    left: Names
    right: Names
    _: KW_ONLY
    by: str = option("position", "'position', or any other way to compare neurons.", topic=LIKENESS)
    max_distance: float | None = option(
        None,
        "Two cells farther apart stay unpaired. Default: from the distances of the pairs.",
        partial(require_positive, or_zero=True),
    )
