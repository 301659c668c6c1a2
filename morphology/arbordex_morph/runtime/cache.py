"""Caches of costly values. Together they keep to a share of the process's memory.

Those of `cachetools` each have a budget of their own, and let two threads make one value at once.
"""

import mmap
import sys
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np

from arbordex_morph.runtime.resources import working_memory

Value = TypeVar("Value")
_MEMORY_SHARE = 0.4


@dataclass
class _Slot:
    making: threading.Lock = field(default_factory=threading.Lock)
    value: tuple[Any, ...] = ()
    """Empty until it is made, and once it has given way to newer ones."""
    size: int = 0
    last_use: int = 0


_clock = count()
_slots: WeakValueDictionary[int, _Slot] = WeakValueDictionary()


class LRUCache:
    """Holds up to `most` values. Short of memory, the least recently used of any cache goes."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._lock = threading.Lock()
        self._slots: dict[Hashable, _Slot] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Threads that ask for one key at once wait for the first, and others do not wait."""
        with self._lock:
            slot = self._slots[key] = self._slots.pop(key) if key in self._slots else _Slot()
            slot.last_use = next(_clock)
            if len(self._slots) > self._most:
                del self._slots[next(iter(self._slots))]
        with slot.making:
            if not (held := slot.value):
                held = (make(),)
                slot.value = held
                slot.size = bytes_in(held)
                _slots[id(slot)] = slot
                _make_room(slot)
        return cast(Value, held[0])


def _make_room(newest: _Slot) -> None:
    others = [slot for ref in _slots.valuerefs() if (slot := ref()) and slot is not newest]
    room = _MEMORY_SHARE * working_memory() - newest.size
    for slot in sorted(others, key=lambda slot: -slot.last_use):
        if (room := room - slot.size) < 0:
            slot.value = ()
            slot.size = 0


def bytes_in(value: object) -> int:
    """Count what a value holds, without mapped files and whatever has to be closed."""
    total = 0
    seen = set()
    waiting = [value]
    while waiting:
        held = waiting.pop()
        if id(held) in seen:
            continue
        seen.add(id(held))
        total += sys.getsizeof(held)  # An array's size includes only data that it owns.
        kind = type(held)
        if issubclass(kind, np.ndarray):
            array = cast(np.ndarray, held)
            if isinstance(array.base, np.ndarray):
                waiting.append(array.base)
            elif not isinstance(array.base, mmap.mmap | memoryview | None):
                total += array.nbytes
        elif issubclass(kind, dict | list | tuple):
            waiting += [*held.values()] if isinstance(held, dict) else cast(list[object], held)
        elif kind.__module__.startswith("arbordex") and not hasattr(held, "close"):
            waiting.append(getattr(held, "__dict__", None))
    return total
