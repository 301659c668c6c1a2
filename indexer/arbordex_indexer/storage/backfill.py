"""How segments gain a descriptor that they were written without.

Its files go into a folder of their own, named by the descriptor and its version, so nothing else is
written again. Those of retired descriptors are deleted. This holds no lock that a reader or a
writer needs.
"""

import os
import shutil
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

from arbordex_indexer.codes.coder import Coder
from arbordex_indexer.codes.spaces import spaces_among
from arbordex_indexer.storage.building import derive
from arbordex_indexer.storage.derived import DerivedFiles, StaleFilesError, drop_retired_descriptors
from arbordex_indexer.storage.faults import translate_storage_errors
from arbordex_indexer.storage.groups import DESCRIBING_SHARE, Stored
from arbordex_indexer.storage.locations import user_cache
from arbordex_indexer.storage.segment import DERIVED_FOLDER, SEGMENTS_FOLDER, Segment
from arbordex_morph.runtime.progress import monitor

Announce = Callable[[str], AbstractContextManager[object]]
"""Surrounds long work that the caller did not ask for, given its title."""


class Backfiller:
    """Writes into the index if it may, else into the user's cache, else into a temporary folder."""

    def __init__(
        self, index: Path, announce: Announce = nullcontext, *, read_only: bool = False
    ) -> None:
        self._own = index / SEGMENTS_FOLDER
        self._cache = user_cache(index) / SEGMENTS_FOLDER
        self._announce = announce
        self._read_only = read_only
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        # By process too, since a forked child would inherit one that another thread holds.
        self._busy: dict[tuple[int, str], threading.Lock] = defaultdict(threading.Lock)

    def close(self) -> None:
        if self._scratch:
            self._scratch.cleanup()

    def scratch(self) -> Path:
        """Return a folder that lasts until `close`."""
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="arbordex-")
        return Path(self._scratch.name)

    def segments_lacking(self, segments: Sequence[Segment], key: str) -> list[Segment]:
        """Open what has been gained before, and return the segments that still lack it."""
        for segment in segments:
            for place in (self._own, self._cache):
                if key not in segment.files:
                    with suppress(StaleFilesError, OSError):
                        segment.files[key] = DerivedFiles(
                            place / segment.name / key, segment.name, read_only=self._read_only
                        )
        return [segment for segment in segments if key not in segment.files]

    def backfill_descriptors(self, segments: Sequence[Segment], keys: Iterable[str]) -> None:
        for key in sorted(keys):
            if self.segments_lacking(segments, key):
                with self._busy[os.getpid(), key]:
                    self._backfill(segments, key)

    def _backfill(self, segments: Sequence[Segment], key: str) -> None:
        """All take one coder, which makes a search quicker: a known one, or the largest's."""
        if not (lacking := self.segments_lacking(segments, key)):
            return
        spaces = spaces_among({key}, lacking[0].store.settings)
        coders = dict[str, Coder]()
        if having := [segment for segment in segments if key in segment.files]:
            coders = {space.coder: having[-1].coder(space) for space in spaces}
        with self._announce(f"Adding the descriptor {key} to the index"):
            monitor().expect(
                int(DESCRIBING_SHARE * sum(len(segment.numbers) for segment in lacking))
            )
            for segment in sorted(lacking, key=lambda segment: -len(segment.forest.nodes)):
                if self.segments_lacking([segment], key):  # Another process may have been quicker.
                    self._write(segment, key, coders)

    def _write(self, segment: Segment, key: str, coders: dict[str, Coder]) -> None:
        numbers = enumerate(segment.numbers.tolist())
        neurons = {n: Stored(segment.record(n), segment.nodes(tree)) for tree, n in numbers}

        def write_in(folder: Path) -> None:
            derive(segment.store, neurons, {key}, coders, folder / key)
            segment.files[key] = DerivedFiles(folder / key, segment.name)

        for folder in self._lasting_folders(segment.name):
            with suppress(OSError, StaleFilesError):  # It is full, contested or gone.
                write_in(folder)
                if folder == segment.store.folder:
                    drop_retired_descriptors(folder / DERIVED_FOLDER)
            if not self.segments_lacking([segment], key):
                return
        with translate_storage_errors(self.scratch(), writing=True):
            folder = self.scratch() / segment.name
            folder.mkdir(exist_ok=True)
            write_in(folder)

    def _lasting_folders(self, name: str) -> Iterator[Path]:
        if not self._read_only and os.access(self._own / name, os.W_OK):
            yield self._own / name
        with suppress(OSError):
            for cached in self._cache.glob("*"):
                if not (self._own / cached.name).exists():
                    shutil.rmtree(cached, ignore_errors=True)
            (self._cache / name).mkdir(parents=True, exist_ok=True)
            yield self._cache / name
