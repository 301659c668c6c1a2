"""Search requests to options, and hits to messages."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.neuron import Neuron
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.options import CellOptions, PieceOptions, SuspectOptions
from arbordex_server.rpc import wire
from arbordex_server.search.results import Hit, Patch


def query_from(message: pb.QueryNeuron) -> str | Neuron:
    if message.HasField("neuron"):
        return wire.neuron_from([message.neuron])
    if not message.HasField("name"):
        raise InvalidArgumentError("The request has no query. Give a name or a neuron.")
    return message.name


def where_from(message: Mapping[str, pb.Strings]) -> dict[str, list[str]]:
    return {column: list(values.values) for column, values in message.items()}


_BY_MESSAGE: dict[str, Callable[[Any], Any]] = {
    "Strings": lambda message: tuple(message.values),
    "Vector3": lambda points: np.array([wire.triple(point) for point in points]),
    "Plane": lambda plane: (wire.triple(plane.normal), plane.offset_um),
    "WhereEntry": where_from,
    "WeightsEntry": dict,
}


def _given(request: Any) -> dict[str, Any]:
    """Return the options that a request sets, as plain values."""
    given = {"query": query_from(request.query)}
    for field, value in [*request.ListFields(), *request.filter.ListFields()]:
        if field.enum_type:
            given[field.name] = wire.enum_name(field.enum_type, value)
        elif not field.message_type:
            given[field.name.removesuffix("_um")] = value
        elif field.name not in ("query", "filter"):
            given[field.name] = _BY_MESSAGE[field.message_type.name](value)
    return given


def piece_options(request: pb.SearchSubstructuresRequest) -> PieceOptions:
    return PieceOptions(**_given(request))


def cell_options(request: pb.SearchNeuronsRequest) -> CellOptions:
    return CellOptions(**_given(request))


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


def hit_message(hit: Hit) -> pb.Hit:
    message = pb.Hit(
        neuron=hit.neuron,
        distance=hit.distance,
        metadata=hit.metadata,
        risk=hit.risk,
        reason=hit.reason,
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
