"""How well labels are predicted for neurons that were left out."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from arbordex._neurons import FilePath
from arbordex._text import data_frame
from arbordex_proto.results import CrossValidation, Provenance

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
    provenance: Provenance = field(repr=False)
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


def evaluation_from(result: CrossValidation) -> Evaluation:
    values = sorted({tested.value for tested in result.neurons})
    confusion = {value: dict.fromkeys(values, 0) for value in values}
    rows = []
    for tested in result.neurons:
        predicted, confidence = tested.prediction
        confusion[tested.value][predicted] += 1
        rows.append(
            {"neuron": tested.neuron, "value": tested.value, "predicted": predicted}
            | {"confidence": confidence, "novelty": tested.novelty}
            | {"is_novel": tested.is_novel, "fold": tested.fold}
        )
    return Evaluation(
        accuracy=sum(confusion[value][value] for value in values) / len(rows),
        novel_share=sum(tested.is_novel for tested in result.neurons) / len(rows),
        recall={value: counts[value] / sum(counts.values()) for value, counts in confusion.items()},
        confusion=confusion,
        warnings=result.warnings,
        provenance=result.provenance,
        _rows=rows,
    )
