"""The one implementation of every operation. A server exposes it; an embedded index calls it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from arbordex_indexer import ingest
from arbordex_indexer.index import Index
from arbordex_indexer.loose import LooseIndex
from arbordex_indexer.snapshot import Snapshot
from arbordex_indexer.writer import writing
from arbordex_morph.errors import AccessError, NotFoundError, listing
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.cluster import Cluster
from arbordex_server.rpc import catalogue, translate, wire
from arbordex_server.rpc.rounds import Rounds, default_folder
from arbordex_server.rpc.uploads import open_stream
from arbordex_server.search import by_learning, learning
from arbordex_server.search.metrics import LacksPartError
from arbordex_server.search.neurons import NeuronSearch
from arbordex_server.search.queries import Hit, NeuronQuery
from arbordex_server.search.regions import region_of
from arbordex_server.search.scope import values_of
from arbordex_server.search.sessions import LIFE_DAYS
from arbordex_server.search.shards import Shards, in_this_process
from arbordex_server.search.substructures import SubstructureSearch


class Service:
    """Its methods are those of `arbordex.proto`, from request to response. They are thread-safe."""

    def __init__(
        self,
        index: Index | LooseIndex,
        *,
        read_only: bool = False,
        sessions: Path | None = None,
        session_days: float = LIFE_DAYS,
        scheduler: str | None = None,
    ) -> None:
        self._index, self._read_only = index, read_only
        self._cluster = Cluster(scheduler) if scheduler else None
        self._shards: Shards = self._cluster or in_this_process
        folder = sessions or default_folder(index.folder if isinstance(index, Index) else None)
        self._rounds = Rounds(folder, session_days, self._shards)

    def close(self) -> None:
        if self._cluster:
            self._cluster.close()
        self._rounds.close()
        self._index.close()

    def _writable(self) -> Index:
        if self._read_only or isinstance(self._index, LooseIndex):
            raise AccessError("This index is read-only here. Searches and feedback still work.")
        return self._index

    def AddNeurons(self, requests: Iterable[pb.AddNeuronsRequest]) -> pb.AddNeuronsResponse:
        index = self._writable()
        options, metadata, uploads = open_stream(requests)
        return pb.AddNeuronsResponse(
            **vars(ingest.add(index, uploads, options, metadata, self._cluster))
        )

    def RemoveNeurons(self, request: pb.RemoveNeuronsRequest) -> pb.RemoveNeuronsResponse:
        with writing(self._writable()) as writer:
            for name in dict.fromkeys(request.names):
                writer.snapshot.number_of(name)
                writer.remove(name)
            writer.publish()
        return pb.RemoveNeuronsResponse()

    def UpdateMetadata(self, request: pb.UpdateMetadataRequest) -> pb.UpdateMetadataResponse:
        with writing(self._writable()) as writer:
            unknown = writer.annotate({row.name: row.cells for row in request.rows})
            if unknown and not request.ignore_unknown:
                raise NotFoundError(
                    f"{len(unknown):,} metadata row(s) match no neuron, so nothing was changed: "
                    f"{listing(unknown, 10)}. Mend them, or give ignore_unknown=True "
                    "(--ignore-unknown)."
                )
            writer.publish()
        return pb.UpdateMetadataResponse(unknown=unknown)

    def GetInfo(self, request: pb.GetInfoRequest) -> pb.GetInfoResponse:
        response = self._index.read(catalogue.info)
        response.read_only = self._read_only
        return response

    def GetNeuron(self, request: pb.GetNeuronRequest) -> pb.GetNeuronResponse:
        return self._index.read(lambda snapshot: catalogue.neuron_page(snapshot, request))

    def ListNeurons(self, request: pb.ListNeuronsRequest) -> pb.ListNeuronsResponse:
        return self._index.read(lambda snapshot: catalogue.list_page(snapshot, request))

    def SearchSubstructures(
        self, request: pb.SearchSubstructuresRequest
    ) -> pb.SearchSubstructuresResponse:
        query = translate.substructure_query(request)

        def search(snapshot: Snapshot) -> pb.SearchSubstructuresResponse:
            if not snapshot.entries and not isinstance(query.neuron, str):
                return pb.SearchSubstructuresResponse()
            region = region_of(snapshot, query)
            hits = SubstructureSearch(snapshot, query, region, self._shards).run()
            return pb.SearchSubstructuresResponse(
                hits=map(translate.hit_message, hits),
                query_patch=translate.patch_message(region.patch()),
            )

        return self._index.read(search)

    def SearchNeurons(self, request: pb.SearchNeuronsRequest) -> pb.SearchNeuronsResponse:
        hits = self._similar(translate.neuron_query(request))
        return pb.SearchNeuronsResponse(hits=map(translate.hit_message, hits))

    def _similar(self, query: NeuronQuery) -> list[Hit]:
        def search(snapshot: Snapshot) -> list[Hit]:
            if not snapshot.entries and not isinstance(query.neuron, str):
                return []
            return NeuronSearch(snapshot, query, self._shards).run()

        return self._index.read(search)

    def BatchSearchNeurons(
        self, request: pb.BatchSearchNeuronsRequest
    ) -> Iterator[pb.BatchSearchNeuronsResponse]:
        search = pb.SearchNeuronsRequest()
        search.CopyFrom(request.search)
        search.query.name = ""
        query = translate.neuron_query(search)
        snapshot = self._index.read(lambda latest: latest)
        names = request.names.values if request.HasField("names") else list(snapshot.numbers)
        for name in [*names, *(query.within or ())]:
            snapshot.number_of(name)  # An unknown name fails the call before any work is done.
        for name in names:
            hits = []
            with suppress(LacksPartError, NotFoundError):  # The latter: it has been removed since.
                hits = self._similar(replace(query, neuron=name))
            yield pb.BatchSearchNeuronsResponse(query=name, hits=map(translate.hit_message, hits))

    def Learn(self, request: pb.LearnRequest) -> pb.LearnResponse:
        index, field = self._writable(), request.field
        model, lesson = index.read(lambda at: learning.learn(at, field, values_of(at, field)))
        with writing(index) as writer:
            writer.change.models[by_learning.MODEL] = model
            writer.publish()
        return pb.LearnResponse(**vars(lesson))

    def Predict(self, request: pb.PredictRequest) -> pb.PredictResponse:
        by = wire.enum_name(wire.SIMILARITIES, request.by)
        query = NeuronQuery(neuron=translate.query_neuron(request.query), by=by)

        def predict(snapshot: Snapshot) -> list[tuple[str, float]]:
            values_of(snapshot, request.field)
            return NeuronSearch(snapshot, query, self._shards).predict(request.field)

        votes = (pb.Prediction(value=v, confidence=share) for v, share in self._index.read(predict))
        return pb.PredictResponse(predictions=votes)

    def StartSession(self, request: pb.StartSessionRequest) -> pb.StartSessionResponse:
        session = self._index.read(lambda snapshot: self._rounds.start(snapshot, request))
        return pb.StartSessionResponse(session=session)

    def GetSession(self, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        return self._index.read(lambda snapshot: self._rounds.get(snapshot, request))

    def MarkHits(self, request: pb.MarkHitsRequest) -> pb.MarkHitsResponse:
        session = self._index.read(lambda snapshot: self._rounds.mark(snapshot, request))
        return pb.MarkHitsResponse(session=session)
