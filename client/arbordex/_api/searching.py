"""The methods of `Index` that return hits, and the sessions on those."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from arbordex._api import requests as fields
from arbordex._api.collection import CollectionMethods
from arbordex._api.requests import Names
from arbordex._api.takes import takes
from arbordex._hit import edit_from, patch_from
from arbordex._progress import progress_bar
from arbordex._results.hits import Hits
from arbordex._results.mended import Mended
from arbordex._results.reports import provenance_of
from arbordex._results.session import Session
from arbordex_morph.errors import InvalidArgumentError
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.options import (
    CellComparison,
    CellOptions,
    PieceComparison,
    PieceOptions,
    SuspectOptions,
    node_ids,
    switch,
)
from arbordex_server.service import wire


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
        request = fields.search_request(pb.SearchSubstructuresRequest, options)
        is_watched = options.progress and options.exact
        found = self._watched(request) if is_watched else self._service.SearchSubstructures(request)
        return self._pieces(request, found)

    def _pieces(
        self, request: pb.SearchSubstructuresRequest, found: pb.SearchSubstructuresResponse
    ) -> Hits:
        patch = patch_from(found.query_patch) if found.HasField("query_patch") else None
        search = pb.Search(substructures=request)
        search.substructures.fragments = found.fragments
        about = patch, found.warnings, found.exact
        hits = Hits(self.get, search, found.hits, *about, provenance=provenance_of(found))
        hits._cable = lambda: self._service.GetCable(
            pb.GetCableRequest(search=search.substructures)
        )
        return hits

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
        search = fields.search_request(pb.SearchSubstructuresRequest, options)
        request = pb.BatchSearchSubstructuresRequest(search=search, nodes=options.nodes)
        for response in self._service.BatchSearchSubstructures(request):
            search.node = response.node
            yield response.node, self._pieces(search, response.result)

    def _watched(self, search: pb.SearchSubstructuresRequest) -> pb.SearchSubstructuresResponse:
        request = pb.WatchSubstructureSearchRequest(search=search)
        with ExitStack() as stack:
            reports = stack.enter_context(closing(self._service.WatchSubstructureSearch(request)))
            bar = None
            for report in reports:
                # A search that is over at once gets no bar.
                if report.total_count and (bar or not report.HasField("result")):
                    bar = bar or stack.enter_context(progress_bar("Comparing"))
                    bar.expect(report.total_count)
                    bar.advance(report.done_count)
            return report.result

    @takes(CellOptions)
    def search_neurons(self, options: CellOptions) -> Hits:
        """Find the neurons most like `query`. One given by name is left out of its own results.

        >>> db.search_neurons("basket-003", part="axon")[0].metadata["family"]
        'basket'
        """
        request = fields.search_request(pb.SearchNeuronsRequest, options)
        found = self._service.SearchNeurons(request)
        search, source = pb.Search(neurons=request), provenance_of(found)
        return Hits(self.get, search, found.hits, warnings=found.warnings, provenance=source)

    @takes(BatchOptions)
    def batch_search_neurons(self, options: BatchOptions) -> Iterator[tuple[str, Hits]]:
        """Yield each named neuron, or every neuron, with its hits as they are found.

        A neuron that lacks `part` has no hits.

        >>> nearest = {name: hits[0].neuron for name, hits in db.batch_search_neurons(k=1)}
        >>> len(nearest)
        120
        """
        search = fields.search_request(pb.SearchNeuronsRequest, options)
        request = pb.BatchSearchNeuronsRequest(names=fields.strings(options.names), search=search)
        for response in self._service.BatchSearchNeurons(request):
            search.query.name = response.query
            asked, source = pb.Search(neurons=search), provenance_of(response)
            yield response.query, Hits(self.get, asked, response.hits, provenance=source)

    @takes(SuspectOptions)
    def suspects(self, options: SuspectOptions) -> Hits:
        """List the sites of a tracing that are likeliest to be wrong, at separate places.

        Each hit has a `risk`, a `reason` and an `edit`. The units of the tracing do not matter. In
        a session on these hits, relevant means wrong.

        >>> sites = db.suspects(Path("arbordex-demo/tracing.swc"), k=3)
        >>> sites[0].risk >= sites[1].risk
        True
        """
        request = _suspects_request(options)
        found = self._service.FindSuspects(request)
        search, share = pb.Search(suspects=request), found.error_share
        about = None, found.warnings, None, share, provenance_of(found)
        return Hits(self.get, search, found.hits, *about)

    def mend(self, query: Any, *, wrong: Any, fine: Any = (), references: Any = None) -> Mended:
        """Apply the `edit` of each site judged wrong. The index and `query` stay as they are.

        >>> sites = db.suspects(tracing := Path("arbordex-demo/tracing.swc"), k=3)
        >>> db.mend(tracing, wrong=sites[0], fine=sites[1:]).edits == [sites[0].edit]
        True

        Args:
            wrong: Suspects, or node ids.
            fine: The same. These nodes are never cut, and a cut stops at them.
            references: Those that the suspects were listed with.
        """
        options = SuspectOptions(query, references=references, wrong=wrong, fine=fine)
        request = pb.MendRequest(verdicts=_suspects_request(options))
        found, asked = self._service.Mend(request), request.verdicts.query
        original = self.get(asked.name) if asked.name else wire.neuron_from([asked.neuron])
        return Mended(wire.neuron_from([found.neuron]), list(map(edit_from, found.edits)), original)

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
        request = pb.StartSessionRequest(
            search=results._search,
            hits=results._messages,
            rule=fields.choice("rule", rule, pb.Rule.DESCRIPTOR),
        )
        return self._session(self._service.StartSession(request).session)

    def session(self, id: str) -> Session:
        """Resume a session.

        >>> kept = db.start_session(db.search_neurons("basket-003")).id
        >>> db.session(kept).shown_count
        10
        """
        return self._session(
            self._service.GetSession(pb.GetSessionRequest(id=fields.text(id))).session
        )

    def _session(self, message: pb.Session) -> Session:
        return Session(lambda: self._service, self.get, message)


def _suspects_request(options: SuspectOptions) -> pb.FindSuspectsRequest:
    others = [] if options.references is None else options.references
    return pb.FindSuspectsRequest(
        query=fields.query_neuron(options.query),
        k=options.k,
        references=map(fields.query_neuron, fields.queries(others)),
        wrong=options.wrong,
        fine=options.fine,
    )
