"""Pieces that are typical of a class."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from arbordex._hit import Hit, Patch, hit_from, patch_from
from arbordex._neurons import FilePath
from arbordex._results.reports import provenance_of
from arbordex._text import data_frame, html_table
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.service import wire

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = (
    "neuron",
    "node",
    "radius",
    "max_distance",
    "inside",
    "outside",
    "p_value",
    "inside_count",
    "outside_count",
    "rank",
)


@dataclass(frozen=True)
class Signature:
    """A piece of one neuron. Another has it if one of its own lies within `max_distance`."""

    neuron: str
    node: int
    radius: float
    max_distance: float
    inside: float
    """The share of the class that has it, among neurons that had no part in choosing it."""
    outside: float
    """The same for the other classes."""
    p_value: float
    """By Fisher's exact test, multiplied by the number of pieces that were tested."""
    inside_count: int
    """How many neurons `inside` is a share of."""
    outside_count: int
    patch: Patch = field(repr=False)
    examples: tuple[Hit, ...] = field(repr=False)
    """Its nearest matches in the class."""
    rank: str = "shape"
    """How pieces were compared, which `max_distance` goes with."""


class Signatures(list[Signature]):
    """The signatures of one class, the most significant first."""

    def __init__(self, get: Callable[[str], Neuron], found: pb.FindSignaturesResponse) -> None:
        self._get, self.provenance = get, provenance_of(found)
        super().__init__(
            Signature(
                neuron=each.neuron,
                node=each.patch.node,
                radius=each.radius_um,
                max_distance=each.max_distance,
                inside=each.inside_having / each.inside_counted,
                outside=each.outside_having / each.outside_counted,
                p_value=each.p_value,
                inside_count=each.inside_counted,
                outside_count=each.outside_counted,
                patch=patch_from(each.patch),
                examples=tuple(hit_from(hit, get) for hit in each.examples),
                rank=wire.enum_name(pb.Rank.DESCRIPTOR, each.rank),
            )
            for each in found.signatures
        )

    def _repr_html_(self) -> str:
        return html_table(signature_rows(self))

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with one row a signature.

        >>> table = db.signatures("family", "basket", radius=60.0, k=1).to_pandas()
        """
        return data_frame(signature_rows(self), columns=COLUMNS)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw each signature beside its examples. A path saves PNG, SVG or PDF.

        >>> figure = db.signatures("family", "basket", radius=60.0, k=1).plot("typical.png")
        """
        from arbordex._plots.collection import signature_gallery

        rows = [(s.neuron, s.patch, s.examples, s.inside, s.outside) for s in self]
        return signature_gallery(rows, self._get, path)


def signature_rows(found: Iterable[Signature]) -> list[dict[str, Any]]:
    return [{name: getattr(each, name) for name in COLUMNS} for each in found]
