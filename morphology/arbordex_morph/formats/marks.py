"""Marked points: Vaa3D's .marker and .apo, and tables of x, y and z."""

import re
from pathlib import Path

import numpy as np

from arbordex_morph.errors import ReadError
from arbordex_morph.formats.names import split_suffix
from arbordex_morph.formats.readers.swc import SWC, parse_swc
from arbordex_morph.formats.registry import File
from arbordex_morph.formats.table import (
    DELIMITERS,
    ambiguous_comma,
    cells_of,
    is_trimming,
    may_group_thousands,
)
from arbordex_morph.formats.text import decode, is_value, parse_number, read_bytes, split_lines

MARKER_ORIGIN = 1
"""Vaa3D counts a marker's voxels from 1, and a tracing's from 0."""
_APO_COLUMNS = (5, 6, 4)
_COMMENT = re.compile(r'[\s"]*#(?!(N/A|[A-Z/0]+[!?])\W)')  # Not a spreadsheet's #VALUE! or #N/A.
_NUMBERED_AXIS = re.compile(r"(?:axis|dim|centroid)(\d)")


def read_marks(path: Path) -> np.ndarray:
    """Return (n, 3) positions in the units of the tracing that the file marks."""
    return parse_marks(read_bytes(path), split_suffix(path.name)[1], str(path))


def parse_marks(data: bytes, suffix: str, label: str) -> np.ndarray:
    if suffix in SWC.suffixes:
        return parse_swc(File(data, "marks", label, repair=True)).placed(1.0).xyz
    columns: tuple[int, ...] = _APO_COLUMNS if suffix == ".apo" else (0, 1, 2)
    is_headed = suffix in (".apo", ".marker")
    points: list[list[float]] = []
    texts: list[str] = []
    for line, text in enumerate(split_lines(decode(data, label)[0]), start=1):
        cells = _split(text)
        if not points and (named := _axis_columns(cells, label, line)):
            columns, is_headed = named, True
            continue
        written, cells = cells, [cell.replace(",", ".").replace("−", "-") for cell in cells]
        is_title = not points and sum(map(is_value, cells)) < 2
        if _COMMENT.match(text) or not any(cells) or is_title or is_trimming(cells):
            continue
        numbers = list(map(parse_number, cells))
        count = sum(number is not None for number in numbers)
        point = [n for at in columns if at < len(numbers) and (n := numbers[at]) is not None]
        if len(point) < 3:
            places = ", ".join(str(at + 1) for at in columns)
            cause = f"x, y and z must be numbers, in columns {places}"
            raise ReadError(label, cause, "Mend the row, or start it with #.", line)
        if not is_headed and count > 3:
            cause = f"the row has {count} numbers, and no heading says which are x, y and z"
            raise ReadError(label, cause, "Add a first row that names the columns.", line)
        texts += (written[at] for at in columns)
        if suffix != ".marker" or -1 not in point:  # Vaa3D's sign for a point that is not set.
            points.append(point)
    if not points:
        raise ReadError(label, "the file holds no points", "Each row needs x, y and z.")
    if number := may_group_thousands(texts):
        raise ambiguous_comma(label, number)
    return np.array(points) - (MARKER_ORIGIN if suffix == ".marker" else 0)


def _axis_columns(cells: list[str], label: str, line: int) -> tuple[int, ...] | None:
    """Find x, y and z as three headings that differ only in that letter.

    napari and scikit-image number the axes instead, and their last three are z, y and x.
    """
    headings = [re.sub(r"[(\[].*|[\W_]", "", cell[:100].lower()) for cell in cells]
    numbered = {m[1]: at for at, h in enumerate(headings) if (m := _NUMBERED_AXIS.fullmatch(h))}
    if len(numbered) == 2:
        raise ReadError(label, "these points have two axes", "Mark them in the 3-D image.", line)
    if len(numbered) > 2:
        return tuple(numbered[axis] for axis in sorted(numbered, reverse=True)[:3])
    trios = {
        tuple(heading[:at] + axis + heading[at + 1 :] for axis in "xyz")
        for heading in headings
        for at, letter in enumerate(heading)
        if letter == "x"
    }
    found = sorted((trio for trio in trios if set(trio) <= set(headings)), key=lambda t: len(t[0]))
    if len(found) > 1 and found[0][0] != "x":
        cause = f"both {found[0][0]!r} and {found[1][0]!r} may be the x of the marks"
        raise ReadError(label, cause, "Head the right columns x, y and z.", line)
    return tuple(map(headings.index, found[0])) if found else None


def _split(text: str) -> list[str]:
    """Commas come last, since beside another delimiter they are decimal marks."""
    for delimiter in DELIMITERS:
        cells = cells_of(text, delimiter)
        has_decimal_commas = delimiter == "," and any(
            len(parts := cell.split()) > 1 and all(map(_is_number, parts)) for cell in cells
        )
        is_padding = delimiter == "\t" and any(cell.endswith((",", ";")) for cell in cells)
        if len(cells) >= 3 and not has_decimal_commas and not is_padding:
            return cells
    return cells_of(text, ",") if len(text.split()) < 3 else text.split()


def _is_number(text: str) -> bool:
    return parse_number(text) is not None
