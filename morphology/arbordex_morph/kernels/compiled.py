"""How kernels are compiled.

Kernels are serial and release the GIL, so any number of requests may run them at once. Only one
that Python calls becomes machine code. Those that it calls are handed to it unoptimised, since it
would optimise them again anyway.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from arbordex_morph.kernels import ahead
from arbordex_morph.kernels.caching import KernelCache, cache_for, digest_of_all_kernels
from arbordex_morph.runtime.resources import on_a_core

Function = TypeVar("Function", bound=Callable[..., Any])


class _ToMachineCode(Compiler):
    """Makes a kernel call its own copies of other kernels.

    Each copy is optimised anew, so with fast arithmetic they round differently. Left alone, all
    callers use whichever copy a process loaded first, and two processes disagree in the last digit.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def hide_copies() -> None:
            for copy in library._final_module.functions:
                if copy.linkage.name == "linkonce_odr" and "arbordex" in copy.name:
                    copy.linkage = "internal"
            optimise()

        library._optimize_final_module, self.state.library = hide_copies, library
        return super().compile_extra(function)


class _ForLinking(Compiler):
    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.library, self.state.flags.no_compile = library, True
        return super().compile_extra(function)


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it. It has no machine code, so Python cannot."""

    def add_overload(self, result: Any) -> None:
        self.targetctx.insert_user_function(key := object(), result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=key)

    def get_call_template(self, arguments: Any, named: Any) -> Any:
        # Left alone, numba compiles it again for each constant that it is given.
        return super().get_call_template(tuple(map(types.unliteral, arguments)), named)


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it."""

    @cached_property
    def _callee(self) -> _Callee:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=_ForLinking)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def __call__(self, *arguments: Any) -> Any:
        with on_a_core():
            return super().__call__(*arguments)

    def compile(self, signature: Any) -> Any:
        if not isinstance(self._cache, KernelCache):
            self._cache: Any = cache_for(self.py_func) or self._cache
        if not isinstance(self._cache, KernelCache):
            ahead.begin(is_cached=False)
        elif not self._cache.has(signature, self.targetctx):
            ahead.begin(is_cached=True)
            with self._cache.locked():  # Another process may be at it, and then this one waits.
                return super().compile(signature)
        return super().compile(signature)


def _compiler(**options: Any) -> Callable[[Function], Function]:
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def compile_lazily(function: Function) -> Function:
        # numba names a cached kernel after this. Left alone it watches only a kernel's own file,
        # so it would keep old copies of those that it calls, and trip over types that have moved.
        function.__qualname__ += f"_{digest_of_all_kernels()}"
        made = _Kernel(function, targetoptions=options, pipeline_class=_ToMachineCode)
        return cast(Function, made)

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
