"""The results of an index, each declared once, under the name of its message in the contract.

`codec.py` pairs their fields with those of the messages by name. Lengths are micrometres.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arbordex_morph.explanation import Difference
from arbordex_morph.proofreading.edit import Edit
from arbordex_proto.options import Search

HitKey = tuple[str, int]
"""A hit's `neuron` and `site`."""


@dataclass(frozen=True)
class Patch:
    """A piece of a neuron."""

    node: int
    center: tuple[float, float, float]
    node_ids: tuple[int, ...] = field(repr=False)


def _column(*kinds: str, compare: bool = True) -> Any:
    """Declare a field that tables and the page show for hits of these kinds."""
    return field(default=None, compare=compare, metadata={"column of": kinds})


@dataclass(frozen=True, repr=False)
class Hit:
    """A neuron, or a piece of one. `node`, `center`, `node_ids` and `size` describe a piece."""

    neuron: str
    distance: float
    metadata: dict[str, str] = field(hash=False)
    node: int | None = None
    """The file's node nearest to the piece's center."""
    center: tuple[float, float, float] | None = None
    node_ids: tuple[int, ...] = ()
    size: float = 1.0
    """How large the piece is beside the query; 1 unless `size_range` was given."""
    transform: np.ndarray | None = field(default=None, compare=False)
    """A 4 by 4 matrix that lays the hit over the query, if it was aligned."""
    explanation: tuple[Difference, ...] = field(default=(), compare=False)
    """With `explain=True`: from the feature that differs most to the one that agrees best."""
    _site: int = 0
    risk: float | None = None
    """For a suspect, the chance that it is wrong. Its `distance` is 1 less that."""
    reason: str | None = None
    """For a suspect, what is to be seen there, such as "a spur"."""
    similarity: float | None = _column("neuron", "piece", compare=False)
    """1 for identical, 0 for as alike as a random one of the collection, and below 0 for less."""
    mirrored: bool = False
    """By position: it matches the query's mirror image, and `transform` is that reflection."""
    edit: Edit | None = _column("suspect")
    """For a suspect, what `Index.mend` does if it is judged wrong."""
    part: str | None = _column("piece", "suggestion")
    """The compartment that the file gives a piece's center: "soma", "axon", "basal" or "apical"."""
    path_distance: float | None = _column("piece", "suggestion")
    """How far a piece's center lies from the root of its tree, along the cable."""
    label: str | None = _column("suggestion")
    """For a suggestion, the detector's present guess, if it has one."""
    doubt: float | None = _column("suggestion")
    """For a suggestion, how unsure that guess is, from 0 to 1."""

    def __repr__(self) -> str:
        names = ["neuron", "distance", "metadata", "node", "center"]
        if self.risk is not None:
            names += ["risk", "reason"]
        else:
            names.append("similarity" if self.doubt is None else "label")
        return f"Hit({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process leaves its index behind."""
        return {name: value for name, value in vars(self).items() if name != "_get"}


@dataclass(frozen=True, kw_only=True)
class Info:
    """The size and settings of an index. Lengths are micrometres."""

    neuron_count: int
    node_count: int
    """Nodes in the neurons' files."""
    candidate_count: int
    """Indexed pieces, over all radii."""
    step: float | None = None
    """The node spacing of the working trees; None until the first batch has chosen it."""
    radii: tuple[float, ...]
    stride: int
    bits: int
    format_version: int = 0
    metadata_columns: tuple[str, ...]
    learned_field: str | None = None
    read_only: bool = False
    generation: int
    """Rises with every change to the index."""
    detectors: tuple[str, ...]
    content: str
    """A digest of the neurons with their names and metadata, however they came to be there."""


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What gave a result: the software, and the index at that moment, as `Info` describes it.

    >>> import dataclasses, json
    >>> record = dataclasses.asdict(db.search_neurons("basket-003").provenance)
    >>> json.loads(json.dumps(record))["version"] == arbordex.__version__
    True
    """

    version: str
    """Of arbordex, on the side that computed the result."""
    generation: int
    neuron_count: int
    step: float | None = None
    radii: tuple[float, ...]
    stride: int
    bits: int
    content: str


@dataclass(frozen=True)
class MetadataReport:
    """What a change to metadata did."""

    changed_count: int = 0
    """How many values were set, changed or cleared."""
    new_columns: list[str] = field(default_factory=list)
    """Those in which no neuron had a value before. One may be a typing error."""
    unknown: list[str] = field(default_factory=list)
    """The rows that match no neuron, and were passed over."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class LearnReport:
    """How much a learned metric gains over `by="shape"`, in four-fold cross-validation.

    The best of four settings is reported, so a gain of a point or two may be luck.
    """

    labelled_count: int
    class_count: int
    precision_before: float
    """The share of a held-out neuron's nearest hits that have its label."""
    precision_after: float
    accuracy_before: float
    """The share of held-out neurons whose label `predict` gets right."""
    accuracy_after: float
    uses_position: bool
    """Whether the metric looks at where cells lie. Queries must then be in the same space."""


