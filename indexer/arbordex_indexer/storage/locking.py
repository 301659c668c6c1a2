"""Locks on files, which the system frees when a process dies."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from arbordex_morph.errors import UnavailableError
from arbordex_morph.runtime.progress import monitor

HAS_SHARED_LOCKS = os.name == "posix"
if HAS_SHARED_LOCKS:
    import fcntl

PATIENCE_SECONDS = 60.0


def _wait_until(is_done: Callable[[], bool], other: str, *, waits: bool = True) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS * waits
    while not is_done():
        monitor().check()
        if time.monotonic() > deadline:
            raise UnavailableError(
                f"{other} has held this index for {PATIENCE_SECONDS:.0f} s. Nothing was "
                "changed; try again when it has finished. Searches work meanwhile."
            )
        time.sleep(0.002)


@contextmanager
def sole_writer(lock_file: Path, *, waits: bool = True) -> Iterator[None]:
    lock = filelock.FileLock(lock_file)

    def take() -> bool:
        with suppress(filelock.Timeout):
            lock.acquire(blocking=False)
        return lock.is_locked

    _wait_until(take, "Another writer", waits=waits)
    try:
        yield
    finally:
        lock.release()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Announce a reader of a file. This needs no right to write, and waits for no commit."""
    if not HAS_SHARED_LOCKS:
        yield
        return
    with path.open("rb", buffering=0) as file:
        with suppress(OSError):  # Where a file system has no locks, nothing can write either.
            fcntl.flock(file, fcntl.LOCK_SH)
        try:
            yield
        finally:
            with suppress(OSError):  # Closing would not do, if a child was forked meanwhile.
                fcntl.flock(file, fcntl.LOCK_UN)


def wait_for_readers(path: Path) -> None:
    """Return once all who were `reading` have finished. Others may begin at once."""
    if not HAS_SHARED_LOCKS:
        return
    with path.open("rb+", buffering=0) as file:

        def is_free() -> bool:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            fcntl.flock(file, fcntl.LOCK_UN)
            return True

        _wait_until(is_free, "A reader that seems to be suspended")


def force_to_disk(*paths: Path) -> None:
    """Make files, and the names in folders, survive a loss of power."""
    for path in paths:
        if os.name == "posix" or path.is_file():
            descriptor = os.open(path, os.O_RDWR if path.is_file() else os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
