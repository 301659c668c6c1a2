"""The likely errors of one tracing, as hits in it."""

from collections.abc import Sequence

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError, NotFoundError
from arbordex_morph.model.neuron import Neuron
from arbordex_server.options import SuspectOptions
from arbordex_server.search.results import Hit, Patch


class Suspects:
    """A site is a row of the tree that proofreading measures, whatever the index's step is."""

    def __init__(self, snapshot: Snapshot, options: SuspectOptions) -> None:
        from arbordex_morph.proofreading import model, risks  # SciPy takes long to load.

        def neuron_of(query: str | Neuron) -> Neuron:
            return (
                snapshot.cell(snapshot.number_of(query)).neuron if isinstance(query, str) else query
            )

        self._neuron, self.page = neuron_of(options.query), options.k
        number = snapshot.number_of(options.query) if isinstance(options.query, str) else None
        self._number = number
        self._metadata = {} if number is None else snapshot.entries[number].metadata
        self._risks = risks.Risks(
            self._neuron, model.shipped(), list(map(neuron_of, options.references or ()))
        )
        self.share = self._risks.share
        if both := set(options.wrong or ()) & set(options.fine or ()):
            raise InvalidArgumentError(f"Node {min(both)} is both wrong and fine. Choose one.")
        verdicts = ((options.fine, False), (options.wrong, True))
        self._known = {
            self._site_of(n): verdict for nodes, verdict in verdicts for n in nodes or ()
        }

    def _site_of(self, node: int) -> int:
        if not len(rows := np.flatnonzero(self._neuron.ids == node)):
            raise NotFoundError(f"Neuron {self._neuron.name!r} has no node {node}.")
        return int(self._risks.evidence.even.owner[rows[0]])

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
        return self._hits(
            self._risks.sites(odds, count, [*self._known, *passed]), 1 / (1 + np.exp(-odds))
        )

    def best(self, marks: dict[int, bool], count: int) -> list[Hit]:
        """Return those marked wrong, then the unmarked by their risk."""
        wrong = [site for site, is_wrong in marks.items() if is_wrong][:count]
        certain = self._hits(wrong, np.ones(len(self._risks.odds)))
        return certain + self.ranked(marks, list(marks), count - len(wrong))

    def _hits(self, sites: list[int], risks: np.ndarray) -> list[Hit]:
        from arbordex_morph.proofreading.reasons import reasons

        hits, ids = [], self._neuron.ids
        for site, reason in zip(sites, reasons(self._risks, sites), strict=True):
            nearest, around = self._risks.nodes_at(site)
            hit = Hit(
                neuron=self._neuron.name,
                distance=1 - float(risks[site]),
                metadata=self._metadata,
                patch=Patch(int(ids[nearest]), self._risks.xyz[site], ids[around]),
                site=site,
                risk=float(risks[site]),
                reason=reason,
            )
            hits.append(hit)
        return hits
