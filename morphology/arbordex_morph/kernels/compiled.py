"""How kernels are compiled.

Kernels are serial and release the GIL, so any number of requests may run them at once.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])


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


@cache
def _digest_of_all_kernels() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"kernel" in s)).hexdigest()[:12]


class _WithOwnCopies(Compiler):
    """Makes a kernel call its own copies of other kernels.

    Each copy is optimised anew, so with fast arithmetic they round differently. Left alone, all
    callers use whichever copy a process loaded first, and two processes disagree in the last digit.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        finalize = library._finalize_final_module

        def hide_copies() -> None:
            for copy in library._final_module.functions:
                if copy.linkage.name == "linkonce_odr" and "arbordex" in copy.name:
                    copy.linkage = "internal"
            finalize()

        library._finalize_final_module, self.state.library = hide_copies, library
        return super().compile_extra(function)


def _compiler(**options: Any) -> Callable[[Function], Function]:
    options |= {"nogil": True, "error_model": "numpy", "pipeline_class": _WithOwnCopies}

    def compile_lazily(function: Function) -> Function:
        # numba names a cached kernel after this. Left alone it watches only a kernel's own file,
        # so it would keep old copies of those that it calls, and trip over types that have moved.
        function.__qualname__ += f"_{_digest_of_all_kernels()}"

        def jit(cached: bool) -> Function:
            return cast(Function, numba.njit(cache=cached, **options)(function))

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

single: Callable[[float], float] = np.float32  # type: ignore[assignment]
"""One double in an expression makes it all double, which halves the lanes of a vector."""

unsigned: Callable[[int], int] = np.uintp  # type: ignore[assignment]
"""For an index in a hot loop, so that numba adds no test for a negative one."""
