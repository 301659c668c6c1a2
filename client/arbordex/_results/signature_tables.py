"""Pieces that are typical of a class."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from arbordex._neurons import FilePath
from arbordex._results.rows import attach
from arbordex._text import data_frame, html_table
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.results import Signature, SignatureList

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


class Signatures(list[Signature]):
    """The signatures of one class, the most significant first."""

    def __init__(self, get: Callable[[str], Neuron], result: SignatureList) -> None:
        super().__init__(result.signatures)
        self._get = get
        self.provenance = result.provenance
        for signature in self:
            for hit in signature.examples:
                attach(hit, get)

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
        from arbordex._plots.collection_plots import signature_gallery

        rows = [(s.neuron, s.patch, s.examples, s.inside, s.outside) for s in self]
        return signature_gallery(rows, self._get, path)


def signature_rows(signatures: Iterable[Signature]) -> list[dict[str, Any]]:
    return [{name: getattr(signature, name) for name in COLUMNS} for signature in signatures]
