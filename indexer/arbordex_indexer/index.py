"""An index folder: creating it, opening it, and keeping a fresh view of it."""

import logging
import secrets
import shutil
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import lmdb

from arbordex_indexer.segment import DamagedSegmentError, Segment, write_segment
from arbordex_indexer.settings import DEFAULTS, Options
from arbordex_indexer.snapshot import Snapshot
from arbordex_indexer.store import Change, OvertakenError, State, Store
from arbordex_morph.errors import AccessError, InvalidArgumentError, NotFoundError, UnavailableError

STORE_FOLDER, SEGMENT_FOLDER = "lmdb", "faiss"
_ATTEMPTS = 8
Result = TypeVar("Result")
log = logging.getLogger("arbordex.index")


class Index:
    def __init__(self, folder: Path, *, create: bool = False, options: Options = DEFAULTS) -> None:
        self.folder = folder.absolute()
        if not (folder / STORE_FOLDER / "data.mdb").is_file():
            _create(folder, options, allowed=create)
        try:
            self.store = Store(self.folder / STORE_FOLDER)
        except lmdb.Error as error:
            raise InvalidArgumentError(
                f"The database of {folder} cannot be opened ({error}). Restore it from a backup."
            ) from None
        try:
            self.store.require_known_format(str(folder))
        except InvalidArgumentError:
            self.store.close()
            raise
        self._snapshot: Snapshot | None = None
        self._refreshing = threading.Lock()
        self._scratch: tempfile.TemporaryDirectory[str] | None = None

    def close(self) -> None:
        self._snapshot = None
        self.store.close()
        if self._scratch:
            self._scratch.cleanup()

    def read(self, action: Callable[[Snapshot], Result]) -> Result:
        """Run `action` on the latest snapshot, and again if a writer overtakes it."""
        for _ in range(_ATTEMPTS):
            generation = self.store.generation()
            try:
                return action(self._latest(generation))
            except OvertakenError:
                if self.store.generation() == generation:
                    raise
        raise UnavailableError("The index is changing too fast to be read. Try again.")

    def snapshot(self) -> Snapshot:
        return self.read(lambda snapshot: snapshot)

    def _latest(self, generation: int) -> Snapshot:
        with self._refreshing:
            old = self._snapshot
            if old is not None and old.state.generation >= generation:
                return old
            known = {segment.folder.name: segment for segment in old.segments} if old else {}
            new = Snapshot(self.store)
            segments = (known.get(name) or self._open(name, new) for name in new.state.segments)
            new.segments = list(segments)
            self._snapshot = new
            return new

    def _open(self, name: str, snapshot: Snapshot) -> Segment:
        folder = self.folder / SEGMENT_FOLDER / name
        try:
            return Segment.open(folder)
        except DamagedSegmentError as error:
            if self.store.generation() != snapshot.state.generation:
                raise OvertakenError from None
            log.warning("Rebuilding the FAISS files of %s", error)
        try:
            return rebuild_segment(folder, snapshot)
        except (OSError, DamagedSegmentError):  # The folder is read-only, full or contested.
            self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="arbordex-")
            return rebuild_segment(Path(self._scratch.name, name), snapshot)


def rebuild_segment(folder: Path, snapshot: Snapshot) -> Segment:
    """Write a segment again from the store. Readers may race to do so, and need no lock."""
    draft = folder.with_name(f"{folder.name}.{secrets.token_hex(4)}")
    numbers = [n for n in snapshot.state.segments[folder.name] if n in snapshot.entries]
    write_segment(draft, numbers, snapshot.store.values, snapshot.spaces, snapshot.coders)
    try:
        shutil.rmtree(folder, ignore_errors=True)
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return Segment.open(folder)


def _create(folder: Path, options: Options, *, allowed: bool) -> None:
    draft_prefix = f"{STORE_FOLDER}.draft-"
    if not allowed and not folder.exists():
        raise NotFoundError(
            f"There is no index at {folder}. Make one with `arbordex add`, or with create=True."
        )
    try:
        names = [] if not folder.exists() else [path.name for path in folder.iterdir()]
    except NotADirectoryError:
        raise InvalidArgumentError(f"{folder} is a file, not an arbordex index.") from None
    if STORE_FOLDER in names and (folder / STORE_FOLDER / "data.mdb").is_file():
        return  # Another process has just created it.
    was_interrupted = any(name.startswith(draft_prefix) for name in names)
    if any(not name.startswith((draft_prefix, ".")) for name in names) or not (
        allowed or was_interrupted
    ):
        raise NotFoundError(
            f"{folder} is not an arbordex index. Name an index, or give `arbordex add` "
            "a new or empty folder to make one in."
        )
    draft = folder / f"{draft_prefix}{secrets.token_hex(4)}"
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise AccessError(f"Cannot create an index at {folder}: {error.strerror}.") from None
    try:
        store = Store(draft)
        store.publish(Change(State(options.over(DEFAULTS))))
        store.close()
        draft.rename(folder / STORE_FOLDER)
    except OSError:
        if not (folder / STORE_FOLDER).is_dir():
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
