"""Spreading ingestion and searches over a Dask cluster.

Dask does the scheduling, and runs a dead worker's tasks again. Workers write and open segments by
path, so they must see the index's folder where this process sees it.
"""

import pickle
import random
import threading
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any, Generic

import numpy as np

import arbordex_morph
from arbordex_indexer.codes import spaces
from arbordex_indexer.ingest.workers import Result, results_of
from arbordex_indexer.storage.backfill import Backfiller
from arbordex_indexer.storage.derived import StaleFilesError
from arbordex_indexer.storage.faults import StaleSnapshotError
from arbordex_indexer.storage.segment import MissingDescriptorError, Segment
from arbordex_indexer.storage.store import FILES_PER_SEGMENT
from arbordex_morph.errors import ArbordexError, UnavailableError, missing_extra
from arbordex_morph.runtime.parallel import at_work
from arbordex_morph.runtime.progress import monitor
from arbordex_morph.runtime.resources import allow_open_files, capped
from arbordex_server.search.runner import Plan, Step
from arbordex_server.search.scope import SegmentScope

PATIENCE_SECONDS = 60.0
"""For a first worker, which a batch scheduler may take that long to start."""
PAUSE_SECONDS = 10.0
"""For workers that Dask has paused."""
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.5
_MOST_LOAD = 1.3  # A worker's share of a search, over the mean.


class Cluster:
    """Serves as the `Workers` of an ingestion and as the `Runner` of a search."""

    def __init__(self, address: str, *, read_only: bool) -> None:
        self._read_only = read_only
        self._address = address
        self._connecting = threading.Lock()
        self._client: Any = None
        self._known: tuple[float, dict[str, Any]] = -np.inf, {}
        self.workers()

    def close(self) -> None:
        with self._connecting:
            self._hang_up()

    def _hang_up(self) -> None:
        if client := self._client:
            self._client = None
            self._known = (-np.inf, {})
            with suppress(Exception, CancelledError):
                client.close(timeout=1)

    @contextmanager
    def connected(self) -> Iterator[Any]:
        """Yield Dask's client. One that has given up on an absent scheduler is replaced."""
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("cluster", "A scheduler") from None
        try:
            with self._connecting:
                if self._client is None or self._client.status != "running":
                    self._hang_up()
                    options = {"timeout": _CONNECT_SECONDS, "set_as_default": False}
                    self._client = Client(self._address, **options)
                client = self._client
            yield client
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

    def ask(self, question: str, **arguments: Any) -> Any:
        """Call the scheduler. One that has stopped without hanging up would never answer."""
        with self.connected() as client:
            call = getattr(client.scheduler, question)
            return client.sync(call, callback_timeout=_CONNECT_SECONDS, **arguments)

    def workers(self) -> dict[str, Any]:
        """Return what the scheduler has lately known of each, by address."""
        if time.monotonic() - self._known[0] > _POLL_SECONDS:
            self._known = time.monotonic(), self.ask("identity", n_workers=-1)["workers"]
        return self._known[1]

    def running(self) -> list[str]:
        return [
            address for address, worker in self.workers().items() if worker["status"] == "running"
        ]

    @property
    def count(self) -> int:
        """A worker shares each job among its own threads."""
        return max(len(self.workers()), 1)

    def submit(self, work: Callable[[], Result], worker: str | None = None) -> "_Task[Result]":
        return _Task(self, work, worker)

    def __call__(
        self, step: Step[Plan], plan: Plan, scopes: Sequence[SegmentScope], *, apart: bool = False
    ) -> Iterator[np.ndarray]:
        def work_on(assigned: Sequence[SegmentScope]) -> Callable[[], np.ndarray]:
            by_path = [(segment.store.folder, *rest) for segment, *rest in assigned]
            return partial(_search, step, plan, by_path, self._read_only)

        if apart:
            yield from results_of(self, (work_on([scope]) for scope in scopes))
            return
        with ExitStack() as started:
            tasks = []
            for worker, worker_scopes in shared_out(scopes, self.running()).items():
                tasks.append(self.submit(work_on(worker_scopes), worker))
                started.callback(tasks[-1].cancel)
            yield from (task.result() for task in tasks)


def shared_out(
    scopes: Sequence[SegmentScope], workers: Sequence[str]
) -> dict[str | None, list[SegmentScope]]:
    """Give a segment to the same worker each time, which then has it in memory.

    Each segment ranks the workers by a hash, and takes the first that has room. So few segments
    move when a worker comes or goes.
    """
    sizes = [len(scope.segment.forest.nodes) for scope in scopes]
    most = _MOST_LOAD * sum(sizes) / max(len(workers), 1)
    load = Counter[str | None]()
    shares = defaultdict(list)
    for size, scope in sorted(zip(sizes, scopes, strict=True), key=lambda pair: -pair[0]):
        name = scope.segment.name
        ranked = sorted(workers, key=lambda address: sha256(f"{name} {address}".encode()).digest())
        with_room = (
            address for address in ranked if not load[address] or load[address] + size <= most
        )
        worker = next(with_room, min(ranked, key=load.__getitem__, default=None))
        load[worker] += size
        shares[worker].append(scope)
    return shares


