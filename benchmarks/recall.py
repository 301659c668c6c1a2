"""Recall of the indexed substructure search against the exact scan, in one batch and online."""

import sys
from typing import Any

import numpy as np

import arbordex

from benchmarks import datasets
from benchmarks.harness import empty_index, fork_queries, heading, indexed, mean, row

SETS = ("rat-cortex", "fly-medulla", "fly-fafb")
QUERIES = 40
PROTOCOL: dict[str, Any] = {"rank": "features", "per_neuron": 1, "k": 10}


def exact_bars(db: arbordex.Index, queries: list[dict[str, Any]]) -> list[float]:
    """Return the distance of the exact scan's tenth hit."""
    return [db.search_substructures(**q, **PROTOCOL, exact=True)[-1].distance for q in queries]


def recall(db: arbordex.Index, queries: list[dict[str, Any]], bars: list[float]) -> float:
    return mean(
        sum(hit.distance <= bar for hit in db.search_substructures(**query, **PROTOCOL)) / 10
        for query, bar in zip(queries, bars, strict=True)
    )


def online(name: str, queries: list[dict[str, Any]]) -> float:
    """Add 100 batches sorted by class. The first of them chooses the step, as for a real user."""
    label = datasets.labels(name)
    paths = sorted(datasets.files(name), key=lambda path: label.get(path.stem, ""))
    with empty_index() as db:
        for batch in np.array_split(np.array(paths), 100):
            db.add(list(batch), scale=datasets.scale(name))
        queries = fork_queries(db, len(queries))
        return recall(db, queries, exact_bars(db, queries))


def main() -> None:
    heading("Set", "Recall", "At stride 4", "After 100 batches")
    for name in sys.argv[1:] or SETS:
        with indexed(name) as db:
            queries = fork_queries(db, QUERIES)
            bars = exact_bars(db, queries)
            plain = recall(db, queries, bars)
        with indexed(name, stride=4) as strided:
            row(name, plain, recall(strided, queries, bars), online(name, queries))


if __name__ == "__main__":
    main()
