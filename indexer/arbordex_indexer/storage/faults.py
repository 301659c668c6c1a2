"""What LMDB's and the system's errors mean to a user."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lmdb

from arbordex_morph.errors import (
    AccessError,
    ArbordexError,
    InvalidArgumentError,
    LimitError,
    UnavailableError,
)

# LMDB reports a write that the disk cut short as an input/output error.
_FULL_DISK = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO
_DENIED = errno.EACCES, errno.EPERM, errno.EROFS
_DAMAGE = (lmdb.CorruptedError, lmdb.InvalidError, lmdb.PageNotFoundError, lmdb.PanicError)


class DamagedError(InvalidArgumentError):
    """What cannot be derived again is not as it was written."""

    @classmethod
    def of(cls, path: Path | str, cause: str) -> "DamagedError":
        return cls(
            f"{path} is damaged: {cause}. Copy the index again, or restore it from a backup."
        )


class StaleSnapshotError(UnavailableError):
    """Something that a reader's view lists is gone.

    Usually a writer has removed it, and the reader looks again. The message is for when not.
    """


@contextmanager
def translate_storage_errors(path: Path, *, writing: bool) -> Iterator[None]:
    try:
        yield
    except (OSError, lmdb.Error) as error:
        if (meaning := _meaning(error, path, writing)) is None:
            raise
        raise meaning from None


def _meaning(error: Any, path: Path, writing: bool) -> ArbordexError | None:
    number = error.errno if isinstance(error, OSError) else error.code
    if isinstance(error, _DAMAGE):
        return DamagedError.of(path, f"LMDB says {error.reason}")
    if isinstance(error, lmdb.ReadonlyError) or number in _DENIED:
        verb = "written" if writing else "read"
        return AccessError(f"{path} cannot be {verb}. Check its permissions.")
    if writing and (isinstance(error, lmdb.DiskError) or number in _FULL_DISK):
        return LimitError(
            f"{path} could not be written: the disk is full, or failing. The index is intact. "
            "Free some space and run the same command again."
        )
    if isinstance(error, lmdb.ReadersFullError):
        return UnavailableError(
            f"Too many programs are reading {path}. Close some, or use a server."
        )
    if number in (errno.EMFILE, errno.ENFILE):
        return LimitError(f"Too many files are open to open {path}. Raise the limit (ulimit -n).")
    if isinstance(error, lmdb.MemoryError) or number == errno.ENOMEM:
        return LimitError(f"{path} cannot be mapped into memory. Raise the limit (ulimit -v).")
    if isinstance(error, lmdb.VersionMismatchError):
        return InvalidArgumentError(
            f"{path} was written by a newer LMDB. Upgrade the lmdb package."
        )
    if isinstance(error, lmdb.Error):
        return UnavailableError(f"{path} cannot be used now; LMDB says {error.reason}.")
    return None