class _Task(Generic[Result]):
    def __init__(self, cluster: Cluster, work: Callable[[], Result], worker: str | None) -> None:
        self._cluster = cluster
        self._work = work
        self._start(worker)

    def _start(self, worker: str | None) -> None:
        wish = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with self._cluster.connected() as client, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # The files have to travel.
            self._future = client.submit(_for_this_release(self._work), pure=False, **wish)

    def done(self) -> bool:
        return bool(self._future.done())

    def cancel(self) -> None:
        with suppress(Exception):  # The scheduler may be gone.
            self._future.release()

    def result(self) -> Result:
        """Wait for as long as a worker is running, and for a while if none is."""
        cluster = self._cluster
        last_running = time.monotonic()
        while True:
            with cluster.connected(), suppress(TimeoutError):
                answer: Result = self._future.result(timeout=_POLL_SECONDS)
                return answer
            monitor().check()
            if running := cluster.running():
                last_running = time.monotonic()
                self._leave_paused(running)
            elif not cluster.workers():
                if time.monotonic() - last_running > PATIENCE_SECONDS:
                    raise UnavailableError("The Dask cluster has no workers. Start `dask worker`.")
            elif time.monotonic() - last_running > PAUSE_SECONDS:
                raise UnavailableError(
                    "Dask has paused every worker for lack of memory. Mapped segments count toward "
                    "that, so raise the workers' --memory-limit, or set it to 0."
                )

    def _leave_paused(self, running: list[str]) -> None:
        """A paused worker would keep a task that it has not begun for as long as it is paused."""
        if paused := [address for address in self._cluster.workers() if address not in running]:
            held = self._cluster.ask("processing", workers=paused).values()
            if any(self._future.key in keys for keys in held):
                self.cancel()
                self._start(random.choice(running))


def _for_this_release(work: Callable[[], Result]) -> Callable[[], Result]:
    """Return a task that checks the worker's arbordex before it unpacks any of our objects.

    A nested function travels as code, so it runs on a worker of any release.
    """
    import cloudpickle

    release = arbordex_morph.__version__, sorted(spaces.all_keys())
    packed = cloudpickle.dumps(partial(_on_a_worker, work))

    def task() -> Result:
        if (arbordex_morph.__version__, sorted(spaces.all_keys())) != release:
            raise UnavailableError(
                f"A Dask worker runs another arbordex ({arbordex_morph.__version__}) than this one "
                f"({release[0]}). Install the same build everywhere, and restart the workers."
            )
        result: Result = pickle.loads(packed)()
        return result

    return task


def _on_a_worker(work: Callable[[], Result]) -> Result:
    from distributed import get_worker

    worker = get_worker()
    _keep_to(worker.state.nthreads, worker.memory_manager.memory_limit or None)
    with at_work():
        return work()


@cache
def _keep_to(threads: int, memory: int | None) -> ExitStack:
    """The caps hold for as long as the worker lives."""
    held = ExitStack()
    held.enter_context(capped(threads, memory))
    return held


_mapped: dict[Path, Segment] = {}
"""A worker's open segments. A segment never changes, so it stays valid until it is deleted."""


def _open_segment(folder: Path, read_only: bool) -> Segment:
    if (segment := _mapped.get(folder)) is None:
        for deleted in [known for known in list(_mapped) if not known.exists()]:
            _mapped.pop(deleted, None)
        allow_open_files(FILES_PER_SEGMENT * len(_mapped))
        try:
            segment = _mapped[folder] = Segment.open(folder, read_only=read_only)
        except (StaleFilesError, OSError):
            raise StaleSnapshotError(
                f"A worker cannot read segment {folder.name}. Every worker must see the index at "
                "the same path as the server; if they do, run `arbordex check`."
            ) from None
    return segment


def _search(
    step: Step[Plan], plan: Plan, scopes: list[tuple[Any, ...]], read_only: bool
) -> np.ndarray:
    opened = [SegmentScope(_open_segment(folder, read_only), *rest) for folder, *rest in scopes]
    while True:
        try:
            return step(opened, plan)
        except MissingDescriptorError as missing:
            backfiller = _backfiller(scopes[0][0].parents[1], read_only=read_only)
            backfiller.backfill_descriptors([scope.segment for scope in opened], [missing.key])


_backfiller = cache(Backfiller)
