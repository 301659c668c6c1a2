"""Who does the work of a build on a Dask cluster, here of two workers on loopback."""

import time
from contextlib import closing
from functools import partial

import psutil

import arbordex

from benchmarks.harness import heading, mean, row, scratch, seconds
from tests import datasets
from tests.local_dask import LocalDask
from tests.protocols import PROTOCOL, exact_bars, recall
from tests.support import fork_queries

_QUERIES = 20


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
            queries = fork_queries(db, _QUERIES)
            times = [seconds(partial(db.search_substructures, **query)) for query in queries * 2]
            found = recall(db, queries, exact_bars(db, queries))
    shares = "The adding process's share", "The scheduler's", "The workers'"
    heading("Build, s", *shares, "Default query, ms", f"Recall by {PROTOCOL['rank']}")
    row(
        f"{took:.0f}",
        *(each / sum(spent) for each in spent),
        f"{1e3 * mean(times[_QUERIES:]):.0f}",
        found,
    )


if __name__ == "__main__":
    main()
