"""The names, sizes and metadata of an index's neurons, in pages of plain arrays.

A change rewrites only its own pages, and nothing here visits each neuron in Python unless it is
asked for all of them. So a million neurons cost little more than a thousand.
"""

import hashlib
import json
import secrets
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from arbordex_indexer.storage.arrays import dump_arrays, load_arrays
from arbordex_morph.formats.text import doubtful_number, written_number

PAGE = 4096
"""Consecutive numbers in a page."""
_FIELDS = {
    "is_live": "?",
    "name_hash": "<u4",
    "digest_start": "<u8",
    "digest_end": "<u8",
    "node_count": "<u4",
    "tree_size": "<u4",
    "real_radii": "?",
    "is_broken": "?",
    "is_flat": "?",
}
_TRAITS = list(_FIELDS)[4:]
_SCANS_PER_SORT = 50  # Sorting the hashes takes as long as looking through them this often.


@dataclass(frozen=True)
class Entry:
    """A neuron's line in the catalogue."""

    name: str
    digest: str
    node_count: int
    tree_size: int
    real_radii: bool
    is_broken: bool
    """Whether much of its cable lies outside its largest fragment."""
    is_flat: bool
    metadata: dict[str, str] = field(default_factory=dict)


class Column:
    """One page's cells of a metadata column."""

    def __init__(self, values: list[str], codes: np.ndarray) -> None:
        """A cell is its place among the `values`, of which the first is empty."""
        self.values = values
        self.codes = codes

    @cached_property
    def code_of(self) -> dict[str, int]:
        return {value: code for code, value in enumerate(self.values) if code}

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each value as a number, or NaN."""
        return np.array([None, *map(written_number, self.values[1:])], float)

    @cached_property
    def ambiguous(self) -> str | None:
        """A value whose one comma or point may group thousands, or be a decimal mark."""
        return doubtful_number(self.values)

    def changed(self, cells: Mapping[int, str], size: int) -> "Column":
        code_of = {"": 0} | self.code_of
        codes = _pad(self.codes, size).astype(int)
        codes[list(cells)] = [code_of.setdefault(value, len(code_of)) for value in cells.values()]
        used, codes = np.unique(np.r_[0, codes], return_inverse=True)
        values = list(code_of)
        return Column([values[code] for code in used.tolist()], codes[1:].astype("<u2"))


class Page:
    """It never changes. A page that takes its place has another `version`."""

    def __init__(self, version: bytes, stored: bytes) -> None:
        self.version = version
        self.stored = stored
        self.arrays = load_arrays(stored)
        self.headings: list[str] = json.loads(self.arrays["headings"].tobytes())
        self._columns: dict[str, Column] = {}

    @classmethod
    def of(
        cls, fields: Mapping[str, np.ndarray], names: list[str], columns: Mapping[str, Column]
    ) -> "Page":
        arrays = {**fields, "names": _as_json(names), "headings": _as_json(list(columns))}
        for at, column in enumerate(columns.values()):
            arrays |= {f"values {at}": _as_json(column.values), f"codes {at}": column.codes}
        arrays["content"] = _content_of(fields, columns)
        return cls(secrets.token_bytes(8), dump_arrays(arrays))

    @cached_property
    def names(self) -> list[str]:
        return list(json.loads(self.arrays["names"].tobytes()))

    @cached_property
    def content(self) -> np.ndarray:
        if "content" in self.arrays:  # Version 0.2 did not store it.
            return self.arrays["content"]
        return _content_of(
            self.arrays, {heading: self.column(heading) for heading in self.headings}
        )

    def column(self, heading: str) -> Column:
        if heading not in self._columns:
            if heading not in self.headings:
                return Column([""], np.zeros(len(self.arrays["is_live"]), np.uint16))
            at = self.headings.index(heading)
            values = json.loads(self.arrays[f"values {at}"].tobytes())
            self._columns[heading] = Column(values, self.arrays[f"codes {at}"])
        return self._columns[heading]

    def entry(self, row: int) -> Entry:
        start, end = (int(self.arrays[f"digest_{half}"][row]) for half in ("start", "end"))
        traits = {name: self.arrays[name][row].item() for name in _TRAITS}
        columns = ((heading, self.column(heading)) for heading in self.headings)
        cells = {key: column.values[code] for key, column in columns if (code := column.codes[row])}
        return Entry(self.names[row], f"{start:016x}{end:016x}", **traits, metadata=cells)

    def changed(self, entries: Mapping[int, Entry | None]) -> "Page":
        """Return a page with other entries in some rows. None empties one."""
        size = max(len(self.names), max(entries) + 1)
        rows = list(entries)
        names = self.names + [""] * (size - len(self.names))
        lines = map(_line, entries.values())
        fields = {name: _pad(self.arrays[name], size) for name in _FIELDS}
        for array, values in zip(fields.values(), zip(*lines, strict=True), strict=True):
            array[rows] = np.array(values, array.dtype)
        cells = {heading: dict.fromkeys(rows, "") for heading in self.headings}
        for row, entry in entries.items():
            names[row] = entry.name if entry else ""
            for heading, value in entry.metadata.items() if entry else ():
                cells.setdefault(heading, {})[row] = value
        columns = {
            key: self.column(key).changed(new_values, size) for key, new_values in cells.items()
        }
        return Page.of(fields, names, {key: c for key, c in columns.items() if len(c.values) > 1})


class Catalogue(Mapping[int, Entry]):
    """The entries by number, as of one moment."""

    def __init__(self, pages: Mapping[int, Page], size: int) -> None:
        """`size` is beyond every number that a segment has."""
        self.pages = pages
        self.size = size
        self._fields: dict[str, np.ndarray] = {}
        self._scans = 0

    def field(self, name: str) -> np.ndarray:
        """Return one of `_FIELDS` by number. It is 0 where there is no neuron."""
        if name not in self._fields:
            whole = np.zeros(self.size, _FIELDS[name])
            for at, page in self.pages.items():
                whole[at * PAGE : at * PAGE + len(page.arrays[name])] = page.arrays[name]
            whole.flags.writeable = False
            self._fields[name] = whole
        return self._fields[name]

    @cached_property
    def _count(self) -> int:
        return int(np.count_nonzero(self.field("is_live")))

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self.field("is_live")).tolist())

    def __getitem__(self, number: int) -> Entry:
        if not (0 <= number < self.size and self.field("is_live")[number]):
            raise KeyError(number)
        return self.pages[number // PAGE].entry(number % PAGE)

    def name(self, number: int) -> str:
        return self.pages[number // PAGE].names[number % PAGE]

    def number_of(self, name: str) -> int | None:
        wanted = np.uint32(_hash_of(name))
        self._scans += 1
        if self._scans < _SCANS_PER_SORT:
            alike = np.flatnonzero(self.field("name_hash") == wanted)
        else:
            order, hashes = self._by_hash
            alike = order[hashes.searchsorted(wanted) : hashes.searchsorted(wanted, "right")]
        live = (number for number in alike.tolist() if self.field("is_live")[number])
        return next((number for number in live if self.name(number) == name), None)

    @cached_property
    def _by_hash(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.field("name_hash"))
        return order, self.field("name_hash")[order]

    @cached_property
    def names(self) -> list[str]:
        """All of them, sorted."""
        return sorted(name for page in self.pages.values() for name in page.names if name)

    @cached_property
    def by_name(self) -> np.ndarray:
        """All numbers, in the order of their names."""
        return np.array(sorted(self, key=self.name), int)

    @cached_property
    def headings(self) -> list[str]:
        """The metadata columns in which any neuron has a value, sorted."""
        return sorted({heading for page in self.pages.values() for heading in page.headings})

    @cached_property
    def content(self) -> str:
        """A digest of the neurons with their names and metadata, whatever their numbers are."""
        total = sum(int(page.content[0]) for page in self.pages.values())
        return f"{total % 2**64:016x}"

    def column(self, heading: str) -> list[tuple[int, Column]]:
        """Return each page's first number, and its cells."""
        return [(at * PAGE, page.column(heading)) for at, page in self.pages.items()]

    def changed(self, entries: Mapping[int, Entry | None], size: int) -> "Catalogue":
        if not entries and size == self.size:
            return self
        by_page: dict[int, dict[int, Entry | None]] = defaultdict(dict)
        for number, entry in entries.items():
            by_page[number // PAGE][number % PAGE] = entry
        pages = dict(self.pages)
        for at, page_changes in by_page.items():
            pages[at] = (pages.get(at) or _empty_page()).changed(page_changes)
        kept = (at for at in sorted(pages) if at not in by_page or any(pages[at].names))
        return Catalogue({at: pages[at] for at in kept}, size)


def _content_of(fields: Mapping[str, np.ndarray], columns: Mapping[str, Column]) -> np.ndarray:
    """Return the sum of a 64-bit hash of each neuron, so that their order does not count."""
    hashes = _mix_bits(_mix_bits(fields["name_hash"].astype(np.uint64)) ^ fields["digest_start"])
    cells = np.zeros_like(hashes)
    for heading, column in columns.items():
        texts = (json.dumps([heading, value]).encode() for value in column.values[1:])
        digests = b"".join(
            [bytes(8), *(hashlib.blake2b(text, digest_size=8).digest() for text in texts)]
        )
        cells += np.frombuffer(digests, "<u8")[column.codes]
    return np.asarray(_mix_bits(hashes + cells)[fields["is_live"]].sum(keepdims=True), "<u8")


def _mix_bits(numbers: np.ndarray) -> np.ndarray:
    for _ in range(2):
        numbers = (numbers ^ (numbers >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return numbers


def _empty_page() -> Page:
    return Page.of({name: np.zeros(0, kind) for name, kind in _FIELDS.items()}, [], {})


def _line(entry: Entry | None) -> tuple[int, ...]:
    """Return an entry's `_FIELDS`."""
    if entry is None:
        return (0,) * len(_FIELDS)
    digest = divmod(int(entry.digest, 16), 2**64)
    traits = (getattr(entry, t) for t in _TRAITS)
    return True, _hash_of(entry.name), *digest, *traits


def _hash_of(name: str) -> int:
    return zlib.crc32(name.encode(errors="surrogatepass"))


def _as_json(texts: list[str]) -> np.ndarray:
    return np.frombuffer(json.dumps(texts, separators=(",", ":")).encode(), np.uint8)


def _pad(array: np.ndarray, size: int) -> np.ndarray:
    return np.pad(array, (0, size - len(array)))
