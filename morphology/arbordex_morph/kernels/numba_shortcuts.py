"""Optional speed-ups that use numba's private names. Nothing else in arbordex does.

They apply only to the versions of numba that they were tried with, and not at all if
ARBORDEX_PLAIN_NUMBA is set. `benchmarks.starting` measures what they gain.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

_OLDEST = (0, 61)
_NEWEST = (0, 68)
APPLIES = False

if _OLDEST <= numba.version_info.short <= _NEWEST and not os.environ.get("ARBORDEX_PLAIN_NUMBA"):
    with suppress(ImportError):
        from numba.core.caching import FunctionCache
        from numba.core.compiler import Compiler
        from numba.core.registry import CPUDispatcher
        from numba.core.runtime import rtsys

        APPLIES = True

if APPLIES:

    class _WithOwnCopies(Compiler):
        """Makes a kernel call its own copies of other kernels.

        Each copy is optimised anew, so with fast arithmetic they round differently. Left alone,
        all callers use the copy that was loaded first, and processes disagree in the last digit.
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

            library._optimize_final_module = hide_copies
            self.state.library = library
            return super().compile_extra(function)

    class _Unoptimised(Compiler):
        def compile_extra(self, function: Any) -> Any:
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
            self.state.library = library
            self.state.flags.no_compile = True
            return super().compile_extra(function)

    class _Callee(CPUDispatcher):
        """A kernel as other kernels call it. It has no machine code, so Python cannot."""

        def add_overload(self, result: Any) -> None:
            key = object()
            self.targetctx.insert_user_function(key, result.fndesc, [result.library])
            self.overloads[tuple(result.signature.args)] = result._replace(entry_point=key)

        def get_call_template(self, arguments: Any, named: Any) -> Any:
            # Left alone, numba compiles it again for each constant that it is given.
            return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), named)

    class _QuickCache(FunctionCache):
        def load_overload(self, signature: Any, context: Any) -> Any:
            """numba would first load all that it can compile, which outlasts most commands."""
            rtsys.initialize(context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, context)


def options(*, allocates: bool) -> dict[str, bool]:
    """Leave out the reference counting of a kernel that allocates nothing, and unused wrappers."""
    return {"_nrt": allocates, "no_cfunc_wrapper": True}


def jit(function: Callable[..., Any], *, cache: bool, **options: Any) -> Any:
    """Like `numba.njit`."""
    dispatcher = numba.njit(function, pipeline_class=_WithOwnCopies, **options)
    if cache:
        dispatcher._cache = _QuickCache(function)
    return dispatcher


def link_unoptimised(call: Any, function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let kernels call `function` as `call`. They would optimise it again anyway."""
    options = options | {"nopython": True, "no_cpython_wrapper": True}
    call.callee = _Callee(function, targetoptions=options, pipeline_class=_Unoptimised)
    call._numba_type_ = numba.types.Dispatcher(call.callee)  # The type holds it only weakly.
