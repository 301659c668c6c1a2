"""An index of any format, or one neuron that stands in for one: what a service reads and writes."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from arbordex_indexer import migration
from arbordex_indexer.ingest.batches import entry_for
from arbordex_indexer.ingest.workers import Workers
from arbordex_indexer.ingest.writer import Writer, writer_of
from arbordex_indexer.settings import DEFAULTS, Options, choose_settings, extent_of
from arbordex_indexer.storage.backfill import Announce
from arbordex_indexer.storage.catalogue import Catalogue
from arbordex_indexer.storage.database import DATA
from arbordex_indexer.storage.faults import StaleSnapshotError, translate_storage_errors
from arbordex_indexer.storage.format1 import Format1
from arbordex_indexer.storage.format2 import Format2
from arbordex_indexer.storage.locations import DRAFT_SIGN, user_cache, whole_folder
from arbordex_indexer.storage.locking import sole_writer
from arbordex_indexer.storage.records import pack_record
from arbordex_indexer.storage.root import (
    FORMAT_VERSION,
    ROOT_FOLDER,
    Contents,
    State,
    format_of,
    write_root,
)
from arbordex_indexer.storage.segment import MissingDescriptorError, Segment, forest_arrays
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_indexer.storage.store import Store
from arbordex_morph.errors import AccessError, InvalidArgumentError, LimitError, NotFoundError
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.runtime.blas import serial_blas

_ATTEMPTS = 8
Result = TypeVar("Result")


class Index:
    def __init__(
        self,
        folder: Path,
        *,
        create: bool = False,
        options: Options = DEFAULTS,
        announce: Announce = nullcontext,
        read_only: bool = False,
    ) -> None:
        self.folder = folder.absolute()
        self._announce = announce
        self._read_only = read_only
        with translate_storage_errors(folder, writing=False):
            if not (folder / ROOT_FOLDER / DATA).is_file():
                _create(folder, options, allowed=create)
        self._store: Store | None = None
        self._old: migration.Older | None = None
        """While the folder has an older format, the store may be a converted copy."""
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._converting = threading.Lock()
        self._look()

    def _look(self) -> None:
        old = self._old
        store = self._store
        if (version := format_of(self.folder)) < FORMAT_VERSION:
            self._old = (Format1 if version == 1 else Format2)(self.folder)
            self._store = None
        else:
            self._store = Store(self.folder, self._announce, read_only=self._read_only)
            self._old = None
        _close(old, store)

    def close(self) -> None:
        _close(self._old, self._store)
        self._old = self._store = None
        if self._scratch:
            self._scratch.cleanup()

    @property
    def format_version(self) -> int:
        if self._old is None:
            return FORMAT_VERSION
        return 1 if isinstance(self._old, Format1) else self._old.state.format_version

    @property
    def store(self) -> Store:
        if self._old is None and (store := self._store):
            return store
        with self._converting:
            if self._old and self._old.has_changed():
                self._look()
            if self._old and self._store is None:
                self._store = self._store_for(self._old)
            if self._store is None:
                raise InvalidArgumentError("This index has been closed. Open it again.")
            return self._store

    def _store_for(self, old: migration.Older) -> Store:
        cache = user_cache(self.folder)
        if not migration.needs_a_copy(cache, old):
            return Store(self.folder, self._announce, read_only=self._read_only)
        if not migration.copy_in(cache, old).exists():
            with self._announce("Converting a copy of this older index"):
                try:
                    migration.write_copy(cache, old)
                except (AccessError, LimitError, OSError):  # The user's cache is read-only or full.
                    self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="arbordex-")
                    cache = Path(self._scratch.name)
                    migration.write_copy(cache, old)
        return Store(migration.copy_in(cache, old), self._announce)

    def read(self, action: Callable[[Snapshot], Result]) -> Result:
        """Run `action` on the latest snapshot.

        It runs again if a writer overtakes it, or once a descriptor that it missed is gained.
        """
        for _ in range(_ATTEMPTS):
            snapshot = None
            try:
                snapshot = self.store.snapshot()
                with serial_blas():
                    return action(snapshot)
            except MissingDescriptorError as missing:
                self.store.backfiller.backfill_descriptors(self.snapshot().segments, [missing.key])
            except StaleSnapshotError:
                if snapshot is not None and snapshot is self.read(lambda latest: latest):
                    raise
        raise StaleSnapshotError(f"{self.folder} is being changed too fast to be read. Try again.")

    def snapshot(self) -> Snapshot:
        return self.read(lambda snapshot: snapshot)

    def catalogue(self) -> Snapshot:
        """Return a snapshot for its names and metadata. It may lack its segments."""
        return self.store.snapshot(with_segments=False)

    @contextmanager
    def locked(self, *, waits: bool = True) -> Iterator[None]:
        """Keep other writers out, of this release and of earlier ones."""
        lock = sole_writer(self.folder / "writer.lock", waits=waits)
        with translate_storage_errors(self.folder, writing=True), lock:
            yield

    @contextmanager
    def writing(self, cluster: Workers | None = None) -> Iterator[Writer]:
        """Yield the one writer. An index of an older format is migrated first."""
        with self.locked():
            if self._old and format_of(self.folder) < FORMAT_VERSION:
                with self._announce("Upgrading the index"):
                    migration.migrate(self.folder)
            migration.remove_remains(self.folder)
            with writer_of(self.store, cluster) as writer:
                yield writer

    def require_options(self, options: Options) -> None:
        """Refuse options that the index contradicts, and note those that it can still take."""
        if options == Options():
            return
        state = migration.state_of(self._old) if self._old else self.store.root.state()
        if state.settings is None and options.over(state.options) != state.options:
            with self.writing() as writer:
                writer.state = replace(writer.state, options=options.over(writer.state.options))
                writer.publish()
        for name, wanted in vars(options).items():
            if state.settings and wanted is not None and wanted != getattr(state.settings, name):
                raise InvalidArgumentError(
                    f"This index has {name}={getattr(state.settings, name)}, not {wanted}. Leave "
                    "the option out, or make a new index with `arbordex rebuild`."
                )


class SingleNeuron:
    """One neuron held in memory, with no codes, to be searched like an index."""

    format_version = FORMAT_VERSION

    def __init__(self, neuron: Neuron, options: Options, bridge: float) -> None:
        settings = choose_settings(options, [extent_of(neuron)])
        cell = Cell.of(neuron, settings.step, bridge)
        entries = Catalogue({}, 0).changed({0: entry_for(cell, "0")}, 1)
        contents = Contents(State(options, settings, next_number=1), entries, {})
        record = pack_record(cell)
        segment = Segment(forest_arrays(cell.forest, [0]), lambda number: record)
        self._snapshot = Snapshot(contents, [segment], has_codes=False)

    def read(self, action: Callable[[Snapshot], Result]) -> Result:
        return action(self._snapshot)

    def catalogue(self) -> Snapshot:
        return self._snapshot


def _close(*parts: migration.Older | Store | None) -> None:
    for part in parts:
        if part:
            part.close()


def _create(folder: Path, options: Options, *, allowed: bool) -> None:
    if not allowed and not folder.exists():
        raise NotFoundError(
            f"There is no index at {folder}. Make one with `arbordex add`, or with create=True."
        )
    try:
        names = [] if not folder.exists() else [path.name for path in folder.iterdir()]
    except NotADirectoryError:
        raise InvalidArgumentError(f"{folder} is a file, not an arbordex index.") from None
    if ROOT_FOLDER in names and (folder / ROOT_FOLDER / DATA).is_file():
        return  # Another process has just created it.
    was_interrupted = any(ROOT_FOLDER + DRAFT_SIGN in name for name in names)
    has_other_files = any(DRAFT_SIGN not in name and name[0] != "." for name in names)
    if has_other_files or not (allowed or was_interrupted):
        raise NotFoundError(
            f"{folder} is not an arbordex index. Name an index, or give `arbordex add` "
            "a new or empty folder to make one in."
        )
    try:
        with whole_folder(folder / ROOT_FOLDER) as draft:
            write_root(draft, Contents.empty(State(options.over(DEFAULTS), generation=1)))
    except OSError as error:
        if not (folder / ROOT_FOLDER).is_dir():  # Or another process was quicker.
            raise AccessError(f"Cannot create an index at {folder}: {error.strerror}.") from None
