"""Tables of any kind: delimited text, workbooks, Parquet, Feather and pandas.

Text goes through `csv`, and not through pandas. That would lose each row's line, which errors
name, and its guess of the separator takes a decimal comma for one.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, time
from typing import Any, NamedTuple

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, LimitError, ReadError, missing_extra
from arbordex_morph.formats.columns import is_key_heading
from arbordex_morph.formats.text import decode, split_lines, written_number
from arbordex_morph.formats.units import micrometres_in, unit_in

DELIMITERS = ("\t", ";", ",", "|")
MOST_TITLE_LINES = 50
ARROW_MAGIC = (b"PAR1", b"ARROW1", b"FEA1")
WHOLE_FLOATS = 2**53
"""From here on, a floating-point number no longer holds every whole number."""
_MOST_CELLS = 20 * limits.NEURON_NODES
_LEAST_ID = 10**6  # An unnamed index of smaller numbers is left over from choosing rows.
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_TRIMMING = re.compile(r"```\w*|(grand )?total:?|sum:?", re.IGNORECASE)
_R_HEADINGS = re.compile(r'"[^"]*"( "[^"]*")*\s*')
_R_NAME = re.compile(r"[^\W\d][\w.]*")
_NO_UNIT = re.compile(r"|[-–—/]+|units?:?|[(\[].*[)\]]", re.IGNORECASE)
Row = tuple[int, list[str]]
IsHeading = Callable[[list[str]], object]


class Table(NamedTuple):
    label: str
    headings: list[str]
    columns: list[np.ndarray]
    """Text from a file of text. Otherwise numbers or objects, with None or NaN for a gap."""
    lines: np.ndarray
    """Each row's line or row number, for messages."""
    warnings: Sequence[str] = ()
    schema_metadata: dict[str, str] | None = None
    """What a Parquet or Feather file says of itself."""
    units: Sequence[str] = ()
    """A row of units under the headings, if there is one."""

    def unit_of(self, column: int) -> str:
        return unit_in(self.headings[column]) or (self.units[column] if self.units else "")


def ambiguous_comma(label: str, number: str) -> ReadError:
    cause = f"the comma in {number!r} could be a decimal mark or could group thousands"
    return ReadError(label, cause, "Save the numbers with a decimal point and no other marks.")


def cell_text(value: Any) -> str:
    """Return a cell as a spreadsheet shows it: a gap is empty, and 4.0 is "4"."""
    if isinstance(value, float | np.floating):
        is_whole = value.is_integer() and abs(float(value)) < WHOLE_FLOATS
        return "" if np.isnan(value) else str(int(value) if is_whole else value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)


def parse_table(data: bytes, label: str, *tests: IsHeading) -> Table | None:
    """The headings are the first row to pass the first test that any of the top rows passes."""
    if data.startswith(ARROW_MAGIC):
        return _from_arrow(data, label)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ReadError(label, "this is an Excel 97 workbook", "Save it as .xlsx or as CSV UTF-8.")
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, label, tests)
    text, guessed = decode(data, label)
    lines = split_lines(text.replace("\u00a0", " "))  # A no-break space looks like a blank.
    for test in tests:
        if headed := find_headings(lines, test):
            warnings = []
            if guessed:
                warnings.append(
                    f"{label} is not UTF-8 and was read as Windows-1252. If letters look wrong, "
                    "save it as CSV UTF-8."
                )
            start, delimiter = headed
            rows = list(_rows(lines, start, delimiter, label))
            if has_row_names(lines[start:], delimiter):
                rows[0][1].insert(0, "")
                if not lines[start].startswith('"'):
                    warnings.append(
                        f"The headings of {label} are one cell short, so its first column was "
                        "taken for row names, as R writes them."
                    )
            return _from_rows(rows, label, warnings)
    return None


