"""Locks on files, which the system frees when a process dies."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

import filelock

from arbordex_morph.errors import UnavailableError
from arbordex_morph.runtime.progress import monitor

HAS_SHARED_LOCKS = os.name == "posix"
if HAS_SHARED_LOCKS:
    import fcntl

PATIENCE_SECONDS = 60.0
_POLL_SECONDS = 0.002


def _held_too_long(holder: str) -> UnavailableError:
    return UnavailableError(
        f"{holder} has held this index for {PATIENCE_SECONDS:.0f} s. Nothing was changed; try "
        "again when it has finished. Searches work meanwhile."
    )


@contextmanager
def sole_writer(lock_file: Path, *, waits: bool = True) -> Iterator[None]:
    try:
        lock = filelock.FileLock(lock_file).acquire(
            timeout=PATIENCE_SECONDS if waits else 0,
            poll_interval=_POLL_SECONDS,
            cancel_check=cast("Callable[[], bool]", monitor().check),  # It raises to cancel.
        )
    except filelock.Timeout:
        raise _held_too_long("Another writer") from None
    with lock:
        yield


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
    deadline = time.monotonic() + PATIENCE_SECONDS
    with path.open("rb+", buffering=0) as file:
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.flock(file, fcntl.LOCK_UN)
                return
            monitor().check()
            time.sleep(_POLL_SECONDS)
    raise _held_too_long("A reader that seems to be suspended")


def force_to_disk(*paths: Path) -> None:
    """Make files, and the names in folders, survive a loss of power."""
    for path in paths:
        if os.name == "posix" or path.is_file():
            descriptor = os.open(path, os.O_RDWR if path.is_file() else os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
