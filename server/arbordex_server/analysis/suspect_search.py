"""The likely errors of one tracing, as hits in it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from arbordex_indexer.storage.records import digest_of
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError, NotFoundError
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.options import SuspectOptions
from arbordex_proto.results import Edit, Hit

if TYPE_CHECKING:
    from arbordex_morph.proofreading import mending

_UNFAMILIAR = (
    "This tracing is unlike those that the model has learned from, in its size, sampling or "
    "branching. Trust the order of its sites more than their risks or its share of errors."
)


class Suspects:
    """A site is a row of the tree that proofreading measures, whatever the index's step is."""

    def __init__(self, snapshot: Snapshot, options: SuspectOptions) -> None:
        from arbordex_morph.proofreading import mending, model, risks  # SciPy takes long to load.

        def neuron_of(query: str | Neuron) -> Neuron:
            return (
                snapshot.cell(snapshot.number_of(query)).neuron if isinstance(query, str) else query
            )

        self._neuron = neuron_of(options.query)
        self.page = options.k
        number = snapshot.number_of(options.query) if isinstance(options.query, str) else None
        self._number = number
        self._metadata = {} if number is None else snapshot.entries[number].metadata
        if both := set(options.wrong or ()) & set(options.fine or ()):
            raise InvalidArgumentError(f"Node {min(both)} is both wrong and fine. Choose one.")
        self._wrong, self._fine = (
            list(map(self._row_of, nodes or ())) for nodes in (options.wrong, options.fine)
        )

        # A tracing is no witness for itself, and no witness counts twice.
        query_digest = digest_of(self._neuron, 0)
        others = {
            digest_of(reference, 0): reference
            for reference in map(neuron_of, options.references or ())
        }
        references = [others[key] for key in sorted(others.keys() - {query_digest})]
        self._risks = snapshot.lasting.get(
            (Suspects, id(model.shipped()), query_digest, frozenset(others)),
            lambda: risks.Risks(self._neuron, model.shipped(), references),
        )
        self._editor = mending.Editor(self._risks)
        self.share = self._risks.share
        self.warnings = [_UNFAMILIAR] if self._risks.is_unfamiliar else []
        owner = self._risks.evidence.even.owner
        sides = ((self._fine, False), (self._wrong, True))
        self._known = {int(owner[row]): verdict for rows, verdict in sides for row in rows}

    def _row_of(self, node: int) -> int:
        rows = np.flatnonzero(self._neuron.ids == node)
        if not len(rows):
            raise NotFoundError(f"Neuron {self._neuron.name!r} has no node {node}.")
        return int(rows[0])

    def _with_ids(self, edit: "mending.Edit") -> Edit:
        return Edit(edit.action, tuple(self._neuron.ids[list(edit.rows)].tolist()))

    def mend(self) -> tuple[Neuron, list[Edit]]:
        from arbordex_morph.proofreading.mending import apply_edits

        edits = (self._editor.edit_at(row, self._fine) for row in self._wrong)
        neuron, done = apply_edits(self._neuron, edits)
        return neuron, list(map(self._with_ids, done))

    def has(self, number: int, site: int, center: Sequence[float] | None) -> bool:
        """Tell whether a site is still there: a stored neuron may have been replaced."""
        if not 0 <= site < len(self._risks.odds):
            return False
        is_in_place = center is not None and np.allclose(self._risks.xyz[site], center)
        return is_in_place or self._number in (None, number)

    def first_page(self) -> list[Hit]:
        return self.ranked({}, (), self.page)

    def ranked(self, marks: dict[int, bool], passed: Sequence[int], count: int) -> list[Hit]:
        odds = self._risks.taught(self._known | marks)
        sites = self._risks.sites(odds, count, [*self._known, *passed])
        return self._hits(sites, 1 / (1 + np.exp(-odds)), marks)

    def best(self, marks: dict[int, bool], count: int) -> list[Hit]:
        """Return those marked wrong, then the unmarked by their risk."""
        wrong = [site for site, is_wrong in marks.items() if is_wrong][:count]
        certain = self._hits(wrong, np.ones(len(self._risks.odds)), marks)
        return certain + self.ranked(marks, list(marks), count - len(wrong))

    def _hits(self, sites: list[int], risks: np.ndarray, marks: dict[int, bool]) -> list[Hit]:
        from arbordex_morph.proofreading.reasons import reasons

        hits = []
        ids = self._neuron.ids
        fine = self._fine + [self._risks.nodes_at(site)[0] for site in marks if not marks[site]]
        for site, reason in zip(sites, reasons(self._risks, sites), strict=True):
            nearest, around = self._risks.nodes_at(site)
            hit = Hit(
                neuron=self._neuron.name,
                distance=1 - float(risks[site]),
                metadata=dict(self._metadata),
                node=int(ids[nearest]),
                center=tuple(self._risks.xyz[site].tolist()),
                node_ids=tuple(ids[around].tolist()),
                _site=int(site),
                risk=float(risks[site]),
                reason=reason,
                edit=self._with_ids(self._editor.edit_at(nearest, fine)),
            )
            hits.append(hit)
        return hits
