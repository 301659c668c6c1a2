"""Marked points: Vaa3D's .marker and .apo, and tables of x, y and z."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arbordex_morph.errors import ReadError, listing
from arbordex_morph.formats.columns import axis_places, normalise_heading
from arbordex_morph.formats.names import split_suffix
from arbordex_morph.formats.readers.swc import SWC, parse_swc
from arbordex_morph.formats.registry import File
from arbordex_morph.formats.table import (
    DELIMITERS,
    ambiguous_comma,
    cell_text,
    cells_of,
    is_trimming,
    may_group_thousands,
    parse_table,
)
from arbordex_morph.formats.text import (
    decode,
    is_value,
    parse_number,
    read_bytes,
    split_lines,
    written_number,
)
from arbordex_morph.formats.units import micrometres_in, sides_in, unit_in
from arbordex_morph.model.neuron import Scale, axis_scales

MARKER_ORIGIN = 1
"""Vaa3D counts a marker's voxels from 1, and a tracing's from 0."""
_FIRST_SLICE = 1  # So does Fiji with the slices of a stack.
_COMMENT = re.compile(r'[\s"]*#(?!(N/A|[A-Z/0]+[!?])\W)')  # Not a spreadsheet's #VALUE! or #N/A.
_NUMBER = r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
_POSITION = re.compile(
    rf"\s*(?:\w*[(\[]+|{{)?\s*{_NUMBER}[\s,;]+{_NUMBER}[\s,;]+{_NUMBER}[)\]}}\s]*"
)
_ENCLOSED = re.compile(r'^[\s"]*[(\[]+([^()\[\]]*)[)\]]+[\s",]*$')
_ENDED_NUMBER = re.compile(r"\d[\s,]")
_POSITION_HEADING = re.compile(r"pos|coord|loc|point|xyz", re.IGNORECASE)


class _Layout(NamedTuple):
    """Where a row has x, y and z."""

    columns: tuple[int, ...] = (0, 1, 2)
    origin: np.ndarray = np.zeros(3)
    units: list[float] | None = None
    is_named: bool = True
    """Whether headings or the format say so. If not, the row may hold no other numbers."""


_LAYOUTS = {".apo": _Layout((5, 6, 4)), ".marker": _Layout(origin=np.full(3, MARKER_ORIGIN))}


def read_marks(path: Path, scale: Scale | None = None) -> np.ndarray:
    """Return (n, 3) positions. A `scale` overrides any units that the file declares."""
    return parse_marks(read_bytes(path), split_suffix(path.name)[1], str(path), scale)


def parse_marks(data: bytes, suffix: str, label: str, scale: Scale | None = None) -> np.ndarray:
    if suffix in SWC.suffixes:
        return parse_swc(File(data, "marks", label, repair=True)).in_micrometres(scale).xyz
    if suffix not in _LAYOUTS and (column_marks := _in_one_column(data, label)):
        xyz = np.array(column_marks[0], float)
        units = micrometres_in(column_marks[1])
    else:
        xyz, units = _in_three_columns(data, suffix, label)
    return np.asarray(xyz * axis_scales((units or 1.0) if scale is None else scale))


def _in_three_columns(
    data: bytes, suffix: str, label: str
) -> tuple[np.ndarray, list[float] | None]:
    layout = _LAYOUTS.get(suffix, _Layout(is_named=False))
    points: list[list[float]] = []
    texts: list[str] = []
    headings: list[str] = []
    for line, text in enumerate(split_lines(decode(data, label)[0]), start=1):
        cells = _split(_ENCLOSED.sub(r"\1", text), len(headings))
        if not points and (named := _layout_under(cells, label, line)):
            layout = named._replace(origin=layout.origin + named.origin)
            headings = cells
            continue
        if _COMMENT.match(text) or not any(cells) or is_trimming(cells):
            continue
        if not points and sum(is_value(cell.replace(",", ".")) for cell in cells) < 2:
            units = ["".join(cells[at : at + 1]).strip("()[] ") for at in layout.columns]
            layout = layout._replace(units=layout.units or sides_in(units))  # Or it is a title.
            continue
        if len(cells) == len(headings) + 1 > 3 and cells[-1] and suffix not in _LAYOUTS:
            cells = cells[1:]  # R gives its row names no heading.
        point = _point(cells, layout, label, line)
        texts += (cells[at] for at in layout.columns)
        if suffix != ".marker" or -1 not in point:  # Vaa3D's sign for a point that is not set.
            points.append(point)
    if not points:
        raise ReadError(label, "the file holds no points", "Each row needs x, y and z.")
    if number := may_group_thousands(texts):
        raise ambiguous_comma(label, number)
    return np.array(points) - layout.origin, layout.units


def _point(cells: list[str], layout: _Layout, label: str, line: int) -> list[float]:
    numbers = list(map(written_number, cells))
    point = [n for at in layout.columns if at < len(numbers) and (n := numbers[at]) is not None]
    if len(point) < 3:
        places = ", ".join(str(at + 1) for at in layout.columns)
        cause = f"x, y and z must be numbers, in columns {places}"
        raise ReadError(label, cause, "Mend the row, or start it with #.", line)
    if not layout.is_named and (count := len(numbers) - numbers.count(None)) > 3:
        cause = f"the row has {count} numbers, and no heading says which are x, y and z"
        raise ReadError(label, cause, "Add a first row that names the columns.", line)
    return point


def _layout_under(headings: list[str], label: str, line: int) -> _Layout | None:
    if not (axes := axis_places(headings)):
        return None
    if len(axes) > 1:
        first, second = (headings[places[0]] for places in axes[:2])
        cause = f"both {first!r} and {second!r} may be the x of the marks"
        raise ReadError(label, cause, "Head the right columns x, y and z.", line)
    columns = axes[0]
    if len(columns) == 3:
        return _Layout(columns, units=sides_in([unit_in(headings[at]) for at in columns]))
    names = list(map(normalise_heading, headings))
    if "slice" not in names:
        cause = "these points have two axes, and z is missing"
        raise ReadError(label, cause, "Mark them in the 3-D image, or add a column z.", line)
    return _Layout((*columns, names.index("slice")), np.array([0, 0, _FIRST_SLICE]))


def _in_one_column(data: bytes, label: str) -> tuple[list[list[str]], str] | None:
    """Return positions that are each one cell, such as "[15 9 5]", and their column's unit."""
    try:
        table = parse_table(
            data,
            label,
            lambda row: any(map(_POSITION_HEADING.search, row)) and len(row) > 1,
            lambda row: len(row) > 1 and any(row) and not any(map(_ENDED_NUMBER.search, row)),
        )
    except ReadError:  # It is no such table.
        return None
    if table is None or axis_places(table.headings):
        return None
    columns = {
        at: [
            (line, _POSITION.fullmatch(t)) for line, t in zip(table.lines, texts, strict=True) if t
        ]
        for at, texts in enumerate([cell_text(v)[:200] for v in column] for column in table.columns)
    }
    candidates = [at for at, cells in columns.items() if cells and cells[0][1]]
    named = [at for at in candidates if _POSITION_HEADING.search(table.headings[at])] or candidates
    if (
        len({normalise_heading(table.headings[at]) for at in named}) > 1
    ):  # "Coordinate 1" and 2 are one.
        cause = f"{listing(table.headings[at] for at in named)} all hold positions"
        raise ReadError(label, cause, "Keep only the column of the marks.")
    cells = [cell for at in named for cell in columns[at]]
    if line := next((int(line) for line, match in cells if not match), None):
        raise ReadError(label, "the position is not three numbers", "Mend the row.", line)
    points = [list(match.groups()) for _, match in cells if match]
    return (points, table.unit_of(named[0])) if named else None


def _split(text: str, columns: int) -> list[str]:
    """Commas come last, since beside another delimiter they are decimal marks."""
    for delimiter in DELIMITERS:
        cells = cells_of(text, delimiter)
        has_decimal_commas = delimiter == "," and any(
            len(parts := cell.split()) > 1 and all(map(_is_number, parts)) for cell in cells
        )
        is_padding = delimiter == "\t" and any(cell.endswith((",", ";")) for cell in cells)
        if len(cells) == columns > 3 or (
            len(cells) >= 3 and not has_decimal_commas and not is_padding
        ):
            return cells
    return cells_of(text, ",") if len(text.split()) < 3 else text.replace('"', "").split()


def _is_number(text: str) -> bool:
    return parse_number(text) is not None
