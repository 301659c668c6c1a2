"""A folder of the current format, and a fresh view of it."""

import logging
import os
import threading
from collections import defaultdict
from contextlib import nullcontext, suppress
from pathlib import Path

from arbordex_indexer.storage.backfill import Announce, Backfiller
from arbordex_indexer.storage.building import derive_again
from arbordex_indexer.storage.database import DATA
from arbordex_indexer.storage.derived import StaleFilesError
from arbordex_indexer.storage.faults import (
    DamagedError,
    StaleSnapshotError,
    translate_storage_errors,
)
from arbordex_indexer.storage.root import ROOT_FOLDER, Contents, Root
from arbordex_indexer.storage.segment import DERIVED_FOLDER, SEGMENTS_FOLDER, STORE_FOLDER, Segment
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.runtime.resources import allow_open_files

log = logging.getLogger("arbordex.index")
FILES_PER_SEGMENT = 17  # Each mapped file stays open.


class Store:
    def __init__(
        self, folder: Path, announce: Announce = nullcontext, *, read_only: bool = False
    ) -> None:
        self.folder = folder
        self.root = Root(folder / ROOT_FOLDER)
        self._read_only = read_only
        self.backfiller = Backfiller(folder, announce, read_only=read_only)
        self._loaded: tuple[int, Contents] | None = None
        """The root, and its count of commits when it was read."""
        self._latest: Snapshot | None = None
        # By process, since a forked child would inherit one that another thread holds.
        self._refreshing: dict[int, threading.Lock] = defaultdict(threading.Lock)

    def close(self) -> None:
        self._loaded = self._latest = None
        self.root.close()
        self.backfiller.close()

    def segment_folder(self, name: str) -> Path:
        return self.folder / SEGMENTS_FOLDER / name

    def seems_whole(self) -> bool:
        """Tell, without opening them, whether the segments' databases are there in full."""
        try:
            listed = self.root.state().segments.items()
            return all(self.database_bytes(name) == size for name, size in listed)
        except OSError:
            return False

    def database_bytes(self, name: str) -> int:
        return Path(self.folder, SEGMENTS_FOLDER, name, STORE_FOLDER, DATA).stat().st_size

    def snapshot(self, *, with_segments: bool = True) -> Snapshot:
        """Return the latest state. Raise `StaleSnapshotError` if a writer changes it meanwhile."""
        commits = self.root.commit_count()
        with self._refreshing[os.getpid()]:
            if self._loaded is None or self._loaded[0] < commits:
                self._loaded = commits, self.root.load()
            commits, contents = self._loaded
            earlier = self._latest
            if earlier and earlier.contents is contents:
                return earlier
            if not with_segments:
                return Snapshot(contents, [])
            known = {segment.name: segment for segment in earlier.segments} if earlier else {}
            allow_open_files(FILES_PER_SEGMENT * len(contents.state.segments))
            segments = [known.get(n) or self._open(n, commits) for n in contents.state.segments]
            self._latest = Snapshot(contents, segments, earlier)
            return self._latest

    def _open(self, name: str, commits: int) -> Segment:
        folder = self.segment_folder(name)
        try:
            with translate_storage_errors(folder, writing=False):
                return Segment.open(folder, read_only=self._read_only)
        except Exception as error:
            if self.root.commit_count() != commits:
                raise StaleSnapshotError from None
            if isinstance(error, FileNotFoundError):
                raise DamagedError.of(self.folder, f"its segment {name} is missing") from None
            if not isinstance(error, StaleFilesError):
                raise
            log.warning("Rebuilding the FAISS files of %s", error)
        if not self._read_only:
            with suppress(OSError, StaleFilesError):  # The folder is read-only, full or contested.
                derive_again(folder, folder / DERIVED_FOLDER)
                return Segment.open(folder)
        if self.root.commit_count() != commits:
            raise StaleSnapshotError
        elsewhere = self.backfiller.scratch() / f"{name}-{DERIVED_FOLDER}"
        derive_again(folder, elsewhere)
        return Segment.open(folder, elsewhere)
