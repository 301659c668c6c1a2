"""A few costly values, of which the least recently used is forgotten."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

Value = TypeVar("Value")


class LRUCache:
    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._slots: dict[Hashable, tuple[threading.Lock, list[Any]]] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Threads that ask for one key at once wait for the first, and others do not wait."""
        with self._lock:
            turn, made = self._slots[key] = self._slots.pop(key, (threading.Lock(), []))
            if len(self._slots) > self._most:
                del self._slots[next(iter(self._slots))]
        with turn:
            if not made:
                made.append(make())
        return cast(Value, made[0])
