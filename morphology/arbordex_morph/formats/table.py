"""Delimited text, as spreadsheets save it."""

import csv
import re
from collections.abc import Iterator, Sequence

from arbordex_morph.errors import ReadError

DELIMITERS = ("\t", ";", ",", "|")
Row = tuple[int, list[str]]


def rows(lines: Sequence[str], start: int, delimiter: str, label: str) -> Iterator[Row]:
    """Yield the line number and trimmed cells of each row from `lines[start]` that is not blank."""
    reader = csv.reader(
        (line + "\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True
    )
    line = start + 1
    try:
        for cells in reader:
            if cells and start + reader.line_num == len(lines) and cells[-1].endswith("\n"):
                raise ReadError(label, "a quote is never closed", "Mend the quotes.", line)
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise ReadError(
            label, f"the row is malformed ({error})", "Mend its quotes.", line
        ) from None


def cells_of(line: str, delimiter: str) -> list[str]:
    """Split one line, for a first look."""
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []


def plain(heading: str) -> str:
    """Reduce a column's heading to lower-case letters, without a unit in brackets."""
    return re.sub(r"[(\[].*|[^a-z]", "", heading.lower())
