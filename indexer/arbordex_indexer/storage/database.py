"""An LMDB database that threads, forked children and read-only accounts can all share.

LMDB's own table of readers is not used, except on Windows. It needs the right to write, it does not
survive a fork, and opening it waits for the writer. Without it LMDB still leaves the state before
a transaction untouched. So it is enough that a writer lets current readers finish before it begins.
"""

import os
import secrets
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

import lmdb

from arbordex_indexer.storage import locking
from arbordex_indexer.storage.faults import (
    DamagedError,
    StaleSnapshotError,
    translate_storage_errors,
)
from arbordex_morph.errors import AccessError, InvalidArgumentError, UnavailableError

Result = TypeVar("Result")
Transaction = Any
DATA = "data.mdb"
_LEAST_MAP_BYTES = 2**20
_MOST_TABLES = 8
_READ_EVERYTHING = """
import lmdb, os, sys
env = lmdb.open(os.fsencode(sys.argv[1]), readonly=True, lock=False, max_dbs=8)
for name in list(env.begin().cursor().iternext(values=False)):
    table = env.open_db(name, create=False)
    with env.begin(table) as txn:
        sum(len(value) for _, value in txn.cursor())
env.copyfd(os.open(os.devnull, os.O_WRONLY), compact=True)
"""

# LMDB refuses to open one file, or one path, twice in a process.
_open: list["Database"] = []
_opening = threading.RLock()  # A finaliser may release one database while another opens.


def _used_bytes(env: Any) -> int:
    return int((env.info()["last_pgno"] + 1) * env.stat()["psize"])


def write_database(folder: Path, tables: Mapping[str, Mapping[bytes, bytes]]) -> None:
    """Write a whole database, which takes the place of any in the folder at one stroke."""
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / f"{DATA}.{secrets.token_hex(4)}"
    sizes = [len(value) for rows in tables.values() for value in rows.values()]
    room = 4 * sum(sizes) + 100 * len(sizes) + 2 * _LEAST_MAP_BYTES  # Pages are never all full.
    try:
        options: Any = {"subdir": False, "lock": False, "sync": False, "max_dbs": _MOST_TABLES}
        with lmdb.open(
            bytes(draft), map_size=room & -_LEAST_MAP_BYTES, mode=0o666, **options
        ) as env:
            with env.begin(write=True) as txn:
                for name, rows in tables.items():
                    table = env.open_db(name.encode(), txn)
                    txn.cursor(table).putmulti(sorted(rows.items()), append=True)
            used = _used_bytes(env)
        os.truncate(draft, used)  # Windows has allocated the whole map.
        locking.force_to_disk(draft)
        draft.replace(folder / DATA)
        locking.force_to_disk(folder)
    finally:
        draft.unlink(missing_ok=True)


