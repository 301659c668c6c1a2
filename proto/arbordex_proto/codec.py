"""Options and results to messages, and back. Fields are paired by their names.

A length may end in `_um` in the contract. Only what the tables at the end list needs code.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast, get_origin

import numpy as np
from google.protobuf.message import Message

from arbordex_indexer.ingest.interface import AddReport
from arbordex_morph.errors import InvalidArgumentError, require_positive
from arbordex_morph.model.neuron import Neuron, axis_scales
from arbordex_proto import options, results
from arbordex_proto.v1 import arbordex_pb2 as pb

AnyMessage = TypeVar("AnyMessage", bound=Message)
Plain = TypeVar("Plain")
Field = Any
"""The descriptor of a message's field."""


def encode(kind: type[AnyMessage], source: object = None, /, **more: Any) -> AnyMessage:
    """Return a message with the attributes of `source`, and with `more` values."""
    values = {} if source is None else vars(source)
    return kind(**_encode_fields(kind.DESCRIPTOR, values | more))


def decode(kind: type[Plain], message: Message, /, **overrides: Any) -> Plain:
    """Return the plain form of a message. Where that leaves a field out, the default holds."""
    values = decode_fields(message) | overrides
    arguments = {}
    for name, (base, has_default) in _parameters(cast(type, kind)).items():
        if name in values:
            container = _CONTAINERS.get(base)
            arguments[name] = container(values[name]) if container else values[name]
        elif base in _EMPTY_ON_THE_WIRE and not has_default:
            arguments[name] = base()
        elif not has_default:
            raise InvalidArgumentError(f"The {message.DESCRIPTOR.name} has no {name}. Give one.")
    return kind(**arguments)


def decode_fields(message: Message) -> dict[str, Any]:
    """Return the fields that a message sets, as plain values by their Python names."""
    nested: dict[str, Any] = {}
    values = {}
    for field, value in message.ListFields():
        if not _is_flattened(field):
            values[_python_name(field)] = _decode_field(field, value)
        elif isinstance(value, pb.Patch):  # Its node may be 0, which the wire leaves out.
            nested |= vars(decode(results.Patch, value))
        else:
            nested |= decode_fields(value)
    return nested | values


def session_to_bytes(session: results.Session) -> bytes:
    return encode(pb.Session, session).SerializeToString()


def session_from_bytes(stored: bytes) -> results.Session:
    return decode(results.Session, pb.Session.FromString(stored))


@cache
def _parameters(kind: type) -> dict[str, tuple[Any, bool]]:
    """Return each argument's type without its parameters, and whether it has a default."""
    return {
        name: (get_origin(given.annotation) or given.annotation, given.default is not given.empty)
        for name, given in inspect.signature(kind).parameters.items()
    }


def _short_name(field: Field) -> str:
    return f"{field.containing_type.name}.{field.name}"


@cache
def _python_name(field: Field) -> str:
    return _RENAMED.get(_short_name(field), field.name.removesuffix("_um"))


@cache
def _is_flattened(field: Field) -> bool:
    """Tell a message whose fields are, in Python, those of the message around it."""
    kind = field.message_type
    return _short_name(field) == "Hit.patch" or (kind is not None and kind.name in _FLATTENED)


