"""A segment: some neurons with all that is needed to search them, in a folder written once.

Its LMDB, or store, has the version, the settings, the coders and the originals. The working trees,
descriptors and codes are derived from those. Readers need no lock, so any process that sees the
folder can search it.
"""

import json
import weakref
import zlib
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from arbordex_indexer.codes.coder import Coder
from arbordex_indexer.codes.encoding import Vectors
from arbordex_indexer.codes.lists import Codes, FlatCodes, ListedCodes
from arbordex_indexer.codes.spaces import Rung, Space, key_of
from arbordex_indexer.settings import Settings, from_json
from arbordex_indexer.storage import root
from arbordex_indexer.storage.arrays import load_records, under
from arbordex_indexer.storage.database import Database, write_database
from arbordex_indexer.storage.derived import DerivedFiles
from arbordex_indexer.storage.faults import DamagedError
from arbordex_indexer.storage.records import unpack_record, unpack_rows
from arbordex_indexer.storage.shared_rows import with_rows_restored
from arbordex_morph.descriptors.base import Arrays, CellDescriptor, Described
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import NODE, Forest
from arbordex_morph.runtime.cache import LRUCache

SEGMENTS_FOLDER = "segments"
STORE_FOLDER = "lmdb"
DERIVED_FOLDER = "faiss"
ADDED_CODERS = "added coders"
"""The array with the coders of descriptors that are newer than a segment's store."""
_CACHED = 12


class MissingDescriptorError(Exception):
    """A segment has yet to gain a descriptor. Whoever runs the call gains it, and tries again."""

    def __init__(self, key: str) -> None:
        super().__init__(key)
        self.key = key


