"""The right to write to an index folder."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import lmdb

from arbordex_morph.errors import AccessError, LimitError, UnavailableError
from arbordex_morph.progress import monitor

PATIENCE_SECONDS = 60.0


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold the lock, which the system frees if the process dies, and explain a failure to write."""
    lock = filelock.FileLock(folder / "writer.lock")
    try:
        _wait_for(lock)
        try:
            yield
        finally:
            lock.release()
    except (OSError, lmdb.Error) as error:
        raise _explained(error) or error from None


def _wait_for(lock: filelock.BaseFileLock) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        with suppress(filelock.Timeout):
            lock.acquire(timeout=0.2, poll_interval=0.01)
            return
        monitor().check()
        if time.monotonic() > deadline:
            raise UnavailableError(
                f"Another writer has held this index for {PATIENCE_SECONDS:.0f} s. Nothing was "
                "changed; try again when it has finished. Searches work meanwhile."
            )


def _explained(error: Exception) -> Exception | None:
    code = getattr(error, "errno", None)
    # LMDB reports a write that the disk cut short as an input/output error.
    signs = ("No space left", "quota", "too large", "Input/output", "requested and")
    if isinstance(error, lmdb.DiskError) or any(sign in str(error) for sign in signs):
        return LimitError(
            "The index could not be written: the disk is full, or failing. The index is intact. "
            "Free some space and run the same command again."
        )
    if code in (errno.EACCES, errno.EPERM, errno.EROFS):
        return AccessError("The index's folder cannot be written. Check its permissions.")
    return None
