"""Metadata tables: a CSV with a `name` column."""

from pathlib import Path
from typing import NamedTuple

from arbordex_morph.errors import ReadError
from arbordex_morph.formats.table import DELIMITERS, cells_of, plain, rows
from arbordex_morph.formats.text import decode, read_bytes, split_lines

_MOST_TITLE_LINES = 50


class MetadataTable(NamedTuple):
    cells: dict[str, dict[str, str]]
    """By neuron, then by column. Every value is text."""
    warnings: list[str]


def read_metadata(path: Path) -> MetadataTable:
    return parse_metadata(read_bytes(path), str(path))


def parse_metadata(data: bytes, label: str) -> MetadataTable:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ReadError(label, "this is a workbook, not a CSV file", "Save it as CSV UTF-8.")
    text, guessed = decode(data, label)
    lines = split_lines(text.replace("\u00a0", " "))  # A no-break space looks like a blank.
    start, delimiter = _find_heading(lines, label)
    table = rows(lines, start, delimiter, label)
    line, columns = next(table)
    if "name" not in map(plain, columns):
        raise ReadError(label, "a quote in the headings is not closed", "Mend the quotes.", line)
    for column in filter(None, columns):
        if columns.count(column) > 1:
            raise ReadError(label, f"column {column!r} appears twice", "Rename one.", line)
    key = columns.index("name") if "name" in columns else [*map(plain, columns)].index("name")

    cells: dict[str, dict[str, str]] = {}
    first_line: dict[str, int] = {}
    for line, row in table:
        if row == columns:
            continue
        if any(row[len(columns) :]):
            cause = f"the row has {len(row)} cells under {len(columns)} headings"
            raise ReadError(label, cause, f"Quote any cell that holds {delimiter!r}.", line)
        row += [""] * (len(columns) - len(row))
        name = row[key]
        if not name:
            raise ReadError(label, "the row has no name", "Fill it in, or delete the row.", line)
        values = {c: row[at] for at, c in enumerate(columns) if c and at != key}
        if cells.setdefault(name, values) != values:
            cause = f"{name!r} has other values on line {first_line[name]}"
            raise ReadError(label, cause, "Keep one row for each neuron.", line)
        first_line.setdefault(name, line)

    warnings = []
    if guessed:
        warnings.append(
            f"{label} is not UTF-8 and was read as Windows-1252. If letters look wrong, "
            "save it as CSV UTF-8."
        )
    if any(
        any(row[at : at + 1])
        for at, c in enumerate(columns)
        if not c
        for _, row in rows(lines, start, delimiter, label)
    ):
        warnings.append(f"{label} has a column without a heading, which was left out.")
    return MetadataTable(cells, warnings)


def _find_heading(lines: list[str], label: str) -> tuple[int, str]:
    for start, line in enumerate(lines[:_MOST_TITLE_LINES]):
        splits = {delimiter: cells_of(line, delimiter) for delimiter in DELIMITERS}
        fitting = [d for d, cells in splits.items() if "name" in map(plain, cells)]
        if fitting:
            return start, max(fitting, key=lambda delimiter: len(splits[delimiter]))
    raise ReadError(label, "no column is headed 'name'", "Put the neurons' names in one.")
