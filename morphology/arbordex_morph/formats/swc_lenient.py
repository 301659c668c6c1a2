"""The slow path: SWC text as editors and spreadsheets leave it, with errors that name a line."""

from array import array

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError, ReadError, listing
from arbordex_morph.formats.columns import NEEDED, SWC_COLUMNS, column_places, is_node_table
from arbordex_morph.formats.text import (
    MISSING_WORDS,
    decode,
    is_value,
    parse_integer,
    parse_number,
    split_fields,
    split_lines,
)

_INTEGER_COLUMNS = ("id", "type", "parent")
_LAYOUT = "An SWC row is: id type x y z radius parent."


def parse_rows(data: bytes, label: str) -> tuple[np.ndarray, np.ndarray]:
    """Return (id, type, parent, line) and (x, y, z, radius) rows. A missing radius is NaN."""
    integers = array("q")
    reals = array("d")
    places = {name: at for at, name in enumerate(SWC_COLUMNS)}
    lacking = {"type": 0.0, "radius": 0.0}
    width = 0
    for line, text in enumerate(split_lines(decode(data, label)[0]), start=1):
        fields = split_fields(text.partition("#")[0].strip())
        if not fields:
            continue
        if not integers and _is_heading(fields):
            places = _places_under(fields, label, line) or places
            width = len(fields)
            continue
        if not integers and len(fields) == width + 1 and _has_row_name(fields, places["parent"]):
            places = {name: at + 1 for name, at in places.items()}
        last = max(places.values())
        if len(fields) <= last:
            raise ReadError(
                label, f"the row has {len(fields)} of {last + 1} columns", _LAYOUT, line
            )
        row = [
            _value(name, fields[places[name]], label, line) if name in places else lacking[name]
            for name in SWC_COLUMNS
        ]
        if "radius" not in places and "diameter" in places:
            row[5] = _value("radius", fields[places["diameter"]], label, line) / 2
        integers.extend((int(row[0]), int(row[1]), int(row[6]), line))
        reals.extend(row[2:6])
        if len(integers) > 4 * limits.NEURON_NODES:
            raise LimitError(f"{label} has more nodes than the limit of {limits.NEURON_NODES:,}.")
    return np.array(integers, np.int64).reshape(-1, 4), np.array(reals).reshape(-1, 4)


def _has_row_name(first_row: list[str], parent: int) -> bool:
    """R gives its row names no heading. The root's parent then stands one column further."""
    return first_row[parent + 1 : parent + 2] == ["-1"] and first_row[parent] != "-1"


def _is_heading(fields: list[str]) -> bool:
    """Tell a title or a row of column names from a damaged first node, which must be refused."""
    values = sum(map(is_value, fields))
    is_linked = len(fields) >= len(SWC_COLUMNS) and all(
        is_value(fields[SWC_COLUMNS.index(column)]) for column in _INTEGER_COLUMNS
    )
    return not is_linked and values <= len(fields) / 2 and values < 5


def _places_under(heading: list[str], label: str, line: int) -> dict[str, int] | None:
    """Return None for a title, or for headings that do not contradict the order of SWC."""
    places = column_places(heading)
    if is_node_table(heading):
        return {name: at for name, at in places.items() if name != "neuron"}
    if places.keys() >= {"x", "y", "z"} and [places[axis] for axis in "xyz"] != [2, 3, 4]:
        cause = f"there is no column for {listing(c for c in NEEDED if c not in places)}"
        raise ReadError(label, cause, "Head them id, parent, x, y and z.", line)
    return None


def _value(column: str, field: str, label: str, line: int) -> float:
    if column == "radius" and (not field or field.lower() in MISSING_WORDS):
        return np.nan
    is_integer = column in _INTEGER_COLUMNS
    value = parse_integer(field) if is_integer else parse_number(field)
    if value is None:
        kind = "a whole number of 64 bits" if is_integer else "a number"
        raise ReadError(label, f"{column} is {field[:40]!r}, which is not {kind}", _LAYOUT, line)
    return value