@dataclass(frozen=True, kw_only=True)
class DetectorReport:
    """What a detector was trained on, and how well it labels the collection."""

    labels: list[str]
    f1: dict[str, float] | None = None
    """By label: an estimate for the collection's cable. None if the examples do not cover that."""
    example_count: int
    neuron_count: int
    warnings: list[str]
    unknown_share: float
    """The share of the collection's cable that is like no example."""
    changed_share: float | None = None
    """With `extend`: the share of that cable whose label this training changed."""


class Prediction(list[tuple[str, float]]):
    """Likely values, best first, each with the chance that it is right. The chances add up to 1."""

    def __init__(
        self,
        predictions: Iterable[tuple[str, float]],
        novelty: float,
        is_novel: bool,
        warnings: list[str],
        provenance: Provenance,
    ) -> None:
        super().__init__(predictions)
        self.novelty = novelty
        """The share of labelled cells that lie nearer to another than the query does to any."""
        self.is_novel = is_novel
        """Whether the query is stranger than 97% of them, so that none of the values may apply."""
        self.warnings = warnings
        self.provenance = provenance


@dataclass(frozen=True)
class Signature:
    """A piece of one neuron. Another has it if one of its own lies within `max_distance`."""

    neuron: str
    radius: float
    max_distance: float
    p_value: float
    """By Fisher's exact test, multiplied by the number of pieces that were tested."""
    inside_having: int
    inside_count: int
    """How many neurons of the class were counted. They had no part in choosing it."""
    outside_having: int
    outside_count: int
    rank: str
    """How pieces were compared, which `max_distance` goes with."""
    patch: Patch
    examples: tuple[Hit, ...] = field(repr=False)
    """Its nearest matches in the class."""

    @property
    def node(self) -> int:
        """The node at its center."""
        return self.patch.node

    @property
    def inside(self) -> float:
        """The share of the class that has it."""
        return self.inside_having / self.inside_count

    @property
    def outside(self) -> float:
        """The same for the other classes."""
        return self.outside_having / self.outside_count


# The client builds its own results from the rest, which users never meet.


@dataclass(frozen=True)
class SearchResult:
    hits: list[Hit]
    provenance: Provenance
    warnings: list[str] = field(default_factory=list)
    query_patch: Patch | None = None
    exact: bool = False
    fragments: bool = False
    error_share: float | None = None
    missing_share: float | None = None


@dataclass(frozen=True)
class Session:
    search: Search
    hits: list[Hit]
    """The current page."""
    provenance: Provenance | None = None
    """None in a session that version 0.1 began, until its next page."""
    query_patch: Patch | None = None
    warnings: list[str] = field(default_factory=list)
    id: str = ""
    shown: list[HitKey] = field(default_factory=list)
    relevant: list[HitKey] = field(default_factory=list)
    irrelevant: list[HitKey] = field(default_factory=list)
    expire_time_s: int = 0


@dataclass(frozen=True)
class SessionReport:
    session: Session
    best: list[Hit]
    provenance: Provenance
    """Of `best`."""


@dataclass(frozen=True)
class NeuronSummary:
    name: str
    node_count: int
    metadata: dict[str, str]


@dataclass(frozen=True)
class Cable:
    neuron: str
    cable: float
    metadata: dict[str, str]


@dataclass(frozen=True)
class CableTable:
    neurons: list[Cable]
    provenance: Provenance


@dataclass(frozen=True)
class Tested:
    """A labelled neuron, as the other folds predict it."""

    neuron: str
    value: str
    fold: int
    prediction: tuple[str, float]
    novelty: float
    is_novel: bool


@dataclass(frozen=True)
class CrossValidation:
    neurons: list[Tested]
    warnings: list[str]
    provenance: Provenance


@dataclass(frozen=True)
class SignatureList:
    signatures: list[Signature]
    provenance: Provenance


@dataclass(frozen=True)
class Block:
    """A rectangle of a matrix, in floats of 32 bits."""

    first_row: int
    first_column: int
    values: np.ndarray


@dataclass(frozen=True)
class MatrixBlocks:
    rows: list[str]
    columns: list[str]
    """Empty if they are the rows. Only blocks on and above the diagonal then come."""
    warnings: list[str]
    provenance: Provenance
    blocks: Iterator[Block]


@dataclass(frozen=True)
class NodeLabels:
    """The three arrays are in the order of the neuron's file."""

    neuron: str
    labels: list[str]
    """The detector's, and then "unknown" and "soma"."""
    cable: list[float]
    metadata: dict[str, str]
    warnings: list[str]
    provenance: Provenance
    node_ids: np.ndarray
    node_labels: np.ndarray
    """Places in `labels`."""
    confidences: np.ndarray
    mean_confidence: float | None = None
