"""The cores, memory and open files that this process may use."""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from arbordex_morph.errors import InvalidArgumentError, require_count

Memory = int | float | str
"""Bytes, or a text such as "4GB"."""
_LEAST_MEMORY = 10**6  # A smaller number was meant in some unit.
_LIBRARIES_BYTES = 400 * 10**6  # Python, with numba, FAISS and gRPC loaded.
_USUAL_OPEN_FILES = 128
_LIBRARY_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# What Slurm, Grid Engine, PBS and LSF tell a job.
_SCHEDULER_CORES = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


class Caps(NamedTuple):
    threads: int | None
    memory: int | None


def checked_memory(name: str, value: Memory) -> int:
    """Return bytes. As in Slurm and Docker, "4G" is 4 GiB, and "4GB" is 4,000,000,000."""
    size = float(value) if isinstance(value, Real) else math.nan
    if isinstance(value, str):
        import humanfriendly

        with suppress(humanfriendly.InvalidSize):
            size = humanfriendly.parse_size(value, binary=not value.strip().lower().endswith("b"))
    if not _LEAST_MEMORY <= size < math.inf:
        raise InvalidArgumentError(
            f"{name} must be a size of a megabyte or more, such as '4GB' or '500MB', not {value!r}."
        )
    return int(size)


def _from_environment() -> Caps:
    threads, memory = (os.environ.get(f"ARBORDEX_{n}", "").strip() for n in ("THREADS", "MEMORY"))
    count: Any = int(threads) if threads.isdecimal() else threads
    return Caps(
        require_count("ARBORDEX_THREADS", count) if threads else None,
        checked_memory("ARBORDEX_MEMORY", memory) if memory else None,
    )


def _group_limits(controller: str, *files: str) -> Iterator[list[int]]:
    """Yield the numbers in some files of this process's control group, and of each above it."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group_path = Path(path.lstrip("/"))
                for group in (group_path, *group_path.parents):
                    folder = _CONTROL_GROUPS / controllers / group
                    with suppress(OSError, ValueError):  # "max" means no limit.
                        yield [int(n) for f in files for n in (folder / f).read_text().split()]


def _told(name: str) -> int:
    return int(text) if (text := os.environ.get(name, "")).isdecimal() else 0


def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def granted() -> Caps:
    """Return what a container, a batch scheduler or else the machine allows.

    `joblib.cpu_count` reads only the topmost control group, and knows no scheduler.
    """
    quotas = [
        *_group_limits("cpu", "cpu.max"),
        *_group_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    counts = [-(-quota // period) for quota, period in quotas] + list(map(_told, _SCHEDULER_CORES))
    cores = min(count for count in (*counts, _visible_cores()) if count > 0)
    sizes = [
        *(words[0] for words in _group_limits("memory", "memory.max")),
        *(words[0] for words in _group_limits("memory", "memory.limit_in_bytes")),
        _told("SLURM_MEM_PER_NODE") << 20,
        _told("SLURM_MEM_PER_CPU") * cores << 20,
    ]
    with suppress(AttributeError, ValueError):  # Windows does not tell.
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return Caps(cores, min((size for size in sizes if size > 0), default=None))


class _InForce:
    """The least of all caps. They are for the whole process, since those of BLAS must be."""

    def __init__(self) -> None:
        self.asked: list[Caps] = []
        self.changing = threading.RLock()
        self._libraries = ExitStack()

    def apply(self) -> None:
        threads, memory = _from_environment()
        threads = threads or granted().threads or 1
        memory = memory or granted().memory
        self.cores = min(
            (budget.threads for budget in self.asked if budget.threads), default=threads
        )
        self.memory = min(
            (budget.memory for budget in self.asked if budget.memory), default=memory or sys.maxsize
        )
        self.cores = min(self.cores, _visible_cores())
        is_capped = self.cores < _visible_cores()
        self.turns = threading.Semaphore(self.cores) if is_capped else nullcontext()
        self._libraries.close()
        if is_capped and self.asked:
            self._libraries.enter_context(_libraries_capped(self.cores))


@contextmanager
def _libraries_capped(threads: int) -> Iterator[None]:
    """The variables reach libraries that are loaded later, and the call those that are loaded."""
    from threadpoolctl import threadpool_limits

    before = {name: os.environ.get(name) for name in _LIBRARY_THREADS}
    threads = min(threads, *(_told(name) or threads for name in _LIBRARY_THREADS))
    os.environ.update(dict.fromkeys(_LIBRARY_THREADS, str(threads)))
    try:
        with threadpool_limits(threads):
            yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


@cache
def _in_force() -> _InForce:
    caps = _InForce()
    caps.apply()
    return caps


def _forget_other_threads() -> None:
    if _in_force.cache_info().currsize:
        _in_force().changing = threading.RLock()
        _in_force().apply()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


@contextmanager
def capped(threads: int | None = None, memory: Memory | None = None) -> Iterator[None]:
    """Hold the process to some caps, which take the place of the environment's and the default."""
    caps = Caps(
        None if threads is None else require_count("threads", threads),
        None if memory is None else checked_memory("memory", memory),
    )
    with (state := _in_force()).changing:
        _from_environment()  # A fault in it must leave no cap behind.
        state.asked.append(caps)
        state.apply()
    try:
        yield
    finally:
        with state.changing:
            state.asked.remove(caps)
            state.apply()


def core_count() -> int:
    return _in_force().cores


def working_memory() -> int:
    """Return the bytes that work may take, besides the libraries and mapped files."""
    memory = _in_force().memory
    return max(memory - _LIBRARIES_BYTES, memory // 4)


def on_a_core() -> AbstractContextManager[object]:
    """Surrounds native code, so that many requests at once still keep to the cap on threads."""
    return _in_force().turns


def allow_open_files(count: int) -> None:
    """Make room for that many besides the usual ones, as far as the system lets a process."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if count > _USUAL_OPEN_FILES and 0 <= soft < (wanted := 2 * count + _USUAL_OPEN_FILES):
            allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
