"""Metadata tables, and finding the column that names the neurons."""

import re
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from arbordex_morph.errors import InvalidArgumentError, ReadError, listing
from arbordex_morph.formats.columns import is_key_heading, normalise_heading
from arbordex_morph.formats.names import NameMatcher
from arbordex_morph.formats.objects import is_frame
from arbordex_morph.formats.table import (
    DELIMITERS,
    MOST_TITLE_LINES,
    Table,
    cell_text,
    cells_of,
    from_frame,
    parse_table,
)
from arbordex_morph.formats.text import head_of, read_bytes, split_lines, unescape_formula

Cells = dict[str, dict[str, str]]
"""By neuron, then by column. Every value is text."""
_GAPS = ("NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL")
_ROUNDED = re.compile(r"\d[.,]\d+e\+?(1[1-9])", re.IGNORECASE)


def metadata_table(given: Any) -> Table | None:
    """Return None for what is neither a file nor a `DataFrame`."""
    if isinstance(given, Table):
        return given
    if is_frame(given):
        return from_frame(given, "the metadata")
    if isinstance(given, str | PathLike):
        return parse_metadata(read_bytes(Path(given)), str(given))
    return None


def parse_metadata(data: bytes, label: str) -> Table:
    """Titles above the headings hardly ever name a key, and are narrower than the table."""
    width = _usual_width(data)
    table = parse_table(
        data,
        label,
        lambda cells: "name" in map(normalise_heading, cells),
        lambda cells: sum(map(bool, cells)) > 1 and any(map(is_key_heading, cells)),
        lambda cells: len(cells) > 1 and sum(map(bool, cells)) + (not cells[0]) >= width,
    )
    if table is None:
        raise ReadError(label, "it has no row of headings", "Name its columns in the first row.")
    for heading in filter(None, table.headings):
        if table.headings.count(heading) > 1:
            raise ReadError(label, f"column {heading!r} appears twice", "Rename one.")
    return table


def _usual_width(data: bytes) -> int:
    """Return how many cells are filled in most of the first rows of a text."""
    lines = [] if data.startswith(b"PK") else split_lines(head_of(data))[:MOST_TITLE_LINES]
    widths = (
        np.quantile(filled, 0.5, method="higher")
        for delimiter in DELIMITERS
        if (filled := [sum(map(bool, cells_of(line, delimiter))) for line in lines if line.strip()])
    )
    return max([2, *map(int, widths)])


def named_column(table: Table, key: str) -> int:
    """Return the column that a caller names. Letter case and punctuation do not count."""
    for simplified in (str, lambda heading: re.sub(r"[\W_]", "", heading.casefold())):
        headings = list(map(simplified, table.headings))
        if (wanted := simplified(str(key))) in headings:
            return headings.index(wanted)
    raise InvalidArgumentError(
        f"key is {key!r}, but {table.label} has the columns {listing(table.headings)}."
    )


def matching_column(table: Table, names: Collection[str]) -> int | None:
    """Return the column that holds the most of the names, or None if none holds any.

    One headed "name" is taken if it holds half as many as the best.
    """
    matcher = NameMatcher(names)
    ranks = []
    for heading, column in zip(table.headings, table.columns, strict=True):
        matched = len(set(map(matcher, set(map(cell_text, column.tolist())))) - {None})
        is_name = normalise_heading(heading) == "name"
        ranks.append(
            (
                matched * (1 + is_name),
                heading == "name",
                is_name,
                is_key_heading(heading),
                bool(heading),
            )
        )
    best = max(range(len(ranks)), key=ranks.__getitem__, default=None)
    return best if best is not None and ranks[best][0] else None


def fallback_column(table: Table, names: Collection[str]) -> int:
    """Return the column headed "name" of a table that matches no neuron, or say why it does not."""
    for heading, column in zip(table.headings, table.columns, strict=True):
        rounded = next(filter(_ROUNDED.fullmatch, map(cell_text, column.tolist())), None)
        if rounded and is_key_heading(heading):
            cause = f"the ids under {heading!r} were rounded to numbers such as {rounded}"
            raise ReadError(table.label, cause, "Export them again, with that column kept as text.")
    headings = list(map(normalise_heading, table.headings))
    if "name" not in headings:
        cause = f"no column holds the neurons' names, such as {listing(names, 3)}"
        remedy = f"Its columns are {listing(table.headings)}; name one with `key`."
        raise ReadError(table.label, cause, remedy)
    return headings.index("name")


def cells_by_name(table: Table, key: int) -> tuple[Cells, list[str]]:
    """Also return any warnings."""
    cells = Cells()
    first_line = dict[str, int]()
    nameless = []
    columns = [
        [unescape_formula(cell_text(v).strip()) for v in column.tolist()]
        for column in table.columns
    ]
    # `list --csv` gives this prefix to a column that is called like its first.
    renamed = {f"metadata.{table.headings[key]}": table.headings[key]}
    kept = [
        (at, renamed.get(h, unescape_formula(h)))
        for at, h in enumerate(table.headings)
        if h and at != key
    ]
    for line, row in zip(table.lines.tolist(), zip(*columns, strict=True), strict=True):
        if not (name := row[key]):
            if any(row[at] for at, _ in kept):
                nameless.append(str(line))
            continue
        values = {heading: row[at] for at, heading in kept}
        if cells.setdefault(name, values) != values:
            cause = f"{name!r} has other values on line {first_line[name]}"
            raise ReadError(table.label, cause, "Keep one row for each neuron.", line)
        first_line.setdefault(name, line)
    warnings = list(table.warnings)
    if nameless:
        warnings.append(
            f"{len(nameless):,} row(s) of {table.label} name no neuron, and were left out: "
            f"line {', '.join(nameless[:5])}."
        )
    unheaded = (
        columns[at] for at, heading in enumerate(table.headings) if not heading and at != key
    )
    if any(any(cells) and not all(map(str.isdecimal, cells)) for cells in unheaded):
        warnings.append(f"{table.label} has a column without a heading, which was left out.")
    if gaps := {heading: gap for at, heading in kept for gap in _GAPS if gap in columns[at]}:
        warnings.append(
            f"In {table.label}, {listing(dict.fromkeys(gaps.values()))} under {listing(gaps, 5)} "
            "was stored as a value like any other. If it means unknown, leave those cells empty."
        )
    return cells, warnings
