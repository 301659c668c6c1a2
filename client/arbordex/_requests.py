"""Python arguments to request fields. Types are checked here, and meaning by the service."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from arbordex._neurons import NeuronLike, as_neuron, read_marks
from arbordex_morph.errors import InvalidArgumentError, require_choice
from arbordex_morph.formats.collections import printable
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import wire

Names: TypeAlias = str | Iterable[str]
Where: TypeAlias = Mapping[str, Any]


def integer(name: str, value: Any) -> int | None:
    if value is None:
        return None
    if (
        not isinstance(value, Integral)
        or isinstance(value, bool)
        or not -(2**63) <= int(value) < 2**63
    ):
        raise InvalidArgumentError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def number(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or isinstance(value, bool):
        raise InvalidArgumentError(f"{name} must be a number, not {value!r}.")
    return float(value)


def choice(name: str, value: Any, options: Mapping[str, Any]) -> Any:
    return options[require_choice(name, value, options)]


def text(value: Any) -> str:
    """Metadata is text. A missing value is empty, and 4.0 is "4", as a spreadsheet shows it."""
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    is_whole = isinstance(value, float) and value.is_integer()
    return printable(str(int(value) if is_whole else value))


def texts(values: Any) -> list[str]:
    """One value or several."""
    is_one = isinstance(values, str) or not isinstance(values, Iterable)
    return [text(value) for value in ([values] if is_one else values)]


def query_neuron(query: NeuronLike) -> pb.QueryNeuron:
    if isinstance(query, str):
        return pb.QueryNeuron(name=printable(query))
    return pb.QueryNeuron(neuron=wire.neuron_message(as_neuron(query)))


def conditions(where: Where | None) -> dict[str, pb.Strings]:
    if where is not None and not isinstance(where, Mapping):
        raise InvalidArgumentError(f"where must map columns to values, not be {where!r}.")
    return {text(column): pb.Strings(values=texts(v)) for column, v in (where or {}).items()}


def search_filter(within: Names | None, where: Where | None, part: str | None) -> pb.Filter:
    return pb.Filter(
        within=None if within is None else pb.Strings(values=texts(within)),
        where=conditions(where),
        part=None if part is None else choice("part", part, wire.PARTS),
    )


def marked_points(marks: Any) -> list[pb.Vector3]:
    """Only the bounding box matters, so only its two corners travel."""
    if marks is None:
        return []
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


def plane(mirror: Any) -> pb.Plane | None:
    if mirror is None:
        return None
    try:
        normal, offset = mirror
        normal = np.eye(3)[["x", "y", "z"].index(normal)] if isinstance(normal, str) else normal
        return pb.Plane(normal=wire.vector(map(float, normal)), offset_um=float(offset))
    except (TypeError, ValueError):
        raise InvalidArgumentError(
            f"mirror must be a plane, such as ('x', 250.0) or (normal, offset), not {mirror!r}."
        ) from None


def neuron_search(
    k: int, by: str, exact: bool, scope: pb.Filter, mirror: Any
) -> pb.SearchNeuronsRequest:
    return pb.SearchNeuronsRequest(
        k=integer("k", k),
        by=choice("by", by, wire.SIMILARITIES),
        exact=bool(exact),
        filter=scope,
        mirror=plane(mirror),
    )