def find_headings(lines: Sequence[str], test: IsHeading) -> tuple[int, str] | None:
    """Return the row of headings and its delimiter."""
    for start, line in enumerate(lines[:MOST_TITLE_LINES]):
        below = lines[start : start + MOST_TITLE_LINES]
        delimiters = (*DELIMITERS, " ") if _R_HEADINGS.fullmatch(line) else DELIMITERS
        splits = {delimiter: cells_of(line, delimiter) for delimiter in delimiters}
        for delimiter, cells in splits.items():
            if has_row_names(below, delimiter):
                cells.insert(0, "")
        if fitting := [delimiter for delimiter, cells in splits.items() if test(cells)]:
            return start, max(fitting, key=lambda delimiter: len(splits[delimiter]))
    return None


def has_row_names(lines: Sequence[str], delimiter: str) -> bool:
    """Tell whether the first line is headings as R's `write.table` has them, one cell short."""
    headings = cells_of(lines[0], delimiter)
    is_quoted = lines[0].startswith('"')
    if not headings or not (is_quoted or all(map(_R_NAME.fullmatch, headings))):
        return False
    rows = [cells_of(line, delimiter) for line in lines[1:MOST_TITLE_LINES] if line.strip()]
    if {len(row) for row in rows} != {len(headings) + 1} or not any(row[-1] for row in rows):
        return False
    names = [row[0] for row in rows]
    # Under "name,depth", the row "a,2,5" has a decimal comma.
    is_named = is_key_heading(headings[0]) and not all(map(str.isdecimal, names))
    return len(set(names)) == len(names) and (is_quoted or delimiter != "," or not is_named)


def _rows(lines: Sequence[str], start: int, delimiter: str, label: str) -> Iterator[Row]:
    """Yield the line number and trimmed cells of each row from `lines[start]` that is not blank."""
    texts = (line + "\n" for line in lines[start:])
    if lines[start].startswith('"'):  # R quotes all text, so a bare NA is a gap.
        gap = re.compile(rf'("[^"]*")|(?<![^{delimiter}])NA(?=[{delimiter}\n])')
        texts = (gap.sub(lambda match: match[1] or '""', text) for text in texts)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            if cells and start + reader.line_num == len(lines) and cells[-1].endswith("\n"):
                raise ReadError(label, "a quote is never closed", "Mend the quotes.", line)
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield line, cells
            line = start + reader.line_num + 1
    except csv.Error as error:
        cause = f"the row is malformed ({error})"
        raise ReadError(label, cause, "Mend its quotes.", line) from None


def _from_rows(rows: list[Row], label: str, warnings: list[str]) -> Table:
    (_, headings), *body = rows
    # Files that were joined end to end repeat their headings.
    body = [(line, cells) for line, cells in body if cells != headings and not is_trimming(cells)]
    if len(body) * len(headings) > _MOST_CELLS:
        raise LimitError(f"{label} has more cells than {_MOST_CELLS:,}, the limit.")
    grid = np.full((len(body), len(headings)), "", object)
    for at, (line, cells) in enumerate(body):
        if any(cells[len(headings) :]):
            cause = f"the row has {len(cells)} cells under {len(headings)} headings"
            raise ReadError(label, cause, "Quote any cell that holds the delimiter.", line)
        grid[at, : len(cells)] = cells[: len(headings)]
    lines = np.array([line for line, _ in body], int)
    units = list[str]()
    if len(grid) > 1 and is_units_row(grid[0].tolist(), grid[1:MOST_TITLE_LINES].T.tolist()):
        units = [heading.strip("()[] ") for heading in grid[0]]
        grid = grid[1:]
        lines = lines[1:]
    return Table(label, headings, list(grid.T), lines, warnings, units=units)


def is_units_row(cells: Sequence[str], columns_below: Sequence[Sequence[str]]) -> bool:
    """Tell a row such as ",nm,nm" or "-,(µm²),days" from the first row of data."""
    is_sure = False
    for cell, below in zip(cells, columns_below, strict=False):
        numbers = [written_number(cell) for cell in below if cell]
        is_measured = 2 * numbers.count(None) < len(numbers)
        if not _NO_UNIT.fullmatch(cell) and (not is_measured or re.match(r"[-+]?\d", cell)):
            return False
        is_length = micrometres_in(re.sub(r"\^?[23²³]$", "", cell))
        is_sure |= is_measured and bool(is_length or cell.startswith(("(", "[")))
    return is_sure


