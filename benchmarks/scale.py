"""Ten times the usual size: the real sets and perturbed copies of them, about 15 million nodes."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

import arbordex

from benchmarks import datasets
from benchmarks.harness import fork_queries, heading, random_turn, row, scratch, seconds
from benchmarks.recall import exact_bars, recall
from benchmarks.speed import compare, flat_search, in_turn, rung_size, searches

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
    """In a process of its own, print the CPU time and the peak memory, mapped files aside."""
    peak, done = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.05):
            peak = max(
                peak, int(Path("/proc/self/status").read_text().split("RssAnon:")[1].split()[0])
            )

    threading.Thread(target=watch, daemon=True).start()
    with arbordex.open(folder, create=True) as db:
        db.add(many_neurons())
    done.set()
    print(json.dumps([time.process_time(), peak * 1024]))


def bytes_per_candidate(folder: Path, db: arbordex.Index) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*")) / db.info().candidate_count


def main() -> None:
    with scratch() as folder:
        large, usual = folder / "large", folder / "usual"
        took, peak = json.loads(
            subprocess.check_output([sys.executable, "-m", "benchmarks.scale", large])
        )
        with arbordex.open(usual, create=True) as small:
            small.add(datasets.files("rat-cortex"))
            opening = seconds(lambda: arbordex.open(large).close())
            with arbordex.open(large) as db:
                queries, flat = fork_queries(small, 60), flat_search(rung_size(db))
                heading("What; baseline", "arbordex", "Baseline", "Ratio", "Target")
                compare(
                    "By features; `IndexFlatL2`",
                    *in_turn(searches(db, queries[:20], rank="features"), flat),
                    "< 1",
                )
                for title, options in (
                    ("By features", {"rank": "features"}),
                    ("Default query", {}),
                ):
                    pairs = zip(
                        searches(db, queries, **options),
                        searches(small, queries, **options),
                        strict=True,
                    )
                    times = np.mean(
                        [[seconds(task) for task in pair] for pair in pairs][1:], axis=0
                    )
                    compare(f"{title}; the same at the usual size", *times, "≤ 2.5")
                heading("At ten times the size", "Figure")
                row(
                    "Nodes in the files; in the working trees",
                    f"{db.info().node_count:,}; {rung_size(db):,}",
                )
                row("Build, core seconds", f"{took:.0f}")
                row("Peak memory while adding, GB (target: under 2)", peak / 1e9)
                sizes = bytes_per_candidate(large, db), bytes_per_candidate(usual, small)
                row("Bytes a candidate; at the usual size", "{:.0f}; {:.0f}".format(*sizes))
                row("Open, s", opening)
                row(
                    "Add one neuron, s",
                    seconds(partial(db.add, replace(db.get(db.names()[0]), name="one more"))),
                )
                row("Recall, 10 queries", recall(db, queries[:10], exact_bars(db, queries[:10])))


if __name__ == "__main__":
    build(sys.argv[1]) if sys.argv[1:] else main()