class Database:
    """Get one with `Database.acquire`, and give it back with `release`."""

    def __init__(self, folder: Path, is_constant: bool) -> None:
        self._folder = folder
        self._data = folder / DATA
        self._is_constant = is_constant
        self._users = 0
        self._is_closed = False
        self._is_writing = False
        self._was_cut_off = False
        self.tables: dict[str, Any] = {}
        self._start_counting()
        self._status = self._data.stat()
        if not self._status.st_size:
            raise DamagedError.of(self._data, "it is empty")
        self.writable = not is_constant and all(os.access(p, os.W_OK) for p in (folder, self._data))
        with self._announce_reader():
            self._env = lmdb.open(
                bytes(folder),
                # Windows allocates the whole map, so a larger one would grow the file each time.
                map_size=max(self._status.st_size, _LEAST_MAP_BYTES),
                max_dbs=_MOST_TABLES,
                readonly=not self.writable,
                lock=self.writable and not locking.HAS_SHARED_LOCKS,
            )
            try:
                self._require_whole()
            except BaseException:
                self._env.close()
                raise

    def _open_tables(self, names: Sequence[str]) -> None:
        for name in (name for name in names if name not in self.tables):
            try:
                with self._exclusive_lock(), self._announce_reader():
                    self._adopt_size(0)
                    self.tables[name] = self._env.open_db(name.encode(), create=False)
            except lmdb.NotFoundError:
                raise InvalidArgumentError(f"{self._data} is not a database of arbordex.") from None

    def _adopt_size(self, least: int) -> None:
        """Grow the map to `least` bytes, and to what another process has written."""
        wanted = max(least, self._data.stat().st_size, _used_bytes(self._env))
        if wanted > self._env.info()["map_size"]:
            self._env.set_mapsize(wanted)

    def _require_whole(self) -> None:
        """Reading past the end of a mapped file would kill the process."""
        used = _used_bytes(self._env)
        size = self._data.stat().st_size
        if size >= used:
            return
        # LMDB may leave its last pages unwritten if they are free. Only reading can tell, so let
        # another process take the risk.
        command = [sys.executable, "-c", _READ_EVERYTHING, str(self._folder)]
        is_ragged = size % self._env.stat()["psize"] or self._is_constant
        if is_ragged or subprocess.run(command, capture_output=True).returncode:
            raise DamagedError.of(self._data, f"it is cut short, to {size:,} of {used:,} bytes")

    @classmethod
    def acquire(
        cls, folder: Path, tables: Sequence[str], *, is_constant: bool = False
    ) -> "Database":
        folder = folder.resolve()
        with _opening, translate_storage_errors(folder, writing=False):
            status = (folder / DATA).stat()
            database = next(
                (database for database in _open if database._is_at(folder, status)), None
            )
            if database is None:
                _close_at(folder)  # What had this path before has been deleted.
                database = cls(folder, is_constant)
                _open.append(database)
            database._folder, database._data = folder, folder / DATA  # It may have been moved.
            database._users += 1
            try:
                database._open_tables(tables)
            except BaseException:
                database.release()
                raise
            return database

    def _is_at(self, folder: Path, status: os.stat_result) -> bool:
        """Some file systems give every file the inode 0. There only the path can tell."""
        is_same_file = os.path.samestat(status, self._status)
        return is_same_file and (status.st_ino != 0 or folder == self._folder)

    def release(self) -> None:
        with _opening:
            self._users -= 1
            if self._users == 0 and not self._is_closed:
                self._close()

    def _close(self) -> None:
        _open.remove(self)
        with self._exclusive_lock():
            self._is_closed = True
            self._env.close()

    def is_replaced(self) -> bool:
        """Tell whether another file now has this one's path."""
        with suppress(FileNotFoundError):
            return not os.path.samestat(self._status, self._data.stat())
        return True

    def commit_count(self) -> int:
        """Return a number that rises with every commit. This takes no transaction and no lock."""
        with self._shared_lock():
            with suppress(FileNotFoundError):
                status = self._data.stat()
                if os.path.samestat(status, self._status) and status.st_size < self._status.st_size:
                    raise DamagedError.of(self._data, "it has been cut short while it was open")
            return int(self._env.info()["last_txnid"])

    def read(self, action: Callable[[Transaction], Result]) -> Result:
        """Run `action` on one consistent state. It must not start another transaction."""
        with translate_storage_errors(self._folder, writing=False):
            return self._run(action, write=False)

    def write(self, action: Callable[[Transaction], Result]) -> Result:
        """Commit all of `action` or nothing. It is run again if the map had to grow."""
        if not self.writable:
            raise AccessError(f"{self._folder} cannot be written. Check its permissions.")
        if self._was_cut_off:
            raise UnavailableError(
                "This process was forked while its parent was writing, so it can only read. "
                "Start it with multiprocessing's 'spawn' method."
            )
        with (
            translate_storage_errors(self._folder, writing=True),
            locking.sole_writer(self._folder / "write.lock"),
        ):
            if self.is_replaced():
                raise StaleSnapshotError(f"{self._data} has been replaced. Open the index again.")
            locking.wait_for_readers(self._data)
            self._is_writing = True
            try:
                return self._run(action, write=True)
            finally:
                self._is_writing = False

    def _announce_reader(self) -> Any:
        return nullcontext() if self._is_constant else locking.reading(self._data)

    def _run(self, action: Callable[[Transaction], Result], *, write: bool) -> Result:
        while True:
            try:
                with (
                    self._shared_lock(),
                    nullcontext() if write else self._announce_reader(),
                    self._env.begin(write=write) as transaction,
                ):
                    return action(transaction)
            except (lmdb.MapFullError, lmdb.MapResizedError) as error:
                with self._exclusive_lock():
                    is_full = isinstance(error, lmdb.MapFullError)
                    self._adopt_size(2 * self._env.info()["map_size"] if is_full else 0)

    def _start_counting(self) -> None:
        self._turn = threading.Condition()
        self._transactions = 0
        self._is_alone = False

    @contextmanager
    def _shared_lock(self) -> Iterator[None]:
        with self._turn:
            self._turn.wait_for(lambda: not self._is_alone)
            if self._is_closed:
                raise StaleSnapshotError(f"{self._data} has been replaced. Open the index again.")
            self._transactions += 1
        try:
            yield
        finally:
            with self._turn:
                self._transactions -= 1
                self._turn.notify_all()

    @contextmanager
    def _exclusive_lock(self) -> Iterator[None]:
        """Resizing or closing the map would pull it from under an open transaction."""
        with self._turn:
            self._turn.wait_for(lambda: not self._is_alone)
            self._is_alone = True
            try:
                self._turn.wait_for(lambda: not self._transactions)
                yield
            finally:
                self._is_alone = False
                self._turn.notify_all()


@contextmanager
def closed_here(folder: Path) -> Iterator[None]:
    """Close a database, and keep this process's other threads from opening any meanwhile."""
    with _opening:
        _close_at(folder.resolve())
        yield


def _close_at(folder: Path) -> None:
    for database in [database for database in _open if database._folder == folder]:
        database._close()


def _forget_other_threads() -> None:
    global _opening
    _opening = threading.RLock()
    for database in _open:
        database._start_counting()
        database._was_cut_off |= database._is_writing


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
