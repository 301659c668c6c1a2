"""The calls of the contract. Each decodes its request, asks the service, and encodes the answer.

Whatever could pass gRPC's default limit of 4 MiB goes in pages.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from google.protobuf.unknown_fields import UnknownFieldSet

from arbordex_indexer.storage.records import digest_of
from arbordex_morph.errors import InvalidArgumentError, UnavailableError
from arbordex_proto.codec import decode, decode_fields, encode, encode_neuron
from arbordex_proto.options import (
    CellOptions,
    EvaluateOptions,
    PieceComparison,
    PieceOptions,
    SignatureOptions,
    SuggestOptions,
    SuspectOptions,
    TrainOptions,
)
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import wire
from arbordex_server.rpc.uploads import open_stream
from arbordex_server.rpc.watching import watch_progress
from arbordex_server.service.service import Service

Table = TypeVar("Table", pb.GetCableResponse, pb.EvaluateResponse)

_PAGE_NEURONS = 5_000
_PAGE_BYTES = 3 * 2**20
_PAGE_NAMES = 400


class Servicer:
    def __init__(self, service: Service) -> None:
        self._service = service

    def AddNeurons(self, requests: Iterable[pb.AddNeuronsRequest | None]) -> pb.AddNeuronsResponse:
        sources, options, metadata = open_stream(requests)
        return encode(pb.AddNeuronsResponse, self._service.add(sources, options, metadata))

    def RemoveNeurons(self, request: pb.RemoveNeuronsRequest) -> pb.RemoveNeuronsResponse:
        return pb.RemoveNeuronsResponse(detectors=self._service.remove(request.names))

    def UpdateMetadata(self, request: pb.UpdateMetadataRequest) -> pb.UpdateMetadataResponse:
        metadata = {row.name: dict(row.cells) for row in request.rows}
        del request.rows[:]
        report = self._service.update_metadata(metadata, **decode_fields(request))
        return encode(pb.UpdateMetadataResponse, report)

    def GetInfo(self, request: pb.GetInfoRequest) -> pb.GetInfoResponse:
        return encode(pb.GetInfoResponse, self._service.info())

    def GetNeuron(self, request: pb.GetNeuronRequest) -> pb.GetNeuronResponse:
        """The token is the neuron's digest and a row, so that pages of two versions never mix."""
        neuron = self._service.get(request.name)
        digest = digest_of(neuron, 0)
        earlier_digest, _, row = (request.page_token or f"{digest}:0").partition(":")
        if not row.isdecimal() or len(row) > 10:
            raise InvalidArgumentError("page_token is not one that GetNeuron gave out.")
        if earlier_digest != digest:
            raise UnavailableError(f"{request.name!r} was replaced while being read. Try again.")
        stop = int(row) + wire.PAGE_NODES
        return pb.GetNeuronResponse(
            neuron=encode_neuron(neuron, slice(int(row), stop)),
            next_page_token=f"{digest}:{stop}" if stop < len(neuron) else "",
        )

    def ListNeurons(self, request: pb.ListNeuronsRequest) -> pb.ListNeuronsResponse:
        """The token is the last name given, so that paging goes on rightly across changes."""
        if request.page_size < 0:
            raise InvalidArgumentError(
                f"page_size must not be negative, as {request.page_size} is."
            )
        page_size = min(request.page_size or _PAGE_NEURONS, _PAGE_NEURONS)
        fields = decode_fields(request)
        summaries = self._service.list_neurons(
            fields.get("where"), fields.get("names"), after=request.page_token
        )
        lines = [pb.NeuronSummary(**vars(summary)) for summary in islice(summaries, page_size + 1)]
        page = next(_split_by_size(lines[:page_size]))
        token = page[-1].name if len(page) < len(lines) else ""
        return pb.ListNeuronsResponse(neurons=page, next_page_token=token)

    def SearchSubstructures(
        self, request: pb.SearchSubstructuresRequest
    ) -> pb.SearchSubstructuresResponse:
        result = self._service.search_substructures(decode(PieceOptions, request))
        return encode(pb.SearchSubstructuresResponse, result)

    def WatchSubstructureSearch(
        self, request: pb.WatchSubstructureSearchRequest
    ) -> Iterator[pb.WatchSubstructureSearchResponse]:
        with closing(watch_progress(partial(self.SearchSubstructures, request.search))) as reports:
            for done, total, result in reports:
                yield pb.WatchSubstructureSearchResponse(
                    done_count=done, total_count=total, result=result
                )

    def BatchSearchSubstructures(
        self, request: pb.BatchSearchSubstructuresRequest
    ) -> Iterator[pb.BatchSearchSubstructuresResponse]:
        options = decode(PieceOptions, request, node=0)
        for node, result in self._service.batch_search_substructures(options, list(request.nodes)):
            yield encode(pb.BatchSearchSubstructuresResponse, result, node=node)

    def SearchNeurons(self, request: pb.SearchNeuronsRequest) -> pb.SearchNeuronsResponse:
        result = self._service.search_neurons(decode(CellOptions, request))
        return encode(pb.SearchNeuronsResponse, result)

    def BatchSearchNeurons(
        self, request: pb.BatchSearchNeuronsRequest
    ) -> Iterator[pb.BatchSearchNeuronsResponse]:
        options = decode(CellOptions, request, query="")
        names = decode_fields(request).get("names")
        for name, result in self._service.batch_search_neurons(options, names):
            yield encode(pb.BatchSearchNeuronsResponse, result, query=name)

    def FindSuspects(self, request: pb.FindSuspectsRequest) -> pb.FindSuspectsResponse:
        result = self._service.suspects(decode(SuspectOptions, request))
        return encode(pb.FindSuspectsResponse, result)

    def Mend(self, request: pb.MendRequest) -> pb.MendResponse:
        neuron, edits = self._service.mend(decode(SuspectOptions, request))
        return encode(pb.MendResponse, neuron=neuron, edits=edits)

    def Learn(self, request: pb.LearnRequest) -> pb.LearnResponse:
        report = self._service.learn(request.field, request.ignore_position, request.replace)
        return encode(pb.LearnResponse, report)

    def Predict(self, request: pb.PredictRequest) -> pb.PredictResponse:
        if len(UnknownFieldSet(request)) and not request.HasField("search"):
            # To pass over the retired field `by` would answer another question.
            raise InvalidArgumentError("Say how to compare in `search`, such as in `search.by`.")
        prediction = self._service.predict(decode(CellOptions, request), request.field)
        return encode(pb.PredictResponse, prediction, predictions=prediction)

    def Evaluate(self, request: pb.EvaluateRequest) -> Iterator[pb.EvaluateResponse]:
        search = decode(CellOptions, request, query="")
        result = self._service.evaluate(search, decode(EvaluateOptions, request))
        yield from _table_pages(encode(pb.EvaluateResponse, result))

    def GetCable(self, request: pb.GetCableRequest) -> Iterator[pb.GetCableResponse]:
        table = encode(pb.GetCableResponse, self._service.cable(decode(PieceComparison, request)))
        for page in _table_pages(table):
            page.provenance.CopyFrom(table.provenance)
            yield page

    def GetDistances(self, request: pb.GetDistancesRequest) -> Iterator[pb.GetDistancesResponse]:
        fields = decode_fields(request)
        options = decode(CellOptions, request, query="")
        matrix = self._service.distances(options, fields.get("rows"), fields.get("columns"))
        yield encode(pb.GetDistancesResponse, replace(matrix, rows=[], columns=[]))
        for first in range(0, max(len(matrix.rows), len(matrix.columns)), _PAGE_NAMES):
            names = slice(first, first + _PAGE_NAMES)
            yield pb.GetDistancesResponse(rows=matrix.rows[names], columns=matrix.columns[names])
        for block in matrix.blocks:
            yield encode(pb.GetDistancesResponse, block=block)

    def FindSignatures(self, request: pb.FindSignaturesRequest) -> pb.FindSignaturesResponse:
        result = self._service.signatures(decode(SignatureOptions, request))
        return encode(pb.FindSignaturesResponse, result)

    def TrainDetector(self, request: pb.TrainDetectorRequest) -> pb.TrainDetectorResponse:
        report = self._service.train_detector(decode(TrainOptions, request))
        return encode(pb.TrainDetectorResponse, report)

    def SuggestExamples(self, request: pb.SuggestExamplesRequest) -> pb.SuggestExamplesResponse:
        result = self._service.suggest_examples(decode(SuggestOptions, request))
        return encode(pb.SuggestExamplesResponse, result)

    def ListExamples(self, request: pb.ListExamplesRequest) -> Iterator[pb.ListExamplesResponse]:
        for examples in self._service.list_examples(request.name):
            yield encode(pb.ListExamplesResponse, examples=examples)

    def Detect(self, request: pb.DetectRequest) -> Iterator[pb.DetectResponse]:
        for labels in self._service.detect(request.name, decode_fields(request).get("query")):
            node_count = len(labels.node_ids)
            for rows in wire.node_pages(node_count):
                yield encode(
                    pb.DetectResponse,
                    labels if rows.start == 0 else None,
                    node_ids=labels.node_ids[rows],
                    node_labels=labels.node_labels[rows],
                    confidences=labels.confidences[rows],
                    continued=rows.stop < node_count,
                )

    def RemoveDetector(self, request: pb.RemoveDetectorRequest) -> pb.RemoveDetectorResponse:
        self._service.remove_detector(request.name)
        return pb.RemoveDetectorResponse()

    def StartSession(self, request: pb.StartSessionRequest) -> pb.StartSessionResponse:
        request.search.SetInParent()  # A missing one is then refused like an empty one.
        session = self._service.start_session(**decode_fields(request))
        return encode(pb.StartSessionResponse, session=session)

    def GetSession(self, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        report = self._service.session(request.id, decode_fields(request).get("best_count"))
        return encode(pb.GetSessionResponse, report)

    def MarkHits(self, request: pb.MarkHitsRequest) -> pb.MarkHitsResponse:
        keys = decode_fields(request)
        session = self._service.mark(
            request.id, keys.get("relevant", []), keys.get("irrelevant", [])
        )
        return encode(pb.MarkHitsResponse, session=session)

    def CloseSession(self, request: pb.CloseSessionRequest) -> pb.CloseSessionResponse:
        self._service.close_session(request.id)
        return pb.CloseSessionResponse()


def _split_by_size(lines: Iterable[Any]) -> Iterator[list[Any]]:
    page: list[Any] = []
    size = 0
    for line in lines:
        if size > _PAGE_BYTES:
            yield page
            page = []
            size = 0
        page.append(line)
        size += line.ByteSize() + 4
    yield page


def _table_pages(table: Table) -> list[Table]:
    """Share out a message's `neurons`. Its other fields go with the first page."""
    pages = [type(table)(neurons=lines) for lines in _split_by_size(table.neurons)]
    del table.neurons[:]
    pages[0].MergeFrom(table)
    return pages
