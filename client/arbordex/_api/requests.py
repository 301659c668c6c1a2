"""Python arguments to requests."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral
from os import PathLike
from typing import Any, TypeAlias, TypeVar

import numpy as np

from arbordex._neurons import NeuronLike, as_neuron, read_marks
from arbordex_morph.errors import InvalidArgumentError, require_choice
from arbordex_morph.formats.folders import printable
from arbordex_morph.formats.objects import as_list
from arbordex_morph.formats.sources import Sources
from arbordex_morph.formats.table import cell_text
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.names import enum_names, option_fields
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.options import AXES
from arbordex_server.service import wire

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


def queries(given: Any) -> Iterator[str | Neuron]:
    """Take names, neurons and files, one or many. A `Path` may be a folder."""
    for each in as_list(given):
        yield from [text(each)] if isinstance(each, str | Integral) else Sources(each).neurons()


def strings(names: Names | None) -> pb.Strings | None:
    return None if names is None else pb.Strings(values=texts(names))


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


def _plane(plane: Any) -> pb.Plane:
    if isinstance(plane, str):
        return pb.Plane(normal=wire.vector(AXES[plane]), find_offset=True)
    return pb.Plane(normal=wire.vector(plane[0]), offset_um=plane[1])


_MESSAGES: dict[str, Callable[[Any], Any]] = {
    "QueryNeuron": query_neuron,
    "Strings": strings,
    "Vector3": marked_points,
    "Plane": _plane,
    "WhereEntry": conditions,
    "WeightsEntry": dict,
}


def search_request(kind: type[Request], options: object, **changed: Any) -> Request:
    """Fill in each field from the option of its name."""
    given, values = {}, vars(options) | changed
    if isinstance(values.get("part"), tuple):
        values["types"] = values.pop("part")
    for name, field in option_fields(kind).items():
        value = values.get(name)
        if field.enum_type and value is not None:
            value = choice(name, value, field.enum_type)
        elif field.message_type and value is not None:
            value = _MESSAGES[field.message_type.name](value)
        given[field.name] = value
    scope = pb.Filter(**{name: given.pop(name) for name in pb.Filter.DESCRIPTOR.fields_by_name})
    return kind(filter=scope, **given)


def likeness(options: object) -> pb.SearchNeuronsRequest:
    """Return a search without a query, which says how neurons are compared."""
    return search_request(pb.SearchNeuronsRequest, options, query=None)
