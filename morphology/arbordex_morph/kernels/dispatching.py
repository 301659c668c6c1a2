"""Compiling and caching kernels, through numba's documented API alone."""

import hashlib
import logging
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from inspect import getfile, ismodule
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import overload

from arbordex_morph.kernels import lowering, numba_shortcuts

log = logging.getLogger("arbordex.kernels")
_linking = threading.Lock()


def _for_numba(allocates: bool, options: dict[str, Any]) -> dict[str, Any]:
    tuned = numba_shortcuts.options(allocates=allocates) if numba_shortcuts.APPLIES else {}
    return options | {"nogil": True, "error_model": "numpy"} | tuned


def link(kernels: list[Any]) -> None:
    """Let any kernel call these, and empty the list."""
    with _linking:
        while kernels:
            call, function, *how = kernels.pop()
            (numba_shortcuts.link_unoptimised if numba_shortcuts.APPLIES else _link)(
                call, function, _for_numba(*how)
            )


def _link(call: Any, function: Callable[..., Any], options: dict[str, Any]) -> None:
    overload(call, jit_options=options, strict=False)(lambda *_: function)


def dispatcher(function: Any, allocates: bool, options: dict[str, Any]) -> Any:
    """Cache beside the source, in the user's cache or in a private folder, if any is writable."""
    # numba names the cache after this. It watches only a kernel's own file, so it would keep old
    # copies of the kernels that it calls, and trip over types that have moved.
    digests = _digest(function.__module__) + _digest(lowering.__name__)[:4]
    function.__qualname__ = f"{function.__name__}_{digests}{numba_shortcuts.APPLIES:d}"
    jit = numba_shortcuts.jit if numba_shortcuts.APPLIES else numba.njit
    options = _for_numba(allocates, options)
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
    imported = {name.decode() for name in re.findall(rb"^from (\S+) import", source, re.MULTILINE)}
    if not hasattr(module, "__path__"):  # A package holds whichever submodules are loaded.
        imported |= {value.__name__ for value in vars(module).values() if ismodule(value)}
    imported_digests = (
        _digest(name).encode() for name in sorted(imported) if name.startswith("arbordex")
    )
    return hashlib.sha256(b"".join([source, *imported_digests])).hexdigest()[:12]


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
