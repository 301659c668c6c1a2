"""The labels that a detector gives to a neuron."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from arbordex._neurons import FilePath
from arbordex._text import data_frame
from arbordex_morph.errors import UnavailableError
from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA, Neuron, original_text
from arbordex_morph.runtime.files import write_text
from arbordex_proto.results import NodeLabels, Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SWC_TYPES = {"axon": AXON, "basal": BASAL, "dendrite": BASAL, "apical": APICAL}
_OWN_TYPES = *range(10, 20), 7, 8, 9  # MorphIO stops at 19, and 5 and 6 may mean fork and end.


@dataclass(frozen=True, eq=False)
class Detection:
    """A label for every node of a neuron. The three arrays are in the order of its file."""

    neuron: str
    cable: dict[str, float]
    """µm for each of the detector's labels, and for "unknown". The soma is not cable."""
    mean_confidence: float | None
    """Over the cable that has a taught label. None if all is unknown."""
    node_ids: np.ndarray = field(repr=False)
    labels: np.ndarray = field(repr=False)
    confidence: np.ndarray = field(repr=False)
    """The chance that each label is right; 0 for "unknown"."""
    metadata: dict[str, str] = field(repr=False)
    warnings: list[str] = field(repr=False)
    provenance: Provenance = field(repr=False)
    _get: Callable[[str], Neuron] = field(repr=False)

    def _traced(self) -> Neuron:
        neuron = self._get(self.neuron)
        if not np.array_equal(neuron.ids, self.node_ids):
            raise UnavailableError(f"{self.neuron!r} has been replaced since. Detect again.")
        return neuron

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with the columns `neuron`, `node`, `label` and `confidence`.

        >>> set(db.detect("tuft", "pyramidal-003").to_pandas().label) >= {"soma", "tuft"}
        True
        """
        columns = {"node": self.node_ids, "label": self.labels, "confidence": self.confidence}
        return data_frame({"neuron": self.neuron} | columns)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the neuron in the colours of its labels. A path saves PNG, SVG or PDF.

        >>> figure = db.detect("tuft", "pyramidal-003").plot("labels.png")
        """
        return plot_detections([self], path)

    def write(self, path: FilePath) -> None:
        """Write SWC in the file's own ids and units, with the labels as types.

        The labels axon, basal, dendrite and apical take their usual types, and others count from
        10. Unknown cable has type 0, and only the file's own soma has type 1. The header has the
        key. Other programs let a type change only at a fork, so each unbranched run takes the label
        of most of its length.

        >>> db.detect("tuft", "pyramidal-003").write("labelled.swc")
        """
        from arbordex_morph.model.loadable import with_one_type_a_section

        neuron = self._traced()
        types = _types_for(list(self.cable))
        key = "".join(f"# type {n} = {json.dumps(label)}\n" for label, n in types.items())
        numbers = np.array([types[label] for label in self.labels])
        numbers[(numbers == SOMA) & (neuron.types != SOMA)] = 0
        typed = with_one_type_a_section(replace(neuron, types=numbers))
        write_text(path, key + original_text(typed))


def _types_for(labels: list[str]) -> dict[str, int]:
    """Where the types run out, the last labels share that for undefined cable."""
    types = {"soma": SOMA, "unknown": 0}
    spare = iter(_OWN_TYPES)
    for label in labels[:-1]:
        usual = _SWC_TYPES.get(label.casefold())
        types[label] = usual if usual and usual not in types.values() else next(spare, 0)
    return types


def plot_detections(detections: Iterable[Detection], path: FilePath | None) -> "Figure":
    from arbordex._plots.labelled import plot_labelled

    return plot_labelled(
        [(detection._traced(), detection.labels, detection.cable) for detection in detections], path
    )


def detection_from(labels: NodeLabels, get: Callable[[str], Neuron]) -> Detection:
    return Detection(
        neuron=labels.neuron,
        cable=dict(zip(labels.labels, labels.cable, strict=False)),
        mean_confidence=labels.mean_confidence,
        node_ids=labels.node_ids.copy(),
        labels=np.array(labels.labels, object)[labels.node_labels],
        confidence=labels.confidences.astype(float),
        metadata=labels.metadata,
        warnings=labels.warnings,
        provenance=labels.provenance,
        _get=get,
    )
