"""The places for streamed calls, which last for as long as their clients please."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from arbordex_morph import limits
from arbordex_morph.errors import LimitError

SPARED_SECONDS = 3.0
"""A stream that has waited longer for its client gives up its place to a new one."""


def too_many_requests() -> LimitError:
    return LimitError(
        f"The server is at its limit of {limits.CONCURRENT_REQUESTS} requests at once. Try again."
    )


class Streams:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle_since: dict[grpc.ServicerContext, float] = {}
        """Infinity while the server is at work on it."""

    @contextmanager
    def place_for(self, stream: grpc.ServicerContext) -> Iterator[None]:
        with self._lock:
            if len(self._idle_since) >= limits.CONCURRENT_REQUESTS:
                idlest = min(self._idle_since, key=self._idle_since.__getitem__)
                if time.monotonic() - self._idle_since[idlest] < SPARED_SECONDS:
                    raise too_many_requests()
                del self._idle_since[idlest]
                idlest.cancel()
            self._idle_since[stream] = math.inf
        try:
            yield
        finally:
            with self._lock:
                self._idle_since.pop(stream, None)

    @contextmanager
    def waiting_for_client(self, stream: grpc.ServicerContext) -> Iterator[None]:
        self._note(stream, time.monotonic())
        try:
            yield
        finally:
            self._note(stream, math.inf)

    def _note(self, stream: grpc.ServicerContext, idle_since: float) -> None:
        with self._lock:
            if stream in self._idle_since:
                self._idle_since[stream] = idle_since
