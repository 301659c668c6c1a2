"""How a caller watches long work: a way to stop it, and a way to follow it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Overseer(NamedTuple):
    check: Callable[[], None] = lambda: None
    """Called between steps. It raises to stop the work."""
    advance: Callable[[int], None] = lambda steps: None
    """Told how many more items are done."""


_current: ContextVar[Overseer | None] = ContextVar("overseer", default=None)


def overseer() -> Overseer:
    """Return the overseer of the work that this thread is doing."""
    return _current.get() or Overseer()


@contextmanager
def overseen_by(chosen: Overseer) -> Iterator[None]:
    token = _current.set(chosen)
    try:
        yield
    finally:
        _current.reset(token)
