"""Spreading ingestion and searches over a Dask cluster.

Dask does the scheduling, and runs a dead worker's tasks again. Workers open segments by path, so
they must see the index's folder where this process sees it.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Generic

import numpy as np

from arbordex_indexer.ingest.workers import Result, results_of
from arbordex_indexer.storage.derived import StaleFilesError
from arbordex_indexer.storage.faults import OvertakenError
from arbordex_indexer.storage.segment import Segment
from arbordex_morph.errors import ArbordexError, UnavailableError, missing_extra
from arbordex_morph.progress import monitor
from arbordex_server.search.runner import Plan, Step

PATIENCE_SECONDS = 60.0
_CONNECT_SECONDS = 10


class Cluster:
    """Serves as the `Workers` of an ingestion and as the `Runner` of a search."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("cluster", "A scheduler") from None
        self._address = address
        with self.errors_explained():
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)

    def close(self) -> None:
        self._client.close()

    @contextmanager
    def errors_explained(self) -> Iterator[None]:
        try:
            yield
        except ArbordexError:
            raise
        except (Exception, CancelledError) as error:
            is_dasks = type(error).__module__.startswith(("distributed", "tornado"))
            if not is_dasks and not isinstance(error, OSError | CancelledError):
                raise
            raise UnavailableError(
                f"The Dask cluster at {self._address} failed, or cannot be reached "
                f"({type(error).__name__}). Check `dask scheduler` and its workers."
            ) from error

    def threads(self) -> list[int]:
        """Return each worker's number of threads."""
        with self.errors_explained():
            return list(self._client.nthreads().values())

    @property
    def count(self) -> int:
        return max(sum(self.threads()), 1)

    def submit(self, work: Callable[[], Result]) -> "_Task[Result]":
        with self.errors_explained():
            return _Task(self, self._client.submit(work, pure=False))

    def __call__(
        self, step: Step[Plan], tasks: Iterable[tuple[Segment, Plan]]
    ) -> Iterator[np.ndarray]:
        return results_of(self, (partial(_run, step, s.truth.folder, plan) for s, plan in tasks))


class _Task(Generic[Result]):
    def __init__(self, cluster: Cluster, future: Any) -> None:
        self._cluster, self._future = cluster, future

    def done(self) -> bool:
        return bool(self._future.done())

    def cancel(self) -> None:
        self._future.release()

    def result(self) -> Result:
        """Wait for as long as there are workers, and for a while if there are none."""
        last_staffed = time.monotonic()
        while True:
            with self._cluster.errors_explained(), suppress(TimeoutError):
                answer: Result = self._future.result(timeout=0.5)
                return answer
            monitor().check()
            if self._cluster.threads():
                last_staffed = time.monotonic()
            elif time.monotonic() - last_staffed > PATIENCE_SECONDS:
                raise UnavailableError("The Dask cluster has no workers. Start `dask worker`.")


_mapped: dict[Path, Segment] = {}
"""A worker's open segments. A segment never changes, so it stays valid until it is deleted."""


def _run(step: Step[Plan], folder: Path, plan: Plan) -> np.ndarray:
    if (segment := _mapped.get(folder)) is None:
        for deleted in [known for known in list(_mapped) if not known.exists()]:
            _mapped.pop(deleted, None)
        try:
            segment = _mapped[folder] = Segment.open(folder)
        except (StaleFilesError, OSError):
            raise OvertakenError(
                f"A worker cannot read segment {folder.name}. Every worker must see the index at "
                "the same path as the server; if they do, run `arbordex check`."
            ) from None
    return step(segment, plan)
