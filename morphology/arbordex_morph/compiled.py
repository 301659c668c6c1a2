"""How kernels are compiled, and the one thread pool that runs them.

Kernels are serial and release the GIL, so any number of requests may run them at once.
"""

import os
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from arbordex_morph.oversight import overseer

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")


def _private_cache_folder() -> Path | None:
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


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def compile_lazily(function: Function) -> Function:
        def jit(cached: bool) -> Function:
            decorate = numba.njit(nogil=True, error_model="numpy", cache=cached, **options)
            return cast(Function, decorate(function))

        try:
            return jit(cached=True)
        except RuntimeError:  # Neither the install nor the home folder is writable.
            folder = _private_cache_folder()
            if folder is not None:
                numba.config.CACHE_DIR = str(folder)
            return jit(cached=folder is not None)

    return compile_lazily


kernel = _compiler(_nrt=True, fastmath=False)
"""A kernel with strict floating point, which may allocate."""

outer_kernel = _compiler(_nrt=False, fastmath=True)
"""A hot loop over finite numbers. It allocates nothing, so threads share no reference counts."""

inner_kernel = _compiler(_nrt=False, fastmath=True, forceinline=True)
"""The same, for a step so short that calling it would cost more than running it."""


def core_count() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), thread_name_prefix="arbordex-kernel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # Threads do not survive a fork.


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map over all cores, in order. `function` must not call `in_parallel` itself."""
    check = overseer().check

    def checked(item: Item) -> Result:
        check()
        return function(item)

    items = list(items)
    return list(map(checked, items) if len(items) <= 1 else _pool().map(checked, items))


def slices(count: int, smallest: int, largest: int = 2**62) -> list[slice]:
    """Split `count` items into one slice a core, within the given sizes."""
    size = min(max(smallest, -(-count // core_count())), largest)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
