"""How well labels are predicted for neurons that were left out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from arbordex._neurons import FilePath
from arbordex._results.reports import Provenance, provenance_of
from arbordex._text import data_frame
from arbordex_proto.v1 import arbordex_pb2 as pb

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `Index.evaluate` returns. Each neuron counts with its first value, novel or not."""

    accuracy: float
    novel_share: float
    """The share of the neurons that would get "none of these"."""
    recall: dict[str, float] = field(repr=False)
    """By value, the share of its neurons that get it."""
    confusion: dict[str, dict[str, int]] = field(repr=False)
    """`confusion[true][predicted]` is a number of neurons."""
    warnings: list[str]
    provenance: Provenance | None = field(repr=False)
    _rows: list[dict[str, Any]] = field(repr=False)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with one row a neuron.

        >>> list(db.evaluate("family", folds=2).to_pandas())
        ['neuron', 'value', 'predicted', 'confidence', 'novelty', 'is_novel', 'fold']
        """
        return data_frame(self._rows)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the confusion matrix. A path saves PNG, SVG or PDF.

        >>> figure = db.evaluate("family", folds=2).plot("confusion.pdf")
        """
        from arbordex._plots.matrices import confusion_matrix

        title = f"Accuracy {self.accuracy:.1%} on {len(self._rows):,} neurons"
        return confusion_matrix(self.confusion, title, path)


def evaluation_from(responses: Iterable[pb.EvaluateResponse]) -> Evaluation:
    first, *pages = responses
    tested = [each for page in pages for each in page.neurons]
    values = sorted({each.value for each in tested})
    confusion, rows = {value: dict.fromkeys(values, 0) for value in values}, []
    for each in tested:
        confusion[each.value][each.prediction.value] += 1
        rows.append(
            {"neuron": each.neuron, "value": each.value, "predicted": each.prediction.value}
            | {"confidence": each.prediction.confidence, "novelty": each.novelty}
            | {"is_novel": each.is_novel, "fold": each.fold}
        )
    return Evaluation(
        accuracy=sum(confusion[value][value] for value in values) / len(tested),
        novel_share=sum(each.is_novel for each in tested) / len(tested),
        recall={value: own[value] / sum(own.values()) for value, own in confusion.items()},
        confusion=confusion,
        warnings=list(first.warnings),
        provenance=provenance_of(first),
        _rows=rows,
    )
