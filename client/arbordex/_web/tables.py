"""The tables of metadata among some dropped files, in folders and archives too."""

from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import PurePosixPath

from arbordex._web.dropped import Dropped
from arbordex_morph.errors import ArbordexError, listing
from arbordex_morph.formats.columns import is_node_table
from arbordex_morph.formats.folders import files_at, paths_in
from arbordex_morph.formats.metadata import Cells, cells_by_name, matching_column, parse_metadata
from arbordex_morph.formats.names import NameMatcher, split_suffix
from arbordex_morph.formats.registry import File, format_of
from arbordex_morph.formats.table import ARROW_MAGIC, Table

Cell = tuple[str, str, str]
"""A neuron, a column and a value."""
_SUFFIXES = ".csv", ".tsv", ".xlsx", ".parquet", ".feather"


def by_neuron(cells: Iterable[Cell]) -> Cells:
    rows = Cells()
    for name, column, value in cells:
        rows.setdefault(name, {})[column] = value
    return rows


def _may_be_metadata(path: PurePosixPath, head: bytes) -> bool:
    if (suffix := split_suffix(path.name)[1]) not in _SUFFIXES:
        return False
    return head.startswith(ARROW_MAGIC) or not format_of(File(head, "", "", suffix))


class Tables:
    def __init__(self, files: Dropped) -> None:
        self._unused: list[Table] = []
        self.notes: list[str] = []
        self.labels = {str(path) for path in files.given if path.name == "info" and path.is_file()}
        """Of the files that are no tracings: these, and Neuroglancer's `info`."""
        paths = ((path, given) for given in files.given for path in paths_in(given))
        for found in (each for pair in paths for each in files_at(*pair, _may_be_metadata)):
            if isinstance(data := found.content, bytes) and _may_be_metadata(found.relative, data):
                try:
                    if is_node_table((table := parse_metadata(data, found.label)).headings):
                        continue
                    self._unused.append(table)
                except ArbordexError as error:
                    self.notes.append(str(error))
                self.labels.add(found.label)

    def _naming(self, names: Collection[str]) -> Iterator[Cell]:
        """Use up the tables that have a column of some of these names."""
        tables, self._unused, first = self._unused, [], dict[tuple[str, str], str]()
        for table in tables:
            if (key := matching_column(table, names)) is None:
                self._unused.append(table)
                continue
            try:
                rows, said = cells_by_name(table, key)
            except ArbordexError as error:
                rows, said = {}, [f"{error} The table was not applied."]
            cells = [(name, *cell) for name, row in rows.items() for cell in row.items()]
            agreeing = [each for each in cells if first.setdefault(each[:2], each[2]) == each[2]]
            if len(agreeing) < len(cells):
                said.append(f"Where {table.label} differs from an earlier table, that one counts.")
            self.notes += said
            yield from agreeing

    def for_new(self, names: Collection[str]) -> Cells | None:
        return by_neuron(self._naming(names)) or None

    def for_stored(self, get_names: Callable[[], Collection[str]]) -> list[Cell]:
        """Return what the remaining tables say of stored neurons."""
        stored = NameMatcher(names := get_names() if self._unused else ())
        cells = list(self._naming(names))
        if unknown := list(dict.fromkeys(name for name, *_ in cells if stored(name) is None)):
            self.notes.append(f"{len(unknown):,} row(s) match no neuron: {listing(unknown, 5)}.")
        self.notes += (f"{each.label} names no neuron, and was not used." for each in self._unused)
        return [(own, column, value) for name, column, value in cells if (own := stored(name))]
