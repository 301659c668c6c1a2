"""Where compiled kernels are kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


@cache
def digest_of_all_kernels() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    with_kernels = (
        each for each in sources if b"arbordex_morph.kernels" in each or b"llvm" in each
    )
    return hashlib.sha256(b"".join(with_kernels)).hexdigest()[:12]


class KernelCache(FunctionCache):
    def has(self, signature: Any, context: Any) -> bool:
        return self._index_key(signature, context.codegen()) in self._cache_file._load_index()

    def locked(self) -> AbstractContextManager[object]:
        from filelock import FileLock

        return FileLock(Path(self.cache_path, f"{self._py_func.__name__}.lock"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first load all that it can compile, which takes longer than most commands."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def cache_for(function: Callable[..., Any]) -> KernelCache | None:
    """It lies beside the source, in the user's cache or in a private folder, if any is writable."""
    with suppress(RuntimeError):
        return KernelCache(function)
    if folder := _private_folder():
        numba.config.CACHE_DIR = str(folder)
        return KernelCache(function)
    return None


def _private_folder() -> Path | None:
    """A folder for compiled code that no other user can write, since numba runs what it finds."""
    if not hasattr(os, "getuid"):
        return None
    folder = Path(tempfile.gettempdir(), f"arbordex-kernels-{os.getuid()}")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
