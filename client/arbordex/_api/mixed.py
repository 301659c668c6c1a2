"""An add of mixed files: tracings, with any tables of metadata that lie among them."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from arbordex._api.index import Index
from arbordex._api.metadata_tables import MetadataRows
from arbordex_indexer.ingest.interface import AddReport
from arbordex_morph.errors import ArbordexError, listing
from arbordex_morph.formats.columns import is_node_table
from arbordex_morph.formats.folders import files_at, paths_in
from arbordex_morph.formats.metadata import Cells, parse_metadata
from arbordex_morph.formats.names import NameMatcher, split_suffix
from arbordex_morph.formats.registry import File, format_of
from arbordex_morph.formats.sources import Source, Sources
from arbordex_morph.formats.table import ARROW_MAGIC, Table
from arbordex_morph.model.neuron import Scale

_TABLE_SUFFIXES = ".csv", ".tsv", ".xlsx", ".parquet", ".feather"


class MixedFiles:
    """They may be added again, with other options. That takes only what is not in the index yet."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._stored: set[tuple[str, int]] = set()
        """Each neuron that is in the index, by its file and its place in that."""
        self._added: set[str] = set()
        self.total = 0
        self.done = 0
        self.waiting: Cells = {}
        """What the tables say of neurons that were stored before. It is not applied."""

    def add(self, db: Index, units: Scale | None, by_path: bool, **options: Any) -> AddReport:
        """`units` are for the files that declare none. The `options` are those of `Index.add`."""
        notes: list[str] = []
        tables, left_out = _find_tables(self._paths, notes)

        def open_sources() -> Sources:
            repair = options.get("repair", False)
            return Sources(
                self._paths, repair=repair, by_path=by_path, assumed=units, left_out=left_out
            )

        names = [source.name for source in open_sources()]
        rows = _read_tables(tables, lambda: [*names, *db.names()], notes)
        metadata = self._hold_back(db, rows, names, notes)
        self.total = len(names)
        self.done = len(self._stored)
        places: dict[str, tuple[str, int]] = {}
        sources = open_sources()

        def remaining() -> Iterator[Source]:
            counts = Counter[str]()
            for source in sources:
                counts[source.label] += 1
                place = source.label, counts[source.label]
                if place not in self._stored:
                    if not isinstance(source.content, Exception):
                        places.setdefault(source.name, place)
                    self.done += 1
                    yield source

        report = db.add(remaining(), metadata=metadata, **options) if names else AddReport()
        self._stored |= {places[name] for name in report.added + report.skipped}
        self._added.update(report.added)
        report.notes.extend(sources.notes() + notes)
        return report

    def _hold_back(self, db: Index, rows: Cells, names: list[str], notes: list[str]) -> Cells:
        """Return the rows for the new ones among `names`, and let those for stored neurons wait."""
        stored_names = set(db.names()) - self._added if rows else set()
        match_given = NameMatcher(names)
        match_stored = NameMatcher(stored_names)
        self.waiting = {}
        for_new = {}
        unknown = []
        for written, cells in rows.items():
            name = match_given(written) or match_stored(written)
            if name is None:
                unknown.append(written)
            elif name in stored_names:
                self.waiting[name] = cells
            else:
                for_new[written] = cells
        if unknown:
            notes.append(f"{len(unknown):,} row(s) match no neuron: {listing(unknown, 5)}.")
        return for_new


def _may_be_metadata(path: PurePosixPath, head: bytes) -> bool:
    suffix = split_suffix(path.name)[1]
    if suffix not in _TABLE_SUFFIXES:
        return False
    return head.startswith(ARROW_MAGIC) or not format_of(File(head, "", "", suffix))


def _find_tables(paths: Sequence[Path], notes: list[str]) -> tuple[list[Table], set[str]]:
    """Also return the labels of the files that are no tracings: these, and Neuroglancer's info."""
    tables = []
    labels = {str(path) for path in paths if path.name == "info" and path.is_file()}
    files = (
        file
        for given in paths
        for path in paths_in(given)
        for file in files_at(path, given, _may_be_metadata)
    )
    for file in files:
        if isinstance(file.content, bytes) and _may_be_metadata(file.relative, file.content):
            try:
                table = parse_metadata(file.content, file.label)
                if is_node_table(table.headings):
                    continue
                tables.append(table)
            except ArbordexError as error:
                notes.append(str(error))
            labels.add(file.label)
    return tables, labels


def _read_tables(
    tables: list[Table], names: Callable[[], Collection[str]], notes: list[str]
) -> Cells:
    """Join their rows. A table that cannot be used stops nothing else."""
    joined: Cells = {}
    for table in tables:
        reader = MetadataRows(table, None)
        try:
            rows = reader.matching(names)
        except ArbordexError as error:
            notes.append(f"{error} The table was not applied.")
            continue
        notes += reader.warnings
        if rows is None:
            notes.append(f"{table.label} names no neuron, and was not used.")
            continue
        for name, cells in rows.items():
            joined[name] = cells | joined.get(name, {})
        if any(cells.items() - joined[name].items() for name, cells in rows.items()):
            notes.append(f"Where {table.label} differs from an earlier table, that one counts.")
    return joined
