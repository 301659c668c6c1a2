"""A client's stream of messages, with its pauses made visible."""

import queue
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import Any, TypeVar

from arbordex_morph.errors import UnavailableError

Message = TypeVar("Message")
PAUSE_SECONDS = 10.0
IDLE_SECONDS = 900.0


def with_pauses(messages: Iterable[Message]) -> Generator[Message | None, None, None]:
    """Yield None once whenever the client falls silent, and raise if it stays so."""
    arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
    wanted, is_over = threading.Semaphore(0), threading.Event()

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
            try:
                item = arrived.get(timeout=PAUSE_SECONDS)
            except queue.Empty:
                yield None
                item = _after_pause(arrived)
            if isinstance(item, StopIteration):
                return
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        is_over.set()
        wanted.release()


def _after_pause(arrived: queue.SimpleQueue[Any]) -> Any:
    try:
        return arrived.get(timeout=IDLE_SECONDS)
    except queue.Empty:
        raise UnavailableError(
            f"The client sent nothing for {IDLE_SECONDS:.0f} s. What it had sent is in the index; "
            "run the same command again to add the rest."
        ) from None
