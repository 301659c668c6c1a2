"""Admission control: searches take turns, or a third of the cores would fight for the GIL."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from arbordex_morph.runtime.resources import core_count

TURN_SECONDS = 0.3
"""A search that takes longer goes on without its turn, so that it holds up no other."""
_USUAL_SECONDS = 0.1  # Of a search.


class Admission:
    """A first-come queue that admits one search for each core."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[object] = deque()
        self._ends: dict[object, float] = {}

    @contextmanager
    def taken(self) -> Iterator[None]:
        with self._changed:
            caller = object()
            self._waiting.append(caller)
            while self._waiting[0] is not caller:
                self._changed.wait()
            while (wait := self._until_one_is_free()) > 0:
                self._changed.wait(wait)
            self._ends[self._waiting.popleft()] = time.monotonic() + TURN_SECONDS
            self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                del self._ends[caller]
                self._changed.notify_all()

    def giving_way(self) -> Callable[[], None]:
        """Return a call for long work to make often. It then gets the share of one more client."""
        one_at_a_time = threading.Lock()
        until = 0.0

        def give_way() -> None:
            nonlocal until
            with one_at_a_time:
                if time.monotonic() > until:
                    with self.taken():
                        until = time.monotonic() + _USUAL_SECONDS

        return give_way

    def _until_one_is_free(self) -> float:
        latest = list(self._ends.values())[-core_count() :]
        return latest[0] - time.monotonic() if len(latest) == core_count() else 0.0
