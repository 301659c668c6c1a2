"""The hits of one search."""

import html
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from arbordex._neurons import FilePath
from arbordex._results.counts import Counts, counts_of
from arbordex._results.rows import attach, hit_rows
from arbordex._text import data_frame, html_table
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.options import CellOptions, PieceOptions, Search, SuggestOptions, SuspectOptions
from arbordex_proto.results import CableTable, Hit, SearchResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Hits(Sequence[Hit]):
    """The hits of one search, nearest first. A slice of them is `Hits` too."""

    def __init__(
        self,
        get: Callable[[str], Neuron],
        search: Search | SuggestOptions,
        result: SearchResult,
        cable: Callable[[], CableTable] | None = None,
    ) -> None:
        self._search = search
        self._result = result
        self._cable = cable
        self._get = self._get_stored = get
        if isinstance(search, SuspectOptions) and isinstance(search.query, Neuron):
            self._get = lambda name: self.query_neuron()  # These hits lie in no stored neuron.
        for hit in result.hits:
            attach(hit, self._get)
        self.query_patch = result.query_patch
        """For a substructure search, the piece that the query came to."""
        self.warnings = result.warnings
        """What you should know about these hits, such as that they are approximate."""
        self.exact = result.exact if isinstance(search, PieceOptions) else None
        """For a substructure search, whether the piece at every node in scope was compared."""
        self.error_share = result.error_share
        """For suspects, the share of the tracing's cable that is expected to be astray."""
        self.missing_share = result.missing_share
        """With references, the share of the true cable that is expected to be missing."""
        self.provenance = result.provenance
        """The version, and the index as it stood, that gave these hits."""

    @overload
    def __getitem__(self, at: int) -> Hit: ...

    @overload
    def __getitem__(self, at: slice) -> "Hits": ...

    def __getitem__(self, at: int | slice) -> "Hit | Hits":
        if isinstance(at, slice):
            result = replace(self._result, hits=self._result.hits[at])
            return Hits(self._get_stored, self._search, result)
        return self._result.hits[at]

    def __len__(self) -> int:
        return len(self._result.hits)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._result.hits == list(other)

    def __add__(self, other: Sequence[Hit]) -> list[Hit]:
        return [*self, *other]

    def __radd__(self, other: Sequence[Hit]) -> list[Hit]:
        return [*other, *self]

    def __repr__(self) -> str:
        listed = "Hits([" + ",\n      ".join(map(repr, self._result.hits)) + "])"
        return "\n# ".join([listed, *self.warnings])

    def _repr_html_(self) -> str:
        notes = (f"<p>{html.escape(warning)}</p>" for warning in self.warnings)
        return "".join([html_table(hit_rows(self)), *notes])

    def query_neuron(self) -> Neuron:
        """Return the neuron that the search started from.

        >>> db.search_neurons("basket-003").query_neuron().name
        'basket-003'
        """
        if isinstance(self._search, SuggestOptions):
            raise InvalidArgumentError("Suggestions have no query. To see them, use `plot`.")
        query = self._search.query
        return self._get(query) if isinstance(query, str) else deepcopy(query)

    def _references(self) -> list[Neuron]:
        given = getattr(self._search, "references", None) or ()
        return [self._get_stored(other) if isinstance(other, str) else other for other in given]

    @property
    def _shares_space(self) -> bool:
        """Whether whole-neuron hits lie over the query, by their position or their `transform`."""
        search = self._search
        return isinstance(search, CellOptions) and (search.register or search.by == "position")

    def plot(self, path: FilePath | None = None, *, most: int = 23) -> "Figure":
        """Draw the query and its first hits at one scale. A path saves PNG, SVG or PDF.

        >>> figure = db.search_neurons("basket-003", k=3).plot("similar.svg")
        """
        return self._figure(path, most)

    def _figure(
        self, path: FilePath | None, most: int = 23, first_rank: int = 1, notes: Sequence[str] = ()
    ) -> "Figure":
        """`notes` are further lines for the titles, from the query's on."""
        from arbordex._plots.drawing import BLUE, CONTEXT, ORANGE, SKY, hit_panels
        from arbordex._plots.figures import figure_of

        if isinstance(self._search, SuspectOptions):
            from arbordex._plots.suspect_plots import plot_suspects

            return plot_suspects(self.query_neuron(), self[:most], self._references(), path)
        if isinstance(self._search, SuggestOptions):
            from arbordex._plots.labelled import plot_suggestions

            return plot_suggestions([(self._get(hit.neuron), hit) for hit in self[:most]], path)
        panels = hit_panels(
            self.query_neuron(),
            self.query_patch,
            self[:most],
            self._get,
            self._shares_space,
            first_rank,
        )
        legend = {"query": BLUE, "hit": ORANGE}
        if self.query_patch:
            legend["rest of the neuron"] = CONTEXT
        elif self._shares_space:
            legend = {"query": BLUE, "query, where the hit is not": SKY, "hit": ORANGE}
        lines = ([note] for note in notes)
        titled = [panel._replace(title=[*panel.title, *next(lines, [])]) for panel in panels]
        return figure_of(titled, legend, path)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with one row a hit, and a column for each column of metadata.

        >>> list(db.search_neurons("basket-003").to_pandas())[:3]
        ['rank', 'neuron', 'distance']
        """
        return data_frame(hit_rows(self), columns=None if self else ["rank", "neuron", "distance"])

    def counts(self) -> Counts:
        """Return how many sites each neuron in scope has, for a search with `max_distance`.

        >>> hits = db.search_substructures("basket-003", node=400, radius=30.0, max_distance=1.5)
        >>> sum(each.sites for each in hits.counts()) == len(hits)
        True
        """
        search = self._search
        if not (self._cable and isinstance(search, PieceOptions)) or search.max_distance is None:
            raise InvalidArgumentError("counts needs all the hits of a search with `max_distance`.")
        if len(self) == search.k:
            raise InvalidArgumentError(
                f"This list was cut at {len(self):,} hits, so its counts would be too low. Leave "
                "`k` out, or lower `max_distance`, or search fewer neurons at a time."
            )
        return counts_of(self, self.provenance, self._cable())

    def matched(self, hit: Hit) -> np.ndarray:
        """Return for each node of `query_neuron()` how closely a hit by position follows it.

        It is 1 on the hit's cable, and a half at a fortieth of the query's span from it.

        >>> hits = db.search_neurons("basket-003", by="position")
        >>> len(hits.matched(hits[0])) == len(hits.query_neuron())
        True
        """
        from arbordex._plots.drawing import match_closeness

        if not self._shares_space:
            raise InvalidArgumentError("matched needs hits by position, or with register.")
        return match_closeness(self.query_neuron(), self._get(hit.neuron), hit)

    def export(self, folder: FilePath) -> Path:
        """Write each hit as SWC in its own ids and units, for Vaa3D. Return the .ano file.

        For suspects, write the tracing and one list each for Vaa3D, Neuroglancer and spreadsheets.

        >>> db.search_neurons("basket-003", k=3).export("similar").name
        'hits.ano'
        """
        from arbordex._results.export import export_hits
        from arbordex._results.suspect_files import SuspectFiles

        if isinstance(self._search, SuspectOptions):
            return SuspectFiles(Path(folder), self.query_neuron()).write(self, self._references())
        return export_hits(self, Path(folder))
