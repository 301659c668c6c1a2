"""How many sites each neuron has."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from arbordex._results.rows import with_metadata
from arbordex._text import data_frame, html_table
from arbordex_morph.errors import UnavailableError
from arbordex_proto.results import CableTable, Hit, Provenance


@dataclass(frozen=True)
class Count:
    """The sites of one neuron."""

    neuron: str
    sites: int
    cable: float
    """The µm that were searched."""
    per_mm: float
    """Sites for each millimetre of that cable; 0 where there is none."""
    metadata: dict[str, str] = field(hash=False)


class Counts(list[Count]):
    """A `Count` for every neuron in scope, in the order of their names."""

    def _repr_html_(self) -> str:
        return html_table(count_rows(self))

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with one row a neuron, and a column for each column of metadata.

        >>> hits = db.search_substructures("basket-003", node=400, radius=30.0, max_distance=1.5)
        >>> list(hits.counts().to_pandas())[:4]
        ['neuron', 'sites', 'cable', 'per_mm']
        """
        return data_frame(count_rows(self))


def counts_of(hits: Sequence[Hit], source: Provenance, table: CableTable) -> Counts:
    if table.provenance.content != source.content:
        raise UnavailableError("The index has changed since this search. Search again.")
    sites = Counter(hit.neuron for hit in hits)
    counts = Counts()
    for row in table.neurons:
        per_mm = 1000 * sites[row.neuron] / row.cable if row.cable else 0.0
        counts.append(Count(row.neuron, sites[row.neuron], row.cable, per_mm, row.metadata))
    return counts


def count_rows(counts: Counts) -> list[dict[str, Any]]:
    columns = "neuron", "sites", "cable", "per_mm"
    return [with_metadata({name: getattr(c, name) for name in columns}, c.metadata) for c in counts]
