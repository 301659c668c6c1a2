"""Arguments in the many forms that people give them, as the plain values that a service takes."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import fields, replace
from numbers import Integral
from os import PathLike
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import numpy as np

from arbordex._neurons import NeuronLike, read_marks
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.formats.folders import printable
from arbordex_morph.formats.objects import as_list
from arbordex_morph.formats.sources import Sources, as_neuron
from arbordex_morph.formats.table import cell_text
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.options import Where

Names: TypeAlias = str | int | Iterable[str | int]
Arguments = ParamSpec("Arguments")
Owner = TypeVar("Owner")
Options = TypeVar("Options")
Result = TypeVar("Result")


def as_text(value: Any) -> str:
    """Metadata is text. A missing value is empty, and 4.0 is "4", as a spreadsheet shows it."""
    return printable(cell_text(value))


def as_texts(values: Any) -> list[str]:
    """Take one value or several."""
    is_one = isinstance(values, str) or not isinstance(values, Iterable)
    return [as_text(values)] if is_one else list(map(as_text, values))


def as_query(query: NeuronLike) -> str | Neuron:
    """A neuron is copied, since results and caches outlast the caller's changes to it."""
    if isinstance(query, str | Integral) and not isinstance(query, bool):
        return as_text(query)
    return deepcopy(as_neuron(query))


def as_queries(given: Any) -> Iterator[str | Neuron]:
    """Take names, neurons and files, one or many. A `Path` may be a folder."""
    for source in as_list(given):
        if isinstance(source, str | Integral):
            yield as_text(source)
        else:
            yield from map(as_query, Sources(source).neurons())


def as_conditions(where: Where | None) -> dict[str, list[str]]:
    if where is not None and not isinstance(where, Mapping):
        raise InvalidArgumentError(f"where must map columns to values, not be {where!r}.")
    return {as_text(column): as_texts(values) for column, values in (where or {}).items()}


def _as_corners(marks: Any) -> np.ndarray:
    """Only the bounding box of some marks matters."""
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
    return np.array([points.min(axis=0), points.max(axis=0)])


_CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    "query": as_query,
    "references": lambda given: list(as_queries(given)),
    "where": as_conditions,
    "marks": _as_corners,
    **dict.fromkeys(("field", "value", "groups"), as_text),
    **dict.fromkeys(("within", "names", "rows", "columns", "left", "right"), as_texts),
}


def with_plain_values(options: Any) -> Any:
    """Only an option that may be left out may be None."""
    converted = {}
    for option in fields(options):
        value = getattr(options, option.name)
        if option.name in _CONVERSIONS and not (value is None and option.default is None):
            converted[option.name] = _CONVERSIONS[option.name](value)
    return replace(options, **converted)


def takes(
    kind: Callable[Arguments, Options],
) -> Callable[
    [Callable[[Owner, Options], Result]], Callable[Concatenate[Owner, Arguments], Result]
]:
    """Give a method the signature of a dataclass, for callers, type checkers and `help` alike."""

    def decorate(
        method: Callable[[Owner, Options], Result],
    ) -> Callable[Concatenate[Owner, Arguments], Result]:
        def call(self: Owner, /, *given: Arguments.args, **named: Arguments.kwargs) -> Result:
            return method(self, with_plain_values(kind(*given, **named)))

        declared: Any = kind
        helps = (f"{f.name}: {f.metadata['help']}" for f in fields(declared) if f.metadata)
        lines = (textwrap.fill(sentence, 90, subsequent_indent="    ") for sentence in helps)
        text = f"{inspect.getdoc(method)}\n\nArgs:\n" + textwrap.indent("\n".join(lines), "    ")
        method_signature = inspect.signature(method)
        parameters = [
            method_signature.parameters["self"],
            *inspect.signature(kind).parameters.values(),
        ]
        call.__name__ = method.__name__
        call.__qualname__ = method.__qualname__
        call.__doc__ = text
        call.__dict__["__signature__"] = method_signature.replace(parameters=parameters)
        return call

    return decorate