def _encode_fields(descriptor: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """What a message takes itself is not repeated in the messages within it."""
    unclaimed = dict(values)
    for field in descriptor.fields:
        unclaimed.pop(_python_name(field), None)
    encoded = {}
    for field in descriptor.fields:
        if _is_flattened(field):
            encoded[field.name] = _encode_fields(field.message_type, unclaimed) or None
        elif (value := values.get(_python_name(field))) is not None:
            encoded[field.name] = _encode_field(field, value)
    return {name: value for name, value in encoded.items() if value is not None and value != []}


def _encode_field(field: Field, value: Any) -> Any:
    if converter := _BY_FIELD.get(_short_name(field)):
        return converter.encode(value)
    if value_field := _map_value(field):
        return {key: _encode_item(value_field, item) for key, item in value.items()}
    if field.is_repeated and field.message_type:
        return [_encode_item(field, item) for item in value]
    if field.is_repeated:
        return value.tolist() if isinstance(value, np.ndarray) else list(value)
    return _encode_item(field, value)


def _decode_field(field: Field, value: Any) -> Any:
    if converter := _BY_FIELD.get(_short_name(field)):
        return converter.decode(value)
    if value_field := _map_value(field):
        return {key: _decode_item(value_field, value[key]) for key in sorted(value)}
    if field.is_repeated and field.message_type:
        return [_decode_item(field, item) for item in value]
    return list(value) if field.is_repeated else _decode_item(field, value)


@cache
def _map_value(field: Field) -> Field | None:
    kind = field.message_type
    return kind.fields_by_name["value"] if kind and kind.GetOptions().map_entry else None


def _encode_item(field: Field, item: Any) -> Any:
    if field.enum_type:
        return f"{field.enum_type.name}_{item}".upper()
    if not field.message_type:
        return item
    if converter := _BY_MESSAGE.get(field.message_type.name):
        return converter.encode(item)
    return _encode_fields(field.message_type, vars(item))


def _decode_item(field: Field, item: Any) -> Any:
    if field.enum_type:
        return _enum_name(field.enum_type, item)
    if not field.message_type:
        return item
    if converter := _BY_MESSAGE.get(field.message_type.name):
        return converter.decode(item)
    return decode(_DECLARED[field.message_type.name], item)


def _enum_name(enum: Any, number: int) -> str:
    """RANK_SHAPE is "shape"."""
    if number not in enum.values_by_number:
        raise InvalidArgumentError(f"This arbordex knows no {enum.name} {number}. Upgrade it.")
    return str(enum.values_by_number[number].name).partition("_")[2].lower()


def _encode_vector(xyz: Any) -> pb.Vector3:
    x, y, z = xyz
    return pb.Vector3(x=x, y=y, z=z)


def _decode_vector(message: pb.Vector3) -> tuple[float, float, float]:
    return message.x, message.y, message.z


def encode_neuron(neuron: Neuron, rows: slice = slice(None)) -> pb.Neuron:
    nodes = pb.Nodes(
        ids=neuron.ids[rows].tolist(),
        types=neuron.types[rows].tolist(),
        xyz_um=neuron.xyz[rows].ravel().tolist(),
        radius_um=neuron.radius[rows].tolist(),
        parent_rows=neuron.parent[rows].tolist(),
    )
    return pb.Neuron(
        name=neuron.name,
        nodes=nodes,
        warnings=neuron.warnings,
        scale=_encode_vector(neuron.scale),
        scale_is_declared=neuron.scale_is_declared,
        offset=_encode_vector(neuron.offset),
        radius_scale=neuron.radius_scale,
    )


def decode_neuron(*pages: pb.Neuron) -> Neuron:
    def column(name: str, dtype: type) -> np.ndarray:
        return np.concatenate([np.array(getattr(page.nodes, name), dtype) for page in pages])

    first = pages[0]
    xyz = column("xyz_um", float)
    return Neuron(
        name=first.name,
        ids=column("ids", np.int64),
        types=column("types", np.int64),
        xyz=xyz if len(xyz) % 3 else xyz.reshape(-1, 3),
        radius=column("radius_um", float),
        parent=column("parent_rows", np.int64),
        warnings=list(first.warnings),
        scale=axis_scales(_decode_vector(first.scale) if first.HasField("scale") else 1.0),
        scale_is_declared=first.scale_is_declared,
        offset=_decode_vector(first.offset),
        radius_scale=require_positive("radius_scale", first.radius_scale, or_zero=True) or None,
    )


def _encode_query(query: str | Neuron) -> pb.QueryNeuron:
    if isinstance(query, str):
        return pb.QueryNeuron(name=query)
    return pb.QueryNeuron(neuron=encode_neuron(query))


def _decode_query(message: pb.QueryNeuron) -> str | Neuron:
    if not message.WhichOneof("source"):
        raise InvalidArgumentError("The request has no query. Give a name or a neuron.")
    return decode_neuron(message.neuron) if message.HasField("neuron") else message.name


def _encode_plane(plane: Any) -> pb.Plane:
    if isinstance(plane, str):
        return pb.Plane(normal=_encode_vector(options.AXES[plane]), find_offset=True)
    return pb.Plane(normal=_encode_vector(plane[0]), offset_um=plane[1])


def _decode_plane(message: pb.Plane) -> Any:
    normal = _decode_vector(message.normal)
    if not message.find_offset:
        return normal, message.offset_um
    return next((axis for axis in options.AXES if options.AXES[axis] == normal), normal)


def _encode_search(search: options.Search) -> dict[str, Any]:
    name = next(name for name, kind in _SEARCHES.items() if isinstance(search, kind))
    request = pb.Search.DESCRIPTOR.fields_by_name[name].message_type
    return {name: _encode_fields(request, vars(search))}


def _decode_search(message: pb.Search) -> Any:
    if not (name := message.WhichOneof("kind")):
        raise InvalidArgumentError("A session needs a search.")
    return decode(_SEARCHES[name], getattr(message, name))


def _encode_block(block: results.Block) -> pb.Block:
    values = block.values.astype("<f4").tobytes()
    return encode(pb.Block, block, values=values, column_count=block.values.shape[1])


def _decode_block(message: pb.Block) -> results.Block:
    values = np.frombuffer(message.values, "<f4").reshape(-1, message.column_count)
    return decode(results.Block, message, values=values)


class _Converter(NamedTuple):
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


def _pair(first: str, second: str) -> _Converter:
    """Convert between a tuple and a message of two fields."""
    return _Converter(
        lambda pair: {first: pair[0], second: pair[1]},
        lambda message: (getattr(message, first), getattr(message, second)),
    )


_EMPTY_ON_THE_WIRE = bool, int, float, str, list, tuple, dict
_CONTAINERS: dict[Any, Callable[[Any], Any]] = {tuple: tuple, np.ndarray: np.asarray}
_DECLARED = vars(results) | {"Examples": options.Examples, "AddNeuronsResponse": AddReport}
_SEARCHES: dict[str, type] = {
    "substructures": options.PieceOptions,
    "neurons": options.CellOptions,
    "suspects": options.SuspectOptions,
}
_FLATTENED = {
    "Filter",
    "FindSuspectsRequest",
    "SearchNeuronsRequest",
    "SearchSubstructuresRequest",
    "SearchSubstructuresResponse",
}
_RENAMED = {
    "Difference.query_value": "query",
    "Difference.hit_value": "hit",
    "Filter.types": "part",
    "Hit.site": "_site",
    "Signature.inside_counted": "inside_count",
    "Signature.outside_counted": "outside_count",
}
_BY_MESSAGE = {
    "Block": _Converter(_encode_block, _decode_block),
    "HitKey": _pair("neuron", "site"),
    "Neuron": _Converter(encode_neuron, decode_neuron),
    "Plane": _Converter(_encode_plane, _decode_plane),
    "Prediction": _pair("value", "confidence"),
    "QueryNeuron": _Converter(_encode_query, _decode_query),
    "Search": _Converter(_encode_search, _decode_search),
    "Strings": _Converter(lambda texts: pb.Strings(values=texts), lambda box: list(box.values)),
    "Vector3": _Converter(_encode_vector, _decode_vector),
}
_BY_FIELD = {
    # A part is a name or some SWC types, and each of these two fields takes one of them.
    "Filter.part": _Converter(
        lambda part: f"PART_{part.upper()}" if isinstance(part, str) else None,
        lambda number: _enum_name(pb.Part.DESCRIPTOR, number),
    ),
    "Filter.types": _Converter(lambda part: None if isinstance(part, str) else list(part), tuple),
    "Hit.transform": _Converter(
        lambda matrix: matrix.ravel().tolist(), lambda numbers: np.resize(numbers, (4, 4))
    ),
}
