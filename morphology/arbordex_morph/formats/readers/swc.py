"""SWC, with the offset and the units that its header may declare."""

import json
import re
from contextlib import suppress

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError, ReadError
from arbordex_morph.formats.columns import column_places, is_node_table
from arbordex_morph.formats.linking import Linker
from arbordex_morph.formats.registry import VOXELS, File, Format, Tracing
from arbordex_morph.formats.swc_lenient import parse_rows
from arbordex_morph.formats.text import is_value, parse_number, split_fields, split_lines
from arbordex_morph.formats.units import (
    micrometres_in,
    names_a_unit,
    other_unit_in,
    sides_in,
    unit_in,
    units_in_words,
)

_SHORTEST_ROW_BYTES = 14
_FIRST_ROW = re.compile(r"(?:^|[\r\n])[ \t\"]*([-+]?\d[^\r\n#]*)")
_DECLARATION = re.compile(r"#+[ \t]*(offset|meta|units?)\b[ \t:=]*([^\r\n]*)", re.IGNORECASE)
_NO_UNITS = re.compile(r"dimensionless|none|null", re.IGNORECASE)
_VOXELS = re.compile(r"\W*(1(\.0)?\s*)?(voxel|pixel|px)s?\W*", re.IGNORECASE)


def parse_swc(file: File) -> Tracing:
    integers, reals = _rows(file.data, file.label)
    if not len(integers):
        raise ReadError(file.label, "the file holds no nodes", "Check that it is an SWC file.")
    ids, types, parent_ids, lines = integers.T
    tracing = Tracing(Linker(file, ids, parent_ids, lines).neuron(file.name, types, reals))
    first_row = _FIRST_ROW.search(file.head)
    header = file.head[: first_row.start() if first_row else None]
    on_units = "\n".join(filter(names_a_unit, split_lines(header)))
    tracing = tracing._replace(units=_units_in_headings(on_units) or units_in_words(on_units))
    mentioned = other_unit_in(on_units)
    for word, text in _DECLARATION.findall(header):
        if word.lower() == "offset":
            tracing = tracing._replace(offset=_offset(file, text) or tracing.offset)
            continue
        is_meta = word.lower() == "meta"
        units = _navis_units(text) if is_meta else [text.strip(' \t,;"')]
        if factors := (micrometres_in(units[0]) if len(units) == 1 else sides_in(units)):
            tracing = tracing._replace(units=factors)
        elif _VOXELS.fullmatch(units[0]):
            mentioned = VOXELS
        elif is_meta and units[0] and not _NO_UNITS.search(units[0]):
            tracing.neuron.warnings.append(f"unknown units, taken as µm: {units[0][:40]!r}")
    return tracing._replace(mentioned_unit=None if tracing.units else mentioned)


def _units_in_headings(header: str) -> list[float] | None:
    """Read a line such as "# id type x(nm) y(nm) z(nm) radius parent"."""
    for line in split_lines(header):
        fields = split_fields(re.sub(r"\s+(?=[(\[])", "", line.lstrip("# ")[:300]))
        if is_node_table(fields):
            return sides_in([unit_in(fields[column_places(fields)[axis]]) for axis in "xyz"])
    return None


def _offset(file: File, text: str) -> tuple[float, float, float] | None:
    """Janelia's tools write positions about the cell's middle, and that middle in the header."""
    numbers = [parse_number(field) for field in split_fields(text.strip(" \t,;"))]
    if not numbers or None in numbers:  # A comment that only begins with the word.
        return None
    if len(numbers) != 3:
        raise ReadError(file.label, "the OFFSET line needs three numbers", "Mend it, or remove it.")
    x, y, z = (number or 0.0 for number in numbers)
    return x, y, z


def _navis_units(text: str) -> list[str]:
    """navis writes one unit, or a list with one for each axis."""
    with suppress(ValueError, AttributeError, RecursionError):
        units = json.JSONDecoder().raw_decode(text)[0].get("units", "")
        is_by_axis = isinstance(units, list) and len(units) == 3
        return list(map(str, units)) if is_by_axis else [str(units)]
    return [""]


def _recognises(file: File) -> bool:
    """Under another suffix, only blanks between seven numbers are a sure sign."""
    first_row = _FIRST_ROW.search(file.head)
    if file.suffix in SWC.suffixes:
        return bool(first_row) and not file.head.lstrip().startswith(("<", "{"))
    fields = first_row[1].split() if first_row and file.suffix in ("", ".txt") else []
    return len(fields) >= 7 and all(map(is_value, fields[:7])) and parse_number(fields[6]) == -1


SWC = Format("SWC", (".swc", ".eswc"), lambda file: [parse_swc(file)], _recognises)
FORMATS = [SWC]


def _rows(data: bytes, label: str) -> tuple[np.ndarray, np.ndarray]:
    from arbordex_morph.formats.swc_scan import scan_rows  # Loads numba.

    capacity = min(len(data) // _SHORTEST_ROW_BYTES, limits.NEURON_NODES) + 1
    integers = np.empty((capacity, 4), np.int64)
    reals = np.empty((capacity, 4))
    text = data if data.endswith(b"\n") else data + b"\n"
    count = scan_rows(np.frombuffer(text, np.uint8), integers, reals)
    if count < 0 and capacity > limits.NEURON_NODES and text.count(b"\n") > capacity:
        raise LimitError(f"{label} has more rows than the limit of {limits.NEURON_NODES:,} nodes.")
    return (integers[:count], reals[:count]) if count >= 0 else parse_rows(data, label)
