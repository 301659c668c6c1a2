"""The one thread pool that helps callers run their kernels."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from arbordex_morph.progress import monitor

_SLICES_PER_CORE = 2  # Evens out slices of unequal cost, at little overhead.
Item = TypeVar("Item")
Result = TypeVar("Result")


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
    """Map over all cores, in order.

    The caller works too, and waits only for helpers that have begun. So a short job never
    queues behind another request's long one, and calls may nest.
    """
    check, waiting = monitor().check, deque(enumerate(items))
    results: dict[int, Result] = {}

    def work() -> None:
        try:
            while task := _take(waiting):
                check()
                results[task[0]] = function(task[1])
        finally:
            waiting.clear()  # After an error, the others stop too.

    wanted = min(len(waiting), core_count()) - 1
    helpers = [_pool().submit(copy_context().run, work) for _ in range(wanted)]
    try:
        work()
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
    size = min(max(smallest, -(-count // (_SLICES_PER_CORE * core_count()))), largest)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
