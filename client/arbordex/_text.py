"""Keeping users' text as text in terminals, spreadsheets and pages."""

import csv
import html
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, TextIO

from arbordex_morph.errors import UnavailableError
from arbordex_morph.formats.text import escape_formula

Row = Mapping[str, Any]
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_CONTROL_IN_A_CELL = re.compile(f"(?![\t\n]){_CONTROL.pattern}")


def escape_control_codes(text: str) -> str:
    """Spell out the codes that would steer a terminal."""
    return _CONTROL.sub(_spelt_out, text)


def _spelt_out(code: re.Match[str]) -> str:
    return ascii(code[0])[1:-1]


def columns_of(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def format_cell(value: Any) -> str:
    """Format a cell for people."""
    if isinstance(value, float):
        return f"{value:.1f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(format_cell, value))
    return "" if value is None else escape_control_codes(str(value))


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list | tuple):
        value = " ".join(map(str, value))
    if not isinstance(value, str):
        return value
    return escape_formula(_CONTROL_IN_A_CELL.sub(_spelt_out, value))


def write_lines(file: TextIO, lines: Iterable[Iterable[Any]]) -> None:
    """Write CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    csv.writer(file, lineterminator="\n").writerows(map(_csv_cell, line) for line in lines)


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Row]) -> None:
    write_lines(file, chain([columns], (map(row.get, columns) for row in rows)))


def write_matched(file: TextIO, hits: Any) -> None:
    """Write a row for each node of the query, and a column for each hit."""
    columns = [hits.query_neuron().ids.tolist(), *(hits.matched(h).round(4).tolist() for h in hits)]
    write_lines(file, [["node", *(hit.neuron for hit in hits)], *zip(*columns, strict=True)])


def data_frame(data: Any, **labels: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise UnavailableError("to_pandas needs pandas. Run: pip install pandas") from None
    return pandas.DataFrame(data, **labels)


def html_table(rows: Sequence[Row]) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        inside = "".join(f"<{tag}>{html.escape(format_cell(cell))}</{tag}>" for cell in cells)
        return f"<tr>{inside}</tr>"

    columns = columns_of(rows)
    body = "".join(line("td", map(row.get, columns)) for row in rows)
    return f"<table>{line('th', columns)}{body}</table>" if rows else "<p>No hits.</p>"
