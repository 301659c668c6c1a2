"""BLAS works in one thread while arbordex uses it, and is then given back as it was.

The threads of its pool spin while they wait for each other. On a busy machine that multiplies the
processor time, and on an idle one arbordex fills the cores by itself.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache
from typing import Any


class _SharedLimit:
    """The number of threads is a setting of the whole process, so the last user restores it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limited: Any = None
        self.restorers = ExitStack()


_shared_limit = cache(_SharedLimit)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared_limit.cache_clear)


@lru_cache(1)
def _libraries(module_count: int) -> Any:
    """Finding them takes milliseconds, and only an import can bring another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """SciPy has a BLAS of its own, so enter this after importing SciPy or scikit-learn."""
    shared = _shared_limit()
    with shared.lock:
        libraries = _libraries(len(sys.modules))
        if libraries is not shared.limited:
            shared.restorers.enter_context(libraries.limit(limits=1))
            shared.limited = libraries
        shared.users += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.users -= 1
            if not shared.users:
                shared.restorers.close()
                shared.limited = None
