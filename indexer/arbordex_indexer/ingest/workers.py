"""Where the heavy steps of adding run: in threads here, or on a cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from arbordex_morph.parallel import core_count
from arbordex_morph.progress import monitor

Result = TypeVar("Result")


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    def submit(self, work: Callable[[], Any], /) -> Any:
        """Return a future, with `done`, `result` and `cancel`."""


class Threads(ThreadPoolExecutor):
    """Not the kernels' shared pool, where queries would wait behind these long tasks."""

    def __init__(self) -> None:
        self.count = core_count()
        super().__init__(self.count)


def results_of(workers: Workers, works: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """Yield in order, taking works only as fast as they are done."""
    running: deque[Any] = deque()
    most = 2 * workers.count
    try:
        for work in works:
            running.append(workers.submit(work))
            while running and (len(running) > most or running[0].done()):
                monitor().check()
                yield running.popleft().result()
        while running:
            monitor().check()
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
