"""Python arguments to requests."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from os import PathLike
from typing import Any, TypeAlias, TypeVar

import numpy as np

from arbordex._neurons import NeuronLike, as_neuron, as_neurons, read_marks
from arbordex_morph.errors import InvalidArgumentError, require_choice
from arbordex_morph.formats.folders import printable
from arbordex_morph.formats.objects import as_list
from arbordex_morph.formats.table import cell_text
from arbordex_proto.names import enum_names, option_fields
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import wire

Request = TypeVar("Request", pb.SearchSubstructuresRequest, pb.SearchNeuronsRequest)
Names: TypeAlias = str | int | Iterable[str | int]
Where: TypeAlias = Mapping[str, Any]


def choice(name: str, value: Any, enum: Any) -> Any:
    names = enum_names(enum)
    return names[require_choice(name, value, names)]


def text(value: Any) -> str:
    """Metadata is text. A missing value is empty, and 4.0 is "4", as a spreadsheet shows it."""
    return printable(cell_text(value))


def texts(values: Any) -> list[str]:
    """One value or several."""
    is_one = isinstance(values, str) or not isinstance(values, Iterable)
    return [text(value) for value in ([values] if is_one else values)]


def query_neuron(query: NeuronLike) -> pb.QueryNeuron:
    if isinstance(query, str | Integral) and not isinstance(query, bool):
        return pb.QueryNeuron(name=text(query))
    return pb.QueryNeuron(neuron=wire.neuron_message(as_neuron(query)))


def references(given: Any) -> list[pb.QueryNeuron]:
    """A `Path` may be a folder."""
    messages: list[pb.QueryNeuron] = []
    for each in as_list(given):
        is_name = isinstance(each, str | Integral)
        messages += map(query_neuron, [each] if is_name else as_neurons(each))
    return messages


def conditions(where: Where | None) -> dict[str, pb.Strings]:
    if where is not None and not isinstance(where, Mapping):
        raise InvalidArgumentError(f"where must map columns to values, not be {where!r}.")
    return {text(column): pb.Strings(values=texts(v)) for column, v in (where or {}).items()}


def marked_points(marks: Any) -> list[pb.Vector3]:
    """Only the bounding box matters, so only its two corners travel."""
    if isinstance(marks, str | PathLike):
        marks = read_marks(marks)
    try:
        points = np.atleast_2d(np.asarray(marks, float))
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[1:] != (3,) or not len(points):
        raise InvalidArgumentError(
            "marks must be a file, or an (n, 3) array of at least one point."
        )
    return [wire.vector(points.min(axis=0)), wire.vector(points.max(axis=0))]


_MESSAGES: dict[str, Callable[[Any], Any]] = {
    "QueryNeuron": query_neuron,
    "Strings": lambda values: pb.Strings(values=texts(values)),
    "Vector3": marked_points,
    "Plane": lambda plane: pb.Plane(normal=wire.vector(plane[0]), offset_um=plane[1]),
    "WhereEntry": conditions,
    "WeightsEntry": dict,
}


def search_request(kind: type[Request], options: object) -> Request:
    """Fill in each field from the option of its name."""
    given = {}
    for name, field in option_fields(kind).items():
        value = getattr(options, name, None)
        if field.enum_type and value is not None:
            value = choice(name, value, field.enum_type)
        elif field.message_type and value is not None:
            value = _MESSAGES[field.message_type.name](value)
        given[field.name] = value
    scope = pb.Filter(**{name: given.pop(name) for name in pb.Filter.DESCRIPTOR.fields_by_name})
    return kind(filter=scope, **given)