class SegmentStore:
    """A segment's LMDB."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._database = Database.acquire(
            folder / STORE_FOLDER, ("about", "records"), is_constant=True
        )
        weakref.finalize(self, self._database.release).atexit = False
        root.require_known(int(self._get("about", b"format_version")), folder)
        header = json.loads(self._read_value(b"segment"))
        if header["name"] != folder.name:
            raise DamagedError.of(folder, "it holds another segment")
        self.settings = from_json(Settings, header["settings"])
        self.coder_keys: dict[str, int] = header["coder_keys"]
        self.has_lists: bool = header["has_lists"]

    @property
    def numbers(self) -> list[int]:
        return list(json.loads(self._read_value(b"numbers")))

    def _get(self, table: str, key: bytes) -> bytes:
        value = self._database.read(lambda txn: txn.get(key, db=self._database.tables[table]))
        if value is None:
            raise DamagedError.of(self.folder, "it lacks something that it lists")
        return bytes(value)

    def _read_value(self, key: bytes) -> bytes:
        try:
            return zlib.decompress(self._get("about", key))
        except zlib.error:
            raise DamagedError.of(
                self.folder, f"the checksum of its {key.decode()} is wrong"
            ) from None

    @cached_property
    def coders(self) -> dict[str, Coder]:
        return load_records(Coder, self._read_value(b"coders"))

    def tables(self) -> dict[str, dict[bytes, bytes]]:
        tables = self._database.tables.items()
        return self._database.read(lambda txn: {name: dict(txn.cursor(t)) for name, t in tables})

    def record(self, number: int) -> bytes:
        return self._get("records", root.key_of(number))


class Segment:
    def __init__(
        self,
        arrays: Arrays,
        record: Callable[[int], bytes],
        stored: tuple[SegmentStore, DerivedFiles] | None = None,
    ) -> None:
        """One that is not `stored` has working trees alone, and no codes."""
        self.record = record
        self._stored = stored
        self.files = dict.fromkeys(stored[1].keys, stored[1]) if stored else {}
        """By descriptor. It gains those that it was written without."""
        self.forest = Forest(arrays["nodes"].view(NODE), arrays["starts"], arrays["boxes"])
        self.numbers = arrays["numbers"]
        self.tree_sizes = np.diff(arrays["starts"])
        self._codes: dict[str, Codes] = {}
        self._vectors: dict[str, Vectors] = {}
        self._cells: dict[str, Arrays] = {}
        self._coders: dict[str, Coder] = {}
        self.cache = LRUCache(_CACHED)
        """What searches derive from this segment."""

    @classmethod
    def open(
        cls,
        folder: Path,
        derived: Path | None = None,
        *,
        verify: bool = False,
        read_only: bool = False,
    ) -> "Segment":
        """`derived` is where its derived files are, if not in its own folder."""
        store = SegmentStore(folder)
        derived = derived or folder / DERIVED_FOLDER
        files = DerivedFiles(derived, folder.name, verify=verify, read_only=read_only)
        return cls(files.arrays, store.record, (store, files))

    @property
    def store(self) -> SegmentStore:
        assert self._stored is not None
        return self._stored[0]

    @property
    def name(self) -> str:
        return self.store.folder.name

    def copy_to(self, folder: Path) -> None:
        """Copy from what is mapped, so that a writer may delete the files meanwhile."""
        assert self._stored is not None
        store, files = self._stored
        write_database(folder / STORE_FOLDER, store.tables())
        files.copy_to(folder / DERIVED_FOLDER)
        for gained in set(self.files.values()) - {files}:
            gained.copy_to(folder / gained.name)

    def _files_of(self, key: str) -> DerivedFiles:
        if key not in self.files:
            raise MissingDescriptorError(key)
        return self.files[key]

    def coder(self, space: Space) -> Coder:
        if space.coder not in self._coders:
            added = load_records(Coder, self._files_of(space.key).arrays[ADDED_CODERS].tobytes())
            self._coders[space.coder] = added.get(space.coder) or self.store.coders[space.coder]
        return self._coders[space.coder]

    def coder_key(self, space: Space) -> int:
        return self.store.coder_keys.get(space.coder) or self.coder(space).key

    def codes(self, space: Space) -> Codes:
        if space.name not in self._codes:
            files = self._files_of(space.key)
            arrays = under(space.name, files.arrays)
            codes = files.codes(space.file)[slice(*arrays.pop("range"))]
            self._codes[space.name] = (
                FlatCodes(codes, unpack_rows(arrays["rows"], len(codes)))
                if "rows" in arrays
                else ListedCodes(codes, **arrays)
            )
        return self._codes[space.name]

    def vectors(self, rung: Rung) -> Vectors:
        """Return those that a descriptor stores. A segment that is not stored measures them."""
        if rung.name not in self._vectors:
            if self._stored:
                arrays = under(rung.name, self._files_of(key_of(rung.descriptor)).arrays)
                stored = Vectors(
                    arrays["values"], unpack_rows(arrays["rows"], len(arrays["values"]))
                )
            else:
                rows = rung.descriptor.centers(self.forest.nodes, rung.gap)
                stored = Vectors(rung.measured(self.forest, rows), rows.astype(np.int32))
            self._vectors[rung.name] = stored
        return self._vectors[rung.name]

    def described(self, descriptor: type[CellDescriptor]) -> Described:
        if (key := key_of(descriptor)) not in self._cells:
            arrays = under(f"cells/{key}", self._files_of(key).arrays) if self._stored else {}
            self._cells[key] = with_rows_restored(arrays)
        return Described(self._cells[key], self.forest)

    def nodes(self, tree: int) -> np.ndarray:
        return self.forest.nodes[self.forest.starts[tree] : self.forest.starts[tree + 1]]

    def cell(self, tree: int, name: str) -> Cell:
        try:
            original = unpack_record(self.record(int(self.numbers[tree])), name)
        except zlib.error:
            raise DamagedError(
                f"The stored original of {name!r} is damaged. Remove it and add it again."
            ) from None
        return original.with_tree(self.nodes(tree))

    def trees_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.forest.starts, rows, side="right") - 1


def forest_arrays(forest: Forest, numbers: list[int]) -> Arrays:
    """Return what every segment has."""
    return forest._asdict() | {"nodes": forest.nodes.view(np.uint8), "numbers": np.array(numbers)}
