"""Search results."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from arbordex._neurons import FilePath
from arbordex._text import html_table
from arbordex_morph.errors import UnavailableError
from arbordex_morph.neuron import Neuron
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import wire

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from arbordex._index import Index


@dataclass(frozen=True)
class Difference:
    """How one feature of a hit compares with the query's."""

    feature: str
    query: float
    hit: float
    share: float
    """Its share of the difference between the two feature vectors."""


@dataclass(frozen=True)
class Patch:
    """A piece of a neuron."""

    node: int
    center: tuple[float, float, float]
    node_ids: tuple[int, ...] = field(repr=False)


@dataclass(frozen=True)
class Hit:
    """A neuron, or a piece of one. `node`, `center`, `node_ids` and `size` describe a piece."""

    neuron: str
    distance: float
    metadata: dict[str, str] = field(hash=False)
    node: int | None = None
    """The file's node nearest to the piece's centre."""
    center: tuple[float, float, float] | None = None
    node_ids: tuple[int, ...] = field(default=(), repr=False)
    size: float = field(default=1.0, repr=False)
    """How large the piece is beside the query; 1 unless `size_range` was given."""
    transform: np.ndarray | None = field(default=None, repr=False, compare=False)
    """A 4 by 4 matrix that lays the hit over the query, if it was aligned."""
    explanation: tuple[Difference, ...] = field(default=(), repr=False, compare=False)
    """With `explain=True`: from the feature that differs most to the one that agrees best."""
    _site: int = field(default=0, repr=False)


def patch_from(message: pb.Patch) -> Patch:
    return Patch(message.node, wire.triple(message.center_um), tuple(message.node_ids))


def hit_from(message: pb.Hit) -> Hit:
    piece = vars(patch_from(message.patch)) if message.HasField("patch") else {}
    return Hit(
        message.neuron,
        message.distance,
        dict(sorted(message.metadata.items())),
        size=message.size or 1.0,
        transform=np.array(message.transform).reshape(4, 4) if message.transform else None,
        explanation=tuple(
            Difference(each.feature, each.query_value, each.hit_value, each.share)
            for each in message.explanation
        ),
        _site=message.site,
        **piece,
    )


class Hits(Sequence[Hit]):
    """The hits of one search, nearest first. A slice of them is `Hits` too."""

    def __init__(
        self, index: "Index", search: pb.Search, messages: Sequence[pb.Hit], patch: Patch | None
    ) -> None:
        self._index, self._search, self._messages = index, search, list(messages)
        self._hits = [hit_from(message) for message in messages]
        self.query_patch = patch
        """For a substructure search, the piece that the query came to."""

    @overload
    def __getitem__(self, at: int) -> Hit: ...

    @overload
    def __getitem__(self, at: slice) -> "Hits": ...

    def __getitem__(self, at: int | slice) -> "Hit | Hits":
        if isinstance(at, slice):
            return Hits(self._index, self._search, self._messages[at], self.query_patch)
        return self._hits[at]

    def __len__(self) -> int:
        return len(self._hits)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._hits == list(other)

    def __add__(self, other: Sequence[Hit]) -> list[Hit]:
        return [*self, *other]

    def __radd__(self, other: Sequence[Hit]) -> list[Hit]:
        return [*other, *self]

    def __repr__(self) -> str:
        return "Hits([" + ",\n      ".join(map(repr, self._hits)) + "])"

    def _repr_html_(self) -> str:
        return html_table(hit_rows(self))

    def query_neuron(self) -> Neuron:
        """Return the neuron that the search started from."""
        query = getattr(self._search, self._search.WhichOneof("kind") or "").query
        return self._index.get(query.name) if query.name else wire.neuron_from([query.neuron])

    @property
    def _shares_space(self) -> bool:
        """Whether whole-neuron hits lie over the query, by their position or their `transform`."""
        return self._search.neurons.register or self._search.neurons.by == pb.SIMILARITY_POSITION

    def plot(self, path: FilePath | None = None, *, most: int = 23) -> "Figure":
        """Draw the query and its first hits at one scale. A path saves PNG, SVG or PDF."""
        from arbordex._drawing import BLUE, CONTEXT, ORANGE, hit_panels
        from arbordex._pictures import figure_of

        panels = hit_panels(
            self.query_neuron(), self.query_patch, self[:most], self._index.get, self._shares_space
        )
        legend = {"query": BLUE, "hit": ORANGE} | (
            {"rest of the neuron": CONTEXT} if self.query_patch else {}
        )
        return figure_of(list(panels), legend, path)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with one row a hit, and a column for each column of metadata."""
        try:
            import pandas
        except ImportError:
            raise UnavailableError("to_pandas needs pandas. Run: pip install pandas") from None
        return pandas.DataFrame(
            hit_rows(self), columns=None if self else ["rank", "neuron", "distance"]
        )

    def export(self, folder: FilePath) -> Path:
        """Write each hit as SWC in its own ids and units, for Vaa3D. Return the .ano file."""
        from arbordex._export import export_hits

        return export_hits(self, self._index.get, Path(folder))


def hit_rows(hits: Sequence[Hit], first_rank: int = 1) -> list[dict[str, Any]]:
    """Flatten hits for a table. A metadata column gives way to ours by taking a prefix."""
    rows = []
    for rank, hit in enumerate(hits, start=first_rank):
        row: dict[str, Any] = {"rank": rank, "neuron": hit.neuron, "distance": hit.distance}
        if hit.center is not None:
            row |= {"node": hit.node, **dict(zip("xyz", hit.center, strict=True))}
            row["nodes"] = len(hit.node_ids)
        if any(each.size != 1 for each in hits):
            row["size"] = hit.size
        rows.append(with_metadata(row, hit.metadata))
    return rows


def with_metadata(row: dict[str, Any], metadata: dict[str, str]) -> dict[str, Any]:
    return row | {f"metadata.{key}" if key in row else key: v for key, v in metadata.items()}