def _from_workbook(data: bytes, label: str, tests: Sequence[IsHeading]) -> Table | None:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as zipped, warnings.catch_warnings(action="ignore"):
            if sum(entry.file_size for entry in zipped.infolist()) > limits.FILE_BYTES:
                raise LimitError(
                    f"{label} unpacks to over {limits.FILE_BYTES >> 20} MiB, the limit."
                )
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {sheet.title: rows for sheet in book if (rows := _sheet_rows(sheet))}
    except ArbordexError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parts raise.
        cause = f"this is not a sound .xlsx workbook ({type(error).__name__})"
        raise ReadError(label, cause, "Save it as .xlsx or as CSV UTF-8.") from None
    for test in tests:
        for title, rows in sheets.items():
            for start in (at for at, row in enumerate(rows[:MOST_TITLE_LINES]) if test(row[1])):
                width = max(len(cells) for _, cells in rows[start:])
                padded = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
                sheet_notes = (
                    [f"Of the sheets of {label}, only {title!r} was read."]
                    if len(sheets) > 1
                    else []
                )
                return _from_rows(padded[start:], label, sheet_notes)
    return None


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Programs often state them wrongly.
    texts = ([cell_text(value).strip() for value in row] for row in sheet.values)
    return [(line, cells) for line, cells in enumerate(texts, start=1) if any(cells)]


def _from_arrow(data: bytes, label: str) -> Table:
    try:
        import pyarrow
        from pyarrow import feather, parquet
    except ImportError:
        raise missing_extra("formats", f"Reading {label}") from None
    try:
        if data.startswith(b"PAR1"):
            opened = parquet.ParquetFile(pyarrow.BufferReader(data))
            if opened.metadata.num_rows * opened.metadata.num_columns > _MOST_CELLS:
                raise LimitError(f"{label} has more cells than {_MOST_CELLS:,}, the limit.")
            table = opened.read()
        else:
            table = feather.read_table(pyarrow.BufferReader(data))
        table.validate(full=True)
        columns = list(map(_arrow_column, table.columns))
        schema_metadata = {k.decode(): v.decode() for k, v in (table.schema.metadata or {}).items()}
        return Table(
            label, table.column_names, columns, np.arange(len(table)) + 1, (), schema_metadata
        )
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise ReadError(label, f"cannot be read ({error})", "Get a sound copy of it.") from None


def _arrow_column(column: Any) -> np.ndarray:
    """NumPy would turn whole numbers with a gap into floats, which lose digits."""
    if column.null_count:
        return np.fromiter(column.to_pylist(), object, len(column))
    return np.asarray(column.to_numpy())


def from_frame(frame: Any, label: str) -> Table:
    """Take a pandas `DataFrame`. An index that is more than row numbers becomes a column."""
    index = frame.index
    is_counting = index.dtype.kind == "i" and not (len(index) and index.min() >= _LEAST_ID)
    if index.name is not None or not is_counting:
        frame = frame.reset_index(allow_duplicates=True)
    columns: list[Any] = []
    for _, column in frame.items():
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
        values = column.to_numpy() if is_plain else column.astype(object).to_numpy()
        columns.append(values if is_plain else np.where(column.isna().to_numpy(), None, values))
    return Table(label, list(map(str, frame.columns)), columns, np.arange(len(frame)) + 1)


def is_trimming(cells: Sequence[str]) -> bool:
    """Tell a row of totals, or the fence around a table that was copied from a page."""
    return bool(_TRIMMING.fullmatch(next(filter(None, cells), "")))


def may_group_thousands(cells: Sequence[str]) -> str | None:
    """Return a number such as "15,000" if nothing among the others says that commas are decimal.

    A program that writes three decimals writes them for every number.
    """
    with_comma = [cell for cell in cells if "," in cell]
    has_plain = any("," not in cell and cell.strip("0") for cell in cells)
    return (
        with_comma[0]
        if with_comma and has_plain and all(map(_GROUPED.fullmatch, with_comma))
        else None
    )


def cells_of(line: str, delimiter: str) -> list[str]:
    """Split one line, for a first look."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
