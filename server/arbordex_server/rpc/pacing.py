"""A client's stream of messages, with its pauses made visible."""

import queue
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from arbordex_morph.errors import CutOffError

Message = TypeVar("Message")
PAUSE_SECONDS = 10.0
IDLE_SECONDS = 900.0
STOPPING = "The server is being stopped."


def with_pauses(
    messages: Iterable[Message], stopping: threading.Event
) -> Generator[Message | None, None, None]:
    """Yield None once whenever the client falls silent, and raise if it stays so.

    `stopping` is such a pause too, so what has come is published before the stream is cut off.
    """
    arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
    wanted = threading.Semaphore(0)
    is_over = threading.Event()

    def receive(source: Iterator[Message]) -> None:
        while wanted.acquire() and not is_over.is_set():  # One at a time, or they would pile up.
            try:
                arrived.put(next(source))
            except Exception as ending:  # StopIteration too.
                arrived.put(ending)

    threading.Thread(target=receive, args=[iter(messages)], daemon=True).start()
    try:
        while True:
            wanted.release()
            if (item := _next(arrived, PAUSE_SECONDS, stopping)) is None:
                yield None
                if (item := _next(arrived, IDLE_SECONDS, stopping)) is None:
                    silent = f"The client sent nothing for {IDLE_SECONDS:.0f} s."
                    raise CutOffError(STOPPING if stopping.is_set() else silent)
            if isinstance(item, StopIteration):
                return
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        is_over.set()
        wanted.release()


def _next(arrived: queue.SimpleQueue[Any], seconds: float, stopping: threading.Event) -> Any:
    deadline = time.monotonic() + seconds
    while not stopping.is_set() and (left := deadline - time.monotonic()) > 0:
        with suppress(queue.Empty):
            return arrived.get(timeout=min(left, 0.2))
    return None
