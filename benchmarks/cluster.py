"""Who does the work of a build on a Dask cluster, here of two workers on loopback."""

import subprocess
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil
from distributed import Client

import arbordex

from benchmarks import datasets
from benchmarks.harness import fork_queries, heading, mean, row, scratch, seconds
from benchmarks.recall import PROTOCOL, exact_bars, recall

_ON_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class LocalDask:
    """A real scheduler and real workers, each a process."""

    def __init__(self, folder: Path, port: int = 0) -> None:
        folder.mkdir(exist_ok=True)
        self._folder, self.processes = folder, list[subprocess.Popen[bytes]]()
        self._start("scheduler", "--port", str(port))
        file = str(folder / "scheduler.json")
        self.client = Client(scheduler_file=file, set_as_default=False, timeout=60)
        self.address = self.client.scheduler.address
        self.workers = dict[str, subprocess.Popen[bytes]]()

    def _start(self, role: str, *options: str) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "dask", role, "--scheduler-file", "scheduler.json"]
        command += [*_ON_LOOPBACK, *options]
        self.processes.append(
            subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        )
        return self.processes[-1]

    def staff(self, count: int) -> None:
        while len(self.workers) < count:
            name = f"worker-{len(self.processes)}"
            self.workers[name] = self._start("worker", "--name", name, "--no-nanny", "--nthreads=1")
        self.client.wait_for_workers(count, timeout=120)

    def close(self) -> None:
        self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()


def _processor_seconds(dask: LocalDask) -> list[float]:
    """Return those of this process, of the scheduler, and of all workers."""
    scheduler, *workers = (sum(psutil.Process(p.pid).cpu_times()[:2]) for p in dask.processes)
    return [time.process_time(), scheduler, sum(workers)]


def main() -> None:
    paths = datasets.files("rat-cortex")
    with scratch() as folder, closing(LocalDask(folder / "dask")) as dask:
        dask.staff(2)
        with arbordex.open(folder / "warm", create=True, scheduler=dask.address) as db:
            db.add(paths[:70])  # Enough for both workers to load their kernels.
        with arbordex.open(folder / "index", create=True, scheduler=dask.address) as db:
            before = _processor_seconds(dask)
            took = seconds(partial(db.add, paths))
            spent = [a - b for a, b in zip(_processor_seconds(dask), before, strict=True)]
            queries = fork_queries(db, 20)
            times = [seconds(partial(db.search_substructures, **query)) for query in queries * 2]
            found = recall(db, queries, exact_bars(db, queries))
    shares = "The adding process's share", "The scheduler's", "The workers'"
    heading("Build, s", *shares, "Default query, ms", f"Recall by {PROTOCOL['rank']}")
    row(
        f"{took:.0f}",
        *(each / sum(spent) for each in spent),
        f"{1e3 * mean(times[20:]):.0f}",
        found,
    )


if __name__ == "__main__":
    main()
