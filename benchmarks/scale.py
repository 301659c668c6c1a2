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
from benchmarks.harness import compare, fork_queries, heading, random_turn, row, scratch, seconds
from benchmarks.recall import QUERIES, exact_bars, recall
from benchmarks.speed import flat_search, in_turn, rung_size, searches

NODES = 15_000_000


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


def build(folder: str) -> None:
    """In a process of its own, print the wall time, the CPU time and the peak memory, mapped files aside."""
    peak, done = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.05):
            status = Path("/proc/self/status").read_text()
            peak = max(peak, int(status.split("RssAnon:")[1].split()[0]))

    threading.Thread(target=watch, daemon=True).start()
    with arbordex.open(folder, create=True) as db:
        took = seconds(partial(db.add, many_neurons()))
    done.set()
    print(json.dumps([took, time.process_time(), peak * 1024]))


def bytes_per_candidate(folder: Path, db: arbordex.Index) -> float:
    return sum(path.stat().st_size for path in files_of(folder)) / db.info().candidate_count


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
        large, usual = folder / "large", folder / "usual"
        command = [sys.executable, "-m", "benchmarks.scale", large]
        took, core_seconds, peak = json.loads(subprocess.check_output(command))
        with arbordex.open(usual, create=True) as small:
            small.add(datasets.files("rat-cortex"))
            queries, usual_bytes = fork_queries(small, 60), bytes_per_candidate(usual, small)
        query_times(large, usual, queries)

        heading("At ten times the size", "Figure")
        row("Build, s; core seconds", f"{took:.0f}; {core_seconds:.0f}")
        row("Peak memory while adding, GB (target: under 2)", peak / 1e9)
        row("Open, s", seconds(lambda: arbordex.open(large).close()))
        with arbordex.open(large) as db:
            nodes = db.info().node_count, rung_size(db)
            row("Nodes in the files; in the working trees", "{:,}; {:,}".format(*nodes))
            sizes = f"{bytes_per_candidate(large, db):.0f}; {usual_bytes:.0f}"
            row("Bytes a candidate; at the usual size (target: at most 160)", sizes)
            one_more = replace(db.get(db.names()[0]), name="one more")
            row("Add one neuron, s", seconds(partial(db.add, one_more)))
            row("Recall", recall(db, queries[:QUERIES], exact_bars(db, queries[:QUERIES])))


if __name__ == "__main__":
    build(sys.argv[1]) if sys.argv[1:] else main()
