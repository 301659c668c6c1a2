"""Search requests to queries, and hits to messages."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.neuron import Neuron
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import wire
from arbordex_server.search.queries import (
    Hit,
    NeuronQuery,
    Patch,
    SubstructureHit,
    SubstructureQuery,
)


def query_neuron(message: pb.QueryNeuron) -> str | Neuron:
    if message.HasField("neuron"):
        return wire.neuron_from([message.neuron])
    if not message.HasField("name"):
        raise InvalidArgumentError("The request has no query. Give a name or a neuron.")
    return message.name


def where_from(message: Mapping[str, pb.Strings]) -> dict[str, list[str]]:
    return {column: list(values.values) for column, values in message.items()}


def _filters(message: pb.Filter) -> dict[str, Any]:
    return {
        "within": tuple(message.within.values) if message.HasField("within") else None,
        "where": where_from(message.where),
        "part": wire.enum_name(wire.PARTS, message.part) if message.part else None,
    }


def substructure_query(request: pb.SearchSubstructuresRequest) -> SubstructureQuery:
    optional = "node", "below", "hops", "k", "per_neuron", "thickness", "size_range", "max_distance"
    given = {name: getattr(request, name) for name in optional if request.HasField(name)}
    if "max_distance" in given:
        given.setdefault("k", limits.HITS)
    return SubstructureQuery(
        neuron=query_neuron(request.query),
        radius=request.radius_um if request.HasField("radius_um") else None,
        marks=np.array([wire.triple(mark) for mark in request.marks]) if request.marks else None,
        exact=request.exact,
        rank=wire.enum_name(wire.RANKS, request.rank),
        fragments=request.fragments,
        mirror=request.mirror,
        weights=dict(request.weights),
        explain=request.explain,
        **given,
        **_filters(request.filter),
    )


def neuron_query(request: pb.SearchNeuronsRequest) -> NeuronQuery:
    plane = np.array(wire.triple(request.mirror.normal)), request.mirror.offset_um
    return NeuronQuery(
        neuron=query_neuron(request.query),
        k=request.k if request.HasField("k") else NeuronQuery.k,
        by=wire.enum_name(wire.SIMILARITIES, request.by),
        exact=request.exact,
        mirror=plane if request.HasField("mirror") else None,
        one_sided=request.one_sided,
        register=request.register,
        explain=request.explain,
        **_filters(request.filter),
    )


def patch_message(patch: Patch) -> pb.Patch:
    return pb.Patch(
        node=patch.node, center_um=wire.vector(patch.center), node_ids=patch.node_ids.tolist()
    )


def hit_message(hit: Hit) -> pb.Hit:
    message = pb.Hit(neuron=hit.neuron, distance=hit.distance, metadata=hit.metadata)
    if hit.transform is not None:
        message.transform.extend(hit.transform.ravel().tolist())
    for each in hit.explanation:
        message.explanation.add(
            feature=each.feature, query_value=each.query, hit_value=each.hit, share=each.share
        )
    if isinstance(hit, SubstructureHit):
        message.patch.CopyFrom(patch_message(hit.patch))
        message.site, message.size = hit.site, hit.size
    return message
