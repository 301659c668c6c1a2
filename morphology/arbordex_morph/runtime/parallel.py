"""The one thread pool that helps callers run their kernels."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from arbordex_morph.runtime.progress import monitor
from arbordex_morph.runtime.resources import core_count

_SLICES_PER_CORE = 2  # Evens out slices of unequal cost, at little overhead.
Item = TypeVar("Item")
Result = TypeVar("Result")

_at_work: set[int] = set()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="arbordex-kernel")


def _forget_other_threads() -> None:
    _pool.cache_clear()
    _at_work.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


@contextmanager
def at_work() -> Iterator[None]:
    """Count this thread as filling a core, so that nobody calls for a helper on that one."""
    thread = threading.get_ident()
    is_outermost = thread not in _at_work
    _at_work.add(thread)
    try:
        yield
    finally:
        if is_outermost:
            _at_work.discard(thread)


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map over the cores that are idle, in order.

    The caller works too, and waits only for helpers that have begun. So a short job never
    queues behind another request's long one, and calls may nest.
    """
    check = monitor().check
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}
    helpers: list[Future[None]] = []

    def work(between: Callable[[], None] = check) -> None:
        try:
            with at_work():
                while task := _take(waiting):
                    between()
                    results[task[0]] = function(task[1])
        finally:
            waiting.clear()  # After an error, the others stop too.

    def check_and_recruit() -> None:
        check()
        busy = len(_at_work) + sum(not helper.running() for helper in helpers)
        for _ in range(min(len(waiting), core_count() - busy)):
            helpers.append(_pool().submit(copy_context().run, work))

    try:
        work(check_and_recruit)
    finally:
        begun = [helper for helper in helpers if not helper.cancel()]
        wait(begun)  # Even after an error: they may be reading mapped files that the caller holds.
    for helper in begun:
        helper.result()
    return [results[at] for at in range(len(results))]


def _take(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def slices(count: int, smallest: int, largest: int = 2**62) -> list[slice]:
    """Split `count` items into a few slices a core, within the given sizes."""
    cores = core_count()
    # Every core gets as many, or the others would wait while one does the last.
    per_core = max(_SLICES_PER_CORE, math.ceil(count / (largest * cores)))
    size = min(max(smallest, math.ceil(count / (per_core * cores))), largest)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
