"""What an index says about itself and about a change."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Info:
    """The size and settings of an index. Lengths are micrometres."""

    neuron_count: int
    node_count: int
    """Nodes in the neurons' files."""
    candidate_count: int
    """Indexed pieces, over all radii."""
    step: float | None
    """The node spacing of the working trees; None until the first batch has chosen it."""
    radii: tuple[float, ...]
    stride: int
    bits: int
    format_version: int
    metadata_columns: tuple[str, ...]
    learned_field: str | None
    read_only: bool
    generation: int
    """Rises with every change to the index."""
    detectors: tuple[str, ...] = ()
    content: str = ""
    """A digest of the neurons with their names and metadata, however they came to be there."""


@dataclass(frozen=True)
class Provenance:
    """What gave a result: the software, and the index at that moment, as `Info` describes it.

    A result has None in its place if it came from a server of the first release.

    >>> import dataclasses, json
    >>> record = dataclasses.asdict(db.search_neurons("basket-003").provenance)
    >>> json.loads(json.dumps(record))["version"] == arbordex.__version__
    True
    """

    version: str
    """Of arbordex, on the side that computed the result."""
    generation: int
    neuron_count: int
    step: float | None
    radii: tuple[float, ...]
    stride: int
    bits: int
    content: str = ""


def provenance_text(source: Provenance | None) -> str:
    return json.dumps(source and asdict(source))


def provenance_of(response: Any) -> Provenance | None:
    if not response.HasField("provenance"):
        return None
    told = response.provenance
    step = told.step_um if told.HasField("step_um") else None
    settings = step, tuple(told.radii_um), told.stride, told.bits, told.content
    return Provenance(told.version, told.generation, told.neuron_count, *settings)


@dataclass(frozen=True, repr=False)
class AddReport:
    """What became of each neuron of a batch, by name."""

    added: list[str]
    skipped: list[str]
    """Already in the index, unchanged."""
    failed: list[str]
    messages: dict[str, str]
    """Why a neuron failed, or what was noticed in it."""
    notes: list[str]
    """Choices that were made, such as the step."""
    warnings: list[str]
    """Summed by kind."""

    @property
    def summary(self) -> str:
        """The three counts, in words."""
        outcomes = {"added": self.added, "skipped": self.skipped, "failed": self.failed}
        return ", ".join(f"{len(names):,} {outcome}" for outcome, names in outcomes.items())

    def __repr__(self) -> str:
        return "\n".join([f"<AddReport: {self.summary}>", *self.notes, *self.warnings])


class MetadataReport(list[str]):
    """The warnings of a change to metadata, and what it changed."""

    def __init__(
        self, warnings: Iterable[str] = (), changed_count: int = 0, new_columns: Iterable[str] = ()
    ) -> None:
        super().__init__(warnings)
        self.changed_count = changed_count
        """How many values were set, changed or cleared."""
        self.new_columns = list(new_columns)
        """Those in which no neuron had a value before. One may be a typing error."""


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


class Prediction(list[tuple[str, float]]):
    """Likely values, best first, each with the chance that it is right. The chances add up to 1."""

    def __init__(
        self,
        values: Iterable[tuple[str, float]] = (),
        novelty: float = 0.0,
        is_novel: bool = False,
        warnings: Iterable[str] = (),
        provenance: Provenance | None = None,
    ) -> None:
        super().__init__(values)
        self.novelty = novelty
        """The share of labelled cells that lie nearer to another than the query does to any."""
        self.is_novel = is_novel
        """Whether the query is stranger than 97% of them, so that none of the values may apply."""
        self.warnings, self.provenance = list(warnings), provenance
