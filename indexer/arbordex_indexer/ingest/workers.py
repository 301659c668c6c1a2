"""Where the heavy steps of adding run: in threads here, or on a cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from arbordex_morph.runtime.progress import monitor
from arbordex_morph.runtime.resources import core_count

Result = TypeVar("Result")


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    def submit(self, work: Callable[[], Any], /) -> Any:
        """Return a future, with `done`, `result` and `cancel`."""


class Threads(ThreadPoolExecutor):
    """Not the kernels' shared pool, where queries would wait behind these tasks."""

    def __init__(self) -> None:
        # Python can fail if one thread loads SciPy, for numba, while another loads a part of it.
        import scipy  # noqa: F401

        self.count = core_count()
        super().__init__(self.count)

    def submit(self, work: Callable[[], Any], /) -> Any:  # type: ignore[override]
        if self.count > 1:
            return super().submit(work)
        done: Future[Any] = Future()  # The caller is busy too, and there is no second core.
        done.set_result(work())
        return done


def results_of(workers: Workers, works: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """Yield in order, taking works only as fast as they are done."""
    running: deque[Any] = deque()
    try:
        for work in works:
            running.append(workers.submit(work))
            while running and (len(running) > 2 * workers.count or running[0].done()):
                monitor().check()
                yield running.popleft().result()
        while running:
            monitor().check()
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
