"""Decorators that turn a function into a numba kernel.

A kernel is serial and releases the GIL, so any number of requests may run it at once. It is
compiled at its first call, and cached on disk. numba is loaded only then, so that a command which
calls no kernel starts sooner.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from arbordex_morph.runtime.resources import on_a_core

Function = TypeVar("Function", bound=Callable[..., Any])


_unlinked: list[tuple[Any, ...]] = []
"""The kernels that numba has yet to hear of."""


def _decorator(*, allocates: bool, **options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        @cache
        def compiled() -> Any:
            from arbordex_morph.kernels import dispatching

            dispatching.link(_unlinked)
            return dispatching.dispatcher(function, allocates, options)

        @wraps(function)
        def call(*arguments: Any) -> Any:
            with on_a_core():
                with suppress(OSError):  # A full disk. The code is compiled, though not cached.
                    return compiled()(*arguments)
                return compiled()(*arguments)

        _unlinked.append((call, function, allocates, options))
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
