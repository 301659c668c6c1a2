"""The one implementation of every operation. A server exposes it; an embedded index calls it."""

from collections.abc import Iterable

from arbordex_indexer import ingest
from arbordex_indexer.index import Index
from arbordex_indexer.loose import LooseIndex
from arbordex_indexer.snapshot import Snapshot
from arbordex_indexer.writer import writing
from arbordex_morph.errors import AccessError, NotFoundError, listing
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import catalogue, translate
from arbordex_server.rpc.uploads import open_stream
from arbordex_server.search.regions import region_of
from arbordex_server.search.shards import Shards, in_this_process
from arbordex_server.search.substructures import SubstructureSearch


class Service:
    """Its methods are those of `arbordex.proto`, from request to response. They are thread-safe."""

    def __init__(self, index: Index | LooseIndex, *, read_only: bool = False) -> None:
        self._index, self._read_only = index, read_only
        self._shards: Shards = in_this_process

    def close(self) -> None:
        self._index.close()

    def _writable(self) -> Index:
        if self._read_only or isinstance(self._index, LooseIndex):
            raise AccessError("This index is read-only here. Searches and feedback still work.")
        return self._index

    def AddNeurons(self, requests: Iterable[pb.AddNeuronsRequest]) -> pb.AddNeuronsResponse:
        index = self._writable()
        options, metadata, uploads = open_stream(requests)
        return pb.AddNeuronsResponse(**vars(ingest.add(index, uploads, options, metadata)))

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
