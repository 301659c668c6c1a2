"""The methods of `Index` that return hits, and the sessions on those."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

from arbordex._api.arguments import (
    Names,
    as_text,
    as_texts,
    takes,
    with_plain_values,
)
from arbordex._api.collection_methods import CollectionMethods
from arbordex._progress import progress_bar
from arbordex._results.hits import Hits
from arbordex._results.mended import Mended
from arbordex._results.session import Session
from arbordex_morph.errors import InvalidArgumentError, require_choice
from arbordex_morph.proofreading.edit import Edit
from arbordex_proto.options import (
    RULES,
    CellComparison,
    CellOptions,
    PieceComparison,
    PieceOptions,
    SuggestOptions,
    SuspectOptions,
    SuspectQuestion,
    node_ids,
    switch,
)
from arbordex_proto.results import Hit, SearchResult


@dataclass(frozen=True, kw_only=True)
class WatchedPieceOptions(PieceOptions):
    progress: bool = switch("Show a bar on standard error during an exact search.")


@dataclass(frozen=True)
class BatchPieceOptions(PieceComparison):
    query: Any
    nodes: Iterable[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nodes", node_ids("nodes", self.nodes))
        if (self.radius is None) == (self.hops is None):
            raise InvalidArgumentError("Give the size of the regions as radius or as hops.")


@dataclass(frozen=True)
class BatchOptions(CellComparison):
    names: Names | None = None


class SearchMethods(CollectionMethods):
    @takes(WatchedPieceOptions)
    def search_substructures(self, options: WatchedPieceOptions) -> Hits:
        """Find the pieces most like a region of `query`. No two hits mostly overlap.

        The region is `node` with `radius` or `hops`; or `marks`; or everything `below` a node; or,
        with none of these, the whole of a small neuron from outside. A query given by name leaves
        its own site out. With `rank="kind"`, hits are of the same kind and need not overlay.

        >>> hits = db.search_substructures("basket-003", node=400, radius=30.0, per_neuron=1)
        >>> len({hit.neuron for hit in hits})
        10
        """
        with progress_bar("Comparing", shown=options.progress and options.exact):
            return self._piece_hits(options, self._service.search_substructures(options))

    def _piece_hits(self, options: PieceOptions, result: SearchResult) -> Hits:
        search = replace(options, fragments=result.fragments)
        scope = options.as_options(PieceComparison)
        return Hits(self.get, search, result, lambda: self._service.cable(scope))

    @takes(BatchPieceOptions)
    def batch_search_substructures(self, options: BatchPieceOptions) -> Iterator[tuple[int, Hits]]:
        """Yield each of some `nodes` of `query`, with the hits for the region around it.

        They are those of `search_substructures`. A region that is too small or too large to
        search with has no hits, and a warning that says so.

        >>> for node, hits in db.batch_search_substructures("basket-003", [80, 400], radius=30.0):
        ...     print(node, len(hits))
        80 10
        400 10
        """
        search = options.as_options(PieceOptions, node=0)
        for node, result in self._service.batch_search_substructures(search, list(options.nodes)):
            yield node, self._piece_hits(replace(search, node=node), result)

    @takes(CellOptions)
    def search_neurons(self, options: CellOptions) -> Hits:
        """Find the neurons most like `query`. One given by name is left out of its own results.

        >>> db.search_neurons("basket-003", part="axon")[0].metadata["family"]
        'basket'
        """
        return Hits(self.get, options, self._service.search_neurons(options))

    @takes(BatchOptions)
    def batch_search_neurons(self, options: BatchOptions) -> Iterator[tuple[str, Hits]]:
        """Yield each named neuron, or every neuron, with its hits as they are found.

        A neuron that lacks `part` has no hits.

        >>> nearest = {name: hits[0].neuron for name, hits in db.batch_search_neurons(k=1)}
        >>> len(nearest)
        120
        """
        search = options.as_options(CellOptions, query="")
        names = None if options.names is None else as_texts(options.names)
        for name, result in self._service.batch_search_neurons(search, names):
            yield name, Hits(self.get, replace(search, query=name), result)

    @takes(SuspectQuestion)
    def suspects(self, question: SuspectQuestion) -> Hits:
        """List the sites of a tracing that are likeliest to be wrong, at separate places.

        Each hit has a `risk`, a `reason` and an `edit`. With `references`, that may be a branch to
        add. The units of the tracing do not matter. In a session, relevant means wrong.

        >>> sites = db.suspects(Path("arbordex-demo/tracing.swc"), k=3)
        >>> sites[0].risk >= sites[1].risk
        True
        """
        options = _with_edits(question)
        return Hits(self.get, options, self._service.suspects(options))

    def mend(self, query: Any, *, wrong: Any, fine: Any = (), references: Any = None) -> Mended:
        """Apply the `edit` of each site judged wrong. The index and `query` stay as they are.

        >>> sites = db.suspects(tracing := Path("arbordex-demo/tracing.swc"), k=3)
        >>> db.mend(tracing, wrong=sites[0], fine=sites[1:]).edits == [sites[0].edit]
        True

        Args:
            wrong: Suspects, whose own edits are made. A bare node id takes the cut, detach or join
                that `suspects` would show for it.
            fine: Suspects or node ids. These nodes are never cut, and a cut stops at them.
            references: Those with which to find the edits of bare node ids.
        """
        question = SuspectQuestion(query, references=references, wrong=wrong, fine=fine)
        options = _with_edits(with_plain_values(question))
        neuron, edits = self._service.mend(options)
        original = self.get(options.query) if isinstance(options.query, str) else options.query
        return Mended(deepcopy(neuron), edits, original)

    def start_session(self, results: Hits, *, rule: str = "kernel") -> Session:
        """Start rounds of feedback on the results of either kind of search, or on suspects.

        The "kernel" rule learns from relevant and irrelevant marks. "mean" is Li 2017's.

        >>> hits = db.search_neurons("basket-003")
        >>> page = db.start_session(hits).mark(relevant=hits[:2], irrelevant=hits[8:])
        >>> set(page) & set(hits)
        set()
        """
        if not isinstance(results, Hits):
            raise InvalidArgumentError(
                "start_session takes the results of a search, or a slice of them."
            )
        rule = require_choice("rule", rule, RULES)
        if isinstance(results._search, SuggestOptions):
            raise InvalidArgumentError(
                "Answer suggestions with `train_detector`, not in a session."
            )
        state = self._service.start_session(results._search, list(results), rule)
        return Session(lambda: self._service, self.get, state)

    def session(self, id: str) -> Session:
        """Resume a session.

        >>> kept = db.start_session(db.search_neurons("basket-003")).id
        >>> db.session(kept).shown_count
        10
        """
        state = self._service.session(as_text(id)).session
        return Session(lambda: self._service, self.get, state)


def _with_edits(question: SuspectQuestion) -> SuspectOptions:
    wrong, confirmed = _nodes_and_edits(question.wrong)
    fine, declined = _nodes_and_edits(question.fine)
    declined = [edit for edit in declined if edit.action == "add"]
    return question.as_options(
        SuspectOptions, wrong=wrong, fine=fine, confirmed=confirmed, declined=declined
    )


def _nodes_and_edits(judged: Any) -> tuple[list[Any], list[Edit]]:
    """A verdict on a branch to add says nothing about the node that it would hang from."""
    if judged is None:
        return [], []
    nodes = []
    edits = []
    for site in (
        judged if isinstance(judged, Iterable) and not isinstance(judged, str) else [judged]
    ):
        edit = site.edit if isinstance(site, Hit) else site
        if isinstance(edit, Edit):
            edits.append(edit)
        if not isinstance(edit, Edit) or (site is not edit and edit.action != "add"):
            nodes.append(site)
    return nodes, edits
