"""Tables with a row for each node, read by their headings: neuPrint's, CATMAID's, navis's."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from arbordex_morph.errors import ReadError, listing
from arbordex_morph.formats.columns import NEEDED, column_places, is_node_table
from arbordex_morph.formats.linking import Linker
from arbordex_morph.formats.names import type_from_name
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing
from arbordex_morph.formats.table import (
    ARROW_MAGIC,
    WHOLE_FLOATS,
    Table,
    ambiguous_comma,
    cell_text,
    find_headings,
    may_group_thousands,
    parse_table,
)
from arbordex_morph.formats.text import MISSING_WORDS, parse_integer, split_lines, written_number
from arbordex_morph.formats.units import micrometres_in, sides_in
from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA

_PART = re.compile(r"soma|cell\W?body|axon(al)?|(\W*(basal|apical|dend(rites?|ritic)?)\W*){1,2}")
_KEEP_DIGITS = "Keep ids as whole numbers or as text; in pandas, with dtype='Int64'."
Key = int | float | str | None
"""An id as it was written. A float is one that has lost digits."""


def _read(file: File) -> list[Tracing]:
    table = parse_table(file.data, file.label, is_node_table)
    if table is None or not is_node_table(table.headings):
        cause = "it is not a table of nodes, with an id, a parent, x, y and z"
        raise NoTracingError(file.label, cause, "If it describes neurons, give it as metadata.")
    return tracings_in(table, file)


def _recognises(file: File) -> bool:
    if file.data.startswith(ARROW_MAGIC):
        return True
    lines = split_lines(file.head[:8192]) if file.suffix in _TEXT_SUFFIXES else []
    return bool(find_headings(lines, is_node_table))


_TEXT_SUFFIXES = ("", ".csv", ".tsv", ".txt", ".tab")
FORMATS = [Format("Node table", (".parquet", ".feather"), _read, _recognises)]


def tracings_in(table: Table, file: File) -> list[Tracing]:
    """A column such as `skeleton_id` or `bodyId` divides the rows among neurons, and names them."""
    places = column_places(table.headings)
    if missing := [column for column in NEEDED if column not in places]:
        cause = f"the node table has no column for {listing(missing)}"
        raise ReadError(table.label, cause, f"Its columns are {listing(table.headings)}.")
    if not len(table.lines):
        raise ReadError(table.label, "the table holds no nodes", "Check the file.")
    column = {name: table.columns[at] for name, at in places.items()}
    lengths = [column[name] for name in ("x", "y", "z", "radius") if name in column]
    texts = [
        cell_text(cell) for column in lengths if column.dtype == object for cell in column.tolist()
    ]
    if number := may_group_thousands(texts):
        raise ambiguous_comma(table.label, number)
    points = np.zeros((len(table.lines), 4))
    for at, name in enumerate(("x", "y", "z", "radius" if "radius" in column else "diameter")):
        if name in column:
            points[:, at] = _numbers(table, name, column[name]) / (2 if name == "diameter" else 1)
    sides = sides_in([table.unit_of(places[axis]) for axis in "xyz"])
    if sides and (width := places.get("radius", places.get("diameter"))) is not None:
        points[:, 3] *= (micrometres_in(table.unit_of(width)) or sides)[0] / sides[0]
    types = _types(table, places)

    members = defaultdict(list)
    for row, value in enumerate(column["neuron"].tolist() if "neuron" in column else ()):
        members[cell_text(value)].append(row)
    tracings = []
    for neuron_name, rows in (members or {"": list(range(len(points)))}).items():
        name = neuron_name if neuron_name and (len(members) > 1 or not file.name) else file.name
        linker = _linker(file, column["id"][rows], column["parent"][rows], table.lines[rows])
        units = _declared_units(table, neuron_name) or sides
        tracings.append(Tracing(linker.neuron(name, types[rows], points[rows]), units))
    return tracings


def _declared_units(table: Table, neuron: str) -> list[float] | None:
    """navis writes them into a Parquet file as "ID:units"."""
    table_metadata = table.schema_metadata or {}
    declared = {value for key, value in table_metadata.items() if key.rpartition(":")[2] == "units"}
    units_text = table_metadata.get(f"{neuron}:units") or (len(declared) == 1 and declared.pop())
    return micrometres_in(units_text) if units_text else None


def _numbers(table: Table, name: str, column: np.ndarray) -> np.ndarray:
    """Only a radius may be missing, and is then NaN."""
    may_lack = name not in "xyz"
    if column.dtype.kind in "iuf" and (may_lack or not np.isnan(column).any()):
        return column.astype(float)
    numbers = np.empty(len(column))
    for row, text in enumerate(map(cell_text, column.tolist())):
        number = written_number(text)
        if number is None and not (may_lack and text.lower() in {"", *MISSING_WORDS}):
            cause = f"{name} is {text[:40]!r}, which is not a number"
            raise ReadError(table.label, cause, "Mend the row.", int(table.lines[row]))
        numbers[row] = np.nan if number is None else number
    return numbers


def _types(table: Table, places: dict[str, int]) -> np.ndarray:
    """If the column of types tells no neurites apart, any column that names them does."""

    def codes(column: np.ndarray, number: Callable[[str], int | None]) -> np.ndarray:
        words = [cell_text(cell).lower().replace("_", " ") for cell in column.tolist()]
        known = {w: _part(w) or number(w) or 0 for w in set(words)}
        return np.array([known[word] for word in words])

    types = np.zeros(len(table.lines), int)
    if "type" in places:
        types = codes(table.columns[places["type"]], parse_integer)
    for at, column in enumerate(table.columns):
        is_typed = np.isin(types, (AXON, BASAL, APICAL)).any()
        if not is_typed and column.dtype == object and at not in places.values():
            named = codes(column, lambda word: None)
            types = np.where((types == SOMA) | (named == 0), types, named)
    return types


def _part(word: str) -> int:
    return type_from_name(word.replace(" ", "_")) if _PART.fullmatch(word[:40]) else 0


def _key(value: Any) -> Key:
    text = cell_text(value).strip().replace("−", "-")
    if text.lower() in {"", "<na>", *MISSING_WORDS}:
        return None
    whole = parse_integer(text.replace(",", "."))
    if whole is not None and abs(whole) >= WHOLE_FLOATS and not text.lstrip("+-").isdigit():
        return float(whole)
    return text if whole is None else whole


def _linker(
    file: File, id_cells: np.ndarray, parent_cells: np.ndarray, lines: np.ndarray
) -> Linker:
    if id_cells.dtype.kind == parent_cells.dtype.kind == "i":
        return Linker(file, id_cells.astype(np.int64), parent_cells.astype(np.int64), lines)
    ids, parents = (list(map(_key, cells.tolist())) for cells in (id_cells, parent_cells))
    if None in ids:
        raise ReadError(
            file.label, "the row has no id", "Give it one.", int(lines[ids.index(None)])
        )
    rounded = defaultdict(list)
    for node_id in ids:
        if not isinstance(node_id, str):
            rounded[float(node_id or 0)].append(node_id)
    for row, pair in enumerate(zip(ids, parents, strict=True)):
        if any(isinstance(value, float) and len(rounded[value]) != 1 for value in pair):
            cause = "long ids were rounded as floating-point numbers, so the links are lost"
            raise ReadError(file.label, cause, _KEEP_DIGITS, int(lines[row]))
    parents = [
        rounded[parent_id][0] if isinstance(parent_id, float) else parent_id
        for parent_id in parents
    ]

    notes = []
    if any(isinstance(value, float) for value in ids):
        notes.append("ids that were rounded as floating-point numbers: their last digits are lost")
    if any(isinstance(value, str) for value in ids):
        notes.append("ids that are not whole numbers, replaced by row numbers: from 1")
        numbers: dict[Key, int] = {None: -1, -1: -1, 0: -1}
        numbers |= {value: row + 1 for row, value in reversed(list(enumerate(ids)))}
        ids = [numbers[value] for value in ids]
        parents = [numbers.get(value, "") for value in parents]
    absent = min(-2, *(int(value or 0) - 1 for value in ids if int(value or 0) > -(2**63)))
    links = [
        -1 if parent_id is None else absent if isinstance(parent_id, str) else parent_id
        for parent_id in parents
    ]
    linker = Linker(
        file,
        np.array(ids, object).astype(np.int64),
        np.array(links, object).astype(np.int64),
        lines,
    )
    linker.warnings += notes
    return linker
