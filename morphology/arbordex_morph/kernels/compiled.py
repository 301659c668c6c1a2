"""Decorators that turn a function into a numba kernel, through numba's documented API alone.

A kernel is serial and releases the GIL, so any number of requests may run it at once. It is
compiled at its first call, and cached on disk.
"""

import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from inspect import getfile, ismodule
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from arbordex_morph.kernels import tuning
from arbordex_morph.runtime.resources import on_a_core

Function = TypeVar("Function", bound=Callable[..., Any])
log = logging.getLogger("arbordex.kernels")


def _decorator(*, allocates: bool, **options: Any) -> Callable[[Function], Function]:
    options |= {"nogil": True, "error_model": "numpy"}
    if tuning.APPLIES:
        options |= tuning.options(allocates=allocates)

    def decorate(function: Function) -> Function:
        compiled = cache(lambda: _dispatcher(function, options))

        @wraps(function)
        def call(*arguments: Any) -> Any:
            with on_a_core():
                with suppress(OSError):  # A full disk. The code is compiled, though not cached.
                    return compiled()(*arguments)
                return compiled()(*arguments)

        if tuning.APPLIES:
            tuning.link_unoptimised(call, function, options)
        else:
            overload(call, jit_options=options, strict=False)(lambda *_: function)
        return cast(Function, call)

    return decorate


kernel = _decorator(allocates=True, fastmath=False)
"""A kernel with strict floating point, which may allocate."""

outer_kernel = _decorator(allocates=False, fastmath=True)
"""A hot loop over finite numbers. It allocates nothing, so threads share no reference counts."""

inner_kernel = _decorator(allocates=False, fastmath=True, forceinline=True)
"""The same, for a step so short that calling it would cost more than running it."""

single: Callable[[float], float] = np.float32  # type: ignore[assignment]
"""One double in an expression makes it all double, which halves the lanes of a vector."""

unsigned: Callable[[int], int] = np.uintp  # type: ignore[assignment]
"""For an index in a hot loop, so that numba adds no test for a negative one."""


def _dispatcher(function: Any, options: dict[str, Any]) -> Any:
    """Cache beside the source, in the user's cache or in a private folder, if any is writable."""
    # numba names the cache after this. It watches only a kernel's own file, so it would keep old
    # copies of the kernels that it calls, and trip over types that have moved.
    function.__qualname__ = f"{function.__name__}_{_digest(function.__module__)}{tuning.APPLIES:d}"
    jit = tuning.jit if tuning.APPLIES else numba.njit
    with suppress(RuntimeError):
        return jit(function, cache=True, **options)
    if folder := _private_folder():
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = str(folder)
    return jit(function, cache=bool(folder), **options)


@cache
def _digest(name: str) -> str:
    """Hash a module's source, and that of every module of ours that it imports in turn."""
    module = sys.modules[name]
    source = Path(getfile(module)).read_bytes()
    imported = {each.decode() for each in re.findall(rb"^from (\S+) import", source, re.MULTILINE)}
    if not hasattr(module, "__path__"):  # A package holds whichever submodules are loaded.
        imported |= {each.__name__ for each in vars(module).values() if ismodule(each)}
    theirs = (_digest(each).encode() for each in sorted(imported) if each.startswith("arbordex"))
    return hashlib.sha256(b"".join([source, *theirs])).hexdigest()[:12]


def _private_folder() -> Path | None:
    """Return a folder that no other user can write, since numba runs what it finds there."""
    if not hasattr(os, "getuid"):
        return None
    folder = Path(tempfile.gettempdir(), f"arbordex-kernels-{os.getuid()}")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


class _Notice(event.Listener):
    """Tells the user, once, why a first call is slow."""

    has_told = False

    def on_start(self, compiling: Any) -> None:
        module = str(compiling.data["dispatcher"].py_func.__module__)
        if not self.has_told and module.startswith("arbordex"):
            self.has_told = True
            log.warning(
                "Compiling for this machine. Each job does so once, in up to half a minute."
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())
