"""A detector's examples, from the forms that a caller may give them in."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from arbordex._api.arguments import (
    as_query,
    as_text,
)
from arbordex._results.session import Session
from arbordex_morph.errors import InvalidArgumentError, ReadError, require_integer
from arbordex_morph.formats.columns import normalise_heading
from arbordex_morph.formats.names import NameMatcher
from arbordex_morph.formats.objects import is_frame
from arbordex_morph.formats.table import Table, cell_text, from_frame, parse_table
from arbordex_morph.formats.text import read_bytes, unescape_formula
from arbordex_proto.options import Examples
from arbordex_proto.results import Hit

Site = tuple[Any, int, str]
"""A query neuron, a node id and a label."""
_HEADINGS = {"neuron": ("neuron", "name"), "node": ("node", "nodeid"), "label": ("label",)}


def training_source(examples: Any, names: Callable[[], Collection[str]]) -> dict[str, Any]:
    """Return the options of a training that give its examples. `names` returns the index's."""
    if isinstance(examples, Session):
        return {"session_id": examples.id}
    if isinstance(examples, str) and examples == "types":
        return {"types": True}
    if isinstance(examples, Mapping):
        sites = _in_mapping(examples)
    elif isinstance(examples, list) and all(isinstance(row, Mapping) for row in examples):
        sites = _in_rows(examples)
    else:
        sites = _in_table(examples, names)
    by_neuron: dict[object, Examples] = {}
    for neuron, node, label in list(sites):
        key = neuron if isinstance(neuron, str | Integral | PathLike) else id(neuron)
        if key not in by_neuron:
            by_neuron[key] = Examples(as_query(neuron), [], [])
        by_neuron[key].nodes.append(node)
        by_neuron[key].labels.append(label)
    return {"examples": list(by_neuron.values())}


def _in_mapping(examples: Mapping[Any, Any]) -> Iterator[Site]:
    for label, given in examples.items():
        for site in given if isinstance(given, Iterable) else [given]:
            pair = (site.neuron, site.node) if isinstance(site, Hit) else site
            if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[1] is None:
                raise InvalidArgumentError(
                    f"An example of {label!r} must be a hit of a substructure search or a pair "
                    f"(neuron, node id), not {site!r}."
                )
            node = require_integer(f"A node of {label!r}", pair[1])
            yield pair[0], node, "" if label is None else as_text(label)


def _in_rows(rows: list[Mapping[str, Any]]) -> Iterator[Site]:
    for row in rows:
        if not row.keys() >= _HEADINGS.keys():
            raise InvalidArgumentError(f"A row needs a neuron, a node and a label: {row!r:.200}.")
        yield from _in_mapping({row["label"]: [(row["neuron"], row["node"])]})


def _columns(headings: list[str]) -> list[int]:
    simple = list(map(normalise_heading, headings))
    matches = (
        [simple.index(spelling) for spelling in spellings if spelling in simple]
        for spellings in _HEADINGS.values()
    )
    return [places[0] for places in matches if places]


def _table(given: Any) -> Table:
    table: Table | None
    if is_frame(given):
        label = "the examples"
        table = from_frame(given, "the examples")
    elif isinstance(given, str | PathLike):
        label = str(given)
        table = parse_table(read_bytes(Path(given)), label, lambda cells: len(_columns(cells)) == 3)
    else:
        raise InvalidArgumentError(
            "examples must be a mapping from labels to sites, a table, a session or 'types', not "
            f"{given!r:.200}."
        )
    if table is None or len(_columns(table.headings)) < 3:
        cause = "it lacks one of the columns neuron, node and label"
        raise ReadError(label, cause, "Name them in its first row.")
    return table


def _in_table(given: Any, names: Callable[[], Collection[str]]) -> Iterator[Site]:
    table = _table(given)
    stored = NameMatcher(names())
    columns = (map(cell_text, table.columns[at].tolist()) for at in _columns(table.headings))
    for line, name, node, label in zip(table.lines.tolist(), *columns, strict=True):
        digits = node.removesuffix(".0")
        if (neuron := stored(unescape_formula(name))) is None:
            cause = f"the index has no neuron named {name[:200]!r}"
            raise ReadError(table.label, cause, "Add it first, or mend the name.", line)
        if not (digits.removeprefix("-").isdecimal() and len(digits) < 20):
            cause = f"the node {node[:40]!r} is not an id"
            raise ReadError(table.label, cause, "Mend the row, or delete it.", line)
        yield neuron, require_integer("A node", int(digits)), unescape_formula(label)
