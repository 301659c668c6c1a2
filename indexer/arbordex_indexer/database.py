"""An LMDB environment that threads share safely, and whose map grows as needed."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import lmdb

from arbordex_morph.errors import AccessError

Result = TypeVar("Result")
Transaction = Any
_FIRST_MAP_BYTES = 2**28

# LMDB refuses to open one database twice in a process.
_open: list["Database"] = []
_opening = threading.RLock()  # A finaliser may release one database while another opens.


def _identity(folder: Path) -> tuple[int, int] | None:
    data = folder / "data.mdb"
    return (data.stat().st_dev, data.stat().st_ino) if data.exists() else None


class Database:
    """Get one with `Database.acquire`, and give it back with `release`."""

    def __init__(self, folder: Path, tables: Sequence[str]) -> None:
        self._folder, self._users = folder, 0
        data = folder / "data.mdb"
        size = max(_FIRST_MAP_BYTES, 2 * data.stat().st_size if data.exists() else 0)
        options: dict[str, Any] = {"map_size": size, "max_dbs": len(tables), "max_readers": 1024}
        try:
            self._env = lmdb.open(str(folder), mode=0o666, **options)
            self.writable = True
        except (lmdb.ReadonlyError, lmdb.LockError, PermissionError):
            self._env = lmdb.open(str(folder), readonly=True, lock=False, **options)
            self.writable = False
        used = self._env.info()["last_pgno"] * self._env.stat()["psize"]
        if data.stat().st_size < 0.9 * used - 2**20:  # Reading past its end would kill the process.
            self._env.close()
            raise lmdb.CorruptedError("its file has been cut short")
        self._identity = _identity(folder)
        self._env.reader_check()  # Frees the slots of killed processes.
        self.tables = {
            name: self._env.open_db(name.encode(), create=self.writable) for name in tables
        }
        self._turn = threading.Condition()
        self._transactions, self._resizing = 0, False

    @classmethod
    def acquire(cls, folder: Path, tables: Sequence[str]) -> "Database":
        folder = folder.resolve()
        with _opening:
            identity = _identity(folder)
            database = next((each for each in _open if each._identity == identity), None)
            if database is None:
                for deleted in [each for each in _open if each._folder == folder]:
                    deleted._close()
                _open.append(database := cls(folder, tables))
            database._users += 1
        return database

    def release(self) -> None:
        with _opening:
            self._users -= 1
            if self._users == 0 and self in _open:
                self._close()

    def _close(self) -> None:
        _open.remove(self)
        with self._alone():
            self._env.close()

    def read(self, action: Callable[[Transaction], Result]) -> Result:
        """Run `action` on one consistent state. It must not start another transaction."""
        return self._run(action, write=False)

    def write(self, action: Callable[[Transaction], Result]) -> Result:
        """Commit all of `action` or nothing. It is run again if the map had to grow."""
        if not self.writable:
            raise AccessError("The index's folder cannot be written. Check its permissions.")
        return self._run(action, write=True)

    def copy_to(self, folder: Path) -> None:
        """Write a compact, consistent copy, while others go on reading and writing."""
        self.read(lambda _: None)  # Adopts a map that another process has grown.
        with self._among_others():
            self._env.copy(str(folder), compact=True)

    def _run(self, action: Callable[[Transaction], Result], *, write: bool) -> Result:
        while True:
            try:
                with self._among_others(), self._env.begin(write=write) as transaction:
                    return action(transaction)
            except (lmdb.MapFullError, lmdb.MapResizedError):
                with self._alone():
                    self._env.set_mapsize(2 * self._env.info()["map_size"])

    @contextmanager
    def _among_others(self) -> Iterator[None]:
        with self._turn:
            self._turn.wait_for(lambda: not self._resizing)
            self._transactions += 1
        try:
            yield
        finally:
            with self._turn:
                self._transactions -= 1
                self._turn.notify_all()

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """Resizing or closing the map would pull it from under an open transaction."""
        with self._turn:
            self._turn.wait_for(lambda: not self._resizing)
            self._resizing = True
            try:
                self._turn.wait_for(lambda: not self._transactions)
                yield
            finally:
                self._resizing = False
                self._turn.notify_all()
