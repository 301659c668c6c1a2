"""A large index beside one of the usual size: `python -m benchmarks.scale [MILLIONS of nodes]`.

The index and the slow true answers stay in the cache, so a run that is stopped goes on from there.
"""

import json
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

import arbordex

from benchmarks import copies
from benchmarks.harness import compare, heading, row, rung_size, seconds
from tests import datasets
from tests.protocols import PROTOCOL, exact_bars, recall
from tests.support import bytes_in, files_of

USUAL_MILLIONS, DEFAULT_MILLIONS = 1.5, 10
_SCANNED_QUERIES = 12  # An exact scan by features takes two minutes at 100 million nodes.
_FRESH = range(copies.FOR_TUNING, copies.QUERIES)
_PARTS = 10


def remembered(path: Path, find: Callable[[], Any]) -> Any:
    if not path.exists():
        path.write_text(json.dumps(find()))
    return json.loads(path.read_text())


@contextmanager
def watching_memory() -> Iterator[list[int]]:
    """Fill a list with the bytes that this process holds, mapped files aside."""
    seen, done = [], threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            status = Path("/proc/self/status").read_text()
            seen.append(1024 * int(status.split("RssAnon:")[1].split()[0]))

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield seen
    finally:
        done.set()


def build(millions: float, parts: int) -> tuple[Path, list[dict[str, float]]]:
    """Return the index, and what each part of it cost. The times include making the copies."""
    (folder := datasets.CACHE / f"scale-{millions:g}").mkdir(exist_ok=True)
    costs: list[dict[str, float]] = []

    def add(part: int) -> dict[str, float]:
        cells, nodes = (sum(each[key] for each in costs) for key in ("cells", "nodes"))
        planted = [*chain(*map(copies.planted, range(part, copies.PLANTED_EACH, parts)))]
        room = 1e6 * millions * (part + 1) / parts - nodes - sum(map(copies.size_of, planted))
        stream = copies.cells_from(int(cells), room)
        began, began_computing = time.perf_counter(), time.process_time()
        with watching_memory() as seen:
            report = db.add(chain(planted, stream), force=True)
        assert not report.failed, report.messages[report.failed[0]]
        return {
            "seconds": time.perf_counter() - began,
            "core seconds": time.process_time() - began_computing,
            "memory": max(seen),
            "nodes": rung_size(db) - nodes,
            "cells": sum(not name.startswith("planted") for name in report.added + report.skipped),
        }

    with arbordex.open(folder / "index", create=True, step=copies.STEP, radii=copies.RADII) as db:
        for part in range(parts):
            costs.append(remembered(folder / f"part-{part}.json", partial(add, part)))
    return folder / "index", costs


def report_build(index: Path, costs: list[dict[str, float]]) -> None:
    total = {key: sum(each[key] for each in costs) for key in costs[0]}
    first, last = (each["core seconds"] / each["nodes"] for each in (costs[0], costs[-1]))
    row(
        f"{total['nodes']:,}",
        f"{total['cells']:,}",
        f"{total['seconds']:.0f}",
        f"{1e6 * total['core seconds'] / total['nodes']:.1f}",
        f"{last / first:.2f}",
        f"{max(each['memory'] for each in costs) / 1e9:.2f}",
        f"{bytes_in(index) / total['nodes']:.0f}",
    )


def planted_recall(db: arbordex.Index) -> tuple[float, int]:
    """Return the share found of the planted pieces that belong in a top 10, and their number."""
    found = []
    for at in _FRESH:
        search = partial(db.search_substructures, **copies.queries()[at], per_neuron=1)
        hits = {hit.neuron: hit.distance for hit in search()}
        true = {h.neuron: h.distance for h in search(within=copies.planted_names(at), exact=True)}
        best = sorted(known := hits | true, key=known.__getitem__)[:10]
        found += [name in hits for name in best if name in true]
    return float(np.mean(found)), len(found)


def report_recall(index: Path) -> None:
    queries = copies.queries()[_FRESH.start :][:_SCANNED_QUERIES]
    with arbordex.open(index) as db:
        bars = [
            remembered(index.parent / f"bar-{at}.json", partial(exact_bars, db, [query]))[0]
            for at, query in enumerate(queries)
        ]
        row(f"{rung_size(db):,}", recall(db, queries, bars), *planted_recall(db))


def drop_from_memory(folder: Path) -> None:
    """The index must be closed, since mapped pages stay."""
    for path in files_of(folder):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_into_memory(folder: Path) -> None:
    for path in files_of(folder):
        with path.open("rb") as file:
            while file.read(2**24):
                pass


def query_times(large: Path, usual: Path) -> None:
    """Each row's queries are timed when they are first asked after opening, and take turns."""
    heading("What; baseline", "arbordex", "Baseline", "Ratio")
    for title, options in (("Default query", {}), ("By features", {"rank": PROTOCOL["rank"]})):
        for where, prepare in (
            ("memory", read_into_memory),
            ("disk", drop_from_memory),
        ):
            prepare(large)
            read_into_memory(usual)
            with arbordex.open(large) as db, arbordex.open(usual) as small:
                times = [
                    [
                        seconds(partial(each.search_substructures, **q, **options))
                        for each in (db, small)
                    ]
                    for q in copies.queries()[_FRESH.start :]
                ]
            about = f"{title}, from {where}; the same at the usual size"
            compare(about, *np.mean(times[1:], axis=0))


def open_and_add(index: Path) -> list[float]:
    def opened() -> None:
        with arbordex.open(index) as db:
            assert "one more" not in db

    opening = min(seconds(opened) for _ in range(3))
    with arbordex.open(index) as db:
        cell = replace(copies.queries()[0]["query"], name="one more")
        adding = []
        for _ in range(3):
            adding.append(seconds(partial(db.add, cell, force=True)))
            db.remove("one more")
    return [opening, min(adding)]


def main() -> None:
    warnings.simplefilter("ignore")
    millions = float(sys.argv[1]) if sys.argv[1:] else DEFAULT_MILLIONS
    built = [build(USUAL_MILLIONS, 1), build(millions, _PARTS)]
    heading(
        *("Working nodes", "Cells", "Build, s", "Core µs a node", "Last tenth over first"),
        *("Peak memory, GB", "Bytes a node"),
    )
    for each in built:
        report_build(*each)
    usual, large = (index for index, _ in built)
    heading("Working nodes", "Recall by features", "Recall of planted pieces", "Their number")
    for index in (usual, large):
        report_recall(index)
    query_times(large, usual)
    for title, *times in zip(
        ("Open, and look up a name", "Add one neuron"),
        *map(open_and_add, (large, usual)),
        strict=True,
    ):
        compare(f"{title}; the same at the usual size", *times)


if __name__ == "__main__":
    main()
