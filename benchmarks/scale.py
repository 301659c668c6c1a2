"""Ten times the usual size: the real sets and perturbed copies of them, about 15 million nodes."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

import arbordex

from benchmarks import datasets
from benchmarks.harness import (
    compare,
    empty_index,
    fork_queries,
    heading,
    random_turn,
    row,
    scratch,
    seconds,
)
from benchmarks.recall import QUERIES, exact_bars, recall
from benchmarks.speed import flat_search, in_turn, rung_size, searches

TENFOLD, NODES = "ten times", 15_000_000


def many_neurons() -> Iterator[arbordex.Neuron]:
    """Yield `rat-cortex` and `fly-medulla`, then copies that are turned, warped and jittered."""
    rng, nodes = np.random.default_rng(0), 0
    for copy in count():
        for path in datasets.files("rat-cortex") + datasets.files("fly-medulla"):
            cell = arbordex.read(path)
            if copy:
                warp = random_turn(rng) @ (np.eye(3) + rng.normal(0, 0.12, (3, 3)))
                xyz = cell.xyz @ warp + rng.normal(0, 0.3, cell.xyz.shape)
                cell = replace(
                    cell,
                    name=f"{cell.name}-{copy}",
                    xyz=xyz,
                    radius=cell.radius * rng.lognormal(0, 0.2),
                )
            yield cell
            if (nodes := nodes + len(cell)) >= NODES:
                return


def build(folder: str, name: str) -> None:
    """Print the wall time, the CPU time and the peak memory, mapped files aside."""
    with empty_index() as db:
        db.add(datasets.files("rat-cortex")[:2])  # Loads the kernels.
    sources = many_neurons() if name == TENFOLD else datasets.files(name)
    peak, done = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.05):
            status = Path("/proc/self/status").read_text()
            peak = max(peak, int(status.split("RssAnon:")[1].split()[0]))

    threading.Thread(target=watch, daemon=True).start()
    started = time.process_time()
    with arbordex.open(folder, create=True) as db:
        took = seconds(partial(db.add, sources, scale=datasets.scale(name)))
    done.set()
    print(json.dumps([took, time.process_time() - started, peak * 1024]))


def report_build(folder: Path, name: str) -> None:
    """Build in a process of its own, whose memory holds nothing else."""
    command = [sys.executable, "-m", "benchmarks.scale", folder, name]
    took, core_seconds, peak = json.loads(subprocess.check_output(command))
    size = sum(path.stat().st_size for path in files_of(folder))
    with arbordex.open(folder) as db:
        info, nodes = db.info(), rung_size(db)
    counts = f"{info.node_count:,}", f"{nodes:,}"
    costs = f"{took:.0f}", f"{1e6 * core_seconds / nodes:.0f}", f"{peak / 1e9:.2f}"
    row(name, *counts, *costs, f"{size / nodes:.0f}")


def files_of(*folders: Path) -> list[Path]:
    return [path for folder in folders for path in folder.rglob("*") if path.is_file()]


def drop_from_memory(folder: Path) -> None:
    """The index must be closed, since mapped pages stay."""
    for path in files_of(folder):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_into_memory(*folders: Path) -> None:
    for path in files_of(*folders):
        with path.open("rb") as file:
            while file.read(2**24):
                pass


def query_times(large: Path, usual: Path, queries: list[dict[str, Any]]) -> None:
    """Each row's queries are timed when they are first asked after opening."""

    def beside_usual(title: str, target: str, **options: str) -> None:
        with arbordex.open(large) as db, arbordex.open(usual) as small:
            tasks = (searches(each, queries, **options) for each in (db, small))
            times = [list(map(seconds, pair)) for pair in zip(*tasks, strict=True)]
        compare(f"{title}; the same at the usual size", *np.mean(times[1:], axis=0), target)

    heading("What; baseline", "arbordex", "Baseline", "Ratio", "Target")
    for title, rank in (("By features", "features"), ("Default query", "shape")):
        read_into_memory(large, usual)
        beside_usual(title, "≤ 2.5", rank=rank)
        drop_from_memory(large)
        beside_usual(f"{title}, from disk", "none", rank=rank)
    for title, prepare, target in (
        ("By features", read_into_memory, "< 1"),
        ("By features, from disk", drop_from_memory, "none"),
    ):
        prepare(large)
        with arbordex.open(large) as db:
            times = in_turn(searches(db, queries, rank="features"), flat_search(rung_size(db)))
        compare(f"{title}; `IndexFlatL2`", *times, target)


def main() -> None:
    with scratch() as folder:
        large, usual = folder / TENFOLD, folder / "rat-cortex"
        costs = "Build, s", "Core µs a node", "Peak memory, GB", "Bytes a working node"
        heading("Set", "Nodes in the files", "Working nodes", *costs)
        for name in ("rat-cortex", "fly-fafb", TENFOLD):
            report_build(folder / name, name)
        with arbordex.open(usual) as small:
            queries = fork_queries(small, 60)
        query_times(large, usual, queries)

        heading("Open, s", "Add one neuron, s", "Recall")
        opening = seconds(lambda: arbordex.open(large).close())
        with arbordex.open(large) as db:
            adding = seconds(partial(db.add, replace(db.get(db.names()[0]), name="one more")))
            row(opening, adding, recall(db, queries[:QUERIES], exact_bars(db, queries[:QUERIES])))


if __name__ == "__main__":
    build(*sys.argv[1:]) if sys.argv[1:] else main()
