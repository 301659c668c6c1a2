"""A server's operations, called like those of a `Service` in this process."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from arbordex_indexer.ingest.interface import AddOptions, AddReport, Metadata
from arbordex_morph.formats.sources import Source
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.proofreading.edit import Edit
from arbordex_morph.runtime.progress import monitor
from arbordex_proto import results
from arbordex_proto.codec import decode, decode_fields, decode_neuron, encode
from arbordex_proto.options import (
    CellOptions,
    EvaluateOptions,
    Examples,
    PieceComparison,
    PieceOptions,
    Search,
    SignatureOptions,
    SuggestOptions,
    SuspectOptions,
    TrainOptions,
    Where,
)
from arbordex_proto.results import HitKey, SearchResult
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import uploads
from arbordex_server.rpc.channel import Channel


class RemoteService:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._call = channel.call
        self._stream = channel.stream
        self.close = channel.close

    def add(self, sources: Iterable[Source], options: AddOptions, metadata: Metadata) -> AddReport:
        """Progress here counts what has been sent."""
        advance = monitor().advance  # gRPC takes the requests in a thread of its own.

        def requests() -> Iterator[pb.AddNeuronsRequest]:
            yield from uploads.opening_requests(options, metadata)
            for source in sources:
                yield from uploads.source_requests(source)
                advance(1)

        return decode(AddReport, self._channel.upload(requests()))

    def remove(self, names: Sequence[str]) -> list[str]:
        return list(self._call(pb.RemoveNeuronsRequest(names=names)).detectors)

    def update_metadata(self, metadata: Metadata, **options: Any) -> results.MetadataReport:
        request = encode(pb.UpdateMetadataRequest, **options)
        request.rows.extend(uploads.metadata_rows(metadata))
        return decode(results.MetadataReport, self._call(request))

    def info(self) -> results.Info:
        return decode(results.Info, self._call(pb.GetInfoRequest()))

    def _pages(self, request: pb.GetNeuronRequest | pb.ListNeuronsRequest) -> Iterator[Any]:
        while True:
            page = self._call(request)
            yield page
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def get(self, name: str) -> Neuron:
        return decode_neuron(*(page.neuron for page in self._pages(pb.GetNeuronRequest(name=name))))

    def list_neurons(
        self, where: Where | None = None, names: Sequence[str] | None = None
    ) -> Iterator[results.NeuronSummary]:
        for page in self._pages(encode(pb.ListNeuronsRequest, where=where, names=names)):
            yield from decode_fields(page).get("neurons", ())

    def search_substructures(self, options: PieceOptions) -> SearchResult:
        """An exact search may take long, so it reports its progress."""
        if not options.exact:
            return decode(SearchResult, self._call(encode(pb.SearchSubstructuresRequest, options)))
        for report in self._stream(encode(pb.WatchSubstructureSearchRequest, options)):
            monitor().expect(report.total_count)
            monitor().advance(report.done_count)
        return decode(SearchResult, report)

    def batch_search_substructures(
        self, options: PieceOptions, nodes: Sequence[int]
    ) -> Iterator[tuple[int, SearchResult]]:
        request = encode(pb.BatchSearchSubstructuresRequest, options, nodes=nodes)
        for response in self._stream(request, is_batch=True):
            yield response.node, decode(SearchResult, response)

    def search_neurons(self, options: CellOptions) -> SearchResult:
        return decode(SearchResult, self._call(encode(pb.SearchNeuronsRequest, options)))

    def batch_search_neurons(
        self, options: CellOptions, names: Sequence[str] | None
    ) -> Iterator[tuple[str, SearchResult]]:
        request = encode(pb.BatchSearchNeuronsRequest, options, names=names)
        for response in self._stream(request, is_batch=True):
            yield response.query, decode(SearchResult, response)

    def suspects(self, options: SuspectOptions) -> SearchResult:
        return decode(SearchResult, self._call(encode(pb.FindSuspectsRequest, options)))

    def mend(self, options: SuspectOptions) -> tuple[Neuron, list[Edit]]:
        fields = decode_fields(self._call(encode(pb.MendRequest, options)))
        return fields["neuron"], fields.get("edits", [])

    def learn(self, field: str, ignore_position: bool, replace: bool) -> results.LearnReport:
        request = pb.LearnRequest(field=field, ignore_position=ignore_position, replace=replace)
        return decode(results.LearnReport, self._call(request))

    def predict(self, options: CellOptions, field: str) -> results.Prediction:
        request = encode(pb.PredictRequest, options, field=field)
        return decode(results.Prediction, self._call(request))

    def evaluate(self, search: CellOptions, options: EvaluateOptions) -> results.CrossValidation:
        pages = self._stream(encode(pb.EvaluateRequest, search, **vars(options)))
        return decode(results.CrossValidation, _merge(pages))

    def cable(self, options: PieceComparison) -> results.CableTable:
        first, *rest = self._stream(encode(pb.GetCableRequest, options))
        for page in rest:
            first.neurons.extend(page.neurons)
        return decode(results.CableTable, first)

    def distances(
        self, options: CellOptions, rows: Sequence[str] | None, columns: Sequence[str] | None
    ) -> results.MatrixBlocks:
        pages = self._stream(encode(pb.GetDistancesRequest, options, rows=rows, columns=columns))
        header = pb.GetDistancesResponse()
        for page in pages:
            if page.HasField("block"):
                pages = chain([page], pages)
                break
            header.MergeFrom(page)
        blocks = (decode_fields(page)["block"] for page in pages)
        return decode(results.MatrixBlocks, header, blocks=blocks)

    def signatures(self, options: SignatureOptions) -> results.SignatureList:
        return decode(results.SignatureList, self._call(encode(pb.FindSignaturesRequest, options)))

    def train_detector(self, options: TrainOptions) -> results.DetectorReport:
        return decode(results.DetectorReport, self._call(encode(pb.TrainDetectorRequest, options)))

    def suggest_examples(self, options: SuggestOptions) -> SearchResult:
        return decode(SearchResult, self._call(encode(pb.SuggestExamplesRequest, options)))

    def list_examples(self, name: str) -> list[Examples]:
        pages = self._stream(pb.ListExamplesRequest(name=name))
        return [decode(Examples, page.examples) for page in pages]

    def detect(self, name: str, query: str | Neuron | None) -> Iterator[results.NodeLabels]:
        pages = []
        for page in self._stream(encode(pb.DetectRequest, name=name, query=query), is_batch=True):
            pages.append(page)
            if not page.continued:
                yield decode(results.NodeLabels, _merge(pages))
                pages = []

    def remove_detector(self, name: str) -> None:
        self._call(pb.RemoveDetectorRequest(name=name))

    def start_session(
        self, search: Search, hits: Sequence[results.Hit], rule: str
    ) -> results.Session:
        request = encode(pb.StartSessionRequest, search=search, hits=hits, rule=rule)
        return decode(results.Session, self._call(request).session)

    def session(self, id: str, best_count: int | None = None) -> results.SessionReport:
        request = pb.GetSessionRequest(id=id, best_count=best_count)
        return decode(results.SessionReport, self._call(request))

    def mark(self, id: str, relevant: list[HitKey], irrelevant: list[HitKey]) -> results.Session:
        request = encode(pb.MarkHitsRequest, id=id, relevant=relevant, irrelevant=irrelevant)
        return decode(results.Session, self._call(request).session)

    def close_session(self, id: str) -> None:
        self._call(pb.CloseSessionRequest(id=id))


def _merge(pages: Iterable[Any]) -> Any:
    first, *rest = pages
    for page in rest:
        first.MergeFrom(page)
    return first
