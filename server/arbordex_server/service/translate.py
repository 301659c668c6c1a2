"""Requests to options, and results to messages."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.analysis.matrix import Matrix
from arbordex_server.analysis.signatures import Signature
from arbordex_server.options import (
    AXES,
    CellOptions,
    PieceOptions,
    SignatureOptions,
    SuspectOptions,
)
from arbordex_server.search.results import Hit, Patch
from arbordex_server.service import wire


def query_from(message: pb.QueryNeuron) -> str | Neuron:
    if message.HasField("neuron"):
        return wire.neuron_from([message.neuron])
    if not message.HasField("name"):
        raise InvalidArgumentError("The request has no query. Give a name or a neuron.")
    return message.name


def where_from(message: Mapping[str, pb.Strings]) -> dict[str, list[str]]:
    return {column: list(values.values) for column, values in message.items()}


def _plane_from(message: pb.Plane) -> Any:
    normal = wire.triple(message.normal)
    if not message.find_offset:
        return normal, message.offset_um
    return next((axis for axis, own in AXES.items() if own == normal), normal)


_BY_MESSAGE: dict[str, Callable[[Any], Any]] = {
    "Strings": lambda message: tuple(message.values),
    "Vector3": lambda points: np.array([wire.triple(point) for point in points]),
    "Plane": _plane_from,
    "WhereEntry": where_from,
    "WeightsEntry": dict,
}


def _given(request: Any) -> dict[str, Any]:
    """Return the options that a request sets, but for its query, as plain values."""
    given: dict[str, Any] = {}
    for field, value in [*request.ListFields(), *request.filter.ListFields()]:
        if field.enum_type:
            given[field.name] = wire.enum_name(field.enum_type, value)
        elif not field.message_type:
            given[field.name.removesuffix("_um")] = value
        elif field.name not in ("query", "filter"):
            given[field.name] = _BY_MESSAGE[field.message_type.name](value)
    if "types" in given:
        given["part"] = tuple(given.pop("types"))
    return given


def piece_options(request: pb.SearchSubstructuresRequest) -> PieceOptions:
    return PieceOptions(query_from(request.query), **_given(request))


def cell_options(
    request: pb.SearchNeuronsRequest, query: str | Neuron | None = None
) -> CellOptions:
    """A `query` takes the place of the request's own."""
    return CellOptions(query_from(request.query) if query is None else query, **_given(request))


def signature_options(request: pb.FindSignaturesRequest) -> SignatureOptions:
    given = _given(request)
    return SignatureOptions(given.pop("field", ""), given.pop("value", ""), **given)


def suspect_options(request: pb.FindSuspectsRequest) -> SuspectOptions:
    return SuspectOptions(
        query_from(request.query),
        references=list(map(query_from, request.references)),
        wrong=request.wrong,
        fine=request.fine,
        **{"k": request.k} if request.HasField("k") else {},
    )


def patch_message(patch: Patch) -> pb.Patch:
    return pb.Patch(
        node=patch.node, center_um=wire.vector(patch.center), node_ids=patch.node_ids.tolist()
    )


def edit_message(action: str, node_ids: list[int]) -> pb.Edit:
    return pb.Edit(action=f"ACTION_{action.upper()}", node_ids=node_ids)


def hit_message(hit: Hit) -> pb.Hit:
    message = pb.Hit(
        neuron=hit.neuron,
        distance=hit.distance,
        metadata=hit.metadata,
        risk=hit.risk,
        reason=hit.reason,
        similarity=hit.similarity,
        mirrored=hit.mirrored,
        edit=hit.edit and edit_message(*hit.edit),
    )
    if hit.transform is not None:
        message.transform.extend(hit.transform.ravel().tolist())
    for each in hit.explanation:
        message.explanation.add(
            feature=each.feature, query_value=each.query, hit_value=each.hit, share=each.share
        )
    if hit.patch:
        message.patch.CopyFrom(patch_message(hit.patch))
        message.site, message.size = hit.site, hit.size
    return message


def signature_message(found: Signature) -> pb.Signature:
    return pb.Signature(
        neuron=found.neuron,
        patch=patch_message(found.patch),
        radius_um=found.radius,
        max_distance=found.max_distance,
        inside_having=found.inside[0],
        inside_counted=found.inside[1],
        outside_having=found.outside[0],
        outside_counted=found.outside[1],
        p_value=found.p_value,
        examples=map(hit_message, found.examples),
        rank=f"RANK_{found.rank.upper()}",
    )


def matrix_messages(matrix: Matrix, source: pb.Provenance) -> Iterator[pb.GetDistancesResponse]:
    rows, columns, together = matrix.rows, matrix.columns or [], 400
    yield pb.GetDistancesResponse(warnings=matrix.warnings, provenance=source)
    for first in range(0, max(len(rows), len(columns)), together):
        some = slice(first, first + together)
        yield pb.GetDistancesResponse(rows=rows[some], columns=columns[some])
    for top, left, values in matrix.blocks():
        place = {"first_row": top, "first_column": left, "column_count": values.shape[1]}
        yield pb.GetDistancesResponse(
            block=pb.Block(values=values.astype("<f4").tobytes(), **place)
        )
