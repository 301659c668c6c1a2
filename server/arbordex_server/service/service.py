"""The one implementation of every operation. A server exposes it; an embedded index calls it."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from arbordex_indexer.index import Index, SingleNeuron
from arbordex_indexer.ingest import annotating
from arbordex_indexer.ingest.adding import Addition
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import (
    AccessError,
    CutOffError,
    InvalidArgumentError,
    LimitError,
    NotFoundError,
    UnavailableError,
    listing,
)
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.parts import LacksPartError
from arbordex_morph.pieces.cutting import SPHERE
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_morph.runtime.resources import core_count
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.analysis.detectors import detectors_keeping
from arbordex_server.analysis.matrix import Matrix
from arbordex_server.analysis.signatures import Signatures
from arbordex_server.analysis.suspects import Suspects
from arbordex_server.cluster import Cluster
from arbordex_server.feedback.sessions import LIFE_DAYS
from arbordex_server.options import CellOptions, PieceOptions
from arbordex_server.search.cells.search import CellSearch
from arbordex_server.search.pieces.ranks import piece_search
from arbordex_server.search.pieces.region import Region, cell_of, region_of
from arbordex_server.search.queries import in_index_units, whole_cell_query
from arbordex_server.search.runner import Runner, in_this_process
from arbordex_server.service import catalogue, detecting, labelling, translate, wire
from arbordex_server.service.catalogue import provenance
from arbordex_server.service.sessions import Rounds, default_folder
from arbordex_server.service.uploads import Runs, open_stream
from arbordex_server.service.watching import watched

_SEARCHES_PER_CORE = 4


class Service:
    """Its methods are those of `arbordex.proto`, from request to response. They are thread-safe."""

    def __init__(
        self,
        index: Index | SingleNeuron,
        *,
        read_only: bool = False,
        sessions: Path | None = None,
        session_days: float = LIFE_DAYS,
        scheduler: str | None = None,
    ) -> None:
        self._index, self._read_only = index, read_only
        self.held = ExitStack()
        """What `close` gives back."""
        self.cluster = Cluster(scheduler, read_only=read_only) if scheduler else None
        if self.cluster:
            self.held.callback(self.cluster.close)
        self._runner: Runner = self.cluster or in_this_process
        folder = sessions or default_folder(index.folder if isinstance(index, Index) else None)
        self._rounds = self.held.enter_context(closing(Rounds(folder, session_days, self._runner)))

    def close(self) -> None:
        self.held.close()

    def _writable(self) -> Index:
        if self._read_only or isinstance(self._index, SingleNeuron):
            raise AccessError("This index is read-only here. Searches and feedback still work.")
        return self._index

    def AddNeurons(self, requests: Iterable[pb.AddNeuronsRequest | None]) -> pb.AddNeuronsResponse:
        """When the stream pauses, what has come is published and other writers get their turn."""
        index = self._writable()
        options, metadata, uploads = open_stream(requests)
        addition, runs = Addition(options, metadata), Runs(uploads)
        try:
            for run in runs:
                with index.writing(self.cluster) as writer:
                    addition.run(writer, run)
                    if runs.is_over:
                        addition.annotate(writer)
                    addition.publish(writer)
        except CutOffError as error:
            raise UnavailableError(
                f"{error} Of the neurons sent, {addition.stored_count:,} are in the index. Run the "
                "same command again to go on from there."
            ) from None
        return pb.AddNeuronsResponse(**vars(addition.report()))

    def RemoveNeurons(self, request: pb.RemoveNeuronsRequest) -> pb.RemoveNeuronsResponse:
        with self._writable().writing() as writer:
            for name in dict.fromkeys(request.names):
                writer.snapshot.number_of(name)
                writer.remove(name)
            keeping = detectors_keeping(writer.snapshot, request.names)
            writer.publish()
        return pb.RemoveNeuronsResponse(detectors=keeping)

    def UpdateMetadata(self, request: pb.UpdateMetadataRequest) -> pb.UpdateMetadataResponse:
        with self._writable().writing() as writer:
            rows, known = {row.name: row.cells for row in request.rows}, writer.catalogue().headings
            if request.HasField("after_add"):
                met = request.after_add
                batch = annotating.Added(met.added, met.skipped, met.failed, {})
                unknown, said = annotating.after_adding(writer, rows, batch)
                writer.publish()
                return pb.UpdateMetadataResponse(unknown=unknown, warnings=said)
            unknown, changed = annotating.update(writer, rows)
            new = [each for each in writer.catalogue().headings if each not in known]
            if unknown and not request.ignore_unknown:
                raise NotFoundError(
                    f"{len(unknown):,} metadata row(s) match no neuron, so nothing was changed: "
                    f"{listing(unknown, 10)}. Mend them, or give ignore_unknown=True "
                    "(--ignore-unknown)."
                )
            writer.publish()
        return pb.UpdateMetadataResponse(unknown=unknown, changed_count=changed, new_columns=new)

    def GetInfo(self, request: pb.GetInfoRequest) -> pb.GetInfoResponse:
        response = self._index.read(catalogue.info)
        response.read_only, response.format_version = self._read_only, self._index.format_version
        return response

    def GetNeuron(self, request: pb.GetNeuronRequest) -> pb.GetNeuronResponse:
        return self._index.read(lambda snapshot: catalogue.neuron_page(snapshot, request))

    def ListNeurons(self, request: pb.ListNeuronsRequest) -> pb.ListNeuronsResponse:
        return catalogue.list_page(self._index.catalogue(), request)

    def SearchSubstructures(
        self, request: pb.SearchSubstructuresRequest
    ) -> pb.SearchSubstructuresResponse:
        options = translate.piece_options(request)

        def run(snapshot: Snapshot) -> pb.SearchSubstructuresResponse:
            if not snapshot.entries and not isinstance(options.query, str):
                return pb.SearchSubstructuresResponse(exact=True, provenance=provenance(snapshot))
            fitted, said = in_index_units(snapshot, options)
            return self._pieces(snapshot, fitted, region_of(snapshot, fitted), said)

        return self._index.read(run)

    def _pieces(
        self, snapshot: Snapshot, options: PieceOptions, region: Region, said: list[str]
    ) -> pb.SearchSubstructuresResponse:
        search = piece_search(snapshot, options, region, self._runner)
        return pb.SearchSubstructuresResponse(
            hits=map(translate.hit_message, search.run()),
            query_patch=translate.patch_message(region.patch()),
            exact=search.is_exact,
            fragments=region.reach.kind == SPHERE,
            warnings=said + search.warnings(),
            provenance=provenance(snapshot),
        )

    def BatchSearchSubstructures(
        self, request: pb.BatchSearchSubstructuresRequest
    ) -> Iterator[pb.BatchSearchSubstructuresResponse]:
        """A core takes whole searches, which is quicker than sharing each."""
        request.search.node = 0
        asked, nodes = translate.piece_options(request.search), list(request.nodes)

        @lru_cache(1)
        def prepared(snapshot: Snapshot) -> tuple[PieceOptions, list[str], Cell]:
            options, said = in_index_units(snapshot, asked)
            return options, said, cell_of(snapshot, options.query)

        def run(some: slice, snapshot: Snapshot) -> list[pb.BatchSearchSubstructuresResponse]:
            options, said, cell = prepared(snapshot)
            if some.start == 0:  # An unknown node fails the call before any work is done.
                cell.row_for(nodes[int(np.isin(nodes, cell.neuron.ids).argmin())])

            def search_at(node: int) -> pb.BatchSearchSubstructuresResponse:
                try:
                    region = region_of(snapshot, own := replace(options, node=node), cell)
                except (InvalidArgumentError, LimitError) as error:  # Too small, or too large.
                    found = pb.SearchSubstructuresResponse(
                        warnings=[str(error)], provenance=provenance(snapshot)
                    )
                else:
                    found = self._pieces(snapshot, own, region, said)
                return pb.BatchSearchSubstructuresResponse(node=node, result=found)

            return in_parallel(search_at, nodes[some])

        together = 1 if asked.exact else _SEARCHES_PER_CORE * core_count()
        for some in slices(len(nodes), together, together):
            yield from self._index.read(partial(run, some))

    def WatchSubstructureSearch(
        self, request: pb.WatchSubstructureSearchRequest
    ) -> Generator[pb.WatchSubstructureSearchResponse, None, None]:
        for done, total, result in watched(partial(self.SearchSubstructures, request.search)):
            yield pb.WatchSubstructureSearchResponse(
                done_count=done, total_count=total, result=result
            )

    def SearchNeurons(self, request: pb.SearchNeuronsRequest) -> pb.SearchNeuronsResponse:
        return self._index.read(partial(self._similar, translate.cell_options(request)))

    def _similar(self, options: CellOptions, snapshot: Snapshot) -> pb.SearchNeuronsResponse:
        response = pb.SearchNeuronsResponse(provenance=provenance(snapshot))
        if snapshot.entries or isinstance(options.query, str):
            fitted, said = whole_cell_query(snapshot, options)
            cells = CellSearch(snapshot, fitted, self._runner)
            response.hits.extend(map(translate.hit_message, cells.run()))
            response.warnings.extend(said + cells.warnings)
        return response

    def BatchSearchNeurons(
        self, request: pb.BatchSearchNeuronsRequest
    ) -> Iterator[pb.BatchSearchNeuronsResponse]:
        options = translate.cell_options(request.search, "")
        snapshot = self._index.read(lambda latest: latest)
        names = request.names.values if request.HasField("names") else snapshot.entries.names
        for name in [*names, *(options.within or ())]:
            snapshot.number_of(name)  # An unknown name fails the call before any work is done.
        for name in names:
            found = pb.SearchNeuronsResponse(provenance=provenance(snapshot))
            with suppress(LacksPartError, NotFoundError):  # The latter: it has been removed since.
                found = self._index.read(partial(self._similar, replace(options, query=name)))
            yield pb.BatchSearchNeuronsResponse(
                query=name, hits=found.hits, provenance=found.provenance
            )

    def FindSuspects(self, request: pb.FindSuspectsRequest) -> pb.FindSuspectsResponse:
        options = translate.suspect_options(request)
        suspects, source = self._index.read(lambda at: (Suspects(at, options), provenance(at)))
        hits = map(translate.hit_message, suspects.first_page())
        return pb.FindSuspectsResponse(
            hits=hits, error_share=suspects.share, provenance=source, warnings=suspects.warnings
        )

    def Mend(self, request: pb.MendRequest) -> pb.MendResponse:
        options = translate.suspect_options(request.verdicts)
        neuron, edits = self._index.read(lambda at: Suspects(at, options)).mended()
        return pb.MendResponse(
            neuron=wire.neuron_message(neuron), edits=(translate.edit_message(*e) for e in edits)
        )

    def Learn(self, request: pb.LearnRequest) -> pb.LearnResponse:
        return labelling.learn(self._writable(), request)

    def Predict(self, request: pb.PredictRequest) -> pb.PredictResponse:
        return self._index.read(lambda at: labelling.predict(at, request, self._runner))

    def Evaluate(self, request: pb.EvaluateRequest) -> Iterator[pb.EvaluateResponse]:
        yield from self._index.read(lambda at: labelling.evaluate(at, request, self._runner))

    def GetCable(self, request: pb.GetCableRequest) -> Iterator[pb.GetCableResponse]:
        yield from self._index.read(lambda at: catalogue.cable_pages(at, request))

    def GetDistances(self, request: pb.GetDistancesRequest) -> Iterator[pb.GetDistancesResponse]:
        options = translate.cell_options(request.search, "")
        rows = request.rows.values if request.HasField("rows") else None
        columns = request.columns.values if request.HasField("columns") else None
        found = self._index.read(lambda at: (Matrix(at, options, rows, columns), provenance(at)))
        yield from translate.matrix_messages(*found)

    def FindSignatures(self, request: pb.FindSignaturesRequest) -> pb.FindSignaturesResponse:
        options = translate.signature_options(request)

        def run(snapshot: Snapshot) -> pb.FindSignaturesResponse:
            found = Signatures(snapshot, options, self._runner).find()
            return pb.FindSignaturesResponse(
                signatures=map(translate.signature_message, found), provenance=provenance(snapshot)
            )

        return self._index.read(run)

    def TrainDetector(self, request: pb.TrainDetectorRequest) -> pb.TrainDetectorResponse:
        return detecting.train(self._writable(), request, self._rounds.marked_nodes)

    def Detect(self, request: pb.DetectRequest) -> Iterator[pb.DetectResponse]:
        yield from self._index.read(lambda snapshot: detecting.detect(snapshot, request))

    def RemoveDetector(self, request: pb.RemoveDetectorRequest) -> pb.RemoveDetectorResponse:
        detecting.remove(self._writable(), request.name)
        return pb.RemoveDetectorResponse()

    def StartSession(self, request: pb.StartSessionRequest) -> pb.StartSessionResponse:
        session = self._index.read(lambda snapshot: self._rounds.start(snapshot, request))
        return pb.StartSessionResponse(session=session)

    def GetSession(self, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        return self._index.read(lambda snapshot: self._rounds.get(snapshot, request))

    def MarkHits(self, request: pb.MarkHitsRequest) -> pb.MarkHitsResponse:
        session = self._index.read(lambda snapshot: self._rounds.mark(snapshot, request))
        return pb.MarkHitsResponse(session=session)

    def CloseSession(self, request: pb.CloseSessionRequest) -> pb.CloseSessionResponse:
        self._rounds.end(request.id)
        return pb.CloseSessionResponse()
