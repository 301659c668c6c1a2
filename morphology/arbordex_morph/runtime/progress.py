"""How a caller watches long work: a way to stop it, and a way to follow it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Monitor(NamedTuple):
    check: Callable[[], None] = lambda: None
    """Called between steps. It raises to stop the work."""
    advance: Callable[[float], None] = lambda count: None
    """Told how many more items are done. Any thread may call it."""
    expect: Callable[[int], None] = lambda count: None
    """Told how many items there are, by work that learns this only once it has begun."""


_current: ContextVar[Monitor | None] = ContextVar("monitor", default=None)


def monitor() -> Monitor:
    """Return the monitor of the work that this thread is doing."""
    return _current.get() or Monitor()


@contextmanager
def monitored_by(chosen: Monitor) -> Iterator[None]:
    token = _current.set(chosen)
    try:
        yield
    finally:
        _current.reset(token)
